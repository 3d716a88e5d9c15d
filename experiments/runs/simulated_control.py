"""The real router and truth log, joined to simulated switches that answer at once."""

import itertools
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polytrace.controller.messages import Barrier, Message
from polytrace.controller.requests import answer
from polytrace.controller.router import Router, RouterSettings
from polytrace.controller.truth import TruthLog
from polytrace.controller.view import Endpoint
from polytrace.experiments.runs.dataplane import DataPlane
from polytrace.testbed.layout import NetworkLayout


class SimulatedControl:
    """`changes` counts the times that forwarding may have changed."""

    def __init__(
        self, layout: NetworkLayout, wiring: Mapping[str, Any], seed: int, truth: Path
    ) -> None:
        self.plane = DataPlane(layout)
        self.changes = 0
        self._wiring = wiring
        self._seed = seed
        self._truth = truth
        self._ports: dict[int, list[Endpoint]] = {switch: [] for switch in layout.dpids}
        for end in itertools.chain(*layout.links.values(), *layout.host_ports.values()):
            self._ports[end.switch].append(end)
        self._cut_off: set[int] = set()
        self._lives = itertools.count()
        self.start(now=0.0)

    def start(self, now: float) -> None:
        self._log = TruthLog(self._truth, resume=True)
        settings = RouterSettings(self._wiring, self._seed, nonce=next(self._lives))
        self.router = Router(settings, self._log.write, self._log.history, now)
        self._running = True
        for switch in self._ports:
            if switch not in self._cut_off:
                self.set_controlled(switch, True, now)

    def stop(self) -> None:
        self._running = False
        self._log.close()

    def tick(self, now: float) -> None:
        if self._running:
            self._deliver(self.router.tick(now), now)

    def ask(self, request: Mapping[str, Any], now: float) -> dict[str, Any]:
        result = answer(self.router, request, now)
        self._deliver(result.messages, now)
        return result.reply

    def set_ports(self, states: Mapping[Endpoint, bool], now: float) -> None:
        self.changes += 1
        for end, up in states.items():
            (self.plane.down_ports.discard if up else self.plane.down_ports.add)(end)
        if self._running:
            self._deliver(self.router.ports_changed(states, now), now)

    def set_controlled(self, switch: int, controlled: bool, now: float) -> None:
        self.changes += 1
        if controlled:
            self._cut_off.discard(switch)
            live = [end.port for end in self._ports[switch] if end not in self.plane.down_ports]
            self._deliver(self.router.switch_connected(switch, live, now), now)
        else:
            self._cut_off.add(switch)
            self.plane.clear(switch)
            self._deliver(self.router.switch_disconnected(switch, now), now)

    def _deliver(self, messages: list[Message], now: float) -> None:
        self.changes += bool(messages)
        queue = deque(messages)
        while queue:
            message = queue.popleft()
            if message.switch in self._cut_off:
                continue
            if isinstance(message, Barrier):
                queue += self.router.barrier_answered(message.switch, message.token, now)
            else:
                self.plane.apply(message)
