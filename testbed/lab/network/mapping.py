"""The map of a lab that its paths are checked against."""

from collections.abc import Mapping

from polytrace.collector.lab_map import OUTSIDE, LabMap
from polytrace.testbed.lab.network.model import LabModel, LabNode, NodeKind


def map_lab(model: LabModel, ids: Mapping[str, int]) -> LabMap:
    lab_map = LabMap(ids=dict(ids))
    for node in model.nodes.values():
        lab_map.links.setdefault(node.name, set())
        for port in node.ports:
            if not port.is_tunnel:
                lab_map.link(node.name, port.facing or OUTSIDE)
        for address in node.addresses:
            lab_map.owners.setdefault(address, set()).add(node.name)
        if node.kind is NodeKind.HOST:
            lab_map.hosts.add(node.name)
            if node.carries:
                lab_map.carriers.add(node.name)
        if hazard := _hazard(node):
            lab_map.hazards[node.name] = hazard
    patches = [(node.name, other) for node in model.nodes.values() for other in node.patched]
    if patches:
        import networkx as nx  # Importing it takes longer than tracing a small lab.

        for group in nx.connected_components(nx.Graph(patches)):
            lab_map.patched |= {name: group - {name} for name in group}
    return lab_map


def _hazard(node: LabNode) -> str | None:
    if node.has_tunnel_ports:
        return f"{node.name} has a tunnel port, which no marker can see"
    if node.has_patch_ports:
        return f"{node.name} has a patch port, which no marker can see"
    for port in node.ports:
        if port.interface.filters_in_by_offset or port.interface.filters_out_by_offset:
            return f"marks are taken off at {port.name}, whose u32 filter would misread the ports"
    if node.kind is NodeKind.PROGRAM:
        return f"{node.name} is a program that may have rewritten the packet and so lost its mark"
    if node.kind is NodeKind.HOST and node.carries:
        return f"{node.name} may have tunnelled or rebuilt the packet, and so lost its mark"
    return None
