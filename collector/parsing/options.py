"""Finds the mark among the IPv4 options of many packets at once, and unpacks it."""

import numpy as np

from polytrace.algebra.mark import LANES, MAX_AGE, NARROW, OPTION_TYPE, WIDE
from polytrace.algebra.packed.mark import PACKED_LENGTH, PACKED_OPTION_TYPE
from polytrace.collector.batches import NO_AGE, PACKED, Column, gather

_END_OF_OPTIONS, _NO_OPERATION = 0, 1
# Both layouts begin with hops, age and lane and end with x and y.
_OPTION = np.dtype(
    {"names": ["head", "narrow", "wide"], "formats": [">u2", ">u8", ">u8"], "offsets": [2, 0, 4]}
)


def is_mark(kinds: Column, sizes: Column) -> Column:
    found: Column = (kinds == OPTION_TYPE) & ((sizes == NARROW.length) | (sizes == WIDE.length))
    found |= (kinds == PACKED_OPTION_TYPE) & (sizes == PACKED_LENGTH)
    return found


def find_marks(data: Column, starts: Column, ends: Column) -> tuple[Column, Column]:
    """Place and length (0 for none) of the first mark in each list of options.

    All lists are walked in step, one option a round. A broken option ends its list.
    """
    places, sizes = starts, np.zeros(len(starts), np.uint8)
    walking: Column | None = None
    cursors = starts
    while len(cursors):
        kind, size = data.take(cursors), data[1:].take(cursors)
        step = np.where(kind == _NO_OPERATION, 1, size)
        following = cursors + step
        whole = (following <= ends) & ((kind == _NO_OPERATION) | (size >= 2))
        whole &= kind != _END_OF_OPTIONS
        found = whole & is_mark(kind, size)
        going_on = np.flatnonzero(whole & ~found)
        if walking is None:
            sizes, walking = size * found, going_on
        else:
            places[walking[found]], sizes[walking[found]] = cursors[found], size[found]
            walking = walking[going_on]
        cursors, ends = following[going_on], ends[going_on]
    return places, sizes


def unpack_marks(data: Column, places: Column, sizes: Column) -> tuple[Column, ...]:
    """Hops, x, y, age, lane and prime. Hops and age are 0 where there is no mark option."""
    options, wide = gather(data, places, _OPTION), sizes == WIDE.length
    head = options["head"].astype(np.uint16)
    bits = options["narrow"].astype(np.uint64)
    x = (bits >> NARROW.y_bits & (1 << NARROW.x_bits) - 1) + 1
    y = bits & (1 << NARROW.y_bits) - 1
    prime = np.full(len(head), NARROW.prime, np.uint64)
    if wide.any():
        point = options["wide"][wide]
        x[wide], y[wide] = (point >> WIDE.y_bits) + 1, point & (1 << WIDE.y_bits) - 1
        prime[wide] = WIDE.prime
    hops = (head >> 9).astype(np.uint8)
    age = (head >> 5 & MAX_AGE).astype(np.int8)
    if not sizes.all():
        hops[sizes == 0] = age[sizes == 0] = 0
    lane = (head >> 1 & LANES - 1).astype(np.uint8)
    packed = (bits >> 56 == PACKED_OPTION_TYPE) & (sizes > 0)
    if packed.any():
        rows = slice(None) if packed.all() else packed
        y[rows] = bits[rows] & PACKED - 1
        hops[rows], x[rows], age[rows], lane[rows], prime[rows] = y[rows] > 0, 0, NO_AGE, 0, PACKED
    return hops, x, y, age, lane, prime
