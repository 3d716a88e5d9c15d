"""The record of one stream of probes: what was sent, where it was seen, and what got through.

A stream belongs to one question or one watch. prober.py does its I/O and fills in this record.
"""

import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from polytrace.support.frames import flow_name
from polytrace.testbed.lab.probing.kinds import ProbeKind

_MEMORY_SECONDS = 1.0
_LEAST_BURSTS_OF_A_SILENCE = 3


@dataclass(eq=False, slots=True)
class Probe:
    """One probe, with the agents' observations of it. They are None once it is too old to judge."""

    stream: "ProbeStream"
    sent_at: float
    skips_arp: bool
    observations: list[np.void] | None = field(default_factory=list)


@dataclass(eq=False)
class ProbeStream:
    """Probes of one `kind`, from the host `source` to an `address`. Times are monotonic.

    Its probes carry `number`, which is even. Those that skip ARP carry the next number.
    """

    source: str
    source_address: str
    address: str
    kind: ProbeKind
    ports: tuple[int, int]
    number: int
    serial: int = 0
    receiver: str | None = None
    """The host that last took a probe in."""
    delivered_port: int = 0
    accepted_at: float = 0.0
    is_answered: bool = False
    arrivals: list[np.void] = field(default_factory=list)
    """The observations of probes that reached the receiver. Whoever reads them clears the list."""
    seen_at: float = field(default_factory=time.monotonic)
    """When a probe was last seen at any port, or else one was sent without ARP."""
    _recent: deque[Probe] = field(default_factory=deque)
    _unanswered_since: float = 0.0
    _unanswered_bursts: deque[float] = field(default_factory=lambda: deque(maxlen=512))

    @property
    def addresses(self) -> tuple[str, str]:
        return self.source_address, self.address

    @property
    def flow(self) -> str:
        return flow_name(*self.addresses)

    @property
    def last_sent_at(self) -> float:
        return self._recent[-1].sent_at if self._recent else 0.0

    def add_burst(self, probes: list[Probe], transit_seconds: float) -> None:
        """Records probes that were just sent, and forgets those that are too old to judge by."""
        sent_at = probes[0].sent_at
        if not self._unanswered_bursts:
            self._unanswered_since = sent_at
        self._unanswered_bursts.append(sent_at)
        # Where bursts lie far apart, as among thousands of questions, the last few are kept.
        earlier = list(self._unanswered_bursts)[-_LEAST_BURSTS_OF_A_SILENCE:]
        oldest = min(sent_at - _MEMORY_SECONDS - transit_seconds, earlier[0])
        while self._recent and self._recent[0].sent_at < oldest:
            self._recent.popleft().observations = None
        self._recent += probes

    def note_accepted(self, host: str, port: int) -> None:
        self.receiver, self.delivered_port, self.accepted_at = host, port, time.monotonic()
        self._unanswered_bursts.clear()

    def is_silent(self, seconds: float, since: float) -> bool:
        """Whether probes have been sent in vain for `seconds`, all after the time `since`."""
        bursts = [sent_at for sent_at in self._unanswered_bursts if sent_at >= since]
        if len(bursts) < _LEAST_BURSTS_OF_A_SILENCE:
            return False
        return bursts[-1] - max(self._unanswered_since, since) > seconds

    def has_lost_probe(self, sent_from: float, sent_until: float) -> bool:
        """Whether a probe was sent between these times, and none has been accepted since."""
        return any(sent_from <= sent_at <= sent_until for sent_at in self._unanswered_bursts)

    def latest_observations(
        self, sent_from: float, sent_until: float, skips_arp: bool = False
    ) -> list[list[np.void]]:
        """The observations of each probe sent between these times that was seen, latest first."""
        return [
            probe.observations
            for probe in reversed(self._recent)
            if probe.observations and probe.skips_arp == skips_arp
            if sent_from <= probe.sent_at <= sent_until
        ]

    def forget(self) -> None:
        while self._recent:
            self._recent.pop().observations = None
