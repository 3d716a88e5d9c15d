"""Holds lanes that are not established, at a bounded cost however many are forged.

While there is room, a new lane gets a decoder at once. After that its marks first wait as a few
bytes each, until there are enough to decode; then it takes the place of the lane heard least
recently. So a flood pushes out only its own kind, and never closes the door.
"""

import struct
from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from polytrace.algebra.mark import HOPS_OVERFLOW, Mark
from polytrace.collector.batches import NO_AGE, Column, Marks
from polytrace.collector.flows.index import Key
from polytrace.collector.flows.lanes import Lane
from polytrace.collector.settings import CollectorSettings

MAX_LANES = 16_384
MAX_HELD_MARKS = 1 << 19
MAX_WAITING_BYTES = 24 << 20
_HEAVIEST_LANE = 512
_ENTRY_BYTES = 180
_MARK = struct.Struct("<BbIQ")
_MARK_ROW = np.dtype([("hops", "u1"), ("age", "i1"), ("x", "<u4"), ("y", "<u8")])


class NewLanes:
    """Lanes with a decoder. `forget` is told of each one that is pushed out."""

    def __init__(self, forget: Callable[[Lane], None]) -> None:
        self.lanes: OrderedDict[Key, Lane] = OrderedDict()
        self._weights: dict[Key, int] = {}
        self._held_marks = 0
        self._forget = forget

    @property
    def full(self) -> bool:
        return len(self.lanes) >= MAX_LANES

    def has_room_for(self, lanes: int, marks: int) -> bool:
        return len(self.lanes) + lanes <= MAX_LANES and self._held_marks + marks <= MAX_HELD_MARKS

    def keep(self, key: Key, lane: Lane) -> None:
        """Notes that `lane` was just heard."""
        self.lanes[key] = lane
        self.lanes.move_to_end(key)
        weight = min(lane.weight, _HEAVIEST_LANE)
        self._held_marks += weight - self._weights.get(key, 0)
        self._weights[key] = weight
        while len(self.lanes) > MAX_LANES or self._held_marks > MAX_HELD_MARKS:
            oldest = next(iter(self.lanes))
            self._forget(self.lanes[oldest])
            self.remove(oldest)

    def remove(self, key: Key) -> None:
        self.lanes.pop(key, None)
        self._held_marks -= self._weights.pop(key, 0)


class QueuedMarks:
    """Two generations of marks as bytes: when the young one fills, the old one is dropped."""

    def __init__(self, settings: CollectorSettings) -> None:
        self._young: dict[Key, bytes] = {}
        self._old: dict[Key, bytes] = {}
        self._young_bytes = 0
        self._checks = settings.decoding.checks
        self._has_map = settings.neighbours is not None
        self.turned_away = 0

    def __contains__(self, key: Key) -> bool:
        return key in self._young or key in self._old

    def add(self, key: Key, mark: Mark, hurry: bool) -> list[Mark]:
        """The lane's marks, once they may be enough for a path or if `hurry`; until then none."""
        held = self._young.pop(key, b"")
        if held:
            self._young_bytes -= _ENTRY_BYTES + len(held)
        else:
            held = self._old.pop(key, b"")
        held += _MARK.pack(mark.hops, NO_AGE if mark.age is None else mark.age, mark.x, mark.y)
        if hurry or len(held) >= _MARK.size * self._enough(held):
            return [
                Mark(hops, x, y, None if age == NO_AGE else age, mark.lane)
                for hops, age, x, y in _MARK.iter_unpack(held)
            ]
        self._young[key] = held
        self._young_bytes += _ENTRY_BYTES + len(held)
        if self._young_bytes > MAX_WAITING_BYTES:
            self.turned_away += len(self._old)
            self._young, self._old, self._young_bytes = {}, self._young, 0
        return []

    def add_firsts(self, keys: list[Key], marks: Marks, entries: Column) -> bool:
        """Queues many marks at once if each is the first of its lane, and says whether it did.

        Nearly all marks of a flood with forged sources are such, and `add` is slow for so many.
        """
        size = len(keys) * (_ENTRY_BYTES + _MARK.size)
        if self._young_bytes + size > MAX_WAITING_BYTES or not self._checks:
            return False
        rows = np.empty(len(keys), _MARK_ROW)
        for name in _MARK_ROW.names or ():
            rows[name] = getattr(marks, name).take(entries)
        held = dict(zip(keys, rows.view(f"V{_MARK.size}").tolist(), strict=True))
        is_new = self._young.keys().isdisjoint(held) and self._old.keys().isdisjoint(held)
        if len(held) < len(keys) or not is_new:
            return False
        self._young |= held
        self._young_bytes += size
        return True

    def _enough(self, held: bytes) -> int:
        """Without a map, h switches take h marks, and the checks."""
        shortest = min(held[:: _MARK.size])
        if self._has_map or shortest == HOPS_OVERFLOW:
            return 2 + self._checks
        return shortest + self._checks
