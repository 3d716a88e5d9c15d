"""Recognises ad hoc networks, whose nodes relay for each other over one shared switch. No I/O.

That switch stands for the air, and a packet crosses it once for each radio hop. So the nodes are
the hops of a path, from its source to its destination, and the switch is none.

Forwarding alone does not tell such a network, since new namespaces inherit that setting. What tells
it is a node with one interface that has a host route, through a gateway, to another such node.
"""

from polytrace.testbed.lab.network.model import LabModel, LabNode, NodeKind


def find_ad_hoc_networks(model: LabModel) -> None:
    """Marks the relays as routers, and each switch that has only relays on it as their medium."""
    has_own_address = {port.facing for port in model.ports.values() if port.is_local}
    for switch in model.nodes.values():
        if switch.kind in (NodeKind.HOST, NodeKind.OWN_BMV2):
            continue
        facing = [model.nodes.get(port.facing or "") for port in switch.ports]
        relays = [node for node in facing if node and _forwards(node)]
        if not _route_to_each_other([node for node in relays if len(node.ports) == 1]):
            continue
        has_other_ways = switch.patched or switch.name in has_own_address
        switch.is_medium = len(relays) == len(facing) and not has_other_ways
        for relay in relays:
            relay.is_router = True
            relay.is_ad_hoc |= switch.is_medium


def _forwards(node: LabNode) -> bool:
    return node.kind is NodeKind.HOST and bool(node.versions_forwarded)


def _route_to_each_other(nodes: list[LabNode]) -> bool:
    addresses = {address for node in nodes for address in node.addresses}
    return any(addresses & node.ports[0].interface.host_routes for node in nodes)
