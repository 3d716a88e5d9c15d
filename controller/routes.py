"""Keeps one route for each pair of hosts that talk, and moves it when asked or when it breaks."""

import contextlib
import random
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from polytrace.algebra.mark import Path
from polytrace.controller.messages import Message, PacketOut
from polytrace.controller.paths import random_reroute, shortest_paths
from polytrace.controller.rules import MAX_BRANCHES, MAX_ROUTE_SWITCHES, placeholders, route_rules
from polytrace.controller.updates import DRAIN_SECONDS, Refusal, Stage, Update, Updater
from polytrace.controller.view import Endpoint, Host, NetworkView
from polytrace.support.errors import InputError
from polytrace.support.frames import flow_name

MAX_HELD_FRAMES = 64
# By then the rules of replaced routes have gone, and may have left room.
RETRY_SECONDS = DRAIN_SECONDS + 1
TruthRecord = dict[str, Any]
ROUTING_POLICIES = KEEP, SHORTEST = "keep", "shortest"
"""A route is kept until it breaks, or is also left as soon as there is a shorter one."""


@dataclass(frozen=True)
class RouteVersion:
    """`width` is the number of paths wanted. With no `update`, its rules cannot be counted on."""

    paths: tuple[Path, ...] = ()
    width: int = 1
    has_udp_rules: bool = False
    hosts: tuple[Host, ...] = ()
    ports: frozenset[Endpoint] = frozenset()
    update: Update | None = None


@dataclass(eq=False)
class Route:
    """All traffic from one host to another. `flows` are its names in the truth log, if any.

    `carrying` is the version that packets take, and `newest` may be one that is being prepared.
    `refused` has the paths that were tried in vain while the route had none that worked.
    """

    source: Host
    destination: Host
    flows: tuple[str, ...]
    newest: RouteVersion = RouteVersion()
    carrying: RouteVersion = RouteVersion()
    logged_paths: dict[str, tuple[Path, ...]] = field(default_factory=dict)
    refused: dict[tuple[Path, ...], Refusal] = field(default_factory=dict)
    held_frames: list[bytes] = field(default_factory=list)

    @property
    def ends(self) -> tuple[int, int]:
        """Its first and last switch."""
        return self.source.at.switch, self.destination.at.switch

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.newest.paths

    @property
    def update(self) -> Update | None:
        return self.newest.update

    @property
    def is_installed(self) -> bool:
        return self.update is not None and self.update.stage is Stage.INSTALLED


class RouteTable:
    """`traced` names the flows to log, by their hosts' addresses; None logs every route."""

    def __init__(
        self,
        view: NetworkView,
        updater: Updater,
        seed: int,
        log: Callable[[list[TruthRecord]], None],
        traced: Mapping[tuple[str, str], str] | None = None,
        routing: str = KEEP,
    ) -> None:
        self.routes: dict[tuple[str, str], Route] = {}
        self._view = view
        self._updater = updater
        self._rng = random.Random(seed)
        self._log = log
        self._traced = traced
        self._routing = routing
        self._holding: list[Route] = []
        self._retry_at: dict[Route, float] = {}

    def between(self, source: Host, destination: Host) -> Route:
        key = source.mac, destination.mac
        if key not in self.routes:
            self.routes[key] = Route(source, destination, self._flows_of(source, destination))
        return self.routes[key]

    def restore(self, records: Sequence[TruthRecord]) -> None:
        """Takes up the last route of each flow in the truth log of an earlier life."""
        hosts = self._view.hosts
        recorded = {record[end]["mac"]: record[end] for record in records for end in ("from", "to")}
        for mac, host in recorded.items():
            if mac not in hosts:
                self._view.add_host(Host.from_record(host))
        last_update: dict[Route, tuple[str, int]] = {}
        for record in records:
            route = self.between(hosts[record["from"]["mac"]], hosts[record["to"]["mac"]])
            update = record["flow"], record["update"]
            earlier = route.paths if last_update.get(route) == update else ()
            last_update[route] = update
            paths = (*earlier, tuple(record["path"])) if record["path"] else ()
            route.logged_paths[record["flow"]] = paths
            has_udp_rules = route.newest.has_udp_rules or len(paths) > 1
            route.newest = route.carrying = RouteVersion(paths, len(paths) or 1, has_udp_rules)

    def install(self, route: Route, paths: Sequence[Path], cause: str, now: float) -> list[Message]:
        self._check(route, paths)
        branches = [self._view.crossings(path) for path in paths]
        cookie = self._updater.new_cookie()
        # Rules that once spread a flow outrank the plain one, so each update must replace them.
        has_udp_rules = route.carrying.has_udp_rules or len(paths) > 1
        hosts = route.source, route.destination
        inner, entry = route_rules(*hosts, branches, cookie, has_udp_rules)
        replaced = route.carrying
        in_force = replaced.update.entry_in_force if replaced.update else []
        # After a restart or a lost connection, rules not known here may be carrying this route.
        if in_force or tuple(paths) != replaced.paths:
            inner += placeholders(entry, in_force)

        def on_switch(time: float) -> None:
            nonlocal replaced
            replaced, route.carrying = route.carrying, version
            # A route that stays where it is gets logged only under the names that are new.
            moved = version.paths != replaced.paths
            self._record(route, version.paths, cookie, cause if moved else "first", time)

        def on_refusal(refusal: Refusal, time: float) -> list[Message]:
            if route.carrying is version:
                route.carrying = replaced
                self._record(route, replaced.paths, self._updater.base_cookie, "refused", time)
            return self._recover(route, refusal, time) if route.newest is version else []

        update = Update(route, cookie, inner, entry, on_switch, on_refusal)
        ports = frozenset(end for branch in branches for crossing in branch for end in crossing)
        width = route.newest.width if cause in ("failure", "shorter") else len(paths)
        version = route.newest = RouteVersion(
            tuple(paths), width, has_udp_rules, hosts, ports, update
        )
        return self._updater.begin(update, now)

    def shortest(
        self, route: Route, count: int, avoiding: Collection[int] = ()
    ) -> tuple[Path, ...]:
        graph = self._view.graph
        if avoiding:
            graph = graph.subgraph(graph.nodes - set(avoiding))
        paths = shortest_paths(graph, *route.ends, count)
        return tuple(path for path in paths if len(path) <= MAX_ROUTE_SWITCHES)

    def random_alternative(self, route: Route) -> tuple[Path, ...]:
        """The route's paths with one of them moved; empty if it has nowhere to go."""
        paths = route.paths
        for _ in range(4 * len(paths) - 3):
            index = self._rng.randrange(len(paths))
            moved = random_reroute(self._view.graph, paths[index], self._rng)
            if moved is not None and moved not in paths:
                return (*paths[:index], moved, *paths[index + 1 :])
        return ()

    def reroute_any(self, now: float) -> list[Message]:
        candidates = [r for r in self.routes.values() if r.flows and r.is_installed]
        self._rng.shuffle(candidates)
        for route in candidates:
            if paths := self.random_alternative(route):
                return self.install(route, paths, "random", now)
        return []

    def prepare(self, route: Route, now: float) -> list[Message]:
        """Installs a route that has no rules yet."""
        return [] if route.update else self._mend(route, now)

    def forward(self, route: Route, frame: bytes, now: float) -> list[Message]:
        """Sends a frame that missed the flow table along its route, once that is installed."""
        messages = self.prepare(route, now)
        if route.update and len(route.held_frames) < MAX_HELD_FRAMES:
            if not route.held_frames:
                self._holding.append(route)
            route.held_frames.append(frame)
        return messages + self.release_frames()

    def release_frames(self) -> list[Message]:
        messages: list[Message] = []
        for route in self._holding:
            if route.update and route.is_installed:
                switch, port = route.source.at
                actions = route.update.entry[0].actions
                messages += [PacketOut(switch, frame, actions, port) for frame in route.held_frames]
                route.held_frames.clear()
        self._holding = [route for route in self._holding if route.held_frames]
        return messages

    def host_changed(self, host: Host) -> None:
        for route in self.routes.values():
            if host.mac in (route.source.mac, route.destination.mac):
                route.source = self._view.hosts[route.source.mac]
                route.destination = self._view.hosts[route.destination.mac]
                route.flows = self._flows_of(route.source, route.destination)
                route.refused.clear()

    def repair(self, now: float) -> list[Message]:
        """Moves every route that has lost a link or a switch, and retries those with no path.

        Under the policy SHORTEST, it also moves those that could be shorter.
        """
        messages = []
        for route in self.routes.values():
            if not self._is_sound(route, route.newest):
                messages += self._mend(route, now)
            if self._routing == SHORTEST and route.update:
                messages += self._shorten(route, now)
        return messages

    def retry_refused(self, now: float) -> list[Message]:
        messages = []
        for route in [route for route, due in self._retry_at.items() if due <= now]:
            del self._retry_at[route]
            route.refused.clear()
            if route.update is None:
                messages += self._mend(route, now)
        return messages

    def _is_sound(self, route: Route, version: RouteVersion) -> bool:
        update = version.update
        return (
            update is not None
            and not update.lost
            and update.stage in (Stage.PREPARING, Stage.SWITCHING, Stage.INSTALLED)
            and version.hosts == (route.source, route.destination)
            and all(map(self._view.is_up, version.ports))
        )

    def _recover(self, route: Route, refusal: Refusal, now: float) -> list[Message]:
        if not (route.carrying.paths or route.held_frames):
            # No packet is waiting for a first route, so no other is tried in its place.
            route.newest = route.carrying
            return []
        if not self._is_sound(route, route.carrying):
            route.refused[route.paths] = refusal
            self._retry_at[route] = now + RETRY_SECONDS
        return self._mend(route, now)

    def _mend(self, route: Route, now: float) -> list[Message]:
        """Falls back on the version that packets take, and moves it if that does not work."""
        messages = self._updater.cancel(route)
        route.newest = route.carrying
        if self._is_sound(route, route.carrying):
            return messages
        # With no path left, the old rules stay: they work again once the link returns.
        route.newest = replace(route.carrying, update=None)
        for paths in self._candidates(route):
            if paths not in route.refused:
                with contextlib.suppress(InputError):
                    cause = "failure" if route.paths else "first"
                    return messages + self.install(route, paths, cause, now)
        if route.refused:
            route.held_frames.clear()
        return messages

    def _shorten(self, route: Route, now: float) -> list[Message]:
        """A route that is as short as any stays, so that ties cause no change."""
        longest = max(map(len, route.paths))
        if not self._view.reaches(*route.ends, most_links=longest - 2):
            return []
        paths = self.shortest(route, len(route.paths))
        saved = sum(map(len, route.paths)) - sum(map(len, paths))
        if len(paths) < len(route.paths) or saved <= 0 or paths in route.refused:
            return []
        return self.install(route, paths, "shorter", now)

    def _candidates(self, route: Route) -> Iterator[tuple[Path, ...]]:
        if not self._view.reaches(*route.ends, most_links=MAX_ROUTE_SWITCHES):
            return
        yield route.paths
        refusing = {refusal.switch for refusal in route.refused.values()} - set(route.ends)
        yield self.shortest(route, route.newest.width, refusing)
        # One path needs no group, and fewer rules at the ends, which cannot be avoided.
        if route.newest.width > 1:
            yield self.shortest(route, 1, refusing)

    def _check(self, route: Route, paths: Sequence[Path]) -> None:
        first, last = route.ends
        if not paths:
            raise InputError(f"no working path leads from switch {first} to switch {last}")
        if len(paths) > MAX_BRANCHES or max(map(len, paths)) > MAX_ROUTE_SWITCHES:
            raise InputError(
                f"a route has at most {MAX_BRANCHES} paths of {MAX_ROUTE_SWITCHES} switches"
            )
        if any(not path or (path[0], path[-1]) != (first, last) for path in paths):
            raise InputError(f"this route must begin at switch {first} and end at switch {last}")

    def _flows_of(self, source: Host, destination: Host) -> tuple[str, ...]:
        pairs = [(a, b) for a in source.addresses for b in destination.addresses_like(a)]
        if self._traced is None:
            return tuple(flow_name(*pair) for pair in pairs)
        return tuple(dict.fromkeys(self._traced[pair] for pair in pairs if pair in self._traced))

    def _record(
        self, route: Route, paths: tuple[Path, ...], cookie: int, cause: str, now: float
    ) -> None:
        flows = [flow for flow in route.flows if paths != route.logged_paths.get(flow, ())]
        if not flows:
            return
        route.logged_paths.update(dict.fromkeys(flows, paths))
        ends = {"from": route.source.record(), "to": route.destination.record()}
        self._log(
            [
                {"flow": flow, "path": list(path), "time": now}
                | {"cause": cause, "update": cookie, **ends}
                for flow in flows
                for path in paths or [()]
            ]
        )
