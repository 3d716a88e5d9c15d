"""Finds the flow and the mark of every frame in a batch.

Only the outermost IP header is read, so a mark that an ICMP error quotes is not a mark.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from polytrace.algebra.sightings import UNKNOWN_CONNECTION
from polytrace.collector.batches import Column, Marks, Packets, gather
from polytrace.collector.parsing.address_keys import keys_of_packets
from polytrace.collector.parsing.flow_names import packet_flow_name
from polytrace.collector.parsing.ip import IpHeaders
from polytrace.collector.parsing.ipv4 import read_ipv4
from polytrace.collector.parsing.ipv6 import read_ipv6
from polytrace.collector.parsing.options import unpack_marks
from polytrace.support.frames import ETHERNET_HEADER_BYTES, ETHERTYPE_IPV4, ETHERTYPE_IPV6


class _Link(NamedTuple):
    length: int
    ethertype_at: int | None


LINKTYPE_ETHERNET = 1
LINKS = {
    LINKTYPE_ETHERNET: _Link(ETHERNET_HEADER_BYTES, 12),
    113: _Link(16, 14),  # Linux cooked, from `-i any`
    276: _Link(20, 0),  # Linux cooked, version 2
    **dict.fromkeys((12, 14, 101, 228, 229), _Link(0, None)),  # raw IP
    **dict.fromkeys((0, 108), _Link(4, None)),  # BSD loopback
}
_MAX_VLAN_TAGS = 8
_WORD = np.dtype(">u2")
_READERS = {ETHERTYPE_IPV4: read_ipv4, ETHERTYPE_IPV6: read_ipv6}


def read_marks(packets: Packets, by_ports: bool = False) -> Marks:
    starts, ethertypes, unknown_links = _skip_link_headers(packets)
    ends = packets.starts + packets.lengths
    versions: list[IpHeaders] = []
    for ethertype, read in _READERS.items():
        rows = np.flatnonzero(ethertypes == ethertype)
        chosen = slice(None) if len(rows) == len(starts) else rows
        if len(rows) or (ethertype == ETHERTYPE_IPV6 and not versions):
            versions.append(read(packets.data, rows, starts[chosen], ends[chosen]))
    headers, addresses_of = _in_order(versions)

    hops, x, y, age, lane, prime = unpack_marks(
        packets.data, headers.mark_places, headers.mark_sizes
    )
    outside_field = (hops > 0) & ((x >= prime) | (y >= prime))
    hops[outside_field] = 0

    rows, connection = headers.rows, headers.connection
    key_low = headers.key_low
    if by_ports:
        connection = connection * (connection != UNKNOWN_CONNECTION)
        key_low = key_low | connection
    return Marks(
        *(len(starts), rows, headers.key_high, key_low, hops, x, y, age, lane, prime),
        name_of=lambda entry: packet_flow_name(
            addresses_of(entry), connection.item(entry) if by_ports else 0
        ),
        times=packets.times if len(rows) == len(packets.times) else packets.times[rows],
        connection=connection,
        address_keys=lambda: _address_keys(versions),
        oddities={
            "cut_short": sum(version.cut_short for version in versions),
            "malformed": int(np.count_nonzero(outside_field)),
            "unknown_link": unknown_links,
        },
    )


def _in_order(versions: list[IpHeaders]) -> tuple[IpHeaders, Callable[[int], bytes]]:
    """The entries of both versions in the order of their packets, and the addresses of each."""
    first, last = versions[0], versions[-1]
    if first is last or not len(last.rows):
        return first, first.addresses.item
    order = np.argsort(np.concatenate([first.rows, last.rows]), kind="stable")
    merged: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(last, name)])[order]
        for name in IpHeaders._fields
        if name not in ("addresses", "cut_short")
    }

    def addresses_of(entry: int) -> bytes:
        place = order.item(entry) - len(first.rows)
        return bytes((first if place < 0 else last).addresses[place])

    return first._replace(**merged), addresses_of


def _address_keys(versions: list[IpHeaders]) -> tuple[Column, Column]:
    """The keys of both versions' entries, in the order of their packets."""
    keys = [keys_of_packets(version.addresses) for version in versions]
    if len(keys) == 1:
        return keys[0]
    order = np.argsort(np.concatenate([version.rows for version in versions]), kind="stable")
    sources, destinations = np.concatenate(keys, axis=1)[:, order]
    return sources, destinations


def _skip_link_headers(packets: Packets) -> tuple[Column, Column, int]:
    """Where each network header starts, its ethertype, and how many links are unknown."""
    starts = packets.starts.copy()
    ethertypes = np.zeros(len(starts), np.uint16)
    unknown = 0
    link_types = np.flatnonzero(np.bincount(packets.link_types)).tolist()
    for link_type in link_types:
        chosen = packets.link_types == link_type if len(link_types) > 1 else slice(None)
        link = LINKS.get(link_type)
        if link is None:
            unknown += len(starts[chosen])
            continue
        if link.ethertype_at is None:
            versions = gather(packets.data, starts[chosen] + link.length, _WORD) >> 12
            ethertypes[chosen] = np.where(versions == 6, ETHERTYPE_IPV6, ETHERTYPE_IPV4)
        else:
            ethertypes[chosen] = gather(packets.data, starts[chosen] + link.ethertype_at, _WORD)
        starts[chosen] += link.length
    for _ in range(_MAX_VLAN_TAGS):
        tagged = (ethertypes == 0x8100) | (ethertypes == 0x88A8) | (ethertypes == 0x9100)
        if not tagged.any():
            break
        ethertypes[tagged] = gather(packets.data, starts[tagged] + 2, _WORD)
        starts[tagged] += 4
    return starts, ethertypes, unknown
