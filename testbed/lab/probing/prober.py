"""Sends the probes of every open stream, and tells each stream what became of its own.

Before a probe is sent, its content goes into the agents' filter, so that it reports from each port.
Its observations find their stream by that content. Streams share the sockets in each host, and take
turns to send, so that thousands can be open without flooding the lab.
"""

import asyncio
import contextlib
import random
import selectors
import time
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polytrace.support.errors import InputError, RunError
from polytrace.support.frames import is_ipv6
from polytrace.switch_agents.ethernet import IPV4_TYPE, IPV6_TYPE
from polytrace.switch_agents.lab.observations import (
    MOST_FOLLOWED_PACKETS,
    Observations,
    Seen,
    content_of,
)
from polytrace.switch_agents.namespace import Namespace
from polytrace.testbed.lab.diagnosis.journey import receiver_at
from polytrace.testbed.lab.monitor import Monitor
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.network.routes import next_hop
from polytrace.testbed.lab.probing.ends import choose_addresses, find_host
from polytrace.testbed.lab.probing.kinds import ProbedFlow
from polytrace.testbed.lab.probing.packets import ip_packet, probe_payload
from polytrace.testbed.lab.probing.sockets import HostPorts, RawSocket, send_frame, source_address
from polytrace.testbed.lab.probing.stream import Probe, ProbeStream

_TRACEROUTE_PORT = 33434
_MOST_PROBES_AT_ONCE = 128
"""Open vSwitch's userspace datapath queues about twice as many at a port."""
_FLIGHT_SECONDS = 0.01
_ARP_PATIENCE_SECONDS = 0.7
_REST_SECONDS = 5.0
_MOST_STREAMS = 1 << 14

_SocketKey = tuple[str, int, bool]
"""A host, an IP protocol, and whether the socket is for IPv6."""


class HostGoneError(RunError):
    """The host that was to send probes has left the lab."""


class Prober:
    """Owns the open streams and the hosts' sockets. A stream sends `burst` probes at a time."""

    def __init__(self, fabric: Fabric, monitor: Monitor, burst: int, seed: int) -> None:
        self._fabric = fabric
        self._monitor = monitor
        self._burst = burst
        self._ports: dict[int, HostPorts] = {}
        self._sockets: dict[_SocketKey, tuple[RawSocket, set[ProbeStream]]] = {}
        self._keys_of: dict[ProbeStream, set[_SocketKey]] = {}
        self._selector = selectors.DefaultSelector()
        self._streams: dict[int, ProbeStream] = {}
        self._probes: OrderedDict[int, Probe] = OrderedDict()
        self._number = random.Random(seed).getrandbits(16)
        self._turns = asyncio.Semaphore(_MOST_PROBES_AT_ONCE // burst)
        self._last_sent_at: float | None = None
        monitor.followers.append(self._take)

    def open(self, flow: ProbedFlow) -> ProbeStream:
        """Opens a stream for `close_stream` to close. It refuses ends that cannot be probed."""
        model = self._fabric.model
        sender = find_host(model, flow.source)
        own_address, address = choose_addresses(
            model, flow.source, flow.destination, flow.kind.ipv6
        )
        kind = replace(flow.kind, ipv6=is_ipv6(address) or None)
        if kind.ipv6 and not self._fabric.follows_ipv6:
            raise InputError("IPv6 is traced only under the packed mark, or on request (ipv6)")
        if address in sender.addresses:
            raise InputError("a path needs two different hosts")
        if len(self._streams) == _MOST_STREAMS:
            raise RunError(f"at most {_MOST_STREAMS:,} flows can be probed at once")
        owners = self._fabric.map.owners.get(address, set())
        port = kind.port or _TRACEROUTE_PORT
        if kind.port is None and owners:
            port = self._ports_of(
                flow.destination if flow.destination in owners else min(owners)
            ).udp
        own = self._ports_of(sender.name)
        ports = own.tcp if kind.protocol == "tcp" else own.udp, port
        stream = ProbeStream(sender.name, own_address, address, kind, ports, self._free_number())
        self._streams[stream.number], self._keys_of[stream] = stream, set()
        self._choose_source_address(stream)
        for host in (sender.name, *owners):
            self._socket_for(stream, host)
        return stream

    async def open_in_turn(self, flow: ProbedFlow) -> ProbeStream:
        """Opens a stream as `open` does, but lets the tracer take steps among thousands of them."""
        async with self._turns:
            await asyncio.sleep(0)
            return self.open(flow)

    def close_stream(self, stream: ProbeStream) -> None:
        """Ends a stream. A socket closes with its last stream, since it slows its host down."""
        del self._streams[stream.number]
        stream.forget()
        for key in self._keys_of.pop(stream):
            raw, users = self._sockets[key]
            users.remove(stream)
            if not users:
                self._selector.unregister(self._sockets.pop(key)[0])
                raw.close()

    async def send_burst(self, stream: ProbeStream) -> None:
        """Sends a burst in the stream's turn, and returns once its first observations are in."""
        async with self._turns:
            self._send_burst(stream)
            await self._monitor.next_step(_FLIGHT_SECONDS)

    def close(self) -> None:
        for stream in list(self._streams.values()):
            self.close_stream(stream)
        while self._ports:
            self._ports.popitem()[1].close()
        self._selector.close()

    def _free_number(self) -> int:
        while True:
            self._number = (self._number + 2) & 0xFFFE
            if self._number not in self._streams:
                return self._number

    def _ports_of(self, host: str) -> HostPorts:
        inode = self._fabric.model.nodes[host].namespace
        if inode not in self._ports:
            self._ports[inode] = HostPorts(self._fabric.survey.namespaces[inode])
        return self._ports[inode]

    def _socket_for(self, stream: ProbeStream, host: str) -> RawSocket | None:
        """A host's socket for a stream's probes, opened if need be; None if the host is gone."""
        key = host, stream.kind.protocol_number, bool(stream.kind.ipv6)
        if (namespace := self._fabric.namespace_of(host)) is None:
            return None
        if key not in self._sockets:
            raw = RawSocket(namespace, stream.kind, self._ports_of(host).tcp)
            self._selector.register(raw, selectors.EVENT_READ, key)
            self._sockets[key] = raw, set()
        raw, users = self._sockets[key]
        users.add(stream)
        self._keys_of[stream].add(key)
        return raw

    def _choose_source_address(self, stream: ProbeStream) -> None:
        if namespace := self._fabric.namespace_of(stream.source):
            stream.source_address = (
                source_address(namespace, stream.address) or stream.source_address
            )

    def _send_burst(self, stream: ProbeStream) -> None:
        raw, namespace = (
            self._socket_for(stream, stream.source),
            self._fabric.namespace_of(stream.source),
        )
        if raw is None or namespace is None:
            raise HostGoneError(f"the host {stream.source} has gone")
        now = self._last_sent_at = time.monotonic()
        probes = [Probe(stream, now, skips_arp=False) for _ in range(self._burst)]
        packets = self._register(probes)
        # A host with no route refuses the probes, and may get a route later.
        with contextlib.suppress(OSError):
            for packet in packets:
                raw.send(packet, stream.address)
        if now - stream.seen_at > _ARP_PATIENCE_SECONDS:
            stream.seen_at = now
            self._choose_source_address(stream)
            probes += self._send_without_arp(stream, namespace, now)
        stream.add_burst(probes, self._fabric.transit_seconds)

    def _send_without_arp(
        self, stream: ProbeStream, namespace: Namespace, now: float
    ) -> list[Probe]:
        """Sends one probe straight to the next hop's MAC address, if the source's ARP is failing.

        Whatever drops the probes often drops ARP too, and then no probe would ever reach it.
        """
        hop = next_hop(namespace.netlink, stream.address)
        if hop is None or hop.is_resolved:
            return []
        owners = (
            self._fabric.model.nodes[name]
            for name in sorted(self._fabric.map.owners.get(hop.address, ()))
        )
        macs = [
            interface.link.mac
            for owner in owners
            for interface in owner.addressed
            if any(str(each.ip) == hop.address for each in interface.addresses)
        ]
        if not macs or (own := namespace.netlink.link(hop.interface)) is None:
            return []
        probes = [Probe(stream, now, skips_arp=True)]
        header = macs[-1] + own.mac + (IPV6_TYPE if stream.kind.ipv6 else IPV4_TYPE)
        with contextlib.suppress(OSError):
            send_frame(namespace, hop.interface, header + self._register(probes)[0])
        return probes

    def _register(self, probes: list[Probe]) -> list[bytes]:
        """Builds each probe's packet, and has the agents follow it."""
        packets, contents = [], []
        for probe in probes:
            stream, protocol = probe.stream, probe.stream.kind.protocol_number
            stream.serial = stream.serial % 0xFFFF + 1
            number = stream.number + probe.skips_arp
            payload = probe_payload(protocol, stream.addresses, stream.ports, number, stream.serial)
            packets.append(ip_packet(protocol, stream.addresses, payload, stream.serial))
            contents.append(content := content_of(protocol, payload))
            self._probes[content] = probe
            if probe.skips_arp:
                self._monitor.undecoded.add(content)
        while len(self._probes) > MOST_FOLLOWED_PACKETS:
            self._monitor.undecoded.discard(self._probes.popitem(last=False)[0])
        self._fabric.agents.follow_packets(contents)
        return packets

    def _take(self, followed: Observations) -> None:
        """Books the observations of followed packets, and what the hosts' sockets have heard."""
        for gone in self._ports.keys() - self._fabric.survey.namespaces.keys():
            self._ports.pop(gone).close()
        arrivals = list(self._book_observations(followed))
        for ready, _ in self._selector.select(0) if self._sockets else ():
            for heard in self._sockets[ready.data][0].take():
                if (stream := self._streams.get(heard.number)) and heard.is_answer:
                    stream.is_answered = True
                elif stream:
                    stream.note_accepted(ready.data[0], heard.port)
        # NAT may pass on what was addressed to it, so only the host that took a probe in counts.
        for stream, host, arrival in arrivals:
            if host == stream.receiver:
                stream.arrivals.append(arrival)
        if self._last_sent_at and time.monotonic() > self._last_sent_at + _REST_SECONDS:
            self._rest()

    def _book_observations(
        self, followed: Observations
    ) -> Iterator[tuple[ProbeStream, str, np.void]]:
        """Gives each observation to its probe, and yields each arrival with the host reached."""
        now = time.monotonic()
        columns = followed["packet"]["content"].tolist(), followed["kind"].tolist(), followed
        for content, kind, observation in zip(*columns, strict=True):
            probe = self._probes.get(content)
            if probe is None or probe.stream not in self._keys_of:
                continue
            if probe.observations is not None:
                probe.observations.append(observation)
            if probe.skips_arp:
                continue
            probe.stream.seen_at = now
            if kind == Seen.ARRIVED and (port := self._fabric.port(observation["port"])):
                host = receiver_at(port, self._fabric.model)
                self._socket_for(probe.stream, host)
                yield probe.stream, host, observation

    def _rest(self) -> None:
        """Turns the filter off once no probe can be under way, since it slows every packet."""
        self._last_sent_at = None
        self._probes.clear()
        self._monitor.undecoded.clear()
        self._fabric.agents.rest_filter()
