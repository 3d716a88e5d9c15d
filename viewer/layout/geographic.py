"""Projects switches from the globe. Those without coordinates go among their neighbours."""

import math

import numpy as np

from polytrace.topologies import Topology
from polytrace.topologies.model import Switch
from polytrace.viewer.layout.geometry import Adjacency, Points, hops_from

_LEAST_SHARE_PLACED = 0.5
_SMOOTHING_ROUNDS = 30
# A map is cut at 180 degrees, unless cutting elsewhere makes it this much narrower.
_WORTH_RECENTRING = 60


def position_of(switch: Switch) -> tuple[float, float] | None:
    position = switch.position
    return position if position and abs(position[0]) <= 360 and abs(position[1]) <= 90 else None


def is_placed(topology: Topology) -> bool:
    positions = list(filter(None, map(position_of, topology.switches)))
    enough = len(positions) >= _LEAST_SHARE_PLACED * len(topology.switches)
    return enough and len(set(positions)) > 1


def projected(topology: Topology, adjacency: Adjacency) -> tuple[Points, float]:
    """Equirectangular, true to scale at the middle latitude; and the width of a degree there."""
    positions = [position_of(switch) for switch in topology.switches]
    placed = [node for node, position in enumerate(positions) if position]
    longitudes, latitudes = np.array([positions[node] for node in placed]).T
    squeeze = max(math.cos(math.radians((latitudes.min() + latitudes.max()) / 2)), 0.2)
    points = np.zeros((len(adjacency), 2))
    points[placed] = np.column_stack([_unbroken(longitudes) * squeeze, -latitudes])
    _guess_the_rest(points, placed, adjacency)
    return points, squeeze


def _unbroken(longitudes: Points) -> Points:
    """Keeps a network that spans the Pacific in one piece."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered)
    if gaps.max() < 360 - (ordered[-1] - ordered[0]) + _WORTH_RECENTRING:
        return longitudes
    return np.where(longitudes <= ordered[gaps.argmax()], longitudes + 360, longitudes)


def _guess_the_rest(points: Points, placed: list[int], adjacency: Adjacency) -> None:
    hops = hops_from(placed, adjacency)
    reached = [node for node, count in hops.items() if count]
    for node in reached:
        nearer = [other for other in adjacency[node] if hops[other] < hops[node]]
        points[node] = points[nearer].mean(axis=0)
    for _ in range(_SMOOTHING_ROUNDS if len(reached) < 2000 else 0):
        for node in reached:
            points[node] = points[adjacency[node]].mean(axis=0)
    # Nothing says where the others are, so they stand in a row below the map.
    cut_off = [node for node in range(len(points)) if node not in hops]
    low, high = points[placed].min(axis=0), points[placed].max(axis=0)
    extent = float((high - low).max())
    for rank, node in enumerate(cut_off):
        row, column = divmod(rank, 20)
        points[node] = low[0] + column * extent / 20, high[1] + (row + 1) * extent / 20
