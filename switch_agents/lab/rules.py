"""What a lab's agents are told to do, and what every kind of them offers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import IntFlag, auto
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple, Protocol

import numpy as np

from polytrace.algebra.marking import MarkerSettings
from polytrace.switch_agents.lab.observations import Losses, Observations
from polytrace.switch_agents.namespace import Namespace

UNLIMITED = 0xFFFFFFFF
ANY_NODE = 0
MAX_PORTS = 32768

_PORT_FIELDS = "number node slot flags next_node marked_mtu former_mtu tunnel_port"
PORT = np.dtype([(name, "u4") for name in _PORT_FIELDS.split()])
"""A `PortRule` as the kernel reads it. `slot` is its switch's place in the arrays of settings."""
LEASE = np.dtype([("until", "u8"), ("mtu", "u4"), ("is_filtering", "u4")])
"""Marks start only until this time, which the tracer keeps moving on. So they stop if it is killed.

While the filter is empty, `is_filtering` spares each packet the work of asking it.
"""

AddressPair = tuple[bytes, bytes]
"""A flow's source and destination."""


class Place(NamedTuple):
    """Identifies an interface, even through a rename. `namespace` is an inode."""

    namespace: int
    ifindex: int


class Role(IntFlag):
    """What a port does to marks."""

    FOLDS = auto()
    """Forwarded packets leave with the node's ID in their mark."""
    FOLDS_ON_ENTRY = auto()
    """Packets get the ID as they come in. That suits an ad hoc node, which is the last hop of what
    it receives, and a switch's own interface, which packets reach by no port of that switch."""
    FOLDS_OWN = auto()
    """The packets that the node itself sends leave with its ID, as an ad hoc node's do."""
    HIDES = auto()
    """Marks come out of packets before the node sees them."""
    CARRIES = auto()
    """Marks go back into the packets that the node forwards."""
    EDGE = auto()
    """Marks that come in are a host's own, and are reset."""
    ANY_MAC = auto()
    """Packets for this node may be addressed to a bridge or the like above the port."""
    ENDS_TUNNELS = auto()


@dataclass(frozen=True)
class PortRule:
    """What the agent does at one port of the node `node`. Nodes are numbered from 1.

    A packet leaves with its mark if that keeps it within `marked_mtu`. Otherwise the mark is held
    for `next_node`, or is lost if there is none. `former_mtu` is what a widened link let through.
    """

    name: str
    node: int
    role: Role
    switch_id: int | None = None
    next_node: int = 0
    marked_mtu: int = 0
    former_mtu: int = 0
    tunnel_port: int = 0
    sends: bool = True
    resets_in_xdp: bool = False
    switch_marks: bool = False


@dataclass(frozen=True)
class Rules:
    ports: Mapping[Place, PortRule]
    addresses: frozenset[tuple[int, IPv4Address | IPv6Address]]
    """Every address in the lab, with the number of the node that has it."""


class LabAgents(Protocol):
    """The agents of all of a lab's ports, of either kind. One thread at a time may call them.

    Observations name a port by a number, which is its index in `places`.
    """

    places: list[Place]

    def store(self, settings: MarkerSettings) -> None:
        """Adds a switch or a router, or changes one."""

    def apply(self, rules: Rules, namespaces: Mapping[int, Namespace]) -> bool:
        """Puts each port under its rule, and attaches again whatever the lab took off.

        It returns True if packets may have crossed a port that had no marker.
        """

    def allow_starts(self, mtu: int, seconds: float) -> None:
        """Renews the lease: for `seconds`, marks start on packets that they keep within `mtu`."""

    def follow_packets(self, contents: Collection[int]) -> None:
        """Adds packets that are about to be sent to the filter. The oldest are forgotten."""

    def follow_flows(self, flows: Collection[AddressPair]) -> None:
        """Makes these the filter's flows. Their packets are followed on through any NAT."""

    def rest_filter(self) -> None:
        """Stops following single packets, which saves time at every port. Flows stay followed."""

    def take_observations(self) -> Observations:
        """The observations since the last call, in order of time."""

    def losses(self) -> Losses: ...

    def counters(self) -> dict[int, dict[str, int]]: ...

    def close(self) -> None: ...
