"""A path is whole, or says that it is not."""

import sys

import pytest

import polytrace
from polytrace.algebra.mark import NARROW, Mark
from polytrace.support.frames import udp_frame
from polytrace.support.processes import run_tool, wait_for
from tests.lab.building import (
    TWO_SUBNETS,
    add_flows,
    configure,
    lab,
    learning_ovs,
    linux_bridge,
    named_path,
    programmed_ovs,
    route,
    send_over_tcp,
)
from tests.lab.machine import on_machine, stalled

pytestmark = pytest.mark.live

MIDDLEBOX = """
import select, socket, sys
ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) for _ in sys.argv[2:]]
for end, name in zip(ends, sys.argv[2:]):
    end.bind((name, 3))
print(flush=True)
while True:
    for end in select.select(ends, [], [])[0]:
        frame, (_, kind, direction, *_) = end.recvfrom(2000)
        if direction != socket.PACKET_OUTGOING:
            if kind == 0x800 and sys.argv[1] == "rebuilds":
                # Swapping the ID with the checksum leaves the header's sum as it was.
                frame = frame[:18] + frame[24:26] + frame[20:24] + frame[18:20] + frame[26:]
            ends[ends.index(end) - 1].send(frame)
"""


def start_middlebox(node, manner):
    configure(node, "ip -4 address flush scope global")
    process = node.popen([sys.executable, "-c", MIDDLEBOX, manner, *node.intfNames()])
    process.stdout.readline()
    return process


def whole_paths(events):
    return [event["path"] for event in events if event.get("source_reached")]


def test_a_mark_is_carried_through_a_program_that_forwards_frames(tmp_path):
    def work():
        with lab("h1-s1 s1-mb mb-s2 s2-h2") as net:
            start_middlebox(net["mb"], "copies")
            with polytrace.trace(net) as tracing:
                net["h1"].cmd("ping -c 5 -i 0.02 -s 1472 10.0.0.2")
                assert whole_paths(tracing.events()) == [[1, 2], [2, 1]]

    on_machine(work, tmp_path)


def test_a_middlebox_that_rebuilds_packets_gives_part_of_a_path_and_the_cause(tmp_path):
    def work():
        with lab("h1-s1 s1-mb mb-s2 s2-s3 s3-h2") as net:
            start_middlebox(net["mb"], "rebuilds")
            with (
                polytrace.trace(net, out=tmp_path / "kept") as tracing,
                pytest.raises(polytrace.PolytraceError, match=r"only \.\.\. > s2 > s3: mb sent"),
            ):
                tracing.path("h1", "h2")
        return list(tracing.events())

    events = on_machine(work, tmp_path)
    assert [(event["path"], event["source_reached"]) for event in events] == [([2, 3], False)]
    assert list(polytrace.decode(tmp_path / "kept")) == events


def test_a_middlebox_on_the_senders_own_switch_is_noticed(tmp_path):
    def work():
        with lab("h1-s1 s1-mb s1-s2 s2-h2", programmed_ovs, autoStaticArp=True) as net:
            add_flows("s1", "in_port=1,actions=2", "in_port=2,actions=3")
            add_flows("s2", "in_port=1,actions=2")
            start_middlebox(net["mb"], "copies")
            with polytrace.trace(net) as tracing:
                with pytest.raises(polytrace.PolytraceError, match="mb sent the packet on"):
                    tracing.path("h1", "h2")
                assert whole_paths(tracing.events()) == []

    on_machine(work, tmp_path)


def test_a_patch_port_is_named_even_where_a_link_would_explain_the_marks(tmp_path):
    def work():
        with lab("h1-s1 s1-s2 s1-s3 s3-h2", programmed_ovs, autoStaticArp=True) as net:
            add_flows("s1", "in_port=1,actions=3")
            add_flows("s3", "actions=2")
            with polytrace.trace(net) as tracing:
                assert tracing.path("h1", "h2") == [1, 3]
                for own, other in (("s2", "s3"), ("s3", "s2")):
                    patch = f"{own}p -- set interface {own}p type=patch options:peer={other}p"
                    run_tool("ovs-vsctl", "add-port", own, *patch.split(), "ofport_request=9")
                add_flows("s2", "in_port=1,actions=9")
                add_flows("s1", "in_port=1,actions=2")
                with pytest.raises(polytrace.PolytraceError, match="s2 has a patch port"):
                    tracing.path("h1", "h2")

    on_machine(work, tmp_path)


def test_probes_answer_for_themselves_through_a_load_balancer_and_beside_other_traffic(tmp_path):
    def work():
        nodes = TWO_SUBNETS | {"h3": {"ip": "10.0.2.3/24", "defaultRoute": "via 10.0.2.1"}}
        with lab("h1-s1 s1-r1 r1-s2 s2-h2 s2-s3 s3-h3", linux_bridge, nodes) as net:
            route(net["r1"], "10.0.1.1/24", "10.0.2.1/24")
            rules = "tcp dport 80 dnat to 10.0.2.2; tcp dport 81 dnat to 10.0.2.3"
            chain = f"chain in {{ type nat hook prerouting priority -100; {rules}; }}"
            configure(net["r1"], f"nft 'table ip nat {{ {chain}; }}'")
            noise = net["h1"].popen("ping -q -i 0.002 -w 60 10.0.1.1")
            with polytrace.trace(net, routers=True) as tracing:
                ask = lambda **probe: named_path(tracing, "h1", "10.0.1.1", **probe)  # noqa: E731
                assert ask(protocol="tcp", port=80) == "s1 r1 s2"
                assert ask(protocol="tcp", port=81) == "s1 r1 s2 s3"
                assert ask(protocol="icmp") == "s1"
            noise.kill()

    on_machine(work, tmp_path)


def test_a_link_that_goes_before_its_packets_are_decoded_casts_no_doubt_on_them(tmp_path):
    def work():
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge, TWO_SUBNETS) as net:
            route(net["r1"], "10.0.1.1/24", "10.0.2.1/24")
            with polytrace.trace(net) as tracing, stalled(tracing):
                send_over_tcp(net["h1"], net["h2"])
                for link in net.links[:2]:
                    net.delLink(link)
        return sorted(whole_paths(tracing.events()))

    assert on_machine(work, tmp_path) == [[1, 2], [2, 1]]


FORGER = """
import socket, sys
sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
sender.bind((sys.argv[1], 0))
sender.setsockopt(263, 20, sys.argv[1] == "h1-eth0")  # PACKET_QDISC_BYPASS skips tc.
for frame in sys.argv[2:]:
    sender.send(bytes.fromhex(frame))
"""


@pytest.mark.parametrize("switch", [linux_bridge, learning_ovs])
@pytest.mark.parametrize("interface", ["h1-eth0", "redirected"])
def test_a_host_cannot_slip_a_mark_past_the_edge_reset(switch, interface, tmp_path):
    def work():
        with lab("h1-s1 s1-s2 s2-h2", switch, autoSetMacs=True) as net:
            script = """ip link add redirected up type veth peer name unused; ip link set unused up
                tc qdisc add dev redirected clsact
                tc filter add dev redirected egress protocol ip u32 match u32 0 0 \
                    action mirred egress redirect dev h1-eth0"""
            configure(net["h1"], script)
            macs = tuple(bytes.fromhex(net[name].MAC().replace(":", "")) for name in ("h1", "h2"))
            # The forged path, 1 2 and then 1 2 again, follows real links.
            marks = (Mark(2, x, polytrace.evaluate((1, 2), x, 65537), age=2) for x in range(9, 29))
            frames = [
                udp_frame("10.0.0.1", "10.0.0.2", b"", NARROW.pack(m), macs=macs) for m in marks
            ]
            with polytrace.trace(net) as tracing:
                net["h1"].pexec(
                    [sys.executable, "-c", FORGER, interface, *(f.hex() for f in frames)]
                )
                wait_for(lambda: tracing.counters()["collector"]["packets"] >= 20, "the packets")
                events = [event for event in tracing.events() if event["flow"].endswith("2")]
                assert [event["path"] for event in events] == [[1, 2]]

    on_machine(work, tmp_path)
