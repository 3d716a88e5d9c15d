"""The Mininet that `mn` and `polytrace shell` run: tracing starts and stops with it."""

import functools
import hashlib
import itertools
import re
import subprocess
from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from mininet.cli import CLI
from mininet.log import output
from mininet.net import Mininet
from mininet.node import OVSBridge
from mininet.nodelib import LinuxBridge
from mininet.topo import Topo

from polytrace.support.errors import InputError, PrerequisiteError
from polytrace.support.notices import say
from polytrace.support.processes import find_tool
from polytrace.switch_agents.attachments import MAX_NAME_BYTES, check_interface_name
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.lab.tracer import Tracer
from polytrace.testbed.mn.leftovers import InterfaceNames
from polytrace.testbed.mn.names import MininetNames
from polytrace.testbed.mn.nodes import routing_controller
from polytrace.testbed.mn.prompt import Prompt
from polytrace.testbed.mn.tracing import Tracing

_IPERF_PATIENCE_SECONDS = 10


def needs_controller(switch_class: type) -> bool:
    return not issubclass(switch_class, OVSBridge | LinuxBridge)


class TracedMininet(Mininet):  # type: ignore[misc]
    """A Mininet that is traced from its start to its stop.

    Its `tracing` is for the user's own Python at the prompt, and has a cursor of its own.
    """

    def __init__(self, **params: Any) -> None:
        self.tracing: Tracing | None = None
        self._prompt: Callable[..., object] = CLI
        self._interface_names = InterfaceNames()
        super().__init__(**params)

    @abstractmethod
    def trace_options(self) -> TraceOptions: ...

    def addSwitch(self, name: str, cls: Any = None, **params: Any) -> Any:
        # A switch is an interface too.
        check_interface_name(name)
        self._interface_names.claim_bridge(name)
        if not params.get("dpid") and self._needs_other_dpid(name):
            params["dpid"] = f"{self._free_dpid():x}"
        return super().addSwitch(name, cls, **params)

    def addLink(
        self,
        node1: Any,
        node2: Any,
        port1: Any = None,
        port2: Any = None,
        cls: Any = None,
        **params: Any,
    ) -> Any:
        for number, end, port in ((1, node1, port1), (2, node2, port2)):
            node = self[end] if isinstance(end, str) else end
            stated = params.get(f"intfName{number}")
            name = stated or _interface_name(node, node.newPort() if port is None else port)
            check_interface_name(name)
            if not node.inNamespace:
                self._interface_names.claim_port(name, node.name)
            params[f"intfName{number}"] = name
        return super().addLink(node1, node2, port1, port2, cls, **params)

    def start(self) -> None:
        if self.tracing is not None:  # `mn --test all` starts it twice.
            return
        options = self.trace_options()
        router = routing_controller(self)
        routed = [switch for switch in self.switches if needs_controller(type(switch))]
        if router:
            _require_distinct_dpids(routed)
        super().start()
        tracer = Tracer(MininetNames(self), options, is_starting=True)
        self.tracing = Tracing(self, tracer)
        self._prompt = functools.partial(Prompt, tracer=tracer, cursor=tracer.cursor())
        if router:
            router.wait_settled(routed)

    def interact(self, **params: Any) -> None:
        """Opens the prompt. Before tracing starts, as under `mn --pre`, it is Mininet's own."""
        self._prompt(self, **params)

    def stop(self) -> None:
        """Stops tracing and the network. Every step is taken, even if one before it failed."""
        with ExitStack() as steps:
            steps.callback(self._interface_names.remove_claimed)
            steps.callback(super().stop)
            steps.callback(self._interrupt_commands)
            if self.tracing is not None:
                self.tracing.close()

    def iperf(
        self,
        hosts: Any = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: float = 5,
        port: int = 5001,
    ) -> list[str]:
        """Measures the rate between two hosts, in the place of Mininet's method of this name.

        Mininet's own kills every iperf of the machine, and in 2.3.0 waits for ever for a line that
        iperf 2.1 no longer prints.
        """
        if l4Type not in ("TCP", "UDP"):
            raise InputError(f"iperf runs over TCP or UDP, not {l4Type}")
        if not find_tool("iperf"):
            raise PrerequisiteError("iperf is not installed: sudo apt-get install iperf")
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        udp = ["-u", "-b", str(udpBw)] if l4Type == "UDP" else []
        iperf = ["iperf", "-p", str(port), "-f", fmt or "a", *udp[:1]]
        sending = [*iperf, "-t", str(seconds), "-c", server.IP(), *udp[1:]]
        patience = float(seconds) + _IPERF_PATIENCE_SECONDS
        with server.popen([*iperf, "-s", "-P", "1"], text=True) as listening:
            try:
                listening.stdout.readline()
                sent = _rate_from(client.popen(sending, text=True), patience)
                received = sent and _rate_from(listening, _IPERF_PATIENCE_SECONDS)
            finally:
                listening.kill()
        rates = [*udp[2:], received, sent]
        output(f"*** Results: {rates}\n")
        return rates

    def _needs_other_dpid(self, name: str) -> bool:
        """Whether a switch needs another dpid than the number in its name, which Mininet takes.

        Only our controller minds if two switches have the same.
        """
        dpid = _dpid_of(name, None)
        if dpid is None or not routing_controller(self):
            return dpid is None
        return dpid == 0 or any(int(switch.dpid, 16) == dpid for switch in self.switches)

    def _free_dpid(self) -> int:
        topo = self.topo or Topo()
        taken = {_dpid_of(name, topo.nodeInfo(name).get("dpid")) for name in topo.switches()}
        taken |= {int(switch.dpid, 16) for switch in self.switches}
        return next(dpid for dpid in itertools.count(1) if dpid not in taken)

    def _interrupt_commands(self) -> None:
        """Interrupts the commands that nodes still run, since Mininet cannot stop a busy node."""
        for node in self.values():
            if node.waiting:
                node.sendInt()
                node.waitOutput()


def _dpid_of(name: str, stated: object) -> int | None:
    if stated:
        return int(str(stated).replace(":", ""), 16)
    number = re.search(r"\d+", name)
    return int(number[0]) if number else None


def _require_distinct_dpids(switches: list[Any]) -> None:
    owners: dict[int, Any] = {}
    for switch in switches:
        if (owner := owners.setdefault(int(switch.dpid, 16), switch)) is not switch:
            raise InputError(f"switches {owner} and {switch} both have dpid {switch.dpid}")


def _rate_from(iperf: "subprocess.Popen[str]", patience: float) -> str:
    """The last rate that an iperf process reports; empty if it reports none in time."""
    with iperf:
        try:
            report = iperf.communicate(timeout=patience)[0]
        except subprocess.TimeoutExpired:
            return ""
        finally:
            iperf.kill()
    return str(["", *re.findall(r"[\d.]+ \w+/sec", report)][-1])


def _interface_name(node: Any, port: int) -> str:
    """The name that Mininet gives a port, shortened if Linux would refuse it.

    The ending stays, since `mn -c` knows Mininet's interfaces by it.
    """
    ending = f"-eth{port}"
    whole = f"{node.name}{ending}"
    if len(whole.encode()) <= MAX_NAME_BYTES:
        return whole
    if isinstance(node, LinuxBridge):
        raise InputError(f"{whole} is past Linux's {MAX_NAME_BYTES} characters; rename {node.name}")
    digest = hashlib.sha256(node.name.encode()).hexdigest()[:4]
    head = node.name.encode()[: MAX_NAME_BYTES - len(digest + ending)].decode(errors="ignore")
    say(f"{whole} is past Linux's {MAX_NAME_BYTES} characters; it is {head}{digest}{ending}")
    return f"{head}{digest}{ending}"
