"""Builds labs with a fault, and records what the tracer observes there, for test_diagnosis.py.

    sudo .venv/bin/python -m tests.lab.record_drops NAME ...

To record another fault, add a function that yields its lab and the question to ask. Run the command
with that function's name, which writes recorded/NAME.json. Then state in test_diagnosis.py what the
verdict must be, from what you did to the lab and not from what the tracer says.
"""

import argparse
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import polytrace
from polytrace.support.processes import run_tool
from polytrace.testbed.lab.diagnosis import observe
from polytrace.testbed.lab.network import fabric
from tests.lab.building import (
    TWO_SUBNETS,
    add_flows,
    configure,
    firewall,
    lab,
    linux_bridge,
    programmed_ovs,
    route,
)
from tests.lab.machine import on_machine
from tests.lab.recordings import RecordedPacket, Recording, save

FAULTS = {}


def fault(build):
    """Registers a function that yields a lab and keywords for `path`, with `agent` if need be."""
    FAULTS[build.__name__] = contextmanager(build)


@contextmanager
def programmed_line(*rules_of_s2):
    with lab("h1-s1 s1-s2 s2-s3 s3-h2", programmed_ovs, autoStaticArp=True) as net:
        for name in ("s1", "s3"):
            add_flows(name, "priority=1,in_port=1,actions=2", "priority=1,in_port=2,actions=1")
        add_flows("s2", *rules_of_s2)
        yield net


@contextmanager
def routed():
    with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge, TWO_SUBNETS) as net:
        route(net["r1"], "10.0.1.1/24", "10.0.2.1/24")
        yield net


@fault
def drop_rule():
    with programmed_line("priority=9,tcp,tp_dst=80,actions=drop") as net:
        yield net, {"protocol": "tcp", "port": 80}


@fault
def drop_rule_under_python_agent():
    with programmed_line("priority=9,udp,actions=drop") as net:
        yield net, {"agent": "python"}


@fault
def miss_in_second_table():
    with programmed_line("in_port=1,actions=goto_table:3") as net:
        yield net, {}


@fault
def absent_controller():
    with programmed_line() as net:
        run_tool("ovs-vsctl", "set-controller", "s2", "tcp:127.0.0.1:6653")
        yield net, {}


@fault
def loop():
    with programmed_line("in_port=1,actions=2", "in_port=2,actions=in_port") as net:
        add_flows("s3", "priority=9,in_port=1,actions=in_port")
        yield net, {}


@fault
def output_to_dead_link():
    with programmed_line("in_port=1,actions=2") as net:
        net.configLinkStatus("s2", "s3", "down")
        yield net, {"protocol": "icmp"}


@fault
def drop_behind_patch_port():
    with programmed_line("in_port=1,actions=9") as net:
        for own, other in (("s2", "s3"), ("s3", "s2")):
            patch_port = f"{own}p -- set interface {own}p type=patch options:peer={other}p"
            run_tool("ovs-vsctl", "add-port", own, *patch_port.split(), "ofport_request=9")
        add_flows("s3", "priority=9,in_port=9,actions=drop")
        yield net, {}


@fault
def flood_meets_drop_rule():
    with lab("h1-s1 s1-s2 s1-s3 s2-h2 s3-h3", programmed_ovs, autoStaticArp=True) as net:
        for name, action in (("s1", "flood"), ("s2", "drop"), ("s3", "flood")):
            add_flows(name, f"priority=9,actions={action}")
        yield net, {}


@fault
def arp_is_dropped():
    with lab("h1-s1 s1-s2 s2-h2") as net:
        add_flows("s2", "priority=9,arp,actions=drop")
        yield net, {}


@fault
def arp_and_all_else_is_dropped():
    with lab("h1-s1 s1-s2 s2-h2") as net:
        add_flows("s2", "priority=9,actions=drop")
        yield net, {}


@fault
def full_queue():
    with routed() as net:
        configure(net["h1"], "ping -c 1 -W 20 10.0.2.2")
        run_tool("tc", "qdisc", "add", "dev", "s2-eth2", "root", "pfifo", "limit", "0")
        yield net, {}


@fault
def bridge_without_its_link():
    with routed() as net:
        configure(net["r1"], f"ip neighbour add 10.0.2.2 lladdr {net['h2'].MAC()} dev r1-eth1")
        net.configLinkStatus("s2", "h2", "down")
        yield net, {}


@fault
def router_does_not_forward():
    with routed() as net:
        configure(net["r1"], "sysctl -qw net.ipv4.ip_forward=0")
        yield net, {}


@fault
def router_has_no_route():
    with routed() as net:
        yield net, {"destination": "10.0.3.1"}


@fault
def source_has_no_route():
    with routed() as net:
        configure(net["h1"], "ip route del default")
        yield net, {}


@fault
def router_waits_for_arp():
    with routed() as net:
        yield net, {"destination": "10.0.2.77"}


@fault
def router_firewall():
    with routed() as net:
        firewall(net["r1"], "forward", "drop")
        yield net, {}


@fault
def receiver_firewall():
    with routed() as net:
        firewall(net["h2"], "input", "meta l4proto udp drop")
        yield net, {}


@fault
def firewall_behind_nat():
    with routed() as net:
        firewall(net["r1"], "forward", "drop")
        chain = "type nat hook prerouting priority -100; ip daddr 10.9.9.9 dnat to 10.0.2.2"
        configure(net["r1"], f"nft 'table ip nat {{ chain in {{ {chain}; }}; }}'")
        yield net, {"destination": "10.9.9.9"}


@fault
def firewall_after_nat():
    with routed() as net:
        firewall(net["h2"], "input", "meta l4proto udp drop")
        chain = "type nat hook prerouting priority -100; ip daddr 10.9.9.9 dnat to 10.0.2.2"
        configure(net["r1"], f"nft 'table ip nat {{ chain in {{ {chain}; }}; }}'")
        yield net, {"destination": "10.9.9.9"}


@fault
def ipv6_neighbour_is_absent():
    with lab("h1-s1 s1-h2", linux_bridge) as net:
        configure(net["h1"], "ip address add fd00::1/64 dev h1-eth0 nodad")
        yield net, {"destination": "fd00::7"}


def record(name):
    """Asks the fault's question, and notes the arguments of the pure steps as the tracer runs."""
    surveys, packets, judged = {}, {}, []
    model_lab, journey_class, judge = fabric.model_lab, observe.Journey, observe.judge

    def noting_survey(named, interfaces, bridges, home):
        model = model_lab(named, interfaces, bridges, home)
        # The model is kept too, so that no later one gets its `id`.
        surveys[id(model)] = model, home, tuple(named), tuple(interfaces.values()), tuple(bridges)
        return model

    def noting_packet(model, source, addresses, observations):
        journey = journey_class(model, source, addresses, observations)
        packets[journey] = RecordedPacket(source, addresses, tuple(observations))
        return journey

    def noting_evidence(journey, said, sees_hosts):
        judged.append((journey, replace(packets[journey], said=said), sees_hosts))
        return judge(journey, said, sees_hosts)

    with (
        FAULTS[name]() as (net, question),
        patch.object(fabric, "model_lab", noting_survey),
        patch.object(observe, "Journey", noting_packet),
        patch.object(observe, "judge", noting_evidence),
        polytrace.trace(net, mark="packed", agent=question.pop("agent", "ebpf")) as tracing,
        suppress(polytrace.PolytraceError),
    ):
        tracing.path("h1", **{"destination": "h2"} | question)
    assert judged, f"no probe died in {name}"
    journey, _, sees_hosts = judged[0]
    _, home, *survey = surveys[id(journey.model)]
    return Recording(home, sees_hosts, *survey, tuple(packet for _, packet, _ in judged))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=FAULTS, metavar="NAME", help=", ".join(FAULTS))
    for name in parser.parse_args().names:
        with tempfile.TemporaryDirectory() as folder:
            save(name, on_machine(lambda name=name: record(name), Path(folder)))
        print("recorded", name, flush=True)


if __name__ == "__main__":
    main()
