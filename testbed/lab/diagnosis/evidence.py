"""The records of what was observed about a packet. A verdict rests on these and the lab's model."""

from dataclasses import dataclass

from polytrace.switch_agents.lab.observations import Seen
from polytrace.switch_agents.lab.rules import Place
from polytrace.testbed.lab.network.routes import NextHop


@dataclass(frozen=True)
class PortObservation:
    """The packet was seen at the port `place`, where it began with the bytes `frame`."""

    kind: Seen
    place: Place
    frame: bytes


@dataclass(frozen=True)
class FlowTrace:
    """What `ofproto/trace` said of the packet's frame. `text` is None if it did not answer."""

    text: str | None


@dataclass(frozen=True)
class RouteLookup:
    """Where a host or a router would send the packet. `next_hop` is None if it has no route.

    A node that `translates_destinations` may have looked up another address than the packet's own.
    """

    next_hop: NextHop | None
    translates_destinations: bool = False


NodeObservation = FlowTrace | RouteLookup
"""What the node where a packet was last seen says about it."""
