"""The one thread on which a tracer does its work, and the way to hand it work from any other.

The thread runs an asyncio loop. All of a tracer's state belongs to that thread, so none of it needs
a lock. Other threads `submit` a coroutine and get a future. Nothing on the loop may wait for a
program: background.py runs those.
"""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, InvalidStateError
from typing import Any, TypeVar

from polytrace.testbed.lab.background import leave_ctrl_c_to_the_user

T = TypeVar("T")


class TracerLoop:
    """An asyncio loop on a thread of its own, which starts when the object is made."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._ending: BaseException | None = None
        self._is_closing = False
        self._gate = threading.RLock()
        self._thread = threading.Thread(target=self._run, name="polytrace", daemon=True)
        self._thread.start()

    def submit(self, work: Callable[[], Coroutine[Any, Any, T]]) -> Future[T]:
        """Starts `work` on the loop, from any thread. Cancelling the future cancels the work."""
        future: Future[T] = Future()
        if not self._call_soon(lambda: self._start(work, future)):
            future.set_exception(self._ending or asyncio.CancelledError())
        return future

    def start_task(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Starts `work` from the loop's own thread, as a task that `end_all` will cancel."""
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def end_all(self, reason: BaseException) -> None:
        """Cancels all work, now and later. Its futures raise `reason`, or an earlier one."""
        self._ending = self._ending or reason
        self._call_soon(lambda: [task.cancel() for task in self._tasks])

    def close(self, reason: BaseException) -> None:
        """Ends all work as `end_all` does, lets it tidy up, and ends the thread."""
        with self._gate:
            self.end_all(reason)
            self._call_soon(self._loop.stop)
            self._is_closing = True
        self._thread.join()

    def _call_soon(self, call: Callable[[], object]) -> bool:
        with self._gate:
            if not self._is_closing:
                self._loop.call_soon_threadsafe(call)
            return not self._is_closing

    def _run(self) -> None:
        leave_ctrl_c_to_the_user()
        with contextlib.closing(self._loop):
            self._loop.run_forever()
            while self._tasks:
                # The set is copied, since its last task may leave it before the wait begins.
                self._loop.run_until_complete(asyncio.wait(set(self._tasks)))

    def _start(self, work: Callable[[], Coroutine[Any, Any, T]], future: Future[T]) -> None:
        def finish(task: asyncio.Task[T]) -> None:
            error = self._ending if task.cancelled() else task.exception()
            with contextlib.suppress(InvalidStateError):  # The future has been cancelled.
                if error:
                    future.set_exception(error)
                elif not task.cancelled():
                    future.set_result(task.result())

        if self._ending:
            with contextlib.suppress(InvalidStateError):
                future.set_exception(self._ending)
            return
        task = self.start_task(work())
        task.add_done_callback(finish)
        future.add_done_callback(lambda _: future.cancelled() and self._call_soon(task.cancel))


def result_of(future: Future[T]) -> T:
    """Waits for a future. If Ctrl-C cuts the wait short, the work is cancelled too."""
    try:
        return future.result()
    finally:
        future.cancel()
