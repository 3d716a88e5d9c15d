"""Says which path a packed mark took. It holds the remainders that fit no path until they do."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from polytrace.algebra.findings import Finding, Notice, is_power_of_ten
from polytrace.algebra.maps.tables import SinkMap
from polytrace.algebra.mark import Path
from polytrace.algebra.packed.mark import (
    PRIME_COUNT,
    REDUCED,
    WIDTHS,
    Remainder,
    number_of,
    path_of,
    primes,
    width_of,
)
from polytrace.algebra.packed.network import PackedNetwork
from polytrace.algebra.packed.search import FlowEnds, PathSearch, Solved
from polytrace.algebra.sightings import Arrival, KnownPath, Sighting, whole_sighting

MAX_HELD = 512
_FREE_SEARCHES = 48
"""The longest path takes 33 remainders. Past this many, a flow is searched once in a while."""
_MARKS_TO_EARN_A_SEARCH = 32
_UNMIX_EVERY = 16
_LOOK_BACK = 2 * PRIME_COUNT

_number_of = lru_cache(maxsize=1 << 12)(number_of)


class Held(NamedTuple):
    remainder: Remainder
    arrival: Arrival


class PackedIdentifier:
    """`width` is the one that the flow's last path came with."""

    def __init__(self, network: PackedNetwork, ends: FlowEnds) -> None:
        self.width: int | None = None
        self.pending: dict[int, Held] = {}
        self._network, self._ends = network, ends
        self._sink = SinkMap.of(ends.network_map) if ends.network_map else None
        self._search: PathSearch | None = None
        self._misses = self._dropped = self._void = 0
        self._searched_until, self._unmix_at = 0, _UNMIX_EVERY
        self._notices: list[Finding] = []

    def identify(
        self, mark: int, arrival: Arrival, known: Sequence[KnownPath]
    ) -> Sequence[Sighting]:
        if mark < REDUCED:
            return self._unreduced(mark, arrival, known)
        remainder = Remainder.of(mark)
        if self.width is not None:
            for each in known:
                if _fits(each.path, self.width, remainder):
                    return [whole_sighting(each.path, arrival, alone=True)]
        self._hold(Held(remainder, arrival))
        solved = self._solve(remainder, arrival, [each.path for each in known])
        if solved is None:
            self._tell_why_not()
            return ()
        return self._release(solved)

    def annotate(self, findings: list[Finding]) -> list[Finding]:
        if self._sink:
            findings = [each for finding in findings for each in self._sink.with_doubt(finding)]
        if self._notices:
            findings, self._notices = findings + self._notices, []
        return findings

    def forged(self, known: Sequence[KnownPath]) -> int:
        """Held marks count once a known path has gone on past them."""
        latest = max((each.last_full for each in known), default=0)
        return self._dropped + sum(number < latest for number in self.pending)

    def _unreduced(self, mark: int, arrival: Arrival, known: Sequence[KnownPath]) -> list[Sighting]:
        path, width = path_of(mark), width_of(mark)
        if path is None or width is None:
            self._void += 1
            if is_power_of_ten(self._void):
                self._notices.append(Notice("void", {"marks": self._void}))
            return []
        if width != self.width or all(each.path != path for each in known):
            self._learn(Solved(path, width))
        return [whole_sighting(path, arrival, alone=True)]

    def _hold(self, held: Held) -> None:
        self._misses += 1
        if self._sink:
            self._sink.work.earn(1)
            self._network.given_work.earn(1)
        else:
            self._network.learned_work.earn(1)
        self.pending[held.arrival.number] = held
        if len(self.pending) > MAX_HELD:
            del self.pending[next(iter(self.pending))]
            self._dropped += 1

    def _solve(self, remainder: Remainder, arrival: Arrival, known: list[Path]) -> Solved | None:
        if not self._may_search(arrival.number):
            return None
        if self._search is None:
            self._search = PathSearch(self._network, self._ends, self.width)
        search = self._search
        solved = search.from_one(remainder, known) or _at_another_width(known, remainder)
        if not solved and (runs := self._runs(arrival.connection)):
            unbroken = self._unbroken(arrival.number)
            solved = search.from_several(runs, unbroken, known)
            if not solved and (unbroken > 1 or len(runs) > 1):
                solved = search.from_whole_map(runs[-1][:2])
        if not solved and self._misses >= self._unmix_at:
            self._unmix_at = self._misses + min(max(_UNMIX_EVERY, self._misses // 8), MAX_HELD)
            solved = search.from_mixture([held.remainder for held in self.pending.values()])
        return solved

    def _may_search(self, now: int) -> bool:
        """A token bucket that the flow's marks fill, so a flood costs bounded time for each."""
        if self._searched_until > now + _FREE_SEARCHES * _MARKS_TO_EARN_A_SEARCH:
            return False
        self._searched_until = max(self._searched_until, now) + _MARKS_TO_EARN_A_SEARCH
        return True

    def _runs(self, connection: int) -> list[list[Remainder]]:
        """The latest remainders that may be of one path: the flow's, and this connection's."""
        held = list(reversed(self.pending.values()))
        runs = [_run([each.remainder for each in held[:_LOOK_BACK]])]
        own = [each.remainder for each in held if each.arrival.connection == connection]
        if len(own) < len(held) and (run := _run(own[:_LOOK_BACK])) != runs[0]:
            runs.append(run)
        return [run for run in runs if len(run) > 1]

    def _unbroken(self, now: int) -> int:
        return next((count for count in range(PRIME_COUNT) if now - count not in self.pending), 0)

    def _release(self, solved: Solved) -> list[Sighting]:
        """The held marks that a path explains."""
        path, width = solved
        self._learn(solved)
        self._misses, self._searched_until, self._unmix_at = 0, 0, _UNMIX_EVERY
        explained = [
            number for number, held in self.pending.items() if _fits(path, width, held.remainder)
        ]
        return [whole_sighting(path, self.pending.pop(n).arrival, alone=True) for n in explained]

    def _learn(self, solved: Solved) -> None:
        path, width = solved
        self._search = None
        self.width = self._network.width = width
        self._network.widths.add(width)
        self._network.learned.learn(path, width, self._ends.source, self._ends.destination)

    def _tell_why_not(self) -> None:
        """At 64 marks in a row that stay unexplained, and then each time they are eightfold."""
        misses = self._misses
        if misses < _LOOK_BACK or misses & misses - 1 or misses.bit_length() % 3 != 1:
            return
        latest = islice(reversed(self.pending.values()), misses)
        counts = Counter(held.remainder for held in latest)
        if len(counts) == len({j for j, _ in counts}) == PRIME_COUNT:
            self._notices.append(Notice("overflow", {"marks": misses, "mark": "packed"}))
        elif misses < MAX_HELD:
            return
        elif len(counts) == counts.total():
            self._notices.append(Notice("forged", {"count": self._dropped + len(self.pending)}))
        else:
            self._notices.append(Notice("too_mixed", {"marks": misses}))


def _fits(path: Path, width: int, remainder: Remainder) -> bool:
    return _number_of(path, width) % primes(width)[remainder.j] == remainder.y


def _at_another_width(known: Sequence[Path], remainder: Remainder) -> Solved | None:
    """A network that outgrows its width is given a larger one, and its paths stay."""
    for path in known[:1]:
        for width in WIDTHS[max(max(path).bit_length(), 1) - 1 :]:
            if _fits(path, width, remainder):
                return Solved(path, width)
    return None


def _run(newest_first: Iterable[Remainder]) -> list[Remainder]:
    """Up to the first two that have one j and differ, and so cannot be of one path."""
    by_j: dict[int, Remainder] = {}
    for remainder in newest_first:
        if by_j.setdefault(remainder.j, remainder) != remainder:
            break
    return list(by_j.values())
