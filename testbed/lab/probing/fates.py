"""Says how a probe's journey ended, with what the node where it did can add."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from ipaddress import ip_address

import networkx as nx

from polytrace.collector.lab_map import OUTSIDE
from polytrace.support.frames import is_ipv6
from polytrace.switch_agents.packets import packet_in
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.network.model import LabNode, LabPort, NodeKind
from polytrace.testbed.lab.probing.flow_tables import last_lookup
from polytrace.testbed.lab.probing.journey import Visit
from polytrace.testbed.lab.probing.routes import NextHop, next_hop, translates_destinations


@dataclass(frozen=True)
class Fate:
    """`way` names the nodes that probes reached after their source. `ending` goes on from "they".

    One that `is_deliberate` does not mend by itself, as a route or an ARP entry may.
    """

    kind: str
    node: str
    ending: str
    details: Mapping[str, object] = field(default_factory=dict)
    way: tuple[str, ...] = ()
    is_deliberate: bool = False
    preface: str = ""

    def __str__(self) -> str:
        way = f"reach {' > '.join(self.way)}, and " if self.way else ""
        return self.preface + way + self.ending

    def adding(self, words: str, **details: object) -> "Fate":
        return replace(self, ending=self.ending + words, details={**self.details, **details})

    def deliberate(self) -> "Fate":
        return replace(self, is_deliberate=True)


class FateFinder:
    """For the probes between two addresses."""

    def __init__(self, fabric: Fabric, source: str, destination: str) -> None:
        self._fabric = fabric
        self._nodes = fabric.model.nodes
        self._addresses = source, destination
        self._receivers = fabric.map.owners.get(destination, set())
        self._distance = self._distances(only_up=False)

    def fate(self, visits: list[Visit]) -> Fate:
        if loop := next(filter(None, (visit.loop() for visit in visits)), None):
            names = [visit.node for visit in loop]
            fate = Fate("loop", names[0], f"are circling {' > '.join(names)}", {"loop": names})
            return replace(fate, way=_way(loop[-1])).deliberate()
        last = self._last_visit(visits)
        if last.sent_by and (on_link := self._on_link(last, last.sent_by)):
            return replace(on_link, way=_way(last.before))
        node = self._nodes[last.node]
        fate = (self._in_host if node.kind is NodeKind.HOST else self._in_switch)(last, node)
        if not fate.is_deliberate and fate.kind != "link_down":
            fate = self._blame_down_link(fate, node)
        return replace(fate, way=_way(last if node.carries else last.before) + fate.way)

    def _distances(self, only_up: bool) -> dict[str, float]:
        """To the destination, in links."""
        ports = [port for port in self._fabric.model.ports.values() if port.is_up or not only_up]
        graph = nx.Graph((port.node, port.facing) for port in ports if port.facing)
        graph.add_edges_from((n.name, other) for n in self._nodes.values() for other in n.patched)
        graph.add_nodes_from(self._receivers)
        ends = self._receivers
        return dict(nx.multi_source_dijkstra_path_length(graph, ends)) if ends else {}

    def _last_visit(self, visits: list[Visit]) -> Visit:
        """Of the copies of a flooded probe, the one that came nearest."""
        ends = [visit for visit in visits if not visit.after]
        if len(ends) == 1:
            return ends[0]
        arrived = [visit for visit in ends if visit.has_arrived or visit.node in self._receivers]
        carried = [v for v in visits if v.node != OUTSIDE and self._nodes[v.node].carries]
        candidates = reversed(arrived or carried or ends)
        return min(candidates, key=lambda visit: self._distance.get(visit.node, len(self._nodes)))

    def _on_link(self, visit: Visit, port: LabPort) -> Fate | None:
        if not port.is_up:
            return _link_down(port)
        if visit.node == OUTSIDE:
            return _left_lab(port.node, port.name)
        if visit.has_entered or not (visit.came_in_on and self._fabric.hooks_hosts):
            return None
        ending = f"are lost on {_link_name(port)}, in its queue or a filter"
        return Fate("lost", port.node, ending, {"between": [port.node, visit.node]})

    def _in_switch(self, visit: Visit, node: LabNode) -> Fate:
        port = visit.came_in_on
        fate = _dropped(node.name, port)
        if visit.after:
            fate = replace(fate, ending=f"are flooded by {node.name}, to no avail")
        if not (node.bridge and port and port.number and visit.frame):
            return fate
        trace = self._fabric.openvswitch.trace(node.bridge.name, port.number, visit.frame)
        if (lookup := last_lookup(trace)) is None:
            return fate
        by_bridge = {each.bridge.name: each for each in self._nodes.values() if each.bridge}
        if by_bridge.get(lookup.bridge, node) is not node:
            node = by_bridge[lookup.bridge]
            fate = _dropped(node.name, None).adding(" after coming in on a patch port")
            fate = replace(fate, way=(node.name,))
        for out in node.ports:
            if out.number in lookup.outputs and not out.is_up:
                return replace(_link_down(out), way=fate.way)
        fate = fate.adding(f", by {lookup}", table=lookup.table, rule=lookup.rule)
        if lookup.is_miss and node.bridge and node.bridge.lacks_controller:
            return fate.adding(f"; {node.name} is not connected to its controller")
        return fate.deliberate() if lookup.drops and not lookup.is_miss else fate

    def _in_host(self, visit: Visit, node: LabNode) -> Fate:
        port = visit.came_in_on
        dropped = _dropped(node.name, port)
        source, destination = _addresses_in(visit.frame) or self._addresses
        if destination in node.addresses:
            ending = f"are delivered to {node.name} and refused by it, likely by its firewall"
            return Fate("refused", node.name, ending).deliberate()
        version = ip_address(destination).version
        is_bridged = port is not None and bool(port.interface.link.master)
        if visit.before and version not in node.versions_forwarded:
            cause = f": it does not have {destination}, and does not forward"
            return dropped if is_bridged else dropped.adding(cause)
        namespace = self._fabric.survey.namespaces[node.namespace]
        came_in_on = (
            port.name
            if port and not is_bridged and (version == 6 or port.interface.addresses)
            else None
        )
        hop = next_hop(namespace, destination, source, came_in_on)
        if hop and (on_route := self._on_route(node, hop)):
            return on_route
        if translates_destinations(namespace):
            # The lookup was of the address that they came with, which may not be the one used.
            cause = ": its NAT rules may change their destination; see its routes and firewall"
            return dropped.adding(cause)
        if hop is None:
            return replace(dropped, kind="no_route").adding(f": it has no route to {destination}")
        return dropped.adding(": it has a route, so likely by its firewall").deliberate()

    def _on_route(self, node: LabNode, hop: NextHop) -> Fate | None:
        out = next((port for port in node.ports if port.name == hop.interface), None)
        if out and not out.is_up:
            return _link_down(out)
        if not hop.is_resolved:
            requests = "neighbour solicitations" if is_ipv6(hop.address) else "ARP requests"
            ending = f"wait in {node.name}, whose {requests} for {hop.address} are unanswered"
            return Fate("arp", node.name, ending, {"address": hop.address})
        if any(tunnel.link.name == hop.interface for tunnel in node.tunnels):
            return Fate("lost", node.name, f"enter the tunnel {hop.interface} and do not come out")
        if out is None and node.has_uplink:
            return _left_lab(node.name, hop.interface)
        if out and out.facing and not self._fabric.hooks_hosts:
            return Fate("dropped", out.facing, f"are dropped in {node.name} or {out.facing}")
        return None

    def _blame_down_link(self, fate: Fate, node: LabNode) -> Fate:
        """Bridges, controllers and routing tables leave a dead link out without a word."""
        here = self._distance.get(node.name, 0)
        for port in node.ports:
            if not port.is_up and self._distance.get(port.facing or OUTSIDE, here) < here:
                fate = fate.adding(f"; {_link_name(port)} is down", **_link_down(port).details)
                return replace(fate, kind="link_down")
        reachable = self._distances(only_up=True)
        if node.name not in reachable:
            for port in self._fabric.model.ports.values():
                if port.facing in reachable and port.node not in reachable:
                    cause = f"; no way is left, since {_link_name(port)} is down"
                    return fate.adding(cause, **_link_down(port).details)
        return fate


def _way(visit: Visit | None) -> tuple[str, ...]:
    return tuple(each.node for each in visit.way_here()[1:]) if visit else ()


def _dropped(node: str, port: LabPort | None) -> Fate:
    fate = Fate("dropped", node, f"are dropped in {node}")
    if port is None:
        return fate
    entry = f"port {port.number} ({port.name})" if port.number else port.name
    return fate.adding(f" after coming in on {entry}", interface=port.name, port=port.number)


def _link_name(port: LabPort) -> str:
    return f"the link from {port.node} to {port.facing or 'the outside'} ({port.name})"


def _link_down(port: LabPort) -> Fate:
    ending = f"are sent on {_link_name(port)}, which is down"
    return Fate("link_down", port.node, ending, {"between": [port.node, port.facing]})


def _left_lab(node: str, interface: str) -> Fate:
    return Fate("left_lab", node, f"leave the lab by {interface} of {node}").deliberate()


def _addresses_in(frame: bytes) -> tuple[str, str] | None:
    """NAT may have changed them on the way."""
    if (packet := packet_in(frame)) is None:
        return None
    source, destination = map(ip_address, packet.addresses)
    return str(source), str(destination)
