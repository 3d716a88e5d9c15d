"""Compares a tree's events with the routes of all who send to its destination.

A tree has no changes to put in order. Each of its paths is right if packets took it, and each route
is decoded for as long as the tree shows it.
"""

from collections import defaultdict

from polytrace.algebra.mark import MAX_AGE, Path
from polytrace.experiments.runs.judge import Grade, Judge, Judgement, Record, TrueRoute, names_whole
from polytrace.experiments.scenarios.model import Flow, Scenario

_BEST_FIRST: tuple[Grade, ...] = ("exact", "partial", "misled")


class TreeJudge(Judge):
    """`origin` is when the traffic began, and `sending` has the flows that send now."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.origin = 0.0
        self.sending: set[Flow] = set()
        self._is_sampled = scenario.decoding.settings.randomized
        self._flows = {(flow.name, flow.source.address): flow for flow in scenario.flows}
        self._shown: dict[str, dict[Path, Record]] = defaultdict(dict)

    def flow_of(self, route: TrueRoute) -> Flow:
        return self._flows[route.flow, route.sender]

    def add_route(self, record: Record) -> TrueRoute | None:
        """A route counts from when its sender starts, and needs no event if it is shown already."""
        if route := super().add_route(record):
            route.time = max(route.time, self.origin + self.flow_of(route).start)
            self._follow_tree([route])
        return route

    def add_event(self, event: Record) -> Judgement:
        shown, judgement = self._shown[event["flow"]], Judgement(event, "notice")
        routes = [route for route in self.routes if route.flow == event["flow"]]
        if event["event"] == "path":
            path, claims_source = tuple(event["path"]), event["source_reached"]
            possible = [route for route in routes if route.time <= event["time"]]
            judgement = Judgement(event, *self.grade_path(path, claims_source, possible))
            shown[path] = event
            related = [route for route in possible if _share_an_end(route.path, path, self.liars)]
            self._follow_tree(related, event)
        elif event["event"] == "path_ended":
            shown.pop(tuple(event["path"]), None)
            self._follow_tree(
                [r for r in routes if self.is_current(r) and r.path == tuple(event["path"])]
            )
        self.judgements.append(judgement)
        return judgement

    def grade_path(
        self, path: Path, claims_source: bool, routes: list[TrueRoute]
    ) -> tuple[Grade, TrueRoute | None]:
        """The best grade that any of these routes gives a path, and the latest route that does."""
        graded = {self._grade_by(path, claims_source, route): route for route in routes}
        best = next((grade for grade in _BEST_FIRST if grade in graded), None)
        return (best, graded[best]) if best else ("wrong", None)

    def awaited(self) -> list[TrueRoute]:
        """The routes that carry traffic and are not in the tree. They now count in the verdict."""
        routes = [
            route for route in self.current() if not route.is_settled and not route.is_covered
        ]
        for route in routes:
            route.required = True
        return routes

    def is_current(self, route: TrueRoute) -> bool:
        return super().is_current(route) and self.flow_of(route) in self.sending

    def start_sending(self, flow: Flow) -> None:
        self.sending.add(flow)
        self._follow_tree([route for route in self.current() if self.flow_of(route) is flow])

    def start_over(self) -> None:
        self._shown.clear()
        self._follow_tree(self.current())

    def credit_latest_installations(self) -> None:
        """An event has settled every route that it shows, so there is nothing to move."""

    def _grade_by(self, path: Path, claims_source: bool, route: TrueRoute) -> Grade | None:
        if path == route.path and names_whole(path, claims_source):
            return "exact"
        return self.inexact_grade(path, claims_source, route)

    def _follow_tree(self, routes: list[TrueRoute], event: Record | None = None) -> None:
        """Settles the routes that the tree shows as the scenario expects, and no others."""
        for route in routes:
            shown = self._shown[route.flow]
            events = [event] if event else shown.values()
            showing = next((each for each in events if self._shows(each, route)), None)
            if showing and event and (self.is_current(route) or not route.is_settled):
                route.settled_by = route.settled_by or (None if route.is_settled else event)
            if showing or not event:
                self.set_settled(route, showing is not None)
            paths = [tuple(each["path"]) for each in events]
            is_within = any(path[-len(route.path) :] == route.path for path in paths)
            is_covered = self._is_sampled and len(route.path) >= MAX_AGE and is_within
            route.is_covered = not route.is_settled and (
                is_covered or bool(event and route.is_covered)
            )

    def _shows(self, event: Record, route: TrueRoute) -> bool:
        path = tuple(event["path"])
        grade = self._grade_by(path, event["source_reached"], route)
        is_lied_about = self.honest_suffix(route) != route.path or self.flow_of(route).prefill
        if grade == "exact" or not is_lied_about:
            return grade == "exact"
        # A longer path of another sender also proves the switches after the liar.
        return self.meets_expectation(path, grade or "wrong", route)


def _share_an_end(route: Path, path: Path, liars: set[int]) -> bool:
    """Whether a reported path could bear on a route at all. This only saves time."""
    shorter = min(len(route), len(path))
    return bool(liars) or route[-shorter:] == path[-shorter:]
