"""Decodes all the marks that reach one destination, whatever sources their packets claim.

Marks are matched in bulk against the ends in use. Those that fit none go to a solver one by one,
and when it finds a path the rest are matched again. At each tick of the packets' own clock, silent
paths end, and the tree is reported if it has changed. So the findings depend on the order and the
times of the packets alone, and never on how they were cut into batches.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.findings import Finding, Notice, PathFound, TreeEntry, TreeFound
from polytrace.algebra.maps.tables import SinkMap
from polytrace.algebra.mark import MAX_AGE
from polytrace.algebra.packed.mark import REDUCED
from polytrace.algebra.trees import shares
from polytrace.algebra.trees.addresses import AddressCounts
from polytrace.algebra.trees.budget import TreeBudget
from polytrace.algebra.trees.counts import TICK_SECONDS, TreeCounts
from polytrace.algebra.trees.ends import AMBIGUOUS, UNEXPLAINED, End, EndRole, EndTree, column_of
from polytrace.algebra.trees.entries import RateTest, Silences
from polytrace.algebra.trees.held import Column, Explained, HeldMark, TreeSolver
from polytrace.algebra.trees.packed import PackedTreeSolver
from polytrace.algebra.trees.polynomial import PolynomialTreeSolver

_SMALLEST_STEP, _LARGEST_STEP = 1 << 6, 1 << 15
_PACKETS_A_TICK = 4096
"""This many packets stand for a tick where the input has no times."""
_LATEST_TICKS = 4
"""A packet whose time lies further back than this shows that the clock was set back."""
_TICKS_BETWEEN_TREES = 2
_PACKETS_AN_END_BETWEEN_TREES = 20
_NOTABLE_SHIFT = 0.05
_PACKETS_THAT_SHOW_THE_SCHEME = 32
"""Where the age has stuck, only the unmarked packets among so many show a randomized scheme."""
_MISMATCH = (
    "many marks begin after the first switch or not at all, so entry switches are told only by the "
    "marks' age: pass the --scheme and the --q that the switches use"
)


class Arrivals(NamedTuple):
    """The packets to one destination, as columns.

    `ages` is negative where the input has none, and 0 for a packet with no mark option. `times` is
    NaN where unknown. `packets` has each one's place in the input, and `sources` a well-mixed
    number of 32 bits for its source address.
    """

    hops: Column
    x: Column
    y: Column
    ages: Column
    times: Column
    packets: Column
    sources: Column

    def part(self, start: int, stop: int) -> "Arrivals":
        return Arrivals(*(column[start:stop] for column in self))


class DatedFinding(NamedTuple):
    """A finding, with the place and the time of the packet that settled it."""

    finding: Finding | TreeFound
    packet: int
    time: float | None


class TreeDecoder:
    """With `list_packets`, there is also a notice for each packet whose path becomes known."""

    def __init__(
        self, settings: DecoderSettings, is_packed: bool, list_packets: bool = False
    ) -> None:
        self._settings, self._is_packed, self._list_packets = settings, is_packed, list_packets
        self._tree, self.budget = EndTree(), TreeBudget()
        make_solver = PackedTreeSolver if is_packed else PolynomialTreeSolver
        self._solver: TreeSolver = make_solver(settings, self._tree, self.budget)
        self._counts, self._addresses = TreeCounts(), AddressCounts()
        self._silences = Silences(self._tree, REDUCED if is_packed else settings.prime)
        self._rate_test = RateTest(self._tree, self.budget)
        self._is_sampled = settings.randomized and not is_packed
        self._mismatched = self._has_ages = False
        self._signs_of_sampling = 0
        self._step = _SMALLEST_STEP
        self._clock: int | None = None
        self._stamp: tuple[int, float | None] = 0, None
        self._found: list[DatedFinding] = []
        self._is_shown_column: Column = np.zeros(1, np.bool_)
        self._withdrawals = 0
        self._told: TreeFound | None = None
        self._told_version = self._reviewed_packets = 0
        self._next_review = _TICKS_BETWEEN_TREES

    @property
    def packets(self) -> int:
        return self._counts.packets

    @property
    def unexplained(self) -> int:
        return shares.unexplained_marks(self._counts.marks)

    @property
    def has_paths(self) -> bool:
        return bool(self._tree.ends)

    def feed(self, arrivals: Arrivals) -> list[DatedFinding]:
        done = 0
        while done < len(arrivals.hops):
            step, version = arrivals.part(done, done + self._step), self._tree.version
            done += self._feed_until_change(step)
            wanted = self._step * 2 if version == self._tree.version else self._step // 4
            self._step = min(max(wanted, _SMALLEST_STEP), _LARGEST_STEP)
        return self._take_found()

    def pass_time(self, time: float) -> list[DatedFinding]:
        """Tells a live decoder that no packet has come until `time`."""
        tick = math.floor(time / TICK_SECONDS)
        if self._clock is not None and tick > self._clock and self._tree.shown:
            self._stamp = self._stamp[0], time
            self._move_clock(tick)
        return self._take_found()

    def finish(self) -> list[DatedFinding]:
        """Searches the last marks, and reports the tree as it stands at the end of the input."""
        if self._is_sampled or not self._signs_of_sampling or self._knows_scheme(self.packets):
            self._take_explained(self._solver.search_all())
        self._test_rates()
        tree = self.tree()
        if tree != self._told and (tree.entries or tree.unexplained or self._told):
            self._tell_tree(tree)
        return self._take_found()

    def tree(self) -> TreeFound:
        """The tree as it stands now."""
        windows, ends = self._counts.windows(), list(self._tree.shown)
        if self._is_sampled:
            scheme = shares.scheme_in_use(self._settings.scheme, windows)
            parts = shares.estimated_shares(ends, windows, None if self._mismatched else scheme)
        else:
            parts = shares.counted_shares(ends, windows)
        recent = windows.marks[0]
        recent_marks = int(recent[column_of(UNEXPLAINED + 1, False) :].sum())
        return TreeFound(
            entries=self._entries(ends, parts),
            packets=self.packets,
            unexplained=self.unexplained,
            unexplained_share=round(shares.unexplained_marks(recent) / max(recent_marks, 1), 6),
            unmarked=int(windows.by_age[-1, 0]),
            estimated=self._is_sampled,
        )

    def former_entries(self) -> tuple[TreeEntry, ...]:
        """The paths on which traffic entered earlier, but does not now."""
        ends = [end for end in self._tree.ends.values() if end.was_entry and not end.role]
        return self._entries(ends, [0.0] * len(ends))

    def _entries(self, ends: list[End], parts: list[float | None]) -> tuple[TreeEntry, ...]:
        addresses = self._addresses.counts([end.slot for end in ends])
        entries = [
            TreeEntry(
                end.path,
                share=None if share is None else round(share, 6),
                marks=self._marks_of(end),
                sources=sources,
                source_reached=end.role is not EndRole.TIP,
            )
            for end, share, sources in zip(ends, parts, addresses, strict=True)
        ]
        return tuple(sorted(entries, key=lambda e: (-(e.share or 0), -e.marks, e.path)))

    def _marks_of(self, end: End) -> int:
        partial, whole = self._counts.marks[column_of(end.slot, False) :][:2].tolist()
        return int(whole if whole and end.role in (EndRole.ENTRY, None) else partial)

    def _feed_until_change(self, arrivals: Arrivals) -> int:
        """Takes packets until one changes the tree, and returns how many it took."""
        hops, given_ages = arrivals.hops, arrivals.ages
        ages = np.where((given_ages < 0) | (given_ages == 0) & (hops > 0), MAX_AGE, given_ages)
        signs = self._signs(hops, given_ages)
        numbers = self.packets + 1 + np.arange(len(hops))
        mismatches = np.flatnonzero(signs >= np.maximum(4, numbers // 8))
        if len(mismatches) and not mismatches[0]:
            self._stamp_at(arrivals, 0)
            self._note_mismatch()
            return 0
        stop = int(mismatches[0]) if len(mismatches) else len(hops)
        is_whole = (hops == ages) & (ages < MAX_AGE) & (hops > 0)
        if not self._is_sampled:
            is_whole |= (ages == MAX_AGE) & (hops >= np.where(given_ages < MAX_AGE, 1, MAX_AGE))
        slots = self._solver.match(hops, arrivals.x, arrivals.y, is_whole)
        ticks = np.where(
            np.isnan(arrivals.times), numbers // _PACKETS_A_TICK, arrivals.times // TICK_SECONDS
        )[:stop]
        version, taken = self._tree.version, 0
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(ticks)) + 1).tolist(), stop]):
            self._stamp_at(arrivals, start)
            self._move_clock(int(ticks[start]))
            if version == self._tree.version:
                part = slice(start, end)
                taken += self._take(
                    arrivals.part(start, end), ages[part], slots[part], is_whole[part]
                )
            if version != self._tree.version:
                break
        if taken:
            self._signs_of_sampling = int(signs[taken - 1])
        return taken

    def _take(self, arrivals: Arrivals, ages: Column, slots: Column, is_whole: Column) -> int:
        """Takes packets of one tick until one changes the tree, and returns how many it took."""
        rows = np.flatnonzero((slots > UNEXPLAINED) & (slots < AMBIGUOUS))
        columns = arrivals.hops, arrivals.x, arrivals.y, is_whole
        held = zip(
            *(column[rows].tolist() for column in columns),
            (rows + self.packets + 1).tolist(),
            *(column[rows].tolist() for column in (arrivals.packets, arrivals.sources)),
            [self._counts.tick] * len(rows),
            strict=True,
        )
        explained: list[Explained] = []
        count, may_search = len(slots), self._knows_scheme(self.packets)
        for mark in map(HeldMark._make, held):
            row = mark.number - self.packets - 1
            is_sure = may_search or ages[row] < MAX_AGE or self._knows_scheme(mark.number)
            if explained := self._solver.hold(mark, is_sure):
                count = row + 1
                break
        self._count(arrivals.part(0, count), ages[:count], 2 * slots[:count] + is_whole[:count])
        self._stamp_at(arrivals, count - 1)
        self._take_explained(explained)
        return count

    def _count(self, arrivals: Arrivals, ages: Column, columns: Column) -> None:
        self._counts.make_room(self._tree.slots)
        self._counts.add(ages, arrivals.hops, columns)
        self._has_ages = self._has_ages or bool((arrivals.ages > 0).any())
        is_shown = self._is_shown_column.take(columns, mode="clip")
        self._addresses.add(columns[is_shown] // 2, arrivals.sources[is_shown])
        if self._list_packets:
            by_slot = {end.slot: end for end in self._tree.ends.values()}
            for row, column in enumerate(columns.tolist()):
                if end := by_slot.get(column // 2):
                    self._stamp_at(arrivals, row)
                    self._tell_packet(self._stamp[0], end, bool(column % 2))

    def _take_explained(self, explained: list[Explained]) -> None:
        """Counts the marks that a search has explained, and reports the paths that it found."""
        self._counts.make_room(self._tree.slots)
        for end, marks in explained:
            by_column = defaultdict(list)
            for mark in marks:
                by_column[column_of(end.slot, mark.is_whole)].append(mark)
            for column, alike in by_column.items():
                source = column_of(UNEXPLAINED + alike[0].hops, alike[0].is_whole)
                self._counts.move([mark.number for mark in alike], source, column)
            if end.role and (own := by_column.get(end.column)):
                sources = np.array([mark.source for mark in own])
                self._addresses.add(np.full(len(own), end.slot), sources)
                earlier = sum(mark.tick < self._counts.tick for mark in own)
                self._silences.start(end, own[0].tick, own[-1].tick, earlier)
        self._tell_new_paths()
        for end, marks in explained if self._list_packets else ():
            for mark in marks:
                self._tell_packet(mark.packet, end, mark.is_whole)

    def _signs(self, hops: Column, ages: Column) -> Column:
        """For each packet, how many so far cannot have come from deterministic marking."""
        if self._is_sampled or self._is_packed:
            return np.zeros(len(hops), np.intp)
        is_sign = (hops > 0) & (ages > hops)
        if self._settings.scheme.probability(1) == 1:
            is_sign |= (hops == 0) & (ages != 0)
        return self._signs_of_sampling + np.cumsum(is_sign)

    def _knows_scheme(self, packets: int) -> bool:
        return self._is_sampled or self._is_packed or packets >= _PACKETS_THAT_SHOW_THE_SCHEME

    def _note_mismatch(self) -> None:
        """From here on, a mark is whole only if its age says so."""
        assert isinstance(self._solver, PolynomialTreeSolver)
        self._is_sampled = self._mismatched = True
        self._tell(Notice("scheme_mismatch", {"message": _MISMATCH}))
        shortest = MAX_AGE if self._has_ages else 1
        self._solver.doubt_whole_marks(shortest)
        self._counts.doubt_whole_marks(shortest)
        for end in [end for end in self._tree.shown if len(end.path) >= shortest]:
            self._end(end)
            end.was_entry = False
        self._note_shown_columns()

    def _move_clock(self, tick: int) -> None:
        if self._clock is None:
            self._clock = tick
        if self._clock - _LATEST_TICKS <= tick <= self._clock:
            return
        silent_ticks, self._clock = tick - self._clock - 1, tick
        self._silences.listen(self._counts)
        self._end_ticks(1)
        if silent_ticks > 0:
            self._end_ticks(min(silent_ticks, 1 << 32))

    def _end_ticks(self, ticks: int) -> None:
        counts = self._counts
        counts.advance(ticks)
        for end in self._silences.fallen_silent(counts.tick, self._is_sampled):
            self._end(end)
        if forgotten := self._tree.make_room():
            counts.clear(forgotten)
            self._addresses.clear(forgotten)
        self._note_shown_columns()
        packets = self.packets - self._reviewed_packets
        has_news = self._told_version != self._tree.version
        has_news |= packets >= _PACKETS_AN_END_BETWEEN_TREES * (len(self._tree.shown) + 1)
        if has_news and counts.tick >= self._next_review:
            self._next_review = counts.tick + _TICKS_BETWEEN_TREES
            self._reviewed_packets = self.packets
            self._test_rates()
            tree = self.tree()
            if self._told_version != self._tree.version or _has_shifted(self._told, tree, packets):
                self._tell_tree(tree)

    def _test_rates(self) -> None:
        if not self._is_sampled or self._mismatched:
            return
        windows, stated = self._counts.windows(), self._settings.scheme
        scheme = shares.scheme_in_use(stated, windows) if self._has_ages else stated
        shortest, tick = MAX_AGE if self._has_ages else 1, self._counts.tick
        for end, is_entry in list(self._rate_test.changes(windows, scheme, shortest, tick)):
            if is_entry:
                self._tree.show(end.path, EndRole.INFERRED_ENTRY)
            else:
                self._end(end)
        self._tell_new_paths()

    def _end(self, end: End) -> None:
        self._tell(Notice("path_ended", {"path": list(end.path), "marks": self._marks_of(end)}))
        self._tree.hide(end)
        self._rate_test.note_ending(end, self._counts.tick)

    def _tell_new_paths(self) -> None:
        tree, network_map = self._tree, self._settings.network_map
        for place, end in enumerate(sorted(tree.newly_shown, key=lambda end: len(end.path))):
            others = len(tree.shown) - len(tree.newly_shown) + place
            found = PathFound(end.path, self._marks_of(end), end.is_entry, concurrent=others > 0)
            for finding in SinkMap.of(network_map).with_doubt(found) if network_map else [found]:
                self._tell(finding)
        self._note_shown_columns()
        tree.newly_shown.clear()

    def _note_shown_columns(self) -> None:
        """Source addresses are counted only in the columns of shown ends."""
        tree, ends = self._tree, self._tree.newly_shown
        if self._withdrawals != tree.withdrawals or len(self._is_shown_column) <= 2 * tree.slots:
            self._withdrawals, ends = tree.withdrawals, tree.shown
            self._is_shown_column = np.zeros(4 * tree.slots, np.bool_)
        self._is_shown_column[[end.column for end in ends]] = True

    def _tell_tree(self, tree: TreeFound) -> None:
        self._told, self._told_version = tree, self._tree.version
        self._tell(tree)

    def _tell_packet(self, packet: int, end: End, is_whole: bool) -> None:
        details = {"packet": packet, "path": list(end.path), "source_reached": is_whole}
        self._tell(Notice("packet", details))

    def _stamp_at(self, arrivals: Arrivals, row: int) -> None:
        time = arrivals.times.item(row)
        self._stamp = arrivals.packets.item(row), None if math.isnan(time) else time

    def _tell(self, finding: Finding | TreeFound) -> None:
        self._found.append(DatedFinding(finding, *self._stamp))

    def _take_found(self) -> list[DatedFinding]:
        found, self._found = self._found, []
        return found


def _has_shifted(told: TreeFound | None, tree: TreeFound, packets: int) -> bool:
    """Whether a share has moved further than chance moves it among so many packets."""
    before = {entry.path: entry.share or 0 for entry in told.entries} if told else {}
    shifts = [abs((entry.share or 0) - before.get(entry.path, 0)) for entry in tree.entries]
    shifts.append(abs(tree.unexplained_share - (told.unexplained_share if told else 0)))
    return max(shifts) > _NOTABLE_SHIFT + 2 / math.sqrt(max(packets, 1))
