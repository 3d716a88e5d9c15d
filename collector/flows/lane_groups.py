"""Notices when a lane of a coded flow falls silent, which only the other lanes can show."""

from polytrace.algebra.history.thresholds import LATE_MARKS
from polytrace.algebra.history.timing import Gaps, are_apart
from polytrace.algebra.sightings import Arrival


class LaneGroup:
    """The lanes of one flow, by number. Its clock counts the marks of all of them."""

    def __init__(self) -> None:
        self._clock = 0
        self._heard: dict[int, tuple[Gaps, Arrival]] = {}

    def hear(self, lane: int, time: float | None) -> None:
        self._clock += 1
        # One that has only just begun gets the benefit of two long gaps.
        gaps, _ = self._heard.get(lane) or (Gaps(2, 2 * LATE_MARKS, self._clock), None)
        gaps.add(self._clock)
        self._heard[lane] = gaps, Arrival(self._clock, time)

    def fallen_silent(self, time: float | None) -> list[int]:
        """Each lane once. Coding switches send in bursts, so the silence is timed too."""
        if self._clock % LATE_MARKS:
            return []
        now = Arrival(self._clock, time)
        silent = [
            lane
            for lane, (gaps, last) in self._heard.items()
            if gaps.is_overdue(self._clock) and are_apart(last, now)
        ]
        for lane in silent:
            del self._heard[lane]
        return silent
