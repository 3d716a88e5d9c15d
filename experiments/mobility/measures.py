"""What a mobile run measures, worked out from its true routes, its links and the sink's events.

A flow's time is cut at each new route, each change of a link on its route, and each event. In every
piece, the flow has a working route or is in an outage, and the sink holds that route or does not.
The measures are sums over those pieces and over the changes. docs/mobility.md defines each.
"""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from polytrace.algebra.findings import describe_change
from polytrace.algebra.mark import Path
from polytrace.collector.events import event_from_json
from polytrace.collector.state import UNSEEN, state_after
from polytrace.experiments.mobility.link_history import LinkHistory
from polytrace.experiments.runs.judge import Record, names_whole
from polytrace.experiments.scenarios.model import Flow

KINDS = ("insert", "delete", "replace", "splice")
ON_TIME_SECONDS = 0.05
_DIGITS = 6


@dataclass
class _Sums:
    """`decoded` has the entry of run.json's `routes` for each change that an event decoded."""

    seconds: float = 0.0
    routed_seconds: float = 0.0
    held_seconds: float = 0.0
    partitions: int = 0
    overtaking: int = 0
    kinds: Counter[str] = field(default_factory=Counter)
    decoded: list[Record] = field(default_factory=list)

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(**{name: own + getattr(other, name) for name, own in vars(self).items()})

    def to_json(self) -> dict[str, Any]:
        """A mean or a share of nothing is None."""
        changes, decoded = self.kinds.total(), self.decoded
        one_node = self.kinds["insert"] + self.kinds["delete"]
        measures = {
            "seconds": self.seconds,
            "routed_seconds": self.routed_seconds,
            "routed_share": _share(self.routed_seconds, self.seconds),
            "partitions": self.partitions,
            "held_seconds": self.held_seconds,
            "held_share": _share(self.held_seconds, self.routed_seconds),
            "changes": changes,
            "decoded_changes": len(decoded),
            "change_marks": fmean(route["marks"] for route in decoded) if decoded else None,
            "change_seconds": fmean(route["delay"] for route in decoded) if decoded else None,
            "one_node_changes": one_node,
            "one_node_share": _share(one_node, changes),
            "overtaking_changes": self.overtaking,
            "overtaking_share": _share(self.overtaking, changes),
        }
        rounded = {name: value and round(value, _DIGITS) for name, value in measures.items()}
        return rounded | {"kinds": {kind: self.kinds[kind] for kind in KINDS}}


class _SinkBelief:
    """The path that the sink held for a flow over time. It holds one only if it names no other."""

    def __init__(self, events: Sequence[Record], restarts: Sequence[float]) -> None:
        self.times = [-math.inf]
        self._paths: list[Path | None] = [None]
        timed = [*((event["time"], event) for event in events), *((t, None) for t in restarts)]
        state = UNSEEN
        for time, event in sorted(timed, key=lambda pair: pair[0]):
            # A new collector knows nothing of what the last one found.
            state = state_after(state, event_from_json(event)) if event else UNSEEN
            named = [r.path for r in state.routes if names_whole(r.path, r.source_reached)]
            self.times.append(time)
            self._paths.append(named[0] if len(named) == len(state.routes) == 1 else None)

    def at(self, time: float) -> Path | None:
        return self._paths[bisect_right(self.times, time) - 1]

    def changes_between(self, start: float, end: float) -> list[float]:
        return self.times[bisect_right(self.times, start) : bisect_left(self.times, end)]


@dataclass(frozen=True)
class MobileRun:
    """`routes` are as in run.json, and `restarts` are the times of the collector's deaths."""

    start: float
    end: float
    links: LinkHistory
    routes: Sequence[Record]
    events: Sequence[Record]
    restarts: Sequence[float] = ()

    def measures(self, flows: Sequence[Flow]) -> dict[str, Any]:
        """The measures of all flows together, and under "flows" those of each."""
        routes, events = defaultdict(list), defaultdict(list)
        for route in self.routes:
            if route["time"] < self.end:
                routes[route["flow"]].append(route)
        for event in self.events:
            events[event["flow"]].append(event)
        total, records = _Sums(), []
        for flow in flows:
            belief = _SinkBelief(events[flow.name], self.restarts)
            sums, outages = self._times_of(flow, routes[flow.name], belief)
            total += (sums := sums + _changes_among(routes[flow.name], belief))
            records.append({"flow": flow.name, **sums.to_json(), "outages": outages})
        return total.to_json() | {"flows": records}

    def _times_of(
        self, flow: Flow, routes: Sequence[Record], belief: _SinkBelief
    ) -> tuple[_Sums, list[dict[str, Any]]]:
        """An outage is a partition if no path joined the ends at its start or its middle."""
        sums = _Sums(seconds=self.end - self.start)
        outages: list[dict[str, Any]] = []
        for start, end, path in self._pieces(routes, belief):
            if path and self.links.carries(path, start):
                sums.routed_seconds += end - start
                sums.held_seconds += (end - start) * (belief.at(start) == path)
            elif outages and outages[-1]["end"] == start:
                outages[-1]["end"] = end
            else:
                outages.append({"start": start, "end": end})
        ends = flow.source.switches[0], flow.sink.switches[0]
        for outage in outages:
            times = outage["start"], (outage["start"] + outage["end"]) / 2
            outage["partition"] = not all(self.links.joins(*ends, time) for time in times)
            sums.partitions += outage["partition"]
        return sums, outages

    def _pieces(
        self, routes: Sequence[Record], belief: _SinkBelief
    ) -> Iterator[tuple[float, float, Path]]:
        """Spans in which nothing changed, each with the path installed, if there was one yet."""
        paths = [(), *(tuple(route["path"]) for route in routes)]
        bounds = [self.start, *(max(route["time"], self.start) for route in routes), self.end]
        for path, (first, last) in zip(paths, itertools.pairwise(bounds), strict=True):
            cuts = self.links.turns_along(path, first, last) + belief.changes_between(first, last)
            for start, end in itertools.pairwise(sorted({first, *cuts, last})):
                yield start, end, path


def _changes_among(routes: Sequence[Record], belief: _SinkBelief) -> _Sums:
    sums = _Sums(decoded=[route for route in routes[1:] if "marks" in route])
    for earlier, later in itertools.pairwise(routes):
        old, new = tuple(earlier["path"]), tuple(later["path"])
        sums.kinds[describe_change(old, new, 0).kind] += 1
        sums.overtaking += belief.at(later["time"]) != old
    return sums


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def link_timing(lateness: Sequence[float]) -> dict[str, Any]:
    """How closely the run kept to the movement, given the seconds by which each change was late."""
    late = sorted(max(seconds, 0) for seconds in lateness)
    timing: dict[str, Any] = {"link_changes": len(late)}
    if late:
        timing["on_time_share"] = round(bisect_right(late, ON_TIME_SECONDS) / len(late), _DIGITS)
        timing["late_seconds_p95"] = round(late[math.ceil(0.95 * len(late)) - 1], _DIGITS)
        timing["late_seconds_max"] = round(late[-1], _DIGITS)
    return timing
