"""Counts one destination's packets, so that the counts of any recent window of time can be read.

Time goes in ticks of half a second. The counts only ever add up, and a copy is kept from the start
of each recent tick and of ever fewer older ones. A window is the difference from such a copy.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polytrace.algebra.mark import MAX_AGE
from polytrace.algebra.trees.ends import AMBIGUOUS, FIRST_END_SLOT, column_of
from polytrace.algebra.trees.held import Column

TICK_SECONDS = 0.5
PRESENT_TICKS = 4
"""The traffic of this many ticks is the traffic as it stands now."""
_MOST_COPIES = 16
_AGES = MAX_AGE + 1


class CountWindow(NamedTuple):
    """The counts since the start of `first_tick`. A last axis is for ages, hops or columns.

    `by_age` has the packets of each age, where 0 is for those with no mark option. `stuck_by_hops`
    has the marks of up to 15 hops whose age has stuck. `marks` is by the columns of ends.py.
    """

    first_tick: Column
    by_age: Column
    stuck_by_hops: Column
    marks: Column


class _Copy(NamedTuple):
    tick: int
    packets: int
    counts: Column


class TreeCounts:
    """`tick` is the present one, and `packets` counts all that were added."""

    def __init__(self) -> None:
        self.tick = self.packets = 0
        self._counts: Column = np.zeros(2 * _AGES + 2 * FIRST_END_SLOT, np.int64)
        self._copies = [_Copy(0, 0, self._counts.copy())]

    @property
    def marks(self) -> Column:
        """All the marks so far, by column."""
        return self._counts[2 * _AGES :]

    def make_room(self, slots: int) -> None:
        if len(self.marks) < 2 * slots:
            more = 2 * slots - len(self.marks) + slots // 2 * 2
            self._counts = np.pad(self._counts, (0, more))
            self._copies = [c._replace(counts=np.pad(c.counts, (0, more))) for c in self._copies]

    def add(self, ages: Column, hops: Column, columns: Column) -> None:
        """Counts packets. An unknown age comes here as a stuck one."""
        self.packets += len(ages)
        self._counts[:_AGES] += np.bincount(ages, minlength=_AGES)
        stuck = np.bincount(hops[ages == MAX_AGE], minlength=_AGES)
        self._counts[_AGES : 2 * _AGES] += stuck[:_AGES]
        by_column = np.bincount(columns)
        self.marks[: len(by_column)] += by_column

    def move(self, numbers: Sequence[int], source: int, target: int) -> None:
        """Counts the packets of these rising numbers in another column, from when they arrived."""
        for copy in [_Copy(self.tick, numbers[-1], self._counts), *self._copies]:
            earlier = bisect_right(numbers, copy.packets)
            copy.counts[2 * _AGES + source] -= earlier
            copy.counts[2 * _AGES + target] += earlier

    def advance(self, ticks: int) -> None:
        self.tick += ticks
        copies = self._copies
        copies.append(_Copy(self.tick, self.packets, self._counts.copy()))
        if len(copies) > _MOST_COPIES:
            # The copy that goes is the one whose neighbours give the most similar windows.
            del copies[
                min(
                    range(1, len(copies) - PRESENT_TICKS - 1),
                    key=lambda at: (
                        (self.tick - copies[at - 1].tick) / (self.tick - copies[at + 1].tick)
                    ),
                )
            ]

    def clear(self, slots: Sequence[int]) -> None:
        """Readies slots for other ends. Earlier windows would now lack marks, and so they go."""
        for is_whole in (False, True):
            self.marks[[column_of(slot, is_whole) for slot in slots]] = 0
        self._copies = [_Copy(self.tick, self.packets, self._counts.copy())]

    def doubt_whole_marks(self, shortest: int) -> None:
        """Counts the unexplained marks of that many hops or more as partial ones from now on."""
        first, stop = (
            2 * _AGES + column_of(shortest, False),
            2 * _AGES + column_of(AMBIGUOUS, False),
        )
        for counts in [self._counts, *(copy.counts for copy in self._copies)]:
            counts[first:stop:2] += counts[first + 1 : stop : 2]
            counts[first + 1 : stop : 2] = 0

    def marks_this_tick(self) -> Column:
        counted: Column = self.marks - self._copies[-1].counts[2 * _AGES :]
        return counted

    def windows(self) -> CountWindow:
        """A row for the present, and one for each longer window."""
        start = self.tick - PRESENT_TICKS
        present = next(at for at, copy in enumerate(self._copies) if copy.tick >= start)
        copies = self._copies[present::-1]
        counts = self._counts - np.array([copy.counts for copy in copies])
        ticks = np.array([copy.tick for copy in copies])
        return CountWindow(
            ticks, counts[:, :_AGES], counts[:, _AGES : 2 * _AGES], counts[:, 2 * _AGES :]
        )
