"""The sockets that probes need inside a lab's hosts."""

import contextlib
import socket
from pathlib import Path

from polytrace.support.frames import is_ipv6
from polytrace.support.sockets import attach_filter
from polytrace.switch_agents.lab.namespace import Namespace
from polytrace.testbed.lab.probing.kinds import ProbeKind

# Classic BPF, from linux/filter.h.
_SKIP_IP_HEADER, _LOAD_WORD, _LOAD_HALF, _IF_EQUAL, _RETURN = 0xB1, 0x40, 0x48, 0x15, 0x06
_KEPT_BYTES = 64
_IPV6_HDRINCL = 36
_LISTENING = {"tcp": "0A", "udp": "07"}


class HostPorts:
    """Ports held for a host's probes, so that a pair's probes stay one connection.

    The UDP one takes anything and answers nothing, not even with an ICMP error.
    """

    def __init__(self, namespace: Namespace) -> None:
        with namespace.entered():
            family = socket.AF_INET6 if socket.has_dualstack_ipv6() else socket.AF_INET
            self._udp = socket.socket(family, socket.SOCK_DGRAM)
            self._tcp = socket.socket(family)
        self._udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        for held in (self._udp, self._tcp):
            if family == socket.AF_INET6:
                held.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            held.bind(("", 0))
        self.udp: int = self._udp.getsockname()[1]
        self.tcp: int = self._tcp.getsockname()[1]

    def close(self) -> None:
        self._udp.close()
        self._tcp.close()


class RawSocket:
    """Hears packets that have passed the host's firewall, and have `value` at `offset` in their
    payload. It sends packets with their IP header."""

    def __init__(
        self, namespace: Namespace, kind: ProbeKind, offset: int, value: int, is_word: bool
    ) -> None:
        self._is_ipv6 = bool(kind.ipv6)
        with namespace.entered():
            family = socket.AF_INET6 if kind.ipv6 else socket.AF_INET
            self._socket = socket.socket(family, socket.SOCK_RAW, kind.protocol_number)
        self._socket.setblocking(False)
        load = (_LOAD_WORD if is_word else _LOAD_HALF, 0, 0, offset)
        steps = [load, (_IF_EQUAL, 0, 1, value), (_RETURN, 0, 0, _KEPT_BYTES), (_RETURN, 0, 0, 0)]
        if kind.ipv6:
            self._socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_HDRINCL, 1)
        else:  # Only under IPv4 does it get the IP header too.
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_HDRINCL, 1)
            steps.insert(0, (_SKIP_IP_HEADER, 0, 0, 0))
        attach_filter(self._socket, steps)
        # What came before the filter is anyone's.
        self.take()

    def send(self, packet: bytes, address: str) -> None:
        self._socket.sendto(packet, (address, 0))

    def take(self) -> bytes | None:
        """The payload of the latest packet since the last call."""
        packet = None
        with contextlib.suppress(BlockingIOError):
            while True:
                packet = self._socket.recv(_KEPT_BYTES)
        return packet[(packet[0] & 15) * 4 :] if packet and not self._is_ipv6 else packet

    def close(self) -> None:
        self._socket.close()


def source_address(namespace: Namespace, destination: str) -> str | None:
    """The one that the host would send from, or None if it has no route."""
    family = socket.AF_INET6 if is_ipv6(destination) else socket.AF_INET
    with namespace.entered(), socket.socket(family, socket.SOCK_DGRAM) as trial:
        try:
            trial.connect((destination, 9))
        except OSError:
            return None
        chosen = str(trial.getsockname()[0])
    # Until its own has been checked for duplicates, a host would choose one that goes nowhere.
    return None if chosen == "::1" or chosen.startswith("fe80:") else chosen


def send_frame(namespace: Namespace, interface: str, frame: bytes) -> None:
    with namespace.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sender:
        sender.sendto(frame, socket.MSG_DONTWAIT, (interface, int.from_bytes(frame[12:14], "big")))


def is_listening(namespace: Namespace, protocol: str, port: int) -> bool:
    with namespace.entered():
        tables = (Path("/proc/thread-self/net", protocol + version) for version in ("", "6"))
        rows = [row.split() for t in tables if t.exists() for row in t.read_text().splitlines()]
    return any(row[1].endswith(f":{port:04X}") and row[3] == _LISTENING[protocol] for row in rows)
