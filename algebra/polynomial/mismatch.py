"""Notices randomized marks that are being decoded as deterministic ones.

Each would pass for a whole path, when it is only the end of one. The age shows that at once. Where
it is missing or stuck, the sign is marks of several lengths that all fit the end of one path.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from polytrace.algebra.findings import Finding, Notice
from polytrace.algebra.mark import MAX_AGE, MAX_HOPS, Path
from polytrace.algebra.polynomial.proof import Evidence
from polytrace.algebra.polynomial.suffixes import grow
from polytrace.algebra.sightings import KnownPath

_ADVICE = (
    "these marks began after the first switch, so the marking is randomized, and a path given "
    "before may be only the end of one: pass --scheme uniform, capped or geometric"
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
        return (Notice("scheme_mismatch", {"message": _ADVICE}),)

    def allows(
        self, evidence: Evidence, path: Path, age: int | None, known: Sequence[KnownPath]
    ) -> bool:
        """Whether a path may count as whole."""
        if age and age < MAX_AGE:
            return True
        own = [mark.arrival.number for mark in evidence.marks if mark.hops == len(path)]
        now = evidence.marks[0].arrival.number
        if self.is_wrong or self.is_cleared or now + 1 - _CLEAN_RUN in own[_CLEAN_RUN - 1 :]:
            return not self.is_wrong
        others = [each.path for each in known if each.last_full > own[-1]]
        if len(own) == len(evidence.marks) and not others:
            return True
        ends = [mark._replace(most=MAX_HOPS) for mark in evidence.marks]
        longest = grow(evidence._replace(marks=ends, checks=1), path) or path
        longest = max([longest, *(r for r in others if r[-len(path) :] == path)], key=len)
        lengths = {mark.hops for mark in ends if mark.fits(longest, evidence.prime)}
        lengths |= {len(other) for other in others if longest[-len(other) :] == other}
        waited = now > _FIRST_LOOK + 4 * len(path)
        if len(lengths) > 1:
            self.is_nested = len(lengths) >= _NESTED_LENGTHS or (waited and not age)
            return waited and not self.is_nested
        # Longer marks among its own may yet turn out to fit it, unless they are a stray few.
        longer = sum(mark.hops > len(path) and mark.arrival.number > own[-1] for mark in ends)
        return waited or longer <= len(own) // _CLEAN_RUN * 4
