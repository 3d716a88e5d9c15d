"""Which solver to try on the pool, and when. Costs are rough microseconds."""

from collections.abc import Iterator, Sequence

from polytrace.algebra.budgets import WorkBudget
from polytrace.algebra.mark import Path
from polytrace.algebra.polynomial.equation import Equation, with_distinct_xs
from polytrace.algebra.polynomial.mixtures import hidden_paths
from polytrace.algebra.polynomial.proof import Evidence, Proposal
from polytrace.algebra.polynomial.splices import splices
from polytrace.algebra.polynomial.suffixes import grow
from polytrace.algebra.sightings import KnownPath

_MOST_WORK, _WORK_A_MARK = 200_000, 20
_BRANCHES = 4
"""How many paths that are not in use yet may be grown at a time."""
_SHORT_DETOUR = 8
"""Among marks of many lengths, it is not known how many tell of a detour: each size is tried."""
_MOST_TO_UNMIX = 300


class Search:
    """List decoding has a budget of its own, so that neither kind of solver starves the other."""

    def __init__(self, randomized: bool) -> None:
        self._randomized = randomized
        self._solving, self._unmixing = (WorkBudget(_MOST_WORK, _WORK_A_MARK) for _ in range(2))
        self._paid_until = 0
        self._arrivals: dict[int, int] = {}

    def propose(self, evidence: Evidence, known: Sequence[KnownPath]) -> Path | None:
        """A confirmed path for the pool, which a mark has just joined."""
        newest = evidence.marks[0]
        for budget in self._solving, self._unmixing:
            budget.earn(newest.arrival.number - self._paid_until)
        self._paid_until = newest.arrival.number
        since = min((each.last_full for each in known if each.in_use), default=0)
        path = next(filter(None, self._attempts(evidence, known, since)), None)
        path = path or self._unmix(evidence, newest.hops, since)
        for budget in (self._solving, self._unmixing) if path else ():
            # A confirmed path pays for the search for the next.
            budget.balance = max(budget.balance, _MOST_WORK // 10 + 12 * newest.hops**2)
        return path

    def _attempts(
        self, evidence: Evidence, known: Sequence[KnownPath], since: int
    ) -> Iterator[Path | None]:
        """`since` is the last mark that showed the paths in use whole."""
        newest, in_use = evidence.marks[0], [each.path for each in known if each.in_use]
        held_since = min(since, evidence.marks[-1].arrival.number) if self._randomized else since
        lately = [each.path for each in known[len(in_use) :] if each.last_full > held_since]
        paths = in_use + lately[: _BRANCHES if self._randomized else 1]
        # A lone mark among those of the paths in use is likelier forged than the start of a change.
        is_urgent = self._randomized or evidence.marks[:2][-1].arrival.number > since
        read = min(len(evidence.marks), newest.arrival.number - (0 if self._randomized else since))
        cost = (1 + len(paths)) * (40 + read) * (1 + newest.hops // 32)
        if not self._solving.spend(cost, is_urgent):
            return
        alike = [mark for mark in evidence.marks if mark.most == newest.most]
        recent = [mark for mark in alike if mark.arrival.number > since]
        if not self._randomized:
            yield _splice(evidence, [*paths, ()], alike, {0, 1, len(recent) - evidence.checks})
            return
        for tail in sorted(paths, key=len, reverse=True):
            yield grow(evidence, tail) if newest.hops > len(tail) else None
        # A branch that has grown back into a path in use may take that path's head.
        olds = [old + branch for old in in_use for branch in ((), *paths[len(in_use) :][:1])]
        longest_first = sorted(recent, key=lambda mark: -mark.hops)
        yield _splice(evidence, olds, longest_first, {*range(_SHORT_DETOUR + 1)})
        # A path has changed before the shortest mark that no longer fits it, or before this one.
        kept = {min(mark.hops for mark in recent) - 1, newest.hops - 1, 0}
        tails = {path[len(path) - count :] for path in paths for count in kept if count < len(path)}
        for tail in sorted({*tails, ()}, key=len):
            yield grow(evidence, tail, since)

    def _unmix(self, evidence: Evidence, length: int, since: int) -> Path | None:
        """List decoding, tried each time the marks of this length have grown by an eighth."""
        group = [mark for mark in evidence.marks if mark.hops == length]
        recent = [mark for mark in group if mark.arrival.number > since]
        arrivals = self._arrivals[length] = self._arrivals.get(length, 0) + 1
        evidence = evidence._replace(checks=max(evidence.checks, 1))
        fewest = length + evidence.checks + 2
        urgent = len(recent) >= fewest
        marks = (recent if urgent else group)[: max(_MOST_TO_UNMIX, 10 * length)]
        is_due = len(marks) >= fewest and arrivals > len(marks) // 8
        if not is_due or not self._unmixing.spend(300 + len(marks) ** 2 // 4, urgent):
            return None
        for path in hidden_paths({(mark.x, mark.y) for mark in marks}, length, evidence.prime):
            if evidence.sole([Proposal(path, 0, length)]):
                return path  # What is left may hold another, so the next try is due at once.
        self._arrivals[length] = 0
        return None


def _splice(
    evidence: Evidence, olds: list[Path], marks: list[Equation], sizes: set[int]
) -> Path | None:
    """The first number of new switches that makes one path fit that many marks, and the checks.

    The best marks come first. Beside the `sizes`, the largest that they allow is tried.
    """
    length, checks, prime = marks[0].hops, evidence.checks, evidence.prime
    if marks[0].fewest > length or marks[: checks or 1][-1].hops < length:
        return None
    distinct = with_distinct_xs(marks)
    nonzero = [mark for mark in distinct if mark.x]
    for added in sorted({*sizes, min(len(nonzero) - checks, length - 1), length}):
        # A tiny field has too few xs for the checks of a whole path.
        count = added + checks if added < length else min(length + checks, max(prime - 2, length))
        used = (nonzero if added < length else distinct)[:count]
        found = (each for old in olds for each in splices(old, length, added, used, prime))
        if added >= 0 and 0 < count == len(used) and (path := evidence.sole(found)):
            return path
    return None
