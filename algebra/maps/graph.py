"""The map as arrays. Switches are numbered from 0 here; `ids` gives their real IDs."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from polytrace.algebra.field import powers
from polytrace.algebra.mark import Path

Indices = NDArray[np.int32]
Values = NDArray[np.uint64]
Links = frozenset[tuple[int, int]]
Point = tuple[int, int, int]
"""The hops, x and y of a polynomial mark."""

FAR = 1 << 20
"""The distance to a switch that cannot be reached."""


def links_of(neighbours: Mapping[int, Iterable[int]]) -> Links:
    """Both directions of every link."""
    listed = {(one, other) for one in neighbours for other in neighbours[one] if one != other}
    return frozenset(listed | {(other, one) for one, other in listed})


class Graph:
    def __init__(self, switch_ids: Iterable[int], links: Links) -> None:
        ordered = sorted({*switch_ids, *(one for one, _ in links)})
        self.links = links
        self.ids: Values = np.array(ordered, dtype=np.uint64)
        self.index = {switch_id: index for index, switch_id in enumerate(ordered)}
        ends = [(self.index[one], self.index[other]) for one, other in sorted(links)]
        origins, self._targets = np.array(ends, dtype=np.int32).reshape(-1, 2).T.copy()
        self.degrees: Indices = np.bincount(origins, minlength=len(self)).astype(np.int32)
        self._firsts = (np.cumsum(self.degrees) - self.degrees).astype(np.int32)

    def __len__(self) -> int:
        return len(self.ids)

    def steps(self, ends: Indices) -> tuple[Indices, Indices]:
        """Every way to go one link on: which of `ends` it leaves, and the switch it reaches."""
        origins, slots = spread(self._firsts.take(ends), self.degrees.take(ends))
        return origins, self._targets.take(slots)

    def distances(self, start: int) -> Indices:
        """Links between `start` and each switch."""
        found = np.full(len(self), FAR, dtype=np.int32)
        ring, links = np.array([start], dtype=np.int32), 0
        while len(ring):
            found[ring] = links
            _, reached = self.steps(ring)
            ring, links = np.unique(reached[found[reached] == FAR]), links + 1
        return found

    def fitting(self, walks: Indices, marks: Iterable[Point], prime: int) -> Indices:
        """The rows of `walks` that give every mark's y."""
        modulus = np.uint64(prime)
        for hops, x, y in marks:
            weights = np.array(powers(x, hops, prime), dtype=np.uint64)
            terms = self.ids.take(walks[:, :hops]) * weights % modulus
            walks = walks[terms.sum(axis=1) % modulus == y]
        return walks

    def path(self, walk: Indices) -> Path:
        """Walks start at the sink; paths end there."""
        return tuple(self.ids[walk[::-1]].tolist())


def spread(firsts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """The ranges `first .. first + count - 1` end to end: each entry's range, and its value."""
    ranges = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    shifts = firsts - np.cumsum(counts, dtype=np.int32) + counts
    return ranges, shifts.take(ranges) + np.arange(len(ranges), dtype=np.int32)
