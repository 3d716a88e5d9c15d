"""Finds why a packet died, from its journey and from what its last node says of it. No I/O.

The causes are tried in this order, and the first that the evidence bears out is the verdict:

1. The packet went round a loop.
2. It was sent on a link, and did not come in at the other end.
3. It came into a switch, whose flow tables say what they do with it.
4. It came into a host or a router, whose addresses and routes say what it does with it.

Bridges, controllers and routing tables leave a dead link out without a word. So unless the cause is
a rule that someone wrote, the verdict also names a dead link that the packet would have needed.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from ipaddress import ip_address
from typing import NamedTuple

from polytrace.collector.lab_map import OUTSIDE
from polytrace.testbed.lab.diagnosis.evidence import FlowTrace, NodeObservation, RouteLookup
from polytrace.testbed.lab.diagnosis.flow_tables import TableLookup, last_lookup
from polytrace.testbed.lab.diagnosis.journey import Journey, Visit
from polytrace.testbed.lab.network.model import LabNode, LabPort, NodeKind
from polytrace.testbed.lab.network.routes import NextHop


class Cause(Enum):
    """Why a packet died. words.py has a sentence for each cause."""

    LOOP = auto()
    LINK_DOWN = auto()
    LOST_ON_LINK = auto()
    LOST_IN_TUNNEL = auto()
    LEFT_LAB = auto()
    FLOW_TABLE = auto()
    NO_KERNEL_DATAPATH = auto()
    NO_USERSPACE_DATAPATH = auto()
    NOT_FORWARDING = auto()
    NO_ROUTE = auto()
    UNANSWERED_ARP = auto()
    # These two are inferred: the node has no other reason to drop the packet.
    INPUT_FIREWALL = auto()
    FORWARD_FIREWALL = auto()
    # For the rest only the place is known, and the name says what hides the cause.
    UNKNOWN = auto()
    UNKNOWN_BEHIND_NAT = auto()
    UNKNOWN_WITHOUT_FLOW_TRACE = auto()
    UNKNOWN_AT_EITHER_END = auto()


class NamedPort(NamedTuple):
    """A port of `node`. `facing` is the node at its other end, and `number` its OpenFlow port."""

    node: str
    name: str
    facing: str | None = None
    number: int | None = None

    @classmethod
    def of(cls, port: LabPort) -> "NamedPort":
        return cls(port.node, port.name, port.facing, port.number)


@dataclass(frozen=True)
class Verdict:
    """Where a packet died, and why. Each field after `way` is set only where the cause has it."""

    cause: Cause
    node: str
    way: tuple[str, ...] = ()
    """The nodes that the packet reached after its source."""
    came_in_on: NamedPort | None = None
    came_by_patch_port: bool = False
    was_flooded: bool = False
    sent_on: NamedPort | None = None
    loop: tuple[str, ...] = ()
    lookup: TableLookup | None = None
    lacks_controller: bool = False
    address: str | None = None
    """The address that has no route, no answer to ARP, or no owner here."""
    dead_link: NamedPort | None = None
    """A link of this node that is down, and leads toward the destination."""
    cutting_link: NamedPort | None = None
    """A link elsewhere that is down, and leaves no way to the destination."""
    unanswered_arp: "Verdict | None" = None
    """Why ordinary packets do not even leave, where this verdict is on one sent without ARP."""
    arrives_without_arp: bool = False


def judge(journey: Journey, said: NodeObservation | None, sees_hosts: bool) -> Verdict:
    """The verdict on a packet that did not get through. `said` is what its last node says of it.

    Without `sees_hosts`, a packet is observed only where it leaves switches.
    """
    if loop := journey.first_loop():
        names = tuple(visit.node for visit in loop)
        return Verdict(Cause.LOOP, names[0], _way_to(journey, loop[-1]), loop=names)
    last = journey.last_visit()
    if last.sent_by and (cause := _cause_on_link(last, last.sent_by, sees_hosts)):
        sent_on = NamedPort.of(last.sent_by)
        return Verdict(cause, sent_on.node, _way_to(journey, last.before), sent_on=sent_on)
    node = journey.model.nodes[last.node]
    came_in_on = NamedPort.of(last.came_in_on) if last.came_in_on else None
    way = _way_to(journey, last if node.carries else last.before)
    place = Verdict(Cause.UNKNOWN, node.name, way, came_in_on)
    if node.kind is NodeKind.HOST:
        verdict = _in_host(place, journey, last, said, sees_hosts)
    else:
        verdict = _in_switch(replace(place, was_flooded=bool(last.after)), journey, said)
    return _with_dead_link(verdict, journey, node) if _may_hide_dead_link(verdict) else verdict


def judge_without_arp(waiting: Verdict, journey: Journey, verdict: Verdict) -> Verdict:
    """Joins the verdict that packets wait for ARP with the one on a probe that skipped ARP."""
    if any(visit.has_arrived for visit in journey.visits):
        return replace(waiting, arrives_without_arp=True)
    return replace(verdict, unanswered_arp=waiting)


def _way_to(journey: Journey, visit: Visit | None) -> tuple[str, ...]:
    """The nodes after the source. An ad hoc medium is named only if the way ends there."""
    media = journey.model.media
    way = visit.way_here()[1:] if visit else []
    return tuple(each.node for each in way if each is visit or each.node not in media)


def _cause_on_link(visit: Visit, sent_by: LabPort, sees_hosts: bool) -> Cause | None:
    """Why a packet that left by the port `sent_by` died on that link; None if it got across."""
    if not sent_by.is_up:
        return Cause.LINK_DOWN
    if visit.node == OUTSIDE:
        return Cause.LEFT_LAB
    would_be_seen = visit.came_in_on is not None and sees_hosts
    return Cause.LOST_ON_LINK if would_be_seen and not visit.has_entered else None


def _in_switch(place: Verdict, journey: Journey, said: NodeObservation | None) -> Verdict:
    """Adds the cause to `place`, a verdict that says only which switch the packet died in."""
    node = journey.model.nodes[place.node]
    if node.bridge and node.bridge.lacks_datapath:
        in_userspace = node.bridge.in_userspace
        cause = Cause.NO_USERSPACE_DATAPATH if in_userspace else Cause.NO_KERNEL_DATAPATH
        return replace(place, cause=cause)
    if not isinstance(said, FlowTrace):
        return place
    if said.text is None:
        return replace(place, cause=Cause.UNKNOWN_WITHOUT_FLOW_TRACE)
    if (lookup := last_lookup(said.text)) is None:
        return place
    by_bridge = {each.bridge.name: each for each in journey.model.nodes.values() if each.bridge}
    if by_bridge.get(lookup.bridge, node) is not node:
        node = by_bridge[lookup.bridge]
        place = Verdict(Cause.UNKNOWN, node.name, (*place.way, node.name), came_by_patch_port=True)
    for port in node.ports:
        if port.number in lookup.outputs and not port.is_up:
            return Verdict(Cause.LINK_DOWN, node.name, place.way, sent_on=NamedPort.of(port))
    lacks_controller = lookup.is_miss and node.bridge is not None and node.bridge.lacks_controller
    return replace(place, cause=Cause.FLOW_TABLE, lookup=lookup, lacks_controller=lacks_controller)


def _in_host(
    place: Verdict, journey: Journey, visit: Visit, said: NodeObservation | None, sees_hosts: bool
) -> Verdict:
    """Adds the cause to `place`, a verdict that says only which host or router it died in."""
    node, destination = journey.model.nodes[place.node], journey.addresses_at(visit)[1]
    if destination in node.addresses:
        return Verdict(Cause.INPUT_FIREWALL, node.name, place.way)
    if visit.before and ip_address(destination).version not in node.versions_forwarded:
        is_bridged = visit.came_in_on is not None and bool(visit.came_in_on.interface.link.master)
        return (
            place if is_bridged else replace(place, cause=Cause.NOT_FORWARDING, address=destination)
        )
    if not isinstance(said, RouteLookup):
        return place
    if said.next_hop and (verdict := _on_route(place.way, node, said.next_hop, sees_hosts)):
        return verdict
    if said.translates_destinations:
        return replace(place, cause=Cause.UNKNOWN_BEHIND_NAT)
    if said.next_hop is None:
        return replace(place, cause=Cause.NO_ROUTE, address=destination)
    return replace(place, cause=Cause.FORWARD_FIREWALL)


def _on_route(
    way: tuple[str, ...], node: LabNode, hop: NextHop, sees_hosts: bool
) -> Verdict | None:
    """The verdict if the route itself explains why the packet was not seen again."""
    port = next((port for port in node.ports if port.name == hop.interface), None)
    sent_on = NamedPort.of(port) if port else NamedPort(node.name, hop.interface)
    if port and not port.is_up:
        return Verdict(Cause.LINK_DOWN, node.name, way, sent_on=sent_on)
    if not hop.is_resolved:
        return Verdict(Cause.UNANSWERED_ARP, node.name, way, address=hop.address)
    if any(tunnel.link.name == hop.interface for tunnel in node.tunnels):
        return Verdict(Cause.LOST_IN_TUNNEL, node.name, way, sent_on=sent_on)
    if port is None and node.has_uplink:
        return Verdict(Cause.LEFT_LAB, node.name, way, sent_on=sent_on)
    if port and port.facing and not sees_hosts:
        return Verdict(Cause.UNKNOWN_AT_EITHER_END, port.facing, way, sent_on=sent_on)
    return None


def _may_hide_dead_link(verdict: Verdict) -> bool:
    if verdict.lookup:
        return verdict.lookup.is_miss or not verdict.lookup.drops
    explained = Cause.LINK_DOWN, Cause.LEFT_LAB, Cause.INPUT_FIREWALL, Cause.FORWARD_FIREWALL
    return verdict.cause not in explained


def _with_dead_link(verdict: Verdict, journey: Journey, node: LabNode) -> Verdict:
    """Adds a link that is down to the verdict, if the packet would have needed that link."""
    if all(port.is_up for port in journey.model.ports.values()):
        return verdict
    distances = journey.distances()
    here = distances.get(node.name, 0)
    for port in node.ports:
        if not port.is_up and distances.get(port.facing or OUTSIDE, here) < here:
            return replace(verdict, dead_link=NamedPort.of(port))
    reachable = journey.distances(only_up=True)
    if node.name not in reachable:
        for port in journey.model.ports.values():
            if port.facing in reachable and port.node not in reachable:
                return replace(verdict, cutting_link=NamedPort.of(port))
    return verdict
