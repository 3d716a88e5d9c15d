"""Where to draw each switch: on the globe, in a built-in's own shape, or else by distance."""

import functools
from dataclasses import dataclass, field

import numpy as np

from polytrace.topologies import Topology
from polytrace.viewer.layout import geographic
from polytrace.viewer.layout.builtin import own_shape, with_hosts_below
from polytrace.viewer.layout.geometry import Points, adjacency_of, spread_out
from polytrace.viewer.layout.stress import by_distance


@dataclass(frozen=True)
class MapLayout:
    """`points` follow the topology's switches and then the hosts, with y downward.

    On the globe they are in degrees of latitude, `guessed` lists the switches that had no
    coordinates, and `graticule` holds what the page needs to draw meridians.
    """

    kind: str
    points: Points
    guessed: list[int] = field(default_factory=list)
    graticule: dict[str, float] | None = None


# A sweep draws the same few networks again and again.
@functools.lru_cache(maxsize=8)
def lay_out(topology: Topology, hosts: tuple[tuple[int, ...], ...] = ()) -> MapLayout:
    """Each of `hosts` lists the switches that a host to be drawn is attached to."""
    if not topology.switches:
        return MapLayout("distance", np.zeros((0, 2)))
    adjacency = adjacency_of(topology, hosts)
    if (points := own_shape(topology)) is not None:
        return MapLayout("built-in", with_hosts_below(points, adjacency))
    if not geographic.is_placed(topology):
        return MapLayout("distance", spread_out(by_distance(adjacency)))
    points, squeeze = geographic.projected(topology, adjacency)
    guessed = [switch.id for switch in topology.switches if not geographic.position_of(switch)]
    return MapLayout("geographic", spread_out(points), guessed, {"squeeze": squeeze})
