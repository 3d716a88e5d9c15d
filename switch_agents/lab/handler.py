"""One switch of a lab in the Python agent: the part of ebpf/lab.c that needs no hook on hosts."""

import socket
from collections import Counter, OrderedDict
from collections.abc import Iterable, Mapping, Set

import numpy as np

from polytrace.switch_agents.ethernet import IPV4_TYPE, IPV6_TYPE, wire_length, word_at
from polytrace.switch_agents.interface import MAX_MTU
from polytrace.switch_agents.lab.observations import (
    MAX_ROUNDS,
    MOST_FOLLOWED_PACKETS,
    OBSERVATION,
    SNAP_LENGTH,
    Losses,
    Seen,
    content_of,
    identity_of,
)
from polytrace.switch_agents.lab.rules import UNLIMITED, AddressPair, PortRule
from polytrace.switch_agents.packets import IpPacket, frame_holding
from polytrace.switch_agents.python.handlers import Marking, Outgoing
from polytrace.switch_agents.reference import FrameMarker

_MOST_OBSERVATIONS = 1 << 16
_RESERVED_FOR_FOLLOWED = 1 << 13
_DHCP_PORTS = {4: (67, 68), 16: (546, 547)}
"""By the length of an address."""
_FIRST_MULTICAST = 224
_MAX_PASSAGES = 1 << 14


class _Filter:
    """The packets that are followed. All switches of the agents' process share one filter."""

    def __init__(self) -> None:
        self.flows: Set[AddressPair] = frozenset()
        self._is_chosen_singly: OrderedDict[int, bool] = OrderedDict()
        self._rounds: Counter[tuple[int, int]] = Counter()

    def add(self, content: int, is_chosen_singly: bool) -> None:
        self._is_chosen_singly.setdefault(content, is_chosen_singly)
        if len(self._is_chosen_singly) > MOST_FOLLOWED_PACKETS:
            self._is_chosen_singly.popitem(last=False)

    def forget_packets(self) -> None:
        self._is_chosen_singly.clear()

    def chooses(self, packet: IpPacket) -> int | None:
        """The packet's content if it is followed, and otherwise None."""
        if not (self.flows or self._is_chosen_singly):
            return None
        content = content_of(packet.protocol, packet.payload, packet.is_later_fragment)
        if packet.addresses in self.flows:
            self.add(content, is_chosen_singly=False)
        return content if content in self._is_chosen_singly else None

    def has_circled(self, content: int, port: int) -> bool:
        if len(self._rounds) > _MAX_PASSAGES:
            self._rounds.clear()
        self._rounds[content, port] += self._is_chosen_singly[content]
        return self._rounds[content, port] > MAX_ROUNDS


_FILTER = _Filter()


class LabMarking(Marking):
    def __init__(self, marker: FrameMarker) -> None:
        super().__init__(marker)
        self._ports: Mapping[str, tuple[int, PortRule]] = {}
        self._owners: Mapping[bytes, Set[int]] = {}
        self._start_mtu, self._starts_until = 0, 0.0
        self._observations: list[bytes] = []
        self._lost = [0, 0]
        self._counts = {"not_unicast": 0, "removed": 0}

    def set_ports(
        self, ports: Mapping[str, tuple[int, PortRule]], owners: Mapping[bytes, Set[int]]
    ) -> None:
        self._ports, self._owners = ports, owners

    def allow_starts(self, mtu: int, until: float) -> None:
        self._start_mtu, self._starts_until = mtu, until

    def follow_packets(self, contents: Iterable[int]) -> None:
        for content in contents:
            _FILTER.add(content, is_chosen_singly=True)

    def follow_flows(self, flows: Set[AddressPair]) -> None:
        _FILTER.flows = flows

    def rest_filter(self) -> None:
        _FILTER.forget_packets()

    def take_observations(self) -> bytes:
        taken, self._observations = self._observations, []
        return b"".join(taken)

    def losses(self) -> Losses:
        return Losses(*self._lost)

    def counters(self) -> dict[str, int]:
        return self._counts

    def handle(self, port: str, frame: bytes, now: float) -> Outgoing:
        if port not in self._ports:
            return [(port, frame)]
        number, rule = self._ports[port]
        packet = self.marker.packet_in(frame)
        found = packet and packet.mark_option()
        if (
            0
            < rule.former_mtu
            < wire_length(frame) - (packet.growth(found[1]) if packet and found else 0)
        ):
            return []
        if packet is None or found or self._may_start(packet, now):
            self.marker.mtu = MAX_MTU  # The lab's own limit has been applied.
            frame = self.marker.mark(frame)
        if (packet := self.marker.packet_in(frame)) is None:
            return [(port, frame)]
        content = _FILTER.chooses(packet)
        if content is not None:
            if _FILTER.has_circled(content, number):
                return []
            self._report(Seen.LEFT, packet, number, True, now)
        if rule.next_node in self._owners.get(packet.addresses[1], ()) and not frame[0] & 1:
            ethertype = IPV4_TYPE if len(packet.addresses[1]) == 4 else IPV6_TYPE
            untagged = packet._replace(link=frame[:12] + ethertype)
            self._report(Seen.ARRIVED, untagged, number, content is not None, now)
        if packet.mark_option() and wire_length(frame) > rule.marked_mtu:
            self._counts["removed"] += not rule.next_node
            frame = packet.without_mark() or frame
        return [(port, frame)]

    def _may_start(self, packet: IpPacket, now: float) -> bool:
        if now > self._starts_until:
            return False
        destination = packet.addresses[1]
        has_ports = packet.protocol == socket.IPPROTO_UDP and not packet.is_later_fragment
        is_dhcp = has_ports and word_at(packet.payload, 2) in _DHCP_PORTS[len(destination)]
        is_multicast = len(destination) == 4 and destination[0] >= _FIRST_MULTICAST
        if packet.link[0] & 1 or is_multicast or is_dhcp:
            self._counts["not_unicast"] += 1
            return False
        grown = wire_length(frame_holding(packet)) + packet.growth(self.marker.fresh_option)
        if grown > self._start_mtu or (self._start_mtu != UNLIMITED and packet.is_fragment):
            self.marker.counts["no_room"] += 1
            return False
        return True

    def _report(self, kind: Seen, packet: IpPacket, port: int, followed: bool, now: float) -> None:
        if len(self._observations) >= _MOST_OBSERVATIONS + followed * _RESERVED_FOR_FOLLOWED:
            self._lost[followed] += 1
            return
        frame = frame_holding(packet)
        kept = np.frombuffer(frame[:SNAP_LENGTH].ljust(SNAP_LENGTH, b"\0"), np.uint8)
        about = round(now * 1e9), identity_of(packet), port, len(frame), 0, kind, followed
        observation = np.array((*about, min(len(frame), SNAP_LENGTH), kept), OBSERVATION)
        self._observations.append(observation.tobytes())
