"""Traces a packet through a tiny lab, as `attach` would. `doctor` calls a machine ready by this."""

from polytrace.algebra.decoding import DecoderSettings
from polytrace.support.errors import RunError
from polytrace.support.processes import run_tool
from polytrace.testbed.lab.network.running import NamedNamespaces
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.lab.probing.kinds import ProbedFlow, ProbeKind
from polytrace.testbed.lab.tracer import Tracer
from polytrace.testbed.machine import this_machine
from polytrace.testbed.openvswitch import start_openvswitch

_WAY = ["s1", "s2"]
_PATIENCE_SECONDS = 20
_LINKS = """\
netns add h1
netns add h2
link add s1-eth1 up type veth peer name h1-eth0 netns h1
link add s2-eth1 up type veth peer name h2-eth0 netns h2
link add s1-eth2 up type veth peer name s2-eth2
link set s2-eth2 up
"""


def trace_tiny_lab(agent: str) -> str:
    """The path that the marks gave, in words. Call it inside the sandbox, which cleans up."""
    start_openvswitch()
    run_tool("ip", "-batch", "-", stdin=_LINKS)
    datapath = "system" if this_machine().choose_datapath() == "kernel" else "netdev"
    for number, switch in enumerate(_WAY, 1):
        own = f"h{number}-eth0"
        settings = f"address add 10.0.0.{number}/24 dev {own}\nlink set {own} up\n"
        run_tool("ip", "-netns", f"h{number}", "-batch", "-", stdin=settings)
        columns = f"datapath_type={datapath}", f"other-config:datapath-id={number:016x}"
        bridge = "add-br", switch, "--", "set", "bridge", switch, *columns
        ports = [word for n in (1, 2) for word in ("--", "add-port", switch, f"{switch}-eth{n}")]
        run_tool("ovs-vsctl", "--timeout=60", *bridge, *ports)
    options = TraceOptions(DecoderSettings(), agent=agent, mark=None, routers=None)
    with Tracer(NamedNamespaces("h?"), options) as tracer:
        answer = tracer.answer(ProbedFlow("h1", "h2", ProbeKind()), _PATIENCE_SECONDS)
        way = [tracer.names[hop] for hop in answer.path]
    if way != _WAY:
        raise RunError(f"the marks gave {' > '.join(way)}, where the lab has {' > '.join(_WAY)}")
    return f"h1->h2 by {' > '.join(way)}"
