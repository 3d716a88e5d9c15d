"""The little of rtnetlink that agents and labs need, at a few microseconds a request."""

import errno
import os
import socket
import struct
import sys
from collections.abc import Iterator
from ipaddress import IPv4Interface, IPv6Interface, ip_address, ip_interface
from typing import NamedTuple

CREATE = 0x400 | 0x200  # NLM_F_CREATE | NLM_F_EXCL
DUMP = 0x300
_REQUEST, _ACK = 0x1, 0x4
_ERROR, _DONE = 2, 3
_SOL_NETLINK, _CAP_ACK, _EXT_ACK = 270, 10, 11
_ERROR_TEXT = 1
LINKS_AND_FILTERS = 0x1 | 0x8
ADDRESSES_AND_FORWARDING = 0x10 | 0x100 | 1 << 23 | 1 << 24
ROUTES = 0x40 | 0x400
_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_ATTRIBUTE_TYPE_MASK = 0x3FFF
_BUFFER_BYTES = 1 << 16

_RTM_NEWLINK, _RTM_GETLINK, _RTM_SETLINK, _RTM_GETADDR = 16, 18, 19, 22
_RTM_GETNSID, _RTM_NEWLINKPROP, _RTM_DELLINKPROP = 90, 108, 109
_RTM_NEWROUTE, _RTM_DELROUTE, RTM_GETROUTE = 24, 25, 26
_ROUTE, RTA_DST, RTA_GATEWAY, RTA_VIA = struct.Struct("=xB10x"), 1, 5, 18
_LINK = struct.Struct("=BxHiII")
_ADDRESS, _IFA_ADDRESS, _IFA_LOCAL = struct.Struct("=BBBxi"), 1, 2
_DAD_FAILED, _TENTATIVE, _PERMANENT = 0x08, 0x40, 0x80
_NETNSA_NSID, _NETNSA_FD = 1, 3
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINK, _IFLA_MASTER = 1, 3, 4, 5, 10
_IFLA_TXQLEN, _IFLA_LINKINFO, _IFLA_STATS64, _IFLA_AF_SPEC = 13, 18, 23, 26
_IFLA_LINK_NETNSID, _IFLA_XDP, _IFLA_PROP_LIST, _IFLA_ALT_IFNAME = 37, 43, 52, 53
_IFLA_INFO_KIND, _IFLA_INFO_DATA, _IFLA_INET_CONF, _IFLA_INET6_CONF = 1, 2, 1, 2
_IFLA_XDP_PROG_ID = 4
_TUNNEL_PORT = {"vxlan": 15, "geneve": 5}
_NESTED = 0x8000
_IFLA_INET6_ADDR_GEN_MODE, _NO_ADDRESS = 8, b"\x01"
_UP, _NO_ARP, _MULTICAST, _CARRIER = 0x1, 0x80, 0x1000, 0x10000
_SENT_DROPPED = struct.Struct("=56xQ")
_ETHERNET, _LOOPBACK = 1, 772


def attribute(kind: int, *parts: bytes) -> bytes:
    value = b"".join(parts)
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def _each_attribute(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, at)
        yield kind & _ATTRIBUTE_TYPE_MASK, data[at + _ATTRIBUTE.size : at + length]
        at += max(length + 3 & ~3, _ATTRIBUTE.size)


def attributes(data: bytes) -> dict[int, bytes]:
    return dict(_each_attribute(data))


def u32(value: int) -> bytes:
    return struct.pack("=I", value)


def c_string(text: str) -> bytes:
    return os.fsencode(text) + b"\0"


def text_of(value: bytes) -> str:
    return os.fsdecode(value.rstrip(b"\0"))


class Link(NamedTuple):
    """`lower` is a veth's peer, or the device that another stands on. It lies in the namespace
    with the ID `lower_namespace`, or in this one if that is None. Absent indexes are 0.
    `forwards` lists versions of IP."""

    name: str
    ifindex: int
    mtu: int
    is_ethernet: bool = True
    dropped: int = 0
    mac: bytes = b""
    kind: str = ""
    master: int = 0
    lower: int = 0
    lower_namespace: int | None = None
    is_up: bool = True
    has_carrier: bool = True
    forwards: tuple[int, ...] = ()
    tunnel_port: int = 0
    xdp_program: int = 0
    altnames: tuple[str, ...] = ()


class Address(NamedTuple):
    """One that `is_tentative` is still being checked for duplicates."""

    ifindex: int
    address: IPv4Interface | IPv6Interface
    is_tentative: bool
    is_automatic: bool


class Netlink:
    """Stays in the network namespace where it was opened."""

    def __init__(self) -> None:
        self._socket = _route_socket()
        self._socket.setsockopt(_SOL_NETLINK, _CAP_ACK, 1)
        self._socket.setsockopt(_SOL_NETLINK, _EXT_ACK, 1)
        self._sequence = 0

    def request(self, kind: int, body: bytes, flags: int = 0) -> list[bytes]:
        """The bodies of the replies. A refusal raises OSError, in the kernel's words if any."""
        self._sequence += 1
        flags |= _REQUEST | _ACK
        size = _HEADER.size + len(body)
        self._socket.send(_HEADER.pack(size, kind, flags, self._sequence, 0) + body)
        replies: list[bytes] = []
        while True:
            for reply_kind, sequence, reply in _messages(self._socket.recv(_BUFFER_BYTES)):
                if sequence != self._sequence:
                    continue  # Left over from a request that a signal cut short.
                if reply_kind in (_ERROR, _DONE):
                    _raise_refusal(reply)
                    return replies
                replies.append(reply)

    def link(self, which: str | int) -> Link | None:
        """By name or by index."""
        if isinstance(which, str):
            query = _about(0) + attribute(_IFLA_IFNAME, c_string(which))
        else:
            query = _about(which)
        try:
            (reply,) = self.request(_RTM_GETLINK, query)
        except OSError as error:
            if error.errno == errno.ENODEV:
                return None
            raise
        return _parse_link(reply)

    def links(self) -> list[Link]:
        return [_parse_link(reply) for reply in self.request(_RTM_GETLINK, bytes(_LINK.size), DUMP)]

    def addresses(self) -> list[Address]:
        found = []
        for reply in self.request(_RTM_GETADDR, bytes(_ADDRESS.size), DUMP):
            family, prefix, flags, ifindex = _ADDRESS.unpack_from(reply)
            parts = attributes(reply[_ADDRESS.size :])
            if family in (socket.AF_INET, socket.AF_INET6):
                address = ip_interface((parts.get(_IFA_LOCAL) or parts[_IFA_ADDRESS], prefix))
                is_tentative = flags & (_TENTATIVE | _DAD_FAILED) == _TENTATIVE
                is_automatic = family == socket.AF_INET6 and not flags & _PERMANENT
                found.append(Address(ifindex, address, is_tentative, is_automatic))
        return found

    def host_routes(self) -> list[str]:
        """The addresses that have a route of their own through a gateway, in any table."""
        replies = self.request(RTM_GETROUTE, bytes(_ROUTE.size), DUMP)
        return list(filter(None, map(_routed_host, replies)))

    def namespace_id(self, descriptor: int) -> int:
        """What this namespace calls the one that `descriptor` holds open, or -1."""
        query = bytes(4) + attribute(_NETNSA_FD, u32(descriptor))
        (reply,) = self.request(_RTM_GETNSID, query)
        return int(struct.unpack("=i", attributes(reply[4:])[_NETNSA_NSID])[0])

    def set_mtu(self, ifindex: int, mtu: int) -> None:
        self.request(_RTM_SETLINK, _about(ifindex) + attribute(_IFLA_MTU, u32(mtu)))

    def add_altname(self, ifindex: int, name: str) -> None:
        self.request(_RTM_NEWLINKPROP, _about(ifindex) + _altname(name), CREATE)

    def delete_altname(self, ifindex: int, name: str) -> None:
        self.request(_RTM_DELLINKPROP, _about(ifindex) + _altname(name))

    def raise_silently(self, ifindex: int, queue_length: int) -> None:
        """Brings an interface up so that the kernel sends nothing of its own on it."""
        no_ipv6 = attribute(socket.AF_INET6, attribute(_IFLA_INET6_ADDR_GEN_MODE, _NO_ADDRESS))
        try:
            self.request(_RTM_SETLINK, _about(ifindex) + attribute(_IFLA_AF_SPEC, no_ipv6))
        except OSError as error:
            if error.errno != errno.EAFNOSUPPORT:
                raise
        raised = _LINK.pack(0, 0, ifindex, _UP | _NO_ARP, _UP | _NO_ARP | _MULTICAST)
        self.request(_RTM_SETLINK, raised + attribute(_IFLA_TXQLEN, u32(queue_length)))

    def close(self) -> None:
        self._socket.close()


class Changes:
    """Hears of every change of the kinds in `groups`."""

    def __init__(self, groups: int = LINKS_AND_FILTERS) -> None:
        self._socket = _route_socket()
        self._socket.bind((0, groups))
        self._socket.setblocking(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def take(self) -> set[int] | None:
        """The interfaces changed since the last call, or None if there were too many to tell.

        A change of a host route counts as one of the interface 0, and other routes do not count.
        """
        messages, is_whole = self._read()
        changed = set()
        for kind, body in messages:
            if kind in (_RTM_NEWROUTE, _RTM_DELROUTE):
                changed |= {0} if _routed_host(body) else set()
            elif len(body) >= 8:
                # Link, address and tc messages hold the interface index in their second word.
                changed.add(struct.unpack_from("=4xi", body)[0])
        return changed if is_whole else None

    def take_mtus(self, ifindex: int) -> list[int]:
        """The MTUs that one interface has had since the last call, oldest first."""
        bodies = (body for kind, body in self._read()[0] if kind == _RTM_NEWLINK)
        own = (body for body in bodies if _LINK.unpack_from(body)[2] == ifindex)
        return [_number(attributes(body[_LINK.size :]).get(_IFLA_MTU)) for body in own]

    def _read(self) -> tuple[list[tuple[int, bytes]], bool]:
        messages: list[tuple[int, bytes]] = []
        is_whole = True
        while True:
            try:
                data = self._socket.recv(_BUFFER_BYTES)
            except BlockingIOError:
                return messages, is_whole
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                is_whole = False
            else:
                messages += ((kind, body) for kind, _, body in _messages(data))

    def close(self) -> None:
        self._socket.close()


def _about(ifindex: int) -> bytes:
    return _LINK.pack(0, 0, ifindex, 0, 0)


def _altname(name: str) -> bytes:
    return attribute(_IFLA_PROP_LIST | _NESTED, attribute(_IFLA_ALT_IFNAME, c_string(name)))


def _route_socket() -> socket.socket:
    return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)


def _messages(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    at = 0
    while at < len(data):
        length, kind, _, sequence, _ = _HEADER.unpack_from(data, at)
        yield kind, sequence, data[at + _HEADER.size : at + length]
        at += length + 3 & ~3


def _raise_refusal(reply: bytes) -> None:
    if number := -struct.unpack_from("=i", reply)[0]:
        words = attributes(reply[4 + _HEADER.size :]).get(_ERROR_TEXT)
        raise OSError(number, text_of(words) if words else os.strerror(number))


def _number(value: bytes | None) -> int:
    return int.from_bytes((value or b"")[:4], sys.byteorder, signed=True)


def _routed_host(route: bytes) -> str | None:
    """The destination of a route to one address through a gateway; None for any other route."""
    parts = attributes(route[_ROUTE.size :])
    destination = parts.get(RTA_DST, b"")
    is_to_one = len(destination) in (4, 16) and _ROUTE.unpack_from(route)[0] == 8 * len(destination)
    has_gateway = RTA_GATEWAY in parts or RTA_VIA in parts
    return str(ip_address(destination)) if is_to_one and has_gateway else None


def _parse_link(reply: bytes) -> Link:
    _, hardware, ifindex, flags, _ = _LINK.unpack_from(reply)
    found = attributes(reply[_LINK.size :])
    info = attributes(found.get(_IFLA_LINKINFO, b""))
    kind = text_of(info.get(_IFLA_INFO_KIND, b""))
    details = attributes(info.get(_IFLA_INFO_DATA, b"")) if kind in _TUNNEL_PORT else {}
    families = attributes(found.get(_IFLA_AF_SPEC, b""))
    settings = {
        4: attributes(families.get(socket.AF_INET, b"")).get(_IFLA_INET_CONF),
        6: attributes(families.get(socket.AF_INET6, b"")).get(_IFLA_INET6_CONF),
    }
    properties = _each_attribute(found.get(_IFLA_PROP_LIST, b""))
    return Link(
        name=text_of(found[_IFLA_IFNAME]),
        ifindex=ifindex,
        mtu=_number(found[_IFLA_MTU]),
        is_ethernet=hardware in (_ETHERNET, _LOOPBACK),
        dropped=_SENT_DROPPED.unpack_from(found[_IFLA_STATS64])[0],
        mac=found.get(_IFLA_ADDRESS, b""),
        kind=kind,
        master=_number(found.get(_IFLA_MASTER)),
        lower=_number(found.get(_IFLA_LINK)),
        lower_namespace=_number(found[_IFLA_LINK_NETNSID]) if _IFLA_LINK_NETNSID in found else None,
        is_up=bool(flags & _UP),
        has_carrier=bool(flags & _CARRIER),
        # Forwarding is the first of an interface's settings.
        forwards=tuple(version for version, values in settings.items() if _number(values)),
        tunnel_port=int.from_bytes(details.get(_TUNNEL_PORT.get(kind, 0), b""), "big"),
        xdp_program=_number(attributes(found.get(_IFLA_XDP, b"")).get(_IFLA_XDP_PROG_ID)),
        altnames=tuple(text_of(name) for key, name in properties if key == _IFLA_ALT_IFNAME),
    )
