"""What one mark says of its path, under any scheme."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from flint import nmod_poly

from polytrace.algebra.mark import MAX_AGE, MAX_HOPS, Mark, Path
from polytrace.algebra.sightings import Arrival


class Equation(NamedTuple):
    """The path's last `hops` switches give `y` at `x`, and it has `fewest` to `most` in all."""

    hops: int
    x: int
    y: int
    fewest: int
    most: int
    arrival: Arrival

    @staticmethod
    def of(mark: Mark, arrival: Arrival, randomized: bool) -> "Equation":
        hops, x, y, age, _ = mark
        if not randomized:
            return Equation(hops, x, y, hops, hops, arrival)
        # The age sticks at its highest value, and no marked packet has age 0.
        most = age if age and age < MAX_AGE else MAX_HOPS + 1
        return Equation(hops, x, y, age or 0, most, arrival)

    def fits(self, path: Path, prime: int) -> bool:
        return (
            self.hops <= len(path) <= self.most
            and value_of(path, self.hops, self.x, prime) == self.y
        )


def with_distinct_xs(marks: Iterable[Equation]) -> list[Equation]:
    """Where an x comes again, the first mark stands."""
    by_x: dict[int, Equation] = {}
    for mark in marks:
        by_x.setdefault(mark.x, mark)
    return list(by_x.values())


def value_of(path: Path, hops: int, x: int, prime: int) -> int:
    """The y of a mark that crossed the last `hops` switches; far quicker than a Python loop."""
    return int(_polynomial(path, prime).truncate(hops)(x))


@lru_cache(maxsize=4096)
def _polynomial(path: Path, prime: int) -> nmod_poly:
    return nmod_poly(list(path[::-1]), prime)
