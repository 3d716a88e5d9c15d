"""Everything that the page shows, as the plain data that its scripts read."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from polytrace.collector.output.summary import how_fooled
from polytrace.collector.output.wording import counted
from polytrace.collector.parsing.flow_names import destination_of, source_of
from polytrace.viewer.folder import Record, Results
from polytrace.viewer.layout import MapLayout, lay_out
from polytrace.viewer.moments import first_liars, flow_moments, network_moments
from polytrace.viewer.movement import movement_content, tracks_of

_COPIED = (
    *("polytrace", "simulated", "finished", "ok", "problems", "summary"),
    *("started", "ended", "datapath", "multicast", "fault", "down_at_start"),
)
_MOST_ENTRIES_LISTED = 40
_MOST_HOSTS_DRAWN = 64


def page_content(results: Results) -> Record:
    run, topology = results.run, results.topology
    hosts = _drawn_hosts(results)
    if tracks := tracks_of(results):
        hosts = []
        layout = MapLayout("movement", np.array([tracks[s][0][1:3] for s in topology.names]))
    else:
        layout = lay_out(topology, tuple(tuple(host["attached"]) for host in hosts))
    places = [{"x": x, "y": y} for x, y in layout.points.round(5).tolist()]
    settings = run.get("settings", {})
    settled = [route for route in run.get("routes", []) if "marks" in route and "delay" in route]
    is_fooled = bool(run.get("ok")) and settings.get("expect") == "fooled"
    fooled = [how_fooled(run.get("summary", {}))] if is_fooled else []
    return {
        **{key: run[key] for key in _COPIED if key in run},
        **movement_content(results, tracks),
        "isLab": results.lab is not None,
        "name": topology.name or results.name,
        "notes": [*fooled, *_coverage_notes(run), *_blind_notes(results), *results.notes],
        "expect": str(settings.get("expect", "traced")),
        "settings": dict(_flattened("", settings)),
        "collector": {
            key: count for key, count in run.get("collector", {}).items() if type(count) is int
        },
        "costs": {key: [route[key] for route in settled] for key in ("marks", "delay")},
        "layout": {"guessed": layout.guessed, "graticule": layout.graticule},
        "switches": [
            {"id": switch.id, "name": switch.name} | place
            for switch, place in zip(topology.switches, places, strict=False)
        ],
        "hosts": [
            host | place
            for host, place in zip(hosts, places[len(topology.switches) :], strict=True)
        ],
        "links": topology.links,
        "liars": first_liars(results),
        "network": network_moments(results),
        "flows": _flows(results),
    }


def _coverage_notes(run: Record) -> Iterator[str]:
    """A mobile run awaits no route, and has measures of its own for that."""
    if (replaced := run.get("summary", {}).get("replaced")) and "mobility" not in run:
        yield f"Not awaited: {counted(replaced, 'route')} replaced before being decoded."
    if covered := run.get("summary", {}).get("covered"):
        yield (
            f"Not awaited: {counted(covered, 'route')} within longer ones, so far out that only "
            "the rates of marks can show an entry."
        )


def _blind_notes(results: Results) -> Iterator[str]:
    """What a lab's tracer could not see."""
    reasons = [event.get("reason") for event in results.events if event["event"] == "blind"]
    yield from (f"Not seen: {reason}." for reason in reasons[:_MOST_ENTRIES_LISTED])
    if (rest := len(reasons) - _MOST_ENTRIES_LISTED) > 0:
        yield f"Not seen: events.jsonl tells of {counted(rest, 'more blind spell')}."


def _drawn_hosts(results: Results) -> list[Record]:
    """A small lab's hosts, and sinks on several switches. Any other host is only a word."""
    sinks = results.run.get("multicast", {}).get("sinks", [])
    switches_of = {sink["name"]: sink.get("switches", []) for sink in sinks}
    fewest = 2
    if (lab := results.lab) and len(hosts := lab.hosts - lab.ids.keys()) <= _MOST_HOSTS_DRAWN:
        switches_of, fewest = {host: [*map(lab.ids.get, lab.reach({host}))] for host in hosts}, 1
    drawn = []
    for name, switches in switches_of.items() if sinks else sorted(switches_of.items()):
        if len(attached := sorted(results.topology.names.keys() & switches)) >= fewest:
            drawn.append({"id": f"host {name}", "name": name, "attached": attached})
    return drawn


def _flows(results: Results) -> list[Record]:
    """Senders that forge one address are one flow to the collector, and so here."""
    moments = flow_moments(results)
    senders: dict[str, list[Record]] = defaultdict(list)
    for sender in results.run.get("flows", []):
        senders[sender["flow"]].append(sender)
    return [
        {"flow": flow, "senders": senders.get(flow, []), "moments": moments.get(flow, [])}
        | _hosts_of(flow, results)
        for flow in dict.fromkeys([*senders, *moments])
    ]


def _hosts_of(flow: str, results: Results) -> Record:
    if results.lab is None:
        return {}
    addresses = source_of(flow), destination_of(flow)
    return {"ends": [min(results.lab.owners.get(each) or [each]) for each in addresses]}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """Settings under the dotted names that scenarios use, with one line for each [[entry]]."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(f"{name}.{key}" if name else key, inner)
    elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        for number, entry in enumerate(value[:_MOST_ENTRIES_LISTED], 1):
            pairs = (f"{key} = {_as_typed(inner)}" for key, inner in entry.items())
            yield f"{name} {number}", ", ".join(pairs)
        if len(value) > _MOST_ENTRIES_LISTED:
            yield f"more {name}", f"{len(value) - _MOST_ENTRIES_LISTED:,} in run.json"
    else:
        yield name, value if isinstance(value, str) else _as_typed(value)


def _as_typed(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
