"""One method's trials, summed up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from polytrace.experiments.compare.method import Method, PriorKnowledge, Setting
from polytrace.experiments.compare.trials import Trial, is_misled, run_trial
from polytrace.experiments.estimates import mean


@dataclass(frozen=True)
class Cost:
    """Means over the trials that decoded; `low` and `high` bound the packets' at 95%."""

    trials: int
    decoded: int
    packets: float | None = None
    low: float | None = None
    high: float | None = None
    most: int | None = None
    total_bytes: float | None = None


@dataclass(frozen=True)
class Result:
    """`wrong` counts false reports; `misled`, trials with one when rerouted in mid-decode."""

    method: str
    model: bool
    knows: PriorKnowledge
    parameters: Mapping[str, float]
    bytes_per_packet: int
    first: Cost
    reroute: Cost
    wrong: int
    misled: int

    @property
    def label(self) -> str:
        return f"{self.method} (model)" if self.model else self.method

    def to_json(self) -> dict[str, object]:
        nested = {"first": vars(self.first), "reroute": vars(self.reroute)}
        return {**vars(self), "knows": self.knows.value, **nested}


def measure(method: Method, setting: Setting, trials: Sequence[Trial]) -> Result:
    first: list[tuple[int | None, int]] = []
    reroute: list[tuple[int | None, int]] = []
    wrong = misled = 0
    for trial in trials:
        outcome = run_trial(method, setting, trial)
        wrong += outcome.wrong
        for phase, packets, route in zip(
            (first, reroute), outcome.packets, trial.routes, strict=False
        ):
            phase.append((packets, method.packet_bytes(route)))
        if len(trial.routes) > 1 and outcome.packets[0]:
            misled += is_misled(setting, trial, outcome.packets[0])
    return Result(
        method.name,
        method.model,
        method.knowledge,
        setting.parameters,
        method.packet_bytes(trials[0].routes[0]),
        _cost(first),
        _cost(reroute),
        wrong,
        misled,
    )


def _cost(samples: Sequence[tuple[int | None, int]]) -> Cost:
    """From each trial's packets, and the bytes in each of them."""
    decoded = [(packets, size) for packets, size in samples if packets]
    if not decoded:
        return Cost(len(samples), 0)
    counts = [packets for packets, _ in decoded]
    average, low, high, _ = mean(counts)
    total = fmean(packets * size for packets, size in decoded)
    return Cost(len(samples), len(decoded), average, low, high, max(counts), total)
