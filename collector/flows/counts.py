"""Counts each flow's packets and marks. Events never depend on it."""

import numpy as np

from polytrace.collector.batches import Column, Marks
from polytrace.collector.flows.index import ABSENT, Key, KeyIndex, grown


class FlowCounts:
    """Counts the first `limit` flows that it sees, and as many again of those it is told to."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._index = KeyIndex()
        self._names: list[str] = []
        self._counts: Column = np.zeros((2, 64), np.int64)

    def __len__(self) -> int:
        return len(self._names)

    @property
    def is_full(self) -> bool:
        return len(self._names) >= self._limit

    def count(self, marks: Marks, wanted: set[Key]) -> None:
        numbers = self._index.find(marks.flow_high, marks.flow_low)
        unknown = np.flatnonzero(numbers == ABSENT)
        marked = marks.hops > 0
        if len(unknown):
            if len(self._names) < self._limit or wanted:
                self._add(marks, unknown, wanted)
                numbers = self._index.find(marks.flow_high, marks.flow_low)
            numbers, marked = numbers[numbers != ABSENT], marked[numbers != ABSENT]
        np.add.at(self._counts[0], numbers, 1)
        np.add.at(self._counts[1], numbers[marked], 1)

    def flows(self) -> dict[str, dict[str, int]]:
        return {
            name: {"packets": packets, "marks": marks}
            for name, packets, marks in zip(self._names, *self._counts.tolist(), strict=False)
        }

    def _add(self, marks: Marks, entries: Column, wanted: set[Key]) -> None:
        keys = zip(marks.flow_high[entries].tolist(), marks.flow_low[entries].tolist(), strict=True)
        for key, entry in dict(zip(keys, entries.tolist(), strict=True)).items():
            if len(self._names) < (2 * self._limit if key in wanted else self._limit):
                self._index.add(key)
                self._names.append(marks.name_of(entry))
        self._counts = grown(self._counts, len(self._names))
