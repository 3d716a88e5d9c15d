"""First decodes in a batch against FLINT, and how the cost of a change grows with the path.

Each figure is the least process time over several rounds, which alternate with the baseline's.
As in `timeit`, garbage collection is off. Marks are made beforehand, and every answer is checked
after the clock stops.

- Many first decodes: one `first_paths` on columns of marks, checks included, as the collector calls
  it. FLINT gets each flow's Vandermonde system as ready matrices, and only `solve` is timed.
- One change: feeding the marks of a path with one switch inserted, deleted or replaced (a third
  each, at random positions) until the change is reported, to a decoder that knows the path.
"""

import gc
import random
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import nmod_mat

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.field import power_table
from polytrace.algebra.findings import Finding, PathChanged, PathFound
from polytrace.algebra.joint import JointDecoder, first_paths
from polytrace.algebra.mark import FRESH, MAX_AGE, NARROW_PRIME, Mark, Path
from polytrace.algebra.marking import Marker, MarkerSettings
from polytrace.algebra.polynomial.equation import value_of
from polytrace.experiments.bench.comparison import Comparison

SETTINGS = DecoderSettings()
SHORT, LONG = 32, 120


class Workload(NamedTuple):
    """`run` is timed on what `prepare` made; `read` takes its result to the `expected` paths."""

    prepare: Callable[[], Any]
    run: Callable[[Any], Any]
    read: Callable[[Any], Path]
    expected: Sequence[Path]


def measure(quick: bool) -> list[Comparison]:
    rng, rounds = random.Random(1), 2 if quick else 15
    return [
        _many_first_decodes(rng, 200 if quick else 10_000, min(rounds, 5)),
        _one_change(rng, 6 if quick else 150, rounds),
    ]


def microseconds_a_path(workloads: Sequence[Workload], rounds: int) -> list[float]:
    best = [float("inf")] * len(workloads)
    for _ in range(rounds):
        for number, workload in enumerate(workloads):
            prepared = workload.prepare()
            gc.disable()
            try:
                start = time.process_time()
                results = workload.run(prepared)
                seconds = time.process_time() - start
            finally:
                gc.enable()
            best[number] = min(best[number], seconds / len(workload.expected))
            if [workload.read(result) for result in results] != list(workload.expected):
                raise RuntimeError("a benchmark decoded a wrong path")
    return [1e6 * seconds for seconds in best]


def _random_path(rng: random.Random, length: int) -> Path:
    return tuple(rng.sample(range(1, NARROW_PRIME), length))


def _marks(path: Path, count: int, seed: int = 0) -> list[Mark]:
    """What the markers would give, without the wait for every switch to fold its ID in."""
    source = Marker(MarkerSettings(path[0], seed=seed))
    xs = (source.advance(FRESH).x for _ in range(count))
    return [Mark(len(path), x, value_of(path, len(path), x, NARROW_PRIME), MAX_AGE) for x in xs]


def _decode(decoder: JointDecoder, marks: Sequence[Mark]) -> Finding | None:
    for mark in marks:
        if findings := decoder.feed(mark):
            return findings[0]
    return None


def _path_of(finding: Finding | None) -> Path:
    return finding.path if isinstance(finding, PathFound | PathChanged) else ()


def _many_first_decodes(rng: random.Random, count: int, rounds: int) -> Comparison:
    paths = [_random_path(rng, SHORT) for _ in range(count)]
    each = SHORT + SETTINGS.checks
    marks = np.concatenate([np.array(_marks(path, each)) for path in paths])
    hops, x, y, age, _ = np.ascontiguousarray(marks.T)
    starts = each * np.arange(count)
    batch = Workload(
        lambda: None,
        lambda _: first_paths(SETTINGS.checks, starts, hops, x, y, age),
        lambda path: path,
        paths,
    )
    systems = [_system(x[start : start + SHORT], y[start : start + SHORT]) for start in starts]
    flint = Workload(
        lambda: systems,
        lambda systems: [matrix.solve(values) for matrix, values in systems],
        lambda solution: tuple(map(int, solution.entries()))[::-1],
        paths,
    )
    ours, theirs = microseconds_a_path([batch, flint], rounds)
    return Comparison(
        *(f"first decodes of {count:,} flows, d = {SHORT}", "FLINT's nmod_mat.solve", ours, theirs),
        *("us", f"{theirs / ours:.1f} times faster", "no slower per path"),
        ours <= theirs,
    )


def _system(xs: Any, ys: Any) -> tuple[nmod_mat, nmod_mat]:
    rows = power_table(xs.tolist(), len(xs), NARROW_PRIME).tolist()
    return nmod_mat(rows, NARROW_PRIME), nmod_mat(len(ys), 1, ys.tolist(), NARROW_PRIME)


def _changes(rng: random.Random, paths: Sequence[Path]) -> Workload:
    changed = []
    for number, path in enumerate(paths):
        removed, added = ((0, 1), (1, 0), (1, 1))[number % 3]
        start = rng.randrange(len(path))
        changed.append(path[:start] + _random_path(rng, added) + path[start + removed :])
    before = [_marks(path, len(path) + 10) for path in paths]
    after = [_marks(path, 8, seed=1) for path in changed]

    def prepare() -> list[JointDecoder]:
        decoders = [JointDecoder(SETTINGS) for _ in paths]
        for decoder, marks in zip(decoders, before, strict=True):
            for mark in marks:
                decoder.feed(mark)
        return decoders

    return Workload(
        prepare, lambda decoders: list(map(_decode, decoders, after)), _path_of, changed
    )


def _one_change(rng: random.Random, count: int, rounds: int) -> Comparison:
    long, short = ([_random_path(rng, d) for _ in range(count)] for d in (LONG, LONG // 4))
    change, short_change = microseconds_a_path([_changes(rng, long), _changes(rng, short)], rounds)
    growth = change / short_change
    return Comparison(
        *(f"one change, d = {LONG}", f"one change, d = {LONG // 4}", change, short_change, "us"),
        *(f"{growth:.1f} times as long", "at most 4 times as long", growth <= 4),
    )
