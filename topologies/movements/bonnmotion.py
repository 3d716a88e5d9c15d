"""Reads BonnMotion's own format, in which line k lists the waypoints of node k.

A waypoint is `time x y`, or `time x y z` in a file that begins with `#3D`. Other programs write the
second form without that heading, so a file is also taken to be 3D if only that reading fits it.
"""

import itertools
import re

from polytrace.support.errors import InputError
from polytrace.support.text import naming
from polytrace.topologies.movements.model import (
    Movement,
    Waypoint,
    check_node_count,
    number_in,
    track_through,
)
from polytrace.topologies.movements.recognition import FLAT, SPATIAL, holds_waypoints

_3D_HEADING = re.compile(r"(?im)^\s*#\s*3D\s*$")
_DISASTER_AREA_STATUSES = {0, 1, 2}


def read_bonnmotion(text: str, name: str) -> Movement:
    rows = {}
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            with naming(f"line {number}"):
                rows[number] = [number_in(word) for word in words]
                check_node_count(len(rows))
    if not rows:
        raise InputError("the file has no nodes")
    width = SPATIAL if _3D_HEADING.search(text) else _width_of(list(rows.values()))
    tracks = {}
    for node, (number, row) in enumerate(rows.items()):
        with naming(f"line {number}"):
            tracks[node] = track_through(_waypoints(row, width))
    return Movement(name, tracks, max(row[-width] for row in rows.values()))


def _width_of(rows: list[list[float]]) -> int:
    """The width that most lines fit, so that an error names the line that is the exception."""
    flat, spatial = (sum(holds_waypoints(row, width) for row in rows) for width in (FLAT, SPATIAL))
    if spatial <= flat or 2 * spatial <= len(rows):
        return FLAT
    fourths = {value for row in rows for value in row[SPATIAL - 1 :: SPATIAL]}
    if len(fourths) > 1 and fourths <= _DISASTER_AREA_STATUSES:
        raise InputError(
            "every fourth number looks like the status with which the DisasterArea model switches "
            "nodes off, which polytrace does not model; if they are heights, begin with #3D"
        )
    return SPATIAL


def _waypoints(row: list[float], width: int) -> list[Waypoint]:
    if len(row) % width:
        form = "time x y z" if width == SPATIAL else "time x y"
        raise InputError(f"its {len(row)} number(s) do not divide into waypoints of `{form}`")
    times = row[::width]
    for earlier, later in itertools.pairwise(times):
        if later < earlier:
            raise InputError(f"the time goes back from {earlier:g} s to {later:g} s")
    heights = row[3::width] if width == SPATIAL else [0.0] * len(times)
    return list(zip(times, row[1::width], row[2::width], heights, strict=True))
