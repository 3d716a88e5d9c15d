"""Takes a world through a multicast scenario: the hunt, the transfer and its timeline.

The source pauses for each new plan, so that rules, agents and coding vectors change together.
"""

import random
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

from polytrace.algebra.coding.suspects import THOROUGH_CHECKS, Witness
from polytrace.algebra.mark import LANES
from polytrace.experiments.multicast import outcome
from polytrace.experiments.multicast.hosts import MulticastWorld
from polytrace.experiments.multicast.hunt import Hunt
from polytrace.experiments.multicast.judge import LaneJudge
from polytrace.experiments.multicast.plans import MulticastPlan, group_request
from polytrace.experiments.multicast.receiver import Receiver
from polytrace.experiments.multicast.sender import Sender
from polytrace.experiments.multicast.wording import slot_line
from polytrace.experiments.runs.display import Display
from polytrace.experiments.runs.driver import SILENCE_SECONDS, Driver
from polytrace.experiments.runs.judge import TrueRoute
from polytrace.experiments.runs.world import World
from polytrace.experiments.scenarios.model import Fault, Reroute, Scenario
from polytrace.support.errors import InputError

_DRAIN_SECONDS = 5.0
_TIMEOUTS_WITHOUT_PROGRESS = 30


class MulticastDriver(Driver):
    judge: LaneJudge
    world: MulticastWorld

    def __init__(self, scenario: Scenario, folder: Path, display: Display) -> None:
        super().__init__(scenario, folder, display)
        assert scenario.multicast is not None
        self.judge = LaneJudge(scenario)
        self.outcome = outcome.MulticastOutcome(scenario, folder)
        self._multicast = scenario.multicast
        self._request = group_request(scenario)
        self._plan = MulticastPlan({"streams": []}, scenario)
        self._sender: Sender | None = None
        self._transfers = self._written_off = 0
        self._corruption = 0.0

    def drive(self, world: World) -> None:
        self.world = cast(MulticastWorld, world)
        world.start_traffic()
        self.prepare_links()
        self.started = self.display.origin = world.now()
        if self._multicast.fault:
            self._hunt(self._multicast.fault)
        if self._multicast.compare_routing:
            self.note("start", "plain routing, for comparison")
            if sender := self._start_transfer(code="none"):
                self._await_delivery(sender)
                self.outcome.routed(sender, self._plan)
        self._transfer()
        self._pause()
        world.collector_status()
        self.catch_up()
        for flow in self.scenario.flows:
            lanes = self.world.hosts.lanes_heard[flow.sink.address]
            self.outcome.traced[flow.sink.address] = self.judge.reported(flow.name, lanes)

    def _transfer(self) -> None:
        self.note("start", "routes round the suspects" if self.outcome.hunt else "first routes")
        is_optional = self.outcome.hunt is not None and not self._multicast.must_deliver
        consequence = "no data is sent" if is_optional else None
        if (sender := self._start_transfer(consequence, must_avoid=is_optional)) is None:
            return
        self.follow_timeline()
        self._await_delivery(sender)
        self.outcome.delivered(sender, self._plan)

    def _start_transfer(self, consequence: str | None = None, **request: object) -> Sender | None:
        if (plan := self._install("plan", consequence, **request)) is None:
            return None
        data = self._multicast.data
        self._sender = self._new_sender(data, {sink: Receiver(len(data)) for sink in plan.paths})
        self._resume([self._sender])
        return self._sender

    def _await_delivery(self, sender: Sender) -> None:
        def missing() -> int:
            if sender.is_hopeless:
                return 0
            return sum(receiver.missing_bytes for receiver in sender.receivers.values())

        self._wait_while(missing, SILENCE_SECONDS + _TIMEOUTS_WITHOUT_PROGRESS * sender.timeout)
        self.settle()

    def _hunt(self, fault: Fault) -> None:
        hunt = self.outcome.hunt = Hunt(fault, self.scenario.topology)
        naps = random.Random(f"{self.scenario.seed} fault")
        self.note("start", "hunting the switch that corrupts payloads")
        with self.display.without_routes():
            while len(hunt.slots) < fault.slots:
                self._corruption = fault.probability * (naps.random() < fault.awake)
                start = self.world.now()
                plan = self._install("probe", None, **hunt.knowledge())
                if plan is None or not plan.paths:
                    break
                witnesses = self._watch_slot(plan)
                slot = hunt.close_slot(witnesses, start, self.world.now())
                self.display.remark(slot_line(slot, self.scenario.topology.names))
        self._corruption = fault.probability * fault.awake
        if hunt.suspects.has_failed:
            self._request["avoid"] = sorted(hunt.suspects.switches)

    def _watch_slot(self, plan: MulticastPlan) -> list[Witness]:
        """Each sink has a transfer of its own. The slot lasts until all have seen enough."""
        settings, source = self.scenario.decoding.settings, self.scenario.flows[0].source
        witnesses = {sink: Witness(settings, source.switches[0]) for sink in plan.paths}
        self._resume([self._new_sender(b"", {s: Receiver(0, w)}) for s, w in witnesses.items()])
        self.catch_up()
        tallies = self.world.tallies
        limits = {
            self.flow_of(route): tallies[self.flow_of(route)].received
            + self.patience(route)
            + 8 * THOROUGH_CHECKS * LANES
            for route in self.judge.current()
            if self.flow_of(route).sink.address in witnesses
        }
        self.wait_on(
            lambda: [
                flow
                for flow, limit in limits.items()
                if tallies[flow].received < limit
                and not witnesses[flow.sink.address].has_seen_enough
            ]
        )
        self.settle()
        self._pause()
        return list(witnesses.values())

    def reroute(self, action: Reroute, dwell: bool) -> None:
        if dwell:
            self._dwell()
        self._pause()
        self.note("reroute", "reroute a branch")
        self._replan("reroute", stretch=action.paths[0] if action.paths else ())

    def fail_or_mend(self, failed: set[Any], states: Mapping[Any, bool]) -> None:
        super().fail_or_mend(failed, states)
        if self._replan("repair", "the routes stay as they are"):
            self._dwell()

    def _dwell(self) -> None:
        """Lanes share a sink's packets unevenly, so each path is given twice the usual number."""
        paths, flows, dwell = self._plan.paths, self.scenario.flows, self.scenario.dwell
        until = self.world.now() + dwell.seconds
        self.let_through({f: 2 * dwell.packets * len(paths[f.sink.address]) for f in flows})
        self.pass_until(until)

    def _replan(self, action: str, consequence: str | None = None, **request: object) -> bool:
        assert self._sender is not None
        plan = self._install(action, consequence, **request)
        self._resume([self._sender])
        return plan is not None

    def _install(
        self, action: str, consequence: str | None, **request: object
    ) -> MulticastPlan | None:
        """If the controller refuses, the run fails, unless there is a `consequence` to show."""
        self._pause()
        try:
            reply = self.world.ask_controller(self._request | {"action": action, **request})
        except InputError as refusal:
            if consequence:
                self.display.remark(f"{refusal}, so {consequence}")
            else:
                self.refusals.append(f"the controller could not {action} the multicast: {refusal}")
            return None
        plan = MulticastPlan(reply, self.scenario)
        if plan.paths:
            self._plan = plan
            self.world.place_agents(plan.agents(self._corruption, self._transfers))
            self.outcome.coding_switches.update(plan.coding_switches)
        return plan

    def _new_sender(self, data: bytes, receivers: Mapping[str, Receiver]) -> Sender:
        self._transfers += 1
        return Sender(self._transfers, data, receivers, self.scenario.seed)

    def _resume(self, senders: list[Sender]) -> None:
        for sender, (vectors, pacing) in zip(senders, self._plan.streams, strict=True):
            sender.follow(vectors, pacing)
        self.world.hosts.start(senders)

    def _pause(self) -> None:
        """Returns once what is under way has arrived, or will not."""
        self.world.stop_traffic()
        tallies = self.world.tallies.values()
        patience = 1.0 if self.scenario.may_lose_packets else _DRAIN_SECONDS
        patience += 4 * self._plan.hold_seconds
        self._wait_while(lambda: sum(t.lost for t in tallies) - self._written_off, patience)
        self._written_off = sum(tally.lost for tally in tallies)

    def _wait_while(self, left: Callable[[], int], patience: float) -> None:
        """Until nothing is `left`, or it has stood still for `patience` seconds."""
        changed_at, before = self.world.now(), None
        while (count := left()) > 0:
            if count != before:
                changed_at, before = self.world.now(), count
            elif self.world.now() - changed_at > patience:
                return
            self.advance()

    def patience(self, route: TrueRoute) -> int:
        """A branch has only its share of the sink's packets, and may share its lane too."""
        paths = len(self._plan.paths.get(self.flow_of(route).sink.address, ())) or 1
        sharing = -(-paths // LANES)
        return super().patience(route) * paths * sharing**2 * self._multicast.mark_choice.skew
