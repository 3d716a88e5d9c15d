"""Reads a scenario's attackers: flows that forge a random source address in every packet."""

from __future__ import annotations

import dataclasses
import random
from collections.abc import Iterator, Sequence

import networkx as nx

from polytrace.experiments.scenarios.flows import FLOW_KEYS, MAX_FLOWS, FlowReader
from polytrace.experiments.scenarios.model import Flow
from polytrace.experiments.scenarios.references import switch_in
from polytrace.experiments.scenarios.tables import Table
from polytrace.experiments.scenarios.timeline import MAX_SECONDS
from polytrace.topologies import Topology

HONEST_PART = 0.1
"""Where no rates are given, honest flows send this part of the packets and attackers the rest."""
_AS_IN_A_FLOW = ("route", "rate", "size", "paced", "prefill")
_KEYS = ("name", "from", "count", "to", "start", "stop", *_AS_IN_A_FLOW)


def has_attackers(scenario: Table) -> bool:
    return bool(_groups(scenario))


def _groups(scenario: Table) -> list[Table]:
    """Each [[attackers]] entry, and one more for `random_attackers`."""
    count = scenario.integer("random_attackers", 0, 0, MAX_FLOWS)
    drawn = [Table({"count": count}, scenario.where, _KEYS)] if count else []
    return [*scenario.tables("attackers", _KEYS), *drawn]


class AttackerReader:
    """An attacker's victim is one of the `honest` flows' sinks, or else a new host."""

    def __init__(
        self, flows: FlowReader, topology: Topology, graph: nx.Graph[int], honest: Sequence[Flow]
    ) -> None:
        self._flows = flows
        self._topology = topology
        self._graph = graph
        self._honest = honest
        self._taken: set[int] = set()

    def read(self, scenario: Table, seed: int, shared_rate: float) -> tuple[Flow, ...]:
        """Attackers that state no rate divide `shared_rate` packets a second among them."""
        rng = random.Random(f"attackers {seed}")
        placed = [each for table in _groups(scenario) for each in self._placed(table, rng)]
        if len(placed) + len(self._honest) > MAX_FLOWS:
            raise scenario.error(f"a scenario has at most {MAX_FLOWS} flows and attackers")
        rate = max(5, min(Flow.rate, shared_rate / max(len(placed), 1)))
        labels = {flow.label for flow in self._honest}
        attackers = []
        for number, (table, flow_table) in enumerate(placed, 1):
            sinks = [f.sink for f in self._honest if f.sink.switches[0] == flow_table.values["to"]]
            ipv6 = sinks[0].ipv6 if sinks else scenario.flag("ipv6", False)
            flow = self._flows.flow(flow_table, rate, False, ipv6, role=f"attacker {number}")
            start = table.number("start", 0.0, 0, MAX_SECONDS)
            stop = table.number("stop", None, 0, MAX_SECONDS)
            if stop is not None and stop <= start:
                raise table.error(f"stop must be later than start, which is {start:g} s")
            label = table.text("name", f"attacker {number}")
            if label in labels:
                raise table.error(f"the name {label!r} is taken; a name is for a single attacker")
            labels.add(label)
            attackers.append(
                dataclasses.replace(flow, label=label, is_attacker=True, start=start, stop=stop)
            )
        return tuple(attackers)

    def _placed(self, table: Table, rng: random.Random) -> Iterator[tuple[Table, Table]]:
        """The entry once for each of its attackers, with a table that describes that one's flow."""
        if sum(key in table for key in ("from", "count", "route")) != 1:
            raise table.error("place attackers by just one of from, count and route")
        victim, route = self._honest[0].sink.switches[0], table.array("route")
        if not all(isinstance(switch, int | str) for switch in route) or (
            route == [] and "route" in table
        ):
            raise table.error("an attacker's route is one list of switches")
        if "to" in table or route:
            victim = switch_in(table, self._topology, table.values.get("to", [0, *route][-1]))
        if "count" in table:
            switches = self._drawn(table, victim, rng)
        else:
            named = table.values.get("from", route[:1])
            named = named if isinstance(named, list) else [named]
            switches = [switch_in(table, self._topology, each) for each in named]
            if not switches:
                raise table.error("from names no switch")
        self._taken.update(switches)
        own = {key: table.values[key] for key in _AS_IN_A_FLOW if key in table}
        for switch in switches:
            yield table, Table(own | {"from": switch, "to": victim}, table.where, FLOW_KEYS)

    def _drawn(self, table: Table, victim: int, rng: random.Random) -> list[int]:
        """Switches that reach the victim's and have no attacker yet."""
        free = sorted(nx.node_connected_component(self._graph, victim) - self._taken - {victim})
        count = table.integer("count", 1, 1, MAX_FLOWS)
        if count > len(free):
            raise table.error(
                f"{self._topology.name} has room for {len(free)} attackers at random switches, "
                f"not {count}; to put several on one switch, list them with from"
            )
        return rng.sample(free, count)
