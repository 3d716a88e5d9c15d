"""The sockets that probes need inside a lab's hosts.

A raw socket hears a packet only after the host's firewall has let it in. So the agents show that a
probe reached a host, and the socket there shows that the host took it.
"""

import contextlib
import socket
from collections.abc import Iterator
from pathlib import Path

from polytrace.support.frames import is_ipv6
from polytrace.support.sockets import attach_filter, force_buffers
from polytrace.switch_agents.namespace import Namespace
from polytrace.testbed.lab.probing.kinds import ProbeKind
from polytrace.testbed.lab.probing.packets import TAG, TAG_AT, Heard, heard_in

# These are instructions of classic BPF, from linux/filter.h.
_SKIP_IP_HEADER, _LOAD_HALF, _IF_EQUAL, _RETURN = 0xB1, 0x48, 0x15, 0x06
_KEPT_BYTES = 96
_BUFFER_BYTES = 4 << 20
_IPV6_HDRINCL = 36
_LISTENING = {"tcp": "0A", "udp": "07"}


class HostPorts:
    """A UDP port and a TCP port that are held open in one host, for its probes to use.

    With fixed ports, all probes between two hosts are one connection, and so take one path. The UDP
    port takes any datagram and answers none, not even with an ICMP error.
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
    """Sends and hears one kind of probe in one host, for all the streams that use it there.

    It also hears TCP's answers, which come to `answer_port`.
    """

    def __init__(self, namespace: Namespace, kind: ProbeKind, answer_port: int) -> None:
        self._is_ipv6, self._protocol = bool(kind.ipv6), kind.protocol_number
        with namespace.entered():
            family = socket.AF_INET6 if kind.ipv6 else socket.AF_INET
            self._socket = socket.socket(family, socket.SOCK_RAW, self._protocol)
        self._socket.setblocking(False)
        # Probes that wait for ARP count against the buffer, and must not block the others.
        force_buffers(self._socket, _BUFFER_BYTES)
        steps = [(_LOAD_HALF, 0, 0, TAG_AT), (_IF_EQUAL, 2, 0, TAG)]
        steps += [(_LOAD_HALF, 0, 0, 2), (_IF_EQUAL, 0, 1, answer_port)]
        steps += [(_RETURN, 0, 0, _KEPT_BYTES), (_RETURN, 0, 0, 0)]
        if kind.ipv6:
            self._socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_HDRINCL, 1)
        else:  # Only an IPv4 socket gets the IP header too.
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_HDRINCL, 1)
            steps.insert(0, (_SKIP_IP_HEADER, 0, 0, 0))
        attach_filter(self._socket, steps)
        # What came before the filter was set may be anyone's.
        list(self.take())

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, packet: bytes, address: str) -> None:
        """Sends a packet that has its IP header."""
        self._socket.sendto(packet, (address, 0))

    def take(self) -> Iterator[Heard]:
        """The probes and answers that came since the last call."""
        with contextlib.suppress(BlockingIOError):
            while True:
                packet = self._socket.recv(_KEPT_BYTES)
                payload = packet if self._is_ipv6 or not packet else packet[(packet[0] & 15) * 4 :]
                if heard := heard_in(self._protocol, payload):
                    yield heard

    def close(self) -> None:
        self._socket.close()


def source_address(namespace: Namespace, destination: str) -> str | None:
    """The address that the host would send from, or None if it has no route."""
    family = socket.AF_INET6 if is_ipv6(destination) else socket.AF_INET
    with namespace.entered(), socket.socket(family, socket.SOCK_DGRAM) as trial:
        try:
            trial.connect((destination, 9))
        except OSError:
            return None
        chosen = str(trial.getsockname()[0])
    # Until its own address has been checked for duplicates, a host chooses a useless one.
    return None if chosen == "::1" or chosen.startswith("fe80:") else chosen


def send_frame(namespace: Namespace, interface: str, frame: bytes) -> None:
    with namespace.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sender:
        sender.sendto(frame, socket.MSG_DONTWAIT, (interface, int.from_bytes(frame[12:14], "big")))


def is_listening(namespace: Namespace, protocol: str, port: int) -> bool:
    with namespace.entered():
        tables = (Path("/proc/thread-self/net", protocol + version) for version in ("", "6"))
        rows = [row.split() for t in tables if t.exists() for row in t.read_text().splitlines()]
    return any(row[1].endswith(f":{port:04X}") and row[3] == _LISTENING[protocol] for row in rows)
