"""The map of a lab that its paths are checked against."""

from collections.abc import Mapping
from itertools import combinations

from polytrace.collector.lab_map import OUTSIDE, LabMap
from polytrace.testbed.lab.network.model import LabModel, LabNode, NodeKind


def map_lab(model: LabModel, ids: Mapping[str, int]) -> LabMap:
    lab_map = LabMap(ids=dict(ids))
    media = model.media
    for node in model.nodes.values():
        if node.is_medium:
            # polytrace cannot tell which nodes are in range, so the map links every pair.
            for one, other in combinations({str(port.facing) for port in node.ports}, 2):
                lab_map.link(one, other)
            continue
        lab_map.links.setdefault(node.name, set())
        for port in node.ports:
            if not port.is_tunnel and port.facing not in media:
                lab_map.link(node.name, port.facing or OUTSIDE)
        if node.is_ad_hoc:
            lab_map.ad_hoc.add(node.name)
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
