"""Builds probes, and recognises them and their answers when a host's socket hears them.

To the agents a probe is an ordinary packet that the filter chooses. What is written here is only
for the sockets inside hosts. Each probe carries its stream's number, and a serial that makes its
content unlike any other's.
"""

import socket
import struct
from typing import NamedTuple

from polytrace.support.frames import DEFAULT_TTL, internet_checksum

TAG = 0xF1D7
TAG_AT = 8
"""The tag lies this far into the IP payload, with the stream's number behind it.

That is the start of a datagram's data, or the unused acknowledgement number of a SYN.
"""
_SIGNATURE = b"poly"
_ECHO_REQUESTS = {socket.IPPROTO_ICMP: 8, socket.IPPROTO_ICMPV6: 128}
_ECHO_REPLIES = {socket.IPPROTO_ICMP: 0, socket.IPPROTO_ICMPV6: 129}
_FIVE_WORDS, _SYN, _ACK, _WINDOW = 0x50, 0x02, 0x10, 1024
_DONT_FRAGMENT = 0x4000


class Heard(NamedTuple):
    """A probe of the stream `number` that a host took in on `port`, or an answer to one."""

    number: int
    is_answer: bool
    port: int = 0


def probe_payload(
    protocol: int, addresses: tuple[str, str], ports: tuple[int, int], number: int, serial: int
) -> bytes:
    """The IP payload of a probe. Both pairs are (source, destination)."""
    data = struct.pack("!HH4sH", TAG, number, _SIGNATURE, serial)
    if protocol in _ECHO_REQUESTS:
        request = struct.pack("!BxxxHH", _ECHO_REQUESTS[protocol], ports[0], serial)
        payload, checksum_at = request + data, 2
    elif protocol == socket.IPPROTO_UDP:
        payload, checksum_at = struct.pack("!3Hxx", *ports, 8 + len(data)) + data, 6
    else:
        # An answer gives back only the sequence number, so that holds the stream's number too.
        fields = *ports, serial, number, TAG, number, _FIVE_WORDS, _SYN, _WINDOW
        payload, checksum_at = struct.pack("!6HBBH4x", *fields), 16
    pseudo_header = _packed(addresses) + struct.pack("!HH", protocol, len(payload))
    return _with_checksum(payload, checksum_at, pseudo_header * (protocol != socket.IPPROTO_ICMP))


def ip_packet(protocol: int, addresses: tuple[str, str], payload: bytes, serial: int) -> bytes:
    ends = _packed(addresses)
    if len(ends) > 8:
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol, DEFAULT_TTL) + ends + payload
    fields = 0x45, 20 + len(payload), serial, _DONT_FRAGMENT, DEFAULT_TTL, protocol
    return _with_checksum(struct.pack("!BxHHHBBxx", *fields) + ends, 10) + payload


def heard_in(protocol: int, payload: bytes) -> Heard | None:
    """What a packet with this IP payload is to the prober; None if it is someone else's."""
    if len(payload) < TAG_AT + 8:
        return None
    port, tag, number = struct.unpack_from("!2xH4xHH", payload)
    if protocol == socket.IPPROTO_TCP:
        if payload[13] & _ACK:
            return Heard(number - 1, is_answer=True)
        return Heard(number, False, port) if tag == TAG and payload[13] & _SYN else None
    if tag != TAG or not payload.startswith(_SIGNATURE, TAG_AT + 4):
        return None
    return Heard(number, payload[0] == _ECHO_REPLIES.get(protocol), port)


def _packed(addresses: tuple[str, str]) -> bytes:
    family = socket.AF_INET6 if ":" in addresses[1] else socket.AF_INET
    return b"".join(socket.inet_pton(family, address) for address in addresses)


def _with_checksum(data: bytes, at: int, pseudo_header: bytes = b"") -> bytes:
    checksum = internet_checksum(pseudo_header + data) or 0xFFFF
    return data[:at] + checksum.to_bytes(2, "big") + data[at + 2 :]
