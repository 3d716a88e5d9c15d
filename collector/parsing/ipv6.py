"""Finds the marks in many IPv6 packets at once. Packets without one belong to no flow."""

import secrets
import socket
from functools import reduce

import numpy as np

from polytrace.collector.batches import Column, gather
from polytrace.collector.parsing.ip import IpHeaders, connections
from polytrace.collector.parsing.options import is_mark
from polytrace.support.frames import (
    IPV6_HEADER_BYTES,
    IPV6_MARK_OPTION,
    JOINED_OPTION_LENGTH,
    OWN_OPTION_LENGTH,
)

_MARK_AT = IPV6_HEADER_BYTES + 4
_START = np.dtype(
    {
        "names": [
            *("version", "first", "addresses"),
            *("following", "units", "option", "length", "kind", "size"),
        ],
        "formats": ["u1", "u1", "V32", *["u1"] * 6],
        "offsets": [0, 6, 8, *range(IPV6_HEADER_BYTES, _MARK_AT + 2)],
    }
)
_EXTENSION = np.dtype([("following", "u1"), ("units", "u1"), ("fragment", ">u2")])
_IS_EXTENSION = np.isin(
    np.arange(256), [socket.IPPROTO_ROUTING, socket.IPPROTO_FRAGMENT, socket.IPPROTO_DSTOPTS]
)
_MAX_EXTENSIONS = 8
_FRAGMENT_BITS = 0xFFF9
# Secret, so that no sender can choose addresses with another flow's key.
_MULTIPLIERS = np.frombuffer(secrets.token_bytes(8 * 8 * 3), np.uint64).reshape(3, 8)


def read_ipv6(data: Column, rows: Column, starts: Column, ends: Column) -> IpHeaders:
    """`starts` and `ends` are those of the `rows` that may be IPv6."""
    start = gather(data, starts, _START)
    # Fields that are read several times are copied, since numpy is slow on scattered bytes.
    length, units, kind, size = (start[name].copy() for name in ("length", "units", "kind", "size"))
    ours = (start["version"] >> 4 == 6) & (start["first"] == socket.IPPROTO_HOPOPTS)
    ours &= (start["option"] == IPV6_MARK_OPTION) & (starts + _MARK_AT <= ends)
    ours &= (length == OWN_OPTION_LENGTH) & (units > 0) | (length == JOINED_OPTION_LENGTH) & (
        units > 1
    )
    ours &= is_mark(kind, size) | (starts + _MARK_AT + 2 > ends)
    whole = ours & (starts + _MARK_AT + np.maximum(size, 2) <= ends)
    if not whole.all():
        rows, starts, ends, start = rows[whole], starts[whole], ends[whole], start[whole]

    addresses = start["addresses"].copy()
    after_options = starts + IPV6_HEADER_BYTES + 8 + 8 * start["units"].astype(np.intp)
    return IpHeaders(
        *(rows, starts + _MARK_AT, start["size"].copy(), addresses, *_keys(addresses)),
        connection=_connections(data, start["following"].copy(), after_options, ends),
        cut_short=int(np.count_nonzero(ours)) - len(rows),
    )


def _keys(addresses: Column) -> tuple[Column, Column]:
    """Two pairs of addresses have the same key with a chance of 2**-81.

    The upper half of a sum of 32-bit words times random 64-bit ones is a universal hash.
    """
    words = addresses.view(np.uint32).reshape(-1, 8).T.astype(np.uint64, order="C")
    # Multiplying whole rows is faster than numpy's product of integer matrices.
    first, second, third = (reduce(np.add, map(np.multiply, words, row)) for row in _MULTIPLIERS)
    # The top bit sets these keys apart from IPv4's, and the low 40 are left for the ports.
    return first >> 32 << 32 | second >> 32, (third >> 47 | 1 << 17) << 40


def _connections(data: Column, protocols: Column, cursors: Column, ends: Column) -> Column:
    """All chains of extension headers are walked in step, one header a round."""
    is_whole = np.ones(len(cursors), np.bool_)
    walking = np.flatnonzero(_IS_EXTENSION.take(protocols))
    for _ in range(_MAX_EXTENSIONS):
        if not len(walking):
            break
        header = gather(data, cursors[walking], _EXTENSION)
        is_fragment = protocols[walking] == socket.IPPROTO_FRAGMENT
        is_whole[walking[is_fragment & (header["fragment"] & _FRAGMENT_BITS > 0)]] = False
        cursors[walking] += 8 + 8 * (header["units"].astype(np.intp) * ~is_fragment)
        protocols[walking] = header["following"]
        walking = walking[_IS_EXTENSION.take(header["following"])]
    return connections(data, protocols, is_whole, cursors, ends)
