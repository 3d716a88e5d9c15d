"""What all the packed flows of one collector share: maps, the width, and a limit on searching."""

from collections import OrderedDict
from collections.abc import Callable
from functools import cache, cached_property, partial

from polytrace.algebra.budgets import WorkBudget
from polytrace.algebra.decoding import NetworkMap
from polytrace.algebra.maps.graph import links_of
from polytrace.algebra.packed.learned import LearnedMap, keep_latest
from polytrace.algebra.packed.mark import MAX_PACKED_ID, width_for
from polytrace.algebra.packed.routes import (
    Neighbours,
    detoured_paths,
    distances,
    shortest_paths,
    ways_round,
)
from polytrace.algebra.packed.tails import Tails

# Work is counted in paths tried and walks taken, each about a microsecond at most. These are the
# most that can be saved up, and what each unexplained mark earns.
_GIVEN_WORK = 1 << 23, 64
_LEARNED_WORK = 1 << 16, 8
_REWARD = 1 << 14
_MAX_PATHS_KEPT = 1 << 20
_MAX_LISTS_KEPT = 4096


class GivenMap:
    """Lists the likely paths to a sink when first asked."""

    def __init__(self, given: Neighbours, charge: Callable[[int], None]) -> None:
        self.given = given
        self._charge = charge
        self.width = width_for(max((each for each in given if each <= MAX_PACKED_ID), default=0))
        self._paths_kept = 0
        self._lists: OrderedDict[tuple[int, int, bool], Tails] = OrderedDict()
        self._ways_round = cache(partial(ways_round, self.neighbours))

    @cached_property
    def neighbours(self) -> Neighbours:
        """Both ways, in a fixed order."""
        linked: dict[int, list[int]] = {switch: [] for switch in self.given}
        for one, other in sorted(links_of(self.given)):
            linked.setdefault(one, []).append(other)
        return linked

    def paths_to(self, sink: int, width: int, detoured: bool = False) -> Tails:
        key = sink, width, detoured
        if (paths := self._lists.get(key)) is None:
            to_sink = distances(self.neighbours, sink)
            if detoured:
                shortest = self.paths_to(sink, width)
                paths = detoured_paths(self.neighbours, to_sink, shortest, self._ways_round)
            else:
                paths = shortest_paths(self.neighbours, to_sink, width)
            self._charge(len(paths))
            self._paths_kept += len(paths)
            if self._paths_kept > _MAX_PATHS_KEPT:
                self._lists.clear()
                self._paths_kept = len(paths)
        keep_latest(self._lists, key, paths, _MAX_LISTS_KEPT)
        return paths


class MapWork(WorkBudget):
    """A map has to pay its way: it gets back what a search cost, and more, if it gave the path.

    While it has no work left, flows are decoded without it.
    """

    __slots__ = ()

    @property
    def has_spare(self) -> bool:
        """Half is kept from large searches, so that their failures do not stop the small ones."""
        return self.spend(0, urgent=False)

    def charge(self, work: int) -> None:
        self.balance -= work

    def reward(self, work: int) -> None:
        self.balance += work + _REWARD
        self.earn(0)


class PackedNetwork:
    """`width` is the one last seen, and `widths` are all that paths have come with."""

    def __init__(self, width: int | None = None) -> None:
        self.width = width
        self.widths: set[int] = set()
        self.given_work, self.learned_work = MapWork(*_GIVEN_WORK), MapWork(*_LEARNED_WORK)
        self.learned = LearnedMap(self.learned_work.charge)
        self._given: GivenMap | None = None

    def given(self, network_map: NetworkMap) -> GivenMap:
        if self._given is None or self._given.given is not network_map.neighbours:
            self._given = GivenMap(network_map.neighbours, self.given_work.charge)
        return self._given
