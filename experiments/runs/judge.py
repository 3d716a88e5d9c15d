"""Compares the collector's events with the controller's truth. Nothing flows back from here."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Literal

from polytrace.algebra.mark import MAX_AGE, MAX_HOPS, Path
from polytrace.algebra.schemes import fractions, probability_table
from polytrace.experiments.scenarios.model import Scenario

Record = Mapping[str, Any]
Grade = Literal["exact", "partial", "misled", "wrong", "notice"]


def names_whole(path: Path, claims_source: bool) -> bool:
    """Whether a report that lists every switch of a route counts as having decoded it.

    The report must say that it has reached the source. On a path so long that the mark's age
    sticks, a randomized mark cannot show that, and so listing every switch is enough.
    """
    return claims_source or len(path) >= MAX_AGE


@dataclass(eq=False)
class TrueRoute:
    """One installed path. It was in force from the sender's update `first` to `last`."""

    flow: str
    sender: str
    path: Path
    time: float
    cause: str
    first: int
    last: int
    required: bool = False
    settled_by: Record | None = None
    is_settled: bool = False
    is_covered: bool = False
    """In a tree, it is the end of a longer path, so far out that a mark's age cannot show it."""

    @property
    def has_overflowed(self) -> bool:
        """The sink rightly said that the route is too long, which is all that it can say."""
        return self.settled_by is not None and self.settled_by["event"] == "overflow"

    @property
    def is_decoded(self) -> bool:
        return self.is_settled and not self.has_overflowed


@dataclass
class Judgement:
    """`route` is the true route that the event is about, or was in force when it was wrong."""

    event: Record
    grade: Grade
    route: TrueRoute | None = None


@dataclass
class _Sender:
    """`routes` leaves out those that the collector has been seen to move past."""

    routes: list[TrueRoute] = field(default_factory=list)
    updates: int = 0
    cookie: int | None = None
    last_reported: Path = ()

    @property
    def current(self) -> list[TrueRoute]:
        return [route for route in self.routes if route.last == self.updates]


class Judge:
    def __init__(self, scenario: Scenario) -> None:
        self.routes: list[TrueRoute] = []
        self.judgements: list[Judgement] = []
        self.liars = {
            switch
            for switch, marker in scenario.markers.items()
            if marker.claimed_id is not None or marker.scramble
        }
        self._expect = scenario.expect
        self._markers = scenario.markers
        self._senders: dict[str, dict[str, _Sender]] = defaultdict(dict)
        self._unsettled: dict[TrueRoute, None] = {}
        self._known_before_event: set[TrueRoute] = set()
        self._pretending = {flow.name for flow in scenario.flows if flow.pretend}
        self._prefilling = {flow.name for flow in scenario.flows if flow.prefill}

    def add_route(self, record: Record) -> TrueRoute | None:
        """None if the path was in force already, as one of several that an update kept."""
        flow, address, path = record["flow"], record["from"]["address"], tuple(record["path"])
        sender = self._senders[flow].setdefault(address, _Sender())
        if record["update"] != sender.cookie:
            sender.cookie = record["update"]
            sender.updates += 1
        for route in sender.routes:
            if route.path == path and route.last == sender.updates - 1:
                route.last = sender.updates
                return None
        update = sender.updates
        route = TrueRoute(flow, address, path, record["time"], record["cause"], update, update)
        sender.routes.append(route)
        self.routes.append(route)
        # A route that is back before the collector saw it leave needs no event.
        self.set_settled(route, path == sender.last_reported)
        return route

    def add_event(self, event: Record) -> Judgement:
        senders = self._senders.get(event["flow"], {}).values()
        known = [route for sender in senders for route in sender.routes]
        possible = [route for route in known if route.time <= event["time"]]
        if event["event"] in ("path", "change"):
            judgement = self._grade(event, possible)
        else:
            judgement = Judgement(event, "notice")
            for route in possible:
                if event["event"] == "overflow" and len(route.path) > MAX_HOPS:
                    self._settle(route, event)
        self.judgements.append(judgement)
        return judgement

    def awaited(self) -> list[TrueRoute]:
        """Routes in force that the collector has yet to report. They now count in the verdict."""
        self._unsettled = {route: None for route in self._unsettled if self.is_current(route)}
        for route in self._unsettled:
            route.required = True
        return list(self._unsettled)

    def current(self) -> list[TrueRoute]:
        return [route for route in self.routes if self.is_current(route)]

    def start_over(self) -> None:
        """A new collector has to find the routes in force again."""
        for route in self.current():
            self._senders[route.flow][route.sender].last_reported = ()
            self.set_settled(route, False)

    def credit_latest_installations(self) -> None:
        """Gives each event, once all are in, to the last installation that it can be about.

        While the run lasts, an event goes to the earliest installation of its path, because late
        packets may still tell of the routes after that one. If they never do, that installation
        was not decoded, and its count would span other routes.
        """
        installations = defaultdict(list)
        for each in self.routes:
            installations[each.flow, each.sender, each.path].append(each)
        next_reported: dict[tuple[str, str], int] = {}
        for judgement in reversed(self.judgements):
            route, event = judgement.route, judgement.event
            if judgement.grade != "exact" or route is None or route.settled_by is not event:
                continue
            sender, latest = (route.flow, route.sender), route
            same = installations[route.flow, route.sender, route.path]
            after = bisect_right(same, route.first, key=attrgetter("first"))
            for later in map(same.__getitem__, range(after, len(same))):
                is_out_of_order = later.first > next_reported.get(sender, later.first)
                if later.settled_by or later.time > event["time"] or is_out_of_order:
                    break
                latest = later
            if latest is not route:
                route.settled_by, latest.settled_by, judgement.route = None, event, latest
                self.set_settled(route, route in self._known_before_event)
                self.set_settled(latest, True)
            next_reported[sender] = latest.last

    def honest_suffix(self, route: TrueRoute) -> Path:
        """The switches after the last one that misbehaves."""
        lying = [place for place, switch in enumerate(route.path, 1) if switch in self.liars]
        return route.path[max(lying, default=0) :]

    def useful_share(self, route: TrueRoute) -> float:
        """The share of packets whose mark covers all that the sink is expected to find."""
        tables = (probability_table(self._markers[switch].scheme) for switch in route.path)
        chances = [table[min(age, MAX_AGE)] for age, table in enumerate(tables)]
        wanted = self.honest_suffix(route) if self._expect == "suffix" else route.path
        return fractions(chances).started_at[-max(1, len(wanted))]

    def is_current(self, route: TrueRoute) -> bool:
        return route.last == self._senders[route.flow][route.sender].updates

    def _grade(self, event: Record, possible: list[TrueRoute]) -> Judgement:
        path = tuple(event["path"])
        claims_source = event.get("source_reached", True)
        exact = [route for route in possible if route.path == path]
        if exact and names_whole(path, claims_source):
            route = next((route for route in exact if route.settled_by is None), exact[0])
            # From here on, a report of an older route would be a false change back.
            sender = self._senders[route.flow][route.sender]
            sender.routes = [other for other in sender.routes if other.last >= route.first]
            sender.last_reported = path
            for later in sender.routes:
                if later.first > route.last:
                    self.set_settled(later, later.path == path)
            self._settle(route, event)
            return Judgement(event, "exact", route)
        for route in reversed(possible):
            if grade := self.inexact_grade(path, claims_source, route):
                if self.meets_expectation(path, grade, route):
                    self._settle(route, event)
                return Judgement(event, grade, route)
        return Judgement(event, "wrong", possible[-1] if possible else None)

    def inexact_grade(self, path: Path, claims_source: bool, route: TrueRoute) -> Grade | None:
        if _ends_with(route.path, path) and not claims_source:
            return "partial"
        honest = self.honest_suffix(route)
        was_lied_about = honest != route.path or route.flow in self._prefilling
        keeps_honest_part = _ends_with(path, honest) or _ends_with(honest, path)
        if route.flow in self._pretending or (was_lied_about and keeps_honest_part):
            return "misled"
        return None

    def meets_expectation(self, path: Path, grade: Grade, route: TrueRoute) -> bool:
        if self._expect == "suffix":
            return _ends_with(path, self.honest_suffix(route))
        return self._expect == "fooled" and grade == "misled"

    def set_settled(self, route: TrueRoute, settled: bool) -> None:
        route.is_settled = settled
        if settled:
            self._unsettled.pop(route, None)
        else:
            self._unsettled[route] = None

    def _settle(self, route: TrueRoute, event: Record) -> None:
        if route.is_settled and not route.settled_by:
            self._known_before_event.add(route)
        route.settled_by = route.settled_by or event
        self.set_settled(route, True)


def _ends_with(path: Path, tail: Path) -> bool:
    return len(tail) <= len(path) and path[len(path) - len(tail) :] == tail
