"""Reads a scenario's timeline."""

from collections.abc import Mapping, Sequence

from polytrace.algebra.marking import MarkerSettings
from polytrace.experiments.scenarios.marking import SPOOF_KEYS, spoofing
from polytrace.experiments.scenarios.model import (
    Action,
    Dwell,
    Flow,
    Reroute,
    Restart,
    SetLinks,
    SetSwitch,
    Spoof,
    Step,
    Wait,
)
from polytrace.experiments.scenarios.references import (
    check_ends,
    link_in,
    links_in,
    paths_in,
    switch_in,
)
from polytrace.experiments.scenarios.tables import Table
from polytrace.support.errors import suggestion
from polytrace.topologies import Topology

MAX_SECONDS = 86_400
_MOST_DWELL_PACKETS = 1_000_000
_COMMON_KEYS = ("action", "at", "settle")
_KEYS_BY_ACTION = {
    "reroute": ("flow", "route"),
    "link_down": ("link",),
    "link_up": ("link",),
    "links": ("up", "down"),
    "switch_down": ("switch",),
    "switch_up": ("switch",),
    "spoof": ("switch", *SPOOF_KEYS),
    "restart_controller": ("seconds",),
    "restart_collector": ("seconds",),
    "wait": ("seconds",),
}


def read_dwell(scenario: Table) -> Dwell:
    table = scenario.table("dwell", ("packets", "seconds"))
    return Dwell(
        table.integer("packets", Dwell.packets, 0, _MOST_DWELL_PACKETS),
        table.number("seconds", Dwell.seconds, 0, MAX_SECONDS),
    )


def read_timeline(
    scenario: Table,
    topology: Topology,
    flows: Sequence[Flow],
    markers: Mapping[int, MarkerSettings],
) -> list[Step]:
    any_key = dict.fromkeys(key for keys in _KEYS_BY_ACTION.values() for key in keys)
    steps = []
    for loose in scenario.tables("timeline", (*_COMMON_KEYS, *any_key)):
        loose.required("action")
        name = loose.choice("action", list(_KEYS_BY_ACTION))
        table = Table(loose.values, loose.where, (*_COMMON_KEYS, *_KEYS_BY_ACTION[name]))
        action = _action(name, table, topology, flows, markers)
        steps.append(
            Step(action, table.number("at", 0, 0, MAX_SECONDS), table.flag("settle", True))
        )
    return steps


def _action(
    name: str,
    table: Table,
    topology: Topology,
    flows: Sequence[Flow],
    markers: Mapping[int, MarkerSettings],
) -> Action:
    if name == "reroute":
        flow, paths = _flow(table, flows), paths_in(table, topology)
        check_ends(table, topology, paths, (flow.source.switches[0], flow.sink.switches[0]))
        if len(paths) > flow.connections:
            raise table.error(f"{len(paths)} paths need a flow with more connections, such as 128")
        return Reroute(flow, paths)
    if name.startswith("link_"):
        return SetLinks({link_in(table, topology, "link"): name == "link_up"})
    if name == "links":
        return _links_together(table, topology)
    if name.startswith("restart_"):
        return Restart(name.removeprefix("restart_"), table.number("seconds", 0.5, 0, MAX_SECONDS))
    if name == "wait":
        return Wait(table.number("seconds", 1.0, 0, MAX_SECONDS))
    switch = switch_in(table, topology, table.required("switch"))
    if name == "spoof":
        return Spoof(spoofing(table, topology, markers[switch]))
    return SetSwitch(switch, up=name == "switch_up")


def _links_together(table: Table, topology: Topology) -> SetLinks:
    up, down = (links_in(table, topology, key) for key in ("up", "down"))
    if not up and not down:
        raise table.error('name the links in up or down, as in down = [["s1", "s2"], ["s2", "s3"]]')
    if both := set(up) & set(down):
        one, other = (topology.names[end] for end in min(both))
        raise table.error(f"the link of {one!r} and {other!r} is in both up and down")
    return SetLinks(dict.fromkeys(up, True) | dict.fromkeys(down, False))


def _flow(table: Table, flows: Sequence[Flow]) -> Flow:
    label = table.text("flow", flows[0].label)
    for flow in flows:
        if flow.label == label:
            return flow
    labels = [flow.label for flow in flows]
    hint = suggestion(label, labels) or f"; the flows are {', '.join(map(repr, labels[:5]))}"
    raise table.error(f"no flow is named {label!r}{hint}")
