"""Names of flows, as events and status show them."""

import socket

from polytrace.algebra.sightings import PORTED_PROTOCOLS
from polytrace.support.frames import flow_name, ipv6_spelling, is_ipv6

_ANY_SOURCE = "*"


def tree_name(destination: str) -> str:
    """The name of the flow that takes all the packets to one destination together."""
    return flow_name(_ANY_SOURCE, destination)


def is_tree_name(flow: str) -> bool:
    return flow.startswith(tree_name(""))


def packet_flow_name(addresses: bytes, ports: int) -> str:
    """`addresses` is source and destination; `ports` is 0, or protocol and both ports."""
    half = len(addresses) // 2
    family = socket.AF_INET if half == 4 else socket.AF_INET6
    source = socket.inet_ntop(family, addresses[:half])
    destination = socket.inet_ntop(family, addresses[half:])
    if not ports:
        return flow_name(source, destination)
    if is_ipv6(source):
        source, destination = f"[{source}]", f"[{destination}]"
    name = flow_name(f"{source}:{ports >> 16 & 0xFFFF}", f"{destination}:{ports & 0xFFFF}")
    return f"{name}/{PORTED_PROTOCOLS[ports >> 32]}"


def hosts_of(flow: str) -> tuple[str, str]:
    """The two addresses in the name of a flow of packets."""
    return source_of(flow), destination_of(flow)


def destination_of(flow: str) -> str:
    """The address in a flow's name. A name from a CSV file that holds none stands for itself."""
    _, arrow, destination = flow.rpartition("->")
    return _without_port(destination) if arrow else flow


def source_of(flow: str) -> str:
    return _without_port(flow.partition("->")[0])


def _without_port(end: str) -> str:
    return ipv6_spelling(end.removeprefix("[").partition("]")[0]) or end.partition(":")[0]
