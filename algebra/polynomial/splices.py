"""Finds the paths that keep a known path's head and tail, with one new stretch between them.

Take marks that crossed the whole new path, with different x. If the last `tail` switches stay and k
are new, then

    (y - tail's value) / x^tail - x^k * head's value

is the value of the new stretch, so the polynomial through these values has only k terms. Moving one
switch from the tail to the head changes that polynomial by one step, modulo the one that is zero at
every x. A first path is the case where nothing is kept, the only one that allows x = 0.

A shorter mark stands in for a whole one once the old path's head is put in front of it.
"""

from collections.abc import Iterator, Sequence

from polytrace.algebra.interpolation import through_points
from polytrace.algebra.mark import Path, evaluate
from polytrace.algebra.polynomial.equation import Equation, value_of
from polytrace.algebra.polynomial.proof import Proposal


def splices(
    old: Path, length: int, added: int, marks: Sequence[Equation], prime: int
) -> Iterator[Proposal]:
    """The paths of `length` switches, `added` of them new, that fit all the marks. O(d) steps."""
    kept, end = length - added, len(old)
    if not 0 <= kept <= end or kept == end == length or bool(kept) != bool(old):
        return
    tail, values = old[end - kept :], []
    for hops, x, y, *_ in marks:
        whole_y = y + pow(x, hops, prime) * evaluate(old[: length - hops], x, prime)
        values.append((whole_y - value_of(old, kept, x, prime)) * pow(x, -kept, prime))
    rest, vanishing = through_points([mark.x for mark in marks], values, prime)
    top = (vanishing**0).left_shift(added)
    for head in range(kept + 1):
        if rest.degree() < added:
            stretch = tuple(int(rest[power]) for power in reversed(range(added)))
            yield Proposal(old[:head] + stretch + tail[head:], kept - head, added)
        if head < kept:
            rest = (rest.left_shift(1) + tail[head] - top * old[head]) % vanishing
