"""What passes between the two stages of decoding.

Identification says which path a mark took, and knows nothing of lateness. History turns those
sightings into findings, and knows no algebra. A new kind of mark needs only an `Identifier`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from polytrace.algebra.findings import Finding
from polytrace.algebra.mark import Path

MarkT = TypeVar("MarkT", contravariant=True)
PORTED_PROTOCOLS = {6: "tcp", 17: "udp", 33: "dccp", 132: "sctp", 136: "udplite"}
UNKNOWN_CONNECTION = 255 << 32
"""Stands for ports that a capture cut off, which may be those of any connection."""


class Arrival(NamedTuple):
    """`number` counts the flow's marks from 1, and `packet` is the place in the whole input.

    `connection` is the protocol and both ports as one number, or 0 where there are none.
    """

    number: int
    time: float | None = None
    connection: int = 0
    packet: int = 0


def connection_name(connection: int) -> str:
    if not connection:
        return "no ports"
    protocol = PORTED_PROTOCOLS.get(connection >> 32, connection >> 32)
    return f"{connection >> 16 & 0xFFFF}->{connection & 0xFFFF}/{protocol}"


class Sighting(NamedTuple):
    """A packet crossed the last `sure` switches of `path`, and `fewest` to `most` in all.

    `alone` says that this one packet is proof enough, within the error budget.
    """

    path: Path
    arrival: Arrival
    sure: int
    fewest: int
    most: int
    alone: bool = False


def whole_sighting(path: Path, arrival: Arrival, alone: bool = False) -> Sighting:
    length = len(path)
    return Sighting(path, arrival, length, length, length, alone)


class KnownPath(Protocol):
    """A path that the flow has been seen on. `whole` says that it reaches the source."""

    path: Path
    whole: bool
    last: Sighting
    last_full: int
    """The number of the last mark that showed all of it."""

    @property
    def in_use(self) -> bool: ...


class Identifier(Protocol[MarkT]):
    """The first stage, for one flow. `known` has the paths in use first, then the latest others.

    A mark of the only path in use must change nothing here, as the collector may skip it.
    """

    @property
    def pending(self) -> dict[int, Any]:
        """The marks that are held because no path explains them yet, by number, oldest first."""

    def identify(
        self, mark: MarkT, arrival: Arrival, known: Sequence[KnownPath]
    ) -> Sequence[Sighting]:
        """Sightings of one path, oldest first: of this mark, and of held ones that it explains."""

    def annotate(self, findings: list[Finding]) -> list[Finding]:
        """What history made of the last mark, with the identifier's own notices added."""

    def forged(self, known: Sequence[KnownPath]) -> int:
        """How many marks fit no path."""
