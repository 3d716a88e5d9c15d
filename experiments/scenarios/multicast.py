"""Reads a scenario's [multicast] and [fault] tables, and tries its plan before anything starts."""

from __future__ import annotations

import dataclasses
import random
from collections.abc import Mapping
from pathlib import Path

import networkx as nx

from polytrace.algebra.coding.generations import MAX_SYMBOLS
from polytrace.algebra.marking import MarkerSettings
from polytrace.controller.multicast.codes import CODES
from polytrace.controller.multicast.group import MAX_SINKS, Group
from polytrace.controller.multicast.planning import plan_stream, rerouted
from polytrace.controller.multicast.probes import CHOICES
from polytrace.experiments.scenarios.model import (
    Decoding,
    Fault,
    Flow,
    Multicast,
    Reroute,
    Restart,
    Step,
)
from polytrace.experiments.scenarios.references import paths_in, switch_in
from polytrace.experiments.scenarios.tables import Table
from polytrace.experiments.scenarios.timeline import read_timeline
from polytrace.support.errors import InputError
from polytrace.switch_agents.coding.settings import MarkChoice
from polytrace.testbed.layout import HostPlan
from polytrace.topologies import Topology, load_topology

DEFAULT_BYTES = 256 << 10
MAX_BYTES = 256 << 20
MAX_BYTES_AT_ALL_SINKS = 1 << 30
MAX_SLOTS = 1000
_KEYS = (
    *("source", "sinks", "code", "paths", "one_way", "file", "bytes"),
    *("mark_odds", "slot_rounds", "compare_routing"),
)
_FAULT_KEYS = ("switch", "probability", "awake", "choice", "slots")
_BUTTERFLY_SINKS = {"D1": ["C", "B"], "D2": ["E", "B"]}


def is_multicast(scenario: Table, topology: Topology) -> bool:
    has_flows = "flows" in scenario or bool(scenario.values.get("random_flows"))
    if "multicast" in scenario or "fault" in scenario:
        if has_flows:
            raise scenario.error("a scenario has either flows or a multicast, not both")
        return True
    return not has_flows and _is_butterfly(topology)


def _is_butterfly(topology: Topology) -> bool:
    return topology == load_topology("butterfly")


def _usual_settings(topology: Topology) -> dict[str, object]:
    """The two textbook networks come with their source, their sinks and their direction."""
    if _is_butterfly(topology):
        return {"source": "S", "sinks": _BUTTERFLY_SINKS, "code": "xor", "one_way": True}
    if topology.name.startswith("combination:"):
        sinks = [name for name in topology.names.values() if name.startswith("t")]
        return {"source": "S", "sinks": sinks, "one_way": True}
    return {}


class MulticastReader:
    """`flows` has one flow for each sink, named after it."""

    def __init__(
        self, scenario: Table, topology: Topology, graph: nx.Graph[int], seed: int, base: Path
    ) -> None:
        if scenario.flag("ipv6", False):
            raise scenario.error("a multicast cannot use ipv6; only flows between two hosts can")
        given = scenario.table("multicast", _KEYS)
        table = Table({**_usual_settings(topology), **given.values}, given.where, _KEYS)
        if "source" not in table or "sinks" not in table:
            raise table.error(
                f"a multicast on {topology.name} needs a source and sinks, such as "
                'source = "s1" and sinks = ["s3", "s7"] under [multicast] in a scenario'
            )
        self._scenario, self._table, self._topology = scenario, table, topology
        source = HostPlan(1, (switch_in(table, topology, table.required("source")),))
        sinks = self._sinks(source.switches[0])
        self.flows = tuple(
            Flow(name, source, HostPlan(number, switches), source.address)
            for number, (name, switches) in enumerate(sinks.items(), 2)
        )
        one_way = table.flag("one_way", False)
        self._group = Group.on(graph, source.switches[0], sinks, one_way)
        data, file_name = self._data(seed, base)
        self.multicast = Multicast(
            code=table.choice("code", CODES),
            one_way=one_way,
            paths=table.integer("paths", None, 1, MAX_SYMBOLS),
            data=data,
            file_name=file_name,
            must_deliver=bool({"file", "bytes"} & table.values.keys())
            or bool(scenario.values.get("changes") or scenario.values.get("timeline")),
            mark_choice=self._mark_choice(),
            compare_routing=table.flag("compare_routing", False),
            fault=self._fault(seed) if "fault" in scenario else None,
        )
        self._rng = random.Random(seed)
        with table.blamed():
            self._stream = plan_stream(
                self._group, self.multicast.code, self.multicast.paths, self._rng
            )

    def filled_in(self) -> dict[str, object]:
        return {**self._table.values, "code": self.multicast.code}

    def check_marking(self, markers: Mapping[int, MarkerSettings], decoding: Decoding) -> None:
        if decoding.use_topology and any(len(flow.sink.switches) > 1 for flow in self.flows):
            raise self._table.error("decoding with the map needs each sink on one switch")
        lying = any(each.claimed_id is not None or each.scramble for each in markers.values())
        if self.multicast.fault and lying:
            raise self._scenario.error("a hunt relies on true marks, so no switch may lie in one")

    def reroutes(self, changes: int | None) -> list[Step]:
        if changes:
            try:
                rerouted(self._group, self._stream, self.multicast.code, self._rng)
            except InputError as error:
                raise self._scenario.error(
                    f"cannot make changes on {self._topology.name}: {error}. Ask for 0 changes, or "
                    "use a topology with spare switches, as examples/coding/changes.toml does"
                ) from None
        return [Step(Reroute(self.flows[0]))] * (changes or 0)

    def timeline(self, markers: Mapping[int, MarkerSettings]) -> list[Step]:
        """As for flows, but a reroute's `route` is a stretch."""
        entries = self._scenario.values.get("timeline", [])
        plain = entries
        if isinstance(entries, list):
            plain = [_without_stretch(entry) for entry in entries]
        where = self._scenario.where
        timeline = Table({"timeline": plain}, where, ["timeline"])
        steps = read_timeline(timeline, self._topology, self.flows, markers)
        for place, (step, entry) in enumerate(zip(steps, entries, strict=True)):
            table = Table(entry, self._scenario.inside(f"[[timeline]] number {place + 1}"), entry)
            if isinstance(step.action, Restart) and step.action.service == "controller":
                raise table.error("a restarted controller does not take up a multicast")
            if isinstance(step.action, Reroute):
                stretch = paths_in(table, self._topology)
                if "flow" in table or len(stretch) > 1 or any(len(each) < 2 for each in stretch):
                    raise table.error(
                        "a multicast's reroute takes one stretch as route, and no flow"
                    )
                steps[place] = dataclasses.replace(step, action=Reroute(self.flows[0], stretch))
        return steps

    def _sinks(self, source: int) -> dict[str, tuple[int, ...]]:
        """A list of switches, or a table of names, each with one switch or a list of them."""
        table, topology = self._table, self._topology
        given = table.values["sinks"]
        if not isinstance(given, Mapping):
            switches = [switch_in(table, topology, each) for each in table.array("sinks")]
            if len(set(switches)) < len(switches):
                raise table.error("sinks names a switch twice")
            given = {topology.names[switch]: switch for switch in switches}
        if not 1 <= len(given) <= MAX_SINKS:
            raise table.error(f"a multicast has from 1 to {MAX_SINKS} sinks, not {len(given)}")
        sinks = {}
        for name, own in given.items():
            ends = [
                switch_in(table, topology, s) for s in (own if isinstance(own, list) else [own])
            ]
            if not ends or source in ends or len(set(ends)) < len(ends):
                raise table.error(f"sink {name!r} needs switches that differ, and not the source")
            sinks[name] = tuple(ends)
        return sinks

    def _data(self, seed: int, base: Path) -> tuple[bytes, str | None]:
        table = self._table
        most = min(MAX_BYTES, MAX_BYTES_AT_ALL_SINKS // len(self.flows))
        if "file" not in table:
            size = table.integer("bytes", DEFAULT_BYTES, 1, most)
            return b"".join(_random_blocks(size, seed)), None
        path = base / table.text("file", "")
        try:
            if path.exists() and not path.is_file():
                raise table.error(f"cannot send {path}: it is not an ordinary file")
            with path.open("rb") as stream:
                data = stream.read(most + 1)
        except (OSError, ValueError) as error:
            raise table.error(f"cannot send {path}: {getattr(error, 'strerror', error)}") from None
        if len(data) > most:
            raise table.error(f"cannot send {path}: it is over {most >> 20} MiB")
        return data, path.name

    def _mark_choice(self) -> MarkChoice:
        table = self._table
        odds = table.array("mark_odds")
        if not all(type(chance) in (int, float) and 0 <= chance <= 1 for chance in odds):
            raise table.error("mark_odds is a list of probabilities from 0 to 1, one for each slot")
        if odds and not 0.01 <= sum(odds) / len(odds) <= 0.99:
            raise table.error("mark_odds must average 0.01 to 0.99, or some branch is never traced")
        return MarkChoice(
            tuple(odds), table.integer("slot_rounds", MarkChoice.slot_rounds, 1, 10_000)
        )

    def _fault(self, seed: int) -> Fault:
        table = self._scenario.table("fault", _FAULT_KEYS)
        if "switch" in table:
            switch = switch_in(table, self._topology, table.required("switch"))
        else:
            switch = random.Random(f"{seed} faulty").choice(sorted(self._group.arcs))
        return Fault(
            switch,
            table.number("probability", 1.0, 0.001, 1),
            table.number("awake", 1.0, 0.01, 1),
            table.choice("choice", CHOICES),
            table.integer("slots", 64, 1, MAX_SLOTS),
        )


def _without_stretch(entry: object) -> object:
    if isinstance(entry, Mapping) and entry.get("action") == "reroute":
        return {key: value for key, value in entry.items() if key not in ("route", "flow")}
    return entry


def _random_blocks(size: int, seed: int) -> list[bytes]:
    """In blocks, because one draw is limited to 2**31 bits."""
    rng, block = random.Random(f"{seed} data"), 1 << 20
    return [rng.randbytes(min(block, size - start)) for start in range(0, size, block)]
