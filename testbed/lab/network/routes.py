"""Asks a host's or a router's kernel where it would send a packet, as `ip route get` does."""

import socket
import struct
import sys
from ipaddress import ip_address
from typing import NamedTuple

from polytrace.switch_agents.netlink import (
    RTA_DST,
    RTA_GATEWAY,
    RTA_VIA,
    RTM_GETROUTE,
    Netlink,
    attribute,
    attributes,
    u32,
)

_RTM_GETNEIGH = 30
_RTA_SRC, _RTA_IIF, _RTA_OIF = 2, 3, 4
_RTN_BLACKHOLE, _RTN_UNREACHABLE, _RTN_PROHIBIT = 6, 7, 8
_NDA_DST, _NUD_INCOMPLETE, _NUD_FAILED = 1, 0x01, 0x20
_RTMSG = struct.Struct("=BBB4xB4x")
_NDMSG = struct.Struct("=B3xiH2x")
_FAMILY_BY_LENGTH = {4: socket.AF_INET, 16: socket.AF_INET6}


class NextHop(NamedTuple):
    """Where a packet goes next. The hop `is_resolved` unless ARP or its IPv6 twin is failing."""

    interface: str
    address: str
    is_resolved: bool


def next_hop(
    netlink: Netlink, destination: str, forwarded: tuple[str, int] | None = None
) -> NextHop | None:
    """The next hop toward `destination`, or None if there is no route.

    For a packet that is being forwarded, give its source and the index of the port it came in on.
    """
    target = ip_address(destination).packed
    bits = 8 * len(target)
    query = _RTMSG.pack(_FAMILY_BY_LENGTH[len(target)], bits, bits if forwarded else 0, 0)
    query += attribute(RTA_DST, target)
    if forwarded:
        query += attribute(_RTA_SRC, ip_address(forwarded[0]).packed)
        query += attribute(_RTA_IIF, u32(forwarded[1]))
    try:
        (reply,) = netlink.request(RTM_GETROUTE, query)
    except OSError:
        return None
    route = attributes(reply[_RTMSG.size :])
    link = netlink.link(int.from_bytes(route.get(_RTA_OIF, b""), sys.byteorder) or "lo")
    if link is None or _RTMSG.unpack_from(reply)[3] in (
        _RTN_BLACKHOLE,
        _RTN_UNREACHABLE,
        _RTN_PROHIBIT,
    ):
        return None
    # RTA_VIA holds an address of the other IP version, behind two bytes that name its family.
    address = route.get(RTA_GATEWAY) or route.get(RTA_VIA, b"")[2:] or target
    return NextHop(
        link.name, str(ip_address(address)), _is_resolved(netlink, link.ifindex, address)
    )


def _is_resolved(netlink: Netlink, ifindex: int, address: bytes) -> bool:
    query = _NDMSG.pack(_FAMILY_BY_LENGTH[len(address)], ifindex, 0) + attribute(_NDA_DST, address)
    try:
        (reply,) = netlink.request(_RTM_GETNEIGH, query)
    except OSError:
        return True  # There is no entry, so no request for that address has failed.
    return not _NDMSG.unpack_from(reply)[2] & (_NUD_INCOMPLETE | _NUD_FAILED)
