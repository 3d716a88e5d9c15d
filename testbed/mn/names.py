"""Names the nodes of a Mininet object for the tracer.

It sends no command to any node, so any thread may call it.
"""

import os
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

from polytrace.support.errors import InputError, suggestion
from polytrace.testbed.lab.network.names import NamedNode, NodeNames


class Plug(NamedTuple):
    """A node's interface. `peer` is the node at its other end, or None for a hardware port."""

    node: Any
    name: str
    peer: Any


class MininetNames(NodeNames):
    def __init__(self, net: Any) -> None:
        if not (getattr(net, "switches", None) or getattr(net, "hosts", None)):
            raise InputError("tracing needs a Mininet object that has switches")
        self.home = f"/proc/{os.getpid()}/task/{threading.get_native_id()}/ns/net"
        self.openvswitch_folder = None
        self._net = net

    def nodes(self) -> list[NamedNode]:
        switches = list(self._net.switches)
        listed = [*switches, *self._net.hosts]
        # A script may link a node that it never added, such as one in the root namespace.
        nodes = dict.fromkeys([*listed, *(plug.peer for plug in plugs_of(listed) if plug.peer)])
        return [
            _named(node, place < len(switches)) for place, node in enumerate(nodes) if node.shell
        ]


def _named(node: Any, is_switch: bool) -> NamedNode:
    interfaces = [each for _, each in sorted(node.intfs.items()) if each.name != "lo"]
    dpid = getattr(node, "dpid", None) if is_switch else None
    return NamedNode(
        node.name,
        f"/proc/{node.pid}/ns/net",
        is_switch,
        frozenset(interface.name for interface in interfaces),
        stated_id=node.params.get("switch_id"),
        dpid=int(dpid, 16) if dpid else None,
        label=node.params.get("label"),
        address=interfaces[0].ip if interfaces else None,
        marks_itself=getattr(node, "marks_itself", False),
    )


def plugs_of(nodes: Iterable[Any]) -> list[Plug]:
    plugs = []
    for node in list(nodes):
        for interface in list(node.intfs.values()):
            link = interface.link
            ends: list[Any] = [getattr(link, end, None) for end in ("intf1", "intf2")]
            # A link lacks an end while another thread makes or deletes it.
            if interface.name != "lo" and (link is None or all(ends)):
                peer = ends[ends[0] is interface].node if link else None
                plugs.append(Plug(node, interface.name, peer))
    return plugs


def find_node(nodes: Iterable[Any], wanted: Any, kind: str) -> Any:
    """`wanted` is a node or its name."""
    by_name = {node.name: node for node in nodes}
    if (name := str(wanted)) not in by_name:
        raise InputError(f"there is no {kind} {name!r}{suggestion(name, by_name)}")
    return by_name[name]
