"""The packed marks that each established lane's path leaves, for checking them in bulk."""

import numpy as np

from polytrace.algebra.packed.mark import EMPTY, PRIME_COUNT, REMAINDER_BITS, marks_by_j
from polytrace.collector.batches import Column
from polytrace.collector.flows.index import grown


class ExpectedPacked:
    """A row for each j, and a column for each slot up to the last that has packed marks."""

    def __init__(self) -> None:
        self._marks: Column = np.zeros((PRIME_COUNT, 0), np.uint64)
        self._numbers: dict[int, int | None] = {}

    def lay_out(self, slot: int, number: int | None) -> None:
        """`number` is that of the path whose marks may be skipped, if there is one."""
        if number != self._numbers.get(slot):
            self._numbers[slot] = number
            self._marks = grown(self._marks, slot + 1)
            self._marks[:, slot] = EMPTY if number is None else marks_by_j(number)

    def check(self, slots: Column, marks: Column) -> Column:
        columns = self._marks.shape[1]
        if not columns:
            return np.zeros(len(slots), np.bool_)
        j = (marks >> REMAINDER_BITS).astype(np.intp) & PRIME_COUNT - 1
        expected: Column = self._marks.take(j * columns + slots, mode="clip") == marks
        expected &= (slots >= 0) & (slots < columns)
        return expected
