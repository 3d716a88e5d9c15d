"""How a collector tells flows apart and decodes them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from polytrace.algebra.decoding import DecoderSettings, NetworkMap
from polytrace.algebra.errors import SettingError
from polytrace.support.frames import usual_spelling

ANY_DESTINATION = "*"
DEFAULT_MAX_FLOWS = 100_000
BY_ADDRESSES, BY_PORTS, BY_DESTINATION = "addresses", "ports", "destination"
GATHERING_UNOWNED = "auto"
"""In a lab, flows are by addresses, but many addresses that no host owns are taken together."""


def check_flows(flows: str, choices: Sequence[str]) -> str:
    """Returns a user's choice of what makes a flow, unless it is none of these."""
    if flows not in choices:
        raise SettingError(f"flows cannot be {flows!r}; choose from {', '.join(choices)}")
    return flows


@dataclass(frozen=True)
class CollectorSettings:
    """`sinks` maps a destination address, or "*" for any, to the switch that it hangs on.

    A packet tells its own prime by the length of its mark, so `decoding.prime` is for CSV input.
    `list_packets` adds an event for each packet whose path is identified.

    With `by_destination`, all the packets to a destination make one tree. If a lab's
    `owned_addresses` are given, so do those from other addresses, where there are many of them.
    """

    decoding: DecoderSettings = field(default_factory=DecoderSettings)
    decoder: str = "joint"
    neighbours: Mapping[int, Sequence[int]] | None = None
    sinks: Mapping[str, int] = field(default_factory=dict)
    by_ports: bool = False
    max_flows: int = DEFAULT_MAX_FLOWS
    list_packets: bool = False
    decoder_parameters: Mapping[str, object] = field(default_factory=dict)
    by_destination: bool = False
    owned_addresses: Collection[str] | None = None

    def __post_init__(self) -> None:
        if self.by_destination and self.decoder != "joint":
            raise SettingError(
                f"the decoder {self.decoder} follows one path at a time, so it cannot take flows "
                "by destination; leave the decoder out"
            )
        if self.max_flows < 1:
            raise SettingError(f"the limit on flows must be at least 1, not {self.max_flows}")
        for sink in self.sinks.values():
            if self.neighbours is not None and sink not in self.neighbours:
                raise SettingError(f"the topology has no switch with ID {sink} to be the sink")

    def sink_of(self, destination: str) -> int | None:
        return self.sinks.get(usual_spelling(destination), self.sinks.get(ANY_DESTINATION))

    def decoding_for(self, sink: int | None, prime: int) -> DecoderSettings:
        if self.neighbours is None or sink is None:
            return replace(self.decoding, prime=prime)
        return replace(self.decoding, prime=prime, network_map=NetworkMap(self.neighbours, sink))
