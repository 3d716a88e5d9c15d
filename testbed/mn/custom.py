"""What the plugin file hands to `mn`. docs/lab.md lists the names and their parameters."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx
from mininet.cli import CLI
from mininet.node import findController

from polytrace.algebra.decoding import DecoderSettings
from polytrace.support.errors import InputError, RunError, suggestion
from polytrace.support.notices import say
from polytrace.support.plugins import load_scheme
from polytrace.testbed.lab.options import DEFAULT_TOPOLOGY, TraceOptions, mark_for_people
from polytrace.testbed.mn.names import plugs_of
from polytrace.testbed.mn.network import TracedMininet, needs_controller
from polytrace.testbed.mn.nodes import AutoSwitch, RoutingController, mininet_topo
from polytrace.testbed.mn.selftest import check_paths
from polytrace.topologies import load_topology

_CONNECT_SECONDS = 30
_FRACTIONS = ("q", "alpha")
_WHOLE_NUMBERS = ("h0", "prime", "checks", "seed")
_SWITCHED = ("routers", "ipv6")
_PARAMETERS = (
    *_FRACTIONS,
    *_WHOLE_NUMBERS,
    "scheme",
    "decoder",
    "agent",
    "out",
    "mark",
    *_SWITCHED,
)


class PluginSwitch(AutoSwitch):
    def __init__(self, name: str, *unnamed: object, **params: Any) -> None:
        if unnamed:
            raise InputError(f"write each parameter of the switch as NAME=VALUE, not {unnamed[0]}")
        super().__init__(name, **params)


class _StandIn(RoutingController):
    """Our controller, as the default of a `mn` that finds no controller installed."""


class PluginMininet(TracedMininet):
    """Traces switches of any class. The first one's parameters say how, for all of them."""

    def __init__(self, switch: type, controller: list[Any], **params: Any) -> None:
        if not needs_controller(switch):
            controller = [chosen for chosen in controller if chosen is not _StandIn]
        super().__init__(switch=switch, controller=controller, **params)

    def trace_options(self) -> TraceOptions:
        params = self.switches[0].params if self.switches else {}
        _check_parameters(params)

        def given(*names: str) -> dict[str, Any]:
            return {name: params[name] for name in names if name in params}

        scheme = load_scheme(str(params.get("scheme", "deterministic")), **given(*_FRACTIONS, "h0"))
        return TraceOptions(
            DecoderSettings(scheme, **given("prime", "checks")),
            decoder=str(params.get("decoder", "joint")),
            agent=str(params.get("agent", "auto")),
            seed=params.get("seed", 0),
            out=Path(str(params["out"])) if "out" in params else None,
            mark=str(params["mark"]) if "mark" in params else mark_for_people(params),
            routers=bool(params["routers"]) if "routers" in params else None,
            ipv6=bool(params["ipv6"]) if "ipv6" in params else None,
        )

    def start(self) -> None:
        is_ours = any(isinstance(node, RoutingController) for node in self.controllers)
        if not is_ours and self._has_loops():
            say("this topology has loops, which a flooding controller or bridge cannot route")
            say("if nothing arrives, use --switch polytrace --controller polytrace")
        super().start()

    def _has_loops(self) -> bool:
        switches = {switch for switch in self.switches if not getattr(switch, "stp", False)}
        links = [(plug.node, plug.peer) for plug in plugs_of(switches) if plug.peer in switches]
        return bool(nx.cycle_basis(nx.Graph(links)))


def _check_parameters(params: dict[str, Any]) -> None:
    for name, value in params.items():
        if name in _WHOLE_NUMBERS and not isinstance(value, int):
            raise InputError(f"{name} must be a whole number, not {value!r}")
        if name in _FRACTIONS and not isinstance(value, int | float):
            raise InputError(f"{name} must be a number, not {value!r}")
        if name in _SWITCHED and value not in (0, 1):
            raise InputError(f"{name} must be 0 or 1, not {value!r}")
        # Mininet passes any name on, and a lab's own topology may use some.
        if name not in _PARAMETERS and (hint := suggestion(name, (*_PARAMETERS, "datapath"))):
            say(f"tracing takes no parameter {name!r}{hint}")


def default_controller() -> Any:
    return findController() or _StandIn


def prompt(net: Any, **params: Any) -> None:
    """Opens the prompt in the place of `mn`'s CLI.

    A lab's own file may have made a Mininet that is not traced, which gets Mininet's own prompt.
    """
    if isinstance(net, TracedMininet):
        net.interact(**params)
    else:
        CLI(net, **params)


def topology(*words: object) -> Any:
    """Builds the topology of `--topo polytrace,T`.

    `mn` cuts T at commas, which a file's name may hold, so the `words` are joined again.
    """
    return mininet_topo(load_topology(",".join(map(str, words)) or DEFAULT_TOPOLOGY))


def test(net: PluginMininet, *hosts: object) -> None:
    assert net.tracing is not None
    if not check_paths(net, net.tracing, hosts):
        sys.exit(1)


def iperf_test(l4_type: str) -> Callable[..., None]:
    def test_iperf(net: PluginMininet, *unnamed: Any, **params: Any) -> None:
        net.waitConnected(_CONNECT_SECONDS)
        params.setdefault("l4Type", l4_type)
        if not all(net.iperf(*unnamed, **params)):
            raise RunError("iperf measured nothing: the hosts do not reach each other")

    return test_iperf


NAMES: dict[str, object] = {
    "switches": {"polytrace": PluginSwitch},
    "controllers": {"polytrace": RoutingController},
    "topos": {"polytrace": topology},
    "tests": {"polytrace": test, "iperf": iperf_test("TCP"), "iperfUdp": iperf_test("UDP")},
    "Mininet": PluginMininet,
    "findController": default_controller,
    "CLI": prompt,
}
