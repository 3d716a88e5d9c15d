"""The marks that no end in use explains, and what a solver that holds them offers the decoder."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from polytrace.algebra.trees.ends import End

Column = NDArray[Any]

_LONGEST_GAP = 4096
_KEPT_HOWEVER_OLD = 16
"""Under randomized marking, the marks of a distant switch can lie minutes apart."""
_OLDEST_TICKS = 120
_TICKS_THAT_HURRY = 4


class HeldMark(NamedTuple):
    """`number` counts the destination's packets, and `packet` those of the whole input.

    A mark `is_whole` if it began at its packet's first switch. `source` stands for the address.
    """

    hops: int
    x: int
    y: int
    is_whole: bool
    number: int
    packet: int
    source: int
    tick: int


class Explained(NamedTuple):
    """Marks that were held until `end` was put in use, or was found to be an entry."""

    end: End
    marks: list[HeldMark]


class TreeSolver(Protocol):
    """Finds paths from one kind of mark, and shows them in the tree that it was made with."""

    def match(self, hops: Column, x: Column, y: Column, is_whole: Column) -> Column:
        """The slot in which each mark counts. A whole mark fits only an entry."""

    def hold(self, mark: HeldMark, may_search: bool) -> list[Explained]:
        """Takes a mark that fits nothing, and searches for paths if that is due."""

    def search_all(self) -> list[Explained]:
        """Searches the marks that have come since the last search, as at the end of the input."""


class HeldMarks:
    """Marks of one length, oldest first.

    A search is due each time that the marks since the last success have grown by an eighth. So a
    few marks are searched at once, and an endless stream that fits nothing costs little for each.
    """

    def __init__(self, capacity: int) -> None:
        self.marks: deque[HeldMark] = deque(maxlen=capacity)
        self.added = 0
        self.unsearched = 0
        self.since_success = 0
        self._searched_at_tick = 0

    def add(self, mark: HeldMark) -> bool:
        """Returns whether a search is due."""
        self.marks.append(mark)
        self.added += 1
        self.unsearched += 1
        self.since_success += 1
        gap = min(self.since_success >> 3, _LONGEST_GAP)
        if mark.tick >= self._searched_at_tick + _TICKS_THAT_HURRY:
            gap >>= 4
        return self.unsearched >= gap

    def start_search(self) -> None:
        """Also lets go of old marks, which would only stand in the way of newer paths."""
        marks, self.unsearched = self.marks, 0
        self._searched_at_tick = now = marks[-1].tick if marks else 0
        while len(marks) > _KEPT_HOWEVER_OLD and marks[0].tick < now - _OLDEST_TICKS:
            marks.popleft()
            self.since_success = min(self.since_success, len(marks))

    def release(self, fits: Iterable[bool]) -> list[HeldMark]:
        """Removes and returns the marks for which `fits` is true."""
        kept: list[HeldMark] = []
        released: list[HeldMark] = []
        for mark, is_released in zip(self.marks, fits, strict=True):
            (released if is_released else kept).append(mark)
        if released:
            self.marks = deque(kept, self.marks.maxlen)
            self.since_success = 0
        return released
