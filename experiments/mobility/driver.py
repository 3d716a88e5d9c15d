"""Takes a world through a mobile scenario. The clock sets the pace, and nothing awaits the sink."""

import contextlib
from collections import deque
from pathlib import Path
from typing import Any

from polytrace.experiments.mobility.arrivals import packets_by_route
from polytrace.experiments.mobility.link_history import LinkHistory
from polytrace.experiments.mobility.measures import MobileRun, link_timing
from polytrace.experiments.runs.display import Display
from polytrace.experiments.runs.driver import Driver
from polytrace.experiments.runs.judge import TrueRoute
from polytrace.experiments.runs.world import World
from polytrace.experiments.scenarios.model import Link, Scenario
from polytrace.support.results_folder import CAPTURE_FILE

MOST_CHANGES_SHOWN = 8
_LONGEST_STEP_SECONDS = 0.1
# Times are kept to the microsecond.
_ROUNDING_SECONDS = 5e-7


class MobileDriver(Driver):
    """Links change in `advance`, so the nodes also move while a step of the timeline waits."""

    def __init__(self, scenario: Scenario, folder: Path, display: Display) -> None:
        super().__init__(scenario, folder, display)
        assert scenario.mobility is not None
        self._seconds = scenario.mobility.seconds
        self._due = deque(scenario.mobility.changes)
        self._links = LinkHistory(scenario.topology.links)
        self._lateness: list[float] = []
        self._ended: float | None = None
        self._capture = folder / CAPTURE_FILE
        self._changes = 0
        self._quiet = contextlib.ExitStack()

    def drive(self, world: World) -> None:
        with self._quiet:
            super().drive(world)
        # A route may break before any decoder could know it. One that lasted must be decoded.
        for route, packets in packets_by_route(self.judge.routes, self._capture).items():
            route.required = packets > self.patience(route)

    def follow_timeline(self) -> None:
        # The nodes set off only now, so that the first routes' installation delays no link.
        self.started = self.display.origin = self.world.now()
        end = self.started + self._seconds
        for step in self.scenario.timeline:
            self.pass_until(self.started + step.at)
            self.perform(step.action, settle=False)
        self.pass_until(end)
        self._ended = end

    def pass_until(self, time: float) -> None:
        while self.world.now() < time - _ROUNDING_SECONDS:
            self.advance(time)

    def advance(self, until: float | None = None) -> None:
        if self.started is None:
            super().advance()
            return
        stops = [self.world.now() + _LONGEST_STEP_SECONDS, *([until] if until else [])]
        if self._due:
            stops.append(self.started + self._due[0].time)
        self.world.advance_to(min(stops))
        # Changes that are overdue together are made together, so that a delay does not add up.
        states: dict[Link, bool] = {}
        planned: list[float] = []
        while (
            self._due and self._due[0].time <= self.world.now() - self.started + _ROUNDING_SECONDS
        ):
            change = self._due.popleft()
            states |= change.states
            planned += [self.started + change.time] * len(change.states)
        if states:
            self.fail_or_mend(self.failed_links, states)
            self._lateness += [self.world.now() - time for time in planned]
        self.catch_up()

    def set_links(self, states: dict[Link, bool]) -> None:
        self._links.add(self.world.now(), states)
        super().set_links(states)

    def await_controller(self) -> None:
        """Once the nodes move, there may never be a moment at which the controller is idle."""
        if self.started is None:
            super().await_controller()

    def route_installed(self, route: TrueRoute) -> None:
        if route.first > 1:
            self._announce_change(route)
        super().route_installed(route)

    def linger(self, routes: list[TrueRoute]) -> None:
        """The movement does not wait for a liar's marks to arrive."""

    def records(self, routes: list[dict[str, Any]]) -> dict[str, Any]:
        """What the run adds to run.json, given its `routes`."""
        if self.started is None or self._ended is None:
            return {}
        events = [judgement.event for judgement in self.judge.judgements]
        restarts = [step["time"] for step in self.steps if step["action"] == "kill_collector"]
        run = MobileRun(self.started, self._ended, self._links, routes, events, restarts)
        return {"mobility": run.measures(self.scenario.flows) | link_timing(self._lateness)}

    def _announce_change(self, route: TrueRoute) -> None:
        """Heads the first changes with their time and cause. Later ones are only counted."""
        self._changes += 1
        if self._changes <= MOST_CHANGES_SHOWN:
            cause = "a shorter route appears" if route.cause == "shorter" else "the route broke"
            self.display.step(route.time, cause)
        elif self._changes == MOST_CHANGES_SHOWN + 1:
            self.display.step(route.time, "later changes are in the report")
            self._quiet.enter_context(self.display.without_routes())
