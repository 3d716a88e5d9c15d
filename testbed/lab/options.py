"""How a lab's network is traced, from names or from the user's own objects."""

import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import layout_for
from polytrace.algebra.mark_choice import PACKED, POLYNOMIAL, choose_width
from polytrace.algebra.marking import MarkerSettings
from polytrace.algebra.packed.mark import MAX_PACKED_ID
from polytrace.collector.settings import (
    BY_ADDRESSES,
    BY_DESTINATION,
    GATHERING_UNOWNED,
    CollectorSettings,
    check_flows,
)
from polytrace.support.errors import InputError
from polytrace.support.plugins import load_decoder

DEFAULT_TOPOLOGY = "zoo:Abilene"
LAB_FLOWS = GATHERING_UNOWNED, BY_ADDRESSES, BY_DESTINATION
_SPARE_IDS = 2
# Programs read what `out` keeps, and the rest mean something only under the paper's mark.
_POLYNOMIAL_SETTINGS = ("scheme", "q", "h0", "alpha", "decoder", "prime", "checks", "out")
_OWN_OBJECTS = ModuleType("<script>")


@dataclass(frozen=True)
class TraceOptions:
    """The user's choices for one tracer. docs/api.md explains most of them.

    `out` is a folder for the capture and the events; without it nothing is written. A `mark` of
    None is the packed one if the IDs fit it. `routers` of None makes hops of routers wherever the
    mark is packed and the agent can, and `ipv6` of None follows IPv6 wherever the mark is packed. A
    tracer that is `only_for_probes` marks no large packet, so it widens no link, and starts and
    ends far sooner.
    """

    decoding: DecoderSettings
    decoder: str = "joint"
    agent: str = "auto"
    seed: int = 0
    out: Path | None = None
    mark: str | None = POLYNOMIAL
    routers: bool | None = False
    ipv6: bool | None = None
    max_capture_bytes: int | None = None
    only_for_probes: bool = False
    flows: str = GATHERING_UNOWNED

    def __post_init__(self) -> None:
        layout_for(self.decoding.prime)
        load_decoder(self.decoder)
        CollectorSettings(
            decoder=self.decoder,
            by_destination=check_flows(self.flows, LAB_FLOWS) == BY_DESTINATION,
        )
        if not isinstance(self.seed, int):
            raise InputError(f"the seed must be a whole number, not {self.seed!r}")
        if self.routers and self.agent == "python":
            raise InputError("only the eBPF agent can make hops of routers")
        self.width_for(0)

    def width_for(self, largest_id: int) -> int | None:
        """The bits that the packed mark gives each ID, with room for a few more switches.

        It is None under the polynomial mark.
        """
        mark = self.mark or (PACKED if largest_id <= MAX_PACKED_ID else POLYNOMIAL)
        spared = max(largest_id, min(largest_id * 5 // 4 + _SPARE_IDS, MAX_PACKED_ID))
        decoding = self.decoding
        return choose_width(
            mark,
            spared,
            scheme=decoding.scheme,
            decoder=self.decoder,
            prime=decoding.prime,
            checks=decoding.checks,
        )

    def marker(self, switch_id: int, width: int | None = None) -> MarkerSettings:
        scheme, prime = self.decoding.scheme, self.decoding.prime
        ipv6 = width is not None if self.ipv6 is None else self.ipv6
        return MarkerSettings(switch_id, scheme, prime, self.seed, width=width, ipv6=ipv6)


def mark_for_people(given: Collection[str]) -> str | None:
    """Chooses the mark for the shell and the plugin, by which settings the user has `given`."""
    return POLYNOMIAL if set(given) & set(_POLYNOMIAL_SETTINGS) else None


def reference_to(own: object) -> str:
    """The name by which this process can load a user's own scheme or decoder.

    Text is such a name already, and is returned as it is.
    """
    if isinstance(own, str):
        return own
    sys.modules[_OWN_OBJECTS.__name__] = _OWN_OBJECTS
    name = getattr(own, "__name__", type(own).__name__)
    if vars(_OWN_OBJECTS).setdefault(name, own) is not own:
        name = f"{name}@{id(own):x}"
        vars(_OWN_OBJECTS)[name] = own
    return f"{_OWN_OBJECTS.__name__}:{name}"
