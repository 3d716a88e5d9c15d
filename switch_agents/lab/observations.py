"""What a lab's agents tell the tracer about packets, and how they know one packet from another.

An *observation* says that a packet was seen at a port, and holds a copy of its first bytes. Every
packet gives one where it reaches its destination. A packet that the tracer *follows* also gives one
at each port that it enters or leaves. The tracer chooses those by a filter in the agents: single
packets by their content, or whole flows by their addresses.

The layouts below are the only statement of these records. source.py turns them into C.
"""

import socket
import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polytrace.switch_agents.packets import IpPacket

SNAP_LENGTH = 128
CONTENT_BYTES = 24
GOLDEN_GAMMA = 0x9E3779B97F4A7C15
MAX_ROUNDS = 3
"""A packet that was chosen singly is removed when it leaves one port more often than this."""
MOST_FOLLOWED_PACKETS = 1 << 15


class Seen(IntEnum):
    """What happened to the packet at the port."""

    ARRIVED = 0
    """It reached the host that has its destination address."""
    RELAYED = 1
    """It left a host as a new packet, with another host's address for its source."""
    ENTERED = 2
    LEFT = 3
    UNOWNED = 4
    """It left a host for another of the lab's, from an address that no host owns."""


IDENTITY = np.dtype(
    [
        # A hash of the payload's start, less the ports and checksums. So NAT does not change it.
        ("content", "u8"),
        # An IPv4 address, or a hash of an IPv6 one.
        ("source", "u4"),
        ("destination", "u4"),
        # IPv4's own fields, which are 0 under IPv6.
        ("id", "u2"),
        ("fragment", "u2"),
        ("protocol", "u4"),
        # The payload's first bytes, less UDP's checksum, which may be filled in on the way.
        ("head", "u1", 8),
    ],
    align=True,
)
OBSERVATION = np.dtype(
    [
        ("time", "u8"),  # Nanoseconds on the monotonic clock.
        ("packet", IDENTITY),
        ("port", "u4"),
        ("length", "u4"),
        ("tag", "u2"),  # A VLAN tag that the kernel holds apart from the frame.
        ("kind", "u1"),
        ("is_followed", "u1"),
        ("kept", "u1"),  # How many bytes of `frame` are filled.
        ("frame", "u1", SNAP_LENGTH),
    ],
    align=True,
)
Observations = NDArray[np.void]


class Losses(NamedTuple):
    """How many observations found no room: of ordinary arrivals, and of followed packets."""

    ordinary: int = 0
    followed: int = 0


def frame_of(observation: np.void) -> bytes:
    """The bytes that were kept of the frame, with any VLAN tag back in its place."""
    frame: bytes = observation["frame"][: observation["kept"]].tobytes()
    if not observation["tag"] or observation["kind"] == Seen.ARRIVED:
        return frame
    return frame[:12] + b"\x81\x00" + int(observation["tag"]).to_bytes(2, "big") + frame[12:]


# The rest computes what ebpf/identity.h does, bit for bit.

_WORD = (1 << 64) - 1
_CHANGED_BY_NAT = {
    socket.IPPROTO_TCP: ((0, 4), (12, CONTENT_BYTES)),
    socket.IPPROTO_UDP: ((0, 4), (6, 8)),
    socket.IPPROTO_ICMP: ((2, 6),),
    socket.IPPROTO_ICMPV6: ((2, 6),),
}


def content_of(protocol: int, payload: bytes, is_later_fragment: bool = False) -> int:
    """The `content` of a packet's identity, given its IP payload."""
    start = bytearray(payload[:CONTENT_BYTES].ljust(CONTENT_BYTES, b"\0"))
    for first, end in () if is_later_fragment else _CHANGED_BY_NAT.get(protocol, ()):
        start[first:end] = bytes(end - first)
    content = protocol
    for word in struct.unpack("=3Q", start):
        content = (content ^ word) * GOLDEN_GAMMA & _WORD
        content ^= content >> 32
    return content


def address_key(address: bytes) -> int:
    """The `source` or `destination` of a packet's identity, given that address."""
    if len(address) == 4:
        return int(struct.unpack("=I", address)[0])
    key = 0
    for word in struct.unpack("=4I", address):
        key = (key + word) * GOLDEN_GAMMA & _WORD
    return key >> 32


def identity_of(packet: IpPacket) -> tuple[int, int, int, int, int, int, list[int]]:
    """The fields of IDENTITY, in order."""
    source, destination = packet.addresses
    ip_id, fragment = struct.unpack("=2H", packet.header[4:8]) if len(source) == 4 else (0, 0)
    head = packet.payload[: 6 if packet.protocol == socket.IPPROTO_UDP else 8].ljust(8, b"\0")
    content = content_of(packet.protocol, packet.payload, packet.is_later_fragment)
    keys = address_key(source), address_key(destination)
    return content, *keys, ip_id, fragment, packet.protocol, list(head)
