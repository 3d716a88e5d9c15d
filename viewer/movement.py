"""What the page needs of a run in which the nodes move: their tracks, and the flows' outages."""

from bisect import bisect_right
from collections.abc import Iterator

from polytrace.viewer.folder import Record, Results

_SAME_TIME = 1e-6


def tracks_of(results: Results) -> dict[int, list[list[float]]]:
    """Each switch's waypoints as [time, x, y, z], with y downward. Empty unless all have some."""
    tracks = {
        node["id"]: [[t, x, -y, z] for t, x, y, z in (p for p in node["track"] if len(p) == 4)]
        for node in results.run.get("movement", {}).get("nodes", [])
    }
    return tracks if all(tracks.get(switch) for switch in results.topology.names) else {}


def movement_content(results: Results, tracks: dict[int, list[list[float]]]) -> Record:
    """The run's movement and its measures, without those of single flows."""
    if not tracks:
        return {}
    nodes = [{"id": switch, "track": tracks[switch]} for switch in results.topology.names]
    content = {"movement": results.run["movement"] | {"nodes": nodes}}
    if measures := results.run.get("mobility"):
        content["mobility"] = {name: value for name, value in measures.items() if name != "flows"}
    return content


def outage_moments(results: Results) -> Iterator[Record]:
    """A moment at which each outage begins, and one at its end if the old route works again."""
    run = results.run
    for flow in run.get("mobility", {}).get("flows", []):
        routes = [route for route in results.truth if route["flow"] == flow["flow"]]
        times = [route["time"] for route in routes]
        run_end = run.get("started", 0) + flow["seconds"]
        for outage in flow["outages"]:
            moment = {"flow": flow["flow"], "type": "step", "time": outage["start"]}
            end, installed = outage["end"], bisect_right(times, outage["end"] + _SAME_TIME)
            if outage["partition"]:
                yield moment | {"text": "partition: no route", "state": {"truth": []}}
            elif bisect_right(times, outage["start"]):
                yield moment | {"text": "the route breaks", "state": {"truth": []}}
            if installed and times[installed - 1] < end - _SAME_TIME and end < run_end - _SAME_TIME:
                state = {"truth": [routes[installed - 1]["path"]]}
                yield moment | {"time": end, "text": "the old route works again", "state": state}
