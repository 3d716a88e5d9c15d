"""Turns what decoders find into events."""

import json
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from polytrace.algebra.findings import Finding, Notice, PathChanged
from polytrace.algebra.mark import Path
from polytrace.algebra.sightings import Sighting
from polytrace.collector.events import (
    ChangeEvent,
    Event,
    LoopEvent,
    PathEvent,
    RouteEvent,
    event_from_json,
)


def finding_event(finding: Finding, flow: str, lane: int, at: int, time: float | None) -> Event:
    if isinstance(finding, Notice):
        # Going through JSON makes the details equal to what a reader of the file gets.
        record = json.loads(json.dumps(dict(finding.details)))
        record |= {"event": str(finding.event), "flow": flow, "at": at}
        record |= {"lane": lane} if lane else {}
        return event_from_json(record if time is None else record | {"time": time})
    # A user's decoder may give lists where tuples are meant.
    path, marks, source_reached = tuple(finding.path), finding.marks, finding.source_reached
    if isinstance(finding, PathChanged):
        return ChangeEvent(
            flow=flow,
            lane=lane,
            at=at,
            time=time,
            kind=finding.kind,
            position=finding.position,
            removed=tuple(finding.removed),
            added=tuple(finding.added),
            path=path,
            marks=marks,
            source_reached=source_reached,
            new_connection=bool(finding.new_connection),
        )
    return PathEvent(
        flow=flow,
        lane=lane,
        at=at,
        time=time,
        path=path,
        marks=marks,
        source_reached=source_reached,
        concurrent=bool(finding.concurrent),
        withdraws_change=bool(finding.withdraws_change),
    )


def loop_event(route: RouteEvent) -> LoopEvent | None:
    """The event that follows a path which crosses some switch twice; None for any other path."""
    path = route.path
    if len(set(path)) == len(path):
        return None
    repeated = tuple(switch for switch, visits in Counter(path).items() if visits > 1)
    return LoopEvent(
        flow=route.flow, lane=route.lane, at=route.at, time=route.time, switches=repeated, path=path
    )


def packet_notice(sighting: Sighting) -> Notice:
    path, arrival, sure, _, most, _ = sighting
    details = {"packet": arrival.packet, "path": path[-sure:], "source_reached": sure == most}
    return Notice("packet", details)


def subgraph_notice(paths: Sequence[Path]) -> Notice:
    switches = {switch for path in paths for switch in path}
    links = {link for path in paths for link in pairwise(path)}
    return Notice(
        "subgraph",
        {"switches": sorted(switches), "links": sorted(links), "paths": sorted(set(paths))},
    )
