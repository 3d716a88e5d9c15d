"""Frees the names that a network needs. What a killed `mn` left is removed, and nothing else."""

import contextlib
import json
import os
import re
import socket
from pathlib import Path
from typing import Any

from polytrace.support.errors import InputError, PolytraceError
from polytrace.support.notices import say
from polytrace.support.processes import run_tool

_PORT_NAME = re.compile(r".+-eth\d+")


class InterfaceNames:
    """Claims the names of a network's bridges and links, and removes leftovers that have them.

    Make it before the network has nodes: any that are running then are another Mininet's.
    """

    def __init__(self) -> None:
        self._running_nodes = _running_nodes()
        self._bridges: list[str] = []
        self._ports: list[str] = []
        self._has_told = False

    def claim_bridge(self, name: str) -> None:
        self._require_not_running(name)
        if link := _link_named(name):
            if not _is_mininets_bridge(name, _kind_of(link)):
                raise InputError(
                    f"this machine has an interface {name} that Mininet did not make; "
                    "give the switch another name"
                )
            self._tell()
            _remove_bridge(name)
        self._bridges.append(name)

    def claim_port(self, name: str, node: str) -> None:
        self._require_not_running(node)
        if name in self._ports:
            raise InputError(f"two links have an interface named {name}")
        if link := _link_named(name):
            if _kind_of(link) != "veth" or not _PORT_NAME.fullmatch(name):
                raise InputError(
                    f"this machine already has an interface {name}; "
                    f"if it is left over, remove it with: ip link del {name}"
                )
            self._tell()
            _remove_link(name)
        self._ports.append(name)

    def remove_claimed(self) -> None:
        """Removes every interface and bridge whose name was claimed.

        Mininet would not: it knows nothing of a link that it failed to finish, and may fail to
        stop.
        """
        for name in filter(_exists, self._bridges):
            _remove_bridge(name)
        for name in filter(_exists, self._ports):
            _remove_link(name)

    def _require_not_running(self, node: str) -> None:
        if process := self._running_nodes.get(node):
            raise InputError(
                f"another Mininet (process {process}) is running with a node {node}; "
                "end it, or use `polytrace shell`, which has namespaces of its own"
            )

    def _tell(self) -> None:
        if not self._has_told:
            say("replacing the bridges and links that an earlier Mininet left under these names")
        self._has_told = True


def _running_nodes() -> dict[str, int]:
    """Each Mininet node in this network namespace, with the process that owns it."""
    nodes = {}
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            # A node is a shell whose last argument is its name.
            shell = re.search(rb"\0-is\0mininet:(.+)\0$", (process / "cmdline").read_bytes())
            if shell and (process / "ns/net").samefile("/proc/thread-self/ns/net"):
                owner = int((process / "stat").read_text().rpartition(")")[2].split()[1])
                if owner != 1:
                    nodes[os.fsdecode(shell[1])] = owner
    return nodes


def _exists(name: str) -> bool:
    try:
        return bool(socket.if_nametoindex(name))
    except OSError:
        return False


def _link_named(name: str) -> dict[str, Any] | None:
    # The links of a killed network's hosts vanish by themselves, at any moment.
    with contextlib.suppress(PolytraceError):
        if _exists(name):
            link: dict[str, Any] = json.loads(
                run_tool("ip", "-d", "-j", "link", "show", "dev", name)
            )[0]
            return link
    return None


def _kind_of(link: dict[str, Any]) -> str:
    return str(link.get("linkinfo", {}).get("info_kind"))


def _is_mininets_bridge(name: str, kind: str) -> bool:
    if kind == "bridge":
        ports = json.loads(run_tool("ip", "-j", "link", "show", "master", name))
        has_address = run_tool("ip", "-o", "address", "show", "dev", name, "scope", "global")
        return not has_address and all(_PORT_NAME.fullmatch(port["ifname"]) for port in ports)
    try:
        settings = run_tool("ovs-vsctl", "--timeout=10", "get", "Bridge", name, "other_config")
    except PolytraceError:
        return False
    return "datapath-id" in settings and ("disable-in-band" in settings or "dp-desc" in settings)


def _remove_bridge(name: str) -> None:
    with contextlib.suppress(PolytraceError):
        run_tool("ovs-vsctl", "--timeout=10", "--if-exists", "del-br", name)
    _remove_link(name)


def _remove_link(name: str) -> None:
    with contextlib.suppress(PolytraceError):
        run_tool("ip", "link", "del", "dev", name)
