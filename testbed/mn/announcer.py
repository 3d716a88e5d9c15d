"""Prints events as they come, without spoiling what the user is typing."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from polytrace.collector.event_log import Cursor
from polytrace.collector.events import Event
from polytrace.support.errors import PolytraceError
from polytrace.support.notices import say
from polytrace.testbed.lab.tracer import Tracer

_PERIOD_SECONDS = 0.1
_CLEAR_LINE = "\r\x1b[K"


class Announcer:
    """Prints a tracer's events at Mininet's prompt.

    Set `prompt` while a terminal shows one, and it is drawn again under each event.
    """

    def __init__(self, tracer: Tracer, cursor: Cursor) -> None:
        self.prompt: str | None = None
        self._tracer = tracer
        self._cursor = cursor
        self._speaking = threading.RLock()
        self._has_failed = False

    @contextmanager
    def running(self) -> Iterator[None]:
        done = threading.Event()

        def announce_until_done() -> None:
            while not done.wait(_PERIOD_SECONDS):
                self.announce()

        thread = threading.Thread(target=announce_until_done, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    @contextmanager
    def holding_back(self) -> Iterator[None]:
        """Events wait for the end of the block, unless the block itself announces them."""
        with self._speaking:
            yield
            self.announce()

    def announce(self) -> list[Event]:
        """Prints the events that are due, and gives them."""
        with self._speaking:
            try:
                self._tracer.catch_up()
            except PolytraceError as error:
                if not self._has_failed:
                    say(f"tracing has stopped: {error}")
                self._has_failed = True
            events = self._cursor.take()
            if text := "".join(f"{line}\n" for line in self._tracer.lines_of(events)):
                if self.prompt is not None:
                    text = f"{_CLEAR_LINE}{text}{self.prompt}{_typed_so_far()}"
                sys.stdout.write(text)
                sys.stdout.flush()
            return events


def _typed_so_far() -> str:
    readline = sys.modules.get("readline")
    typed: str = readline.get_line_buffer() if readline else ""
    # Until the next key, the buffer may still hold the line that was entered last.
    return "" if typed.endswith("\n") else typed
