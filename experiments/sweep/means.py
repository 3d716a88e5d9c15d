"""Sums up the runs of each combination of settings: means over its seeds, with 95% intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from polytrace.experiments.estimates import Estimate, pooled_mean
from polytrace.experiments.runs.costs import PHASES
from polytrace.experiments.sweep.grid import Settings, Sweep
from polytrace.experiments.sweep.outcomes import Measures


class Measure(NamedTuple):
    """`phase` is set for a mean over decoded routes. The others are means over runs."""

    label: str
    phase: str | None = None


_ROUTES = {"first": "first route", "change": "changed route"}
_UNITS = {"marks": "Marks", "packets": "Packets", "delay": "Seconds"}
DECODED_SHARE = "decoded_share"
MEASURES = {
    **{
        f"{phase}_{name}": Measure(f"{unit} to decode a {_ROUTES[phase]}", phase)
        for phase in PHASES
        for name, unit in _UNITS.items()
    },
    **{f"{phase}_hops": Measure(f"Switches on a {_ROUTES[phase]}", phase) for phase in PHASES},
    DECODED_SHARE: Measure("Share of routes decoded"),
    "wrong": Measure("Wrong events in a run"),
    "misled": Measure("Misled events in a run"),
    "lost": Measure("Packets lost in a run"),
    "goodput_links": Measure("Goodput, in link rates"),
    "routing_goodput_links": Measure("Goodput by routing, in link rates"),
    "slots": Measure("Slots of a fault hunt"),
    "suspects": Measure("Switches left under suspicion"),
}


@dataclass(frozen=True)
class Combination:
    """One choice on every axis, and its run under each seed."""

    choices: Settings
    runs: Sequence[Measures]

    @property
    def passed(self) -> int:
        return sum(run["status"] == "pass" for run in self.runs)

    def total(self, column: str) -> int | None:
        """None if no run has the column: all ended in an error, or an older version made them."""
        counts = [run[column] for run in self.runs if column in run]
        return sum(counts) if counts else None

    def estimate(self, name: str) -> Estimate | None:
        """None if no run measured it."""
        if name == DECODED_SHARE:
            groups = [(run["decoded"], run["routes"]) for run in self.runs if run.get("routes")]
        else:
            phase = MEASURES[name].phase
            weighed = ((run, run.get(f"{phase}_decoded", 0) if phase else 1) for run in self.runs)
            groups = [(run[name] * count, count) for run, count in weighed if count and name in run]
        if not groups:
            return None
        estimate = pooled_mean(groups)
        if name == DECODED_SHARE and estimate.high:
            return estimate._replace(high=min(estimate.high, 1.0))
        return estimate

    def basis(self, name: str) -> tuple[int, int | None]:
        """How many routes, or else runs, stand behind a mean, and how many there were in all."""
        if phase := MEASURES[name].phase:
            return self.total(f"{phase}_decoded") or 0, self.total(f"{phase}_routes")
        if name == DECODED_SHARE:
            return self.total("decoded") or 0, self.total("routes")
        return sum(name in run for run in self.runs), len(self.runs)


def combinations_of(sweep: Sweep, done: Mapping[int, Measures]) -> Iterator[Combination]:
    for cell in sweep.combinations():
        numbers = range(cell.number, cell.number + len(sweep.seeds))
        yield Combination(cell.choices, [done[number] for number in numbers])


def fraction(part: int, whole: int | None) -> str:
    return f"{part:,} of {'?' if whole is None else f'{whole:,}'}"
