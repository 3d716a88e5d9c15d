"""Which ports belong to which switch, and keeping them attached: the same for both kinds."""

import contextlib
import os
import resource
import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from polytrace.algebra.mark import layout_for
from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import InputError, PolytraceError, PrerequisiteError, RunError
from polytrace.switch_agents import tc
from polytrace.switch_agents.hooks import PortHooks
from polytrace.switch_agents.interface import MAX_MTU, Agents, Port
from polytrace.switch_agents.namespace import Namespace
from polytrace.switch_agents.netlink import Link

MAX_NAME_BYTES = 15


@dataclass
class _Member:
    """A switch's port. It has hooks and a classifier while it is attached."""

    switch_id: int
    port: Port
    hooks: PortHooks | None = None
    classifier: tc.Classifier | None = None

    @property
    def link(self) -> Link | None:
        return self.hooks.link if self.hooks else None


def check_interface_name(name: str) -> None:
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not an interface name")
    if len(os.fsencode(name)) > MAX_NAME_BYTES:
        raise InputError(f"interface name {name!r} is past Linux's {MAX_NAME_BYTES} characters")


class AttachedAgents(Agents):
    """Subclasses say what a port is connected to; this class decides when."""

    def __init__(self) -> None:
        allow_many_files()
        self._namespace = Namespace()
        self._netlink = self._namespace.netlink
        self._lock = threading.RLock()
        self._switch_ids: set[int] = set()
        self._members: dict[str, _Member] = {}
        self._mtu = MAX_MTU
        self._final_counters: dict[int, dict[str, int]] | None = None

    @abstractmethod
    def _store(self, settings: MarkerSettings) -> None:
        """Adds a switch, or changes one."""

    @abstractmethod
    def _limit_size(self, mtu: int) -> None:
        """No switch may grow a packet past this."""

    @abstractmethod
    def _connect(self, switch_id: int, port: Port, hooks: PortHooks) -> tc.Classifier:
        """Starts any edge reset, and gives the filter for the port's egress."""

    @abstractmethod
    def _disconnect(self, link: Link) -> None:
        """Undoes as much of `_connect` as was done."""

    @abstractmethod
    def _count(self, switch_id: int) -> dict[str, int]: ...

    @abstractmethod
    def _release(self) -> None:
        """Frees what is left after the last port."""

    def add_switch(self, settings: MarkerSettings, ports: Sequence[Port]) -> None:
        layout_for(settings.prime)
        with self._while_open(), contextlib.ExitStack() as undo:
            switch_id = settings.switch_id
            if switch_id in self._switch_ids:
                raise InputError(f"switch {switch_id} has an agent already")
            self._store(settings)
            self._switch_ids.add(switch_id)
            undo.callback(self._switch_ids.remove, switch_id)
            for port in ports:
                self.add_port(switch_id, port)
                undo.callback(self.remove_port, switch_id, port.name)
            undo.pop_all()

    def configure(self, settings: MarkerSettings) -> None:
        layout_for(settings.prime)
        with self._while_open():
            self._check_known(settings.switch_id)
            self._store(settings)

    def add_port(self, switch_id: int, port: Port) -> None:
        check_interface_name(port.name)
        with self._while_open():
            self._check_known(switch_id)
            if known := self._members.get(port.name):
                if known.switch_id != switch_id:
                    raise InputError(f"{port.name} is a port of switch {known.switch_id} already")
                if known.port == port:
                    self._mend(known)
                    return
                self.remove_port(switch_id, port.name)
            member = _Member(switch_id, port)
            self._mend(member)
            self._members[port.name] = member

    def remove_port(self, switch_id: int, name: str) -> None:
        with self._lock:
            member = self._members.get(name)
            if member and member.switch_id == switch_id:
                self._detach(self._members.pop(name))

    def repair(self) -> int:
        with self._lock:
            if self._final_counters is not None:
                return 0
            changed = self._namespace.changes.take()
            if changed == set():
                return 0
            repaired, failures = 0, []
            for member in self._members.values():
                if changed is None or member.link is None or member.link.ifindex in changed:
                    try:
                        repaired += self._mend(member)
                    except PolytraceError as error:
                        failures.append(error)
            self._follow_mtus()
            if failures:
                raise RunError(f"the marker came off and cannot go back: {failures[0]}")
            return repaired

    def counters(self) -> dict[int, dict[str, int]]:
        with self._lock:
            if self._final_counters is not None:
                return self._final_counters
            return {switch_id: self._count(switch_id) for switch_id in sorted(self._switch_ids)}

    def close(self) -> None:
        with self._lock, contextlib.ExitStack() as closing:
            if self._final_counters is not None:
                return
            self._final_counters = self.counters()
            closing.callback(self._namespace.close)
            closing.callback(self._release)
            while self._members:
                closing.callback(self._detach, self._members.popitem()[1])

    @contextlib.contextmanager
    def _while_open(self) -> Iterator[None]:
        with self._lock:
            if self._final_counters is not None:
                raise RunError("the agents have been closed")
            yield

    def _check_known(self, switch_id: int) -> None:
        if switch_id not in self._switch_ids:
            raise InputError(f"switch {switch_id} has no agent")

    def _mend(self, member: _Member) -> bool:
        """Attaches the port unless it is attached or absent, and says whether it did."""
        link = self._netlink.link(member.port.name)
        if member.link and (link is None or link.ifindex != member.link.ifindex):
            self._detach(member)
        if link is None:
            return False
        try:
            return self._attach(member, link)
        except PolytraceError:
            self._detach(member)
            raise
        except OSError as error:
            self._detach(member)
            if self._netlink.link(link.name) is None:
                return False
            raise PrerequisiteError(f"cannot attach to {link.name}: {error.strerror}") from None

    def _attach(self, member: _Member, link: Link) -> bool:
        if not link.is_ethernet:
            raise InputError(f"{link.name} is not an Ethernet interface")
        member.hooks = member.hooks or PortHooks(self._namespace, link)
        member.hooks.link = link
        self._set_mtu(min(self._mtu, link.mtu))
        if member.classifier is None:
            member.classifier = self._connect(member.switch_id, member.port, member.hooks)
        return member.hooks.keep_filter(member.classifier)

    def _detach(self, member: _Member) -> None:
        hooks, member.hooks, member.classifier = member.hooks, None, None
        if hooks is None:
            return
        try:
            hooks.close()
        finally:
            self._disconnect(hooks.link)
            if self._final_counters is None:
                self._follow_mtus()

    def _follow_mtus(self) -> None:
        # One limit for all: were a later switch to find room where the first found none, it would
        # pass for the source, and a packet grown early could be too big for a later link.
        mtus = [member.link.mtu for member in self._members.values() if member.link]
        self._set_mtu(min([MAX_MTU, *mtus]))

    def _set_mtu(self, mtu: int) -> None:
        if mtu != self._mtu:
            self._mtu = mtu
            self._limit_size(mtu)


def allow_many_files() -> None:
    """Ports hold descriptors, and a large network has more than the usual 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 1 << 14)), hard))
