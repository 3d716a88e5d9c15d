"""Simulated flows: each packet is only a mark, carried along its route by the real markers."""

import functools
import heapq
import itertools
import random
from pathlib import Path
from typing import NamedTuple

from polytrace.algebra.mark import FRESH, layout_for
from polytrace.algebra.marking import Marker, MarkerSettings, carry, carry_packed
from polytrace.algebra.packed.mark import EMPTY, mark_in, packed_option
from polytrace.experiments.runs.forgery import forged_option, source_address
from polytrace.experiments.runs.simulated_testbed import SWITCH_SECONDS, SimulatedTestbed
from polytrace.experiments.runs.world import (
    FIRST_SINK_PORT,
    FIRST_SOURCE_PORT,
)
from polytrace.experiments.scenarios.flows import MAX_FLOWS
from polytrace.experiments.scenarios.model import Flow, Scenario
from polytrace.support.frames import hop_by_hop_option, udp_frame
from polytrace.switch_agents.packets import packet_in
from polytrace.testbed.shaping import Shaping

_HEADER_BYTES, _IPV6_HEADER_BYTES = 50, 78


class _Way(NamedTuple):
    """Where a connection's packets go: `losses` has the chance of loss after each switch."""

    switches: tuple[int, ...]
    losses: tuple[tuple[int, float], ...]
    seconds: float
    arrives: bool


@functools.lru_cache(MAX_FLOWS)
def _flow_key(source: str, destination: str) -> int:
    """What a switch makes of a packet's addresses."""
    packet = packet_in(udp_frame(source, destination))
    assert packet is not None
    return packet.flow_key


class SimulatedWorld(SimulatedTestbed):
    def __init__(self, scenario: Scenario, folder: Path) -> None:
        super().__init__(scenario, folder)
        self._markers = {switch: Marker(marker) for switch, marker in scenario.markers.items()}
        self._marked = dict.fromkeys(scenario.markers, 0)
        self._rng = random.Random(scenario.seed)
        self._started = 0.0
        self._order = itertools.count()
        self._departures: list[tuple[float, int]] = []
        self._arrivals: list[tuple[float, int, Flow, bytes]] = []
        self._ways: dict[tuple[Flow, int], _Way] = {}
        self._ways_as_of = -1

    def start_traffic(self) -> None:
        flows = enumerate(self.scenario.flows)
        self._started = now = self.now()
        self._departures = sorted(
            (now + f.start + self._rng.random() / f.rate, i) for i, f in flows
        )

    def stop_traffic(self) -> None:
        self._departures.clear()
        while self._arrivals:
            self.advance()

    def configure_marker(self, marker: MarkerSettings) -> None:
        self._markers[marker.switch_id].configure(marker)

    def agent_counters(self) -> dict[int, dict[str, int]]:
        return {
            switch: {"marked": self._marked[switch], "started": marker.started}
            for switch, marker in self._markers.items()
        }

    def move_packets(self, since: float, now: float) -> list[tuple[float, bytes]]:
        while self._departures and self._departures[0][0] < now:
            time, index = self._departures[0]
            flow = self.scenario.flows[index]
            if flow.stop is not None and time >= self._started + flow.stop:
                heapq.heappop(self._departures)
                continue
            heapq.heapreplace(self._departures, (time + 1 / flow.rate, index))
            self._send(flow, index, time)
        frames = []
        while self._arrivals and self._arrivals[0][0] < now:
            time, _, flow, frame = heapq.heappop(self._arrivals)
            self.tallies[flow].received += 1
            frames.append((time, frame))
        return frames

    def _send(self, flow: Flow, index: int, time: float) -> None:
        self.tallies[flow].sent += 1
        connection = self._rng.randrange(flow.connections)
        way = self._way(flow, connection)
        lost_after = next((n for n, loss in way.losses if self._rng.random() < loss), None)
        crossed = way.switches[:lost_after]
        for switch in crossed:
            self._marked[switch] += 1
        source = source_address(flow, self._rng)
        option = self._carried(flow, source, crossed)
        if way.arrives and lost_after is None:
            ports = FIRST_SOURCE_PORT + connection, FIRST_SINK_PORT + index
            option = hop_by_hop_option(option) if flow.source.ipv6 else option
            frame = udp_frame(source, flow.sink.address, b"simulated", option, ports)
            heapq.heappush(self._arrivals, (time + way.seconds, next(self._order), flow, frame))

    def _carried(self, flow: Flow, source: str, switches: tuple[int, ...]) -> bytes:
        """The option that a packet has after these switches."""
        settings = self.scenario.decoding.settings
        forged = forged_option(flow, settings, self._rng)
        sent = None if self.scenario.edge_reset else forged
        markers = map(self._markers.__getitem__, switches)
        if settings.width:
            first = mark_in(sent) if sent else EMPTY
            return packed_option(carry_packed(markers, _flow_key(source, flow.sink.address), first))
        layout = layout_for(settings.prime)
        return layout.pack(carry(markers, layout.unpack(sent) if sent else FRESH))

    def _way(self, flow: Flow, connection: int) -> _Way:
        if self._ways_as_of != self.control.changes:
            self._ways_as_of = self.control.changes
            self._ways.clear()
        if (flow, connection) not in self._ways:
            self._ways[flow, connection] = self._find_way(flow, connection)
        return self._ways[flow, connection]

    def _find_way(self, flow: Flow, connection: int) -> _Way:
        entry, exit_port = (self.layout.host_ports[host][0] for host in (flow.source, flow.sink))
        trip = self.control.plane.follow(entry, flow.sink.mac, connection)
        seconds, losses = SWITCH_SECONDS * len(trip.switches), []
        size = flow.size + (_IPV6_HEADER_BYTES if flow.source.ipv6 else _HEADER_BYTES)
        for crossed, link in enumerate(itertools.pairwise(trip.switches), 1):
            shaping = self.scenario.shaping.get((min(link), max(link)), Shaping())
            seconds += shaping.delay_ms / 1000
            if shaping.rate_mbit:
                seconds += 8 * size / (shaping.rate_mbit * 1e6)
            if shaping.loss:
                losses.append((crossed, shaping.loss))
        arrives = (trip.exit, trip.destination_mac) == (exit_port, flow.sink.mac)
        return _Way(trip.switches, tuple(losses), seconds, arrives)
