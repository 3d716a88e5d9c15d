"""Tells from the counts of marks where traffic has stopped, and where it enters a long path.

A shown end has stopped once it has been silent for many times its usual gap between marks.

Under randomized marking, a mark's age shows that it began at the first switch, but the age sticks
at 15. Further out, only rates can tell. If no traffic enters at a switch, each packet there has
come from a neighbour, which starts marks nearly as often. So too few marks of one hop more,
counting all that are unexplained, show that traffic does enter there.
"""

import math
from collections.abc import Iterator

import numpy as np

from polytrace.algebra.schemes import Scheme, probability_table
from polytrace.algebra.trees.budget import TreeBudget
from polytrace.algebra.trees.counts import PRESENT_TICKS, CountWindow, TreeCounts
from polytrace.algebra.trees.ends import AMBIGUOUS, UNEXPLAINED, End, EndRole, EndTree, column_of
from polytrace.algebra.trees.held import Column

_GAPS_OF_COUNTED_SILENCE = 4
# With few marks the usual gap is uncertain. These keep a false ending at about 1 in 10,000.
_GAPS_OF_SAMPLED_SILENCE, _MORE_GAPS_FOR_FEW_MARKS = 20, 200
_MARGIN = 0.95
"""Marks of one hop more may be this much rarer than the scheme says, without showing an entry."""
_EVIDENCE_OF_AN_ENDING = math.log(1e6)


class Silences:
    """Knows when each shown end was first and last heard of, and by how many marks."""

    def __init__(self, tree: EndTree, prime: int) -> None:
        self._tree = tree
        self._prime = prime
        self._ends: list[End] = []
        self._version = -1
        self._columns: Column = np.zeros((2, 0), np.intp)
        self._heard: Column = np.zeros((3, 0), np.int64)
        self._newly_shown: dict[End, tuple[int, int, int]] = {}

    def start(self, end: End, first_tick: int, last_tick: int, earlier_marks: int) -> None:
        """Begins to listen for an end that was shown on the strength of marks from those ticks."""
        self._newly_shown[end] = first_tick, last_tick, earlier_marks

    def listen(self, counts: TreeCounts) -> None:
        """Takes note of the marks of the tick that is ending."""
        self._follow_tree(counts.tick)
        own, unexplained = counts.marks_this_tick()[self._columns]
        # A mark of an unknown path fits a known one by chance, once in `prime` times.
        by_chance = unexplained / self._prime
        is_heard = own > 8 * by_chance + 2 * (by_chance > 1 / 64)
        self._heard[1, is_heard] = counts.tick
        self._heard[2] += own * is_heard

    def fallen_silent(self, tick: int, is_sampled: bool) -> list[End]:
        """The ends that have been silent for too long when `tick` begins."""
        self._follow_tree(tick)
        first, last, marks = self._heard
        marks = np.maximum(marks, 1)
        sampled_gaps = _GAPS_OF_SAMPLED_SILENCE + _MORE_GAPS_FOR_FEW_MARKS / marks
        gaps = sampled_gaps if is_sampled else _GAPS_OF_COUNTED_SILENCE
        patience = np.maximum(gaps * (last - first + 1) / marks, PRESENT_TICKS)
        return [self._ends[at] for at in np.flatnonzero(tick - 1 - last >= patience)]

    def _follow_tree(self, tick: int) -> None:
        if self._version == self._tree.version:
            return
        heard = dict(zip(self._ends, self._heard.T.tolist(), strict=True)) | self._newly_shown
        self._ends, self._version = list(self._tree.shown), self._tree.version
        self._newly_shown = {}
        rows = [heard.get(end, (tick, tick, 0)) for end in self._ends]
        self._heard = np.array(rows, np.int64).reshape(-1, 3).T
        columns = [
            (end.column, column_of(UNEXPLAINED + len(end.path), end.role is EndRole.ENTRY))
            for end in self._ends
        ]
        self._columns = np.array(columns, np.intp).reshape(-1, 2).T


class RateTest:
    """Decides which distant ends are entries, from the marks since it last changed its mind."""

    def __init__(self, tree: EndTree, budget: TreeBudget) -> None:
        self._tree = tree
        self._budget = budget
        self._decided: dict[int, tuple[int, float]] = {}
        """By slot: the tick of the last decision, and the part of longer marks that led to it."""

    def changes(
        self, windows: CountWindow, scheme: Scheme, shortest: int, tick: int
    ) -> Iterator[tuple[End, bool]]:
        """Each end of `shortest` switches or more that has turned out to be an entry, or none."""
        distant = [end for end in self._tree.ends.values() if len(end.path) >= shortest]
        ends = [end for end in distant if end.in_use and end.role is not EndRole.ENTRY]
        if not ends or not (expected := _least_part_of_longer_marks(scheme)):
            return
        own, longer = self._counts(ends, distant, windows)
        since, found_at = np.array([self._decided.get(end.slot, (0, 0.0)) for end in ends]).T
        marks = (own + longer) * (windows.first_tick[:, None] >= since)
        parts = longer / np.maximum(own + longer, 1)
        needed = math.log(marks.size / self._budget.allowance())
        for_entry = marks * _divergence(parts, expected) * (parts < expected)
        midway = (found_at + expected) / 2
        against = (marks * _divergence(parts, midway) * (parts > midway)).max(axis=0)
        for at, end in enumerate(ends):
            if not end.is_entry and for_entry[:, at].max() >= needed:
                self._decided[end.slot] = tick, parts[for_entry[:, at].argmax(), at]
                yield end, True
            elif end.is_entry and against[at] >= _EVIDENCE_OF_AN_ENDING:
                yield end, False

    def note_ending(self, end: End, tick: int) -> None:
        """Keeps the marks from before `tick` from showing this end as an entry again."""
        self._decided[end.slot] = tick, 0.0

    def _counts(
        self, ends: list[End], distant: list[End], windows: CountWindow
    ) -> tuple[Column, Column]:
        """By window and end: the marks that began at it, and those that may be one hop longer."""
        partial = windows.marks[:, ::2]
        behind = np.zeros_like(partial)
        links = np.array([(e.shorter.slot, e.slot) for e in distant if e.shorter], np.intp)
        toward, sources = links.reshape(-1, 2).T
        np.add.at(behind.T, toward, partial.T[sources])
        slots, lengths = np.array([(end.slot, len(end.path) + 1) for end in ends]).T
        unplaced = partial[:, UNEXPLAINED + lengths] + partial[:, AMBIGUOUS + lengths]
        return partial[:, slots], behind[:, slots] + unplaced


def _least_part_of_longer_marks(scheme: Scheme) -> float:
    """Of the marks that begin at a switch or at the one before, the least part for the latter."""
    table = probability_table(scheme)
    pairs = zip(table, (*table[1:], table[-1]), strict=True)
    ratio = _MARGIN * min((before * (1 - at) / at for before, at in pairs if at), default=0)
    return ratio / (1 + ratio)


def _divergence(seen: Column, expected: Column | float) -> Column:
    """By Chernoff's bound, n marks give the part `seen` with a chance below exp(-n times this)."""
    seen = np.clip(seen, 1e-12, 1 - 1e-12)
    terms: Column = seen * np.log(seen / expected) + (1 - seen) * np.log(
        (1 - seen) / (1 - expected)
    )
    return terms
