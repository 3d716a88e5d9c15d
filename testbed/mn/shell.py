"""`polytrace shell`: the prompt on a network of its own, inside the sandbox."""

import functools
import signal
import sys

from mininet.log import setLogLevel

from polytrace.support.notices import say
from polytrace.support.text import printable
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.mn.network import TracedMininet
from polytrace.testbed.mn.nodes import AutoSwitch, RoutingController, mininet_topo
from polytrace.testbed.network import Bmv2Node, prepare_mininet
from polytrace.testbed.openvswitch import start_openvswitch
from polytrace.topologies import Topology


class _ShellMininet(TracedMininet):
    def __init__(self, topology: Topology, options: TraceOptions, on_bmv2: bool) -> None:
        self._options = options
        controller = functools.partial(RoutingController, seed=options.seed)
        topo = mininet_topo(topology)
        switch = Bmv2Node if on_bmv2 else AutoSwitch
        super().__init__(topo=topo, switch=switch, controller=controller, autoSetMacs=True)
        if on_bmv2:
            from polytrace.testbed.bmv2 import controller_flags

            ids = {node: node.params["switch_id"] for node in self.switches}
            ports = {ids[node]: node.intfNames()[1:] for node in self.switches}
            dpids = {ids[node]: int(node.dpid, 16) for node in self.switches}
            self.controllers[0].flags += controller_flags(ports, dpids)

    def trace_options(self) -> TraceOptions:
        return self._options


def run_shell(topology: Topology, options: TraceOptions, on_bmv2: bool = False) -> None:
    """Builds the network and opens the prompt. Call it inside the sandbox, which cleans up."""
    # The sandbox makes a KeyboardInterrupt of SIGTERM, which the prompt would shrug off.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    prepare_mininet()
    say("starting the network in private namespaces")
    if not on_bmv2:
        start_openvswitch()
    net = _ShellMininet(topology, options, on_bmv2)
    net.start()
    setLogLevel("output")
    count = len(topology.switches)
    print(printable(f"{topology.name}: switches s1 to s{count}, each with a host, h1 to h{count}"))
    print("Try: trace h1 h2, reroute, link s1 s2 down, counters, help, exit", flush=True)
    assert net.tracing is not None
    with net.tracing:
        net.interact()
