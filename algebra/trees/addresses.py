"""Counts the different source addresses on each path, in bounded memory.

Each address comes as a well-mixed number of 32 bits, and only a path's smallest numbers are kept.
While those are all that it has, the count is exact. After that, the largest of them shows how
densely the numbers lie, which gives the count to about 1%.
"""

from collections.abc import Sequence

import numpy as np

from polytrace.algebra.trees.held import Column

MOST_COUNTED_EXACTLY = 8192
_MOST_UNSORTED = 1 << 18
_LOW_HALF = (1 << 32) - 1


class AddressCounts:
    """Paths go by their slots."""

    def __init__(self) -> None:
        self._kept: Column = np.zeros(0, np.int64)
        self._unsorted: list[Column] = []
        self._unsorted_count = self._size_when_trimmed = 0
        self._ceilings: Column = np.zeros(0, np.int64)

    def add(self, slots: Column, addresses: Column) -> None:
        keys = slots.astype(np.int64) << 32 | addresses
        if len(self._ceilings):
            keys = keys[addresses <= self._ceilings.take(slots, mode="clip")]
        self._unsorted.append(keys)
        # An array costs as much memory as a dozen keys.
        self._unsorted_count += len(keys) + 16
        if self._unsorted_count > _MOST_UNSORTED:
            self._sort_in()

    def counts(self, slots: Sequence[int]) -> list[int]:
        self._sort_in()
        lowest = np.array(slots, np.int64) << 32
        starts, stops = np.searchsorted(self._kept, [lowest, lowest + (1 << 32)]).tolist()
        return [self._count(start, stop) for start, stop in zip(starts, stops, strict=True)]

    def clear(self, slots: Sequence[int]) -> None:
        self._sort_in()
        self._kept = self._kept[~np.isin(self._kept >> 32, slots)]
        self._ceilings, self._size_when_trimmed = self._ceilings[:0], 0

    def _count(self, start: int, stop: int) -> int:
        if stop - start <= MOST_COUNTED_EXACTLY:
            return stop - start
        largest = int(self._kept[start + MOST_COUNTED_EXACTLY]) & _LOW_HALF
        return max((MOST_COUNTED_EXACTLY << 32) // largest, MOST_COUNTED_EXACTLY + 1)

    def _sort_in(self) -> None:
        if not self._unsorted:
            return
        added = np.sort(np.concatenate(self._unsorted))
        self._unsorted, self._unsorted_count = [], 0
        added = added[np.diff(added, prepend=-1) != 0]
        places = np.searchsorted(self._kept, added)
        is_new = places == np.searchsorted(self._kept, added, side="right")
        self._kept = np.insert(self._kept, places[is_new], added[is_new])
        if len(self._kept) > 1.25 * self._size_when_trimmed:
            self._trim()

    def _trim(self) -> None:
        """Drops the numbers that no count needs, and notes for each full path its largest."""
        keys, kept = self._kept, MOST_COUNTED_EXACTLY + 1
        # A key goes if the one that many places before it is of the same path.
        is_surplus = keys[kept:] >> 32 == keys[:-kept] >> 32
        self._kept = np.concatenate([keys[:kept], keys[kept:][~is_surplus]])
        self._size_when_trimmed = len(self._kept)
        last = self._kept[kept - 1 :]
        full = last[last >> 32 == self._kept[: len(last)] >> 32]
        if len(full):
            self._ceilings = np.full((full[-1] >> 32) + 2, _LOW_HALF)
            self._ceilings[full >> 32] = full & _LOW_HALF
