"""How far apart packets are, by their times where the input has them, and else by their count."""

from dataclasses import dataclass

from polytrace.algebra.history import thresholds as limit
from polytrace.algebra.sightings import Arrival

NEVER = Arrival(-limit.MEMORY_MARKS)


def seconds(earlier: Arrival, later: Arrival) -> float:
    """0 if there is no time, or a clock that stood still or went back."""
    return 0 if earlier.time is None or later.time is None else max(later.time - earlier.time, 0)


def mean_gap(earlier: Arrival, later: Arrival) -> float:
    return seconds(earlier, later) / max(later.number - earlier.number, 1)


def are_apart(earlier: Arrival, later: Arrival, duration: float = limit.LATE_SECONDS) -> bool:
    """Whether that much time lies between them. Without times, it is up to the counts."""
    return not 0 < seconds(earlier, later) <= duration


def is_past_window(earlier: Arrival, later: Arrival) -> bool:
    return later.number - earlier.number > limit.LATE_MARKS and are_apart(earlier, later)


@dataclass(slots=True)
class Gaps:
    """The gaps between one kind of mark, on a clock that counts marks."""

    count: int = 0
    span: float = 0
    last: int = 0

    @property
    def mean(self) -> float:
        return self.span / max(self.count, 1)

    def add(self, now: int, marks: int = 1) -> None:
        self.count, self.span, self.last = self.count + marks, self.span + now - self.last, now

    def guess_anew(self, gap: float) -> None:
        """The paths or their shares have changed, so from here on the gaps are a guess."""
        gap = max(gap, limit.GAP_MARGIN * self.mean)
        self.count = min(max(self.count, limit.GUESSED_GAPS), limit.BRIEF_MARKS)
        self.span = self.count * gap

    def has_stopped(self, now: int, risk: float = limit.SURE_SILENCE) -> bool:
        """Whether so long a gap is that unlikely, given the earlier ones: no rate is assumed."""
        return bool(self.span and (self.span / (self.span + now - self.last)) ** self.count < risk)

    def is_overdue(self, now: int, doubly: bool = False) -> bool:
        """The risks of all gaps add up to about one FALSE_ALARM."""
        silence, risk = now - self.last, (limit.FALSE_ALARM / (self.count + 1) ** 2) ** (1 + doubly)
        endless = silence > max(limit.LONGEST_GAP, limit.LATE_MARKS * self.mean)
        return silence > limit.LATE_MARKS and (self.has_stopped(now, risk) or endless)
