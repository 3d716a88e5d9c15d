"""One lane of one flow: its decoder, the paths that it is on, and the events that it gives."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.errors import SettingError
from polytrace.algebra.findings import Finding, Notice, PathChanged, PathFound, is_power_of_ten
from polytrace.algebra.history.thresholds import MOST_CONNECTIONS
from polytrace.algebra.mark import HOPS_OVERFLOW, MAX_AGE, Mark, Path, evaluate
from polytrace.algebra.packed.decoder import PackedDecoder
from polytrace.algebra.packed.mark import is_mark_of, number_of
from polytrace.algebra.packed.network import PackedNetwork
from polytrace.algebra.packed.search import FlowEnds
from polytrace.algebra.path_decoder import PathDecoder
from polytrace.algebra.schemes import is_randomized
from polytrace.collector.batches import PACKED, Marks
from polytrace.collector.events import Event, RouteEvent
from polytrace.collector.flows.finding_events import packet_notice
from polytrace.collector.flows.lane_groups import LaneGroup
from polytrace.collector.flows.sampling import GRACE_MARKS, FloodSampler
from polytrace.collector.parsing.flow_names import destination_of, hosts_of
from polytrace.collector.settings import CollectorSettings
from polytrace.collector.state import UNSEEN, state_after
from polytrace.support.errors import InputError, PolytraceError
from polytrace.support.plugins import is_plugin, load_decoder

_MARKS_THAT_END_AN_OVERFLOW = 100
_RELIEF, _DOUBT_OF_A_SUSPECT = 3, 15


class Decoders:
    """Makes the decoder for each new lane, and answers for it when it fails."""

    def __init__(self, settings: CollectorSettings) -> None:
        self._settings = settings
        self._factory = load_decoder(settings.decoder, **settings.decoder_parameters)
        self._decoding: dict[tuple[int | None, int], DecoderSettings] = {}
        self.randomized = is_randomized(settings.decoding.scheme)
        self.checks = settings.decoding.checks
        self.grace = GRACE_MARKS * (8 if self.randomized else 1)
        self.sampler = FloodSampler()
        self.list_packets = settings.list_packets
        one_by_one = self.randomized or settings.sinks or settings.list_packets
        self.start_together = settings.decoder == "joint" and not one_by_one
        self.is_plugin = is_plugin(settings.decoder)
        self._packed_network = PackedNetwork(settings.decoding.width)

    def make(self, flow: str, prime: int) -> Any:
        """Packed marks have a decoder of their own, whichever was chosen for polynomial ones."""
        sink = self._settings.sink_of(destination_of(flow))
        key = sink, self._settings.decoding.prime if prime == PACKED else prime
        if key not in self._decoding:
            self._decoding[key] = self._settings.decoding_for(*key)
        try:
            if prime == PACKED:
                ends = FlowEnds(*hosts_of(flow), self._decoding[key].network_map)
                return PackedDecoder(self._packed_network, ends)
            return self._factory(self._decoding[key])
        except Exception as error:
            raise self.failure(error, flow) from error

    def failure(self, error: Exception, flow: str) -> Exception:
        if isinstance(error, SettingError | PolytraceError) and not self.is_plugin:
            return InputError(str(error))
        return InputError(
            f"the decoder {self._settings.decoder} failed on flow {flow!r}: "
            f"{type(error).__name__}: {error}"
        )


class Lane:
    """`resting` is the path whose marks the decoder need not see; `skipped` counts those.

    `heard` has the last time of each connection among them, the latest last. A lane of a coded flow
    has a `group`.
    `state` holds the paths in use. `weight` is how many marks the decoder may be holding.
    """

    __slots__ = (
        *("_decoders", "_doubt", "_ordinary_marks", "_overflows", "_prime", "_suspect"),
        *("decoder", "flow", "group", "heard", "number", "resting", "skipped", "state", "weight"),
    )

    def __init__(self, marks: Marks, entry: int, decoders: Decoders) -> None:
        self.flow = marks.name_of(entry)
        self.number: int = marks.lane.item(entry)
        self._prime: int = marks.prime.item(entry)
        self._decoders = decoders
        self.decoder = decoders.make(self.flow, self._prime)
        self.state = UNSEEN
        self.resting: Path | None = None
        self.skipped = self.weight = 0
        self.heard: dict[int, float | None] = {}
        self.group: LaneGroup | None = None
        self._doubt = self._overflows = self._ordinary_marks = 0
        self._suspect = False

    @property
    def bulk_path(self) -> Path | None:
        """A suspect lane is sampled, and that is fair only if no mark goes round the sampling."""
        return None if self._suspect or self.group else self.resting

    def hear(self, connection: int, time: float | None) -> None:
        heard = self.heard
        heard.pop(connection, None)
        heard[connection] = time
        if len(heard) > MOST_CONNECTIONS:
            del heard[next(iter(heard))]

    def take(self, mark: Mark, at: int, time: float | None, connection: int) -> Sequence[Finding]:
        expected = self.resting is not None and self._expects(self.resting, mark)
        if self._suspect:
            if expected:
                self._weigh(mark, explained=True)
            if not self._decoders.sampler.grants(at):
                return ()
        if expected:
            self.skipped += 1
            self.hear(connection, time)
            return ()
        try:
            if self.skipped:
                self._catch_up()
            if mark.hops == HOPS_OVERFLOW:
                return self._overflow()
            self._ordinary_marks += 1
            if isinstance(self.decoder, PathDecoder):
                return self._feed(mark, at, time, connection)
            return self._feed_other(mark)
        except Exception as error:
            raise self._decoders.failure(error, self.flow) from error

    def _expects(self, path: Path, mark: Mark) -> bool:
        """The rule that `EstablishedLanes` applies to whole columns."""
        hops, x, y, age, _ = mark
        if hops != len(path) and (hops > len(path) or not self._decoders.randomized):
            return False
        return (
            age in (None, min(len(path), MAX_AGE)) and evaluate(path[-hops:], x, self._prime) == y
        )

    def _feed(self, mark: Mark, at: int, time: float | None, connection: int) -> Sequence[Finding]:
        decoder: PathDecoder[Any] = self.decoder
        findings = decoder.feed(mark.y if self._prime == PACKED else mark, time, connection, at)
        pending = decoder.identifier.pending
        self.weight = len(pending)
        self._weigh(mark, explained=decoder.history.now.number not in pending)
        if self._decoders.list_packets:
            return [*map(packet_notice, decoder.sightings), *findings]
        self.resting = decoder.resting_path()
        return findings

    def _feed_other(self, mark: Mark) -> Sequence[Finding]:
        """The paper's decoders and users' own, which take neither times nor ports."""
        decoder = self.decoder
        findings: Sequence[Finding] = decoder.feed(mark)
        if hasattr(decoder, "resting_path"):
            self.resting = decoder.resting_path()
        if self._decoders.is_plugin:
            findings = [_checked(finding) for finding in findings or ()]
        # Of other decoders nothing is known, but one that follows a path need hold little.
        self.weight = 0 if self.state.routes else self.weight + 1
        return findings

    def _weigh(self, mark: Mark, explained: bool) -> None:
        """See sampling.py. A few explained marks in a row clear a suspect lane."""
        if explained:
            self._doubt = max(self._doubt - _RELIEF, 0)
            self._suspect = self._suspect and self._doubt > 0
            return
        self._doubt += 1
        if self._suspect:
            self._doubt = min(self._doubt, _DOUBT_OF_A_SUSPECT)
        elif self._doubt > mark.hops + self._decoders.grace:
            self._suspect, self._doubt = True, _DOUBT_OF_A_SUSPECT

    def counters(self) -> Mapping[str, int]:
        if not hasattr(self.decoder, "counters"):
            return {}
        try:
            if self.skipped:
                self._catch_up()
            return {str(name): int(count) for name, count in self.decoder.counters().items()}
        except Exception as error:
            raise self._decoders.failure(error, self.flow) from error

    def path_counts(self) -> dict[Path, int]:
        """The packets on each path, if it ever used several at once. Call `counters` first."""
        is_split = isinstance(self.decoder, PathDecoder) and self.decoder.history.has_split
        return self.decoder.path_counts() if is_split else {}

    def end(self) -> Sequence[Finding]:
        """Reports that the lane has fallen silent. If it comes back, so does its path."""
        if not isinstance(self.decoder, PathDecoder):
            return ()
        if self.skipped:
            self._catch_up()
        self.resting = None
        return self.decoder.end()

    def follow(self, event: Event) -> None:
        """Takes note of one of this lane's events. A path that was found clears a suspect lane."""
        self.state = state_after(self.state, event)
        if isinstance(event, RouteEvent):
            self._doubt, self._suspect = 0, False

    def _catch_up(self) -> None:
        if isinstance(self.decoder, PathDecoder):
            self.decoder.skip(self.skipped, self.heard)
        else:
            self.decoder.skip(self.skipped)
        self.heard.clear()
        self._ordinary_marks += self.skipped
        if not self._suspect:
            self._doubt = max(self._doubt - _RELIEF * self.skipped, 0)
        self.skipped = 0

    def _overflow(self) -> list[Finding]:
        """Tells of the 1st, 10th, 100th ... overflowed mark of each spell."""
        if self._ordinary_marks >= _MARKS_THAT_END_AN_OVERFLOW:
            self._overflows = 0
        self._ordinary_marks = 0
        self._overflows += 1
        if not is_power_of_ten(self._overflows):
            return []
        return [Notice("overflow", {"marks": self._overflows})]


class PackedLane(Lane):
    """`resting_number` is the number of the `resting` path, at the width that the flow has."""

    __slots__ = ("_numbered", "resting_number")

    def __init__(self, marks: Marks, entry: int, decoders: Decoders) -> None:
        super().__init__(marks, entry, decoders)
        self.resting_number = 0
        self._numbered: tuple[Path | None, int] = (None, 0)

    def path_counts(self) -> dict[Path, int]:
        """Strays and reroutes count too, since each packet's path is known."""
        counts: dict[Path, int] = self.decoder.path_counts()
        return counts if len(counts) > 1 else {}

    def _expects(self, path: Path, mark: Mark) -> bool:
        return is_mark_of(self.resting_number, self._numbered[1], mark.y)

    def _feed(self, mark: Mark, at: int, time: float | None, connection: int) -> Sequence[Finding]:
        findings = super()._feed(mark, at, time, connection)
        numbered = self.resting, self.decoder.identifier.width
        if self.resting and numbered != self._numbered:
            self._numbered, self.resting_number = numbered, number_of(self.resting, numbered[1])
        return findings


def _checked(finding: object) -> Finding:
    if not isinstance(finding, PathFound | PathChanged | Notice):
        raise TypeError(f"feed gave {finding!r}, not a PathFound, PathChanged or Notice")
    fields = dict(finding.details) if isinstance(finding, Notice) else vars(finding)
    json.dumps(fields, allow_nan=False)
    return finding
