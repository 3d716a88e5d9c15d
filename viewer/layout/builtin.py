"""Draws each built-in topology as textbooks do."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from polytrace.support.errors import InputError
from polytrace.topologies import Topology
from polytrace.topologies.builtin import built_in
from polytrace.viewer.layout.geometry import Adjacency, Points, spread_out

_Places = list[tuple[float, float]]
_LONGEST_STRAIGHT_LINE = 12


def own_shape(topology: Topology) -> Points | None:
    kind, _, parameters = topology.name.partition(":")
    try:
        # A file may bear a built-in's name and hold another network.
        if kind not in _SHAPES or built_in(kind, parameters) != topology:
            return None
    except InputError:
        return None
    return np.array(_SHAPES[kind](*map(int, re.findall(r"[0-9]+", parameters))), dtype=float)


def with_hosts_below(points: Points, adjacency: Adjacency) -> Points:
    """Each host stands under the outermost of its switches, as the butterfly's sinks do."""
    if len(adjacency) == len(points):
        return points
    middle, row = points[:, 0].mean(), points[:, 1].max() + 0.2 * np.ptp(points, axis=0).max()
    hosts = [
        (max(points[attached, 0], key=lambda across: abs(across - middle)), row)
        for attached in adjacency[len(points) :]
    ]
    return spread_out(np.vstack([points, hosts]))


def _line(count: int) -> _Places:
    """A long one winds back and forth."""
    width = max(_LONGEST_STRAIGHT_LINE, round(math.sqrt(2 * count)))
    cells = (divmod(node, width) for node in range(count))
    return [(width - 1 - column if row % 2 else column, row) for row, column in cells]


def _ring(count: int) -> _Places:
    angles = (math.tau * node / count for node in range(count))
    return [(-math.cos(angle), -math.sin(angle)) for angle in angles]


def _grid(rows: int, columns: int) -> _Places:
    return [(column, row) for row in range(rows) for column in range(columns)]


def _layers(sizes: Sequence[int]) -> _Places:
    """Rows of equal width, top down, in a frame twice as wide as it is high."""
    step = 0.45 / max(len(sizes) - 1, 1)
    return [
        ((place + 0.5) / size, row * step)
        for row, size in enumerate(sizes)
        for place in range(size)
    ]


_SHAPES: dict[str, Callable[..., _Places]] = {
    "line": _line,
    "ring": _ring,
    "grid": _grid,
    "tree": lambda depth, fanout: _layers([fanout**level for level in range(depth)]),
    "fattree": lambda ports: _layers([ports**2 // 4, ports**2 // 2, ports**2 // 2]),
    "combination": lambda relays, chosen: _layers([1, relays, math.comb(relays, chosen)]),
    "butterfly": lambda: [(0, 0), (-1.3, 1), (1.3, 1), (0, 1.8), (0, 2.8)],
}
