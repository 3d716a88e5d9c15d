"""Sums up the runs of each combination of settings: means over its seeds, with 95% intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from polytrace.experiments.estimates import Estimate, pooled_mean
from polytrace.experiments.runs.costs import PHASES
from polytrace.experiments.sweep.grid import Settings, Sweep
from polytrace.experiments.sweep.outcomes import Measures


class Basis(NamedTuple):
    """What stands behind a measure: the column `part` out of the column `whole`, in `unit`s."""

    part: str
    whole: str
    unit: str


class Measure(NamedTuple):
    """A mean over its basis's part, or that part's share. With no basis, a mean over the runs."""

    label: str
    basis: Basis | None = None
    is_share: bool = False

    @property
    def unit(self) -> str:
        return self.basis.unit if self.basis else "run"


def _decoded(phase: str) -> Basis:
    return Basis(f"{phase}_decoded", f"{phase}_routes", "route")


def _share(label: str, part: str, whole: str, unit: str) -> Measure:
    return Measure(label, Basis(part, whole, unit), is_share=True)


_ROUTES = {"first": "first route", "change": "changed route"}
_UNITS = {"marks": "Marks", "packets": "Packets", "delay": "Seconds"}
MEASURES = {
    **{
        f"{phase}_{name}": Measure(f"{unit} to decode a {_ROUTES[phase]}", _decoded(phase))
        for phase in PHASES
        for name, unit in _UNITS.items()
    },
    **{f"{p}_hops": Measure(f"Switches on a {_ROUTES[p]}", _decoded(p)) for p in PHASES},
    "decoded_share": _share("Share of routes decoded", "decoded", "routes", "route"),
    "wrong": Measure("Wrong events in a run"),
    "misled": Measure("Misled events in a run"),
    "lost": Measure("Packets lost in a run"),
    "goodput_links": Measure("Goodput, in link rates"),
    "routing_goodput_links": Measure("Goodput by routing, in link rates"),
    "slots": Measure("Slots of a fault hunt"),
    "suspects": Measure("Switches left under suspicion"),
    "routed_share": _share("Share of the time with a route", "routed_seconds", "seconds", "second"),
    "partitions": Measure("Partitions in a run"),
    "held_share": _share(
        "Share of the time with the true path", "held_seconds", "routed_seconds", "second"
    ),
    "one_node_share": _share(
        "Share of changes of one node", "one_node_changes", "change_routes", "change"
    ),
    "overtaking_share": _share(
        "Share of changes before the last is decoded",
        "overtaking_changes",
        "change_routes",
        "change",
    ),
    "tree_packets": Measure("Packets until the whole tree"),
    "tree_delay": Measure("Seconds until the whole tree"),
}


@dataclass(frozen=True)
class Combination:
    """One choice on every axis, and its run under each seed."""

    choices: Settings
    runs: Sequence[Measures]

    @property
    def passed(self) -> int:
        return sum(run["status"] == "pass" for run in self.runs)

    def total(self, column: str) -> float | None:
        """The sum of a column over the runs, or None if no run has it."""
        counts = [run[column] for run in self.runs if column in run]
        return round(sum(counts), 6) if counts else None

    def estimate(self, name: str) -> Estimate | None:
        """A measure over all seeds, with its 95% interval. None if no run measured it."""
        groups = [group for run in self.runs if (group := _sum_and_weight(name, run))[1]]
        if not groups:
            return None
        estimate = pooled_mean(groups)
        if MEASURES[name].is_share and estimate.high:
            return estimate._replace(high=min(estimate.high, 1.0))
        return estimate

    def basis(self, name: str) -> tuple[int, int | None]:
        """How many of its units stand behind a measure, and how many there were in all."""
        if basis := MEASURES[name].basis:
            whole = self.total(basis.whole)
            return round(self.total(basis.part) or 0), None if whole is None else round(whole)
        return sum(name in run for run in self.runs), len(self.runs)


def _sum_and_weight(name: str, run: Measures) -> tuple[float, float]:
    """What one run adds to a measure. The weight is 0 if the run did not measure it."""
    _, basis, is_share = MEASURES[name]
    if basis and is_share:
        return (run[basis.part], run.get(basis.whole, 0)) if basis.part in run else (0, 0)
    weight = run.get(basis.part, 0) if basis else 1
    return (run[name] * weight, weight) if name in run else (0, 0)


def combinations_of(sweep: Sweep, done: Mapping[int, Measures]) -> Iterator[Combination]:
    for cell in sweep.combinations():
        numbers = range(cell.number, cell.number + len(sweep.seeds))
        yield Combination(cell.choices, [done[number] for number in numbers])


def fraction(part: int, whole: int | None) -> str:
    return f"{part:,} of {'?' if whole is None else f'{whole:,}'}"
