"""Finds out why a stream's probes die, and reports when a flow starts to die and when it recovers.

A verdict rests only on a probe that can no longer be under way, and that was sent while the tracer
could see. A flow's drop is reported once, and again only if it dies in another place or way.
"""

import time
from collections.abc import Sequence

from polytrace.algebra.mark import Path
from polytrace.collector.event_log import EventLog
from polytrace.collector.events import DropEvent, RecoveryEvent
from polytrace.testbed.lab.blindness import Blindness
from polytrace.testbed.lab.diagnosis.journey import Journey
from polytrace.testbed.lab.diagnosis.observe import Observer
from polytrace.testbed.lab.diagnosis.verdict import Cause, Verdict, judge_without_arp
from polytrace.testbed.lab.diagnosis.words import describe_verdict, details_of, fate_of
from polytrace.testbed.lab.listener import Listener
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.probing.stream import ProbeStream


class Outages:
    """Turns streams of probes that do not get through into `drop` and `recovery` events."""

    def __init__(
        self,
        fabric: Fabric,
        listener: Listener,
        blindness: Blindness,
        observer: Observer,
        log: EventLog,
    ) -> None:
        self._fabric = fabric
        self._listener = listener
        self._blindness = blindness
        self._observer = observer
        self._log = log

    def is_silent(self, stream: ProbeStream, seconds: float, since: float = 0) -> bool:
        """Whether no probe has got through for `seconds`, plus the time to cross the lab.

        Only the time after `since` counts, and only while the tracer could see.
        """
        since = max(since, self._blindness.ended_at)
        return stream.is_silent(seconds + self._fabric.transit_seconds, since)

    def can_judge(self, stream: ProbeStream) -> bool:
        """Whether the stream has lost a probe that a verdict can rest on."""
        return stream.has_lost_probe(*self._judged_times(stream))

    async def report_drop(self, stream: ProbeStream) -> DropEvent | None:
        """Finds why a stream's probes die, and announces the drop unless it is known already.

        It returns None if a probe gets through meanwhile.
        """
        accepted_at = stream.accepted_at
        verdict = await self._verdict_on(stream)
        if stream.accepted_at != accepted_at:
            return None
        drop = DropEvent(
            flow=stream.flow,
            path=self._hops_among(stream.source, verdict.way),
            probe=stream.kind.words,
            fate=fate_of(verdict),
            node=verdict.node,
            reason=f"{stream.kind} {describe_verdict(verdict)}",
            details=details_of(verdict),
        )
        known = self._log.state[drop.flow].drop_of(drop.probe)
        if known is None or (known.fate, known.node) != (drop.fate, drop.node):
            return self._listener.announce(drop)
        return drop

    def report_recovery(self, stream: ProbeStream) -> None:
        """Reports that probes arrive again, if they were last said to die."""
        flow, kind = stream.flow, stream.kind
        if self._log.state[flow].drop_of(kind.words):
            path = self._hops_among(stream.source, self.way_to_receiver(stream), stream.receiver)
            reason = f"{kind} arrive again"
            self._listener.announce(
                RecoveryEvent(flow=flow, path=path, probe=kind.words, reason=reason)
            )

    def way_to_receiver(self, stream: ProbeStream) -> list[str]:
        """The nodes that a recent probe crossed to the host that takes them in."""
        for seen in stream.latest_observations(0, time.monotonic()):
            journey = self._observer.journey(stream.source, stream.addresses, seen)
            if (way := journey.way_to(str(stream.receiver))) is not None:
                return way
        return []

    def _judged_times(self, stream: ProbeStream) -> tuple[float, float]:
        """The times between which a probe must have been sent, if it is to be judged."""
        earliest = max(stream.accepted_at, self._blindness.ended_at)
        return earliest, stream.last_sent_at - self._fabric.transit_seconds

    def _journey(self, stream: ProbeStream, skips_arp: bool) -> Journey:
        """The latest journey that can be judged. If no probe was seen, it ends at the source."""
        seen = stream.latest_observations(*self._judged_times(stream), skips_arp)
        return self._observer.journey(stream.source, stream.addresses, seen[0] if seen else [])

    async def _verdict_on(self, stream: ProbeStream) -> Verdict:
        plain, without_arp = self._journey(stream, False), self._journey(stream, True)
        verdict = await self._observer.verdict_on(plain)
        if verdict.cause is not Cause.UNANSWERED_ARP or verdict.way or len(without_arp.visits) == 1:
            return verdict
        return judge_without_arp(verdict, without_arp, await self._observer.verdict_on(without_arp))

    def _hops_among(self, source: str, way: Sequence[str], receiver: str | None = None) -> Path:
        """The IDs that marks would give for this way. Of its ends, only ad hoc nodes are hops."""
        ids, ad_hoc = self._fabric.ids, self._fabric.map.ad_hoc
        first, last = ad_hoc & {source}, ad_hoc & {receiver}
        hops = ids.keys() - self._fabric.model.media
        return tuple(ids[name] for name in (*first, *way, *last) if name in hops)
