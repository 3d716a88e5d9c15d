"""The controller without I/O: each method takes an event and the time, and returns messages.

Nothing is ever flooded from switch to switch. ARP and neighbour solicitations are answered on the
hosts' behalf, and other broadcasts and multicasts go from the controller straight to host ports,
so loops cannot cause storms.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from polytrace.controller.discovery import Discovery
from polytrace.controller.edge import (
    OWN_MAC,
    FrameAddresses,
    answer_frame,
    own_question,
    question_frame,
    read_frame,
)
from polytrace.controller.learning import changed_hosts, is_learnable
from polytrace.controller.messages import Message, Output, PacketOut
from polytrace.controller.multicast.session import Session
from polytrace.controller.routes import KEEP, RouteTable, TruthRecord
from polytrace.controller.rules import miss_rules
from polytrace.controller.updates import DRAIN_SECONDS, EPOCHS, SERIAL_BITS, Refusal, Updater
from polytrace.controller.view import Endpoint, Host, NetworkView
from polytrace.support.frames import (
    ETHERTYPE_ARP,
    ETHERTYPE_IPV4,
    ETHERTYPE_IPV6,
    is_ipv6,
    usual_spelling,
)

MAX_HOSTS = 65536
# Open vSwitch waits up to 8 s between attempts to reconnect.
RECONNECT_SECONDS = 10.0
# Packets for a host that is not known yet wait until it says that it has their address.
_WAITING_FRAMES, _WAITING_SECONDS = 256, 2.0


@dataclass(frozen=True)
class RouterSettings:
    """Without `wiring`, links and hosts are discovered. `nonce` differs for each start."""

    wiring: Mapping[str, Any] | None = None
    seed: int = 0
    reroute_every: float | None = None
    nonce: int = 0


class Router:
    def __init__(
        self,
        settings: RouterSettings,
        log: Callable[[list[TruthRecord]], None],
        history: Sequence[TruthRecord],
        now: float,
    ) -> None:
        wiring = settings.wiring
        self.view = NetworkView.from_wiring(wiring) if wiring else NetworkView()
        self.updater = Updater(_fresh_epoch(settings.nonce, history))
        traced = None
        if wiring and "flows" in wiring:
            traced = {
                (usual_spelling(flow["from"]), usual_spelling(flow["to"])): flow["name"]
                for flow in wiring["flows"]
            }
        routing = (wiring or {}).get("routing", KEEP)
        self.table = RouteTable(self.view, self.updater, settings.seed, log, traced, routing)
        self.table.restore(history)
        self._log = log
        self._multicasts: dict[Host, Session] = {}
        secret = settings.nonce.to_bytes(16, "big")
        self._discovery = None if wiring else Discovery(self.view, secret)
        self._reroute_every = settings.reroute_every
        self._next_reroute = now + (settings.reroute_every or 0)
        # After a restart, routes wait for their switches: absence is not yet a sign of failure.
        self._awaited = {
            switch
            for route in self.table.routes.values()
            for path in route.paths
            for switch in path
        }
        self._resume_by: float | None = now + RECONNECT_SECONDS if history else None
        self._sweep_at: dict[int, float] = {}
        # A network that was killed leaves rules that answer ARP with its dead hosts' addresses.
        self._old_rules_seconds = DRAIN_SECONDS if history or wiring else 0.0
        self._undelivered: deque[tuple[float, FrameAddresses, bytes]] = deque(
            maxlen=_WAITING_FRAMES
        )

    def is_settled(self, now: float) -> bool:
        """Whether links are known and every update is confirmed."""
        discovered = self._discovery is None or self._discovery.is_settled(now)
        return discovered and self._resume_by is None and self.updater.is_idle

    def multicast_from(self, source: Host, seed: int) -> Session:
        if source not in self._multicasts:
            self._multicasts[source] = Session(self.view, self.updater, self._log, source, seed)
        return self._multicasts[source]

    def switch_connected(self, switch: int, live_ports: Iterable[int], now: float) -> list[Message]:
        self.view.connect(switch, live_ports)
        messages = [
            *self.updater.switch_found(switch),
            *miss_rules(switch, self.updater.base_cookie),
        ]
        if self._discovery:
            for port in sorted(self.view.live_ports[switch]):
                messages += self._discovery.port_came_up(Endpoint(switch, port), now)
        self._sweep_at[switch] = now + self._old_rules_seconds
        return messages + self._repair(now)

    def switch_disconnected(self, switch: int, now: float) -> list[Message]:
        self.view.disconnect(switch)
        return self.updater.switch_lost(switch, now) + self._repair(now)

    def port_changed(self, end: Endpoint, up: bool, now: float) -> list[Message]:
        return self.ports_changed({end: up}, now)

    def ports_changed(self, states: Mapping[Endpoint, bool], now: float) -> list[Message]:
        """Routes move once, after all of these ports have taken their new states."""
        changed = {end: up for end, up in states.items() if up != self.view.is_up(end)}
        probes: list[Message] = []
        for end, up in changed.items():
            self.view.set_port(end, up)
            if self._discovery and up:
                probes += self._discovery.port_came_up(end, now)
        return probes + self._repair(now) if changed else []

    def barrier_answered(self, switch: int, token: int, now: float) -> list[Message]:
        return self.updater.barrier_answered(switch, token, now) + self.table.release_frames()

    def message_refused(self, switch: int, token: int, reason: str, now: float) -> list[Message]:
        return self.updater.refused(token, Refusal(switch, reason), now)

    def groups_listed(self, switch: int, groups: Iterable[int]) -> list[Message]:
        return self.updater.groups_listed(switch, groups)

    def tick(self, now: float) -> list[Message]:
        messages = self.updater.tick(now)
        if self._discovery:
            messages += self._discovery.tick(now)
        if self._resume_by is not None:
            return messages + self._repair(now)
        if self.updater.is_idle:
            for switch in [switch for switch, due in self._sweep_at.items() if due <= now]:
                del self._sweep_at[switch]
                messages += self.updater.sweep(switch)
        messages += self.table.retry_refused(now)
        if self._reroute_every and now >= self._next_reroute:
            self._next_reroute = now + self._reroute_every
            messages += self.table.reroute_any(now)
        return messages

    def packet_in(self, at: Endpoint, frame: bytes, now: float) -> list[Message]:
        if self._discovery and (sender := self._discovery.sender_of(frame)):
            if self.view.peers.get(at) == sender:
                return []
            self.view.add_link(sender, at)
            return self._repair(now)
        seen = read_frame(frame)
        if seen is None or not self._faces_hosts(at, now):
            return []
        messages = self._learn(seen, at, now)
        source = self.view.hosts.get(seen.source_mac)
        if source is None or source.at != at:
            return messages
        return messages + self._deliver(seen, source, frame, now)

    def _deliver(
        self, seen: FrameAddresses, source: Host, frame: bytes, now: float
    ) -> list[Message]:
        owner = self.view.host_with_address(seen.wanted)
        # A question with no source checks for duplicates, which only a real owner may answer.
        if seen.source and owner and owner != source:
            return self._answer(seen, source, owner, now)
        destination = self.view.hosts.get(seen.destination_mac)
        if destination is None and seen.destination_mac == OWN_MAC:
            return []
        if destination is not None and seen.ethertype == ETHERTYPE_ARP:
            return [PacketOut(destination.at.switch, frame, (Output(destination.at.port),))]
        if destination is not None:
            if destination == source or self._resume_by is not None:
                return []
            route = self.table.between(source, destination)
            # With static neighbour entries, a host shows no address until it is asked.
            is_named = route.update or destination.addresses_like(seen.destination)
            wanted = "" if is_named or not is_learnable(seen.destination) else seen.destination
            return self._ask_for(wanted, source, now) + self.table.forward(route, frame, now)
        if seen.ethertype in (ETHERTYPE_IPV4, ETHERTYPE_IPV6) and not seen.is_multicast:
            # Handing this packet to every host would give it a path of one switch. Ask instead.
            self._undelivered.append((now, seen, frame))
            return self._ask_for(seen.destination, source, now)
        messages = self._to_every_host(frame, source.at, now)
        if seen.source and self._may_miss_answer(seen.wanted, source):
            return self._to_every_host(own_question(seen.wanted), source.at, now) + messages
        return messages

    def _may_miss_answer(self, wanted: str, asker: Host) -> bool:
        """Whether the owner of a new address could answer along a route that is there already."""
        if self._discovery is None or not is_learnable(wanted):
            return False
        senders = (r.source for r in self.table.routes.values() if r.destination.mac == asker.mac)
        return any(is_ipv6(wanted) or not sender.address for sender in senders)

    def _answer(self, seen: FrameAddresses, asker: Host, owner: Host, now: float) -> list[Message]:
        reply = answer_frame((owner.mac, seen.wanted), (asker.mac, seen.source))
        messages: list[Message] = [PacketOut(asker.at.switch, reply, (Output(asker.at.port),))]
        if is_ipv6(seen.wanted) and self._resume_by is None:
            # While the controller is down the owner answers, and needs a way back.
            messages += self.table.prepare(self.table.between(owner, asker), now)
        return messages

    def _ask_for(self, address: str, source: Host, now: float) -> list[Message]:
        if is_ipv6(address):
            return self._to_every_host(own_question(address), source.at, now)
        if not (address and source.address):
            return []
        request = question_frame((source.mac, source.address), address)
        return self._to_every_host(request, source.at, now)

    def _deliver_waiting(self, host: Host, now: float) -> list[Message]:
        messages = []
        for since, seen, frame in list(self._undelivered):
            if seen.destination_mac == host.mac and now - since < _WAITING_SECONDS:
                messages += self._deliver(seen, self.view.hosts[seen.source_mac], frame, now)
        return messages

    def _to_every_host(self, frame: bytes, origin: Endpoint, now: float) -> list[Message]:
        messages: list[Message] = []
        for switch, ports in self.view.live_ports.items():
            ends = (Endpoint(switch, port) for port in sorted(ports))
            outputs = [Output(e.port) for e in ends if e != origin and self._faces_hosts(e, now)]
            if outputs:
                messages.append(PacketOut(switch, frame, tuple(outputs)))
        return messages

    def _faces_hosts(self, end: Endpoint, now: float) -> bool:
        if self._discovery:
            return self._discovery.faces_hosts(end, now)
        return end not in self.view.peers

    def _learn(self, seen: FrameAddresses, at: Endpoint, now: float) -> list[Message]:
        known = self.view.hosts.get(seen.source_mac)
        if self._discovery is None or (known is None and len(self.view.hosts) >= MAX_HOSTS):
            return []
        changed = changed_hosts(self.view, seen, at)
        earlier = [host for host in changed if host.mac in self.view.hosts]
        for host in changed:
            self.view.add_host(host)
        for host in earlier:
            self.table.host_changed(host)
        messages = self._repair(now) if earlier else []
        if known is None:
            messages += self._deliver_waiting(self.view.hosts[seen.source_mac], now)
        return messages

    def _repair(self, now: float) -> list[Message]:
        if self._resume_by is not None:
            discovered = self._discovery is None or self._discovery.is_settled(now)
            all_back = discovered and self._awaited <= self.view.live_ports.keys()
            if not all_back and now < self._resume_by:
                return []
            self._resume_by = None
            self._sweep_at = dict.fromkeys(self._sweep_at, now + DRAIN_SECONDS)
        return self.table.repair(now)


def _fresh_epoch(nonce: int, history: Sequence[TruthRecord]) -> int:
    last = history[-1]["update"] >> SERIAL_BITS if history else None
    epochs = [epoch for epoch in EPOCHS if epoch != last]
    return epochs[nonce % len(epochs)]
