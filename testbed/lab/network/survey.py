"""What the kernel says is in a lab's namespaces. Each is read again only when it has changed."""

import os
import selectors
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from ipaddress import IPv4Interface, IPv6Interface

from polytrace.switch_agents import tc
from polytrace.switch_agents.lab.rules import Place
from polytrace.switch_agents.namespace import Namespace
from polytrace.switch_agents.netlink import Address, Link


@dataclass(frozen=True)
class Interface:
    """One network interface of a lab, as the kernel describes it.

    `peer` is the other end of a veth, if that is in one of the lab's namespaces. `addresses` leave
    out loopback and IPv6 link-local ones. An interface that `was_given_address` has one that it did
    not just pick up from a router. A u32 filter that reads ports by a fixed offset would read the
    mark in their place. If the interface forwards, `host_routes` are the addresses for which its
    namespace has a route of their own through a gateway.
    """

    place: Place
    link: Link
    addresses: tuple[IPv4Interface | IPv6Interface, ...] = ()
    peer: Place | None = None
    delay: float = 0.0
    filters_out_by_offset: bool = False
    filters_in_by_offset: bool = False
    was_given_address: bool = False
    checks_address: bool = False
    host_routes: frozenset[str] = frozenset()


class Survey:
    """Holds a lab's namespaces open, and reads their interfaces. Namespaces go by their inodes."""

    def __init__(self, home: str) -> None:
        self.namespaces: dict[int, Namespace] = {}
        self._selector = selectors.EpollSelector()
        self._read: dict[int, list[Interface]] = {}
        self.home = self._open(home)

    def open(self, path: str) -> int | None:
        """Opens the namespace at `path`, and returns its inode; None if its process has ended."""
        try:
            inode = os.stat(path).st_ino
            return inode if inode in self.namespaces else self._open(path)
        except OSError as error:
            if os.path.exists(path) and not isinstance(error, ProcessLookupError):
                raise
            return None

    def keep_only(self, inodes: Iterable[int]) -> None:
        """Closes all other namespaces, since one that is held open would outlive its lab."""
        for inode in self.namespaces.keys() - {self.home, *inodes}:
            self._selector.unregister(self.namespaces[inode].changes)
            self.namespaces.pop(inode).close()
            self._read.pop(inode, None)

    def fileno(self) -> int:
        """A descriptor that is readable while `take_changes` has any to give."""
        return self._selector.fileno()

    def take_changes(self) -> set[int]:
        told = (key.data for key, _ in self._selector.select(0))
        changed = {inode for inode in told if self.namespaces[inode].changes.take() != set()}
        for inode in changed:
            self._read.pop(inode, None)
        return changed

    def interfaces(self, inodes: set[int]) -> dict[Place, Interface]:
        for inode in inodes - self._read.keys():
            self._read[inode] = _read_interfaces(self.namespaces[inode])
        found = [interface for inode in sorted(inodes) for interface in self._read[inode]]
        # Indexes repeat from one namespace to the next, so they only narrow the search.
        ends = defaultdict(list)
        for interface in found:
            if interface.link.kind == "veth":
                ends[interface.link.ifindex, interface.link.lower].append(interface.place)
        paired = []
        for interface in found:
            others = ends.get((interface.link.lower, interface.link.ifindex), [])
            peer = next((place for place in others if self._leads_to(interface, place)), None)
            paired.append(replace(interface, peer=peer) if peer else interface)
        return {interface.place: interface for interface in paired}

    def close(self) -> None:
        self.keep_only([])
        self.namespaces.pop(self.home).close()
        self._selector.close()

    def _open(self, path: str) -> int:
        namespace = Namespace(path, hears_routes=True)
        self.namespaces[namespace.inode] = namespace
        self._selector.register(namespace.changes, selectors.EVENT_READ, namespace.inode)
        return namespace.inode

    def _leads_to(self, interface: Interface, other: Place) -> bool:
        own, wanted = interface.place.namespace, interface.link.lower_namespace
        if wanted is None:
            return other.namespace == own
        descriptor = self.namespaces[other.namespace].descriptor
        return self.namespaces[own].netlink.namespace_id(descriptor) == wanted


def _read_interfaces(namespace: Namespace) -> list[Interface]:
    netlink = namespace.netlink
    addresses = defaultdict(list)
    for each in netlink.addresses():
        addresses[each.ifindex].append(each)

    def usable(link: Link) -> list[Address]:
        found = (each for each in addresses[link.ifindex] if not each.address.ip.is_loopback)
        return [
            each for each in found if each.address.version == 4 or not each.address.ip.is_link_local
        ]

    links, delays = netlink.links(), tc.netem_delays(netlink)
    host_routes = frozenset(netlink.host_routes() if any(link.forwards for link in links) else ())

    def filters_by_offset(link: Link, *hooks: int) -> bool:
        return any(tc.reads_past_fixed_header(netlink, link.ifindex, hook) for hook in hooks)

    return [
        Interface(
            Place(namespace.inode, link.ifindex),
            link,
            tuple(each.address for each in usable(link)),
            delay=delays.get(link.ifindex, 0.0),
            filters_out_by_offset=filters_by_offset(link, tc.ROOT, tc.EGRESS),
            filters_in_by_offset=filters_by_offset(link, tc.INGRESS),
            was_given_address=not all(each.is_automatic for each in usable(link)),
            checks_address=any(each.is_tentative for each in addresses[link.ifindex]),
            host_routes=host_routes if link.forwards else frozenset(),
        )
        for link in links
    ]
