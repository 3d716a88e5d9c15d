"""The loaded lab.c and its maps, laid out as in lab_maps.h."""

import struct
import time
from ipaddress import IPv4Address, IPv6Address

from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import InputError
from polytrace.switch_agents import tc
from polytrace.switch_agents.ebpf.program import SwitchProgram
from polytrace.switch_agents.interface import LAB_COUNTERS
from polytrace.switch_agents.lab.ring import PostcardRing
from polytrace.switch_agents.lab.rules import ANY_NODE, PortRule
from polytrace.switch_agents.lab.source import LAB_SOURCE
from polytrace.switch_agents.netlink import u32

MAX_PORTS = 32768
_NO_SWITCH = -1
_PORT = struct.Struct("=8I")
_START_RULE = struct.Struct("=QI4x")


class LabProgram(SwitchProgram):
    """`programs` and `entries`, its place in the map `entry_points`, are by tc hook."""

    def __init__(self, settings: MarkerSettings) -> None:
        super().__init__(LAB_SOURCE, LAB_COUNTERS)
        names = {tc.INGRESS: "polytrace_enter", tc.EGRESS: "polytrace_leave"}
        self.programs = {hook: self._object.program(name) for hook, name in names.items()}
        self.entries = {hook: entry for entry, hook in enumerate(names)}
        self.entry_points = self._object.map("entry_points")
        for hook, entry in self.entries.items():
            self._object.write("entry_points", entry, u32(self.programs[hook]))
        self.ring = PostcardRing(self._object.map("postcards"))
        self._addresses: set[bytes] = set()
        # Hosts' ports read the mark's length from this slot, and count into it.
        self.store(settings, _NO_SWITCH)

    def set_port(self, number: int, rule: PortRule) -> None:
        if number >= MAX_PORTS:
            raise InputError(f"a lab can have at most {MAX_PORTS:,} interfaces")
        slot = self.slots[_NO_SWITCH if rule.switch_id is None else rule.switch_id]
        sizes = rule.marked_mtu, rule.former_mtu
        value = _PORT.pack(
            number, rule.node, slot, rule.role, rule.next_node, *sizes, rule.tunnel_port
        )
        self._object.write("ports", number, value)

    def set_addresses(self, addresses: frozenset[tuple[int, IPv4Address | IPv6Address]]) -> None:
        keys = {
            u32(owner) + address.packed.rjust(6, b"\xff").rjust(16, b"\0")
            for node, address in addresses
            for owner in (node, ANY_NODE)
        }
        for key in self._addresses - keys:
            self._object.delete("addresses", key)
        for key in keys - self._addresses:
            self._object.write("addresses", key, b"\1")
        self._addresses = keys

    def allow_starts(self, mtu: int, seconds: float) -> None:
        until = time.monotonic_ns() + round(seconds * 1e9)
        self._object.write("start_rule", 0, _START_RULE.pack(until, mtu))

    def lost_postcards(self) -> int:
        counts = self._object.read_every_cpu("lost_postcards", 0, 8)
        return sum(count for (count,) in struct.iter_unpack("=Q", counts))

    def close(self) -> None:
        self.ring.close()
        super().close()
