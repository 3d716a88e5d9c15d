"""The results folder's run.json. docs/results.md describes the format."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polytrace import __version__
from polytrace.collector.settings import BY_DESTINATION
from polytrace.experiments.runs.costs import RouteCost, mean_costs
from polytrace.experiments.runs.judge import Judge, TrueRoute
from polytrace.experiments.runs.world import Tally
from polytrace.experiments.scenarios.model import Flow, Scenario
from polytrace.support.outputs import write_whole
from polytrace.support.results_folder import RUN_FILE, RUN_FORMAT, TOPOLOGY_FILE
from polytrace.topologies.movements.model import clipped, switch_id


def opening_record(scenario: Scenario, simulated: bool) -> dict[str, Any]:
    """What run.json holds until the run ends, and so for good if the run is killed."""
    return {
        "format": RUN_FORMAT,
        "polytrace": __version__,
        "simulated": simulated,
        "finished": False,
        "ok": False,
        "problems": ["the run did not finish"],
        "seed": scenario.seed,
        "settings": scenario.settings,
        "collector_arguments": collector_arguments(scenario, Path()),
        "ids": {switch.name: switch.id for switch in scenario.topology.switches},
        "topology": scenario.topology.to_json(),
    } | _network_at_start(scenario)


def _network_at_start(scenario: Scenario) -> dict[str, Any]:
    """The nodes' tracks say which links are up at any time. Other runs list the links."""
    if not (mobility := scenario.mobility):
        return {"down_at_start": sorted(scenario.down_at_start)} if scenario.down_at_start else {}
    nodes = [
        {"id": switch_id(node), "track": clipped(track, mobility.seconds).round(6).tolist()}
        for node, track in mobility.movement.tracks.items()
    ]
    return {"movement": {"range": mobility.range, "seconds": mobility.seconds, "nodes": nodes}}


def collector_arguments(scenario: Scenario, folder: Path) -> list[str]:
    arguments = list(scenario.decoding.arguments)
    if scenario.decoding.by_destination:
        arguments.append(f"--flows={BY_DESTINATION}")
    if scenario.decoding.use_topology:
        arguments.append(f"--topology={folder / TOPOLOGY_FILE}")
        arguments += [f"--sink={sink.address}={sink.switches[0]}" for sink in scenario.sinks]
    return arguments


def flow_records(tallies: Mapping[Flow, Tally]) -> list[dict[str, Any]]:
    return [
        {
            "flow": flow.name,
            "name": flow.label,
            "sender": flow.source.address,
            "from": flow.source.switches[0],
            "to": flow.sink.switches[0],
            "traffic": flow.traffic,
            **vars(tally),
        }
        | ({"attacker": True, "start": flow.start, "stop": flow.stop} if flow.is_attacker else {})
        for flow, tally in tallies.items()
    ]


def judged_records(judge: Judge, costs: Mapping[TrueRoute, RouteCost]) -> dict[str, Any]:
    """`routes` as judged, their mean `costs`, and `grades` for each line of events.jsonl."""
    places = {route: place for place, route in enumerate(judge.routes)}
    routes = []
    for route in judge.routes:
        record = {key: getattr(route, key) for key in ("flow", "sender", "path", "time", "cause")}
        record |= {"update": route.first, "last_update": route.last, "decoded": route.is_decoded}
        routes.append(record | (costs[route].to_json() if route in costs else {}))
    grades = [
        {"grade": judgement.grade, "route": places[judgement.route] if judgement.route else None}
        for judgement in judge.judgements
    ]
    return {
        "routes": routes,
        "costs": mean_costs(routes),
        "grades": grades,
        "liars": sorted(judge.liars),
    }


def write_run(folder: Path, record: Mapping[str, Any]) -> None:
    """One top-level key a line: readable, and small even for a large topology."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    write_whole(folder / RUN_FILE, "{\n" + ",\n".join(lines) + "\n}\n")
