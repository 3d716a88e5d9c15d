"""The tracer's step, which it repeats for as long as it runs.

A step takes the agents' observations, catches up with the lab, and hands the observations on:
arrivals to the listener, and those of followed packets to whoever follows them. It runs every
50 ms, at once when the kernel tells of a change, and whenever a coroutine awaits `next_step`.

The order matters. A packet that slipped past a switch with no marker tells of a path without that
switch. The lab is looked at after the observations are taken, so no such packet is among them
unsuspected. While Open vSwitch is still being asked about a change, observations are held back.
"""

import asyncio
import time
from collections.abc import Callable

import numpy as np

from polytrace.support.notices import say
from polytrace.switch_agents.lab.observations import Observations, Seen
from polytrace.testbed.lab.blindness import Blindness
from polytrace.testbed.lab.listener import Listener
from polytrace.testbed.lab.network.fabric import Fabric

_HURRIED_SECONDS, _USUAL_SECONDS, _BUSY_SECONDS = 0.005, 0.05, 0.2
_BUSY_RATES = range(5_000, 200_000)
"""Packets a second. Most of a step's cost is fixed, but faster traffic could fill the ring."""
_COUNTING_SECONDS = 1.0


class Monitor:
    """Runs the tracer's steps, and lets coroutines wait for the next one.

    Each of its `followers` gets the observations of followed packets at every step. `undecoded`
    holds the contents of probes that must not reach the listener, since ordinary packets would not
    have taken their way.
    """

    def __init__(
        self, fabric: Fabric, listener: Listener, blindness: Blindness, tells_of_no_room: bool
    ) -> None:
        self.followers: list[Callable[[Observations], None]] = []
        self.undecoded: set[int] = set()
        self._fabric = fabric
        self._listener = listener
        self._blindness = blindness
        self._held: list[Observations] = []
        self._read_until = time.monotonic()
        self._next_count = 0.0 if tells_of_no_room else None
        self._waiting: list[tuple[float, asyncio.Future[None]]] = []
        self._alarm: asyncio.TimerHandle | None = None
        self._is_due = asyncio.Event()

    async def run(self) -> None:
        """Steps until it is cancelled, or until a step fails."""
        loop = asyncio.get_running_loop()
        loop.add_reader(self._fabric.survey.fileno(), self._is_due.set)
        try:
            while True:
                self._is_due.clear()
                self._step_by(time.monotonic() + self._step())
                await self._is_due.wait()
        finally:
            loop.remove_reader(self._fabric.survey.fileno())

    def next_step(self, pause: float = 0) -> asyncio.Future[None]:
        """A future that ends once all that happens within `pause` seconds has been handed on."""
        future = asyncio.get_running_loop().create_future()
        self._waiting.append((due := time.monotonic() + pause, future))
        self._step_by(due)
        return future

    def count_at_hops(self) -> dict[str, dict[str, int]]:
        """Each hop's counters, by its name. It also says, once, that packets have gone unmarked."""
        by_id = self._fabric.agents.counters()
        counts = {name: by_id[switch_id] for name, switch_id in self._fabric.ids.items()}
        if self._next_count is not None:
            self._next_count = time.monotonic() + _COUNTING_SECONDS
            if any(each["no_room"] for each in counts.values()):
                self._next_count = None
                say(f"{self._fabric.plan.why_unmarked}; they are counted as no_room")
        return counts

    def _step_by(self, due: float) -> None:
        """Makes sure of a step at the time `due`, or before."""
        if self._alarm is None or due < self._alarm.when():
            if self._alarm:
                self._alarm.cancel()
            self._alarm = asyncio.get_running_loop().call_at(due, self._is_due.set)

    def _step(self) -> float:
        """Takes one step, and returns the seconds that may pass before the next."""
        if self._alarm:
            self._alarm.cancel()
        self._alarm, taken_at = None, time.monotonic()
        self._held.append(self._fabric.agents.take_observations())
        if self._fabric.follow():
            self._blindness.note_missing_markers()
        self._blindness.check()
        if self._fabric.bridge_watch.is_behind:
            return _HURRIED_SECONDS
        held, self._held = self._held, []
        observations = held[0] if len(held) == 1 else np.concatenate(held)
        self._hand_on(self._blindness.trusted(observations))
        rate = int(len(observations) / max(taken_at - self._read_until, 1e-6))
        self._read_until = taken_at
        if self._next_count is not None and taken_at > self._next_count:
            self.count_at_hops()
        usual = _BUSY_SECONDS if rate in _BUSY_RATES else _USUAL_SECONDS
        return min(usual, self._wake_waiting(taken_at) - time.monotonic())

    def _hand_on(self, observations: Observations) -> None:
        self._listener.follow_map(self._read_until)
        kinds, is_followed = observations["kind"], observations["is_followed"] != 0
        is_decoded, followed = kinds == Seen.ARRIVED, observations[is_followed]
        if self.undecoded and len(followed):
            contents = followed["packet"]["content"].tolist()
            is_decoded[is_followed] &= np.array([each not in self.undecoded for each in contents])
        self._listener.note_relays(observations[kinds == Seen.RELAYED])
        self._listener.note_unowned(observations[kinds == Seen.UNOWNED])
        self._listener.decode(observations if is_decoded.all() else observations[is_decoded])
        self._listener.pass_time(self._read_until)
        for follower in self.followers:
            follower(followed)

    def _wake_waiting(self, taken_at: float) -> float:
        """Ends the futures that are due, and returns the time at which the next one is."""
        for due, future in self._waiting:
            if due <= taken_at and not future.cancelled():
                future.set_result(None)
        self._waiting = [(due, future) for due, future in self._waiting if due > taken_at]
        return min((due for due, _ in self._waiting), default=np.inf)
