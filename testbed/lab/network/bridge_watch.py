"""Keeps the list of Open vSwitch's bridges fresh, without ever waiting for its database.

Each query runs in the background. One is made when the kernel tells of a change, and one every few
seconds, since patch ports come and go without a word from the kernel. When a query fails, the last
answer stands: a database that has stopped cannot have changed any bridge.
"""

import time
from concurrent.futures import Future

from polytrace.testbed.lab.background import Background
from polytrace.testbed.lab.network.openvswitch import OpenVswitch, OvsBridge

_FIRST_PATIENCE_SECONDS, _PATIENCE_SECONDS = 10, 3
_PERIOD_SECONDS = 2.0
_LONGEST_LAG_SECONDS = 2.0


class BridgeWatch:
    """Holds the `bridges` that Open vSwitch listed last. Call `poll` often to keep them fresh.

    `is_silent` says that the lab has a database, and that the last query got no answer from it.
    """

    def __init__(self, openvswitch: OpenVswitch) -> None:
        self.bridges: list[OvsBridge] = []
        self.is_silent = False
        self._openvswitch = openvswitch
        self._background = Background(most_at_once=1)
        self._query: Future[list[OvsBridge] | None] | None = None
        self._asked_at = self._next_due = 0.0
        self._answer_covers_until = self._changed_at = 0.0
        self._behind_since = 0.0
        self._ask(_FIRST_PATIENCE_SECONDS)

    @property
    def is_behind(self) -> bool:
        """Whether a change may have happened that `bridges` lacks, and an answer is due soon."""
        is_awaited = self._changed_at > self._answer_covers_until and not self.is_silent
        return is_awaited and time.monotonic() < self._behind_since + _LONGEST_LAG_SECONDS

    def wait_for_first_answer(self) -> None:
        """Blocks, so it is only for a tracer that is still starting."""
        assert self._query is not None
        self._take(self._query.result())

    def note_change(self) -> None:
        """Asks for a query that begins after now."""
        now = time.monotonic()
        if self._changed_at <= self._answer_covers_until:
            self._behind_since = now
        self._changed_at = now

    def refresh(self) -> None:
        """Asks for a new query as `note_change` does, unless the lab has no Open vSwitch."""
        if self.bridges:
            self.note_change()

    def poll(self) -> bool:
        """Takes any answer, starts any query that is due, and says whether `bridges` changed."""
        before = self.bridges
        if self._query and self._query.done():
            self._take(self._query.result())
        is_periodic = bool(self.bridges or self.is_silent) and time.monotonic() > self._next_due
        if not self._query and (is_periodic or self._changed_at > self._answer_covers_until):
            self._ask(_PATIENCE_SECONDS)
        return self.bridges != before

    def close(self) -> None:
        self._background.close()

    def _ask(self, patience_seconds: int) -> None:
        self._asked_at = time.monotonic()
        self._query = self._background.submit(lambda: self._openvswitch.bridges(patience_seconds))

    def _take(self, answer: list[OvsBridge] | None) -> None:
        took = time.monotonic() - self._asked_at
        self._query, self._answer_covers_until = None, self._asked_at
        # A query that fails at once, with no bridge known, only shows that there is no database.
        self.is_silent = answer is None and (bool(self.bridges) or took >= _PATIENCE_SECONDS)
        if answer is not None:
            self.bridges = answer
        # A large lab's query is slow, and must not keep the database busy.
        self._next_due = self._asked_at + max(
            _PERIOD_SECONDS, 0 if answer is None else min(50 * took, 30)
        )
