"""Gathers the evidence on a packet: its observations at ports, and what its last node says of it.

All of a diagnosis's I/O is here. It runs on the tracer's loop, so programs go to the background.
"""

import asyncio
import contextlib
import functools
import os
import re
from collections.abc import Iterable

import numpy as np

from polytrace.support.errors import PolytraceError
from polytrace.support.frames import is_ipv6
from polytrace.support.namespaces import entered_network
from polytrace.support.processes import run_tool
from polytrace.switch_agents.lab.observations import Seen, frame_of
from polytrace.switch_agents.namespace import Namespace
from polytrace.testbed.lab.background import Background
from polytrace.testbed.lab.diagnosis.evidence import (
    FlowTrace,
    NodeObservation,
    PortObservation,
    RouteLookup,
)
from polytrace.testbed.lab.diagnosis.journey import Journey, Visit
from polytrace.testbed.lab.diagnosis.verdict import Verdict, judge
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.network.model import NodeKind
from polytrace.testbed.lab.network.routes import next_hop

_MOST_PROGRAMS_AT_ONCE = 4
_RULE_LISTINGS = (
    ("nft", "list", "ruleset"),
    *((f"{tool}{kind}-save",) for tool in ("iptables", "ip6tables") for kind in ("", "-legacy")),
)


class Observer:
    """Gives the journey of a followed packet, and the verdict on one that died."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._background = Background(_MOST_PROGRAMS_AT_ONCE)
        self._nat_searches: dict[int, asyncio.Future[bool]] = {}

    def journey(self, source: str, addresses: tuple[str, str], seen: Iterable[np.void]) -> Journey:
        """The journey of one packet, from the agents' observations of it."""
        places = self._fabric.agents.places
        observations = [
            PortObservation(Seen(each["kind"]), places[each["port"]], frame_of(each))
            for each in seen
        ]
        return Journey(self._fabric.model, source, addresses, observations)

    async def verdict_on(self, journey: Journey) -> Verdict:
        """Asks the packet's last node about it, and has the evidence judged."""
        return judge(journey, await self._ask_last_node(journey), self._fabric.hooks_hosts)

    def close(self) -> None:
        self._background.close()

    async def _ask_last_node(self, journey: Journey) -> NodeObservation | None:
        visit = journey.last_visit()
        node, port = journey.model.nodes.get(visit.node), visit.came_in_on
        if node is None or journey.first_loop():
            return None
        if node.bridge and port and port.number and visit.frame:
            query = node.bridge.name, port.number, visit.frame
            trace = self._background.submit(lambda: self._fabric.openvswitch.trace(*query))
            return FlowTrace(await asyncio.wrap_future(trace))
        source, destination = journey.addresses_at(visit)
        namespace = self._fabric.namespace_of(node.name)
        if node.kind is NodeKind.HOST and namespace and destination not in node.addresses:
            return await self._look_up_route(namespace, visit, source, destination)
        return None

    async def _look_up_route(
        self, namespace: Namespace, visit: Visit, source: str, destination: str
    ) -> RouteLookup:
        forwarded = None
        if port := visit.came_in_on:
            # Linux routes what comes in on a bridge's port, or with no address, from elsewhere.
            link = port.interface.link
            if not link.master and (is_ipv6(destination) or port.interface.addresses):
                forwarded = source, link.ifindex
        hop = next_hop(namespace.netlink, destination, forwarded)
        if hop and not hop.is_resolved:
            return RouteLookup(hop)
        return RouteLookup(hop, await self._translates_destinations(namespace))

    def _translates_destinations(self, namespace: Namespace) -> asyncio.Future[bool]:
        """Searches a node's rules for DNAT. Questions that are open at once share one search."""
        inode = namespace.inode
        if inode not in self._nat_searches:
            # The node may end meanwhile, so the search gets a descriptor of its own.
            descriptor = os.dup(namespace.descriptor)
            search = self._background.submit(functools.partial(_has_dnat_rules, descriptor))
            search.add_done_callback(lambda _: os.close(descriptor))
            self._nat_searches[inode] = asyncio.wrap_future(search)
            self._nat_searches[inode].add_done_callback(lambda _: self._nat_searches.pop(inode))
        return asyncio.shield(self._nat_searches[inode])


def _has_dnat_rules(namespace: int) -> bool:
    with entered_network(f"/proc/self/fd/{namespace}"):
        for listing in _RULE_LISTINGS:
            with contextlib.suppress(PolytraceError):
                if re.search(r"\b(dnat|DNAT)\b", run_tool(*listing)):
                    return True
    return False
