"""What the layouts share. A node is an index into the topology's switches, then the hosts."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from polytrace.topologies import Topology

Points = NDArray[np.float64]
Adjacency = list[list[int]]

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_MOST_NODES_RELAXED = 3000
_RELAXING_ROUNDS = 25


def adjacency_of(topology: Topology, hosts: Sequence[Sequence[int]]) -> Adjacency:
    nodes = {switch.id: node for node, switch in enumerate(topology.switches)}
    adjacency = [[nodes[other] for other in topology.neighbours[s.id]] for s in topology.switches]
    for attached in hosts:
        for switch in attached:
            adjacency[nodes[switch]].append(len(adjacency))
        adjacency.append([nodes[switch] for switch in attached])
    return adjacency


def hops_from(starts: list[int], adjacency: Adjacency) -> dict[int, int]:
    """The nodes that can be reached, nearest first."""
    hops = dict.fromkeys(starts, 0)
    queue = list(starts)
    for node in queue:
        for other in adjacency[node]:
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops


def spread_out(points: Points) -> Points:
    """Parts nodes that would hide each other, and leaves the rest where they are."""
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    gap = extent * min(0.025, 0.16 / math.sqrt(len(points)))
    places = _unstacked([complex(x, y) for x, y in points.tolist()], gap)
    for _ in range(_RELAXING_ROUNDS if len(places) <= _MOST_NODES_RELAXED else 0):
        if not _push_apart(places, gap):
            break
    return np.array([(place.real, place.imag) for place in places])


def _cell(place: complex, size: float) -> tuple[int, int]:
    return round(place.real / size), round(place.imag / size)


def _unstacked(places: list[complex], gap: float) -> list[complex]:
    """Nodes at one place go round it, as the seeds of a sunflower do."""
    earlier: dict[tuple[int, int], int] = defaultdict(int)
    moved = []
    for place in places:
        rank = earlier[_cell(place, gap / 100)]
        earlier[_cell(place, gap / 100)] += 1
        angle = rank * _GOLDEN_ANGLE
        moved.append(place + 0.7 * gap * rank**0.5 * complex(math.cos(angle), math.sin(angle)))
    return moved


def _push_apart(places: list[complex], gap: float) -> bool:
    cells: dict[tuple[int, int], list[int]] = defaultdict(list)
    pushed = False
    for node in range(len(places)):
        column, row = _cell(places[node], gap)
        for cell in itertools.product(range(column - 1, column + 2), range(row - 1, row + 2)):
            for other in cells.get(cell, ()):
                offset = places[node] - places[other] or complex(gap / 100)
                if abs(offset) < 0.95 * gap:
                    push = offset * (gap / abs(offset) - 1) / 2
                    places[node] += push
                    places[other] -= push
                    pushed = True
        cells[column, row].append(node)
    return pushed
