"""A world with a made-up clock and no network, but the real router and collector."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from polytrace.collector.output.recorder import Recorder
from polytrace.collector.settings import CollectorSettings
from polytrace.experiments.runs.display import Display
from polytrace.experiments.runs.simulated_control import SimulatedControl
from polytrace.experiments.runs.world import Tally, World, wiring_for
from polytrace.experiments.scenarios.model import Link, Scenario
from polytrace.support.results_folder import TRUTH_FILE
from polytrace.testbed.layout import NetworkLayout

SWITCH_SECONDS = 50e-6
_STEP_SECONDS = 0.01


class SimulatedTestbed(World, ABC):
    """A subclass brings the traffic and the markers."""

    datapath = "simulated"

    @classmethod
    @contextmanager
    def opened(cls, scenario: Scenario, folder: Path, _: Display) -> Iterator[World]:
        world = cls(scenario, folder)
        try:
            yield world
            if world._recorder:
                world._recorder.finish()
        finally:
            world.kill("controller")
            world.kill("collector")

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self.tallies = {flow: Tally() for flow in scenario.flows}
        self.scenario = scenario
        self._folder = folder
        self.layout = NetworkLayout(scenario.topology, scenario.hosts)
        wiring = wiring_for(scenario, self.layout)
        self.control = SimulatedControl(self.layout, wiring, scenario.seed, folder / TRUTH_FILE)
        self._recorder: Recorder | None = self._open_recorder()
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def advance(self) -> None:
        self.advance_to(self._now + _STEP_SECONDS)

    def advance_to(self, time: float) -> None:
        since, self._now = self._now, max(self._now, round(time, 6))
        frames = self.move_packets(since, self.now())
        if self._recorder and frames:
            self._recorder.feed_frames(frames)
        self.control.tick(self.now())

    def ask_controller(self, request: dict[str, Any]) -> dict[str, Any]:
        return self.control.ask(request, self.now())

    def set_links(self, states: Mapping[Link, bool]) -> None:
        self.control.set_ports(self.layout.port_states(states), self.now())

    def set_controlled(self, switch: int, controlled: bool) -> None:
        self.control.set_controlled(switch, controlled, self.now())

    def kill(self, service: str) -> None:
        if service == "controller":
            self.control.stop()
        elif self._recorder:
            self._recorder.close()
            self._recorder = None

    def start_again(self, service: str) -> None:
        if service == "controller":
            self.control.start(self.now())
        else:
            self._recorder = self._open_recorder()

    def collector_status(self) -> dict[str, Any]:
        assert self._recorder is not None
        return self._recorder.status()

    @abstractmethod
    def move_packets(self, since: float, now: float) -> list[tuple[float, bytes]]:
        """The frames that reached a sink in this span, with their times."""

    def _open_recorder(self) -> Recorder:
        scenario, decoding = self.scenario, self.scenario.decoding
        settings = CollectorSettings(
            decoding.settings,
            decoding.decoder,
            scenario.collector_map.neighbours if decoding.use_topology else None,
            {sink.address: sink.switches[0] for sink in scenario.sinks},
            decoder_parameters=decoding.parameters,
            by_destination=decoding.by_destination,
        )
        return Recorder(self._folder, settings, append=True)
