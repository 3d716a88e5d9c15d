"""Finds which remainders, out of those of many paths, belong to one path.

Take one remainder for each of r primes, whose product is M. By the Chinese remainder theorem they
give a number X, and X / M is a sum of one fraction for each of them, modulo 1. If they are all of
one path, and a known end is taken off, X is the small number of the switches in front of that end.
So the right choices are those whose fractions add up to almost nothing. They are found by meeting
in the middle: the sums of half the primes are sorted, and those of the other half are looked up.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from polytrace.algebra.maps.graph import spread
from polytrace.algebra.mark import Path
from polytrace.algebra.packed.mark import Remainder, header, number_of, path_of, primes, width_of
from polytrace.algebra.packed.remainders import combined
from polytrace.algebra.trees.held import Column

Choices = Mapping[int, Sequence[int]]
"""For each j, the remainders to choose from."""

_FALSE_SUMS = 32
"""About this many choices pass for small by chance. Fewer would leave out longer paths."""
_MOST_SUMS_READ = 4096
_ROUNDING = 64
_ONE = 1 << 64


def work_of(choices: Choices, ends: int) -> int:
    """The rough microseconds that `paths_before` takes for that many ends."""
    sizes = [len(values) for values in choices.values()]
    half = _first_half(sizes, ends)
    return 150 + sum(sizes) + (math.prod(sizes[:half]) + math.prod(sizes[half:]) * ends) // 8


def paths_before(ends: Sequence[Path], choices: Choices, width: int) -> Iterator[tuple[Path, int]]:
    """Each path that some choice gives, with the number of its switches in front of its end.

    The `ends` have one length, which may be 0. Chance gives a few false paths too.
    """
    by_j, shift = primes(width), width * len(ends[0])
    modulus = math.prod(by_j[j] for j in choices)
    unshift = pow(1 << shift, -1, modulus)
    numbers = [number_of(end, width) - (header(width) << shift) for end in ends]
    fractions = []
    for j, values in choices.items():
        weight = pow(modulus // by_j[j], -1, by_j[j]) * unshift % by_j[j]
        fractions.append([y * weight % by_j[j] * _ONE // by_j[j] for y in values])
    fractions.append([-number * unshift % modulus * _ONE // modulus for number in numbers])
    for *places, end in _small_sums(fractions):
        chosen = [Remainder(j, choices[j][at]) for j, at in zip(choices, places, strict=True)]
        head = (combined(chosen, width).value - numbers[end]) * unshift % modulus
        if width_of(head) == width:
            switches = path_of(head) or ()
            yield switches + ends[end], len(switches)


def _small_sums(fractions: list[list[int]]) -> list[list[int]]:
    """The choices of one fraction from each list whose sum is just above a whole number."""
    sizes = [len(each) for each in fractions]
    half = _first_half(sizes[:-1], sizes[-1])
    firsts, seconds = _all_sums(fractions[:half]), _all_sums(fractions[half:])
    reach = min(max(_ONE * _FALSE_SUMS // math.prod(sizes), 2 * _ROUNDING), _ONE - 1)
    order = np.argsort(firsts)
    lowest = np.uint64(_ONE - _ROUNDING) - seconds
    highest = lowest + np.uint64(reach)
    starts = np.searchsorted(firsts[order], lowest)
    # A range that wraps around goes on from the start of the sorted sums.
    counts = (
        np.searchsorted(firsts[order], highest, "right") - starts + len(order) * (highest < lowest)
    )
    if counts.sum() > _MOST_SUMS_READ:
        return []
    second, first = spread(starts.astype(np.int32), counts.astype(np.int32))
    places = (
        *np.unravel_index(order[first % len(order)], sizes[:half]),
        *np.unravel_index(second, sizes[half:]),
    )
    found: list[list[int]] = np.column_stack(places).tolist()
    return found


def _first_half(sizes: Sequence[int], ends: int) -> int:
    """How many lists go on the sorted side, so that both sides have about as many sums."""
    return min(
        range(1, len(sizes) + 1),
        key=lambda half: math.prod(sizes[:half]) + math.prod(sizes[half:]) * ends,
    )


def _all_sums(fractions: list[list[int]]) -> Column:
    sums = np.zeros(1, np.uint64)
    for each in fractions:
        sums = (sums[:, None] + np.array(each, np.uint64)).ravel()
    return sums
