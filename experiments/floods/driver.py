"""Takes a world through a scenario whose flows go by destination, and checks the last trees."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from polytrace.algebra.mark import Path as SwitchPath
from polytrace.algebra.trees.counts import PRESENT_TICKS, TICK_SECONDS
from polytrace.collector.output.wording import counted
from polytrace.experiments.floods.judge import TreeJudge
from polytrace.experiments.runs.display import Display
from polytrace.experiments.runs.driver import Driver
from polytrace.experiments.runs.judge import TrueRoute
from polytrace.experiments.scenarios.model import Flow, Scenario

MOST_PACKETS = 1_000_000
"""The routes to a destination are given up on after about this many packets in all."""
_STEADY_SECONDS = (PRESENT_TICKS + 1) * TICK_SECONDS
_SECONDS_FOR_ENDINGS = 10.0
_SHARE_TOLERANCE = 0.05
_MOST_PROBLEMS = 5


class FloodDriver(Driver):
    """The world starts and stops each attacker by itself. The driver only keeps track of that."""

    judge: TreeJudge

    def __init__(self, scenario: Scenario, folder: Path, display: Display) -> None:
        super().__init__(scenario, folder, display)
        self.judge = TreeJudge(scenario)
        times = {time for flow in scenario.flows for time in (flow.start, flow.stop) if time}
        self._due = deque(sorted(times))
        self._trees: list[dict[str, Any]] = []
        self._final_routes: list[TrueRoute] = []
        self._received: Counter[Flow] = Counter()

    def start_traffic(self) -> None:
        self.started = self.display.origin = self.judge.origin = self.world.now()
        self.judge.sending = {flow for flow in self.scenario.flows if not flow.start}
        super().start_traffic()

    def follow_timeline(self) -> None:
        """Goes on until every attacker has started or stopped, and the traffic has been steady."""
        super().follow_timeline()
        while self._due:
            self.advance()
        self.settle()
        deadline = self.world.now() + _SECONDS_FOR_ENDINGS
        while True:
            tallies = self.world.tallies
            before = {flow: tally.received for flow, tally in tallies.items()}
            self.pass_until(self.world.now() + _STEADY_SECONDS)
            self._received = Counter({f: tallies[f].received - before[f] for f in before})
            self._trees = self.world.collector_status().get("trees", [])
            self.catch_up()
            self._final_routes = self.judge.current()
            if self.world.now() > deadline or not any(map(self._stale_paths, self._trees)):
                return

    def advance(self) -> None:
        super().advance()
        while (
            self._due
            and self.started is not None
            and self.world.now() > self.started + self._due[0]
        ):
            self._note_attackers(self._due.popleft())

    def linger(self, routes: list[TrueRoute]) -> None:
        """The steady traffic at the end gives the decoder its time to say something wrong."""

    def patience(self, route: TrueRoute) -> int:
        flow = self.flow_of(route)
        rates = sum(other.rate for other in self.scenario.flows if other.name == flow.name)
        marks = 16 * (len(route.path) + 32)
        ideal = 4 * marks / max(self.judge.useful_share(route), 1 / MOST_PACKETS)
        return round(min(ideal, max(marks, MOST_PACKETS * flow.rate / rates)))

    def problems(self) -> list[str]:
        """What is wrong with the trees as they stood at the end of the run."""
        return [problem for tree in self._trees for problem in self._problems_of(tree)][
            :_MOST_PROBLEMS
        ]

    def records(self) -> dict[str, Any]:
        """What the run adds to run.json: each last tree, with the true share of each path."""
        trees = []
        for tree in self._trees:
            true = self._true_shares(tree["flow"])
            entries = [
                entry | {"true_share": round(true[tuple(entry["path"])], 6)}
                if entry["source_reached"]
                else entry
                for entry in tree["entries"]
            ]
            trees.append(tree | {"entries": entries})
        return {"trees": trees}

    def _note_attackers(self, time: float) -> None:
        names = self.scenario.topology.names
        for verb in ("start", "stop"):
            if not (flows := [flow for flow in self.scenario.flows if getattr(flow, verb) == time]):
                continue
            switches = tuple(flow.source.switches[0] for flow in flows)
            who = f"{flows[0].label} at {names[switches[0]]} {verb}s"
            self.note(
                f"attack_{verb}",
                who if len(flows) == 1 else f"{len(flows)} attackers {verb}",
                switches,
            )
            for flow in flows:
                (self.judge.start_sending if verb == "start" else self._stop_sending)(flow)

    def _stop_sending(self, flow: Flow) -> None:
        """A route that stopped before any decoder could know it does not count as missed."""
        for route in self.judge.current():
            if self.flow_of(route) is flow:
                route.required = self.world.tallies[flow].received > self.patience(route)
        self.judge.sending.discard(flow)

    def _true_shares(self, name: str) -> dict[SwitchPath, float]:
        """Each path's part of what arrived. A flow on several paths is taken to spread evenly."""
        routes = [route for route in self._final_routes if route.flow == name]
        widths = Counter(map(self.flow_of, routes))
        total = max(sum(self._received[flow] for flow in widths), 1)
        shares: dict[SwitchPath, float] = defaultdict(float)
        for route, flow in zip(routes, map(self.flow_of, routes), strict=True):
            shares[route.path] += self._received[flow] / widths[flow] / total
        return shares

    def _stale_paths(self, tree: dict[str, Any]) -> list[SwitchPath]:
        """The tree's paths that no traffic takes now."""
        routes = [route for route in self._final_routes if route.flow == tree["flow"]]
        return [
            tuple(entry["path"])
            for entry in tree["entries"]
            if self.judge.grade_path(tuple(entry["path"]), entry["source_reached"], routes)[0]
            == "wrong"
        ]

    def _problems_of(self, tree: dict[str, Any]) -> Iterator[str]:
        """Checks a counted tree. In an estimated one, a rare path may take minutes to end."""
        if tree["estimated"] or self.scenario.expect != "traced":
            return
        names, true = self.scenario.topology.names, self._true_shares(tree["flow"])
        flows = [flow for flow in self.scenario.flows if flow.name == tree["flow"]]
        stale, packets = self._stale_paths(tree), max(sum(self._received[f] for f in flows), 1)
        marks = packets * self.scenario.decoding.settings.scheme.probability(1)
        is_spread = any(flow.width > 1 for flow in flows)
        for entry in tree["entries"]:
            path, share = tuple(entry["path"]), entry["share"]
            way = " > ".join(names.get(switch, str(switch)) for switch in path)
            tolerance = _SHARE_TOLERANCE + 4 * math.sqrt(true[path] / marks)
            if path in stale:
                yield f"the last tree still has {way}, which no traffic takes"
            elif abs(share - true[path]) > tolerance and not is_spread:
                yield (
                    f"the last tree gives {way} {share:.0%} of the traffic, but it carried "
                    f"{true[path]:.0%} of {counted(packets, 'packet')}"
                )
