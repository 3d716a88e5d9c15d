"""Mininet classes: a switch that picks its datapath, our controller, and our topologies."""

import contextlib
import shutil
import socket
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mininet.node import Controller, OVSSwitch
from mininet.topo import Topo

from polytrace.controller.service import LOOPBACK
from polytrace.support.control import Message
from polytrace.support.errors import InputError, PolytraceError, RunError
from polytrace.support.notices import say
from polytrace.support.processes import run_tool, wait_for
from polytrace.testbed.layout import HostPlan, NetworkLayout
from polytrace.testbed.machine import this_machine
from polytrace.testbed.network import OPENFLOW_PORT
from polytrace.testbed.services import Service, start_controller
from polytrace.topologies import Topology


class AutoSwitch(OVSSwitch):  # type: ignore[misc]
    """Open vSwitch on the kernel datapath where there is one, and in userspace otherwise."""

    def __init__(self, name: str, *, datapath: str = "auto", **params: Any) -> None:
        if datapath not in ("auto", "kernel", "user"):
            raise InputError(f"the datapath is auto, kernel or user, not {datapath!r}")
        super().__init__(name, datapath=this_machine().choose_datapath(datapath), **params)

    def start(self, controllers: Sequence[Any]) -> None:
        # Mininet replaces a killed run's bridge in one transaction, in which it keeps dead ports.
        if Path("/sys/class/net", self.name).exists():
            self.cmd("ovs-vsctl --if-exists del-br", self.name)
        super().start(controllers)


class RoutingController(Controller):  # type: ignore[misc]
    """`polytrace controller`, which finds the links and hosts by itself. It names switches by dpid.

    Without a `port` it takes the usual one, or any other if that is in use.
    """

    def __init__(
        self,
        name: str,
        *,
        port: int | None = None,
        seed: int = 0,
        reroute_every: float | None = None,
        framework: str = "os-ken",
        **params: Any,
    ) -> None:
        self.flags = [f"--seed={seed}", f"--framework={framework}"]
        if reroute_every is not None:
            self.flags.append(f"--reroute-every={reroute_every}")
        self._service: Service | None = None
        self._running = ExitStack()
        super().__init__(name, port=_usable_port(port), **params)

    def checkListening(self) -> None:
        """Does nothing. Mininet would try the port with telnet, and it has been tried already."""

    def start(self) -> None:
        with ExitStack() as running:
            folder = Path(tempfile.mkdtemp(prefix="polytrace-"))
            running.callback(shutil.rmtree, folder, ignore_errors=True)
            service = start_controller(folder, None, [*self.flags, f"--port={self.port}"])
            running.callback(service.stop)
            service.wait_ready()
            self._service, self._running = service, running.pop_all()

    def stop(self, *_: object, **__: object) -> None:
        self._service = None
        self._running.close()
        self.terminate()

    def wait_settled(self, switches: Sequence[Any], timeout: float = 60) -> None:
        """Waits until the controller has found the links between these switches."""
        dpids = {int(switch.dpid, 16) for switch in switches}

        def is_settled() -> bool:
            status = self._ask({"command": "status"})
            return bool(status["settled"]) and dpids <= set(status["switches"])

        wait_for(is_settled, "the switches to connect to the controller", timeout)

    def reroute(self, source: Any, destination: Any, via: Sequence[Any] = ()) -> None:
        """Moves the route between two hosts that have talked: onto these switches, or anywhere.

        IPv4 and IPv6 share it.
        """
        known = {host["address"] for host in self._ask({"command": "status"})["hosts"]}
        # Mininet knows no IPv6 addresses, so hosts that have used only those go by their MACs.
        first, last = (h.IP() if h.IP() in known else h.MAC() for h in (source, destination))
        request = {"command": "reroute", "from": first, "to": last}
        if via:
            request |= {"command": "route", "paths": [[int(switch.dpid, 16) for switch in via]]}
        self._ask(request)
        # A barrier does not cover Open vSwitch's flow cache, which keeps the old route a moment.
        with contextlib.suppress(PolytraceError):
            run_tool("ovs-appctl", "revalidator/purge")

    def _ask(self, request: Message) -> Message:
        if self._service is None:
            raise RunError(f"the controller {self.name} is not running")
        return self._service.ask(request)


def routing_controller(net: Any) -> RoutingController | None:
    return next((node for node in net.controllers if isinstance(node, RoutingController)), None)


def _usable_port(wanted: int | None) -> int:
    try:
        return _try_port(OPENFLOW_PORT if wanted is None else wanted)
    except (OSError, OverflowError, TypeError) as error:
        if wanted is not None:
            reason = str(error).partition(" (")[0]
            raise InputError(f"cannot listen on {LOOPBACK}:{wanted}: {reason}") from None
    port = _try_port(0)
    say(f"port {OPENFLOW_PORT} is taken, so the controller listens on {port}")
    return port


def _try_port(port: int) -> int:
    with socket.create_server((LOOPBACK, port)) as trial:
        return int(trial.getsockname()[1])


def mininet_topo(topology: Topology) -> Any:
    """Switches s1, s2, ... in the order of their IDs, each with one host of the same number."""
    hosts = [HostPlan(place, (switch.id,)) for place, switch in enumerate(topology.switches, 1)]
    name_of = NetworkLayout(topology, hosts).node_name
    topo = Topo()
    for switch, host in zip(topology.switches, hosts, strict=True):
        topo.addSwitch(name_of(switch.id), switch_id=switch.id, label=switch.name)
        topo.addLink(topo.addHost(host.name), name_of(switch.id))
    for one, other in topology.links:
        topo.addLink(name_of(one), name_of(other))
    return topo
