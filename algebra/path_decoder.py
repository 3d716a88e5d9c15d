"""A decoder for any kind of mark: an identifier, and the history of what it sights."""

from collections.abc import Mapping, Sequence
from typing import Generic

from polytrace.algebra.findings import Finding
from polytrace.algebra.history import machine
from polytrace.algebra.history.flow import FlowRecord
from polytrace.algebra.mark import Path
from polytrace.algebra.sightings import Arrival, Identifier, MarkT, Sighting, whole_sighting

NOTHING_HEARD: Mapping[int, float | None] = {0: None}


class PathDecoder(Generic[MarkT]):
    """Follows one lane of one flow. `sightings` are those that the last mark gave.

    `partial` says that marks may show only the end of a path.
    """

    __slots__ = ("_resting", "history", "identifier", "sightings")

    def __init__(self, identifier: Identifier[MarkT], checks: int, partial: bool = False) -> None:
        self.identifier = identifier
        self.history = FlowRecord(max(checks, 1), partial, identifier.pending)
        self.sightings: Sequence[Sighting] = ()
        self._resting: Path | None = None

    def feed(
        self, mark: MarkT, time: float | None = None, connection: int = 0, packet: int = 0
    ) -> Sequence[Finding]:
        history, identifier = self.history, self.identifier
        now = Arrival(history.now.number + 1, time, connection, packet)
        seen = self.sightings = identifier.identify(mark, now, history.in_use + history.others)
        if self._resting and len(seen) == 1 and history.in_use[0].fits(seen[0]):
            history.skip(1, {connection: time})
            return ()
        findings = machine.advance(history, now, seen)
        self._resting = history.resting_path()
        return identifier.annotate(findings)

    def resting_path(self) -> Path | None:
        return self._resting

    def skip(self, count: int, heard: Mapping[int, float | None] = NOTHING_HEARD) -> None:
        """`heard` has the last time of each connection among these marks, the latest last."""
        if count:
            self.history.skip(count, heard)

    def start(
        self, path: Path, marks: int, first: Arrival, heard: Mapping[int, float | None]
    ) -> None:
        """Stands for feeding a new decoder so many marks, which gave `path` and nothing else."""
        record = self.history.record_of(whole_sighting(path, first))
        self.history.first = first
        self.history.use(record, first)
        self.history.skip(marks, heard)
        self._resting = path

    def end(self) -> Sequence[Finding]:
        """Takes every path out of use, for a caller who knows that the lane has fallen silent."""
        self._resting = None
        return [told for old in self.history.in_use for told in machine.end(self.history, old, old)]

    @property
    def paths(self) -> tuple[Path, ...]:
        """The paths in use, as last reported."""
        return tuple(record.path for record in self.history.in_use)

    def path_counts(self) -> dict[Path, int]:
        """The packets seen on each path that is remembered, in use or not."""
        return {record.path: record.packets for record in self.history.in_use + self.history.others}

    def counters(self) -> Mapping[str, int]:
        """`forged` can fall again, if such marks turn out to be those of one more path."""
        return {"forged": self.identifier.forged(self.history.in_use)}
