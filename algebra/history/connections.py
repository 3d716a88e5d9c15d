"""Which path each of a flow's connections was last seen on."""

from dataclasses import dataclass, field

from polytrace.algebra.findings import Finding, Notice
from polytrace.algebra.history import thresholds as limit
from polytrace.algebra.history.records import PathRecord
from polytrace.algebra.history.timing import NEVER, are_apart, seconds
from polytrace.algebra.sightings import UNKNOWN_CONNECTION, Arrival, connection_name


@dataclass(slots=True)
class _Use:
    record: PathRecord
    last: Arrival
    moves: int = 0
    reported: PathRecord | None = None


@dataclass(slots=True)
class Connections:
    last_move: int = NEVER.number  # The last mark at which one moved to a path not in use.
    _uses: dict[int, _Use] = field(default_factory=dict)
    _steady_from: int = 0

    def __len__(self) -> int:
        return len(self._uses)

    def see(self, record: PathRecord, now: Arrival) -> None:
        if now.connection == UNKNOWN_CONNECTION:
            return
        use = self._uses.pop(now.connection, None) or _Use(record, now)
        if len(self._uses) == limit.MOST_CONNECTIONS:
            del self._uses[next(iter(self._uses))]
        self._uses[now.connection] = use
        record.has_connection |= use.last is not now
        if use.record is not record:
            record.moved_from = use.record.path
        if use.record is record or use.record.is_end_of(record.path):
            has_paused = seconds(use.last, now) > limit.LATE_SECONDS
            record.is_resumed |= has_paused and use.last.number < record.since.number
        elif not record.in_use:
            self.last_move = now.number
        elif use.record.in_use:
            use.moves = min(use.moves + 1, limit.BRIEF_MARKS)
            self.wait_for_more_moves(now, use.moves)
        if now.number >= use.last.number:
            use.record, use.last = record, now

    def wait_for_more_moves(self, now: Arrival, moves: int = 1) -> None:
        """A sprayed connection keeps moving, so each move doubles the wait for it to hold still."""
        self._steady_from = max(self._steady_from, now.number + (limit.LATE_MARKS << moves))

    def choose_paths(self, now: Arrival) -> bool:
        """Whether there are several, and each keeps to one path."""
        return len(self._uses) > 1 and now.number >= self._steady_from

    def active(self, now: Arrival, within: float) -> list[PathRecord]:
        """The path of each connection that was heard in the last so many seconds."""
        return [use.record for use in self._uses.values() if not are_apart(use.last, now, within)]

    def notices(self, now: Arrival, in_use: list[PathRecord], at_once: bool) -> list[Finding]:
        """Tells of the connections that are new on each path; of many, a batch at a time."""
        is_due = len(self._uses) <= limit.FEW_CONNECTIONS or not now.number % limit.MOST_CONNECTIONS
        findings: list[Finding] = []
        for record in in_use if (is_due or at_once) and self.choose_paths(now) else ():
            uses = self._uses.items()
            news = {key: u for key, u in uses if u.record is record and u.reported is not record}
            for use in news.values():
                use.reported = record
            if news:
                names = sorted(map(connection_name, news))
                findings.append(Notice("connections", {"path": [*record.path], "using": names}))
        return findings
