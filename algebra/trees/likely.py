"""The paths that a map offers as candidates for a tree. Marks must still confirm each of them.

Paths are walked backward from the destination's switch. A walk's *detour* counts the links that it
has wasted, compared with a shortest path, since it left the known ends. Walks with no detour are
the likeliest. Of the others, those with the least detour are kept.
"""

from typing import NamedTuple

import numpy as np

from polytrace.algebra.decoding import NetworkMap
from polytrace.algebra.maps.graph import FAR, Indices
from polytrace.algebra.maps.tables import SinkMap
from polytrace.algebra.mark import MAX_HOPS, Path
from polytrace.algebra.trees.ends import EndTree
from polytrace.algebra.trees.held import Column

_MOST_DIRECT, _MOST_DETOURS = 16_384, 512
_LONGEST_DETOUR = 16


class Candidates(NamedTuple):
    """The walks of one length, likeliest first. The first `direct` of them have no detour.

    `walks` has a row of the graph's indices for each, from the destination's switch back. `shorter`
    is each one's row among the walks with one switch less.
    """

    walks: Indices
    shorter: Indices
    detours: Indices
    direct: int


class LikelyPaths:
    """`version` changes whenever the lists do. `longest` is the length of the longest path."""

    def __init__(self, network_map: NetworkMap, tree: EndTree) -> None:
        sink = SinkMap.of(network_map)
        self.graph, self._tree = sink.tables.graph, tree
        self._distances = self.graph.distances(sink.index)
        farthest = int(self._distances[self._distances < FAR].max()) + 1
        self.longest = min(farthest + _LONGEST_DETOUR, MAX_HOPS)
        self.version = 0
        zero = np.zeros(1, np.int32)
        self._by_length = [Candidates(np.full((1, 1), sink.index, np.int32), zero, zero, 1)]

    def of_length(self, length: int) -> Candidates:
        while len(self._by_length) < length:
            self._by_length.append(self._one_longer(self._by_length[-1]))
        return self._by_length[length - 1]

    def ids(self, walks: Indices) -> Column:
        return self.graph.ids.take(walks)

    def learn(self, path: Path) -> None:
        """Takes note of a new path. If it has a detour, other paths are likely to share that."""
        back = [self.graph.index.get(switch) for switch in reversed(path)]
        for links, switch in enumerate(back):
            if switch is None or self._distances[switch] != links:
                del self._by_length[max(links, 1) :]
                self.version += 1
                return

    def _one_longer(self, last: Candidates) -> Candidates:
        shorter, added = self.graph.steps(last.walks[:, -1])
        stems = last.walks.take(shorter, axis=0)
        loop_free = np.flatnonzero((stems != added[:, None]).all(axis=1))
        shorter, added, stems = shorter[loop_free], added[loop_free], stems[loop_free]
        wasted = 1 + self._distances[stems[:, -1]] - self._distances[added]
        detours = last.detours[shorter] + wasted
        walks = np.column_stack([stems, added])
        for row in np.flatnonzero((last.detours[shorter] == 0) & (wasted > 0)):
            if self.graph.path(walks[row]) in self._tree.ends:
                detours[row] = 0
        direct = min(int(np.count_nonzero(detours == 0)), _MOST_DIRECT)
        kept = np.argsort(detours, kind="stable")[: direct + _MOST_DETOURS]
        return Candidates(walks[kept], shorter[kept], detours[kept], direct)
