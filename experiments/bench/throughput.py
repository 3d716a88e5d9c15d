"""TCP through five switches under `trace`, beside the same network untouched. Needs root.

One Mininet line serves both: Linux bridges for the first row, and Open vSwitch for the second. Each
round makes one transfer with tracing and its collector running and one without, in alternating
order, so that a drift in the machine's speed falls on both. The sender and the receiver are
processes of their own. Each figure is the median goodput of its transfers, and every traced one
must have given its path. Offloads are on, unless the userspace datapath needs them off.
"""

import contextlib
import functools
import statistics
import sys
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, Switch
from mininet.topo import LinearTopo

from polytrace.algebra.decoding import DecoderSettings
from polytrace.collector.events import PathEvent
from polytrace.experiments.bench.comparison import Comparison
from polytrace.support.errors import RunError
from polytrace.support.processes import run_tool
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.lab.tracer import Tracer
from polytrace.testbed.machine import this_machine
from polytrace.testbed.mn.names import MininetNames
from polytrace.testbed.network import prepare_mininet
from polytrace.testbed.openvswitch import start_openvswitch
from polytrace.testbed.prerequisites import require_live
from polytrace.testbed.sandbox import run_sandboxed

SWITCHES = 5
_KERNEL_TARGET, _USERSPACE_TARGET = 0.95, 0.9

_RECEIVER = """
import socket, time
server, buffer = socket.create_server(("", 5001)), bytearray(1 << 20)
print(flush=True)
while True:
    with server.accept()[0] as connection:
        began, received = time.monotonic(), 0
        while count := connection.recv_into(buffer):
            received += count
        print(8 * received / (time.monotonic() - began) / 1e6, flush=True)
"""
_SENDER = """
import socket, sys, time
with socket.create_connection((sys.argv[1], 5001), timeout=30) as connection:
    connection.settimeout(None)
    until, chunk = time.monotonic() + float(sys.argv[2]), bytes(1 << 17)
    while time.monotonic() < until:
        connection.sendall(chunk)
"""


class PlainBridge(Switch):  # type: ignore[misc]
    """A Linux bridge. Mininet's own needs brctl."""

    def start(self, controllers: object) -> None:
        run_tool("ip", "link", "add", self.name, "up", "type", "bridge")
        for port in self.intfNames()[1:]:
            run_tool("ip", "link", "set", port, "master", self.name)

    def stop(self, deleteIntfs: bool = True) -> None:
        self.cmd("ip link del", self.name)
        super().stop(deleteIntfs)


def measure(quick: bool) -> list[Comparison]:
    require_live("ebpf")
    rounds, seconds = (1, 0.2) if quick else (15, 0.7)
    compare = functools.partial(_compare, rounds, seconds)
    return [run_sandboxed(functools.partial(compare, on_bridges)) for on_bridges in (True, False)]


def _compare(rounds: int, seconds: float, on_bridges: bool) -> Comparison:
    prepare_mininet()
    switch: Any = PlainBridge
    datapath = None
    if not on_bridges:
        datapath = this_machine().choose_datapath()
        start_openvswitch()
        switch = functools.partial(OVSSwitch, datapath=datapath, failMode="standalone")
    net = Mininet(LinearTopo(SWITCHES), switch=switch, controller=None)
    net.start()
    source, sink = net.hosts[0], net.hosts[-1]
    for host in net.hosts if datapath == "user" else ():
        host.cmd("ethtool --offload", host.intf(), "tx off")
    receiver = sink.popen([sys.executable, "-c", _RECEIVER], text=True)
    receiver.stdout.readline()

    def megabits(traced: bool) -> float:
        options = TraceOptions(DecoderSettings(), agent="ebpf")
        with Tracer(MininetNames(net), options) if traced else contextlib.nullcontext() as tracer:
            if source.pexec([sys.executable, "-c", _SENDER, sink.IP(), str(seconds)])[2]:
                raise RunError("the transfer failed")
            rate = float(receiver.stdout.readline())
        if tracer and not _has_whole_line(tracer):
            raise RunError("the path was not decoded, so this would not measure tracing")
        return rate

    rates: dict[bool, list[float]] = {True: [], False: []}
    for number in range(rounds):
        for traced in (True, False) if number % 2 else (False, True):
            rates[traced].append(megabits(traced))
    ours, baseline = statistics.median(rates[True]), statistics.median(rates[False])
    switches = "Linux bridges" if on_bridges else f"Open vSwitches ({datapath} datapath)"
    target = _USERSPACE_TARGET if datapath == "user" else _KERNEL_TARGET
    return Comparison(
        f"TCP through {SWITCHES} {switches} under trace",
        "untouched",
        ours,
        baseline,
        "Mbit/s",
        f"{ours / baseline:.1%}",
        f"at least {target:.0%}",
        ours / baseline >= target,
    )


def _has_whole_line(tracer: Tracer) -> bool:
    routes = (event for event in tracer.cursor().take() if isinstance(event, PathEvent))
    return any(route.path == tuple(range(1, SWITCHES + 1)) for route in routes)
