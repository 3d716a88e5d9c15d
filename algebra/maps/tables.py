"""What all flows on one map share, and all flows to one sink. No cache changes an answer."""

from functools import lru_cache, partial
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from polytrace.algebra.budgets import WorkBudget
from polytrace.algebra.decoding import NetworkMap
from polytrace.algebra.errors import SettingError
from polytrace.algebra.findings import Finding, Notice
from polytrace.algebra.maps.graph import Graph, Links, links_of
from polytrace.algebra.maps.meeting import MAX_WALKS, MeetingPlan, plan_meeting
from polytrace.algebra.maps.shortlists import shortlist
from polytrace.algebra.maps.walks import WalkTree
from polytrace.algebra.mark import Path

_CACHED_SHORTLISTS, _CACHED_PLANS = 256, 4096
_WALKS_EARNED_BY_A_MARK = 1000
SUCCESS_DISCOUNT = 8
"""Real flows pay less than garbage, so that thousands of them can start at once."""


class MapTables:
    """A `sink` here is an index in the graph."""

    def __init__(self, switch_ids: frozenset[int], links: Links) -> None:
        self.graph = Graph(switch_ids, links)
        self.shortlist = lru_cache(_CACHED_SHORTLISTS)(partial(shortlist, self.graph))
        self.plan = lru_cache(_CACHED_PLANS)(self._plan)
        self._heads = WalkTree(self.graph, np.arange(len(self.graph), dtype=np.int32))
        self._tails: dict[int, WalkTree] = {}

    def _plan(self, sink: int, hops: int) -> MeetingPlan | None:
        return plan_meeting(*self.walks(sink), hops)

    def walks(self, sink: int) -> tuple[WalkTree, WalkTree]:
        """Tails and heads. Tails are kept for other sinks only while they are small."""
        others = sum(tails.size() for other, tails in self._tails.items() if other != sink)
        if others > MAX_WALKS // 16:
            self._tails = {sink: self._tails[sink]} if sink in self._tails else {}
        if sink not in self._tails:
            self._tails[sink] = WalkTree(self.graph, np.array([sink], dtype=np.int32))
        return self._tails[sink], self._heads


_tables_of = lru_cache(maxsize=1)(MapTables)
_SINKS: "WeakKeyDictionary[NetworkMap, SinkMap]" = WeakKeyDictionary()


class SinkMap:
    """The map as one sink sees it. `work` is the walks that its flows may still search."""

    def __init__(self, network_map: NetworkMap) -> None:
        neighbours = network_map.neighbours
        self.tables = _tables_of(frozenset(neighbours), links_of(neighbours))
        self.switch_id = network_map.sink
        if self.switch_id not in self.tables.graph.index:
            raise SettingError(f"the map has no switch with ID {self.switch_id} to be the sink")
        self.index = self.tables.graph.index[self.switch_id]
        self.work = WorkBudget(3 * MAX_WALKS, _WALKS_EARNED_BY_A_MARK)

    @staticmethod
    def of(network_map: NetworkMap) -> "SinkMap":
        if network_map not in _SINKS:
            _SINKS[network_map] = SinkMap(network_map)
        return _SINKS[network_map]

    def with_doubt(self, finding: Finding) -> list[Finding]:
        """Adds to a path its last link that the map lacks. Only the switches after it are trusted.

        A path that ends elsewhere is taken to go on to the sink, which may be lying itself.
        """
        if isinstance(finding, Notice):
            return [finding]
        path = finding.path
        onward = path if path[-1] == self.switch_id else (*path, self.switch_id)
        for position in range(len(onward) - 1, 0, -1):
            link = onward[position - 1], onward[position]
            if link not in self.tables.graph.links:
                details = {"link": list(link), "position": position, "trusted": [*path[position:]]}
                return [finding, Notice("impossible_link", details)]
        return [finding]

    def why_absent(self, path: Path) -> str | None:
        """Why no search of the map could have found this path, if that is so."""
        if path[-1] != self.switch_id:
            return f"the path ends at switch {path[-1]}, not at the sink {self.switch_id}"
        if not self.tables.graph.links.issuperset(pairwise(path)):
            return "the path is not in the map"
        return "the path has a loop" if len(set(path)) < len(path) else None
