"""Finds the paths of a tree from polynomial marks, under any scheme.

A mark of h hops gives the value of the last h switches of its path. The marks that fit no end in
use are held by their length, and vote in these searches, the cheapest first:

1. for a known end of that length, which is so put back in use or found to be an entry;
2. for a path that the map offers;
3. for one unknown switch in front of a known end;
4. for a few unknown switches in front of a known end, or for a whole path by list decoding.

The last kind is costly. It is tried on ever more marks, and only as far as the work budget allows.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from polytrace.algebra.budgets import WorkBudget
from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.field import tells_apart
from polytrace.algebra.mark import HOPS_OVERFLOW, Path
from polytrace.algebra.trees import votes
from polytrace.algebra.trees.budget import TreeBudget
from polytrace.algebra.trees.ends import AMBIGUOUS, UNEXPLAINED, End, EndRole, EndTree
from polytrace.algebra.trees.held import Column, Explained, HeldMark, HeldMarks
from polytrace.algebra.trees.likely import LikelyPaths
from polytrace.algebra.trees.votes import Ballot

_MOST_HELD_OF_A_LENGTH = 1024
_MOST_FREE_IDS = 5
_MOST_VOTERS_ON_HEADS = 256
_USUAL_CHECKS = 2
_MARKS_BEFORE_DOUBTING_THE_MAP = 8
# Work is counted in rough microseconds.
_MOST_WORK, _WORK_A_MARK, _REWARD, _CHEAP_WORK = 3_000_000, 2, 200_000, 20_000
_MARKS_BEFORE_UNMIXING_ANEW, _MARKS_BETWEEN_LOOKS = 16 * _MOST_HELD_OF_A_LENGTH, 512


class _Voters(NamedTuple):
    """Held marks that are each a test of their own, newest first."""

    xs: Column
    ys: Column
    is_whole: Column

    def newest(self, count: int) -> "_Voters":
        return _Voters(*(column[:count] for column in self))


class _Search(NamedTuple):
    """`run` takes the xs, the ys and the votes needed. `work` is 0 unless the search is costly."""

    run: Callable[..., list[Ballot]]
    voters: _Voters
    candidates: int
    free_ids: int
    work: int = 0


class _EndLists(NamedTuple):
    """The IDs and the slots of some ends of one length."""

    ids: Column
    slots: Column


class PolynomialTreeSolver:
    def __init__(self, settings: DecoderSettings, tree: EndTree, budget: TreeBudget) -> None:
        self._prime = settings.prime
        self._spare_votes = max(settings.checks - _USUAL_CHECKS, 0)
        self._tree = tree
        self._budget = budget
        self._likely = LikelyPaths(settings.network_map, tree) if settings.network_map else None
        self._held: defaultdict[int, HeldMarks] = defaultdict(
            partial(HeldMarks, _MOST_HELD_OF_A_LENGTH)
        )
        self._work = WorkBudget(_MOST_WORK, _WORK_A_MARK)
        self._paid_until = 0
        self._failed_unmixing: dict[int, tuple[int, int]] = {}
        """By length: on how many marks it failed, and how many had been added by then."""
        self._looked_at: dict[int, int] = {}
        """By length: how many marks had been added at the last search of only the newest few."""
        self._lists: dict[tuple[int, str], tuple[int, _EndLists]] = {}

    def match(self, hops: Column, x: Column, y: Column, is_whole: Column) -> Column:
        slots = UNEXPLAINED + hops.astype(np.intp)
        groups = 2 * slots + is_whole
        order = np.argsort(groups.astype(np.uint8), kind="stable")
        sizes = np.bincount(groups)
        stops = np.cumsum(sizes).tolist()
        for group in np.flatnonzero(sizes).tolist():
            length, rows = group // 2, order[stops[group] - sizes[group] : stops[group]]
            ends = self._ends(length, "entries" if group % 2 else "in use")
            if len(ends.slots):
                marks, fitted = votes.fitting_pairs(ends.ids, x[rows], y[rows], self._prime)
                slots[rows[marks]] = ends.slots[fitted]
                slots[rows[marks[1:][marks[1:] == marks[:-1]]]] = AMBIGUOUS + length
        return slots

    def hold(self, mark: HeldMark, may_search: bool) -> list[Explained]:
        if mark.hops == HOPS_OVERFLOW or not self._held[mark.hops].add(mark) or not may_search:
            return []
        self._work.earn(mark.number - self._paid_until)
        self._paid_until = mark.number
        return self._search_lengths({mark.hops})

    def search_all(self) -> list[Explained]:
        return self._search_lengths({n for n, held in self._held.items() if held.unsearched})

    def doubt_whole_marks(self, shortest: int) -> None:
        """Stops taking the held marks of that many hops or more for whole ones."""
        for length, held in self._held.items():
            for place in range(len(held.marks) if length >= shortest else 0):
                held.marks[place] = held.marks[place]._replace(is_whole=False)

    def _search_lengths(self, lengths: set[int]) -> list[Explained]:
        """Searches the marks of these lengths, and then those that each new end may explain."""
        explained = []
        while lengths:
            lengths.remove(length := min(lengths))
            self._held[length].start_search()
            for path, role in self._elected(length):
                put_in_use = self._tree.show(path, role)
                for end in {*put_in_use, self._tree.ends[path]}:
                    explained.append(Explained(end, self._release(end)))
                    depth = len(end.path)
                    lengths |= {n for n in (depth, depth + 1) if self._held[n].marks}
                    for helped in range(depth, depth + _MOST_FREE_IDS):
                        self._failed_unmixing.pop(helped, None)
                if self._likely and put_in_use:
                    self._likely.learn(path)
        return sorted(explained, key=lambda each: each.end.slot)

    def _elected(self, length: int) -> list[tuple[Path, EndRole]]:
        """The paths that the first successful search finds, each with the role that it earns."""
        for search in self._searches(length):
            xs, ys, is_whole = search.voters
            needed = self._budget.votes_needed(
                search.candidates, search.free_ids, len(xs) - self._spare_votes, self._prime
            )
            if needed is None:
                continue
            needed += self._spare_votes
            elected = []
            for path, voters in _without_shared_votes(search.run(xs, ys, needed), needed):
                is_entry = np.count_nonzero(is_whole[list(voters)]) >= needed
                known = self._tree.ends.get(path)
                is_news = not known or (
                    known.role is not EndRole.ENTRY if is_entry else not known.in_use
                )
                if is_news and max(path) < self._prime and self._tree.has_room_for(path):
                    elected.append((path, EndRole.ENTRY if is_entry else EndRole.TIP))
            if elected:
                self._work.earn(_REWARD * len(elected) // _WORK_A_MARK)
                return elected
        return []

    def _searches(self, length: int) -> Iterator[_Search]:
        voters = self._voters(length)
        if len(voters.xs) < 2:
            return
        lists = [self._ends(length, "known").ids]
        if self._likely:
            walks, _, _, direct = self._likely.of_length(length)
            lists += [self._likely.ids(walks[:direct]), self._likely.ids(walks[direct:])]
        for ids in filter(len, lists):
            yield _Search(partial(votes.vote_on_list, ids, prime=self._prime), voters, len(ids), 0)
        yield from self._searches_of_heads(length, voters, free_ids=1)
        if not self._likely or self._held[length].since_success >= _MARKS_BEFORE_DOUBTING_THE_MAP:
            yield from self._unmixing_searches(length, voters)

    def _unmixing_searches(self, length: int, voters: _Voters) -> Iterator[_Search]:
        """The costly searches, each time on more marks than those on which they last failed."""
        added = self._held[length].added
        failed_on, failed_at = self._failed_unmixing.get(length, (0, 0))
        if added - failed_at > _MARKS_BEFORE_UNMIXING_ANEW or len(voters.xs) < failed_on:
            failed_on = 0
        available, fewest = len(voters.xs), 2 * length + 8
        # After a large search has failed, the newest marks are still tried, as a path may be new.
        if failed_on > fewest and added - self._looked_at.get(length, 0) > _MARKS_BETWEEN_LOOKS:
            self._looked_at[length] = added
            yield from self._affordable_searches(length, voters.newest(fewest)) or ()
        while available >= failed_on + 1 + failed_on // 4 * (failed_on > length + 4):
            count = min(available, max(2 * failed_on, fewest))
            if (searches := self._affordable_searches(length, voters.newest(count))) is None:
                return
            yield from searches
            self._failed_unmixing[length] = failed_on, _ = count, added

    def _affordable_searches(self, length: int, voters: _Voters) -> list[_Search] | None:
        """All costly searches of these marks, paid for; None if the work budget cannot pay."""
        searches = [
            search
            for free_ids in range(2, _MOST_FREE_IDS + 1)
            for search in self._searches_of_heads(length, voters, free_ids)
        ]
        if (count := len(voters.xs)) > length > 1:
            run = partial(votes.vote_on_mixture, length, prime=self._prime)
            searches.append(_Search(run, voters, 1, length, 1000 + count**2 // 2))
        work = sum(search.work for search in searches)
        return searches if self._work.spend(work, urgent=work < _CHEAP_WORK) else None

    def _searches_of_heads(self, length: int, voters: _Voters, free_ids: int) -> Iterator[_Search]:
        """A search for `free_ids` switches in front of the known ends, if there are any to try."""
        if free_ids > length or len(voters.xs) < free_ids + 2:
            return
        ids = self._ends(length - free_ids, "known").ids
        # More choices of pivots are tried the more marks there are, and the fewer ends.
        pivots, marks = free_ids - 1, len(voters.xs)
        choices = marks * max(marks // 128 // max(len(ids), 1), 1)
        while free_ids > 1 and pivots < marks // 4 and math.comb(pivots, free_ids - 1) < choices:
            pivots += 1
        if free_ids > 1:
            voters = voters.newest(max(_MOST_VOTERS_ON_HEADS, marks // max(len(ids), 1)))
        work = (math.comb(pivots, free_ids - 1) + pivots) * (25 + len(ids) * len(voters.xs) // 50)
        run = partial(votes.vote_on_heads, ids, free_ids, pivots, prime=self._prime)
        if len(ids):
            yield _Search(run, voters, len(ids), free_ids, work)

    def _voters(self, length: int) -> _Voters:
        """No x comes twice, and none is 0 or has powers that repeat along the path."""
        by_x = {mark.x: mark for mark in self._held[length].marks}
        telling = [
            (mark.x, mark.y, mark.is_whole)
            for mark in reversed(by_x.values())
            if tells_apart(mark.x, 2 * length, self._prime)
        ]
        return _Voters(*np.array(telling, np.uint64).reshape(-1, 3).T)

    def _release(self, end: End) -> list[HeldMark]:
        held = self._held[len(end.path)]
        points = np.array([(mark.x, mark.y, mark.is_whole) for mark in held.marks], np.uint64)
        xs, ys, is_whole = points.reshape(-1, 3).T
        ids = votes.id_matrix([end.path], len(end.path))
        fits = votes.values_at(ids, xs, self._prime)[:, 0] == ys
        return held.release((fits & ((is_whole == 0) | (end.role is EndRole.ENTRY))).tolist())

    def _ends(self, length: int, which: str) -> _EndLists:
        """The ends of a length that are "known", "in use" or "entries". The empty end is known."""
        version, lists = self._lists.get((length, which), (None, None))
        if lists is None or version != self._tree.versions[length]:
            ends = self._tree.by_length[length]
            if which != "known":
                ends = [
                    e for e in ends if (e.in_use if which == "in use" else e.role is EndRole.ENTRY)
                ]
            paths = [end.path for end in ends] + [()] * (length == 0 and which == "known")
            lists = _EndLists(votes.id_matrix(paths, length), np.array([end.slot for end in ends]))
            self._lists[length, which] = self._tree.versions[length], lists
        return lists


def _without_shared_votes(ballots: list[Ballot], needed: int) -> Iterator[Ballot]:
    """Counts each mark for one path only, the best supported. Two with the same marks both wait."""
    used: set[int] = set()
    electorates = [ballot.voters for ballot in ballots]
    for path, voters in sorted(ballots, key=lambda ballot: -len(ballot.voters)):
        if len(voters - used) >= needed and electorates.count(voters) == 1:
            yield Ballot(path, voters - used)
        used |= voters
