"""The loaded lab.c, and the tracer's side of its maps."""

import struct
import time
from collections.abc import Collection
from ipaddress import IPv4Address, IPv6Address

import numpy as np

from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import InputError
from polytrace.switch_agents import tc
from polytrace.switch_agents.ebpf.program import SwitchProgram
from polytrace.switch_agents.hooks import TcProgram
from polytrace.switch_agents.interface import LAB_COUNTERS
from polytrace.switch_agents.lab.observations import Losses, address_key
from polytrace.switch_agents.lab.ring import ObservationRing
from polytrace.switch_agents.lab.rules import (
    ANY_NODE,
    LEASE,
    MAX_PORTS,
    PORT,
    AddressPair,
    PortRule,
)
from polytrace.switch_agents.lab.source import LAB_SOURCE
from polytrace.switch_agents.netlink import u32

_NO_SWITCH = -1
_NAMES_BY_HOOK = {tc.INGRESS: "polytrace_enter", tc.EGRESS: "polytrace_leave"}
_PRESENT = b"\1"


class LabProgram(SwitchProgram):
    """Loads lab.c, and reads and writes its maps. `programs` has the program for each tc hook."""

    def __init__(self, settings: MarkerSettings) -> None:
        super().__init__(LAB_SOURCE, LAB_COUNTERS)
        self.programs: dict[int, TcProgram] = {}
        for entry, (hook, name) in enumerate(_NAMES_BY_HOOK.items()):
            descriptor = self._object.program(name)
            self._object.write("entry_points", entry, u32(descriptor))
            self.programs[hook] = TcProgram(descriptor, self._object.map("entry_points"), entry)
        self.ring = ObservationRing(self._object.map("observations"))
        self._lease = np.zeros((), LEASE)
        self._keys_in: dict[str, set[bytes]] = {"addresses": set(), "followed_flows": set()}
        # Hosts' ports read the mark's length from this slot, and count into it.
        self.store(settings, _NO_SWITCH)

    def set_port(self, number: int, rule: PortRule) -> None:
        if number >= MAX_PORTS:
            raise InputError(f"a lab can have at most {MAX_PORTS:,} interfaces")
        slot = self.slots[_NO_SWITCH if rule.switch_id is None else rule.switch_id]
        values = vars(rule) | {"number": number, "slot": slot, "flags": rule.role}
        port = np.array(tuple(values[name] for name in PORT.names or ()), PORT)
        self._object.write("ports", number, port.tobytes())

    def set_addresses(self, addresses: frozenset[tuple[int, IPv4Address | IPv6Address]]) -> None:
        keys = {
            u32(owner) + address.packed.rjust(6, b"\xff").rjust(16, b"\0")
            for node, address in addresses
            for owner in (node, ANY_NODE)
        }
        self._set_keys("addresses", keys)

    def allow_starts(self, mtu: int, seconds: float) -> None:
        self._change_lease(mtu=mtu, until=time.monotonic_ns() + round(seconds * 1e9))

    def follow_packets(self, contents: Collection[int]) -> None:
        for content in contents:
            self._object.write("followed_packets", struct.pack("=Q", content), _PRESENT)
        if not self._lease["is_filtering"]:
            self._change_lease(is_filtering=True)

    def follow_flows(self, flows: Collection[AddressPair]) -> None:
        keys = {b"".join(u32(address_key(address)) for address in flow) for flow in flows}
        self._set_keys("followed_flows", keys)
        if keys:
            self._change_lease(is_filtering=True)

    def rest_filter(self) -> None:
        self._change_lease(is_filtering=bool(self._keys_in["followed_flows"]))

    def losses(self) -> Losses:
        by_kind = (self._object.read_every_cpu("lost_observations", kind, 8) for kind in (0, 1))
        return Losses(*(sum(memoryview(by_cpu).cast("Q")) for by_cpu in by_kind))

    def close(self) -> None:
        self.ring.close()
        super().close()

    def _change_lease(self, **fields: int) -> None:
        for name, value in fields.items():
            self._lease[name] = value
        self._object.write("lease", 0, self._lease.tobytes())

    def _set_keys(self, map_name: str, keys: set[bytes]) -> None:
        """Makes `keys` the content of a map that serves as a set."""
        for key in self._keys_in[map_name] - keys:
            self._object.delete(map_name, key)
        for key in keys - self._keys_in[map_name]:
            self._object.write(map_name, key, _PRESENT)
        self._keys_in[map_name] = keys
