"""Tables of every loop-free walk from some switches. They depend on the map, not on marks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from polytrace.algebra.maps.graph import Graph, Indices, Values

_CHUNK = 1 << 16
"""Walks extended at a time: few enough for the working arrays to stay in the processor's cache."""


class WalkTree:
    """Level n lists the walks of n links: the switch each ends at, and its parent in level n-1.

    Every level is ordered by parent, and so by root. No loop-free walk is missing, but a walk may
    come back to a root that has only two links. `onward[n]` bounds the size of level n + 1.
    """

    def __init__(self, graph: Graph, roots: Indices) -> None:
        self._graph = graph
        self.ends = [roots]
        self._parents = [np.zeros(0, dtype=np.int32)]
        # One of 64 bits for each switch with three links or more, where loops can close.
        is_fork = (graph.degrees > 2).astype(np.uint64)
        self._fork_bits: Values = is_fork << np.cumsum(is_fork) % np.uint64(64)
        self._forks_seen = self._fork_bits[roots]
        self.onward = [int(graph.degrees[roots].sum())]

    def size(self, depth: int | None = None) -> int:
        """Walks of up to `depth` links; by default, all that are built."""
        return sum(map(len, self.ends if depth is None else self.ends[: depth + 1]))

    def grow_to(self, depth: int) -> None:
        while len(self.ends) <= depth:
            firsts = range(0, len(self.ends[-1]) or 1, _CHUNK)
            parts = [self._extend(first) for first in firsts]
            parents, ends, self._forks_seen = map(np.concatenate, zip(*parts, strict=True))
            self.ends.append(ends)
            self._parents.append(parents)
            self.onward.append(int(self._graph.degrees.take(ends).sum()) - len(ends))

    def _extend(self, first: int) -> tuple[Indices, Indices, Values]:
        parents, ends = self._graph.steps(self.ends[-1][first : first + _CHUNK])
        parents += first
        if len(self.ends) > 1:
            onward = self.ends[-2].take(self._parents[-1].take(parents)) != ends
            parents, ends = parents.compress(onward), ends.compress(onward)
        seen, bits = self._forks_seen.take(parents), self._fork_bits.take(ends)
        # Forks share the 64 bits, so a bit that is set only says where to look closer.
        suspects = np.flatnonzero(seen & bits)
        keep = np.ones(len(ends), dtype=np.bool_)
        if len(suspects):
            visited = self.spell(len(self.ends) - 1, parents[suspects])
            keep[suspects] = (visited != ends[suspects]).all(axis=0)
        return parents.compress(keep), ends.compress(keep), (seen | bits).compress(keep)

    def spell(self, depth: int, walks: Indices) -> Indices:
        """A column of switches for each of these walks, from its root down."""
        switches = np.empty((depth + 1, len(walks)), dtype=np.int32)
        for level in range(depth, 0, -1):
            switches[level] = self.ends[level].take(walks)
            walks = self._parents[level].take(walks)
        switches[0] = self.ends[0].take(walks)
        return switches

    def walks_by_root(self, depth: int) -> NDArray[np.intp]:
        bounds = np.arange(len(self.ends[0]) + 1, dtype=np.int32)
        for parents in self._parents[1 : depth + 1]:
            bounds = np.searchsorted(parents, bounds).astype(np.int32)
        return np.diff(bounds).astype(np.intp)

    def values(self, depth: int, terms: Callable[[int], Values]) -> Values:
        """For each walk, the sum of what `terms(level)` gives for its switches past the root."""
        values = np.zeros(len(self.ends[0]), dtype=np.uint64)
        for level in range(1, depth + 1):
            values = values.take(self._parents[level])
            values += terms(level).take(self.ends[level])
        return values
