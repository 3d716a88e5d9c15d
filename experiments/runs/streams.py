"""Real sockets at both ends of a flow: UDP, ping or TCP. Every payload is checked on arrival."""

import contextlib
import random
import socket
import struct
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

from polytrace.algebra.decoding import DecoderSettings
from polytrace.experiments.runs.forgery import forged_option, source_address
from polytrace.experiments.runs.world import FIRST_SINK_PORT, FIRST_SOURCE_PORT, Tally
from polytrace.experiments.scenarios.model import Flow
from polytrace.support.frames import hop_by_hop_option, internet_checksum, packed_address
from polytrace.support.sockets import force_receive_buffer
from polytrace.testbed.layout import HostPlan

# Linux's values, which the socket module does not name.
_PMTUDISC_DO, _IP_PKTINFO, _IPV6_HOPOPTS = 2, 8, 54
_ICMP = struct.Struct("!BxHHH")
_SEQUENCE_BYTES = 8

Inside = Callable[[HostPlan], AbstractContextManager[None]]


class _IpVersion(NamedTuple):
    """Linux's numbers for sockets and their options, and ICMP's for ping."""

    family: int
    level: int
    mtu_discover: int
    transparent: int
    icmp: int
    echo_request: int
    echo_reply: int


_IPV4 = _IpVersion(socket.AF_INET, socket.SOL_IP, 10, 19, socket.IPPROTO_ICMP, 8, 0)
_IPV6 = _IpVersion(socket.AF_INET6, socket.IPPROTO_IPV6, 23, 75, socket.IPPROTO_ICMPV6, 128, 129)


class FlowSockets:
    """`send` never blocks. `receive` is called when `inbox` is readable."""

    inbox: socket.socket

    def __init__(self, flow: Flow, index: int, tally: Tally, inside: Inside) -> None:
        self.flow = flow
        self.tally = tally
        self.newest_received = -1
        self.under_way: OrderedDict[int, float] = OrderedDict()
        """When each packet that has not arrived was sent, by its number."""
        self._index = index
        self._inside = inside
        self._ip = _IPV6 if flow.source.ipv6 else _IPV4
        self._sink = flow.sink.address, FIRST_SINK_PORT + index
        self._filling = random.Random(index).randbytes(flow.size - _SEQUENCE_BYTES)

    def send(self) -> None:
        # A full buffer or a missing neighbour refuses the packet, and then it was never sent.
        with contextlib.suppress(OSError):
            self._transmit(self.tally.sent.to_bytes(_SEQUENCE_BYTES, "big") + self._filling)
            self.under_way[self.tally.sent] = time.monotonic()
            self.tally.sent += 1

    def receive(self) -> None:
        with contextlib.suppress(OSError):
            while data := self.inbox.recv(65536):
                self._take(data)

    def _transmit(self, payload: bytes) -> None:
        raise NotImplementedError

    def _take(self, data: bytes) -> None:
        sequence = int.from_bytes(data[:_SEQUENCE_BYTES], "big")
        if data[_SEQUENCE_BYTES:] == self._filling and sequence <= self.tally.sent:
            self.tally.received += 1
            self.under_way.pop(sequence, None)
            self.newest_received = max(self.newest_received, sequence)
        else:
            self.tally.damaged += 1

    def _socket(self, host: HostPlan, kind: int, protocol: int = 0) -> socket.socket:
        with self._inside(host):
            made = socket.socket(self._ip.family, kind, protocol)
        made.setsockopt(self._ip.level, self._ip.mtu_discover, _PMTUDISC_DO)
        force_receive_buffer(made, 1 << 20)
        made.setblocking(False)
        return made


class UdpStream(FlowSockets):
    def open(self, settings: DecoderSettings, seed: int) -> None:
        self._settings = settings
        self._rng = random.Random(f"{seed} {self._index}")
        self.inbox = self._socket(self.flow.sink, socket.SOCK_DGRAM)
        self.inbox.bind(self._sink)
        self._senders = []
        for connection in range(self.flow.connections):
            sender = self._socket(self.flow.source, socket.SOCK_DGRAM)
            sender.setsockopt(self._ip.level, self._ip.transparent, 1)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sender.bind((self.flow.claimed_address, FIRST_SOURCE_PORT + connection))
            self._senders.append(sender)

    def _transmit(self, payload: bytes) -> None:
        sender = self._rng.choice(self._senders)
        option = forged_option(self.flow, self._settings, self._rng)
        if option and self._ip is _IPV6:
            # The kernel fills in the next header; the length says 16 bytes.
            sender.setsockopt(self._ip.level, _IPV6_HOPOPTS, b"\0\1" + hop_by_hop_option(option))
        elif option:
            sender.setsockopt(socket.SOL_IP, socket.IP_OPTIONS, option)
        if self.flow.is_attacker:
            sender.sendmsg([payload], [self._forged_source()], 0, self._sink)
        else:
            sender.sendto(payload, self._sink)

    def _forged_source(self) -> tuple[int, int, bytes]:
        """The control message by which a transparent socket gives a datagram another source."""
        address = packed_address(source_address(self.flow, self._rng))
        if self._ip is _IPV6:
            return self._ip.level, socket.IPV6_PKTINFO, struct.pack("16sI", address, 0)
        return self._ip.level, _IP_PKTINFO, struct.pack("I4s4x", 0, address)


class PingStream(FlowSockets):
    """The sink's kernel answers, so a packet counts as received once its reply is back."""

    def open(self, settings: DecoderSettings, seed: int) -> None:
        self.inbox = self._socket(self.flow.source, socket.SOCK_RAW, self._ip.icmp)

    def _transmit(self, payload: bytes) -> None:
        kind, identity = self._ip.echo_request, (self._index, self.tally.sent & 0xFFFF)
        # For ICMPv6 the kernel puts its own checksum in the place of this one.
        padded = _ICMP.pack(kind, 0, *identity) + payload + bytes(len(payload) % 2)
        header = _ICMP.pack(kind, internet_checksum(padded), *identity)
        self.inbox.sendto(header + payload, (self.flow.sink.address, 0))

    def _take(self, data: bytes) -> None:
        message = data if self._ip is _IPV6 else data[4 * (data[0] & 0xF) :]
        kind, _, identifier, _ = _ICMP.unpack_from(message)
        if (kind, identifier) == (self._ip.echo_reply, self._index):
            super()._take(message[_ICMP.size :])


class TcpStream(FlowSockets):
    """Counts each write of `size` bytes as a packet.

    Its ends may start with no route between them, so it connects while the run goes on. Until it
    has, `inbox` is the listening socket.
    """

    def open(self, settings: DecoderSettings, seed: int) -> None:
        self._unsent = self._unread = b""
        self._sender = self._socket(self.flow.source, socket.SOCK_STREAM)
        self._sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.inbox = self._listener = self._socket(self.flow.sink, socket.SOCK_STREAM)
        self._listener.bind(self._sink)
        self._listener.listen()

    def receive(self) -> None:
        with contextlib.suppress(OSError):
            if self.inbox is self._listener:
                self.inbox, _ = self._listener.accept()
                self.inbox.setblocking(False)
            super().receive()
            self._flush()

    def _transmit(self, payload: bytes) -> None:
        if self.inbox is self._listener:
            # This begins an attempt, or another if the kernel has given up on the last.
            self._sender.connect_ex(self._sink)
            raise BlockingIOError
        self._flush()
        self._unsent = payload[self._sender.send(payload) :]

    def _flush(self) -> None:
        while self._unsent:
            self._unsent = self._unsent[self._sender.send(self._unsent) :]

    def _take(self, data: bytes) -> None:
        data, size = self._unread + data, self.flow.size
        whole = len(data) - len(data) % size
        for start in range(0, whole, size):
            super()._take(data[start : start + size])
        self._unread = data[whole:]


STREAMS: dict[str, type[UdpStream | PingStream | TcpStream]] = {
    "udp": UdpStream,
    "ping": PingStream,
    "tcp": TcpStream,
}
