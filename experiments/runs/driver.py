"""Takes a world through a scenario's timeline, moving on as each route is decoded."""

import contextlib
import json
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from polytrace.experiments.runs.display import Display
from polytrace.experiments.runs.judge import Judge, TrueRoute
from polytrace.experiments.runs.world import World
from polytrace.experiments.scenarios.model import (
    Action,
    Flow,
    Link,
    Reroute,
    Restart,
    Scenario,
    SetLinks,
    SetSwitch,
    Spoof,
    Wait,
)
from polytrace.support.errors import InputError, RunError
from polytrace.support.results_folder import EVENTS_FILE, TRUTH_FILE

MOST_PACKETS_A_ROUTE = 300_000
SILENCE_SECONDS = 8.0
CONTROLLER_PATIENCE_SECONDS = 300.0
_MOST_LINKS_NAMED = 4


class Driver:
    """A subclass may replace `drive`, `reroute`, `fail_or_mend`, `patience` and other steps."""

    def __init__(self, scenario: Scenario, folder: Path, display: Display) -> None:
        self.judge = Judge(scenario)
        self.steps: list[dict[str, Any]] = []
        self.refusals: list[str] = []
        self.started: float | None = None
        self.scenario = scenario
        self.display = display
        self._events = _Tail(folder / EVENTS_FILE)
        self._truth = _Tail(folder / TRUTH_FILE)
        self._flows = {(flow.name, flow.source.address): flow for flow in scenario.flows}
        self._paths_by_name = Counter(f.name for f in scenario.flows for _ in range(f.width))
        self._decoded_at: dict[Flow, tuple[int, float]] = {}  # Packets received, and the time.
        self.failed_links: set[Link] = set()
        self._failed_switches: set[int] = set()

    def drive(self, world: World) -> None:
        self.world = world
        self.prepare_links()
        self.started = self.display.origin = world.now()
        self.note("start", "first routes")
        for flow in self.scenario.flows:
            self._ask_for_first_route(flow)
        self.start_traffic()
        self.follow_timeline()
        world.stop_traffic()
        world.collector_status()
        self.catch_up()

    def start_traffic(self) -> None:
        self.world.start_traffic()

    def prepare_links(self) -> None:
        """Takes down the links that start down, and waits until the controller knows the rest."""
        self.failed_links |= self.scenario.down_at_start
        self.set_links(dict.fromkeys(sorted(self.failed_links), False))
        self.await_controller()

    def _ask_for_first_route(self, flow: Flow) -> None:
        request: dict[str, Any] = {"command": "route", **flow.ends}
        if flow.paths:
            self.world.ask_controller(request | {"paths": list(map(list, flow.paths))})
            return
        # A flow whose ends start apart gets its route from the controller once links join them.
        may_be_apart = self.failed_links or self.scenario.mobility
        with contextlib.suppress(InputError) if may_be_apart else contextlib.nullcontext():
            self.world.ask_controller(request | {"count": flow.width})

    def route_installed(self, route: TrueRoute) -> None:
        self.display.route(route)

    def catch_up(self) -> None:
        # Events first: a route is logged before any packet takes it, so none is then missing.
        events = self._events.new_records()
        for record in self._truth.new_records():
            if route := self.judge.add_route(record):
                self.route_installed(route)
        for event in events:
            judgement = self.judge.add_event(event)
            self.display.judgement(judgement)
            if judgement.route:
                flow = self.flow_of(judgement.route)
                self._decoded_at[flow] = self.world.tallies[flow].received, self.world.now()

    def follow_timeline(self) -> None:
        assert self.started is not None
        # With no mark getting through, every later step would only wait in vain.
        if not self.settle() and not self.world.collector_status()["marks"]:
            return
        for step in self.scenario.timeline:
            self.pass_until(self.started + step.at)
            self.perform(step.action, step.settle)
            if step.settle:
                self.settle()
            else:
                self.advance()
        self.settle()
        self.linger(self.judge.current())

    def perform(self, action: Action, settle: bool) -> None:
        names = self.scenario.topology.names
        match action:
            case Reroute():
                self.reroute(action, dwell=settle)
            case SetLinks(states):
                self._note_links(states)
                self.fail_or_mend(self.failed_links, states)
            case SetSwitch(switch, up):
                state = "up" if up else "down"
                self.note(f"switch_{state}", f"switch {names[switch]} {state}", (switch,))
                self.world.set_controlled(switch, up)
                self.fail_or_mend(self._failed_switches, {switch: up})
            case Spoof(marker):
                self.note(
                    "spoof", f"{names[marker.switch_id]} changes its marking", (marker.switch_id,)
                )
                self.judge.liars.add(marker.switch_id)
                self.world.configure_marker(marker)
                self.linger([r for r in self.judge.current() if marker.switch_id in r.path])
            case Restart(service, seconds):
                self._restart(service, seconds)
            case Wait(seconds):
                self.pass_until(self.world.now() + seconds)

    def reroute(self, action: Reroute, dwell: bool) -> None:
        flow = action.flow
        if dwell:
            received, time = self._decoded_at.get(flow, (0, 0.0))
            since = self.world.tallies[flow].received - received
            self.let_through({flow: self.scenario.dwell.packets * flow.width - since})
            self.pass_until(time + self.scenario.dwell.seconds)
        self.note("reroute", f"reroute {flow.label}")
        request: dict[str, Any] = {"command": "reroute", **flow.ends}
        if action.paths:
            request |= {"command": "route", "paths": list(map(list, action.paths))}
        try:
            self.world.ask_controller(request)
        except InputError as refusal:
            self.refusals.append(f"the controller refused to reroute {flow.label}: {refusal}")

    def _restart(self, service: str, seconds: float) -> None:
        self.note(f"kill_{service}", f"{service} killed")
        self.world.kill(service)
        self.pass_until(self.world.now() + seconds)
        self.note(f"start_{service}", f"{service} started again")
        if service == "collector":
            self.judge.start_over()
        self.world.start_again(service)
        self.await_controller()
        # A new controller learns of flows from the log of routes, which lacks those that had none.
        self.catch_up()
        routed = set(map(self.flow_of, self.judge.routes))
        if service == "controller" and not self.scenario.multicast:
            for flow in (flow for flow in self.scenario.flows if flow not in routed):
                self._ask_for_first_route(flow)

    def _note_links(self, states: Mapping[Link, bool]) -> None:
        names = self.scenario.topology.names
        words = {link: "up" if up else "down" for link, up in states.items()}
        told = [f"{names[one]} - {names[other]} {word}" for (one, other), word in words.items()]
        if len(states) == 1:
            ((link, word),) = words.items()
            self.note(f"link_{word}", f"link {told[0]}", link)
            return
        lists = {word: [link for link in words if words[link] == word] for word in ("up", "down")}
        if len(told) > _MOST_LINKS_NAMED:
            told = [f"{len(links)} {word}" for word, links in lists.items() if links]
        self.note("links", f"links {', '.join(told)}")
        self.steps[-1] |= lists

    def fail_or_mend(self, failed: set[Any], states: Mapping[Any, bool]) -> None:
        """`states` says whether each of some links or switches is up, and `failed` is their set."""
        links = states if failed is self.failed_links else self.scenario.topology.links
        before = {link: self._is_working(link) for link in links}
        for part, up in states.items():
            (failed.discard if up else failed.add)(part)
        self.set_links(
            {link: not up for link, up in before.items() if up != self._is_working(link)}
        )
        self.await_controller()

    def set_links(self, states: dict[Link, bool]) -> None:
        self.world.set_links(states)

    def _is_working(self, link: Link) -> bool:
        return link not in self.failed_links and self._failed_switches.isdisjoint(link)

    def await_controller(self) -> None:
        """Until it sees the network as it is, and has no update under way."""
        switches = self.scenario.topology.names.keys() - self._failed_switches
        links = set(filter(self._is_working, self.scenario.topology.links))
        deadline = self.world.now() + CONTROLLER_PATIENCE_SECONDS
        while True:
            status = self.world.ask_controller({"command": "status"})
            seen = set(status["switches"]), set(map(tuple, status["links"]))
            if seen == (switches, links) and status["settled"]:
                return
            if self.world.now() > deadline:
                raise RunError(
                    f"the controller sees {len(seen[0])} of {len(switches)} switches "
                    f"and {len(seen[1])} of {len(links)} links"
                )
            self.pass_until(self.world.now() + 0.02 + len(switches) / 5000)

    def settle(self) -> bool:
        """Waits for the routes in force to be decoded; False if it gives up on one."""
        self.catch_up()
        tallies = self.world.tallies
        limits: dict[TrueRoute, int] = {}

        def hopeful() -> list[Flow]:
            flows = []
            for route in self.judge.awaited():
                flow = self.flow_of(route)
                if route not in limits:
                    limits[route] = tallies[flow].received + self.patience(route)
                if tallies[flow].received < limits[route]:
                    flows.append(flow)
            return flows

        self.wait_on(hopeful)
        if self.judge.awaited():
            self.world.collector_status()
            self.catch_up()
        return not self.judge.awaited()

    def linger(self, routes: list[TrueRoute]) -> None:
        """Gives a decoder time to say something wrong, and the capture marks for slower ones."""
        self.let_through({self.flow_of(r): self.patience(r) // 8 for r in routes})

    def let_through(self, packets: dict[Flow, int]) -> None:
        tallies = self.world.tallies
        targets = {flow: tallies[flow].received + count for flow, count in packets.items()}
        self.wait_on(lambda: [flow for flow in targets if tallies[flow].received < targets[flow]])

    def wait_on(self, pending: Callable[[], list[Flow]]) -> None:
        """Until no flow is pending, or none of those has had a packet for a long while."""
        heard_at, heard = self.world.now(), -1
        while flows := pending():
            received = sum(self.world.tallies[flow].received for flow in flows)
            if received != heard:
                heard_at, heard = self.world.now(), received
            elif self.world.now() - heard_at > SILENCE_SECONDS:
                return
            self.advance()

    def pass_until(self, time: float) -> None:
        while self.world.now() < time:
            self.advance()

    def advance(self) -> None:
        self.world.advance()
        self.catch_up()

    def patience(self, route: TrueRoute) -> int:
        """Packets after which a route counts as missed: many times what any decoder needs."""
        useful_share = self.judge.useful_share(route)
        paths = self._paths_by_name[route.flow]
        marks = 8 * (len(route.path) + self.scenario.decoding.settings.checks + 30) * paths**2
        if useful_share * MOST_PACKETS_A_ROUTE < self.scenario.decoding.settings.checks + 1:
            return marks  # No wait would help; this much shows what can be seen of the path.
        return min(round(marks / useful_share), max(marks, MOST_PACKETS_A_ROUTE))

    def flow_of(self, route: TrueRoute) -> Flow:
        return self._flows[route.flow, route.sender]

    def note(self, action: str, text: str, switches: tuple[int, ...] = ()) -> None:
        time = self.world.now()
        self.steps.append({"time": time, "action": action, "text": text, "switches": switches})
        self.display.step(time, text)


class _Tail:
    """Follows a JSON Lines file that another process is writing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0

    def new_records(self) -> list[dict[str, Any]]:
        if not self._path.exists() or self._path.stat().st_size == self._offset:
            return []
        with self._path.open("rb") as stream:
            stream.seek(self._offset)
            whole, newline, _ = stream.read().rpartition(b"\n")
        self._offset += len(whole) + len(newline)
        return [json.loads(line) for line in whole.splitlines()]
