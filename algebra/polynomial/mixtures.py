"""Sudan's list decoding: the paths hidden among marks of several paths and of none.

Some Q(x, y) of low degree is zero at every point. A path P with more points than that degree makes
Q(x, P(x)) zero everywhere, so y - P(x) is a factor of Q.
"""

from collections.abc import Collection, Iterator
from itertools import count, islice

import numpy as np
from flint import nmod_mat, nmod_poly

from polytrace.algebra.field import power_table
from polytrace.algebra.mark import Path

_MOST_FACTORS = 16


def hidden_paths(points: Collection[tuple[int, int]], length: int, prime: int) -> Iterator[Path]:
    """Every path of `length` switches with many of the points (x, y), and perhaps some with few."""
    weight = max(length - 1, 1)
    # Powers of x and y, by the degree that they have once y is replaced by a path.
    by_degree = (
        (degree - y_power * weight, y_power)
        for degree in count()
        for y_power in range(min(degree // weight, _MOST_FACTORS) + 1)
    )
    monomials = list(islice(by_degree, len(points) + 1))
    (xs, ys), (x_powers, y_powers) = zip(*points, strict=True), np.array(monomials).T
    rows = power_table(xs, x_powers.max() + 1, prime)[:, x_powers]
    rows = rows * power_table(ys, y_powers.max() + 1, prime)[:, y_powers] % prime
    # The first solution is the Q that needs the fewest of the monomials.
    solutions, _ = nmod_mat(len(points), len(monomials), rows.ravel().tolist(), prime).nullspace()
    terms: list[list[int]] = [[] for _ in range(y_powers.max() + 1)]
    for row, (_, y_power) in enumerate(monomials):
        terms[y_power].append(int(solutions[row, 0]))
    return _roots([nmod_poly(term, prime) for term in terms], length, prime)


def _roots(by_y_power: list[nmod_poly], length: int, prime: int) -> Iterator[Path]:
    """Roth and Ruckenstein's method: the last ID is a root of Q(0, y); take it off, and repeat."""
    if not length:
        if by_y_power[0].is_zero():
            yield ()
        return
    while not any(at_zero := [int(term[0]) for term in by_y_power]):
        by_y_power = [term.right_shift(1) for term in by_y_power]
    for last, _ in nmod_poly(at_zero, prime).roots():
        moved = list(by_y_power)
        for low in range(len(moved) - 1):
            for power in reversed(range(low, len(moved) - 1)):
                moved[power] = moved[power] + moved[power + 1] * last
        rest = [term.left_shift(power) for power, term in enumerate(moved)]
        yield from ((*head, int(last)) for head in _roots(rest, length - 1, prime))
