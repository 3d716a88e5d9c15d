"""Turns a scenario's TOML into a checked Scenario. Flags arrive as changes to the same tables."""

from __future__ import annotations

import copy
import dataclasses
import functools
import itertools
import random
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from polytrace.algebra.mark import MAX_HOPS
from polytrace.controller.paths import build_graph, shortest_paths, unavoidable_links
from polytrace.controller.routes import KEEP, ROUTING_POLICIES
from polytrace.experiments.scenarios.attackers import HONEST_PART, AttackerReader, has_attackers
from polytrace.experiments.scenarios.flows import SHARED_RATE, FlowReader, asks_for_ipv6
from polytrace.experiments.scenarios.marking import (
    DECODING_KEYS,
    MARKING_KEYS,
    MarkingReader,
    check_mix,
    plugin_table,
)
from polytrace.experiments.scenarios.mobility import MobilityReader
from polytrace.experiments.scenarios.model import Flow, Link, Reroute, Scenario, Step
from polytrace.experiments.scenarios.multicast import MulticastReader, is_multicast
from polytrace.experiments.scenarios.references import link_in
from polytrace.experiments.scenarios.tables import Table
from polytrace.experiments.scenarios.timeline import read_dwell, read_timeline
from polytrace.support.errors import InputError
from polytrace.switch_agents.agents import P4, TESTBED_CHOICES
from polytrace.testbed.shaping import Shaping
from polytrace.topologies import Topology, load_topology

SCENARIO_FORMAT = 1
DEFAULT_TOPOLOGY = "grid:3x3"
DEFAULT_CHANGES = 3
MAX_CHANGES = 1_000_000
_BMV2_SHARED_RATE = 50
_KEYS = (
    *("format", "topology", "seed", "changes", "expect", "datapath", "random_flows"),
    *("marking", "decoding", "switches", "links", "flows", "timeline", "multicast", "fault"),
    *("ipv6", "dwell", "routing", "mobility", "attackers", "random_attackers"),
)


def with_changes(data: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    """A copy with keys such as "seed" or "marking.q" set. None leaves a key as it is."""
    changed = copy.deepcopy(dict(data))
    for dotted, value in changes.items():
        if value is None:
            continue
        *tables, key = dotted.split(".")
        target = changed
        for name in tables:
            target = target.setdefault(name, {})
            if not isinstance(target, dict):
                raise InputError(f"cannot set {dotted}: {name} is not a table")
        target[key] = value
    return changed


def build_scenario(data: Mapping[str, Any], where: str = "", base: Path = Path()) -> Scenario:
    """`where` names the file in messages; the files that it names are relative to `base`."""
    _check_format(data, where)
    table = Table(data, where, _KEYS)
    seed = table.integer("seed", 1, 0, 2**63 - 1)
    mobile = MobilityReader(table, seed, base) if "mobility" in table else None
    topology_name = table.text("topology", DEFAULT_TOPOLOGY)
    with table.blamed():
        topology = mobile.schedule.topology if mobile else load_topology(topology_name, base)
    graph = build_graph(topology.names, topology.links)
    marking_table = plugin_table(table, "marking", "scheme", MARKING_KEYS)
    marking = MarkingReader(marking_table, topology, base)
    markers = marking.markers(table, seed)
    changes = table.integer("changes", None, 0, MAX_CHANGES)
    is_flood = has_attackers(table)
    decoding = marking.decoding(plugin_table(table, "decoding", "decoder", DECODING_KEYS), is_flood)
    if decoding.by_destination and (mobile or is_multicast(table, topology)):
        raise table.error(
            "attackers and flows by destination go with neither mobility nor multicast"
        )
    agent = marking_table.choice("agent", TESTBED_CHOICES)
    if agent == P4:
        _check_p4(table, topology)
    dwell = read_dwell(table)
    routing = table.choice("routing", ROUTING_POLICIES)
    rate = _BMV2_SHARED_RATE if agent == P4 else SHARED_RATE
    group = None
    reroutes: list[Step] = []
    if mobile:
        flows = mobile.flows(decoding.settings, seed, rate)
        timeline = mobile.timeline(flows, markers)
    elif is_multicast(table, topology):
        if routing != KEEP:
            raise table.error("routing is for unicast flows; a multicast plans its own routes")
        check_mix(table, marking.width, multicast=True)
        group = MulticastReader(table, topology, graph, seed, base)
        group.check_marking(markers, decoding)
        flows, timeline, reroutes = group.flows, group.timeline(markers), group.reroutes(changes)
    else:
        reader = FlowReader(topology, graph, decoding.settings)
        flows = reader.read(table, seed, changes != 0, rate * HONEST_PART if is_flood else rate)
        flows += AttackerReader(reader, topology, graph, flows).read(
            table, seed, rate * (1 - HONEST_PART)
        )
        if decoding.by_destination:
            flows = tuple(dataclasses.replace(flow, by_destination=True) for flow in flows)
        timeline = read_timeline(table, topology, flows, markers)
        reroutes = _random_reroutes(table, graph, flows, changes, seed)
    filled_in = {
        "format": SCENARIO_FORMAT,
        "topology": None if mobile else topology_name,
        "seed": seed,
        "changes": len(reroutes),
        **{f"marking.{key}": value for key, value in marking.filled_in().items()},
        "decoding.checks": None if marking.width else decoding.settings.checks,
        "decoding.decoder": decoding.decoder,
        "dwell": vars(dwell),
        "multicast": group.filled_in() if group else None,
        "mobility": mobile.filled_in() if mobile else None,
        "routing": routing if mobile else None,
    }
    return Scenario(
        settings=with_changes(data, filled_in),
        topology=topology,
        seed=seed,
        expect=table.choice("expect", ("traced", "suffix", "fooled")),
        agent=agent,
        datapath=table.choice("datapath", ("auto", "kernel", "user")),
        edge_reset=marking_table.flag("edge_reset", True),
        markers=markers,
        decoding=decoding,
        shaping=_shaping(table, topology),
        flows=flows,
        timeline=(*timeline, *reroutes),
        multicast=group.multicast if group else None,
        dwell=dwell,
        routing=routing,
        down_at_start=mobile.schedule.down_at_start if mobile else _down_at_start(table, topology),
        mobility=mobile.mobility if mobile else None,
    )


def _check_p4(table: Table, topology: Topology) -> None:
    if is_multicast(table, topology):
        raise table.error("the p4 agent cannot multicast or code; use the ebpf or python agent")
    if asks_for_ipv6(table):
        raise table.error("the p4 agent does not mark IPv6; use the ebpf or python agent")
    if (datapath := table.text("datapath", "auto")) != "auto":
        raise table.error(
            f"the p4 agent runs on BMv2, and not on Open vSwitch's {datapath} datapath"
        )


def _check_format(data: Mapping[str, Any], where: str) -> None:
    """Before the keys, since a later format's keys would be unknown here."""
    version = data.get("format", SCENARIO_FORMAT)
    if type(version) is not int:
        raise InputError(f"{where}: format must be a whole number, with no quotes, not {version!r}")
    if version != SCENARIO_FORMAT:
        raise InputError(
            f"{where} has format {version!r}, and this polytrace reads format {SCENARIO_FORMAT}"
        )


def _random_reroutes(
    table: Table, graph: nx.Graph[int], flows: Sequence[Flow], changes: int | None, seed: int
) -> list[Step]:
    wanted = changes
    if wanted is None:
        wanted = (
            0
            if "timeline" in table or "flows" in table or has_attackers(table)
            else DEFAULT_CHANGES
        )
    bridges = unavoidable_links(graph)
    movable = [flow for flow in flows if wanted and _can_move(graph, bridges, flow)]
    limit = f" within the mark's {MAX_HOPS} switches" if movable else ""
    # A search is dear, so it is made only for the flows that are drawn.
    fits = functools.cache(lambda flow: _has_short_detour(graph, flow))
    rng = random.Random(seed)
    steps: list[Step] = []
    while movable and len(steps) < wanted:
        if fits(flow := rng.choice(movable)):
            steps.append(Step(Reroute(flow)))
        else:
            movable.remove(flow)
    if changes and not steps:
        raise table.error(
            f"the topology offers no other path{limit} to reroute to; "
            "ask for 0 changes, or use one with a short loop, such as ring:6 or grid:4x4"
        )
    return steps


def _has_short_detour(graph: nx.Graph[int], flow: Flow) -> bool:
    if len(graph) <= MAX_HOPS:
        return True
    ends = flow.source.switches[0], flow.sink.switches[0]
    return len(shortest_paths(graph, *ends, flow.width + 1)[-1]) <= MAX_HOPS


def _can_move(graph: nx.Graph[int], bridges: set[frozenset[int]], flow: Flow) -> bool:
    ends = flow.source.switches[0], flow.sink.switches[0]
    if flow.width > 1:
        return len(shortest_paths(graph, *ends, flow.width + 1)) > flow.width
    links = itertools.pairwise(shortest_paths(graph, *ends, 1)[0])
    return any(frozenset(link) not in bridges for link in links)


def _shaping(scenario: Table, topology: Topology) -> dict[Link, Shaping]:
    """Later entries add to earlier ones."""
    shaping: dict[Link, Shaping] = {}
    for table, link in _link_entries(scenario, topology):
        earlier = shaping.get(link, Shaping())
        shaping[link] = Shaping(
            table.number("rate_mbit", earlier.rate_mbit, 0.01, 100_000),
            table.number("delay_ms", earlier.delay_ms, 0, 1000),
            table.number("loss", earlier.loss, 0, 1),
        )
    return shaping


def _down_at_start(scenario: Table, topology: Topology) -> frozenset[Link]:
    is_up: dict[Link, bool] = {}
    for table, link in _link_entries(scenario, topology):
        is_up[link] = table.flag("up", is_up.get(link, True))
    return frozenset(link for link, up in is_up.items() if not up)


def _link_entries(scenario: Table, topology: Topology) -> Iterator[tuple[Table, Link]]:
    """Each [[links]] entry with each link that it is for. One with no `link` is for all."""
    for table in scenario.tables("links", ("link", "rate_mbit", "delay_ms", "loss", "up")):
        for link in [link_in(table, topology, "link")] if "link" in table else topology.links:
            yield table, link
