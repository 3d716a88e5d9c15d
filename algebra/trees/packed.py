"""Finds the paths of a tree from packed marks.

A short path arrives whole, and is shown at once. A long one leaves a remainder, which is looked up
among the remainders of former entries and of the paths that the map offers. The remainders that are
left are held, and combining.py seeks those that belong together.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product, repeat
from typing import NamedTuple

import numpy as np

from polytrace.algebra.budgets import WorkBudget
from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import Path
from polytrace.algebra.packed.mark import (
    PRIME_COUNT,
    REDUCED,
    REMAINDER_BITS,
    WIDTHS,
    Remainder,
    header,
    marks_by_j,
    number_of,
    path_of,
    primes,
    width_of,
)
from polytrace.algebra.trees import combining
from polytrace.algebra.trees.budget import TreeBudget, log_choices
from polytrace.algebra.trees.ends import UNEXPLAINED, EndRole, EndTree
from polytrace.algebra.trees.held import Column, Explained, HeldMark, HeldMarks
from polytrace.algebra.trees.likely import LikelyPaths

_MOST_HELD, _FEW_REMAINDERS = 16_384, 256
_LEAST_PRIME = 0.8 * 2**REMAINDER_BITS
# Work is counted in rough microseconds.
_MOST_WORK, _WORK_A_MARK, _REWARD = 3_000_000, 2, 100_000
_CHEAP_WORK, _LARGEST_WORK = 5_000, 300_000
_PRIMES_COMBINED = (1, 2, 3, 4, 5, 6, 8, 11, 16, 22, PRIME_COUNT)
_SEARCHES_AT_ONE_WIDTH = 8
"""After so many failures in a row, one search tries the other widths too."""


class _RemainderList(NamedTuple):
    """The remainders of a list of candidates, sorted, and the length and the row of each."""

    remainders: Column
    lengths: Column
    rows: Column


class PackedTreeSolver:
    def __init__(self, settings: DecoderSettings, tree: EndTree, budget: TreeBudget) -> None:
        self._tree = tree
        self._budget = budget
        self._likely = LikelyPaths(settings.network_map, tree) if settings.network_map else None
        self._width = settings.width
        self._held = HeldMarks(_MOST_HELD)
        self._distinct: Counter[int] = Counter()
        """How often each remainder is among the held marks, oldest first."""
        self._unsearched_remainders = 0
        self._failures = 0
        self._work = WorkBudget(_MOST_WORK, _WORK_A_MARK)
        self._paid_until = 0
        self._marks_of: dict[tuple[Path, int], list[int]] = {}
        """All the marks of each path that has been an entry, at each width that it came with."""
        self._former: dict[int, tuple[Path, int]] = {}
        self._slots: dict[int, int] = {}
        self._withdrawals = 0
        self._lists: dict[tuple[int, int, bool], _RemainderList] = {}
        self._listed_version = 0

    def match(self, hops: Column, x: Column, y: Column, is_whole: Column) -> Column:
        if self._withdrawals != self._tree.withdrawals:
            self._follow_tree()
        found = map(self._slots.get, y.tolist(), repeat(UNEXPLAINED + 1))
        return np.fromiter(found, np.intp, len(y)) * (hops > 0)

    def hold(self, mark: HeldMark, may_search: bool) -> list[Explained]:
        if mark.y < REDUCED:
            path, width = path_of(mark.y), width_of(mark.y)
            shown = self._show(path, width) if path and width else []
            return [Explained(end, [mark]) for end, _ in shown]
        is_due = self._held.add(mark)
        times = self._distinct[mark.y] = self._distinct[mark.y] + 1
        self._unsearched_remainders += times <= 2
        if times == 1 and (found := self._look_up(Remainder.of(mark.y))):
            return self._show(*found)
        # A search costs more the more remainders there are, and a few new ones change little.
        has_grown = self._unsearched_remainders > len(self._distinct) // 4
        is_due &= self._unsearched_remainders > 0 and self._held.since_success > _FEW_REMAINDERS
        if not is_due and not has_grown:
            return []
        self._work.earn(mark.number - self._paid_until)
        self._paid_until = mark.number
        return self.search_all()

    def search_all(self) -> list[Explained]:
        self._held.start_search()
        self._distinct = Counter(mark.y for mark in self._held.marks)
        explained: list[Explained] = []
        while found := [each for pair in self._combine() for each in self._show(*pair)]:
            self._work.earn(_REWARD * len(found) // _WORK_A_MARK)
            explained += found
        self._failures = 0 if explained else self._failures + 1
        # A search that lacked the work to try everything stays due.
        self._unsearched_remainders = int(self._work.balance < _MOST_WORK // 2 + _LARGEST_WORK)
        return explained

    def _show(self, path: Path, width: int) -> list[Explained]:
        if not self._tree.has_room_for(path):
            return []
        put_in_use = self._tree.show(path, EndRole.ENTRY)
        if self._likely and put_in_use:
            self._likely.learn(path)
        self._width = width
        own = self._marks_of[path, width] = [*{*marks_by_j(number_of(path, width))}]
        self._former |= dict.fromkeys(own, (path, width))
        self._slots |= dict.fromkeys(own, self._tree.ends[path].slot)
        held = {mark for mark in own if self._distinct.pop(mark, 0)}
        released = self._held.release(mark.y in held for mark in self._held.marks) if held else []
        return [Explained(self._tree.ends[path], released)]

    def _follow_tree(self) -> None:
        """Stops matching the marks of paths that have ended, and forgets what the tree has."""
        self._withdrawals = self._tree.withdrawals
        for key, own in list(self._marks_of.items()):
            end = self._tree.ends.get(key[0])
            for mark in own if not (end and end.role) and own[0] in self._slots else ():
                self._slots.pop(mark, None)
            for mark in self._marks_of.pop(key) if end is None else ():
                self._former.pop(mark, None)

    def _look_up(self, remainder: Remainder) -> tuple[Path, int] | None:
        """The former entry or the map's path that this remainder is of, if that is sure enough."""
        if self._is_confirmed(self._former.get(remainder.mark), len(self._marks_of)):
            return self._former[remainder.mark]
        for width, is_direct in self._map_lists():
            listed = self._remainder_list(width, remainder.j, is_direct)
            first, stop = np.searchsorted(listed.remainders, [remainder.y, remainder.y + 1])
            found = None
            if self._likely and stop - first == 1:
                walk = self._likely.of_length(listed.lengths[first]).walks[listed.rows[first]]
                found = self._likely.graph.path(walk), width
            if self._is_confirmed(found, len(listed.remainders)):
                return found
        return None

    def _is_confirmed(self, found: tuple[Path, int] | None, candidates: int) -> bool:
        """Whether the held remainders prove what a new one was found to fit, among `candidates`.

        Only a remainder whose path is not listed can fit a false one, and until one does, each such
        remainder fails here. So the budget pays for failures alone.
        """
        risk, needed = candidates / _LEAST_PRIME, 1
        while not self._budget.can_risk(risk):
            risk, needed = risk * len(self._distinct) / _LEAST_PRIME, needed + 1
        if found and not max(found[0]) >> found[1] and self._support(*found) >= needed:
            return True
        self._budget.spend(risk)
        return False

    def _support(self, path: Path, width: int) -> int:
        return len(self._distinct.keys() & marks_by_j(number_of(path, width)))

    def _map_lists(self) -> Iterator[tuple[int, bool]]:
        """The widths at which to look, each with whether the paths with no detour are meant."""
        if self._likely and self._width:
            yield from ((self._width, True), (self._width, False))
        elif self._likely:
            least = int(self._likely.graph.ids.max()).bit_length()
            yield from ((width, True) for width in WIDTHS if width >= least)

    def _remainder_list(self, width: int, j: int, is_direct: bool) -> _RemainderList:
        assert self._likely is not None
        if self._listed_version != self._likely.version:
            self._listed_version, self._lists = self._likely.version, {}
        if (width, j, is_direct) not in self._lists:
            prime, parts = primes(width)[j], []
            ids_alone: Column = np.zeros(1, np.uint64)
            for length in range(1, self._likely.longest + 1):
                walks, shorter, _, direct = self._likely.of_length(length)
                weight = np.uint64(pow(2, width * (length - 1), prime))
                ids_alone = (ids_alone[shorter] + self._likely.ids(walks[:, -1]) * weight) % prime
                rows = np.arange(direct) if is_direct else np.arange(direct, len(walks))
                remainders = (ids_alone[rows] + (header(width) << width * length) % prime) % prime
                parts.append((remainders.astype(np.int64), np.full(len(rows), length), rows))
            columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
            order = np.argsort(columns[0])
            self._lists[width, j, is_direct] = _RemainderList(*(each[order] for each in columns))
        return self._lists[width, j, is_direct]

    def _combine(self) -> list[tuple[Path, int]]:
        """The paths that the first successful search finds among the held remainders.

        A path's remainders come again and again, and random ones never do. So those that have come
        twice are searched first, and only they may use the last of the work.
        """
        repeated = [mark for mark, times in self._distinct.items() if times > 1]
        found = self._combine_some(repeated, is_urgent=True)
        if found or len(repeated) == len(self._distinct):
            return found
        return self._combine_some([*self._distinct], len(self._distinct) < _FEW_REMAINDERS)

    def _combine_some(self, marks: list[int], is_urgent: bool) -> list[tuple[Path, int]]:
        by_j = defaultdict(list)
        for j, y in map(Remainder.of, marks):
            by_j[j].append(y)
        fullest = sorted(by_j, key=lambda j: (-len(by_j[j]), j))
        is_sure = self._width and (self._failures + 1) % _SEARCHES_AT_ONE_WIDTH
        widths = sorted(WIDTHS, key=lambda width: width != self._width)[: 1 if is_sure else None]
        counts = sorted({min(count, len(fullest)) for count in _PRIMES_COMBINED} - {0})
        allowance = self._budget.allowance() if counts else 0
        for count, width in product(counts, widths):
            choices = {j: by_j[j] for j in fullest[:count]}
            found = {
                path
                for ends in self._affordable_ends(choices, width, is_urgent)
                for path, new_switches in combining.paths_before(ends, choices, width)
                if path and self._is_proved(path, width, new_switches, allowance)
            }
            if found:
                return [(path, width) for path in sorted(found)]
        return []

    def _affordable_ends(
        self, choices: combining.Choices, width: int, is_urgent: bool
    ) -> Iterator[list[Path]]:
        """The empty end, and then the known ends of each length, as far as there is work left."""
        groups: list[list[Path]] = [[()]]
        if width == self._width:
            for _, ends in sorted(self._tree.by_length.items()):
                groups.append([end.path for end in ends if not max(end.path) >> width])
        for group in filter(None, groups):
            work = combining.work_of(choices, len(group))
            is_affordable = work * (len(groups) if group[0] else 1) <= _LARGEST_WORK
            if is_affordable and self._work.spend(work, is_urgent and work < _CHEAP_WORK):
                yield group

    def _is_proved(self, path: Path, width: int, new_switches: int, allowance: float) -> bool:
        """Whether so many remainders fit that no path with so few new switches would by chance."""
        support = self._support(path, width)
        # Each new switch counts for one bit more than it has, so all lengths fit one allowance.
        heads = (new_switches * (width + 1) + 1) * math.log(2)
        paths = heads + math.log(len(WIDTHS) * (len(self._tree.ends) + 1) * PRIME_COUNT)
        risk = paths + log_choices(len(self._distinct), support) - support * math.log(_LEAST_PRIME)
        return risk <= math.log(allowance)
