"""Reads a scenario's flows, and gives each end a host."""

from __future__ import annotations

import ipaddress
import random
from collections.abc import Iterator

import networkx as nx

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import MAX_HOPS, Path
from polytrace.algebra.packed.mark import REMAINDER_BITS, longest_path
from polytrace.controller.paths import farthest_pair, shortest_paths
from polytrace.controller.rules import MAX_BRANCHES
from polytrace.experiments.scenarios.model import Flow
from polytrace.experiments.scenarios.references import check_ends, paths_in, switch_in
from polytrace.experiments.scenarios.tables import Table
from polytrace.support.frames import ipv6_spelling, usual_spelling
from polytrace.switch_agents.ipv6 import GROWTH_BYTES
from polytrace.testbed.layout import HostPlan
from polytrace.topologies import Topology

MAX_FLOWS = 20_000
MAX_PAYLOAD, MAX_IPV6_PAYLOAD = 1472, 1452
MIN_PAYLOAD = 16
FLOW_KEYS = (
    *("name", "from", "to", "traffic", "rate", "size", "connections", "route", "paths"),
    *("source_address", "prefill", "pretend", "paced", "ipv6"),
)
_UDP_ONLY = ("connections", "source_address", "prefill", "pretend")
SHARED_RATE = 4000
_SPRAYING_CONNECTIONS = 128


def asks_for_ipv6(scenario: Table) -> bool:
    flows = scenario.tables("flows", FLOW_KEYS)
    return any(table.flag("ipv6", False) for table in (scenario, *flows))


class FlowReader:
    def __init__(self, topology: Topology, graph: nx.Graph[int], decoding: DecoderSettings) -> None:
        self._topology = topology
        self._graph = graph
        self._id_bits = width = decoding.width
        self._id_limit = 1 << width if width else decoding.prime
        self._most_switches = min(MAX_HOPS, longest_path(width)) if width else MAX_HOPS
        self._hosts: dict[tuple[str, int, bool], HostPlan] = {}

    def read(
        self, scenario: Table, seed: int, reroutable: bool, shared_rate: float = SHARED_RATE
    ) -> tuple[Flow, ...]:
        """Flows that state no rate divide `shared_rate` packets a second among them."""
        tables = scenario.tables("flows", FLOW_KEYS)
        extra = scenario.integer("random_flows", 0, 0, MAX_FLOWS)
        if not tables and not extra:
            tables = [Table({}, scenario.where, FLOW_KEYS)]
        if len(tables) + extra > MAX_FLOWS:
            raise scenario.error(f"a scenario has at most {MAX_FLOWS} flows")
        rate = max(5, min(Flow.rate, shared_rate / (len(tables) + extra)))
        ipv6 = scenario.flag("ipv6", False)
        flows: dict[tuple[int, int, bool], Flow] = {}
        labels: set[str] = set()
        for table in tables:
            flow = self.flow(table, rate, reroutable, table.flag("ipv6", ipv6))
            ends = flow.source.switches[0], flow.sink.switches[0], flow.source.ipv6
            if ends in flows or flow.label in labels:
                raise table.error("an earlier flow has the same name, or the same two ends")
            flows[ends] = flow
            labels.add(flow.label)
        drawn = ((*pair, ipv6) for pair in self._random_pairs(random.Random(seed)))
        pairs = (ends for ends in drawn if ends not in flows)
        for made in range(extra):
            if (found := next(pairs, None)) is None:
                raise scenario.error(f"{self._topology.name} has room for {made} random flows")
            table = Table({"from": found[0], "to": found[1]}, scenario.where, FLOW_KEYS)
            flows[found] = self.flow(table, rate, reroutable, ipv6)
        return tuple(flows.values())

    def flow(
        self, table: Table, rate: float, reroutable: bool, ipv6: bool, role: str = "source"
    ) -> Flow:
        """Reads one flow. Flows from one switch share a host if they have the same `role`."""
        paths = paths_in(table, self._topology)
        first, last = self._ends(table, paths, reroutable)
        check_ends(table, self._topology, paths, (first, last))
        if paths and "paths" in table:
            raise table.error("give either route or paths, not both")
        width = len(paths) or table.integer("paths", 1, 1, MAX_BRANCHES)
        planned = paths or self._shortest(table, first, last, width)
        traffic = table.choice("traffic", ("udp", "tcp", "ping"))
        if traffic != "udp" and (width > 1 or any(key in table for key in _UDP_ONLY)):
            raise table.error(f"several paths and {', '.join(_UDP_ONLY)} need udp traffic")
        source, sink = self._host(role, first, ipv6), self._host("sink", last, ipv6)
        pretend = self._ids(table, "pretend")
        if pretend and (width > 1 or "prefill" in table or len(pretend) <= len(planned[0])):
            raise table.error(
                f"pretend must be longer than the flow's one path of {len(planned[0])} switches, "
                "and does not go with prefill"
            )
        if pretend and self._id_bits and len(pretend) * self._id_bits <= REMAINDER_BITS:
            raise table.error(
                "a path that fits the packed mark whole cannot be pretended; "
                f"pretend needs over {REMAINDER_BITS // self._id_bits} switches"
            )
        most = MAX_PAYLOAD
        if ipv6:
            most = MAX_IPV6_PAYLOAD - (GROWTH_BYTES if pretend or "prefill" in table else 0)
        return Flow(
            label=table.text("name", f"{source.name}->{sink.name}"),
            source=source,
            sink=sink,
            claimed_address=self._claimed_address(table, source, sink),
            traffic=traffic,
            rate=table.number("rate", rate, 1, 50_000),
            paced=table.flag("paced", True),
            size=table.integer("size", Flow.size, MIN_PAYLOAD, most),
            connections=table.integer(
                "connections", _SPRAYING_CONNECTIONS if width > 1 else 1, 1, 1024
            ),
            paths=planned if pretend else paths,
            width=width,
            prefill=self._ids(table, "prefill"),
            pretend=pretend,
        )

    def _ends(self, table: Table, paths: tuple[Path, ...], reroutable: bool) -> tuple[int, int]:
        if "from" in table or "to" in table:
            first, last = (table.required(key) for key in ("from", "to"))
            return switch_in(table, self._topology, first), switch_in(table, self._topology, last)
        if paths:
            return paths[0][0], paths[0][-1]
        wants_choice = reroutable or "paths" in table
        pair = farthest_pair(self._graph, wants_choice) or farthest_pair(self._graph)
        if pair is None:
            raise table.error(f"{self._topology.name} has no switches")
        return pair

    def _shortest(self, table: Table, first: int, last: int, width: int) -> tuple[Path, ...]:
        paths = shortest_paths(self._graph, first, last, width)
        between = f"{self._topology.names[first]!r} to {self._topology.names[last]!r}"
        if len(paths) < width:
            count = f"only {len(paths)} path(s) lead" if paths else "no path leads"
            raise table.error(f"{count} from {between}")
        if len(paths[-1]) > (most := self._most_switches):
            raise table.error(f"the path from {between} is past the mark's {most} switches")
        return paths

    def _host(self, role: str, switch: int, ipv6: bool) -> HostPlan:
        """Senders and sinks are separate hosts, so a sink captures only what is traced."""
        new = HostPlan(len(self._hosts) + 1, (switch,), ipv6)
        return self._hosts.setdefault((role, switch, ipv6), new)

    def _ids(self, table: Table, key: str) -> Path:
        """Switches to lie about, which need not exist."""
        ids = tuple(
            item if type(item) is int else switch_in(table, self._topology, item)
            for item in table.array(key)
        )
        if len(ids) > MAX_HOPS or not all(0 <= item < self._id_limit for item in ids):
            hint = "; a larger marking.width holds more" if self._id_bits else ""
            raise table.error(
                f"{key} takes up to {MAX_HOPS} IDs from 0 to {self._id_limit - 1}{hint}"
            )
        return ids

    def _claimed_address(self, table: Table, source: HostPlan, sink: HostPlan) -> str:
        text = table.text("source_address", source.address)
        address, subnet = usual_spelling(text), source.subnet
        try:
            usable = ipaddress.ip_address(address) in subnet and "%" not in address
        except ValueError:
            usable = False
        if not usable or address in (str(subnet[0]), str(subnet[-1]), sink.address):
            hint = "; for IPv6, add ipv6 = true" if ipv6_spelling(text) and not source.ipv6 else ""
            raise table.error(
                f"source_address must be in {subnet} and not the sink's: {text!r}{hint}"
            )
        return address

    def _random_pairs(self, rng: random.Random) -> Iterator[tuple[int, int]]:
        switches = list(self._graph)
        count = len(switches) ** 2
        for index in rng.sample(range(count), min(count, 8 * MAX_FLOWS)):
            first, last = (switches[place] for place in divmod(index, len(switches)))
            paths = shortest_paths(self._graph, first, last, 1)
            if paths and 1 < len(paths[0]) <= self._most_switches:
                yield first, last
