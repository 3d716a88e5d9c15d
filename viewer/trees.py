"""The true routes of flows that take all the packets to a destination together.

Such a flow may have hundreds of senders. So routes that start together make one moment, and an
attacker's route is in force only from its start to its stop.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from polytrace.collector.parsing.flow_names import is_tree_name
from polytrace.viewer.folder import Record, Results

_TOGETHER_SECONDS = 0.05


class _Change(NamedTuple):
    """A sender takes these paths from `time` on. With none, it has stopped."""

    time: float
    sender: str
    paths: list[list[int]]
    cause: str


def tree_route_moments(results: Results) -> Iterator[Record]:
    for flow, changes in _changes(results).items():
        in_force: dict[str, list[list[int]]] = {}
        moments: list[Record] = []
        for time, sender, paths, cause in sorted(changes):
            last = moments[-1] if moments else {}
            if last.get("cause") != cause or time > last["time"] + _TOGETHER_SECONDS:
                last = {"flow": flow, "type": "route", "time": time, "cause": cause, "paths": []}
                moments.append(last)
            last["paths"] += paths or in_force.get(sender, [])
            in_force[sender] = paths
            last["state"] = {"truth": [path for own in in_force.values() for path in own]}
        yield from moments


def _changes(results: Results) -> dict[str, list[_Change]]:
    started = results.run.get("started", 0)
    senders = {(each["flow"], each.get("sender")): each for each in results.run.get("flows", [])}
    updates: dict[tuple[str, str], dict[int | None, list[Record]]] = defaultdict(dict)
    for route in results.truth:
        if is_tree_name(route["flow"]):
            key = route["flow"], route.get("from", {}).get("address", "")
            updates[key].setdefault(route.get("update"), []).append(route)
    changes = defaultdict(list)
    for (flow, sender), own in updates.items():
        timing = senders.get((flow, sender), {})
        start, stop = started + timing.get("start", 0), started + timing.get("stop", math.inf)
        made = [
            _Change(
                routes[0]["time"], sender, [r["path"] for r in routes], routes[0].get("cause", "")
            )
            for routes in own.values()
        ]
        if first := [change for change in made if change.time <= start][-1:]:
            changes[flow].append(first[0]._replace(time=start, cause="start"))
        changes[flow] += [change for change in made if start < change.time < stop]
        if "stop" in timing:
            changes[flow].append(_Change(stop, sender, [], "stop"))
    return changes
