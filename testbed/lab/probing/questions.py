"""The two things that a user can ask of probes: to find a path once, and to watch it.

Each is a coroutine on the tracer's loop, which sends a burst, sees what became of it, and decides.
So any number of them can be open at once.
"""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

from polytrace.collector.event_log import EventLog
from polytrace.collector.events import DropEvent
from polytrace.support.errors import RunError
from polytrace.testbed.lab.blindness import Blindness
from polytrace.testbed.lab.listener import Listener
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.probing.answers import Answer, AnswerDecoder
from polytrace.testbed.lab.probing.kinds import ProbedFlow
from polytrace.testbed.lab.probing.outages import Outages
from polytrace.testbed.lab.probing.prober import HostGoneError, Prober
from polytrace.testbed.lab.probing.sockets import is_listening
from polytrace.testbed.lab.probing.stream import ProbeStream

PATIENCE_SECONDS = 10.0
# ARP asks a second time after a second, and an answer is due within two.
_SILENCE_SECONDS = 1.3
# This is long enough for a controller to fail over, and for a probe to be sent without ARP.
_WATCHED_SILENCE_SECONDS = 1.1
_RECHECK_SECONDS = 2.0
# Bursts follow one another at once while probes get through, and with a pause once they do not.
_HURRIED_SECONDS, _UNHURRIED_PAUSE_SECONDS = 0.1, 0.04
_FOLLOW_UP_SECONDS, _LEAST_FOLLOW_UP_BURSTS = 1.3, 5


class NoPathError(RunError):
    """Probes gave no path. If that is because they die, `drop` says where and why."""

    def __init__(self, message: str, drop: DropEvent | None = None) -> None:
        super().__init__(message)
        self.drop = drop


class _Failure(NamedTuple):
    reason: str
    drop: DropEvent | None = None


class Questions:
    """Finds and watches the paths of flows, by sending probes.

    In a lab that `is_starting`, switches get time to connect before a probe counts as lost.
    """

    def __init__(
        self,
        fabric: Fabric,
        listener: Listener,
        blindness: Blindness,
        prober: Prober,
        outages: Outages,
        log: EventLog,
        is_starting: bool,
    ) -> None:
        self._fabric = fabric
        self._listener = listener
        self._blindness = blindness
        self._prober = prober
        self._outages = outages
        self._log = log
        self._starts_until = time.monotonic() + PATIENCE_SECONDS * is_starting

    async def find_path(self, flow: ProbedFlow, timeout: float | None) -> Answer:
        """Probes until their marks give a path, and otherwise raises `NoPathError`.

        With a `timeout`, it keeps trying for that long. Without, it gives up once it knows a cause.
        """
        stream = await self._prober.open_in_turn(flow)
        try:
            answer = await self._await_answer(stream, flow.destination, timeout)
            self._outages.report_recovery(stream)
            # The flow's own decoder must agree too, so that its event is there on return.
            state = self._log.state
            await self._send_until(stream, lambda: answer.path in state[answer.flow].whole_paths())
            return answer._replace(remark=await self._remark(stream, flow.destination))
        finally:
            self._prober.close_stream(stream)

    async def watch(self, stream: ProbeStream) -> None:
        """Keeps a stream's probes flowing, and reports their drops, until its source has gone."""
        judged_at = 0.0
        while True:
            try:
                await self._prober.send_burst(stream)
            except HostGoneError:
                return
            if stream.arrivals:
                self._outages.report_recovery(stream)
                stream.arrivals.clear()
            is_due = time.monotonic() > judged_at + _RECHECK_SECONDS
            if is_due and self._outages.is_silent(stream, _WATCHED_SILENCE_SECONDS):
                await self._outages.report_drop(stream)
                judged_at = time.monotonic()
            await asyncio.sleep(_UNHURRIED_PAUSE_SECONDS)

    async def _await_answer(
        self, stream: ProbeStream, destination: str, timeout: float | None
    ) -> Answer:
        decoder = AnswerDecoder(self._fabric, self._listener, stream)
        limit = PATIENCE_SECONDS if timeout is None else timeout
        await self._prober.send_burst(stream)
        # The time counts from the first burst, since many questions may have been ahead of it.
        began = settled_at = stream.last_sent_at
        while not (answer := decoder.decode()):
            overtime = stream.last_sent_at - began - limit
            if self._is_settling(stream):
                settled_at = time.monotonic()
            is_late = overtime >= 0
            if is_late or timeout is None:
                failure = await self._failure_of(stream, decoder, settled_at, is_late)
                if failure := failure or self._failure_to_see(stream, overtime):
                    within = f" in {limit:g} s" if is_late else ""
                    message = (
                        f"no path from {stream.source} to {destination}{within}: {failure.reason}"
                    )
                    raise NoPathError(message, failure.drop)
            if stream.last_sent_at - max(stream.accepted_at, began) > _HURRIED_SECONDS:
                await asyncio.sleep(_UNHURRIED_PAUSE_SECONDS)
            await self._prober.send_burst(stream)
        return answer

    async def _failure_of(
        self, stream: ProbeStream, decoder: AnswerDecoder, settled_at: float, is_late: bool
    ) -> _Failure | None:
        """Why a stream gives no path, or None if it is too early to say.

        Once the question `is_late`, a single lost probe is enough for a verdict.
        """
        outages = self._outages
        is_silent = outages.is_silent(stream, _SILENCE_SECONDS, since=settled_at)
        if is_silent or stream.receiver is None:
            if (is_silent or is_late) and outages.can_judge(stream):
                drop = await outages.report_drop(stream)
                return _Failure(drop.reason, drop) if drop else None
        elif stream.accepted_at > self._blindness.ended_at:
            has_waited = (
                stream.last_sent_at - settled_at > _SILENCE_SECONDS + self._fabric.transit_seconds
            )
            if is_late or decoder.doubt or (has_waited and decoder.are_never_marked()):
                return _Failure(
                    f"{stream.kind} {decoder.why_undecoded(outages.way_to_receiver(stream))}"
                )
        return None

    def _failure_to_see(self, stream: ProbeStream, overtime: float) -> _Failure | None:
        """Ends a question that has run far past its time, because the tracer keeps going blind."""
        was_blind = self._blindness.ended_at > stream.last_sent_at - PATIENCE_SECONDS
        if overtime < PATIENCE_SECONDS or not was_blind:
            return None
        return _Failure(
            f"polytrace could not see what became of the {stream.kind}, as {self._blindness.reason}"
        )

    def _is_settling(self, stream: ProbeStream) -> bool:
        """Whether the lab is still getting ready, so that a lost probe shows no fault."""
        model = self._fabric.model
        if stream.kind.ipv6 and model.has_unchecked_address:
            return True
        return time.monotonic() < self._starts_until and model.has_unready_bridge

    async def _remark(self, stream: ProbeStream, destination: str) -> str | None:
        """Says what the receiver made of the probes, if that is not what the user would expect."""
        kind, receiver = stream.kind, str(stream.receiver)
        namespace = self._fabric.namespace_of(receiver)
        if (
            kind.port
            and namespace
            and not is_listening(namespace, kind.protocol, stream.delivered_port)
        ):
            return f"{kind} are delivered and refused by {receiver}: nothing listens there"
        meant = self._fabric.model.hosts.get(destination)
        if meant and meant.name != receiver:
            return f"{kind} for {destination} are delivered to {receiver}"
        if kind.protocol == "udp" or await self._send_until(stream, lambda: stream.is_answered):
            return None
        back = f"{receiver} {stream.source}"
        return f"{receiver} takes the {kind}, but no answer comes back; trace {back} to see why"

    async def _send_until(self, stream: ProbeStream, condition: Callable[[], bool]) -> bool:
        """Goes on sending for a short while, and says whether `condition` came true."""
        deadline = time.monotonic() + _FOLLOW_UP_SECONDS + self._fabric.transit_seconds
        bursts = 0
        while not condition() and (bursts < _LEAST_FOLLOW_UP_BURSTS or time.monotonic() < deadline):
            await self._prober.send_burst(stream)
            stream.arrivals.clear()
            bursts += 1
        return condition()
