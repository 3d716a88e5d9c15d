"""Simulated reroutes by the thousand, through the default decoder.

    python -m polytrace.experiments.soak --reroutes 100000 --seed 1
    python -m polytrace.experiments.soak --floods 500 --seed 1    # see floods/soak.py

Each flow draws a scheme and a path, and is then rerouted again and again. Half the flows have no
times. There, some reroutes are followed by late packets, and some are overtaken by the next. The
others have a sender, paced or not, paths of unequal delay, queues that drain late, and quick flaps.
"""

import argparse
import bisect
import heapq
import itertools
import math
import multiprocessing
import random
import statistics
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.findings import Finding, PathChanged, PathFound
from polytrace.algebra.history.thresholds import LATE_SECONDS
from polytrace.algebra.joint import JointDecoder
from polytrace.algebra.mark import MAX_AGE, NARROW_PRIME, Mark, Path
from polytrace.algebra.packed.decoder import PackedDecoder
from polytrace.algebra.packed.mark import PRIME_COUNT, marks_by_j, number_of
from polytrace.algebra.packed.network import PackedNetwork
from polytrace.algebra.packed.search import FlowEnds
from polytrace.algebra.path_decoder import PathDecoder
from polytrace.algebra.polynomial.equation import value_of
from polytrace.algebra.schemes import SCHEMES, Scheme, fractions, start_probabilities
from polytrace.experiments.floods.soak import soak_floods

KINDS = ("insert", "delete", "replace", "splice", "source", "sink", "whole", "return")
FAULTS = ("wrong", "backward", "concurrent", "missed", "slow")
REROUTES_A_FLOW = 20
RATES = {1: 20, 10: 20, 100: 30, 1000: 25, 10_000: 3, 50_000: 2}
"""Packets a second, and the share of flows. Fast ones take far longer to simulate."""
MOST_DELAY_SECONDS = 0.1
"""The most that two paths differ by. A queue adds up to 80% of it."""
LINE_RATE_SECONDS = 2e-6
LONGEST_PAUSE_SECONDS = 0.008
PATIENCE = 200_000
"""Marks to wait for a path. Losing the first switch of a long path can take thousands to see."""


class MarkingUnderTest(NamedTuple):
    """`marks` gives the marked packets of a path; `ids` are the ranges that flows draw IDs from."""

    decoder: Callable[[], PathDecoder[Any]]
    marks: Callable[[Path, random.Random], Iterator[Any]]
    # Consecutive IDs, as Mininet gives them, are the likeliest to be mistaken for each other.
    ids: tuple[int, ...] = (64, NARROW_PRIME)


def polynomial_marks(scheme: Scheme, path: Path, rng: random.Random) -> Iterator[Mark]:
    """Drawn from the scheme's closed form, which is many times quicker than crossing switches."""
    shares = fractions(start_probabilities(scheme, len(path))).started_at
    weights, age = list(itertools.accumulate(shares)), min(len(path), MAX_AGE)
    while True:
        hops = len(path) - bisect.bisect(weights, rng.random() * weights[-1], hi=len(path) - 1)
        x = 2 + int(rng.random() * (NARROW_PRIME - 2))
        yield Mark(hops, x, value_of(path, hops, x, NARROW_PRIME), age)


def packed_marks(width: int, path: Path, rng: random.Random) -> Iterator[int]:
    """Each switch has its own place in the round of primes, so a new path may start anywhere."""
    marks = itertools.cycle(marks_by_j(number_of(path, width)))
    return itertools.islice(marks, rng.randrange(PRIME_COUNT), None)


def packed_decoder() -> PackedDecoder:
    return PackedDecoder(PackedNetwork(), FlowEnds())


MARKINGS = {
    name: MarkingUnderTest(
        partial(JointDecoder, DecoderSettings(made())), partial(polynomial_marks, made())
    )
    for name, made in SCHEMES.items()
} | {"packed": MarkingUnderTest(packed_decoder, partial(packed_marks, 10), ids=(64, 1024))}


@dataclass
class Outcomes:
    """Counts of outcomes.

    `backward` is a false change back, and `concurrent` takes late packets for a second path.
    `slow` is a return that took more than its three marks after the late window.
    `belated` is no fault: late packets showed a path that was overtaken before it was decoded.
    """

    counts: Counter[str] = field(default_factory=Counter)
    marks_to_settle: Counter[int] = field(default_factory=Counter)

    @property
    def faults(self) -> int:
        return sum(self.counts[fault] for fault in FAULTS)


class CountedFlow:
    """A flow without times, as a CSV file may give it."""

    def __init__(self, marking: MarkingUnderTest, outcomes: Outcomes, rng: random.Random) -> None:
        self._marking, self._outcomes, self._rng = marking, outcomes, rng
        self._ids = range(rng.choice(marking.ids))
        self._typical_length = rng.randint(15, 25) if rng.random() < 0.1 else rng.randint(3, 12)
        self._flapping = 0.0
        self._late_to_come = False
        self._decoder = marking.decoder()
        self._taken: list[Path] = []
        self._reported: Path = ()
        self._reported_since = 0
        self._ever_reported: set[Path] = set()

    def run(self, reroutes: int) -> None:
        self._follow(self._new_switches(self._typical_length, ()))
        for _ in range(reroutes):
            if self._outcomes.faults:
                return  # Whatever followed would only be its consequence.
            self._outcomes.counts["reroutes"] += 1
            self._follow(self._next_path())

    def _follow(self, path: Path) -> None:
        rng, marks = self._rng, self._marking.marks(path, self._rng)
        self._late_to_come = False
        if self._taken and rng.random() < 0.3:
            self._late_to_come = True
            marks = self._with_late_packets(marks, self._taken[-1])
        self._taken.append(path)
        if rng.random() < 0.15:
            self._outcomes.counts["overtaken"] += 1
            staying = rng.randint(1, 12)
        else:
            self._await_report(lambda: self._feed(next(marks)))
            staying = rng.randint(0, 60)
        for left in range(staying, 0, -1):
            if not self._late_to_come and self._decoder.resting_path() == path:
                self._decoder.skip(left)  # As the collector does.
                break
            self._feed(next(marks))

    def _await_report(self, send: Callable[[], None]) -> None:
        for sent in range(PATIENCE):
            if self._reported == self._taken[-1]:
                if len(self._taken) > 1:
                    self._outcomes.marks_to_settle[sent] += 1
                return
            send()
        self._outcomes.counts["missed"] += 1

    def _feed(self, mark: Any, time: float | None = None, connection: int = 0) -> None:
        for finding in self._decoder.feed(mark, time, connection):
            self._judge(finding)

    def _judge(self, finding: Finding) -> None:
        if not isinstance(finding, PathFound | PathChanged):
            return
        path, counts = finding.path, self._outcomes.counts
        matches = [
            number
            for number, taken in enumerate(self._taken)
            if (taken if finding.source_reached else taken[-len(path) :]) == path
        ]
        counts["findings"] += 1
        if not matches or not _follows_from(self._reported, finding):
            counts["wrong"] += 1
        elif isinstance(finding, PathFound) and finding.concurrent:
            counts["concurrent"] += 1
        elif matches[-1] < self._reported_since:
            counts["backward" if path in self._ever_reported else "belated"] += 1
        self._ever_reported.add(path)
        self._reported = path
        self._reported_since = next((n for n in matches if n >= self._reported_since), 0)

    def _with_late_packets(self, marks: Iterator[Any], old: Path) -> Iterator[Any]:
        """Up to 8 marks of the old path, among the first 16 or in one burst."""
        count, start = self._rng.randint(1, 8), self._rng.randint(1, 8)
        scattered = self._rng.sample(range(1, 16), count)
        places = set(self._rng.choice((range(start, start + count), scattered)))
        late = self._marking.marks(old, self._rng)
        for place in range(16):
            yield next(late if place in places else marks)
        self._late_to_come = False
        yield from marks

    def _new_switches(self, count: int, path: Path) -> Path:
        drawn = self._rng.sample(self._ids, count + len(path))
        return tuple(switch_id for switch_id in drawn if switch_id not in path)[:count]

    def _next_path(self) -> Path:
        if len(self._taken) > 1 and self._rng.random() < self._flapping:
            return self._taken[-2]
        while True:
            path = self._rerouted(self._taken[-1], self._rng.choice(KINDS))
            if path != self._taken[-1] and 0 < len(path) <= self._typical_length + 4:
                return path

    def _rerouted(self, path: Path, kind: str) -> Path:
        rng = self._rng
        if kind == "return":
            return rng.choice(self._taken[-4:])
        if kind == "whole":
            return self._new_switches(self._typical_length, path)
        some = rng.randint(0, min(5, len(path))), rng.randint(0, 5)
        removed, added = {"insert": (0, 1), "delete": (1, 0), "replace": (1, 1)}.get(kind, some)
        latest = len(path) - removed
        start = {"source": 0, "sink": latest}.get(kind, rng.randint(0, latest))
        return path[:start] + self._new_switches(added, path) + path[start + removed :]


class TimedFlow(CountedFlow):
    """Packets leave by a sender's clock, and arrive after their path's delay and any queue.

    A route lasts until it is reported and the last one's packets are in, and often no longer.
    """

    def __init__(self, marking: MarkingUnderTest, outcomes: Outcomes, rng: random.Random) -> None:
        super().__init__(marking, outcomes, rng)
        self._flapping = rng.choice((0, 0, 0.7))
        self._gaps = self._sender(rate := rng.choices([*RATES], [*RATES.values()])[0])
        self._loss = rng.choice((0, 0, 0.05, 0.3))
        self._connections = rng.choice((1, 1, 1, 3))
        packets_late = 2000 if rng.random() < 0.002 else rng.choice((0, 10, 40, 100))
        self._most_delay = min(packets_late / rate, MOST_DELAY_SECONDS)
        self._delays: dict[Path, float] = defaultdict(lambda: rng.uniform(0, self._most_delay))
        self._now = self._last_arrival = 0.0
        self._order = itertools.count()
        self._under_way: list[tuple[float, int, Any]] = []

    def _sender(self, rate: float) -> Iterator[float]:
        """The time to each next packet: even, at random, or in bursts at line rate."""
        rng = self._rng
        kind = rng.choice(("paced", "random", "bursts"))
        while True:
            if kind == "bursts":
                burst = rng.randint(1, max(1, min(64, int(rate * LONGEST_PAUSE_SECONDS))))
                yield from [burst / rate, *[LINE_RATE_SECONDS] * (burst - 1)]
            else:
                yield 1 / rate if kind == "paced" else rng.expovariate(rate)

    def _follow(self, path: Path) -> None:
        rng, marks = self._rng, self._marking.marks(path, self._rng)
        if self._taken and self._most_delay and rng.random() < 0.3:
            self._hold_back(self._taken[-1])
        drained, is_return = self._last_arrival, path in self._taken
        self._taken.append(path)
        send = partial(self._send, marks, self._delays[path])
        if is_return and not self._most_delay and not self._decoder.history.partial:
            self._await_return(send)
        self._await_report(send)
        while self._now < drained:
            send()
        # Paths that a flow takes within its first marks are rightly taken for a split.
        for _ in range(rng.randint(0, 24) if len(self._taken) > 1 else 64):
            send()
        if rng.random() < 0.3:
            self._now += 2 * LATE_SECONDS

    def _await_return(self, send: Callable[[], None]) -> None:
        window_ends = self._now + LATE_SECONDS
        while self._now <= window_ends and self._reported != self._taken[-1]:
            send()
        history = self._decoder.history
        # Beyond the three, some marks may be weak, and each connection must show that it moved.
        due = history.now.number + 3 + 3 + 30 * (self._connections - 1)
        while self._reported != self._taken[-1] and history.now.number < due:
            send()
        self._outcomes.counts["slow"] += self._reported != self._taken[-1]

    def _hold_back(self, old: Path) -> None:
        """Up to 64 packets wait in a queue on the old path, then come in a burst."""
        release = self._now + self._delays[old] + self._rng.uniform(0, 0.8 * self._most_delay)
        held = itertools.islice(self._marking.marks(old, self._rng), self._rng.randint(1, 64))
        for place, mark in enumerate(held):
            self._launch(mark, release + place * LINE_RATE_SECONDS)

    def _send(self, marks: Iterator[Any], delay: float) -> None:
        self._now += next(self._gaps)
        if self._rng.random() >= self._loss:
            self._launch(next(marks), self._now + delay)
        while self._under_way and self._under_way[0][0] <= self._now:
            time, _, mark = heapq.heappop(self._under_way)
            self._feed(mark, time, int(self._rng.random() * self._connections))

    def _launch(self, mark: Any, arrival: float) -> None:
        heapq.heappush(self._under_way, (arrival, next(self._order), mark))
        self._last_arrival = max(self._last_arrival, arrival)


def _follows_from(reported: Path, finding: PathFound | PathChanged) -> bool:
    if isinstance(finding, PathFound):
        return finding.concurrent or finding.path[len(finding.path) - len(reported) :] == reported
    start = finding.position - 1
    end = start + len(finding.removed)
    spliced = reported[:start] + finding.added + reported[end:]
    return reported[start:end] == finding.removed and spliced == finding.path


def _run_flow(seed: int, reroutes: int, number: int) -> tuple[str, Outcomes]:
    name, outcomes = list(MARKINGS)[number % len(MARKINGS)], Outcomes()
    kind = TimedFlow if number // len(MARKINGS) % 2 else CountedFlow
    flow = kind(MARKINGS[name], outcomes, random.Random(f"{seed} {number}"))
    flow.run(min(REROUTES_A_FLOW, reroutes - number * REROUTES_A_FLOW))
    return name, outcomes


def soak(reroutes: int, seed: int, jobs: int = 1) -> dict[str, Outcomes]:
    """What happened, by scheme. The number of processes makes no difference to it."""
    by_marking: dict[str, Outcomes] = defaultdict(Outcomes)
    numbers = range(math.ceil(reroutes / REROUTES_A_FLOW))
    with multiprocessing.get_context("spawn").Pool(jobs) as pool:
        flows = pool.imap(partial(_run_flow, seed, reroutes), numbers, chunksize=8)
        for number, (name, outcomes) in enumerate(flows):
            by_marking[name].counts += outcomes.counts
            by_marking[name].marks_to_settle += outcomes.marks_to_settle
            if outcomes.faults:
                print(f"flow {number} ({name}): {dict(outcomes.counts)}", file=sys.stderr)
            if (number + 1) % 250 == 0:
                print(f"{(number + 1) * REROUTES_A_FLOW} reroutes", file=sys.stderr)
    return dict(by_marking)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Counts wrong paths over simulated reroutes.")
    parser.add_argument("--reroutes", type=int, default=1000, metavar="N")
    parser.add_argument("--floods", type=int, metavar="N", help="simulate floods, and no reroutes")
    parser.add_argument("--seed", type=int, default=1, metavar="S")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to use")
    arguments = parser.parse_args(argv)
    if (
        min(arguments.reroutes, arguments.jobs, 1 if arguments.floods is None else arguments.floods)
        < 1
    ):
        parser.error("--reroutes, --floods and --jobs must be at least 1")
    if arguments.floods:
        return soak_floods(arguments.floods, arguments.seed, arguments.jobs)
    by_marking = soak(arguments.reroutes, arguments.seed, arguments.jobs)
    columns = ("reroutes", "overtaken", "belated", *FAULTS)
    print(f"Simulated: {arguments.reroutes} reroutes, seed {arguments.seed}")
    print(f"{'scheme':14}", *(f"{column:>10}" for column in columns), " median marks")
    for name, outcomes in by_marking.items():
        median = statistics.median([*outcomes.marks_to_settle.elements()] or [0])
        print(
            f"{name:14}", *(f"{outcomes.counts[column]:10}" for column in columns), f"{median:13g}"
        )
    return 1 if any(outcomes.faults for outcomes in by_marking.values()) else 0


if __name__ == "__main__":
    raise SystemExit(main())
