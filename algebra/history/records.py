"""What history remembers of each path. It counts, and `rules` decides."""

from dataclasses import dataclass, field
from enum import Enum

from polytrace.algebra.history import thresholds as limit
from polytrace.algebra.history.timing import NEVER, Gaps, is_past_window, seconds
from polytrace.algebra.mark import Path
from polytrace.algebra.sightings import Arrival, Sighting

State = Enum("State", "NEW IN_USE LEFT")


@dataclass(slots=True)
class PathVisit:
    """The sightings of a path while it is not in use, up to a whole late window without any.

    With A in use, B's visit in `A B B A B A A B B B` has two interruptions, and is in a run of 3.
    `full` counts the sightings that showed all of the path. Where marks may show only the end of a
    path, `against` counts those since a change that cannot have taken this one.
    """

    start: Arrival
    last: Arrival = NEVER
    follows_change: bool = False
    before_run: Arrival = NEVER
    run_start: Arrival = NEVER
    interruptions: int = 0
    count: int = 0
    full: int = 0
    run: int = 0
    full_in_run: int = 0
    against: int = 0

    def is_over(self, now: Arrival) -> bool:
        # Where no mark can interrupt them, late packets would else stay the start of every run.
        began_late = not is_past_window(self.before_run, self.run_start)
        return is_past_window(self.last, now) and (began_late or not self.run)

    def may_resume(self, now: Arrival) -> bool:
        """A rare path has long gaps all along, while late packets come close together and stop."""
        gaps = Gaps(self.count - 1, self.last.number - self.start.number, self.last.number)
        return now.number - gaps.last <= limit.MEMORY_MARKS and not gaps.has_stopped(now.number)

    def add(self, now: Arrival, is_full: bool) -> None:
        """A mark that was identified late may lie before the run."""
        if not self.run and now > self.last:
            self.before_run, self.run_start, self.full_in_run = self.last, now, 0
        if now > self.last or (self.run and now > self.run_start):
            self.run, self.full_in_run = self.run + 1, self.full_in_run + is_full
        self.count, self.full, self.last = self.count + 1, self.full + is_full, max(self.last, now)


@dataclass(slots=True, eq=False)
class PathRecord:
    path: Path
    since: Arrival  # When it came into use, or before that when it began to take turns.
    visit: PathVisit
    last: Sighting
    state: State = State.NEW
    whole: bool = False
    last_full: int = 0
    packets: int = 0
    turns: int = 0  # Interruptions that lie well apart. Late packets cause only one or two.
    last_turn: Arrival = NEVER
    patience: int = limit.LATE_MARKS  # The shortest silence that may end it.
    has_connection: bool = False  # One was seen on it twice, or came to it from another path.
    moved_from: Path = ()  # The path that the last such one came from.
    is_resumed: bool = False  # By a connection that was on it before it was left.
    latest: dict[int, Sighting] = field(default_factory=dict)  # By length, from the last full one.
    gaps: Gaps = field(default_factory=Gaps)

    @property
    def in_use(self) -> bool:
        return self.state is State.IN_USE

    @property
    def may_be_whole(self) -> bool:
        """Whether the packets leave it open that its first switch is their source."""
        return not self.whole and self.last.fewest <= len(self.path)

    def fits(self, sighting: Sighting) -> bool:
        path, sure = self.path, sighting.sure
        if not sure <= len(path) <= sighting.most or (self.whole and len(path) < sighting.fewest):
            return False
        return path is sighting.path or path[-sure:] == sighting.path[-sure:]

    def is_end_of(self, path: Path) -> bool:
        """Whether that could be more of this path, toward its source."""
        return not self.whole and path[1:][-len(self.path) :] == self.path

    def see(self, sighting: Sighting) -> bool:
        """Tells whether the sighting shows all of the path."""
        if is_full := sighting.sure == len(self.path):
            # One mark fits by chance now and then, so it cannot overrule the last as to the source.
            self.whole |= sighting.sure == sighting.most and self.may_be_whole
            self.last_full, self.latest = sighting.arrival.number, {}
        self.last = self.latest[sighting.sure] = sighting
        self.packets += 1
        return is_full

    def last_against(self, other: "PathRecord") -> int:
        """The number of its last mark that cannot have been of the other path."""
        return max((s.arrival.number for s in self.latest.values() if not other.fits(s)), default=0)

    def is_live(self, now: Arrival) -> bool:
        """Whether it has not been silent for longer than is usual for it."""
        last = self.last.arrival
        usual = limit.GAP_MARGIN * seconds(self.since, last) / max(self.packets - 1, 1)
        return seconds(last, now) <= min(max(usual, limit.LATE_SECONDS), limit.IDLE_SECONDS)

    def end_still_seen(self) -> Path:
        """As much as marks have shown in the later half of its silence, after any late packets."""
        halfway = (self.last_full + self.last.arrival.number) / 2
        sure = max((s.sure for s in self.latest.values() if s.arrival.number > halfway), default=0)
        return self.path[len(self.path) - sure :]
