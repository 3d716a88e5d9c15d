"""Lets many polynomial marks of one length vote for paths, all at once.

A matrix of IDs has a row for each end, from the destination's switch back, so that column i is the
coefficient of x^i. Each search returns `Ballot`s: paths that at least `needed` of the marks fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polytrace.algebra.field import power_table, reduced
from polytrace.algebra.interpolation import interpolate
from polytrace.algebra.mark import Path
from polytrace.algebra.polynomial.mixtures import hidden_paths
from polytrace.algebra.trees.held import Column

_LARGEST_FLOAT_PRIME = 1 << 23
"""Below this, a sum of 126 products is exact in floating point, where matrices multiply fastest."""
_MOST_CELLS = 1 << 18


class Ballot(NamedTuple):
    """A path, and the places of the marks that voted for it."""

    path: Path
    voters: frozenset[int]


def values_at(ids: Column, xs: Column, prime: int) -> Column:
    """The y that a mark would have, with a row for each x and a column for each end."""
    powers, modulus = power_table(xs, ids.shape[1], prime), np.uint64(prime)
    if prime < _LARGEST_FLOAT_PRIME:
        sums = (powers.astype(np.float64) @ ids.T.astype(np.float64)).astype(np.uint64)
    else:
        sums = (powers @ (ids.T >> 16) % modulus << 16) + powers @ (ids.T & 0xFFFF)
    return reduced(sums, prime)


def fitting_pairs(ids: Column, xs: Column, ys: Column, prime: int) -> tuple[Column, Column]:
    """Each pair of a mark and an end that it fits: the marks' places, and the ends' rows."""
    step = max(_MOST_CELLS // max(len(ids), 1), 1)
    cells = [
        np.flatnonzero(values_at(ids, xs[at : at + step], prime) == ys[at : at + step, None])
        + at * len(ids)
        for at in range(0, len(xs), step)
    ]
    marks, rows = np.divmod(np.concatenate(cells), len(ids))
    return marks, rows


def vote_on_list(ids: Column, xs: Column, ys: Column, needed: int, prime: int) -> list[Ballot]:
    """Each mark votes for the listed paths that it fits."""
    marks, rows = fitting_pairs(ids, xs, ys, prime)
    return [
        Ballot(_path_in(ids[row]), frozenset(marks[rows == row].tolist()))
        for row in np.flatnonzero(np.bincount(rows) >= needed)
    ]


def vote_on_heads(
    ids: Column, free_ids: int, pivots: int, xs: Column, ys: Column, needed: int, prime: int
) -> list[Ballot]:
    """Seeks `free_ids` unknown switches in front of each end. The xs differ, and none is 0.

    With an end taken off, the marks of a path lie on a polynomial with `free_ids` coefficients.
    Dividing differences by one of its marks removes a coefficient, and with one left its marks all
    give the same value. Which marks are one path's is unknown, so the first `pivots` are all tried.
    """
    points, modulus = xs.tolist(), np.uint64(prime)
    unshift = np.array([pow(x, -ids.shape[1], prime) for x in points], np.uint64)
    heads = (ys + modulus - values_at(ids, xs, prime).T) % modulus * unshift % modulus
    inverses = [
        np.array([pow(x - pivot, -1, prime) for x in points[place + 1 :]], np.uint64)
        for place, pivot in enumerate(points[: pivots if free_ids > 1 else 0])
    ]

    def divided(values: Column, chosen: list[int]) -> Iterator[tuple[int, list[int]]]:
        first = chosen[-1] + 1 if chosen else 0
        if len(chosen) == free_ids - 1:
            for row, places in _equal_values(values, needed - len(chosen)):
                yield row, chosen + (places + first).tolist()
            return
        for pivot in range(first, len(inverses)):
            at = pivot - first
            rises = values[:, at + 1 :] + (modulus - values[:, at, None])
            products = reduced(rises, prime) * inverses[pivot]
            yield from divided(reduced(products, prime), [*chosen, pivot])

    ballots: dict[Path, Ballot] = {}
    found: set[tuple[int, int]] = set()
    for row, voters in divided(heads, []):
        if (row, voters[0]) not in found:
            found.update((row, voter) for voter in voters)
            some = voters[:free_ids]
            head = interpolate(xs[some].tolist(), heads[row, some].tolist(), prime)
            path = head + _path_in(ids[row])
            ballots.setdefault(path, Ballot(path, frozenset(voters)))
    return list(ballots.values())


def vote_on_mixture(length: int, xs: Column, ys: Column, needed: int, prime: int) -> list[Ballot]:
    """Seeks whole paths by list decoding, with no known end to go by."""
    paths = list(hidden_paths(list(zip(xs.tolist(), ys.tolist(), strict=True)), length, prime))
    return vote_on_list(id_matrix(paths, length), xs, ys, needed, prime) if paths else []


def id_matrix(paths: list[Path], length: int) -> Column:
    return np.array([path[::-1] for path in paths], np.uint64).reshape(len(paths), length)


def _path_in(row: Column) -> Path:
    return tuple(row[::-1].tolist())


def _equal_values(values: Column, least: int) -> Iterator[tuple[int, Column]]:
    """Each row in which a value comes at least that often, with the places where it does."""
    if values.shape[1] < least:
        return
    ordered = np.sort(values.astype(np.uint32), axis=1)
    rows, starts = np.nonzero(ordered[:, least - 1 :] == ordered[:, : values.shape[1] - least + 1])
    for row, value in dict.fromkeys(
        zip(rows.tolist(), ordered[rows, starts].tolist(), strict=True)
    ):
        yield row, np.flatnonzero(values[row] == value)
