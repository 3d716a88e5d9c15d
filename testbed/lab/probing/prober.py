"""Keeps a lab's streams of probes, and tells when a flow starts to die and when it recovers."""

import ipaddress
import random
import time
from dataclasses import replace

from polytrace.support.errors import InputError, suggestion
from polytrace.support.frames import is_ipv6
from polytrace.switch_agents.lab.postcards import PROBE_PREFIX, Postcards
from polytrace.testbed.lab.listener import Listener
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.network.model import LabNode
from polytrace.testbed.lab.probing.fates import Fate
from polytrace.testbed.lab.probing.kinds import ProbeKind
from polytrace.testbed.lab.probing.sockets import HostPorts
from polytrace.testbed.lab.probing.stream import ProbeStream, Question

_TRACEROUTE_PORT = 33434
_WATCH_SECONDS = 0.05
# Long enough for a controller to fail over, and for ARP to be tried without.
_SILENCE_SECONDS = 1.1
_RECHECK_SECONDS = 2.0


class Prober:
    """One thread at a time may call it. `burst` is how many probes a stream sends at once."""

    def __init__(self, fabric: Fabric, listener: Listener, burst: int, seed: int) -> None:
        self.burst = burst
        self._fabric = fabric
        self._listener = listener
        self._ports: dict[int, HostPorts] = {}
        self._streams: list[ProbeStream] = []
        self._watched: dict[tuple[str, str, ProbeKind], ProbeStream] = {}
        self._dying: dict[Question, tuple[Fate, float]] = {}
        self._number = random.Random(seed).getrandbits(16)
        self._next_burst = 0.0

    @property
    def is_watching(self) -> bool:
        return bool(self._watched)

    def open(self, source: str, destination: str, kind: ProbeKind) -> ProbeStream:
        """`destination` is a host's name or an address."""
        sender = self._host(source)
        own_address, address = self._addresses_of(source, destination, kind.ipv6)
        kind = replace(kind, ipv6=is_ipv6(address) or None)
        if kind.ipv6 and not self._fabric.follows_ipv6:
            raise InputError("IPv6 is traced only under the packed mark, or on request (ipv6)")
        if address in sender.addresses:
            raise InputError("a path needs two different hosts")
        owners = self._fabric.map.owners.get(address, set())
        port = kind.port or _TRACEROUTE_PORT
        if kind.port is None and owners:
            owner = destination if destination in owners else min(owners)
            port = self._ports_of(self._fabric.model.nodes[owner]).udp
        own = self._ports_of(sender)
        ports = own.tcp if kind.protocol == "tcp" else own.udp, port
        self._number = (self._number + 2) & 0xFFFE
        question = Question(sender.name, address, kind, ports)
        number = PROBE_PREFIX << 16 | self._number
        self._streams.append(ProbeStream(self._fabric, question, own_address, number))
        return self._streams[-1]

    def close_stream(self, stream: ProbeStream) -> None:
        if stream in self._streams:
            self._streams.remove(stream)
            stream.close()

    def watch(self, source: str, destination: str, kind: ProbeKind) -> None:
        if (source, destination, kind) not in self._watched:
            self._watched[source, destination, kind] = self.open(source, destination, kind)

    def unwatch(self, source: str, destination: str, kind: ProbeKind | None) -> None:
        for key in [key for key in self._watched if key == (source, destination, kind or key[2])]:
            self.close_stream(self._watched.pop(key))

    def step(self, cards: Postcards) -> None:
        """`cards` are those of probes."""
        for key, stream in list(self._watched.items()):
            if stream.question.source not in self._fabric.model.nodes:
                self.close_stream(self._watched.pop(key))
        for gone in self._ports.keys() - self._fabric.survey.namespaces.keys():
            self._ports.pop(gone).close()
        for stream in self._streams:
            stream.take(cards)
        if time.monotonic() >= self._next_burst:
            self._next_burst = time.monotonic() + _WATCH_SECONDS
            for stream in self._watched.values():
                self._judge(stream)
                stream.arrivals.clear()
                stream.send(self.burst)

    def tell_drop(self, stream: ProbeStream, fate: Fate) -> None:
        """Unless that is how the flow was last said to end."""
        known, _ = self._dying.get(stream.question, (None, 0))
        self._dying[stream.question] = fate, time.monotonic()
        if known is None or (known.kind, known.node) != (fate.kind, fate.node):
            details = {"fate": fate.kind, "node": fate.node, **fate.details}
            self._tell("drop", stream, list(fate.way), details, str(fate))

    def tell_recovery(self, stream: ProbeStream) -> None:
        if self._dying.pop(stream.question, None):
            self._tell("recovery", stream, stream.way(), {}, "arrive again")

    def close(self) -> None:
        self._watched.clear()
        while self._streams:
            self._streams.pop().close()
        while self._ports:
            self._ports.popitem()[1].close()

    def _judge(self, stream: ProbeStream) -> None:
        _, told_at = self._dying.get(stream.question, (None, 0.0))
        if stream.receiver and stream.last_accepted > told_at and stream.arrivals:
            self.tell_recovery(stream)
        is_silent = stream.silent_seconds > _SILENCE_SECONDS + self._fabric.transit_seconds
        if is_silent and time.monotonic() > told_at + _RECHECK_SECONDS:
            self.tell_drop(stream, stream.fate())

    def _tell(
        self, event: str, stream: ProbeStream, way: list[str], details: dict[str, object], text: str
    ) -> None:
        ids, kind = self._fabric.ids, stream.question.kind
        path = [ids[name] for name in way if name in ids]
        told = {"event": event, "flow": stream.flow, "path": path, "probe": kind.words}
        self._listener.announce(told | details | {"reason": f"{kind} {text}"})

    def _host(self, name: str) -> LabNode:
        model = self._fabric.model
        hosts = {node.name: node for node in model.nodes.values() if node.addressed} | model.hosts
        if name not in hosts:
            what = (
                f"{name} is a switch, not a host"
                if name in model.nodes
                else f"there is no host {name!r}"
            )
            raise InputError(what + suggestion(name, hosts) * (name not in model.nodes))
        return hosts[name]

    def _addresses_of(self, source: str, destination: str, ipv6: bool | None) -> tuple[str, str]:
        ends = {source: self._addresses_by_version(source)}
        is_address = destination[:1].isdigit() or is_ipv6(destination)
        if is_address and destination not in self._fabric.model.hosts:
            address = _unicast_address(destination)
            ends[destination], ipv6 = {address.version: str(address)}, ipv6 or address.version == 6
        else:
            ends[destination] = self._addresses_by_version(destination)
        if ipv6 is None:
            ipv6 = any(6 in own and 4 not in own for own in ends.values())
        version = 6 if ipv6 else 4
        for name, own in ends.items():
            if version not in own:
                raise InputError(f"{name} has no IPv{version} address that could be traced")
        return ends[source][version], ends[destination][version]

    def _addresses_by_version(self, name: str) -> dict[int, str]:
        """The one that the lab gave the host, or else the first on its links, or else any."""
        host = self._host(name)
        linked = [str(each.ip) for port in host.ports for each in port.interface.addresses]
        ranked = sorted(host.addresses, key=lambda a: (a != host.named.address, a not in linked))
        return {6 if is_ipv6(address) else 4: address for address in ranked[::-1] if host.ports}

    def _ports_of(self, host: LabNode) -> HostPorts:
        if host.namespace not in self._ports:
            self._ports[host.namespace] = HostPorts(self._fabric.survey.namespaces[host.namespace])
        return self._ports[host.namespace]


def _unicast_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        raise InputError(f"{text!r} is neither a host nor an IP address") from None
    is_local = address.is_loopback or (address.version == 6 and address.is_link_local)
    if is_local or address.is_multicast or address.is_unspecified or text == "255.255.255.255":
        raise InputError(f"packets to {address} are never marked")
    return address
