"""Decodes the marks of the packets that reach a lab's hosts, and adds the events to the log.

Each path is held against the lab's map before it is reported, so that part of a path is never given
as the whole. With `out`, the packets and the events are also kept in a folder.
"""

import math
import time
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from polytrace.collector.batches import PADDING, Marks, Packets
from polytrace.collector.capture.pcap import MICROSECONDS, RECORD_HEADER, records_of_rows
from polytrace.collector.event_log import EventLog
from polytrace.collector.events import Event, TreeEvent
from polytrace.collector.flows.tracker import FlowTracker
from polytrace.collector.lab_map import LabMap
from polytrace.collector.output.recorder import Recorder
from polytrace.collector.output.review import PathReview
from polytrace.collector.output.tree_table import tree_tables
from polytrace.collector.parsing.flow_names import is_tree_name
from polytrace.collector.parsing.headers import LINKTYPE_ETHERNET, read_marks
from polytrace.collector.settings import BY_DESTINATION, GATHERING_UNOWNED, CollectorSettings
from polytrace.support.notices import say
from polytrace.switch_agents.lab.observations import OBSERVATION, SNAP_LENGTH, Observations
from polytrace.testbed.lab.floods import FloodWatch
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.options import TraceOptions

if TYPE_CHECKING:
    from polytrace.testbed.lab.results import LabResults

_Event = TypeVar("_Event", bound=Event)
_MAX_RELAYED_PACKETS = 100_000
_RELAY_NANOSECONDS = 5e9
_NEW_SENDER_SECONDS = 1.2


class Listener:
    """Closing `cleanup` completes the results folder, with `final_status` if that has been set."""

    def __init__(
        self, fabric: Fabric, options: TraceOptions, log: EventLog, cleanup: ExitStack
    ) -> None:
        self.final_status: Mapping[str, Any] | None = None
        self._fabric = fabric
        self._options = options
        self._log = log
        self._map = fabric.map
        self._former_maps: list[tuple[LabMap, float]] = []
        self._settings: CollectorSettings | None = None
        self._review = PathReview(fabric.map)
        self._results: LabResults | None = None
        self._recorder: Recorder | None = None
        self._gathers_unowned = options.flows == GATHERING_UNOWNED
        settings = replace(
            self.settings(),
            by_destination=options.flows == BY_DESTINATION,
            owned_addresses=[*self._map.owners] if self._gathers_unowned else None,
        )
        if options.out is not None:
            from polytrace.testbed.lab import results  # It loads the viewer, which is slow.

            limit = options.max_capture_bytes
            self._recorder = Recorder(options.out, settings, False, limit, self._reviewed)
            cleanup.callback(self._finish_results)
            cleanup.enter_context(self._recorder)
            self._results = results.LabResults(options, fabric, self._review)
        self.tracker = self._recorder.tracker if self._recorder else FlowTracker(settings)
        self._floods = FloodWatch(fabric, self.tracker.trees, self._review, self._gathers_unowned)
        self._flood_news_due = math.inf
        self._relayed: OrderedDict[bytes, tuple[str, int]] = OrderedDict()
        self._arrivals: Observations = np.empty(0, OBSERVATION)
        self._first_at = 1
        self._clock_offset = time.time_ns() - time.monotonic_ns()

    def settings(self) -> CollectorSettings:
        """How to decode a flow between two addresses, in the lab as it is now."""
        if self._settings is None:
            decoding = replace(self._options.decoding, width=self._fabric.width)
            self._settings = self._map.offered_to(
                CollectorSettings(decoding, self._options.decoder)
            )
        return self._settings

    def follow_map(self, read_until: float) -> None:
        """Brings the map up to date, given that all packets up to `read_until` have been decoded.

        A packet is held against every map that was in force while it may have been under way. A
        link that the lab removed just after the packet crossed it would otherwise cast false doubt.
        """
        oldest = read_until - self._fabric.transit_seconds
        recent = [(each, left_at) for each, left_at in self._former_maps if left_at > oldest]
        if self._map is not self._fabric.map:
            recent.append((self._map, time.monotonic()))
            self._map, self._settings = self._fabric.map, None
            if self._gathers_unowned:
                self.tracker.trees.set_owned(self._map.owners)
            if self._results:
                self._results.follow()
        elif len(recent) == len(self._former_maps):
            return
        self._former_maps = recent
        self._review.map = LabMap.union([*(each for each, _ in recent), self._map])

    def note_relays(self, relays: Observations) -> None:
        """Remembers the packets that hosts sent on as new ones."""
        for relay in relays:
            if port := self._fabric.port(relay["port"]):
                self._relayed[relay["packet"].tobytes()] = port.node, int(relay["time"])
                if len(self._relayed) > _MAX_RELAYED_PACKETS:
                    self._relayed.popitem(last=False)

    def note_unowned(self, unowned: Observations) -> None:
        """Remembers the hosts that sent from addresses which no host owns."""
        if len(unowned) and self._floods.note_senders(unowned):
            # A new sender may not change the tree. If it does, the tree's event comes sooner.
            due = time.monotonic() + _NEW_SENDER_SECONDS
            self._flood_news_due = min(self._flood_news_due, due)

    def pass_time(self, read_until: float) -> None:
        """Reports what the trees make of the time up to `read_until`, and the news of floods."""
        if self.tracker.trees:
            self._report(self.tracker.pass_time(read_until + self._clock_offset / 1e9))
        if time.monotonic() >= self._flood_news_due:
            self._flood_news_due = math.inf
            for event in self._floods.news():
                self.announce(event)

    def finish(self) -> None:
        """Reports each tree and each flood as it stands when tracing ends."""
        self._report(self.tracker.finish())
        for event in self._floods.news(is_last=True):
            self.announce(event)

    def tree_tables(self) -> list[str]:
        return list(tree_tables(self.tracker, self._fabric.titles, self._review))

    def relay_of(self, arrival: np.void) -> str | None:
        """The host that sent this packet on as a new one, if any did."""
        relay, relayed_at = self._relayed.get(arrival["packet"].tobytes(), (None, 0))
        is_recent = abs(int(arrival["time"]) - relayed_at) < _RELAY_NANOSECONDS
        return relay if is_recent else None

    def decode(self, arrivals: Observations) -> None:
        if not len(arrivals):
            return
        self._arrivals, self._first_at = arrivals, self.tracker.packets + 1
        if self._recorder:
            had_room = not self._recorder.unrecorded
            self._log.add(self._recorder.feed_records(*self._records(arrivals)))
            if had_room and self._recorder.unrecorded:
                say("the capture has reached --max-capture; tracing goes on, and events are kept")
        else:
            events: list[Event] = []
            self.tracker.feed(self.marks_in(arrivals), events)
            self._report(events)

    def announce(self, event: _Event) -> _Event:
        """Reports an event that no packet settled, such as a drop, and returns it with its time."""
        event = replace(event, at=self.tracker.packets, time=round(time.time(), 6))
        if self._recorder:
            self._recorder.add_events([event])
        self._log.add([event])
        return event

    def shortfall(self) -> tuple[str, int] | None:
        """The latest packet's flow and how many more marks it needs, if it has no path yet.

        Only the paper's mark needs several packets for a path.
        """
        marks = self.marks_in(self._arrivals[-1:])
        if self._fabric.width or not marks.hops.any():
            return None
        flow, counted_flows = marks.name_of(0), self.tracker.status()["flows"]
        if flow not in counted_flows or self._log.state[flow].whole_paths():
            return None
        hops, taken = int(marks.hops[0]), counted_flows[flow]["marks"]
        return flow, max(hops + self._options.decoding.checks - taken, 1)

    def status(self) -> dict[str, Any]:
        return self._recorder.status() if self._recorder else self.tracker.status()

    def marks_in(self, arrivals: Observations) -> Marks:
        """The marks that the capture would give back of these packets, without the copying."""
        count = len(arrivals)
        data = np.zeros(count * SNAP_LENGTH + PADDING, np.uint8)
        data[:-PADDING].reshape(-1, SNAP_LENGTH)[:] = arrivals["frame"]
        times = (arrivals["time"].astype(np.int64) + self._clock_offset) // 1000 / MICROSECONDS
        starts, links = np.arange(count) * SNAP_LENGTH, np.full(count, LINKTYPE_ETHERNET)
        return read_marks(Packets(data, starts, arrivals["kept"].astype(np.intp), links, times))

    def _report(self, events: list[Event]) -> None:
        """Reviews and logs events of the tracker's that the recorder has not had."""
        reviewed = [told for event in events for told in self._reviewed(event)]
        if self._recorder and reviewed:
            self._recorder.add_events(reviewed)
        self._log.add(reviewed)

    def _finish_results(self) -> None:
        if self._results:
            self._results.finish(self.final_status)

    def _records(self, arrivals: Observations) -> tuple[bytes, Any]:
        rows = np.empty((len(arrivals), RECORD_HEADER.size + SNAP_LENGTH), np.uint8)
        rows[:, RECORD_HEADER.size :] = arrivals["frame"]
        times = arrivals["time"].astype(np.int64) + self._clock_offset
        return records_of_rows(rows, *np.divmod(times, 10**9), arrivals)

    def _reviewed(self, event: Event) -> list[Event]:
        at = event.at or 0
        if isinstance(event, TreeEvent):
            self._flood_news_due = 0
        may_be_relayed = self._relayed and not is_tree_name(event.flow)
        if may_be_relayed and (relay := self.relay_of(self._arrivals[max(at - self._first_at, 0)])):
            self._review.relays[at] = relay
        return self._review(event)
