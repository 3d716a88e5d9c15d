"""Makes room for marks. Each function acts in the calling thread's network namespace.

Links take packets grown by a mark, while hosts' routes keep the packets they send at the old size.
"""

import ctypes
import fcntl
import os
import re
import socket
import struct
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from polytrace.support.processes import run_tool

_SIOCETHTOOL, _ETHTOOL_GTXCSUM, _ETHTOOL_STXCSUM = 0x8946, 0x16, 0x17


class KernelRoute(NamedTuple):
    """`words` describe it to `ip route`."""

    interface: str
    words: str


def ip_batch(commands: Iterable[str]) -> None:
    if script := "".join(f"{command}\n" for command in commands):
        run_tool("ip", "-batch", "-", stdin=script)


def set_mtus(mtus: Mapping[str, int]) -> None:
    ip_batch(f"link set dev {name} mtu {mtu}" for name, mtu in mtus.items())


def cap_routes(mtus: Mapping[str, int]) -> None:
    """Gives each route the MTU listed for its interface, unless it has one."""
    routes = [r for r in _routes() if r.interface in mtus and " mtu " not in r.words]
    ip_batch(f"route change {route.words} mtu {mtus[route.interface]}" for route in routes)


def offloads_checksums(interface: str) -> bool:
    return bool(_ethtool(interface, _ETHTOOL_GTXCSUM))


def set_checksum_offload(interface: str, on: bool) -> None:
    """Unfinished checksums do not survive the userspace datapath. TSO goes off and on with it."""
    _ethtool(interface, _ETHTOOL_STXCSUM, on)


def _ethtool(interface: str, command: int, value: int = 0) -> int:
    """Makes the request that `ethtool` would, without the wait for a program to start."""
    argument = (ctypes.c_uint32 * 2)(command, value)
    request = struct.pack("16sP16x", os.fsencode(interface), ctypes.addressof(argument))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as any_socket:
        fcntl.ioctl(any_socket, _SIOCETHTOOL, request)
    return int(argument[1])


def _routes() -> list[KernelRoute]:
    routes: dict[tuple[str, ...], KernelRoute] = {}
    listing = run_tool("ip", "-4", "-oneline", "route", "show", "table", "all", "type", "unicast")
    for line in listing.splitlines():
        interface = re.search(r" dev (\S+)", line)
        if interface and "nexthop" not in line:
            key = (line.split()[0], *re.findall(r" (?:tos|table|metric) \S+", line))
            # Of routes with one key, packets take the first, and so does `ip route change`.
            routes.setdefault(key, KernelRoute(interface[1], line.replace(" linkdown", "").strip()))
    return list(routes.values())
