"""Reads ns-2's movement files, as setdest, BonnMotion's NSFile and SUMO's traceExporter write them.

They are Tcl, which is matched line by line and never run. Three commands place or move a node:

    $node_(0) set X_ 10.5                        where it starts; likewise Y_ and Z_
    $ns_ at 2.0 "$node_(0) setdest 80 40 1.5"    from then, it heads for (80, 40) at 1.5 m/s
    $ns_ at 9.0 "$node_(0) set X_ 300"           it jumps, and stops there

As in ns-2, lines may come in any order, and a new destination takes over from wherever the node has
got to. Commands that are known to move nothing are passed over. Any other is refused, because it
might have moved a node.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from polytrace.support.errors import InputError
from polytrace.support.text import naming
from polytrace.topologies.movements.model import (
    Movement,
    Waypoint,
    check_node_count,
    number_in,
    track_through,
)

_AXES = ("X_", "Y_", "Z_")
_COMMENT = re.compile(r"(^|;)\s*#.*")
_SCHEDULED = re.compile(r'\$\w+\s+at\s+(\S+)\s+(?:"(.*)"|\{(.*)\})')
_NODE_COMMAND = re.compile(r"\\?\$(\w+)\((\d{1,9})\)\s+(set\s+[XYZ]_|setdest)\s+(.*)")
_NAMED_NODE = re.compile(r"\$node_\((?!\d+\))[^$)]+\)")
_MOVES_NOTHING = re.compile(
    r"\$god_?\s|set\s+god_?\s|\$\w+\s+initial_node_pos\s"
    r"|\$\w+\(\d+\)\s+(label|color|add-mark|delete-mark|reset|radius|random-motion\s+0)\b"
)


class _Order(NamedTuple):
    """`target` has the coordinates that the order changes, by axis. A jump has no `speed`."""

    time: float
    target: dict[int, float]
    speed: float | None


@dataclass
class _Node:
    first_line: int = 0
    start: dict[int, float] = field(default_factory=dict)
    orders: list[_Order] = field(default_factory=list)


def read_ns2(text: str, name: str) -> Movement:
    nodes: dict[int, _Node] = defaultdict(_Node)
    arrays: set[str] = set()
    for number, line in enumerate(text.split("\n"), 1):
        try:
            for command in _COMMENT.sub("", line).split(";"):
                _take(command.strip(), number, nodes, arrays)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    if not nodes:
        raise InputError("the file has no nodes")
    tracks = {}
    for index, node in sorted(nodes.items()):
        with naming(f"line {node.first_line}"):
            tracks[index] = track_through(_waypoints(index, node))
    # The last trips of a generated file run on past its end, while other nodes get no more orders.
    last_order = max((order.time for node in nodes.values() for order in node.orders), default=0)
    last_arrival = max(float(track[-1, 0]) for track in tracks.values())
    has_second_trips = any(len(node.orders) > 1 for node in nodes.values())
    return Movement(name, tracks, last_order if has_second_trips else last_arrival)


def _take(command: str, line: int, nodes: dict[int, _Node], arrays: set[str]) -> None:
    """Adds what one command says to `nodes`. `arrays` has the Tcl names that nodes went by."""
    time = None
    if scheduled := _SCHEDULED.fullmatch(command):
        time, command = number_in(scheduled[1]), (scheduled[2] or scheduled[3] or "").strip()
        if time < 0:
            raise InputError(f"the time {time:g} is before the start")
    if not command or _MOVES_NOTHING.match(command):
        return
    if _NAMED_NODE.match(command):
        raise InputError("nodes must be numbered; export SUMO's trace without --orig-ids")
    if not (found := _NODE_COMMAND.fullmatch(command)):
        raise InputError(
            f"{command[:60]!r} neither places nor moves a node. polytrace runs no Tcl, and reads "
            'only lines like $node_(0) set X_ 1.5 and $ns_ at 2 "$node_(0) setdest 80 40 1.5"'
        )
    arrays.add(found[1])
    if len(arrays) > 1:
        raise InputError(f"nodes go by two names, {' and '.join(sorted(arrays))[:80]}; use one")
    node, values = nodes[int(found[2])], [number_in(word) for word in found[4].split()]
    node.first_line = node.first_line or line
    check_node_count(len(nodes))
    if found[3] == "setdest":
        if len(values) not in (3, 4) or values[-1] < 0:
            raise InputError("setdest takes x, y, perhaps z, and then a speed of 0 or more")
        node.orders.append(_Order(time or 0.0, dict(enumerate(values[:-1])), values[-1]))
    elif len(values) != 1:
        raise InputError(f"{found[3]} takes one number")
    elif time:
        node.orders.append(_Order(time, {_AXES.index(found[3][-2:]): values[0]}, None))
    else:
        node.start[_AXES.index(found[3][-2:])] = values[0]


def _waypoints(index: int, node: _Node) -> list[Waypoint]:
    if missing := [_AXES[axis] for axis in (0, 1) if axis not in node.start]:
        raise InputError(f"node {index} has no starting place: no line sets its {missing[0]}")
    waypoints = [(0.0, node.start[0], node.start[1], node.start.get(2, 0.0))]
    for time, target, speed in sorted(node.orders, key=attrgetter("time")):
        _stop_at(waypoints, time)
        here = waypoints[-1][1:]
        x, y, z = (target.get(axis, here[axis]) for axis in range(3))
        if speed is None:
            waypoints.append((time, x, y, z))
        elif speed and math.isfinite(seconds := math.dist(here, (x, y, z)) / speed):
            waypoints.append((time + seconds, x, y, z))
    return waypoints


def _stop_at(waypoints: list[Waypoint], time: float) -> None:
    """Makes the last waypoint the node's place at `time`, cutting short a trip under way."""
    end = waypoints[-1]
    if end[0] <= time:
        waypoints.append((time, *end[1:]))
        return
    start = waypoints[-2]
    share = (time - start[0]) / (end[0] - start[0])
    x, y, z = (start[axis] + share * (end[axis] - start[axis]) for axis in (1, 2, 3))
    waypoints[-1] = time, x, y, z
