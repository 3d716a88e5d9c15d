"""Many packets or marks at once, as columns, which is what makes the collector fast."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any]
NO_AGE = -1
PACKED = 1 << 48
"""Stands for the prime of a packed mark. Its `y` is all 48 bits, and `hops` is 1 unless empty."""
PADDING = 256
"""Spare bytes after the last packet of a buffer, so that `gather` may read past a short one."""


def gather(data: Column, offsets: Column, layout: np.dtype[Any]) -> Column:
    """One value of `layout` from each byte offset. Callers discard what lies past a packet."""
    size = layout.itemsize
    last = len(data) - size
    everywhere: Column = np.ndarray((last + 1,), f"V{size}", data, strides=(1,))
    values: Column = everywhere[np.minimum(offsets, last)].view(layout)
    return values


def time_or_none(time: float) -> float | None:
    return None if math.isnan(time) else time


def in_seconds(stamps: Column, ticks: int) -> Column:
    """Nanoseconds since 1970 are too many for a float to hold before they are divided."""
    if ticks > 1 << 62 or stamps.max(initial=0) < 1 << 53:
        return stamps / float(ticks)
    whole, rest = np.divmod(stamps, np.uint64(ticks))
    seconds: Column = whole + rest / ticks
    return seconds


@dataclass(frozen=True)
class Packets:
    """Captured frames inside `data`, which is valid only until the next batch is read."""

    data: Column
    starts: Column
    lengths: Column
    link_types: Column
    times: Column


@dataclass(frozen=True)
class Marks:
    """One entry for each of `packets` packets or CSV rows that belongs to a flow.

    `rows` says which packet that is, and `name_of` takes an entry. `address_keys` gives a number
    for each entry's source address and one for its destination. `times` is NaN where unknown,
    and `connection` is the protocol and both ports, or 0.
    A flow is told by `flow_high` (64 bits) with `flow_low` (58). Unmarked entries have 0 hops;
    in the others x and y are below the prime. `oddities` counts what could not be read, by cause.
    """

    packets: int
    rows: Column
    flow_high: Column
    flow_low: Column
    hops: Column
    x: Column
    y: Column
    age: Column
    lane: Column
    prime: Column
    name_of: Callable[[int], str]
    times: Column
    connection: Column
    address_keys: Callable[[], tuple[Column, Column]]
    oddities: Mapping[str, int] = field(default_factory=dict)

    def only(self, entries: Column) -> "Marks":
        """The same packets, with just these entries."""
        columns: dict[str, Any] = {
            name: value[entries]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }

        def address_keys() -> tuple[Column, Column]:
            sources, destinations = self.address_keys()
            return sources[entries], destinations[entries]

        def name_of(entry: int) -> str:
            return self.name_of(entries.item(entry))

        return replace(self, **columns, name_of=name_of, address_keys=address_keys)
