"""Books each sighting to the paths that it fits. It counts their turns, and decides nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from polytrace.algebra.history import thresholds as limit
from polytrace.algebra.history.connections import Connections
from polytrace.algebra.history.records import PathRecord, PathVisit, State
from polytrace.algebra.history.timing import (
    NEVER,
    Gaps,
    are_apart,
    is_past_window,
    mean_gap,
    seconds,
)
from polytrace.algebra.mark import Path
from polytrace.algebra.sightings import Arrival, Sighting, whole_sighting

_START = Arrival(0)


@dataclass(slots=True)
class FlowRecord:
    checks: int
    partial: bool  # Marks may show only the end of a path.
    held: dict[int, Any]  # The identifier's marks without a path, by number.
    in_use: list[PathRecord] = field(default_factory=list)
    others: list[PathRecord] = field(default_factory=list)  # The one seen last comes first.
    connections: Connections = field(default_factory=Connections)
    first: Arrival = NEVER
    now: Arrival = _START
    detour_ended: Arrival = NEVER  # The last change, if it passed over a third path.
    identified: int = 0  # Sightings so far: the clock that gaps are counted on.
    last_unexpected: int = 0  # The last mark that no path in use explained.
    has_split: bool = False
    quick_changes: int = 0  # Since the last proper stay; each came after a packet or two.

    @property
    def is_young(self) -> bool:
        return self.now.number <= limit.YOUNG_MARKS

    def see(self, now: Arrival, seen: Sequence[Sighting]) -> list[PathRecord]:
        """The paths not in use that the sightings speak for, the longest first."""
        self.now, self.first = now, now if now.number == 1 else self.first
        self.identified += len(seen)
        expected = [old for old in self.in_use if seen and all(map(old.fits, seen))]
        for old in expected:
            # A short mark that fits several of them shows none.
            if (len(expected) == 1 or seen[-1].sure == len(old.path)) and old.see(seen[-1]):
                old.gaps.add(self.identified)
        if len(expected) == 1 and not any(new.fits(seen[-1]) for new in self.others[:1]):
            self.connections.see(expected[0], now)
        for left in self._just_left() if expected and self.partial else ():
            left.visit.against += not left.fits(seen[-1])
        if not expected:
            self.last_unexpected = now.number
        if expected or not seen:
            return []
        new = self.record_of(seen[0])
        fitting = [each for each in self.others if all(map(each.fits, seen))]
        for sighting in seen:
            self.connections.see(new, sighting.arrival)
            for each in fitting:
                self._visit(each, sighting)
        self._note_interruption(new, now)
        return sorted(fitting, key=lambda each: -len(each.path))

    def skip(self, count: int, heard: Mapping[int, float | None]) -> None:
        """So many marks of the only path in use; `heard` has their connections, the latest last."""
        old, number = self.in_use[0], self.now.number + count
        for connection, time in heard.items():
            self.now = Arrival(number, time, connection)
            self.connections.see(old, self.now)
        self.identified += count
        old.see(whole_sighting(old.path, self.now))
        old.packets += count - 1
        old.gaps.add(self.identified, count)

    def resting_path(self) -> Path | None:
        """The path whose marks may be skipped. While a change is open, their lengths matter."""
        if len(self.in_use) != 1 or not (old := self.in_use[0]).whole:
            return None
        is_open = self.partial and (
            old.last_full < self.last_unexpected or any(left.whole for left in self._just_left())
        )
        return None if is_open else old.path

    def _just_left(self) -> list[PathRecord]:
        """The paths that may still carry packets unnoticed, since short marks fit others too."""
        return [
            left
            for left in self.others
            if left.state is State.LEFT
            and left.visit.against <= limit.LATE_MARKS
            and not is_past_window(left.since, self.now)
        ]

    def marks_since(self, start: Arrival) -> int:
        return self.now.number - start.number + 1

    def record_of(self, first: Sighting) -> PathRecord:
        """The record of that path, or of an end of it that was never reported, or a new one."""
        path, since = first.path, first.arrival
        same = [each for each in self.others if each.path == path]
        same = same or [r for r in self.others if r.state is State.NEW and r.is_end_of(path)]
        record = same[0] if same else PathRecord(path, since, PathVisit(since), first)
        if record.path != path:  # Its visit and its turns go on with the longer path.
            record.since = min(record.since, since) if self.is_young else record.since
            record.path, record.visit.full, record.visit.full_in_run = path, 0, 0
        self.others = [record, *(r for r in self.others if r not in same)][: limit.MOST_PATHS]
        return record

    def use(self, new: PathRecord, since: Arrival, instead_of: PathRecord | None = None) -> None:
        self.others.remove(new)
        self.in_use = [*(old for old in self.in_use if old is not instead_of), new]
        new.state, new.since, self.last_unexpected = State.IN_USE, since, 0
        new.gaps = Gaps(new.visit.full, self.marks_since(new.visit.start), self.identified)

    def leave(self, old: PathRecord, by_change: bool) -> None:
        self.in_use = [each for each in self.in_use if each is not old]
        self.others = [old, *(each for each in self.others if each is not old)][: limit.MOST_PATHS]
        old.state, old.since = State.LEFT, self.now
        old.visit = PathVisit(self.now, self.now, by_change)
        old.turns, old.moved_from, old.has_connection, old.is_resumed = 0, (), False, False

    def _visit(self, new: PathRecord, sighting: Sighting) -> None:
        now = sighting.arrival
        self._note_interruption(new, now)
        if new.visit.is_over(now):
            # Else its turns were taken with earlier paths, or by another path with the same end.
            is_current = all(new.last_full > old.since.number for old in self.in_use[:1])
            if not (new.turns and is_current and new.visit.may_resume(now)):
                new.since, new.turns = now, 0
            new.visit = PathVisit(now, new.visit.last, new.visit.follows_change and new.is_resumed)
        new.visit.add(now, is_full=new.see(sighting))

    def _note_interruption(self, new: PathRecord, until: Arrival) -> None:
        """Ends its run, if every path in use was seen between the run's start and `until`."""
        visit = new.visit
        if not (visit.run and self.in_use and visit.last.number + 1 < until.number):
            return
        seen = min(old.last_against(new) for old in self.in_use)
        # In hindsight a gap in the numbers must do, though short marks may be all that it had.
        was_there = self.in_use[0].since.number < until.number
        gap_tells = was_there and (not self.partial or self.expects_split(new))
        if visit.run_start.number < seen and (seen < until.number or gap_tells):
            self._count_turn(new, visit.last)
            visit.interruptions, visit.run = visit.interruptions + 1, 0

    def _count_turn(self, new: PathRecord, now: Arrival) -> None:
        """Turns are spaced to span a late window, or several while a queue seems to drain."""
        start, is_single = new.visit.start, len(self.connections) < 2
        if new.visit.run > limit.LATE_BURST and is_single:
            new.turns = 0  # Only connections take turns in such long runs.
        is_faster = 0 < limit.DRAIN_RATE * mean_gap(start, now) < mean_gap(self.first, start)
        drains = is_faster and (is_single or new.moved_from)
        window = limit.DRAIN_SECONDS if drains else limit.LATE_SECONDS
        spacing = 0 if self.expects_split(new) else window / (limit.TURNS - 1)
        apart = now.number - new.last_turn.number > limit.LATE_MARKS
        slow = seconds(new.last_turn, now) > max(spacing, limit.LATE_SECONDS)
        if not new.turns or slow or (apart and are_apart(new.last_turn, now, spacing)):
            new.turns, new.last_turn = new.turns + 1, now

    def expects_split(self, new: PathRecord) -> bool:
        """The flow is split already, or the path began with it, so no reroute is likely."""
        return len(self.in_use) > 1 or new.since.number <= limit.LATE_MARKS
