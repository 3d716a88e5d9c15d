"""Turns the two ends that a user names into a host and a pair of addresses. No I/O."""

import ipaddress

from polytrace.support.errors import InputError, suggestion
from polytrace.support.frames import is_ipv6
from polytrace.testbed.lab.network.model import LabModel, LabNode


def find_host(model: LabModel, name: str) -> LabNode:
    """The host of that name. A switch that has an address counts as one."""
    host = model.hosts.get(name) or model.nodes.get(name)
    if host and (name in model.hosts or host.addressed):
        return host
    if host:
        raise InputError(f"{name} is a switch, not a host")
    hosts = [*model.hosts, *(node.name for node in model.nodes.values() if node.addressed)]
    raise InputError(f"there is no host {name!r}{suggestion(name, hosts)}")


def choose_addresses(
    model: LabModel, source: str, destination: str, ipv6: bool | None
) -> tuple[str, str]:
    """The addresses for packets from a host to a host or an address.

    With `ipv6` None, they are IPv4 unless one end has only IPv6.
    """
    ends = {source: _addresses_by_version(find_host(model, source))}
    is_address = destination[:1].isdigit() or is_ipv6(destination)
    if is_address and destination not in model.hosts:
        address = _unicast_address(destination)
        ends[destination], ipv6 = {address.version: str(address)}, ipv6 or address.version == 6
    else:
        ends[destination] = _addresses_by_version(find_host(model, destination))
    if ipv6 is None:
        ipv6 = any(6 in own and 4 not in own for own in ends.values())
    version = 6 if ipv6 else 4
    for name, own in ends.items():
        if version not in own:
            raise InputError(f"{name} has no IPv{version} address that could be traced")
    return ends[source][version], ends[destination][version]


def _addresses_by_version(host: LabNode) -> dict[int, str]:
    """For each IP version: the address that the lab gave, or the first on a link, or else any."""
    linked = [str(each.ip) for port in host.ports for each in port.interface.addresses]
    ranked = sorted(host.addresses, key=lambda a: (a != host.named.address, a not in linked))
    return {6 if is_ipv6(address) else 4: address for address in ranked[::-1] if host.ports}


def _unicast_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        raise InputError(f"{text!r} is neither a host nor an IP address") from None
    is_local = address.is_loopback or (address.version == 6 and address.is_link_local)
    if is_local or address.is_multicast or address.is_unspecified or text == "255.255.255.255":
        raise InputError(f"packets to {address} are never marked")
    return address
