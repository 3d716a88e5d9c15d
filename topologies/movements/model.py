"""Where each node is at each time, however that was described."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polytrace.support.errors import InputError

MAX_NODES = 1000
MAX_WAYPOINTS = 2_000_000
# Coordinates such as UTM's fit, and their squares still have the precision that links need.
_LARGEST_NUMBER = 1e10
_JUMP_SECONDS = 1e-9

Waypoint = tuple[float, float, float, float]
"""A time in seconds, and then x, y and z in metres."""
Track = NDArray[np.float64]
"""A row for each waypoint of one node, with times that rise.

The node goes straight from each waypoint to the next. It stands still before the first and after
the last.
"""


@dataclass(frozen=True, eq=False)
class Movement:
    """`tracks` are by node number. `seconds` is how long the description goes on for."""

    name: str
    tracks: Mapping[int, Track]
    seconds: float


def node_name(number: int) -> str:
    return f"n{number}"


def switch_id(number: int) -> int:
    """Nodes count from 0, and switches from 1."""
    return number + 1


def track_through(waypoints: Sequence[Waypoint]) -> Track:
    """Takes waypoints whose times never fall. Two at one time are a jump, which takes 1 ns."""
    rows = [waypoints[0]]
    for time, x, y, z in waypoints[1:]:
        if time > rows[-1][0]:
            rows.append((time, x, y, z))
        elif (x, y, z) != rows[-1][1:]:
            rows.append((math.nextafter(rows[-1][0] + _JUMP_SECONDS, math.inf), x, y, z))
    return np.array(rows, np.float64)


def positions_at(track: Track, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Three rows, of x, y and z, with a column for each time."""
    return np.array([np.interp(times, track[:, 0], track[:, axis]) for axis in (1, 2, 3)])


def clipped(track: Track, seconds: float) -> Track:
    """The part of a track from time 0 to `seconds`, with a waypoint at both."""
    times = track[:, 0]
    kept = np.array([0.0, *times[(times > 0) & (times < seconds)], seconds])
    return np.column_stack([kept, *positions_at(track, kept)])


def number_in(word: str) -> float:
    """A time, a coordinate or a speed, as a movement file spells it."""
    try:
        number = float(word.replace("\u2212", "-"))
    except ValueError:
        hint = "; write decimals with a point, and part numbers with spaces" if "," in word else ""
        raise InputError(f"{word[:40]!r} is not a number{hint}") from None
    if not abs(number) <= _LARGEST_NUMBER:
        raise InputError(f"{word[:40]} is not a finite number of at most {_LARGEST_NUMBER:g}")
    return number


def check_node_count(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"more nodes than the limit of {MAX_NODES:,}")
