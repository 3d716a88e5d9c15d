"""What the figure of mobility shows: how well each decoder keeps up while the nodes move.

Each point comes from whole simulated runs, which are made and summed up as in a sweep. Every
decoder gets the same seeds, and so the same movements, routes and marks.
"""

from pathlib import Path
from typing import Any, NamedTuple

from polytrace.experiments.reproduce.points import Point
from polytrace.experiments.sweep.jobs import Job, run_job
from polytrace.experiments.sweep.means import Combination
from polytrace.experiments.sweep.outcomes import Measures
from polytrace.support.errors import RunError

MOBILITY = "mobility"
DECODERS = ("segregating", "incremental", "joint")
MARKS, SECONDS = "marks for a change", "seconds for a change"
HELD = "share of the time with the true path"
ONE_NODE = "share of changes that add or remove one node"
OVERTAKING = "share of changes before the last is decoded"
NODES, FLOWS = 30, 12
SPEEDS, USUAL_SPEED = (2, 5, 10, 20), 10
RATES, USUAL_RATE = (1, 2, 5, 20), 5
BY_SPEED = f"against speed, at {USUAL_RATE} packets a second"
BY_RATE = f"against packet rate, at {USUAL_SPEED} m/s"

_MEASURES = {
    MARKS: "change_marks",
    SECONDS: "change_delay",
    HELD: "held_share",
    ONE_NODE: "one_node_share",
    OVERTAKING: "overtaking_share",
}
_RUNS, _FEWEST_RUNS = 8, 2
_RUN_SECONDS, _LEAST_RUN_SECONDS = 60, 3


class MobileSimulation(NamedTuple):
    """The runs of one decoder at one speed and packet rate."""

    decoder: str
    speed: int
    rate: int
    runs: int
    seconds: float

    def points(self, seed: int, scratch: Path) -> list[Point]:
        """A point for each measure that the runs had. Their folders are made under `scratch`."""
        seeds = ((seed * self.runs + run) % 2**32 for run in range(1, self.runs + 1))
        runs = Combination({}, [self._run(each, scratch) for each in seeds])
        places = [(BY_SPEED, self.speed)] * (self.rate == USUAL_RATE)
        places += [(BY_RATE, self.rate)] * (self.speed == USUAL_SPEED)
        return [
            Point(MOBILITY, quantity, setting, self.decoder, "simulated", x, estimate)
            for quantity, measure in _MEASURES.items()
            if (estimate := runs.estimate(measure))
            for setting, x in places
        ]

    def _run(self, seed: int, scratch: Path) -> Measures:
        """A wrong path stops the study. A route that was missed only lowers the held share."""
        measures = run_job(Job(seed, self._scenario(seed), {}, simulated=True), scratch).measures
        if measures["status"] == "error" or measures["wrong"]:
            raise RunError(
                f"the mobile run of {self.decoder} at {self.speed} m/s and {self.rate} packets "
                f"a second, with seed {seed}, failed: {measures['problems']}"
            )
        return measures

    def _scenario(self, seed: int) -> dict[str, Any]:
        """The model places every node at random, so fixed pairs of nodes are random pairs."""
        ends = ({"from": f"n{2 * flow}", "to": f"n{2 * flow + 1}"} for flow in range(FLOWS))
        return {
            "seed": seed,
            "mobility": {"nodes": NODES, "speed": self.speed, "seconds": self.seconds},
            "flows": [{**pair, "rate": self.rate} for pair in ends],
            "decoding": {"decoder": self.decoder},
        }


def jobs(effort: float) -> list[MobileSimulation]:
    """`effort` multiplies the runs. Where too few would be left, it shortens them instead."""
    runs = max(_FEWEST_RUNS, round(_RUNS * effort))
    seconds = max(_LEAST_RUN_SECONDS, _RUN_SECONDS * min(1, _RUNS * effort / _FEWEST_RUNS))
    settings = {(speed, USUAL_RATE) for speed in SPEEDS} | {(USUAL_SPEED, rate) for rate in RATES}
    return [
        MobileSimulation(decoder, speed, rate, runs, seconds)
        for speed, rate in sorted(settings, reverse=True)
        for decoder in DECODERS
    ]
