"""Notices randomized marks that are being decoded as deterministic ones.

Each would pass for a whole path, when it is only the end of one. The age shows that at once. Where
it is missing or stuck, the sign is one sender's marks of adjacent lengths that all fit the end of
one path. Several senders along one route give marks that nest too, and those are no such sign.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from polytrace.algebra.findings import Finding, Notice
from polytrace.algebra.mark import MAX_AGE, MAX_HOPS, Path
from polytrace.algebra.polynomial.proof import Evidence
from polytrace.algebra.polynomial.suffixes import grow
from polytrace.algebra.sightings import Arrival, KnownPath

_BEGAN_MIDWAY = "these marks began after the first switch, so the marking is randomized"
_NESTED = (
    "these marks began at adjacent switches of one path, so unless a sender at each uses the same "
    "address and ports, the marking is randomized"
)
_ADVICE = (
    "and a path given before may be only the end of one: pass --scheme uniform, capped or geometric"
)
_CLEAN_RUN = 16
"""Randomized marking gives no such run of one length."""
_FIRST_LOOK = 48
"""Marks of other lengths are waited on for so long, beyond the path's own length times four."""
_NESTED_LENGTHS = 4
"""More lengths than reroutes at the source leave behind."""


@dataclass(slots=True)
class SchemeCheck:
    began_midway: int = 0
    is_wrong: bool = False
    is_nested: bool = False
    is_cleared: bool = False
    _told: bool = False

    def see_known_marks(self, marks: int) -> None:
        """So many marks in a row fitted known paths."""
        self.is_cleared |= marks >= 2 * _CLEAN_RUN and not self.began_midway

    def notices(self, marks: int) -> tuple[Finding, ...]:
        """A fifth of the marks may be forged, so it takes a third that began midway."""
        self.is_wrong = self.is_nested or self.began_midway >= marks / 3 + 4
        if self._told or not self.is_wrong:
            return ()
        self._told = True
        sign = _NESTED if self.is_nested else _BEGAN_MIDWAY
        return (Notice("scheme_mismatch", {"message": f"{sign}, {_ADVICE}"}),)

    def allows(
        self, evidence: Evidence, path: Path, age: int | None, known: Sequence[KnownPath]
    ) -> bool:
        """Whether a path may count as whole."""
        if age and age < MAX_AGE:
            return True
        own = [mark.arrival for mark in evidence.marks if mark.hops == len(path)]
        now, first = evidence.marks[0].arrival.number, own[-1].number
        is_in_a_row = len(own) >= _CLEAN_RUN and now - own[_CLEAN_RUN - 1].number < _CLEAN_RUN
        if self.is_wrong or self.is_cleared or is_in_a_row:
            return not self.is_wrong
        may_share_sender = _sender_test(own, age)
        ends = [
            mark._replace(most=MAX_HOPS)
            for mark in evidence.marks
            if may_share_sender(mark.hops, mark.arrival)
        ]
        others = [
            each.path
            for each in known
            if each.last_full > first and may_share_sender(len(each.path), each.last.arrival)
        ]
        if len(own) == len(ends) and not others:
            return True
        longest = grow(evidence._replace(marks=ends, checks=1), path) or path
        longest = max([longest, *(r for r in others if r[-len(path) :] == path)], key=len)
        lengths = {mark.hops for mark in ends if mark.fits(longest, evidence.prime)}
        lengths |= {len(other) for other in others if longest[-len(other) :] == other}
        waited = now > _FIRST_LOOK + 4 * len(path)
        if len(lengths) > 1:
            adjacent = sum(hops - 1 in lengths or hops + 1 in lengths for hops in lengths)
            self.is_nested = adjacent >= _NESTED_LENGTHS or (adjacent > 0 and waited and not age)
            return waited and not self.is_nested
        # Longer marks among its own may yet turn out to fit it, unless they are a stray few.
        longer = sum(mark.hops > len(path) and mark.arrival.number > first for mark in ends)
        return waited or longer <= len(own) // _CLEAN_RUN * 4


def _sender_test(own: list[Arrival], age: int | None) -> Callable[[int, Arrival], bool]:
    """A test of whether a mark, given by its hops and arrival, may be from the sender of `own`.

    A mark is another sender's if it is too short to have the same age, or on another connection.
    Connections count only if they recur, since a new port for each packet tells nothing.
    """
    connections = {arrival.connection for arrival in own}
    ports_tell = 2 * len(connections) <= len(own)
    return lambda hops, arrival: (
        hops >= (age or 0) and (not ports_tell or arrival.connection in connections)
    )
