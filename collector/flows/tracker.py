"""Takes marks to the decoders of their flows, and gives back events.

The events depend on the order of the input alone, never on how it was cut into batches:
checking in bulk skips exactly the marks that `Lane.take` would, and whatever is forgotten is
forgotten at a packet's number.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polytrace.algebra.findings import Finding
from polytrace.algebra.mark import LANES, WIDE_PRIME, Mark
from polytrace.algebra.packed.mark import REDUCED, VOID
from polytrace.collector.batches import NO_AGE, PACKED, Column, Marks, time_or_none
from polytrace.collector.events import Event, PathEndedEvent, RouteEvent
from polytrace.collector.flows.counts import FlowCounts
from polytrace.collector.flows.established import EstablishedLanes
from polytrace.collector.flows.finding_events import finding_event, loop_event, subgraph_notice
from polytrace.collector.flows.first_paths import FirstPaths, start_lanes
from polytrace.collector.flows.index import ABSENT, Key
from polytrace.collector.flows.lane_groups import LaneGroup
from polytrace.collector.flows.lanes import Decoders, Lane, PackedLane
from polytrace.collector.flows.new_lanes import NewLanes, QueuedMarks
from polytrace.collector.flows.trees import TreeTracker
from polytrace.collector.settings import CollectorSettings

SWEEP_PACKETS = 1 << 18
"""How often the established lanes are held to their limits."""
IDLE_SWEEPS = 256
"""A full table forgets the lanes that were silent for this many sweeps."""

# A lane's key is its flow's, with the lane and the kind of mark in six more bits.
_LANE_BITS = 6
_SMALLEST_STEP, _LARGEST_STEP = 1 << 10, 1 << 15

_Stamp = tuple[int, float | None, int]
"""A packet's number in the input, its time and its connection."""


class FlowTracker:
    def __init__(self, settings: CollectorSettings) -> None:
        self.packets = self.packed_marks = 0
        self.hop_counts: Column = np.zeros(128, np.int64)
        self.event_counts: Counter[str] = Counter()
        self.settings = settings
        self._decoders = Decoders(settings)
        self._established = EstablishedLanes(self._decoders.randomized)
        self._new_lanes = NewLanes(self._forget)
        self._waiting = QueuedMarks(settings)
        self.flow_counts = FlowCounts(settings.max_flows)
        self.trees = TreeTracker(settings)
        self._counts: Counter[str] = Counter()
        self._newly_established: set[Key] = set()
        self._next_sweep = SWEEP_PACKETS
        self._sweeps = 0
        self._step = _SMALLEST_STEP
        self._coded = False
        self._lanes_are_arriving = True
        self._first_paths: FirstPaths = {}

    def resume_after(self, packets: int) -> None:
        """Numbers the input as following that many packets."""
        self.packets = packets
        self._next_sweep = packets + SWEEP_PACKETS

    def feed(self, marks: Marks, events: list[Event]) -> None:
        """Adds to `events`, which so keeps what was settled before a decoder failed."""
        first, of_trees = len(events), list[Event]()
        in_trees = self.trees.feed(marks, self.packets, of_trees)
        try:
            self._feed_flows(
                marks if in_trees is None else marks.only(np.flatnonzero(~in_trees)), events
            )
        finally:
            if of_trees:
                both = [*events[first:], *self._counted(of_trees)]
                events[first:] = sorted(both, key=lambda event: event.at or 0)
        self.packets += marks.packets
        self.hop_counts += np.bincount(marks.hops, minlength=len(self.hop_counts))
        self.packed_marks += int(np.count_nonzero((marks.prime == PACKED) & (marks.hops > 0)))
        self._counts.update(marks.oddities)

    def pass_time(self, time: float) -> list[Event]:
        """The events that follow in a live run if no packet has come until `time`."""
        return self._counted(self.trees.pass_time(time))

    def finish(self) -> list[Event]:
        """The events that follow at the end of the input."""
        return self._counted(self.trees.finish())

    def traced_flows(self) -> set[str]:
        """The flows that have a path, trees aside."""
        return {lane.flow for lane in self._lanes() if lane.state.routes}

    def costly_rows(self, marks: Marks) -> Column:
        """The marked packets that are not of an established lane in good order."""
        entries = np.flatnonzero(marks.hops)
        slots = self._established.index.find(*_lane_keys(marks, entries))
        rows: Column = marks.rows[
            entries[(slots == ABSENT) | self._established.are_troubled(slots)]
        ]
        return rows

    def status(self, with_flows: bool = True) -> dict[str, Any]:
        totals = self._counts + Counter(
            forgotten=self._waiting.turned_away + self.trees.forgotten,
            shed=self._decoders.sampler.shed + self.trees.untraced,
        )
        flows: dict[str, dict[str, Any]] = self.flow_counts.flows() if with_flows else {}
        for name, of_tree in self.trees.flow_counts().items():
            flows[name] = of_tree
            totals["unexplained"] += of_tree["unexplained"]
        for lane in self._lanes():
            for name, count in lane.counters().items():
                totals[name] += count
                if flow := flows.get(lane.flow):
                    flow[name] = flow.get(name, 0) + count
            if (flow := flows.get(lane.flow)) and (counts := lane.path_counts()):
                paths = [{"path": list(path), "packets": count} for path, count in counts.items()]
                flow["paths"] = flow.get("paths", []) + paths
        status: dict[str, Any] = {
            "forged": 0,
            **totals,
            "packets": self.packets,
            "marks": int(self.hop_counts[1:].sum()),
            "events": self.event_counts.total(),
            "traced": len(self.traced_flows()) + self.trees.traced(),
        }
        if with_flows:
            status["flows"] = {
                name: flow | {"forged": flow.get("forged", 0)} for name, flow in flows.items()
            }
            if self.trees:
                status["trees"] = [tree.to_json() for tree, _ in self.trees.trees()]
        return status

    def _counted(self, of_trees: list[Event]) -> list[Event]:
        """Counts events that may be of earlier packets, and keeps `at` from going backward."""
        self.event_counts.update(event.name for event in of_trees)
        return [
            replace(event, at=self.packets) if (event.at or 0) < self.packets else event
            for event in of_trees
        ]

    def _feed_flows(self, marks: Marks, events: list[Event]) -> None:
        entries = np.flatnonzero(marks.hops)
        while self._next_sweep < self.packets + marks.packets:
            before = np.searchsorted(marks.rows[entries], self._next_sweep - self.packets)
            self._feed_entries(marks, entries[:before], events)
            self._sweep()
            entries = entries[before:]
        self._feed_entries(marks, entries, events)
        self.flow_counts.count(marks, self._newly_established)
        self._newly_established.clear()

    def _lanes(self) -> Iterator[Lane]:
        yield from map(self._established.lane, range(len(self._established.lanes)))
        yield from self._new_lanes.lanes.values()

    def _feed_entries(self, marks: Marks, entries: Column, events: list[Event]) -> None:
        """After a surprise a lane's marks leave the bulk check for this step, so steps shrink."""
        self._coded = self._coded or bool(marks.lane.take(entries).any())
        if self._decoders.start_together and self._lanes_are_arriving:
            entries = self._decode_first_paths(marks, entries)
        self._lanes_are_arriving = False
        while len(entries):
            step, entries = entries[: self._step], entries[self._step :]
            high, low = _lane_keys(marks, step)
            slots = self._established.index.find(high, low)
            if self._coded:
                # A lane that joins a group leaves the bulk check, from that very packet on.
                slots[np.isin(high, high[low & LANES - 1 > 0])] = ABSENT
            left = np.flatnonzero(self._established.skip_expected(marks, step, slots))
            if len(left) > _SMALLEST_STEP:
                # The first marks will explain most surprises, so the rest are checked again.
                entries = np.concatenate([step[left[_SMALLEST_STEP:]], entries])
                left = left[:_SMALLEST_STEP]
            if len(left):
                self._feed_singly(marks, step[left], high[left], low[left], events)
            wanted = self._step * 2 if len(left) < _SMALLEST_STEP // 4 else self._step // 2
            self._step = min(max(wanted, _SMALLEST_STEP), _LARGEST_STEP)

    def _decode_first_paths(self, marks: Marks, entries: Column) -> Column:
        """The entries left to feed. While no lane can be pushed out, none can tell a difference."""
        high, low = _lane_keys(marks, entries)
        new = self._established.index.find(high, low) == ABSENT
        new &= marks.prime.take(entries) != PACKED
        count = int(np.count_nonzero(new))
        if count < _SMALLEST_STEP or self._new_lanes.full:
            return entries
        lanes = set(zip(high[new].tolist(), low[new].tolist(), strict=True))
        if not self._new_lanes.has_room_for(len(lanes), count):
            return entries
        self._first_paths, used = start_lanes(
            *(marks, entries[new], (high[new], low[new]), self._decoders),
            is_new=lambda key: key not in self._new_lanes.lanes and key not in self._waiting,
        )
        return np.setdiff1d(entries, used, assume_unique=True)

    def _feed_singly(
        self, marks: Marks, entries: Column, high: Column, low: Column, events: list[Event]
    ) -> None:
        keys = list(zip(high.tolist(), low.tolist(), strict=True))
        if self._queue_together(marks, entries, keys):
            return
        established = self._established
        hops, x, y, ages, lanes = (
            column[entries].tolist()
            for column in (marks.hops, marks.x, marks.y, marks.age, marks.lane)
        )
        ages = [None if age == NO_AGE else age for age in ages]
        singles = map(Mark._make, zip(hops, x, y, ages, lanes, strict=True))
        touched = set()
        numbers = (marks.rows[entries] + self.packets + 1).tolist()
        times = map(time_or_none, marks.times[entries].tolist())
        stamps = zip(numbers, times, marks.connection[entries].tolist(), strict=True)
        for entry, key, mark, stamp in zip(entries.tolist(), keys, singles, stamps, strict=True):
            slot = established.slots.get(key)
            if slot is None:
                slot = self._feed_new_lane(marks, entry, key, mark, stamp, events)
            else:
                lane = established.lanes[slot] if slot in touched else established.lane(slot)
                if findings := lane.take(mark, *stamp):
                    self._report(key, lane, findings, stamp, events)
                if lane.group:
                    self._end_silent_lanes(key, lane.group, stamp, events)
            if slot is not None:
                touched.add(slot)
        for slot in touched:
            established.lay_out(slot)
        established.active[list(touched)] = True

    def _queue_together(self, marks: Marks, entries: Column, keys: list[Key]) -> bool:
        """Queues the marks at once if all are of lanes that are unknown and find no room."""
        if not self._new_lanes.full or self._first_paths:
            return False
        y = marks.y.take(entries)
        if np.any((marks.prime.take(entries) == PACKED) & (y > VOID) & (y < REDUCED)):
            return False
        known = self._new_lanes.lanes.keys(), self._established.slots.keys()
        self._lanes_are_arriving = True
        return all(each.isdisjoint(keys) for each in known) and self._waiting.add_firsts(
            keys, marks, entries
        )

    def _feed_new_lane(
        self, marks: Marks, entry: int, key: Key, mark: Mark, stamp: _Stamp, events: list[Event]
    ) -> int | None:
        """The lane's slot, if this mark established it."""
        lane = self._new_lanes.lanes.get(key)
        due = [mark]
        self._lanes_are_arriving = True
        if entry in self._first_paths:
            (lane, found), due = self._first_paths.pop(entry), []
            self._report(key, lane, [found], stamp, events)
        elif lane is None:
            is_packed = marks.prime.item(entry) == PACKED
            # A packed mark that is whole needs no others, so waiting would only lose its path.
            crowded = self._new_lanes.full and not (is_packed and VOID < mark.y < REDUCED)
            if crowded or key in self._waiting:
                due = self._waiting.add(key, mark, hurry=not crowded)
                if not due:
                    return None
            lane = (PackedLane if is_packed else Lane)(marks, entry, self._decoders)
        for mark in due:
            if findings := lane.take(mark, *stamp):
                self._report(key, lane, findings, stamp, events)
        if not lane.state.routes or len(self._established.lanes) >= self.settings.max_flows:
            self._new_lanes.keep(key, lane)
            return None
        self._new_lanes.remove(key)
        self._newly_established.add((key[0], key[1] >> _LANE_BITS))
        slot = self._established.add(key, lane)
        if self._coded:
            self._group(key, stamp)
        return slot

    def _group(self, key: Key, stamp: _Stamp) -> None:
        """Puts the established lanes of this flow in one group, if there are several."""
        established = self._established
        keys = [(key[0], key[1] ^ difference) for difference in range(LANES)]
        slots = [established.slots[each] for each in keys if each in established.slots]
        if len(slots) < 2:
            return
        lanes = [established.lane(slot) for slot in slots]
        group = next((lane.group for lane in lanes if lane.group), None) or LaneGroup()
        for slot, lane in zip(slots, lanes, strict=True):
            if not lane.group:
                lane.group = group
                group.hear(lane.number, stamp[1])
                established.lay_out(slot)

    def _end_silent_lanes(
        self, key: Key, group: LaneGroup, stamp: _Stamp, events: list[Event]
    ) -> None:
        group.hear(key[1] % LANES, stamp[1])
        for number in group.fallen_silent(stamp[1]):
            other = key[0], key[1] // LANES * LANES + number
            if (slot := self._established.slots.get(other)) is not None:
                lane = self._established.lane(slot)
                self._report(other, lane, lane.end(), stamp, events)

    def _report(
        self, key: Key, lane: Lane, findings: Sequence[Finding], stamp: _Stamp, events: list[Event]
    ) -> None:
        at, time, _ = stamp
        for finding in findings:
            found = finding_event(finding, lane.flow, lane.number, at, time)
            lane.follow(found)
            for event in (found, *self._implied_by(found, key, lane, stamp)):
                self.event_counts[event.name] += 1
                events.append(event)

    def _implied_by(self, event: Event, key: Key, lane: Lane, stamp: _Stamp) -> Iterator[Event]:
        """The events that follow from a change in the paths in use: a loop, and a subgraph."""
        ended = isinstance(event, PathEndedEvent)
        if isinstance(event, RouteEvent):
            if loop := loop_event(event):
                yield loop
        elif not ended:
            return
        if self._coded:
            lanes = [lane, *self._other_lanes(key)]
            paths = [path for each in lanes for path in each.state.paths()]
            several = len(paths) > 1 and any(each.number and each.state.routes for each in lanes)
            if several or (ended and paths and lane.group):
                yield finding_event(subgraph_notice(paths), lane.flow, 0, *stamp[:2])

    def _other_lanes(self, key: Key) -> Iterator[Lane]:
        for difference in range(1, LANES):
            other = key[0], key[1] ^ difference
            if other in self._established.slots:
                yield self._established.lanes[self._established.slots[other]]
            elif other in self._new_lanes.lanes:
                yield self._new_lanes.lanes[other]

    def _sweep(self) -> None:
        self._next_sweep += SWEEP_PACKETS
        self._sweeps += 1
        old = self._established
        kept = np.ones(len(old.lanes), np.bool_)
        kept[old.too_heavy()] = False
        if self._sweeps % IDLE_SWEEPS == 0:
            if len(old.lanes) >= self.settings.max_flows:
                kept &= old.active[: len(kept)]
            old.active[:] = False
        if not kept.all():
            for slot in np.flatnonzero(~kept).tolist():
                self._forget(old.lane(slot))
            self._established = old.only(kept)

    def _forget(self, lane: Lane) -> None:
        self._counts.update(lane.counters())
        self._counts["forgotten"] += 1


def _lane_keys(marks: Marks, entries: Column) -> tuple[Column, Column]:
    low = marks.flow_low.take(entries) << _LANE_BITS | marks.lane.take(entries)
    primes = marks.prime.take(entries)
    low[primes == WIDE_PRIME] |= LANES
    low |= (primes == PACKED) * np.uint64(2 * LANES)
    return marks.flow_high.take(entries), low
