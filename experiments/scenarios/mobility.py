"""Reads a scenario's [mobility] table, which takes the place of its topology.

The movement becomes a topology of every link that is ever up, the links that start down, and a list
of later changes. The rest of the scenario is then read as for any other topology.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.marking import MarkerSettings
from polytrace.experiments.scenarios.flows import FLOW_KEYS, FlowReader
from polytrace.experiments.scenarios.model import Flow, Mobility, Step
from polytrace.experiments.scenarios.tables import Table
from polytrace.experiments.scenarios.timeline import MAX_SECONDS, read_timeline
from polytrace.topologies.movements.files import read_movement
from polytrace.topologies.movements.links import link_schedule
from polytrace.topologies.movements.model import MAX_NODES, Movement
from polytrace.topologies.movements.waypoint import RandomWaypoint, Span

WAYPOINT = "waypoint"
MODEL_KEYS = ("model", "nodes", "area", "speed", "pause")
DEFAULT_RANGE = 250
DEFAULT_SECONDS = 60
MOBILE_RATE = 100
"""Packets a second for a flow that states no rate."""
_KEYS = ("file", *MODEL_KEYS, "range", "seconds")
_LEAST_SECONDS = 0.001
_MOST_METRES = 1e7
_MOST_SPEED = 1e4
_FIXED_NETWORK_KEYS = {
    "topology": "the nodes' places make the network",
    "changes": "the movement makes the changes",
    "multicast": "a multicast needs a network that stands still",
    "fault": "a multicast needs a network that stands still",
}
_FIXED_ROUTE_KEYS = ("route", "paths", "pretend", "source_address")
_FIXED_NETWORK_ACTIONS = ("reroute", "link_down", "link_up", "links", "wait")


class MobilityReader:
    def __init__(self, scenario: Table, seed: int, base: Path) -> None:
        _refuse_fixed_network(scenario)
        self._scenario = scenario
        self._table = table = scenario.table("mobility", _KEYS)
        reach = table.number("range", DEFAULT_RANGE, 0.001, _MOST_METRES)
        seconds = table.number("seconds", None, _LEAST_SECONDS, MAX_SECONDS)
        self._in_force: dict[str, Any] = {}
        if "file" in table:
            movement = self._read(base)
        else:
            movement = self._generate(seconds or DEFAULT_SECONDS, seed)
        seconds = seconds or self._seconds_of(movement)
        with table.blamed():
            self.schedule = link_schedule(movement, reach, seconds)
        self.mobility = Mobility(movement, reach, seconds, self.schedule.changes)

    def filled_in(self) -> dict[str, Any]:
        """The [mobility] table with the values that are in force."""
        lasting = {"range": self.mobility.range, "seconds": self.mobility.seconds}
        return {**self._table.values, **self._in_force, **lasting}

    def flows(self, decoding: DecoderSettings, seed: int, shared_rate: float) -> tuple[Flow, ...]:
        """Any two nodes may have a flow, even if no route ever joins them.

        A sender keeps its rate by default, since it cannot know that its route has broken.
        """
        scenario, topology = self._scenario, self.schedule.topology
        entries = [dict(table.values) for table in scenario.tables("flows", FLOW_KEYS)]
        if not entries and not scenario.values.get("random_flows"):
            entries = [{}]
        ends = {"from": min(topology.names), "to": max(topology.names)}
        entries = [entry if entry.keys() & ends.keys() else ends | entry for entry in entries]
        values = {**scenario.values, "flows": entries}
        reader = FlowReader(topology, nx.complete_graph(topology.names), decoding)
        flows = reader.read(Table(values, scenario.where, values), seed, False, shared_rate)
        entries += [{}] * (len(flows) - len(entries))
        return tuple(
            dataclasses.replace(
                flow,
                paced=entry.get("paced", False),
                rate=entry.get("rate", min(flow.rate, MOBILE_RATE)),
            )
            for flow, entry in zip(flows, entries, strict=True)
        )

    def timeline(self, flows: Sequence[Flow], markers: Mapping[int, MarkerSettings]) -> list[Step]:
        steps = read_timeline(self._scenario, self.schedule.topology, flows, markers)
        seconds = self.mobility.seconds
        for number, step in enumerate(steps, 1):
            if step.at >= seconds:
                raise self._scenario.error(
                    f"[[timeline]] number {number} is at {step.at:g} s, "
                    f"which is after the run's {seconds:g} s"
                )
        return steps

    def _read(self, base: Path) -> Movement:
        table = self._table
        if unused := [key for key in MODEL_KEYS if key in table]:
            raise table.error(f"{unused[0]} is for the built-in model, and does not go with a file")
        path = base / Path(table.text("file", "")).expanduser()
        with table.blamed():
            return read_movement(path)

    def _generate(self, seconds: float, seed: int) -> Movement:
        table = self._table
        table.choice("model", (WAYPOINT,))
        nodes = table.integer("nodes", RandomWaypoint.nodes, 2, MAX_NODES)
        area = self._pair("area", RandomWaypoint.area, 0.001, _MOST_METRES, "[width, height]")
        speed = self._span("speed", RandomWaypoint.speed, _MOST_SPEED)
        pause = self._span("pause", RandomWaypoint.pause, MAX_SECONDS)
        shown = {"area": list(area), "speed": list(speed), "pause": list(pause)}
        self._in_force = {"model": WAYPOINT, "nodes": nodes, **shown, **table.values}
        with table.blamed():
            return RandomWaypoint(nodes, area, speed, pause).movement(seconds, seed)

    def _seconds_of(self, movement: Movement) -> float:
        if movement.seconds > MAX_SECONDS:
            raise self._table.error(
                f"the file goes on until {movement.seconds:,.0f} s; "
                f"set seconds to {MAX_SECONDS:,} or less"
            )
        return movement.seconds if movement.seconds >= _LEAST_SECONDS else DEFAULT_SECONDS

    def _span(self, key: str, default: Span, most: float) -> Span:
        least, greatest = self._pair(key, default, 0, most, "[least, greatest]")
        if least > greatest:
            raise self._table.error(f"{key} takes its least value first")
        return least, greatest

    def _pair(self, key: str, default: Span, low: float, high: float, form: str) -> Span:
        """Two numbers in brackets, or one that stands for both."""
        value = self._table.values.get(key, list(default))
        both = value if isinstance(value, list) else [value, value]
        if len(both) != 2 or any(type(each) not in (int, float) for each in both):
            raise self._table.error(f"{key} must be a number or {form}, not {value!r:.80}")
        tables = (Table({key: each}, self._table.where, [key]) for each in both)
        first, second = (table.number(key, 0.0, low, high) for table in tables)
        return first, second


def _refuse_fixed_network(scenario: Table) -> None:
    for key, reason in _FIXED_NETWORK_KEYS.items():
        if key in scenario and scenario.values[key] != 0:
            raise scenario.error(f"{key} does not go with [mobility]: {reason}")
    for flow in scenario.tables("flows", FLOW_KEYS):
        if fixed := [key for key in _FIXED_ROUTE_KEYS if key in flow]:
            raise flow.error(
                f"{fixed[0]} does not go with [mobility], where each flow has its own address "
                "and the one route that the controller finds"
            )
    if any("up" in entry for entry in _entries(scenario, "links")):
        raise scenario.error("with [mobility], the nodes' places say which links are up")
    for entry in _entries(scenario, "timeline"):
        if (action := entry.get("action")) in _FIXED_NETWORK_ACTIONS:
            raise scenario.error(
                f"the action {action!r} does not go with [mobility], where the movement sets "
                "the links, the routes and the pace; time other steps with `at`"
            )


def _entries(scenario: Table, key: str) -> list[dict[str, Any]]:
    """The well-formed entries of [[key]]. Their own reader refuses any others."""
    entries = scenario.values.get(key)
    return [each for each in entries if isinstance(each, dict)] if isinstance(entries, list) else []
