"""When the marks in the pool are enough to believe a path.

A wrong path passes each spare mark with chance 1/p. So `checks` spare marks serve for a path that
explains every mark it could, and each factor p in the number of other choices costs one more.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from polytrace.algebra.field import inverse, tells_apart
from polytrace.algebra.mark import Path
from polytrace.algebra.polynomial.equation import Equation

_MARGIN = 16
"""Keeps the risk of a long search a sixteenth of 1/p, summed over all its attempts."""


class Proposal(NamedTuple):
    """Counted from the sink, `tail` switches of `path` were known and the next `solved` were not.

    Any further ones are presumed to be those of a known path.
    """

    path: Path
    tail: int
    solved: int


class Evidence(NamedTuple):
    """`marks` are the pool's, newest first, and `lost` is its count of those lately given up."""

    marks: list[Equation]
    prime: int
    checks: int
    lost: int

    def sole(self, proposals: Iterable[Proposal]) -> Path | None:
        """The one proposal that is confirmed. If two are, only further marks can tell."""
        confirmed = {proposal.path for proposal in proposals if self._confirms(proposal)}
        return confirmed.pop() if len(confirmed) == 1 else None

    def _confirms(self, proposal: Proposal) -> bool:
        path, length = proposal.path, len(proposal.path)
        shortest = min(proposal.tail + 1, length)
        concerned = [mark for mark in self.marks if shortest <= mark.hops <= length <= mark.most]
        if not (support := [mark for mark in concerned if mark.fits(path, self.prime)]):
            return False
        spare = self.checks
        if len(support) < len(concerned) or self.lost:
            later = concerned.index(support[-1]) + 1
            choices = math.comb(later, len(support)) * (1 + len(concerned) - later + self.lost)
            places = length**2 if proposal.solved < length else 1
            spare += int(math.log(_MARGIN * choices * places, self.prime))
        return self._covers(proposal, support, spare) or self._fills_field(length, support)

    def _covers(self, proposal: Proposal, support: list[Equation], spare: int) -> bool:
        """Whether every ID would still be pinned down without any `spare` of the marks."""
        path, tail, solved = proposal
        keeps_ids = solved < len(path)
        # x = 0 shows the last switch and nothing else.
        equations = {(mark.hops, mark.x) for mark in support if mark.x or not keeps_ids}
        whole_xs = [x for hops, x in equations if hops == len(path)]
        if keeps_ids and not _locates_changes(whole_xs, len(path), self.checks, self.prime):
            return False
        reaching = len(equations)
        for hops, count in sorted(Counter(hops for hops, _ in equations).items()):
            if reaching < max(solved, 0) + spare:
                return False
            reaching -= count
            solved, tail = solved - (hops - tail), hops
        return tail == len(path)

    def _fills_field(self, length: int, support: list[Equation]) -> bool:
        """A tiny field may have too few xs for the checks. Then all of them twice must do."""
        seen = Counter(mark.x for mark in support if mark.hops == length and mark.x > 1)
        return length <= len(seen) == self.prime - 2 and min(seen.values()) > 1


def _locates_changes(xs: Sequence[int], length: int, checks: int, prime: int) -> bool:
    """Whether marks at these xs, none 0, can tell a change at one position from one at another.

    An x of small order gives several positions one weight, and so do xs in ratios of small order.
    """
    ratios = (x * inverse(xs[0], prime) % prime for x in xs[1:])
    differ = len(xs) < 2 or any(tells_apart(ratio, length, prime) for ratio in ratios)
    return differ and sum(tells_apart(x, length, prime) for x in xs) >= checks
