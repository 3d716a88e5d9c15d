"""Reports the times in which the tracer could not see, and discards what it saw in them.

There are four such times, and each gives a `blind` event with its own `cause`:

    markers       a port had no marker, so packets may have crossed a switch unmarked
    lease         the tracer did not run for so long that marking stopped
    ring          observations came faster than they were read, and some were lost
    openvswitch   its database does not answer, so changes to its bridges would go unseen
"""

import math
import time
from collections.abc import Callable

import numpy as np

from polytrace.collector.events import BlindEvent, Event
from polytrace.collector.output.wording import counted
from polytrace.switch_agents.lab.observations import Losses, Observations, Seen
from polytrace.testbed.lab.network.fabric import Fabric

_SECONDS_BETWEEN_REPORTS_OF_LOSS = 5.0


class Blindness:
    """Watches for times in which the tracer could not see. Times are those of `time.monotonic`.

    The latest such time `ended_at`, and `reason` says what it was. A verdict may rest only on
    probes that were sent after it. `ignored` counts the arrivals that were not trusted.
    """

    def __init__(self, fabric: Fabric, announce: Callable[[Event], object]) -> None:
        self.ended_at = 0.0
        self.reason = ""
        self.ignored = 0
        self.losses = Losses()
        # Packets that were under way when marking began have missed their first switches.
        self.opening_ends_at = time.monotonic() + fabric.transit_seconds
        self._fabric = fabric
        self._announce = announce
        self._ignored_from = self._ignored_until = 0.0
        self._untold_ignored = self._told_losses = 0
        self._next_report_of_loss = 0.0
        self._was_openvswitch_silent = False

    def note_missing_markers(self) -> None:
        """Distrusts every arrival that has not been read yet, and those that are under way."""
        self._ignore_arrivals(-math.inf, "markers were being put on new ports")

    def check(self, is_last: bool = False) -> None:
        """Announces what the tracer has failed to see since the last call."""
        for lapse in self._fabric.take_lapses():
            # A packet that was under way at the renewal got its first mark at a later switch.
            self._ignore_arrivals(lapse.ended_at, "marking had paused")
            self._tell(
                "lease",
                f"marking paused for {lapse.seconds:.1f} s while polytrace was stopped or starved "
                "of processor time, so the paths of that time are unknown",
            )
        self._check_losses(is_last)
        if self._untold_ignored and (is_last or time.monotonic() > self._ignored_until):
            ignored, self._untold_ignored = counted(self._untold_ignored, "packet"), 0
            self._tell(
                "markers",
                f"{ignored} may have missed a marker that was being put on, and gave no path",
            )
        is_silent = self._fabric.bridge_watch.is_silent
        if is_silent and not self._was_openvswitch_silent and self._has_openvswitch_to_lose():
            self._tell(
                "openvswitch",
                "Open vSwitch's database does not answer; tracing goes on with the bridges that "
                "it listed last",
            )
        self._was_openvswitch_silent = is_silent

    def trusted(self, observations: Observations) -> Observations:
        """The observations, less the arrivals whose marks may lack a switch."""
        if not len(observations):
            return observations
        times = observations["time"]
        if times.min() > max(self._ignored_until, self.opening_ends_at) * 1e9:
            return observations
        is_arrival = observations["kind"] == Seen.ARRIVED
        in_gap = (times >= self._ignored_from * 1e9) & (times < self._ignored_until * 1e9)
        # No packet is followed before marking has begun, so those are whole from the start.
        in_opening = (times < self.opening_ends_at * 1e9) & (observations["is_followed"] == 0)
        ignored = is_arrival & (in_gap | in_opening)
        self.ignored += int(np.count_nonzero(ignored))
        if self._ignored_from == -math.inf:
            self._untold_ignored += int(
                np.count_nonzero(ignored & (observations["is_followed"] == 0))
            )
        kept: Observations = observations[~ignored]
        return kept

    def _ignore_arrivals(self, since: float, reason: str) -> None:
        """Distrusts arrivals from the time `since` until the packets now under way have arrived."""
        now = time.monotonic()
        self._ignored_from = min(since, self._ignored_from) if now < self._ignored_until else since
        self.ended_at = self._ignored_until = now + self._fabric.transit_seconds
        self.reason = reason

    def _check_losses(self, is_last: bool) -> None:
        now, losses = time.monotonic(), self._fabric.agents.losses()
        if losses.followed > self.losses.followed:
            self.ended_at, self.reason = max(self.ended_at, now), "observations were being lost"
        self.losses = losses
        if sum(losses) > self._told_losses and (is_last or now > self._next_report_of_loss):
            lost, self._told_losses = sum(losses) - self._told_losses, sum(losses)
            self._next_report_of_loss = now + _SECONDS_BETWEEN_REPORTS_OF_LOSS
            self._tell(
                "ring",
                f"{counted(lost, 'packet')} went unseen, as packets came faster than polytrace "
                "read them; a brief path or change may be missing",
            )

    def _has_openvswitch_to_lose(self) -> bool:
        """Whether the lab is still there. One that has ended may have taken its database along."""
        return bool(self._fabric.model.ports)

    def _tell(self, cause: str, reason: str) -> None:
        self._announce(BlindEvent(cause=cause, reason=reason))
