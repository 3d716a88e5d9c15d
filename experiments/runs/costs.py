"""What each route cost, counted by the run and not taken from the decoder's word.

The counts come from the capture, once the run is over. A route's packets are those of its flow that
arrived from its installation up to the packet that settled its event, whichever path they took.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from polytrace.collector.batches import Column, Marks
from polytrace.collector.parsing.flow_names import destination_of, is_tree_name, tree_name
from polytrace.collector.reading import MarkReader
from polytrace.collector.settings import CollectorSettings
from polytrace.experiments.runs.judge import Record, TrueRoute

PHASES = ("first", "change")
"""A sender's first routes, and all its later ones."""
MEANS = ("hops", "marks", "packets", "delay")


@dataclass
class RouteCost:
    """`marks` are the marked packets, and in a coded flow only those of the event's lane."""

    route: TrueRoute
    event: Record
    packets: int = 0
    marks: int = 0

    def to_json(self) -> dict[str, Any]:
        return {
            "marks": self.marks,
            "packets": self.packets,
            "delay": round(self.event["time"] - self.route.time, 6),
            "source_reached": self.event["source_reached"],
        }


def count_costs(routes: Sequence[TrueRoute], capture: Path) -> dict[TrueRoute, RouteCost]:
    """Counts for each route that an event decoded, in one pass over the capture."""
    costs = [RouteCost(r, r.settled_by) for r in routes if r.settled_by and r.is_decoded]
    waiting = sorted(costs, key=lambda cost: cost.route.time, reverse=True)
    counting: list[RouteCost] = []
    read = 0
    for batch in _batches(capture) if costs else ():
        latest = batch.times.max(initial=-np.inf)
        while waiting and waiting[-1].route.time <= latest:
            counting.append(waiting.pop())
        if counting:
            _add_batch(counting, batch, read)
        read += batch.packets
        counting = [cost for cost in counting if cost.event["at"] > read]
    return {cost.route: cost for cost in costs if cost.event["at"] <= read}


def _batches(capture: Path) -> Iterator[Marks]:
    with capture.open("rb") as stream:
        # A killed collector may leave half a packet at the end, and no event depends on that.
        reader = MarkReader(stream, str(capture), warn=lambda _: None)
        yield from reader.batches(CollectorSettings())


def _add_batch(costs: Sequence[RouteCost], batch: Marks, packets_before: int) -> None:
    entries_of = _entries_by_flow(batch, by_destination=is_tree_name(costs[0].route.flow))
    numbers_of = {flow: batch.rows[own] + packets_before + 1 for flow, own in entries_of.items()}
    for cost in costs:
        if (flow := cost.route.flow) in entries_of:
            entries = entries_of[flow][: numbers_of[flow].searchsorted(cost.event["at"], "right")]
            entries = entries[batch.times[entries] >= cost.route.time]
            in_lane = batch.lane[entries] == cost.event.get("lane", 0)
            cost.packets += len(entries)
            cost.marks += int(np.count_nonzero(in_lane & (batch.hops[entries] > 0)))


def _entries_by_flow(batch: Marks, by_destination: bool) -> dict[str, Column]:
    keys = batch.address_keys()[1:] if by_destination else (batch.flow_high, batch.flow_low)
    by_key = defaultdict(list)
    for entry, key in enumerate(zip(*(each.tolist() for each in keys), strict=True)):
        by_key[key].append(entry)
    named = {batch.name_of(entries[0]): np.array(entries) for entries in by_key.values()}
    if by_destination:
        return {tree_name(destination_of(flow)): entries for flow, entries in named.items()}
    return named


def phase_of(route: Mapping[str, Any]) -> str:
    """Takes an entry of run.json's `routes`."""
    return PHASES[route["update"] > 1]


def mean_costs(routes: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    """Sums up run.json's `routes` for each phase. The means are over the `decoded` ones alone."""
    costs = {}
    for phase in PHASES:
        installed = [route for route in routes if phase_of(route) == phase]
        decoded = [{**route, "hops": len(route["path"])} for route in installed if "marks" in route]
        own: dict[str, float] = {"routes": len(installed), "decoded": len(decoded)}
        if decoded:
            own |= {name: round(fmean(route[name] for route in decoded), 6) for name in MEANS}
            own["marks_max"] = max(route["marks"] for route in decoded)
        costs[phase] = own
    return costs
