"""Numbers every port of a topology and its hosts. Live and simulated runs share the result."""

import ipaddress
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from polytrace.controller.view import Endpoint
from polytrace.topologies import Topology

SUBNET = ipaddress.IPv4Network("10.0.0.0/8")
IPV6_SUBNET = ipaddress.IPv6Network("fd00::/64")


@dataclass(frozen=True)
class HostPlan:
    """A host with one link to each of `switches`. Its one address is on the first."""

    number: int
    switches: tuple[int, ...]
    ipv6: bool = False

    @property
    def name(self) -> str:
        return f"h{self.number}"

    @property
    def subnet(self) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
        return IPV6_SUBNET if self.ipv6 else SUBNET

    @property
    def address(self) -> str:
        return str(self.subnet[self.number])

    @property
    def mac(self) -> str:
        return self.number.to_bytes(6, "big").hex(":")

    @property
    def interfaces(self) -> list[str]:
        return [f"{self.name}-eth{index}" for index in range(len(self.switches))]


class NetworkLayout:
    """Mininet names come from a switch's place in the topology, never from users' labels."""

    def __init__(self, topology: Topology, hosts: Sequence[HostPlan]) -> None:
        self.topology = topology
        self.hosts = tuple(hosts)
        self.dpids = {switch.id: place for place, switch in enumerate(topology.switches, 1)}
        next_port = {switch: itertools.count(1) for switch in self.dpids}

        def new_port(switch: int) -> Endpoint:
            return Endpoint(switch, next(next_port[switch]))

        self.links = {link: (new_port(link[0]), new_port(link[1])) for link in topology.links}
        self.host_ports = {host: tuple(map(new_port, host.switches)) for host in hosts}

    def node_name(self, switch: int) -> str:
        return f"s{self.dpids[switch]}"

    def interface(self, end: Endpoint) -> str:
        return f"{self.node_name(end.switch)}-eth{end.port}"

    def interfaces(self) -> dict[int, list[str]]:
        """Those of each switch."""
        names: dict[int, list[str]] = {switch: [] for switch in self.dpids}
        for end in itertools.chain(*self.links.values(), *self.host_ports.values()):
            names[end.switch].append(self.interface(end))
        return names

    def link_ends(self, one: int, other: int) -> tuple[Endpoint, Endpoint]:
        return self.links[min(one, other), max(one, other)]

    def port_states(self, links: Mapping[tuple[int, int], bool]) -> dict[Endpoint, bool]:
        """Whether each end of these links is up, given whether the links are."""
        return {end: up for link, up in links.items() for end in self.links[link]}

    def wiring(self) -> dict[str, Any]:
        """What the controller is told, in the form of its wiring file."""
        return {
            "format": 1,
            "switches": [{"id": switch, "dpid": dpid} for switch, dpid in self.dpids.items()],
            "links": list(self.links.values()),
            "hosts": [
                {"mac": host.mac, "address": host.address, "at": ports[0]}
                for host, ports in self.host_ports.items()
            ],
        }
