"""The decoder of the packed mark."""

from collections.abc import Mapping, Sequence

from polytrace.algebra.findings import Finding, Notice, PathFound
from polytrace.algebra.history.thresholds import MOST_PATHS
from polytrace.algebra.mark import Path
from polytrace.algebra.packed.identifier import PackedIdentifier
from polytrace.algebra.packed.network import PackedNetwork
from polytrace.algebra.packed.search import FlowEnds
from polytrace.algebra.path_decoder import NOTHING_HEARD, PathDecoder

MOST_COUNTED_PATHS = 1024


class PackedDecoder(PathDecoder[int]):
    """Counts the packets of every path, and reports those that history has no room to follow."""

    __slots__ = ("_counts", "_next_shares", "_reported")
    identifier: PackedIdentifier

    def __init__(self, network: PackedNetwork, ends: FlowEnds) -> None:
        # Every sighting is proof by itself, so history has no use for spare marks.
        super().__init__(PackedIdentifier(network, ends), checks=1)
        self._counts: dict[Path, int] = {}
        self._reported: set[Path] = set()
        self._next_shares = 0

    def feed(
        self, mark: int, time: float | None = None, connection: int = 0, packet: int = 0
    ) -> Sequence[Finding]:
        findings = self._with_shares(super().feed(mark, time, connection, packet))
        if not self.sightings or not self._count(
            path := self.sightings[0].path, len(self.sightings)
        ):
            return findings
        if any(not isinstance(finding, Notice) and finding.path == path for finding in findings):
            self._reported.add(path)
        elif path not in self._reported and len(self.history.in_use) == MOST_PATHS:
            self._reported.add(path)
            found = PathFound(path, len(self.sightings), concurrent=True)
            return [*findings, *self.identifier.annotate([found])]
        return findings

    def skip(self, count: int, heard: Mapping[int, float | None] = NOTHING_HEARD) -> None:
        super().skip(count, heard)
        self._count(self.paths[0], count)

    def path_counts(self) -> dict[Path, int]:
        return dict(self._counts)

    def _with_shares(self, findings: Sequence[Finding]) -> Sequence[Finding]:
        """Tells how the packets are split, at each new path and each time that they double."""
        history = self.history
        if not self.sightings or len(history.in_use) < 2:
            return findings
        if history.identified < self._next_shares and PathFound not in map(type, findings):
            return findings
        self._next_shares = 2 * history.identified
        shares = [{"path": [*each.path], "packets": each.packets} for each in history.in_use]
        return [*findings, Notice("shares", {"paths": shares})]

    def _count(self, path: Path, packets: int) -> bool:
        if path not in self._counts and len(self._counts) == MOST_COUNTED_PATHS:
            return False
        self._counts[path] = self._counts.get(path, 0) + packets
        return True
