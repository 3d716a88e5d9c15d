"""What the controller knows of the network: switches, links and hosts, and which are up."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx

from polytrace.algebra.mark import Path
from polytrace.controller.paths import build_graph
from polytrace.support.errors import InputError
from polytrace.support.frames import ipv6_spelling, is_ipv6, usual_spelling


class Endpoint(NamedTuple):
    switch: int
    port: int


@dataclass(frozen=True)
class Host:
    """`address` is its IPv4 address, and empty until the host has been seen to use one."""

    mac: str
    address: str
    at: Endpoint
    ipv6: tuple[str, ...] = ()

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Host:
        """From a wiring file or the truth log."""
        listed = record.get("ipv6", [])
        ipv6 = list(listed) if isinstance(listed, list | tuple) else [listed]
        address = record.get("address", "") if ipv6 else record["address"]
        if is_ipv6(address):
            address, ipv6 = "", [address, *ipv6]
        spelled = dict.fromkeys(map(_checked_ipv6, ipv6))
        return cls(record["mac"], address, Endpoint(*record["at"]), tuple(spelled))

    def record(self) -> dict[str, Any]:
        ipv6 = {"ipv6": list(self.ipv6)} if self.ipv6 else {}
        return {"mac": self.mac, "address": (*self.addresses, "")[0], "at": self.at, **ipv6}

    @property
    def addresses(self) -> tuple[str, ...]:
        return (self.address, *self.ipv6) if self.address else self.ipv6

    @property
    def name(self) -> str:
        """How a request can name it."""
        return (*self.addresses, self.mac)[0]

    def addresses_like(self, address: str) -> list[str]:
        """Its addresses of the same family."""
        return [own for own in self.addresses if is_ipv6(own) == is_ipv6(address)]


def _checked_ipv6(address: object) -> str:
    if spelled := ipv6_spelling(str(address)):
        return spelled
    raise ValueError(f"{address!r} is not an IPv6 address")


class NetworkView:
    def __init__(self) -> None:
        self.hosts: dict[str, Host] = {}
        self.peers: dict[Endpoint, Endpoint] = {}
        self.live_ports: dict[int, set[int]] = {}
        self._hosts_by_address: dict[str, Host] = {}
        self._graph: nx.Graph[int] | None = None
        self._ports_toward: dict[tuple[int, int], int] = {}

    @classmethod
    def from_wiring(cls, wiring: Mapping[str, Any]) -> NetworkView:
        view = cls()
        for one, other in wiring["links"]:
            view.add_link(Endpoint(*one), Endpoint(*other))
        for host in wiring["hosts"]:
            view.add_host(Host.from_record(host))
        return view

    def add_link(self, one: Endpoint, other: Endpoint) -> None:
        for end in (one, other):
            if end in self.peers:
                self.peers.pop(self.peers.pop(end), None)
        self.peers[one], self.peers[other] = other, one
        self._graph = None

    def add_host(self, host: Host) -> None:
        earlier = self.hosts.get(host.mac)
        for address in earlier.addresses if earlier else ():
            if self._hosts_by_address.get(address) is earlier:
                del self._hosts_by_address[address]
        self.hosts[host.mac] = host
        self._hosts_by_address.update(dict.fromkeys(host.addresses, host))

    def host_with_address(self, address: str) -> Host | None:
        return self._hosts_by_address.get(address)

    def require_host(self, address: object) -> Host:
        """By an address of either family, or by its MAC."""
        text = usual_spelling(str(address))
        host = self.host_with_address(text) or self.hosts.get(text.lower())
        if host is None:
            hint = "; for link-local traffic, give its MAC" if text.startswith("fe80:") else ""
            raise InputError(f"the controller knows no host with address {address}{hint}")
        return host

    def connect(self, switch: int, live_ports: Iterable[int]) -> None:
        self.live_ports[switch] = set(live_ports)
        self._graph = None

    def disconnect(self, switch: int) -> None:
        self.live_ports.pop(switch, None)
        self._graph = None

    def set_port(self, end: Endpoint, up: bool) -> None:
        ports = self.live_ports.get(end.switch, set())
        (ports.add if up else ports.discard)(end.port)
        self._graph = None

    def is_up(self, end: Endpoint) -> bool:
        return end.port in self.live_ports.get(end.switch, ())

    @property
    def graph(self) -> nx.Graph[int]:
        """Connected switches, and links that are up at both ends."""
        if self._graph is None:
            # Of parallel links, the one on the lowest port wins.
            self._ports_toward = {
                (switch, far.switch): port
                for switch, ports in self.live_ports.items()
                for port in sorted(ports, reverse=True)
                if (far := self.peers.get(Endpoint(switch, port)))
                and far.switch != switch
                and self.is_up(far)
            }
            self._graph = build_graph(self.live_ports, self._ports_toward)
        return self._graph

    def reaches(self, first: int, last: int, most_links: int) -> bool:
        """Whether a path of at most that many working links joins two switches.

        It spares a rebuilding of `graph` after the many changes that cannot matter to a route.
        """
        seen, frontier = {first}, {first}
        for _ in range(most_links):
            if last in seen or not frontier:
                break
            ends = (
                (switch, port) for switch in frontier for port in self.live_ports.get(switch, ())
            )
            peers = filter(None, map(self.peers.get, map(Endpoint._make, ends)))
            frontier = {far.switch for far in peers if far.switch not in seen and self.is_up(far)}
            seen |= frontier
        return most_links >= 0 and last in seen

    def crossings(self, path: Path) -> tuple[tuple[Endpoint, Endpoint], ...]:
        """For each link of `path`, the port that packets leave by and the one they enter by."""
        graph = self.graph
        for switch in path:
            if switch not in graph:
                raise InputError(f"switch {switch} is not connected to the controller")
        crossings = []
        for near, far in itertools.pairwise(path):
            if not graph.has_edge(near, far):
                raise InputError(f"no working link joins switches {near} and {far}")
            leaving = Endpoint(near, self._ports_toward[near, far])
            crossings.append((leaving, self.peers[leaving]))
        return tuple(crossings)
