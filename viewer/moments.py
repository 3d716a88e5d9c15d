"""Turns a run's records into moments, the stops of the page's timeline.

A moment's `state` holds what changed at it: the page carries the rest forward from earlier ones.
Each flow has its own moments, and all flows share those of the network.
"""

import bisect
import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from polytrace.collector.events import event_from_json
from polytrace.collector.parsing.flow_names import is_tree_name
from polytrace.collector.state import UNSEEN, FlowState, state_after
from polytrace.support.errors import InputError
from polytrace.topologies import Topology
from polytrace.viewer.folder import Record, Results
from polytrace.viewer.movement import outage_moments
from polytrace.viewer.shapes import EVENTS
from polytrace.viewer.trees import tree_route_moments

_SAME_TIME = 1e-5
_MOST_PATHS_DRAWN = 64


def flow_moments(results: Results) -> dict[str, list[Record]]:
    by_flow: dict[str, list[Record]] = defaultdict(list)
    kinds = _route_moments, tree_route_moments, outage_moments, _event_moments
    for moment in itertools.chain(*(kind(results) for kind in kinds)):
        moments = by_flow[moment.pop("flow", "")]
        # The collector gives the subgraph after each coded path, which makes one moment of two.
        if moment.get("event") == "subgraph" and moments and moments[-1]["type"] == "decoded":
            moments[-1]["subgraph"] = True
        else:
            moments.append(moment)
    return by_flow


def _route_moments(results: Results) -> Iterator[Record]:
    """One for each update, which installs all of a sender's paths at once."""
    missed = {
        (route["flow"], route["time"], tuple(route["path"]))
        for route in results.run.get("routes", [])
        if route.get("decoded") is False
    }
    in_force: dict[str, dict[str, list[list[int]]]] = defaultdict(dict)

    of_pairs = (record for record in results.truth if not is_tree_name(record["flow"]))

    def update_of(record: Record) -> tuple[str, str, float, int | None]:
        sender = record.get("from", {}).get("address", "")
        return record["flow"], sender, record["time"], record.get("update")

    for (flow, sender, time, _), group in itertools.groupby(of_pairs, update_of):
        records = list(group)
        paths = in_force[flow][sender] = [record["path"] for record in records]
        yield {
            "flow": flow,
            "type": "route",
            "time": time,
            "cause": records[0].get("cause"),
            "paths": paths,
            "missed": sum((flow, time, tuple(path)) in missed for path in paths),
            "state": {"truth": list(itertools.chain(*in_force[flow].values()))},
        }


def _event_moments(results: Results) -> Iterator[Record]:
    steps = results.run.get("steps", [])
    restarts = sorted(step["time"] for step in steps if step["action"] == "kill_collector")
    grades: Iterator[Record] = itertools.chain(results.run.get("grades", []), itertools.repeat({}))
    states: dict[tuple[str, int], FlowState] = {}
    for event, grading in zip(results.events, grades, strict=False):
        if event["event"] == "blind":
            continue  # It belongs to no flow, and the page's notes tell of it.
        moment = event | {"type": "decoded" if event["event"] in EVENTS else "notice"}
        if moment["type"] == "decoded" and grading:
            moment |= {"grade": grading["grade"], "delay": None}
            moment |= _cost(event, grading, results.run)
        if is_tree_name(event.get("flow", "")):
            yield moment | {"state": _tree_state(moment)}
            continue
        # A new collector knows nothing of what the last one found.
        key = event.get("flow", ""), bisect.bisect(restarts, event.get("time", 0))
        graded = event_from_json(event | {"grade": moment.get("grade")})
        states[key] = state_after(states.get(key, UNSEEN), graded)
        yield moment | {"state": {"decoded": _drawn_paths(states[key])[-_MOST_PATHS_DRAWN:]}}


def _tree_state(moment: Record) -> Record:
    """A tree's own events say which paths are in use. A single path is drawn only at its event."""
    if moment["type"] == "decoded":
        whole = moment.get("source_reached", True)
        return {
            "decoded": [
                {"path": moment["path"], "lane": 0, "whole": whole, "grade": moment.get("grade")}
            ]
        }
    return {"decoded": []} | ({"tree": moment["entries"]} if "entries" in moment else {})


def _cost(event: Record, grading: Record, run: Record) -> Record:
    """Only the event that settled a route has one; a later repeat of it says nothing of speed."""
    routes = run.get("routes", [])
    if not 0 <= grading.get("route", -1) < len(routes) or "time" not in event:
        return {}
    route = routes[grading["route"]]
    delay: float | None = route.get("delay")
    if delay is None or abs(route["time"] + delay - event["time"]) > _SAME_TIME:
        return {}
    # Only runs that counted packets also counted marks. Earlier ones copied the event's.
    arrived = {key: route.get(key) for key in ("marks", "packets")} if "packets" in route else None
    return {"delay": delay, "arrived": arrived}


def _drawn_paths(state: FlowState) -> list[Record]:
    """The paths in use, and the ways of probes that die. A drop hides the paths from before it."""
    last_drop = max((drop.time or 0 for drop in state.drops), default=-math.inf)
    in_use = [
        {"path": [*r.path], "lane": r.lane, "whole": r.source_reached, "grade": r.details["grade"]}
        for r in state.routes
        if (r.time or 0) > last_drop
    ]
    return in_use + [
        {"path": [*drop.path], "lane": 0, "whole": True, "dies": drop.fate} for drop in state.drops
    ]


def first_liars(results: Results) -> dict[int, str]:
    """What each switch that misbehaves from the start does, in words."""
    liars = {}
    for entry in _entries(results, "switches"):
        if lie := _lie(entry, results.topology):
            with contextlib.suppress(InputError, TypeError, ValueError, KeyError, OverflowError):
                liars[results.topology.find(entry["switch"])] = lie
    return liars


def network_moments(results: Results) -> list[Record]:
    """Slots come first, as a step at the time that one ends follows from it."""
    return [*_slot_moments(results), *_step_moments(results)]


def _step_moments(results: Results) -> Iterator[Record]:
    liars = first_liars(results)
    spoofs = (entry for entry in _entries(results, "timeline") if entry.get("action") == "spoof")
    down: dict[str, set[tuple[int, ...]]] = {"link": set(), "switch": set()}
    down["link"].update(map(tuple, results.run.get("down_at_start", [])))
    for step in results.run.get("steps", []):
        # The routes' own moments tell of these.
        if (
            step["action"] in ("reroute", "attack_start", "attack_stop")
            or step["text"] == "first routes"
        ):
            continue
        switches = tuple(step.get("switches", ()))
        part, _, direction = step["action"].partition("_")
        state: Record = {}
        if part in down or step["action"] == "links":
            if part in down:
                (down[part].add if direction == "down" else down[part].discard)(switches)
            down["link"] -= set(map(tuple, step.get("up", [])))
            down["link"] |= set(map(tuple, step.get("down", [])))
            state["failedLinks"] = sorted(down["link"])
            state["failedSwitches"] = sorted(itertools.chain(*down["switch"]))
        elif step["action"] == "spoof":
            lie = _lie(next(spoofs, {}), results.topology)
            liars = liars | dict.fromkeys(switches, lie)
            state["liars"] = {switch: lie for switch, lie in liars.items() if lie}
        elif step["action"] == "kill_collector":
            state["decoded"] = state["tree"] = []
        yield step | {"type": "step", "state": state}


def _slot_moments(results: Results) -> Iterator[Record]:
    """A slot's outcome is known at its end."""
    for slot in results.run.get("fault", {}).get("slots", []):
        state = {"suspects": slot.get("suspects", [])}
        yield slot | {"type": "slot", "time": slot.get("end", slot["start"]), "state": state}


def _entries(results: Results, key: str) -> list[Record]:
    entries = results.run.get("settings", {}).get(key)
    return [each for each in entries if isinstance(each, dict)] if isinstance(entries, list) else []


def _lie(entry: Record, topology: Topology) -> str:
    lies = []
    claim: Any = entry.get("claims_id")
    if isinstance(claim, int | str):
        name = topology.names.get(claim, f"ID {claim}") if isinstance(claim, int) else claim
        lies.append(f"claims to be {name}")
    if entry.get("scramble"):
        lies.append("scrambles marks")
    return " and ".join(lies)
