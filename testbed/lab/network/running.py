"""Finds a lab that another process runs: a Mininet, or a set of named namespaces."""

import contextlib
import fnmatch
import os
import re
import time
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from polytrace.support.errors import InputError
from polytrace.testbed.lab.network.names import NamedNode, NodeNames

_RESCAN_SECONDS = 0.25
_NAMED_NAMESPACES = Path("/run/netns")
_SHELL_PREFIX = b"mininet:"


class RunningLab(NodeNames):
    """A lab of another process, whose nodes are looked for afresh a few times a second.

    The lab has ended when it has no nodes.
    """

    description: str

    def __init__(self) -> None:
        self._nodes: Sequence[NamedNode] = []
        self._next_scan = 0.0

    def nodes(self) -> Sequence[NamedNode]:
        began = time.monotonic()
        if began >= self._next_scan:
            self._nodes = sorted(self._scan(), key=lambda node: _natural_order(node.name))
            self._next_scan = began + max(_RESCAN_SECONDS, 20 * (time.monotonic() - began))
        return self._nodes

    @abstractmethod
    def _scan(self) -> list[NamedNode]: ...


class RunningMininet(RunningLab):
    """A Mininet that is found by its nodes' shells.

    `pid` is the process that started the nodes, and is needed only if several Mininets run.
    """

    def __init__(self, pid: int | None = None) -> None:
        super().__init__()
        labs = _shells_by_parent()
        listed = "; ".join(f"{parent}: {_command_of(parent)}" for parent in sorted(labs))
        if not labs:
            raise InputError(
                "no Mininet is running. Start the lab first, in another terminal; "
                "or name its network namespaces with --netns PATTERN"
            )
        if pid is None and len(labs) > 1:
            raise InputError(
                f"{len(labs)} Mininets are running; choose with --pid. They are {listed}"
            )
        if pid is not None and pid not in labs:
            raise InputError(f"process {pid} runs no Mininet; those that do are {listed}")
        self._pid = min(labs) if pid is None else pid
        self.description = f"the Mininet of process {self._pid}"
        self.home = f"/proc/{self._pid}/ns/net"
        # The lab may have an Open vSwitch of its own, in its own mount namespace.
        settings = Path(f"/proc/{self._pid}/environ").read_bytes().split(b"\0")
        chosen = [
            os.fsdecode(s.partition(b"=")[2]) for s in settings if s.startswith(b"OVS_RUNDIR=")
        ]
        usual = ["/run/openvswitch", "/usr/local/var/run/openvswitch"]
        folders = (f"/proc/{self._pid}/root{folder}" for folder in chosen + usual)
        self.openvswitch_folder = next((f for f in folders if Path(f, "db.sock").exists()), None)

    def _scan(self) -> list[NamedNode]:
        shells = _shells_by_parent().get(self._pid, {})
        return [
            NamedNode(name, f"/proc/{pid}/ns/net", is_switch=None) for pid, name in shells.items()
        ]


class NamedNamespaces(RunningLab):
    """A lab made of the namespaces of `ip netns` whose names match a shell pattern."""

    def __init__(self, pattern: str) -> None:
        super().__init__()
        self._pattern = pattern
        self.description = f"the namespaces {pattern}"
        self.home = f"/proc/{os.getpid()}/ns/net"
        self.openvswitch_folder = None
        if not self.nodes():
            present = ", ".join(_namespace_names()[:20]) or "none"
            raise InputError(
                f"no network namespace matches {pattern!r}; `ip netns` lists: {present}"
            )

    def _scan(self) -> list[NamedNode]:
        names = fnmatch.filter(_namespace_names(), self._pattern)
        return [NamedNode(name, str(_NAMED_NAMESPACES / name), is_switch=None) for name in names]


def _namespace_names() -> list[str]:
    """The names that `ip netns` lists, less those whose namespace is not yet mounted."""
    namespaces = os.stat("/proc/self/ns/net").st_dev
    names = []
    for path in _NAMED_NAMESPACES.glob("*"):
        with contextlib.suppress(OSError):
            names += [path.name] * (path.stat().st_dev == namespaces)
    return sorted(names)


def _shells_by_parent() -> dict[int, dict[int, str]]:
    """The name of each node's shell, by its process ID, under that of its Mininet."""
    shells = {}
    for entry in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            words = Path("/proc", entry, "cmdline").read_bytes().rstrip(b"\0").split(b"\0")
            if words[0].endswith(b"sh") and words[-1].startswith(_SHELL_PREFIX):
                parent = Path("/proc", entry, "stat").read_bytes().rpartition(b")")[2].split()[1]
                shells[int(entry)] = int(parent), os.fsdecode(words[-1][len(_SHELL_PREFIX) :])
    labs: dict[int, dict[int, str]] = defaultdict(dict)
    for pid, (parent_id, name) in shells.items():
        # A subshell has its shell's name. One that outlives that shell leads no session.
        with contextlib.suppress(OSError):
            if parent_id not in shells and os.getsid(pid) == pid:
                labs[parent_id][pid] = name
    return labs


def _command_of(pid: int) -> str:
    with contextlib.suppress(OSError):
        return (
            os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).replace("\0", " ").strip()[:80]
        )
    return "ended"


def _natural_order(name: str) -> list[tuple[str, int]]:
    return [(text, int(digits or 0)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", name)]
