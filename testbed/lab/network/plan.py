"""Decides what tracing does at each port of a lab. No I/O.

Only the ports of switches are widened. Hosts and routers keep their MTUs and routes, and so send,
fragment and report exactly what they would untraced.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from ipaddress import ip_address

from polytrace.switch_agents.ethernet import TAG_BYTES
from polytrace.switch_agents.lab.rules import UNLIMITED, Place, PortRule, Role, Rules
from polytrace.testbed.lab.network.adjustments import own_mtu
from polytrace.testbed.lab.network.model import LabModel, LabNode, LabPort, NodeKind

# Left free where links cannot be widened, for tags, labels and tunnel headers added on the way.
ENCAPSULATION_BYTES = 100
# A marked probe fits this, also inside a tunnel or two.
_PROBE_MTU = 256


@dataclass(frozen=True)
class TracingPlan:
    """What each port's agent does, and which ports are widened or lose their offloads.

    Marks start only on packets that they keep within `start_mtu`, and `limited_by` says why.
    """

    rules: Rules
    widened: frozenset[Place]
    without_offload: frozenset[Place]
    start_mtu: int = UNLIMITED
    limited_by: str | None = None

    @property
    def why_unmarked(self) -> str:
        if self.limited_by is None:
            return "some packets go unmarked, since their headers have no room for a mark"
        return (
            f"{self.limited_by}, so fragments and packets that a mark would take past "
            f"{self.start_mtu} bytes go unmarked"
        )


def plan_tracing(
    model: LabModel,
    ids: Mapping[str, int],
    numbers: Mapping[str, int],
    hooks_hosts: bool,
    only_for_probes: bool = False,
) -> TracingPlan:
    """Plans the tracing of a lab. `ids` are those of the hops, and `numbers` those of all nodes.

    An agent that cannot hook hosts leaves marks in the packets that they get. A plan that is
    `only_for_probes` marks small packets alone, and so changes no MTU and no offload.
    """
    return _Planner(model, ids, numbers, hooks_hosts, only_for_probes).plan()


def _may_fragment(node: LabNode) -> bool:
    """Whether a node is a Linux bridge that may fragment packets, as its ports' MTUs differ.

    Under br_netfilter it fragments to a port's MTU, which therefore must not be widened.
    """
    mtus = {own_mtu(port.interface.link) for port in node.ports}
    return node.kind is NodeKind.LINUX_BRIDGE and len(mtus) > 1


class _Planner:
    def __init__(
        self,
        model: LabModel,
        ids: Mapping[str, int],
        numbers: Mapping[str, int],
        hooks_hosts: bool,
        only_for_probes: bool,
    ) -> None:
        self._model = model
        self._ids = ids
        self._numbers = numbers
        self._hooks_hosts = hooks_hosts
        self._only_for_probes = only_for_probes
        self._addressed_switches = {port.facing for port in model.ports.values() if port.is_local}
        self._spared = {name for name, node in model.nodes.items() if self._is_spared(node)}
        self._limited_by = next(self._bottlenecks(), None)

    def plan(self) -> TracingPlan:
        nodes, ports = self._model.nodes.values(), self._model.ports
        hooked = {
            place: self._rule(port)
            for place, port in ports.items()
            if self._hooks_hosts or self._sees_marks(port.node)
        }
        addresses = frozenset(
            (self._numbers[node.name], ip_address(address))
            for node in nodes
            for address in node.addresses
        )
        start_mtu = UNLIMITED
        if self._limited_by:
            narrowest = min((own_mtu(port.interface.link) for port in ports.values()), default=0)
            start_mtu = max(narrowest - ENCAPSULATION_BYTES, 0)
        if self._only_for_probes:
            start_mtu = min(start_mtu, _PROBE_MTU)
        return TracingPlan(
            Rules(hooked, addresses),
            widened=frozenset(place for place, port in ports.items() if self._is_widened(port)),
            without_offload=frozenset(
                p for p, port in ports.items() if self._feeds_userspace(port)
            ),
            start_mtu=start_mtu,
            limited_by=self._limited_by,
        )

    def _sees_marks(self, name: str) -> bool:
        return name not in self._spared

    def _is_spared(self, node: LabNode) -> bool:
        """Whether marks are taken out of packets before this node sees them.

        Hosts always are spared. Where the agent can, so are switches that might mind IP options.
        """
        is_addressed = node.name in self._addressed_switches
        is_delicate = node.kind is NodeKind.PROGRAM or (_may_fragment(node) and not is_addressed)
        return node.kind is NodeKind.HOST or (is_delicate and self._hooks_hosts)

    def _bottlenecks(self) -> Iterator[str]:
        """Places that a marked packet must pass, and that cannot be given room for it."""
        if self._only_for_probes:
            yield "only probes are wanted"
        for node in self._model.nodes.values():
            if node.has_tunnel_ports:
                yield f"{node.name} has a tunnel port"
            if (node.is_router or _may_fragment(node)) and not self._hooks_hosts:
                yield f"the Python agent cannot keep marks from {node.name}"
            for port in node.ports:
                if port.is_local or (
                    self._sees_marks(node.name) and port.interface.was_given_address
                ):
                    yield f"the switch interface {port.name} has an address"
                elif self._sees_marks(node.name) and port.interface.link.kind != "veth":
                    yield f"{port.name} leads out of the lab"

    def _is_widened(self, port: LabPort) -> bool:
        return not self._limited_by and self._sees_marks(port.node)

    def _kind(self, name: str | None) -> NodeKind | None:
        return None if name is None else self._model.nodes[name].kind

    def _feeds_userspace(self, port: LabPort) -> bool:
        """Whether a port sends to a userspace switch, which offloaded packets do not survive."""
        into, own = self._kind(port.facing), self._kind(port.node)
        in_userspace = into in (NodeKind.USERSPACE_OVS, NodeKind.OWN_BMV2)
        return in_userspace and own is not into and not (port.is_local or self._only_for_probes)

    def _rule(self, port: LabPort) -> PortRule:
        node = self._model.nodes[port.node]
        role = self._role(node, port)
        # The userspace datapath reads a packet before tc does. XDP would slow real hardware.
        in_xdp = Role.EDGE in role and node.kind is NodeKind.USERSPACE_OVS and self._hooks_hosts
        in_xdp &= port.interface.link.kind == "veth" and not self._only_for_probes
        switch_id = self._ids.get(node.name)
        if port.is_local and port.facing is not None:
            role, switch_id = role & ~Role.FOLDS | Role.FOLDS_ON_ENTRY, self._ids[port.facing]
        next_node, marked_mtu = self._way_on(port)
        return PortRule(
            port.name,
            self._numbers[node.name],
            role & ~Role.EDGE if in_xdp else role,
            switch_id,
            next_node,
            marked_mtu,
            former_mtu=self._former_mtu(port),
            tunnel_port=max((tunnel.link.tunnel_port for tunnel in node.tunnels), default=0),
            sends=not port.is_tunnel,
            resets_in_xdp=in_xdp,
            switch_marks=node.kind is NodeKind.OWN_BMV2,
        )

    def _role(self, node: LabNode, port: LabPort) -> Role:
        facing = self._model.nodes.get(port.facing or "")
        hides = not self._sees_marks(node.name)
        ends_tunnels = bool(node.tunnels) and node.carries
        conditions = {
            Role.FOLDS: node.name in self._ids and not (node.is_medium or node.is_ad_hoc),
            Role.FOLDS_ON_ENTRY | Role.FOLDS_OWN: node.is_ad_hoc,
            Role.HIDES: hides,
            Role.CARRIES: hides and node.carries,
            # What comes from outside the lab is trusted no more than what a host sends.
            Role.EDGE: not port.is_tunnel and not (facing and facing.carries),
            Role.ANY_MAC: port.has_devices_above,
            Role.ENDS_TUNNELS: ends_tunnels,
        }
        return Role(sum(role for role, holds in conditions.items() if holds))

    def _way_on(self, port: LabPort) -> tuple[int, int]:
        """The node to hold a mark for, and the MTU within which it stays in the packet."""
        peer = self._model.peer_of(port)
        if peer is None:
            return 0, UNLIMITED if port.is_local else 0
        node, theirs = self._model.nodes[peer.node], peer.interface
        number = self._numbers[node.name]
        is_misread = port.interface.filters_out_by_offset
        if not self._sees_marks(node.name):
            # XDP runs before the mark is taken out, and a program reads before it too.
            is_misread |= bool(theirs.link.xdp_program) or node.kind is NodeKind.PROGRAM
            is_misread |= not self._hooks_hosts and (node.has_uplink or theirs.filters_in_by_offset)
            return number, 0 if is_misread else theirs.link.mtu
        if theirs.filters_in_by_offset or (is_misread and node.kind is NodeKind.USERSPACE_OVS):
            return 0, 0
        return (number, 0) if is_misread else (0, UNLIMITED)

    def _former_mtu(self, port: LabPort) -> int:
        """The longest packet that a link let through before it was widened; 0 if it was not.

        A veth takes a VLAN tag's worth more than its MTU, and a Linux bridge sends that much.
        """
        limits = []
        if self._is_widened(port):
            slack = TAG_BYTES if self._kind(port.node) is NodeKind.LINUX_BRIDGE else 0
            limits.append(own_mtu(port.interface.link) + slack)
        if (peer := self._model.peer_of(port)) and self._is_widened(peer):
            limits.append(own_mtu(peer.interface.link) + TAG_BYTES)
        return min(limits, default=0)
