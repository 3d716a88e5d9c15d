"""Runs slow calls, such as other programs, in threads, so that the tracer's loop never waits.

concurrent.futures has a pool for this, but Python joins its threads at exit. A script would then
hang for as long as a stopped Open vSwitch does. These threads are daemons, and end when idle.
"""

import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")
_CLOSING_SECONDS = 1.0


def leave_ctrl_c_to_the_user() -> None:
    """Blocks SIGINT in the calling thread, and so in every program that it starts."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


class Background:
    """Runs up to `most_at_once` calls at a time, in the order that they were given."""

    def __init__(self, most_at_once: int) -> None:
        self._most_at_once = most_at_once
        self._waiting: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._threads: list[threading.Thread] = []
        self._working = 0
        self._lock = threading.Lock()

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            self._waiting.append((call, future))
            if self._working < self._most_at_once:
                self._working += 1
                thread = threading.Thread(target=self._work, name="polytrace-call", daemon=True)
                self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
                thread.start()
        return future

    def close(self) -> None:
        """Drops the calls that have not begun, and gives the others a moment to end."""
        with self._lock:
            while self._waiting:
                self._waiting.pop()[1].cancel()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in self._threads:
            thread.join(deadline - time.monotonic())

    def _work(self) -> None:
        leave_ctrl_c_to_the_user()
        while True:
            with self._lock:
                if not self._waiting:
                    self._working -= 1
                    return
                call, future = self._waiting.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except Exception as error:
                    future.set_exception(error)
