"""The default decoder of the polynomial mark, and the first decode of many flows at once."""

import numpy as np
from numpy.typing import NDArray

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.interpolation import interpolate_columns
from polytrace.algebra.mark import MAX_AGE, Mark, Path
from polytrace.algebra.path_decoder import PathDecoder
from polytrace.algebra.polynomial.identifier import PolynomialIdentifier

_FEWEST_FOR_A_BATCH = 24
_BATCH_CELLS = 16_384
"""Marks interpolated at a time, so that the arrays stay in the processor's cache."""


class JointDecoder(PathDecoder[Mark]):
    __slots__ = ()

    def __init__(self, settings: DecoderSettings) -> None:
        super().__init__(PolynomialIdentifier(settings), settings.checks, settings.randomized)


def first_paths(
    checks: int,
    starts: NDArray[np.integer],
    hops: NDArray[np.integer],
    x: NDArray[np.integer],
    y: NDArray[np.integer],
    age: NDArray[np.integer],
) -> list[Path | None]:
    """The path that each flow's first d + `checks` marks give, for deterministic narrow marks.

    Flow i has at least that many rows from `starts[i]` on, in arrival order; a negative age stands
    for None. An entry is None where those marks are not simply of one path, or too few are alike.
    """
    paths: list[Path | None] = [None] * len(starts)
    lengths = hops[starts].astype(np.int64)
    for length in np.unique(lengths).tolist():
        alike, needed = np.flatnonzero(lengths == length), length + checks
        if len(alike) < _FEWEST_FOR_A_BATCH:
            continue
        for batch in np.array_split(alike, len(alike) * needed // _BATCH_CELLS + 1):
            rows = starts[batch] + np.arange(needed)[:, None]
            xs, ages = x.take(rows), age.take(rows)
            padded = interpolate_columns(xs, y.take(rows))
            spoilt = (hops.take(rows) != length) | (ages != ages[0])
            spoilt[1:] |= np.diff(np.sort(xs, axis=0), axis=0) == 0
            spoilt[:checks] |= padded[:checks] != 0
            plain = ~spoilt.any(axis=0) & ((ages[0] < 0) | (ages[0] == min(length, MAX_AGE)))
            found = padded[checks:, plain].T.tolist()
            for flow, path in zip(batch[plain].tolist(), found, strict=True):
                paths[flow] = tuple(path)
    return paths
