"""The map as one more solver: the likeliest paths of a mark's length first, then all of them."""

from collections.abc import Iterator, Sequence

from polytrace.algebra.budgets import ErrorBudget
from polytrace.algebra.decoding import MAX_CHECKS, DecoderSettings
from polytrace.algebra.field import tells_apart
from polytrace.algebra.findings import Finding, Notice
from polytrace.algebra.maps.graph import Indices
from polytrace.algebra.maps.meeting import MeetingPlan, meet
from polytrace.algebra.maps.shortlists import WIDTH
from polytrace.algebra.maps.tables import SUCCESS_DISCOUNT, SinkMap
from polytrace.algebra.mark import Path
from polytrace.algebra.polynomial.equation import Equation, with_distinct_xs
from polytrace.algebra.sightings import KnownPath

_USUAL_CHECKS = 2
_FREE_SHORTLISTS, _FREE_MEETINGS, _LONGEST_PAUSE = 10, 7, 256
"""After so many marks without a path, a search is tried only each time their number doubles."""
_SHORTLIST_COST = 8 * WIDTH
"""For each switch of the paths, in the time it takes to search that many walks."""
_MARKS_BEFORE_FALLBACK = 4


class MapSearch:
    """One error budget lasts until a path is found. `_obstacle` is why a search was left out."""

    def __init__(self, settings: DecoderSettings) -> None:
        assert settings.network_map
        self._settings, self._sink = settings, SinkMap.of(settings.network_map)
        self._paid_until, self._gave_up = 0, False
        self._start_over()

    def _start_over(self) -> None:
        self.budget = ErrorBudget(self._settings.prime)
        self._tries, self._fallback_told = 0, False
        self._obstacle: str | None = None

    def propose(self, held: Sequence[Equation], known: Sequence[KnownPath]) -> Path | None:
        """As much of a path as all the marks used have crossed. The newest mark comes first."""
        sink, prime, (hops, *_, now) = self._sink, self._settings.prime, held[0]
        sink.work.earn(now.number - self._paid_until)
        self._paid_until, self._tries = now.number, self._tries + 1
        # Beside a known path these marks may be forged: no notice until they make a path.
        self._gave_up = not known and len(held) >= _MARKS_BEFORE_FALLBACK
        marks = telling_marks(held[: 2 * MAX_CHECKS], prime)
        spare = max(0, self._settings.checks - _USUAL_CHECKS)
        if len(marks) < self.budget.marks_needed(1) + spare:
            return None
        for size, cost, source in self._candidates(hops, known):
            if len(marks) < (count := self.budget.marks_needed(size) + spare):
                continue
            self.budget.spend(size, count)
            points, graph = [mark[:3] for mark in marks[:count]], sink.tables.graph
            if isinstance(source, MeetingPlan):
                source = meet(graph, *sink.tables.walks(sink.index), source, points, prime)
            shown = marks[count - 1].hops
            paths = {graph.path(walk[:shown]) for walk in graph.fitting(source, points, prime)}
            found = len(paths) == 1 and all(max(path) < prime for path in paths)
            sink.work.spend(cost // (SUCCESS_DISCOUNT if found else 1))
            if found:
                self._start_over()
                return paths.pop()
        return None

    def _candidates(
        self, hops: int, known: Sequence[KnownPath]
    ) -> Iterator[tuple[int, int, Indices | MeetingPlan]]:
        """How many paths, the cost of searching them, and their list or the plan of the search."""
        tables, sink, cost = self._sink.tables, self._sink.index, hops * _SHORTLIST_COST
        is_due = self._tries.bit_count() == 1 or self._tries % _LONGEST_PAUSE == 0
        if not is_due and self._tries > _FREE_SHORTLISTS:
            return
        in_use, partial = [each.path for each in known if each.in_use], self._settings.randomized
        near = frozenset(each.path for each in known[: len(in_use) + partial])
        for paths in (near, frozenset()) if in_use else (frozenset(),):
            if not self._may_spend(cost):
                return
            source = in_use[-1][0] if paths and not partial else None
            walks, complete = tables.shortlist(sink, hops, paths, source)
            yield len(walks), cost, walks
            if complete:
                return
        if is_due or self._tries <= _FREE_MEETINGS:
            if (plan := tables.plan(sink, hops)) is None:
                self._obstacle = f"the map has too many paths of {hops} switches to search"
            elif self._may_spend(plan.walks):
                yield plan.candidates, plan.walks, plan

    def _may_spend(self, walks: int) -> bool:
        if walks > self._sink.work.balance:
            self._obstacle = "other searches have used up the time allowed for this sink"
        return walks <= self._sink.work.balance

    def annotate(self, findings: list[Finding]) -> list[Finding]:
        """Adds to each path why the map did not give it, and where the map contradicts it."""
        annotated = self._fallback(self._obstacle) if self._gave_up else []
        for finding in findings:
            if not isinstance(finding, Notice):
                annotated += self._fallback(self._sink.why_absent(finding.path) or self._obstacle)
                self._start_over()
            annotated += self._sink.with_doubt(finding)
        return annotated

    def _fallback(self, reason: str | None) -> list[Finding]:
        if reason is None or self._fallback_told:
            return []
        self._fallback_told = True
        return [Notice("fallback", {"reason": reason})]


def telling_marks(newest_first: Sequence[Equation], prime: int) -> list[Equation]:
    """Marks that go with the newest one, the longest first. Each counts as a test of its own.

    So no x comes twice, and none is 0 or of small order. The powers of such an x repeat along the
    path: switches can swap places unseen, and runs of consecutive IDs add up alike.
    """
    newest = newest_first[0]
    telling = with_distinct_xs(
        mark
        for mark in sorted(newest_first, key=lambda mark: -mark.hops)
        if mark.hops <= newest.hops <= mark.most and tells_apart(mark.x, 2 * mark.hops, prime)
    )
    return telling if newest in telling else []
