"""What a timeline can do to a network. The live testbed and the simulator both offer it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from polytrace.algebra.marking import MarkerSettings
from polytrace.experiments.scenarios.model import Flow, Link, Scenario
from polytrace.testbed.layout import NetworkLayout

FIRST_SOURCE_PORT = 20000
FIRST_SINK_PORT = 9000


@dataclass
class Tally:
    """Packets of one flow, as its own sender and receiver count them."""

    sent: int = 0
    received: int = 0
    damaged: int = 0

    @property
    def lost(self) -> int:
        return self.sent - self.received - self.damaged


class World(Protocol):
    """Its controller writes truth.jsonl, and its collector events.jsonl and capture.pcap."""

    tallies: dict[Flow, Tally]
    datapath: str

    def now(self) -> float:
        """Seconds, on the clock that stamps routes and packets."""

    def advance(self) -> None:
        """Lets a few milliseconds pass. Raises if a part of the testbed has stopped."""

    def advance_to(self, time: float) -> None:
        """Like `advance`, but lets exactly the time until `time` pass."""

    def ask_controller(self, request: dict[str, Any]) -> dict[str, Any]: ...

    def start_traffic(self) -> None: ...

    def stop_traffic(self) -> None:
        """Returns once what is under way has arrived, or will not."""

    def set_links(self, states: Mapping[Link, bool]) -> None:
        """Takes links up or down, all at one moment as far as the world can."""

    def set_controlled(self, switch: int, controlled: bool) -> None:
        """Cuts a switch off from the controller, which also empties its table, or reconnects it."""

    def configure_marker(self, marker: MarkerSettings) -> None: ...

    def kill(self, service: str) -> None:
        """`service` is "controller" or "collector"."""

    def start_again(self, service: str) -> None: ...

    def collector_status(self) -> dict[str, Any]:
        """Returns once everything that has arrived is decoded and written."""

    def agent_counters(self) -> dict[int, dict[str, int]]: ...


def wiring_for(scenario: Scenario, layout: NetworkLayout) -> dict[str, Any]:
    """Names the flows to log, which leaves the routes of replies out of the truth."""
    return layout.wiring() | {
        "flows": [{**flow.ends, "name": flow.name} for flow in scenario.flows],
        "routing": scenario.routing,
    }
