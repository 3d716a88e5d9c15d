"""Judges a sink that follows several lanes at once."""

from collections.abc import Iterable

from polytrace.algebra.mark import Path
from polytrace.collector.events import event_from_json
from polytrace.collector.state import NetworkState
from polytrace.experiments.runs.judge import Judge, Judgement, Record, TrueRoute
from polytrace.experiments.scenarios.model import Scenario


class LaneJudge(Judge):
    """A lane that rests and comes back on the same path gives no event, and needs none."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._reported = NetworkState()
        self._lane_of: dict[TrueRoute, int] = {}

    def add_route(self, record: Record) -> TrueRoute | None:
        if route := super().add_route(record):
            self._lane_of[route] = record["lane"]
            self.set_settled(route, False)
        return route

    def add_event(self, event: Record) -> Judgement:
        self._reported.apply(event_from_json(event))
        return super().add_event(event)

    def awaited(self) -> list[TrueRoute]:
        for route in super().awaited():
            if route.path in self._reported[route.flow].paths(self._lane_of[route]):
                self.set_settled(route, True)
        return super().awaited()

    def start_over(self) -> None:
        self._reported.clear()
        super().start_over()

    def reported(self, flow: str, lanes: Iterable[int]) -> list[Path]:
        """What the events alone say of these lanes, less the stretches that have since grown."""
        paths = {path for lane in lanes for path in self._reported[flow].paths(lane)}
        return sorted(paths - {path[start:] for path in paths for start in range(1, len(path))})
