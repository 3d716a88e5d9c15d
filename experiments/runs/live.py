"""A world of real packets: Mininet, Open vSwitch, agents, controller and collector."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

from polytrace.algebra.marking import MarkerSettings
from polytrace.controller.view import Endpoint
from polytrace.experiments.runs.display import Display
from polytrace.experiments.runs.results import collector_arguments
from polytrace.experiments.runs.traffic import TrafficThread
from polytrace.experiments.runs.world import Tally, World, wiring_for
from polytrace.experiments.scenarios.model import Link, Scenario
from polytrace.support.namespaces import entered_network
from polytrace.support.results_folder import TRUTH_FILE
from polytrace.switch_agents.agents import Agents, open_agents
from polytrace.testbed.daemons import Daemon
from polytrace.testbed.layout import NetworkLayout
from polytrace.testbed.machine import Datapath, this_machine
from polytrace.testbed.network import Network
from polytrace.testbed.openvswitch import start_openvswitch
from polytrace.testbed.sandbox import RUNTIME_FOLDER
from polytrace.testbed.services import start_collector, start_controller
from polytrace.testbed.shaping import shape

_STEP_SECONDS = 0.005


class LiveWorld:
    @classmethod
    @contextmanager
    def opened(cls, scenario: Scenario, folder: Path, display: Display) -> Iterator[World]:
        """Only inside the sandbox, whose end takes the network down."""
        with ExitStack() as cleanup:
            yield cls(scenario, folder, display, cleanup)

    def __init__(
        self, scenario: Scenario, folder: Path, display: Display, cleanup: ExitStack
    ) -> None:
        self.tallies = {flow: Tally() for flow in scenario.flows}
        self.scenario = scenario
        self._killed: set[str] = set()
        self._openvswitch: Daemon | None = None
        layout = NetworkLayout(scenario.topology, scenario.hosts)
        flags = [f"--truth={folder / TRUTH_FILE}", f"--seed={scenario.seed}"]
        flags += self.controller_flags(layout)
        controller = start_controller(RUNTIME_FOLDER, wiring_for(scenario, layout), flags)
        cleanup.callback(controller.stop)

        datapath = self.prepare_datapath()
        self.datapath: str = datapath
        display.progress(f"building the network in private namespaces ({datapath} datapath)")
        self.network = network = Network(layout, datapath)
        taps = [(network.namespace(h), name) for h in scenario.sinks for name in h.interfaces]
        flags = collector_arguments(scenario, folder)
        collector = start_collector(RUNTIME_FOLDER, taps, folder, flags)
        cleanup.callback(collector.stop)
        self._services = {"controller": controller, "collector": collector}

        display.progress("starting the switches, the controller and the collector")
        controller.wait_ready()
        self.start_switches(display)
        collector.wait_ready()

    def now(self) -> float:
        return time.time()

    def advance(self) -> None:
        self.advance_to(self.now() + _STEP_SECONDS)

    def advance_to(self, time: float) -> None:
        if self._openvswitch:
            self._openvswitch.check()
        for name, service in self._services.items():
            if name not in self._killed:
                service.check()
        self._agents.repair()
        self.carry_traffic(max(time - self.now(), 0))

    def ask_controller(self, request: dict[str, Any]) -> dict[str, Any]:
        return self._services["controller"].ask(request)

    def start_traffic(self) -> None:
        self._traffic = TrafficThread(
            self.scenario,
            self.tallies,
            lambda host: entered_network(self.network.namespace(host)),
        )

    def stop_traffic(self) -> None:
        self._traffic.stop()

    def set_links(self, states: Mapping[Link, bool]) -> None:
        self.network.set_ports(self.network.layout.port_states(states))

    def set_controlled(self, switch: int, controlled: bool) -> None:
        self.network.set_controlled(switch, controlled)

    def configure_marker(self, marker: MarkerSettings) -> None:
        self._agents.configure(marker)

    def kill(self, service: str) -> None:
        self._killed.add(service)
        self._services[service].kill()

    def start_again(self, service: str) -> None:
        self._services[service].start_again()
        self._killed.discard(service)

    def collector_status(self) -> dict[str, Any]:
        return self._services["collector"].ask({"command": "status"})

    def agent_counters(self) -> dict[int, dict[str, int]]:
        return self._agents.counters()

    def controller_flags(self, layout: NetworkLayout) -> list[str]:
        return []

    def prepare_datapath(self) -> Datapath | Literal["bmv2"]:
        datapath = this_machine().choose_datapath(self.scenario.datapath)
        self._openvswitch = start_openvswitch()
        return datapath

    def start_switches(self, display: Display) -> None:
        self.network.start()
        self.shape_links(self.network.layout.interface)
        self.attach_agents(display)

    def shape_links(self, interface_at: Callable[[Endpoint], str]) -> None:
        for link, shaping in self.scenario.shaping.items():
            for end in self.network.layout.links[link]:
                shape(interface_at(end), shaping)

    def attach_agents(self, display: Display) -> None:
        display.progress(f"attaching {self.scenario.agent} agents")
        self._agents = self.make_agents()
        for switch, ports in self.network.ports().items():
            if not self.scenario.edge_reset:
                ports = [dataclasses.replace(port, edge=False) for port in ports]
            self._agents.add_switch(self.scenario.markers[switch], ports)

    def make_agents(self) -> Agents:
        return open_agents(self.scenario.agent)

    def carry_traffic(self, seconds: float) -> None:
        time.sleep(seconds)
