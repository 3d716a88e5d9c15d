"""The loaded marker and its maps, laid out as in maps.h."""

import contextlib
import struct
from collections.abc import Sequence

from polytrace.algebra.mark import MAX_AGE
from polytrace.algebra.marking import MarkerSettings, start_thresholds, threshold
from polytrace.algebra.packed.mark import PRIME_COUNT, primes
from polytrace.support.errors import InputError
from polytrace.switch_agents.ebpf.compiler import MARKER_SOURCE, Source
from polytrace.switch_agents.ebpf.loader import load
from polytrace.switch_agents.interface import COUNTERS, LAB_COUNTERS, MAX_MTU

MAX_SWITCHES = 4096
_SETTINGS = struct.Struct(f"=IIQQ{MAX_AGE + 1}QII{PRIME_COUNT}Q")
_LARGEST_ID = 0xFFFFFFFF
_COUNTERS = struct.Struct(f"={len(LAB_COUNTERS)}Q")
_NUMBER = struct.Struct("=I")


class SwitchProgram:
    """What marker.c and lab.c share. The first switch stored takes slot 0, as a test run needs."""

    def __init__(self, source: Source, counters: Sequence[str]) -> None:
        self._object = load(source)
        self._counter_names = counters
        self.reset = self._object.program("polytrace_reset")
        self.slots: dict[int, int] = {}
        self._keys: dict[int, int] = {}

    def store(self, settings: MarkerSettings, name: int | None = None) -> None:
        """Under the switch's ID, or under another `name`."""
        switch_id = settings.switch_id if name is None else name
        if switch_id not in self.slots and len(self.slots) == MAX_SWITCHES:
            raise InputError(f"the eBPF marker serves at most {MAX_SWITCHES} switches")
        value = _SETTINGS.pack(
            min(settings.folded_id, _LARGEST_ID),  # A larger one only voids packed marks.
            len(settings.fresh_option),
            self._keys.setdefault(switch_id, settings.key),
            threshold(settings.scramble),
            *start_thresholds(settings.scheme),
            settings.width or 0,
            settings.ipv6,
            *(primes(settings.width) if settings.width else [0] * PRIME_COUNT),
        )
        self._object.write("settings_of", self.slots.setdefault(switch_id, len(self.slots)), value)

    def add_edge(self, ifindex: int, switch_id: int) -> None:
        self._object.write("slot_of_edge", ifindex, _NUMBER.pack(self.slots[switch_id]))

    def remove_edge(self, ifindex: int) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._object.delete("slot_of_edge", ifindex)

    def counters(self, switch_id: int) -> dict[str, int]:
        values = self._object.read_every_cpu("counters_of", self.slots[switch_id], _COUNTERS.size)
        totals = map(sum, zip(*_COUNTERS.iter_unpack(values), strict=True))
        return dict(zip(self._counter_names, totals, strict=False))

    def close(self) -> None:
        self._object.close()


class MarkerProgram(SwitchProgram):
    def __init__(self) -> None:
        super().__init__(MARKER_SOURCE, COUNTERS)
        self.mark = self._object.program("polytrace_mark")
        self.limit_size(MAX_MTU)

    def limit_size(self, mtu: int) -> None:
        self._object.write("smallest_mtu", 0, _NUMBER.pack(mtu))
