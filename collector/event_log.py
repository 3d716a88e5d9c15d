"""Keeps a tracer's latest events, so that any number of readers can each get all of them.

One thread adds events. Each reader holds a `Cursor`, which remembers how far that reader has come,
so no reader takes an event away from another.
"""

import threading
from collections import deque
from collections.abc import Iterable

from polytrace.collector.events import BlindEvent, Event
from polytrace.collector.state import NetworkState

MOST_KEPT_EVENTS = 100_000


class EventLog:
    """The latest events of one tracer, in order.

    `state` is what all events so far add up to. Only the thread that adds events may read it.
    """

    def __init__(self) -> None:
        self.state = NetworkState()
        self._kept: deque[Event] = deque(maxlen=MOST_KEPT_EVENTS)
        self._added = 0
        self._is_closed = False
        self._changed = threading.Condition()

    def add(self, events: Iterable[Event]) -> None:
        with self._changed:
            for event in events:
                self.state.apply(event)
                self._kept.append(event)
                self._added += 1
            self._changed.notify_all()

    def close(self) -> None:
        """Wakes the readers that are waiting. What is kept stays readable."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def cursor(self) -> "Cursor":
        """A new reader's place, before the first event."""
        return Cursor(self)


class Cursor:
    """One reader's place in an `EventLog`."""

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self._position = 0

    def next(self, timeout: float | None = 0) -> Event | None:
        """The next event, or None if none comes within `timeout` seconds or before the log closes.

        A reader that fell behind by more than the log keeps gets one event that says so.
        """
        log = self._log
        with log._changed:
            log._changed.wait_for(lambda: self._position < log._added or log._is_closed, timeout)
            unread = log._added - self._position
            if unread > len(log._kept):
                missed, oldest = unread - len(log._kept), log._kept[0]
                self._position += missed
                reason = f"{missed:,} events were not read in time, and are gone"
                return BlindEvent(cause="unread", reason=reason, at=oldest.at, time=oldest.time)
            if not unread:
                return None
            self._position += 1
            return log._kept[-unread]

    def take(self) -> list[Event]:
        """All events that are waiting."""
        with self._log._changed:
            return list(iter(self.next, None))

    def skip_to(self, other: "Cursor") -> None:
        """Passes over the events that another reader has already had."""
        self._position = max(self._position, other._position)
