"""A lab's nodes and ports, worked out from its names and a survey. No I/O."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

from polytrace.switch_agents.lab.rules import Place
from polytrace.testbed.lab.network.names import NamedNode
from polytrace.testbed.lab.network.openvswitch import OvsBridge
from polytrace.testbed.lab.network.survey import Interface

ROOT_NAME = "root"
_ETHERNET_TUNNELS = ("vxlan", "geneve", "gretap", "ip6gretap")
_TUNNELS = (*_ETHERNET_TUNNELS, "gre", "ipip", "sit", "ip6tnl", "ip6gre")
_OVS_TUNNELS = ("vxlan", "gre", "geneve", "stt", "lisp", "erspan", "gtpu", "bareudp")
_BRIDGES = ("bridge", "openvswitch")
_OVS_INTERNAL_DEVICES = ("openvswitch", "tun")


class NodeKind(Enum):
    HOST = auto()
    """The IP stack of one namespace: a host, a router, a gateway."""
    LINUX_BRIDGE = auto()
    KERNEL_OVS = auto()
    USERSPACE_OVS = auto()
    OWN_BMV2 = auto()
    """One that polytrace runs, and that marks by itself."""
    PROGRAM = auto()
    """A switch that is none of those, such as BMv2, or one that is stopped."""


@dataclass
class LabPort:
    """An interface of the node `node`, whose link leads to the node `facing`.

    A port that `is_local` is a switch's own device. `number` is its OpenFlow port, if it has one.
    """

    interface: Interface
    node: str
    facing: str | None = None
    is_local: bool = False
    is_tunnel: bool = False
    has_devices_above: bool = False
    number: int | None = None

    @property
    def name(self) -> str:
        return self.interface.link.name

    @property
    def is_up(self) -> bool:
        return self.interface.link.is_up and self.interface.link.has_carrier


@dataclass
class LabNode:
    """A switch, a host or a router.

    A node that `carries` may pass packets on, and a router is one that was plainly set up to.
    `patched` are the switches that it reaches by ports that are not interfaces. A switch that
    `is_medium` only stands for the air of an ad hoc network, and each node on it `is_ad_hoc`.
    """

    named: NamedNode
    kind: NodeKind
    namespace: int
    ports: list[LabPort] = field(default_factory=list)
    addressed: list[Interface] = field(default_factory=list)
    carries: bool = True
    is_router: bool = False
    is_medium: bool = False
    is_ad_hoc: bool = False
    has_uplink: bool = False
    tunnels: list[Interface] = field(default_factory=list)
    bridge: OvsBridge | None = None
    patched: set[str] = field(default_factory=set)

    @property
    def name(self) -> str:
        return self.named.name

    @property
    def addresses(self) -> list[str]:
        return [str(each.ip) for interface in self.addressed for each in interface.addresses]

    @property
    def versions_forwarded(self) -> set[int]:
        """The versions of IP that the node forwards. An IPv6 router's links need no address."""
        by_ports = {version for port in self.ports for version in port.interface.link.forwards}
        by_addresses = {version for each in self.addressed for version in each.link.forwards}
        return by_addresses | by_ports - {4}

    @property
    def has_patch_ports(self) -> bool:
        return self.bridge is not None and any(p.kind == "patch" for p in self.bridge.ports)

    @property
    def has_tunnel_ports(self) -> bool:
        return self.bridge is not None and any(p.kind in _OVS_TUNNELS for p in self.bridge.ports)


@dataclass
class LabModel:
    """A lab's nodes by name, and their ports by place.

    `hosts` has every name of a host. Hosts that share a namespace are one node.
    """

    nodes: dict[str, LabNode] = field(default_factory=dict)
    ports: dict[Place, LabPort] = field(default_factory=dict)
    hosts: dict[str, LabNode] = field(default_factory=dict)

    @cached_property
    def has_unchecked_address(self) -> bool:
        """Whether a host still checks that an IPv6 address is its alone, and so cannot use it."""
        ports = (port for port in self.ports.values() if self.nodes[port.node].addressed)
        return any(port.is_up and port.interface.checks_address for port in ports)

    @cached_property
    def has_unready_bridge(self) -> bool:
        """Whether a switch still waits for its controller, or for its spanning tree."""
        bridges = filter(None, (node.bridge for node in self.nodes.values()))
        return any(bridge.lacks_controller or bridge.is_learning_tree for bridge in bridges)

    @property
    def media(self) -> set[str]:
        """The switches that only stand for the air of an ad hoc network."""
        return {name for name, node in self.nodes.items() if node.is_medium}

    def peer_of(self, port: LabPort) -> LabPort | None:
        return self.ports.get(port.interface.peer) if port.interface.peer else None


def model_lab(
    named: Sequence[tuple[NamedNode, int]],
    interfaces: Mapping[Place, Interface],
    bridges: Sequence[OvsBridge],
    home: int,
) -> LabModel:
    """Models a lab. `named` has each node with the inode of its namespace."""
    return _Modeller(interfaces, bridges, home).model(named)


class _Modeller:
    def __init__(
        self, interfaces: Mapping[Place, Interface], bridges: Sequence[OvsBridge], home: int
    ) -> None:
        self._interfaces = interfaces
        self._home = home
        self._bridge_with = {port.name: bridge for bridge in bridges for port in bridge.ports}
        self._by_name: dict[str, dict[int, Interface]] = defaultdict(dict)
        self._in_namespace: dict[int, list[Interface]] = defaultdict(list)
        self._enslaved: dict[Place, list[Interface]] = defaultdict(list)
        for place, interface in interfaces.items():
            self._by_name[interface.link.name][place.namespace] = interface
            self._in_namespace[place.namespace].append(interface)
            self._enslaved[place._replace(ifindex=interface.link.master)].append(interface)
        self._model = LabModel()
        self._stacks: dict[int, LabNode] = {}
        self._local_devices: dict[Place, str] = {}

    def model(self, named: Sequence[tuple[NamedNode, int]]) -> LabModel:
        model = self._model
        for node, namespace in named:
            if not (node.is_switch and self._add_switch(node, namespace)):
                model.hosts[node.name] = self._stack(namespace, node)
        for namespace in {self._home, *(namespace for _, namespace in named)}:
            self._add_stack_ports(namespace)
        for port in model.ports.values():
            if peer := model.peer_of(port):
                port.facing = peer.node
        stacks = list(self._stacks.values())
        for stack in stacks:
            stack.addressed = [i for i in self._in_namespace[stack.namespace] if i.addresses]
        # New namespaces inherit the machine's setting, and then it says nothing of any one host.
        all_forward = all(stack.versions_forwarded for stack in stacks if stack.addressed)
        for stack in stacks:
            self._describe_stack(stack, all_forward)
        self._join_patches()
        return model

    def _add_port(self, node: LabNode, port: LabPort) -> None:
        if port.interface.place not in self._model.ports:
            self._model.ports[port.interface.place] = port
            node.ports.append(port)

    def _find(self, names: Iterable[str], namespace: int) -> list[Interface]:
        return [self._by_name[n][namespace] for n in sorted(names) if namespace in self._by_name[n]]

    def _add_switch(self, named: NamedNode, namespace: int) -> bool:
        """Adds a switch and its ports. Returns False for a "switch" that is really a router."""
        node = LabNode(named, NodeKind.PROGRAM, namespace)
        listed = self._find(named.interfaces, namespace)
        masters = [self._interfaces.get(Place(namespace, each.link.master)) for each in listed]
        devices = [*self._find([named.name], namespace), *filter(None, masters)]
        linux = next((device for device in devices if device.link.kind == "bridge"), None)
        names = (name for name in (named.name, *sorted(named.interfaces)))
        ovs = next((self._bridge_with[name] for name in names if name in self._bridge_with), None)
        if named.marks_itself:
            node.kind = NodeKind.OWN_BMV2
        elif linux:
            node.kind = NodeKind.LINUX_BRIDGE
            self._local_devices[linux.place] = named.name
            listed += self._enslaved[linux.place]
        elif ovs:
            node.kind = NodeKind.USERSPACE_OVS if ovs.in_userspace else NodeKind.KERNEL_OVS
            node.bridge = ovs
            listed += self._find((port.name for port in ovs.ports if not port.kind), namespace)
            self._note_internal_ports(node, ovs)
        elif namespace != self._home:
            return False
        self._model.nodes[named.name] = node
        numbers = {port.name: port.number for port in ovs.ports} if ovs else {}
        for interface in listed:
            if interface.link.is_ethernet and interface.place not in self._local_devices:
                number = numbers.get(interface.link.name)
                self._add_port(node, LabPort(interface, node.name, number=number))
        return True

    def _note_internal_ports(self, node: LabNode, bridge: OvsBridge) -> None:
        """Finds the devices of a bridge's internal ports, which may have been moved into hosts."""
        for port in bridge.ports:
            if port.kind == "internal":
                named = self._by_name[port.name].values()
                devices = [each for each in named if each.link.kind in _OVS_INTERNAL_DEVICES]
                if len(devices) == 1:
                    self._local_devices[devices[0].place] = node.name

    def _stack(self, namespace: int, named: NamedNode | None = None) -> LabNode:
        if namespace not in self._stacks:
            if named is None:
                name = ROOT_NAME if namespace == self._home else f"namespace-{namespace}"
                named = NamedNode(name + "-namespace" * (name in self._model.nodes), "")
            stack = LabNode(named, NodeKind.HOST, namespace)
            self._stacks[namespace] = self._model.nodes[named.name] = stack
        return self._stacks[namespace]

    def _add_stack_ports(self, namespace: int) -> None:
        """Makes ports of a namespace's interfaces that lead to another node of the lab."""
        here = self._in_namespace[namespace]
        stood_on = {each.link.lower for each in here if each.link.kind in ("vlan", "macvlan")}
        for interface in here:
            link, peer = interface.link, interface.peer
            if interface.place in self._model.ports:
                continue
            port = LabPort(interface, "")
            port.has_devices_above = bool(link.master) or link.ifindex in stood_on
            if switch := self._local_devices.get(interface.place):
                port.facing, port.is_local = switch, True
                is_port = interface.was_given_address or link.ifindex in stood_on
            elif link.kind in _ETHERNET_TUNNELS:
                is_port = port.is_tunnel = namespace != self._home and link.is_up
            else:
                to_switch = peer in self._model.ports and not self._is_stack_port(peer)
                is_port = peer is not None and (peer.namespace != namespace or to_switch)
            if is_port:
                stack = self._stack(namespace)
                port.node = stack.name
                self._add_port(stack, port)

    def _is_stack_port(self, place: Place) -> bool:
        return self._model.nodes[self._model.ports[place].node].kind is NodeKind.HOST

    def _describe_stack(self, stack: LabNode, all_forward: bool) -> None:
        here = self._in_namespace[stack.namespace]
        stack.tunnels = [each for each in here if each.link.kind in _TUNNELS and each.link.is_up]
        stack.has_uplink = any(
            each.place not in self._model.ports and each.link.kind in ("", "veth")
            for each in stack.addressed
            if each.link.name != "lo"
        )
        subnets = {address.network for each in stack.addressed for address in each.addresses}
        versions = {subnet.version for subnet in subnets}
        masters = {Place(stack.namespace, port.interface.link.master) for port in stack.ports}
        bridges = any(
            self._interfaces[master].link.kind in _BRIDGES and len(self._enslaved[master]) > 1
            for master in masters & self._interfaces.keys()
        )
        forwards = bool(stack.versions_forwarded)
        stack.carries = forwards or len(stack.ports) > 1
        is_meant = not all_forward or len(subnets) > len(versions) or len(stack.ports) > 1
        stack.is_router = bridges or (forwards and is_meant) or bool(stack.named.is_switch)
        stack.carries |= stack.is_router

    def _join_patches(self) -> None:
        switches = [node for node in self._model.nodes.values() if node.bridge]
        with_port = {p.name: n.name for n in switches if n.bridge for p in n.bridge.ports}
        tunnelling = {node.name for node in switches if node.has_tunnel_ports}
        for node in switches:
            assert node.bridge is not None
            node.patched = {with_port[p.peer] for p in node.bridge.ports if p.peer in with_port}
            if node.has_tunnel_ports:
                node.patched |= tunnelling - {node.name}
