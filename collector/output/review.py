"""Holds each event's path against a lab's map, so that a part is never given as the whole."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from polytrace.algebra.findings import TreeEntry
from polytrace.collector.events import (
    ChangeEvent,
    Event,
    LoopEvent,
    NoPathEvent,
    PacketEvent,
    PathEvent,
    RouteEvent,
    TreeEvent,
)
from polytrace.collector.lab_map import Doubt, LabMap
from polytrace.collector.parsing.flow_names import destination_of, is_tree_name, source_of

# They speak of the map that decoders were given at the start, which the lab may have outgrown.
_ABOUT_THE_FIRST_MAP = ("impossible_link", "fallback")


class PathReview:
    """`relays` names, by `at`, the host that sent that packet on as a new one."""

    def __init__(self, lab_map: LabMap) -> None:
        self.map = lab_map
        self.relays: dict[int, str] = {}
        self._doubted: dict[str, set[tuple[int, ...]]] = {}

    def to_json(self) -> dict[str, Any]:
        return self.map.to_json() | {"relays": self.relays}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "PathReview":
        review = cls(LabMap.from_json(record))
        review.relays = {int(at): str(name) for at, name in record["relays"].items()}
        return review

    def __call__(self, event: Event) -> list[Event]:
        """The events to report in the place of `event`: itself, a shorter one, or none."""
        if event.name in _ABOUT_THE_FIRST_MAP:
            return []
        if isinstance(event, LoopEvent) and self.map.returns_by_routers(event.path):
            return []
        if isinstance(event, TreeEvent):
            return [replace(event, entries=self.reviewed_entries(event.flow, event.entries))]
        doubted = self._doubted.get(event.flow, set())
        if not isinstance(event, RouteEvent | PacketEvent):
            return [] if doubted and doubted & _paths_in(event) else [event]
        if doubt := self._doubt(event):
            self._doubted[event.flow] = doubted | {event.path}
            return [_cut_short(event, doubt)]
        doubted.discard(event.path)
        # A change from a path that was never given whole would tell of switches that were not.
        if isinstance(event, ChangeEvent) and event.former_path in doubted:
            return [_as_path(event)]
        return [event]

    def reviewed_entries(self, flow: str, entries: Iterable[TreeEntry]) -> tuple[TreeEntry, ...]:
        """A tree's paths, each cut to the end that the lab's links bear out."""
        reviewed = []
        for entry in entries:
            route = PathEvent(
                flow=flow, path=entry.path, marks=0, source_reached=entry.source_reached
            )
            if not (doubt := self._doubt(route)):
                reviewed.append(entry)
            elif doubt.trusted:
                reviewed.append(
                    entry._replace(path=entry.path[-doubt.trusted :], source_reached=False)
                )
        return tuple(reviewed)

    def _doubt(self, event: RouteEvent | PacketEvent) -> Doubt | None:
        source, destination = source_of(event.flow), destination_of(event.flow)
        senders = self.map.senders_of(source, event.path) if event.source_reached else None
        receivers = self.map.owners.get(destination, set())
        # A tree claims no source, so a packet that a host sent on does enter at that host.
        relay = None if is_tree_name(event.flow) else self.relays.get(event.at or 0)
        return doubt_of(self.map, event.path, senders, receivers, relay)


def doubt_of(
    lab_map: LabMap,
    path: Sequence[int],
    senders: set[str] | None,
    receivers: set[str],
    relay: str | None,
) -> Doubt | None:
    if relay is None:
        return lab_map.doubt(path, senders, receivers)
    reason = f"{relay} sent the packet on as a new one, or forged its source address"
    return lab_map.doubt(path, None, receivers) or Doubt(len(path), reason)


def _paths_in(event: Event) -> set[tuple[int, ...]]:
    record = event.to_json()
    listed = [each["path"] if isinstance(each, dict) else each for each in record.get("paths", ())]
    return {tuple(path) for path in (record.get("path", ()), *listed)}


def _as_path(change: ChangeEvent) -> PathEvent:
    return PathEvent(
        flow=change.flow,
        lane=change.lane,
        at=change.at,
        time=change.time,
        path=change.path,
        marks=change.marks,
        source_reached=change.source_reached,
    )


def _cut_short(event: RouteEvent | PacketEvent, doubt: Doubt) -> Event:
    if not doubt.trusted:
        return NoPathEvent(flow=event.flow, at=event.at, time=event.time, reason=doubt.reason)
    whole = _as_path(event) if isinstance(event, ChangeEvent) else event
    trusted = event.path[-doubt.trusted :]
    return replace(whole, path=trusted, source_reached=False, reason=doubt.reason)
