"""Sends packets until the receiver names the true path, and judges every answer on the way."""

import random
from typing import NamedTuple

import networkx as nx

from polytrace.algebra.mark import Path
from polytrace.controller.paths import random_reroute
from polytrace.experiments.compare.method import Flow, Method, Report, Setting
from polytrace.experiments.runs.judge import names_whole

MAX_PACKETS = 20_000
"""A decode that takes more is given up."""

STEADY_PACKETS = 50
"""Packets between the first decode and the reroute. They are judged, but not counted."""


class Trial(NamedTuple):
    """`routes` is the first path and, where the network has another, the one that replaces it."""

    seed: int
    routes: tuple[Path, ...]


class PacketsNeeded(NamedTuple):
    """Packets sent on each route until it was reported; None where it never was."""

    packets: tuple[int | None, ...]
    wrong: int


def make_trials(graph: "nx.Graph[int]", path: Path, count: int, stream: str) -> list[Trial]:
    """Trials of different streams have nothing random in common."""
    rng = random.Random(stream)
    trials = []
    for _ in range(count):
        other = random_reroute(graph, path, rng)
        trials.append(Trial(rng.getrandbits(63), (path, other) if other else (path,)))
    return trials


def run_trial(
    method: Method,
    setting: Setting,
    trial: Trial,
    limit: int = MAX_PACKETS,
    steady: int = STEADY_PACKETS,
) -> PacketsNeeded:
    judge = _Judge(setting.open_flow(trial.seed))
    packets: list[int | None] = [None] * len(trial.routes)
    for index, route in enumerate(trial.routes):
        if method.max_hops is not None and len(route) > method.max_hops:
            break
        if index:
            judge.send_many(trial.routes[index - 1], steady)
        # The receiver is not told of a reroute, so noticing it is part of the count.
        packets[index] = judge.send_until_reported(route, limit)
        if packets[index] is None:
            break
    return PacketsNeeded(tuple(packets), judge.wrong)


def is_misled(setting: Setting, trial: Trial, first_packets: int) -> bool:
    """Whether a wrong path is reported when the reroute falls inside the first decode."""
    if first_packets == 1:
        return False
    judge = _Judge(setting.open_flow(trial.seed))
    old, new = trial.routes
    judge.send_many(old, random.Random(f"moment {trial.seed}").randrange(1, first_packets))
    judge.send_until_reported(new, MAX_PACKETS)
    return judge.wrong > 0


class _Judge:
    def __init__(self, flow: Flow) -> None:
        self.wrong = 0
        self._flow = flow
        self._taken: set[Path] = set()

    def send_many(self, route: Path, count: int) -> None:
        for _ in range(count):
            self._send(route)

    def send_until_reported(self, route: Path, limit: int) -> int | None:
        return next((count for count in range(1, limit + 1) if self._send(route)), None)

    def _send(self, route: Path) -> bool:
        """Whether this packet made the receiver report its route."""
        self._taken.add(route)
        reports = self._flow(route)
        self.wrong += sum(not self._is_true(report) for report in reports)
        return any(each.path == route and names_whole(route, each.whole) for each in reports)

    def _is_true(self, report: Report) -> bool:
        if report.whole:
            return report.path in self._taken
        return any(route[-len(report.path) :] == report.path for route in self._taken)
