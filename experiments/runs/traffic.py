"""Paces the flows of a live run, in one background thread."""

import heapq
import math
import selectors
import threading
import time
from collections.abc import Mapping

from polytrace.experiments.runs.streams import STREAMS, FlowSockets, Inside
from polytrace.experiments.runs.world import Tally
from polytrace.experiments.scenarios.model import Flow, Scenario

# A sender that is this far ahead of its oldest packet under way slows to a trickle. In a stall,
# that keeps the switches' buffers from overflowing.
_WINDOW = 12
_ALL_WINDOWS = 48
_TRICKLE_SECONDS = 0.2
_MOST_CATCHING_UP_SECONDS = 0.01
_DRAIN_SECONDS = 3.0


class TrafficThread:
    def __init__(self, scenario: Scenario, tallies: Mapping[Flow, Tally], inside: Inside) -> None:
        self._streams: list[FlowSockets] = []
        self._selector = selectors.DefaultSelector()
        for index, flow in enumerate(scenario.flows):
            stream = STREAMS[flow.traffic](flow, index, tallies[flow], inside)
            stream.open(scenario.decoding.settings, scenario.seed)
            self._selector.register(stream.inbox, selectors.EVENT_READ, stream)
            self._streams.append(stream)
        delays = (shaping.delay_ms / 1000 for shaping in scenario.shaping.values())
        self._transit_seconds = min(sum(delays), 30.0)
        self._window = max(2, min(_WINDOW, _ALL_WINDOWS // len(self._streams)))
        # How long a packet that others have overtaken is waited for.
        self._overtaken_seconds = 0.0 if scenario.may_lose_packets else 1.0
        self._sending = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._sending = False
        self._thread.join()

    def _run(self) -> None:
        start, count = time.monotonic(), len(self._streams)
        due = sorted(
            (start + s.flow.start + i / count / s.flow.rate, i) for i, s in enumerate(self._streams)
        )
        last_sent = [start + stream.flow.start for stream in self._streams]
        while self._sending:
            self._receive(due[0][0] - time.monotonic())
            now = time.monotonic()
            while due[0][0] <= now:
                planned, index = due[0]
                stream = self._streams[index]
                if stream.flow.stop is not None and now > start + stream.flow.stop:
                    heapq.heapreplace(due, (math.inf, index))
                    continue
                if self._has_room(stream, now) or now - last_sent[index] > _TRICKLE_SECONDS:
                    stream.send()
                    last_sent[index] = now
                planned = max(planned, now - _MOST_CATCHING_UP_SECONDS) + 1 / stream.flow.rate
                heapq.heapreplace(due, (planned, index))
        self._drain()

    def _has_room(self, stream: FlowSockets, now: float) -> bool:
        if stream.newest_received < 0:
            # The first packet waits for ARP, and any queued behind it would leave as one burst.
            return stream.tally.sent == 0
        if not stream.flow.paced:
            stream.under_way.clear()
        window = self._window + stream.flow.rate * self._transit_seconds
        while stream.under_way:
            oldest, sent_at = next(iter(stream.under_way.items()))
            if oldest > stream.newest_received or now - sent_at < self._overtaken_seconds:
                return stream.tally.sent - oldest < window
            del stream.under_way[oldest]
        return True

    def _drain(self) -> None:
        """Until each flow's last packet is in, or nothing has come for a while."""
        while any(s.newest_received < s.tally.sent - 1 for s in self._streams):
            if not self._receive(_DRAIN_SECONDS + self._transit_seconds):
                return
        # On several paths, the last packet sent need not be the last to arrive.
        while any(s.tally.lost for s in self._streams) and self._receive(0.3):
            pass

    def _receive(self, timeout: float) -> bool:
        ready = self._selector.select(max(timeout, 0))
        for key, _ in ready:
            stream = key.data
            stream.receive()
            if stream.inbox is not key.fileobj:
                self._selector.unregister(key.fileobj)
                self._selector.register(stream.inbox, selectors.EVENT_READ, stream)
        return bool(ready)
