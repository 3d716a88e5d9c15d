"""What the figures show: the paper's settings, its formulas, and the points to simulate."""

import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from polytrace.algebra.mark import NARROW_PRIME
from polytrace.algebra.paper.matrices import marks_for_a_change
from polytrace.algebra.schemes import (
    Capped,
    Deterministic,
    Geometric,
    Scheme,
    Uniform,
    fractions,
    start_probabilities,
    worst_marks_per_full_mark,
)
from polytrace.experiments.estimates import Estimate, mean, share, trials_per_hit
from polytrace.experiments.reproduce import trials
from polytrace.experiments.reproduce.points import Point
from polytrace.experiments.reproduce.trials import INSERTIONS_A_PATH, Contender, RandomSwitches

MARKS, SCHEMES, ERRORS = "marks", "schemes", "errors"
FIRST_PATH, CHANGE = "marks for the first path", "marks for one change"
RATIO, AMBIGUOUS = "(1-F0)/F1", "share of ambiguous insertions"

SEGREGATING = Contender("segregating, no checks", "segregating", checks=0)
INCREMENTAL = Contender("incremental", "incremental")
BARE_JOINT = Contender("joint, no checks", "joint", checks=0)
JOINT = Contender("joint", "joint")
MAPPED = Contender("joint with a map", "joint", has_map=True)
MARKER, ALGORITHM_I = "marker", "Algorithm I"
PAPER_BOUND, CORRECTED_BOUND = "paper's bound", "corrected bound"

MARKS_SETTINGS: dict[str, Scheme] = {
    "deterministic": Deterministic(),
    "uniform, q = 0.04": Uniform(0.04),
}
SCHEMES_SETTINGS: dict[str, Scheme] = {
    "Scheme 0, q = 0.2": Uniform(0.2),
    "Scheme 1, q = 0.2, h0 = 5": Capped(0.2, 5),
    "Scheme 2, alpha = 0.5, h0 = 5": Geometric(0.5, 5),
}
ERRORS_SETTINGS = {"l = 2": 2, "l = 3": 3}
ERRORS_LENGTH = 16

_DELTA = 2
_MARKS_LENGTHS = (5, 10, 15, 25, 35, 50)
_SCHEMES_LENGTHS = (3, 5, 8, 12, 16, 20)
_PRIMES = (31, 61, 127, 257, 509, 1021, 2039, 4093)
_FEWEST_TRIALS = 2


class PointSimulation(NamedTuple):
    """A point to simulate. `label` is that point but for its estimate."""

    label: Point
    measure: Callable[[random.Random], Estimate]

    def run(self, seed: int) -> Point:
        """Each job seeds itself, so results do not depend on which process takes it."""
        rng = random.Random(f"{seed} {' '.join(map(str, self.label[:-1]))}")
        return self.label._replace(estimate=self.measure(rng))

    def points(self, seed: int, _scratch: Path) -> list[Point]:
        return [self.run(seed)]


def _first_path_formula(scheme: Scheme, length: int) -> float:
    return length * fractions(start_probabilities(scheme, length)).marks_per_full_mark


def _change_formula(scheme: Scheme, length: int) -> float:
    marks = marks_for_a_change(length, NARROW_PRIME, _DELTA)
    return marks * worst_marks_per_full_mark(scheme, length)


def formulas() -> Iterator[Point]:
    def point(figure: str, quantity: str, setting: str, name: str, x: int, y: float) -> Point:
        return Point(figure, quantity, setting, name, "formula", x, Estimate(y))

    for setting, scheme in MARKS_SETTINGS.items():
        for d in range(2, _MARKS_LENGTHS[-1] + 1):
            for quantity in (FIRST_PATH, CHANGE):
                afresh = _first_path_formula(scheme, d)
                yield point(MARKS, quantity, setting, SEGREGATING.name, d, afresh)
            yield point(MARKS, CHANGE, setting, INCREMENTAL.name, d, _change_formula(scheme, d))
    for setting, scheme in SCHEMES_SETTINGS.items():
        for d in range(2, _SCHEMES_LENGTHS[-1] + 1):
            yield point(SCHEMES, RATIO, setting, MARKER, d, worst_marks_per_full_mark(scheme, d))
            yield point(SCHEMES, CHANGE, setting, INCREMENTAL.name, d, _change_formula(scheme, d))
    for setting, marks in ERRORS_SETTINGS.items():
        for p in _PRIMES:
            for name, power in ((PAPER_BOUND, marks), (CORRECTED_BOUND, marks - 1)):
                yield point(ERRORS, AMBIGUOUS, setting, name, p, ERRORS_LENGTH / p**power)


def jobs(effort: float) -> list[PointSimulation]:
    """Long paths come first, so that no worker is left with one at the end.

    `effort` multiplies every number of trials.
    """
    every = [*_marks_jobs(effort), *_schemes_jobs(effort), *_errors_jobs(effort)]
    return sorted(every, key=lambda job: -job.label.x)


def _job(label: tuple[str, str, str, str], x: int, measure: partial[Estimate]) -> PointSimulation:
    return PointSimulation(Point(*label, "simulated", x, Estimate(math.nan)), measure)


def _scaled(count: float, effort: float) -> int:
    return max(_FEWEST_TRIALS, round(count * effort))


def _marks_jobs(effort: float) -> Iterator[PointSimulation]:
    series = [(FIRST_PATH, each) for each in (SEGREGATING, BARE_JOINT, JOINT, MAPPED)]
    series += [(CHANGE, each) for each in (INCREMENTAL, JOINT, MAPPED)]
    for setting, scheme in MARKS_SETTINGS.items():
        for length in _MARKS_LENGTHS:
            for quantity, contender in series:
                # Waiting for d marks is slow, but it also varies less than waiting for 2 or 3.
                usual = min(40, 400 / length) if contender is SEGREGATING else 40
                count = _scaled(usual, effort)
                measure = partial(_mean_marks, quantity, contender, scheme, length, count)
                yield _job((MARKS, quantity, setting, contender.name), length, measure)


def _schemes_jobs(effort: float) -> Iterator[PointSimulation]:
    for setting, scheme in SCHEMES_SETTINGS.items():
        for length in _SCHEMES_LENGTHS:
            marks = _scaled(max(4000, 150 * worst_marks_per_full_mark(scheme, length)), effort)
            measure = partial(_ratio, scheme, length, marks)
            yield _job((SCHEMES, RATIO, setting, MARKER), length, measure)
            for contender in (INCREMENTAL, JOINT):
                count = _scaled(40, effort)
                measure = partial(_mean_marks, CHANGE, contender, scheme, length, count)
                yield _job((SCHEMES, CHANGE, setting, contender.name), length, measure)


def _errors_jobs(effort: float) -> Iterator[PointSimulation]:
    for setting, marks in ERRORS_SETTINGS.items():
        for prime in _PRIMES:
            rate = ERRORS_LENGTH / prime ** (marks - 1)
            if rate > 2e-4:
                paths = _scaled(min(40_000, max(2000, 40 / rate)) / INSERTIONS_A_PATH, effort)
                measure = partial(_ambiguity, prime, marks, paths)
                yield _job((ERRORS, AMBIGUOUS, setting, ALGORITHM_I), prime, measure)


def _mean_marks(
    quantity: str, contender: Contender, scheme: Scheme, length: int, count: int, rng: random.Random
) -> Estimate:
    run = trials.first_path_marks if quantity == FIRST_PATH else trials.change_marks
    return mean(run(contender, scheme, length, count, rng))


def _ratio(scheme: Scheme, length: int, marks: int, rng: random.Random) -> Estimate:
    """Of the three paths that F0 and F1 range over, the one that gained a switch is the worst."""
    return trials_per_hit(trials.full_length_marks(scheme, length + 1, marks, rng), marks)


def _ambiguity(prime: int, marks: int, paths: int, rng: random.Random) -> Estimate:
    networks = (RandomSwitches(ERRORS_LENGTH, Deterministic(), prime, rng) for _ in range(paths))
    hits = (trials.ambiguous_insertions(network, prime, marks, rng) for network in networks)
    return share(sum(hits), paths * INSERTIONS_A_PATH)
