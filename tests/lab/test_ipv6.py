"""IPv6 in labs, checked by tshark's own dissector and by Linux routers."""

import socket

import pytest

import polytrace
from polytrace.algebra.marking import MarkerSettings
from polytrace.collector.capture.pcap import FILE_HEADER, pack_records
from polytrace.support.processes import run_tool, wait_for
from polytrace.switch_agents.agents import Port, open_agents
from polytrace.switch_agents.packets import packet_in
from tests.lab.building import (
    add_flows,
    configure,
    inside,
    lab,
    linux_bridge,
    named_path,
    send_over_tcp,
    sniffing,
)
from tests.lab.machine import on_machine

pytestmark = pytest.mark.live

IPV6 = 0x86DD
# An IOAM trace with room for two nodes, behind the padding that aligns it.
IOAM = bytes.fromhex("0002 0100 3112 0000 007b 0802 80000000" + "00" * 8)


def address(node, *addresses, via=None):
    for name, own in zip(node.intfNames(), addresses, strict=False):
        configure(node, f"ip address add {own}/64 dev {name} nodad")
    if via:
        configure(node, f"ip route add default via {via}")


def two_subnets(net):
    address(net["h1"], "fd01::2", via="fd01::1")
    address(net["h2"], "fd02::2", via="fd02::1")
    address(net["r1"], "fd01::1", "fd02::1")
    configure(net["r1"], "sysctl -qw net.ipv6.conf.all.forwarding=1")
    configure(net["h1"], "ping -c 1 -w 20 fd02::2")


@pytest.mark.parametrize("agent", ["ebpf", "python"])
def test_one_full_size_ping_gives_its_path_and_link_local_traffic_is_left_alone(agent, tmp_path):
    def work():
        with lab("h1-s1 s1-s2 s2-h2") as net:
            address(net["h1"], "fd00::1"), address(net["h2"], "fd00::2")
            with (
                polytrace.trace(net, mark="packed", agent=agent) as tracing,
                sniffing(net["s2"], "s2-eth1", IPV6) as take,
            ):
                configure(net["h1"], "ping -c 1 -w 20 -M do -s 1452 fd00::2")
                configure(net["h1"], "ping -L -c 1 -w 20 ff02::1%h1-eth0")
                events = [(e["flow"], e["path"], e["marks"]) for e in tracing.events()]
                assert events == [("fd00::1->fd00::2", [1, 2], 1), ("fd00::2->fd00::1", [2, 1], 1)]
                frames = take()
                # In a frame with no options, byte 56 is part of ICMPv6's checksum.
                marked = [frame for frame in frames if frame[20] != 58 and frame[56] == 0x3E]
                assert [len(frame) for frame in marked[:2]] == [1530, 1530]
                # The multicast's answer is one more, if h1 had no link-local address yet.
                assert {(frame[22], frame[38]) for frame in marked} == {(0xFD, 0xFD)}
                assert len(frames) >= 5
                send_over_tcp(net["h1"], net["h2"], address="fd00::2")

                assert tracing.path("h1", "h2", protocol="icmp", ipv6=True) == [1, 2]
                add_flows("s2", "priority=9,tcp6,actions=drop")
                with pytest.raises(polytrace.PolytraceError, match=r"IPv6 TCP .* in s2 .*tcp6"):
                    tracing.path("h1", "fd00::2", protocol="tcp", port=80)
                with pytest.raises(polytrace.PolytraceError, match="neighbour solicitations"):
                    tracing.path("h1", "fd00::9")
            with polytrace.trace(net) as tracing:
                with pytest.raises(polytrace.PolytraceError, match="IPv6 is traced only"):
                    tracing.path("h1", "fd00::2")
                configure(net["h1"], "ping -c 5 -i 0.01 fd00::2")
                assert tracing.counters()["collector"]["packets"] == 0

    on_machine(work, tmp_path)


def test_routers_are_hops_and_a_senders_own_hop_by_hop_header_arrives_as_it_was(tmp_path):
    def work():
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge) as net:
            two_subnets(net)
            with polytrace.trace(net, ipv6=True, routers=True, prime=4294967291) as tracing:
                assert exchange(net, IOAM, 6) == [IOAM[2:]] * 6
                assert [event["path"] for event in tracing.events()] == [[1, 3, 2]]
                assert named_path(tracing, "h2", "h1", ipv6=True) == "s2 r1 s1"
                configure(net["r1"], "ip route add prohibit fd02::2/128")
                with pytest.raises(polytrace.PolytraceError, match=r"in r1 .* no route to fd02::2"):
                    tracing.path("h1", "fd02::2")

    on_machine(work, tmp_path)


def exchange(net, hop_by_hop, count, size=10):
    """The options that h2's program gets with each datagram."""
    with inside(net["h1"]):
        sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    with inside(net["h2"]):
        receiver = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    with sender, receiver:
        receiver.bind(("fd02::2", 0))
        receiver.settimeout(20)
        receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPOPTS, 1)
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, hop_by_hop)
        options = []
        for _ in range(count):
            sender.sendto(bytes(size), receiver.getsockname())
            data, ancillary, _, _ = receiver.recvmsg(1 << 16, 256)
            assert data == bytes(size)
            options += [header[2:] for _, _, header in ancillary]
    return options


@pytest.mark.parametrize("agent", ["ebpf", "python"])
def test_linux_routes_marked_packets_and_tshark_finds_no_flaw_in_them(agent, tmp_path):
    """With agents that run alone, marks stay in the packet all the way."""

    def work():
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge) as net, open_agents(agent) as agents:
            for link in net.links:
                for end in (link.intf1, link.intf2):
                    configure(end.node, f"ip link set {end} mtu 1516")
            two_subnets(net)
            for host, gateway in (("h1", "fd01::1"), ("h2", "fd02::1")):
                configure(net[host], f"ip route change default via {gateway} mtu 1500")
            for number in (1, 2):
                ports = [Port(name) for name in net[f"s{number}"].intfNames()[1:]]
                agents.add_switch(MarkerSettings(number, width=4, ipv6=True), ports)
            with sniffing(net["h2"], "h2-eth0", IPV6) as take:
                exchange(net, b"", 1), exchange(net, IOAM, 1), exchange(net, b"", 1, size=2000)
                frames = [frame for frame in take() if packet_in(frame)]
            send_over_tcp(net["h1"], net["h2"], address="fd02::2")
        return frames

    frames = on_machine(work, tmp_path)
    capture = tmp_path / "marked.pcap"
    capture.write_bytes(FILE_HEADER + pack_records([(0, frame) for frame in frames])[0])
    fields = (
        "ipv6.opt.type",
        "ipv6.hopopts.len_oct",
        "ipv6.opt.experimental",
        "_ws.expert.message",
    )
    shown = run_tool(
        "tshark", "-r", str(capture), "-T", "fields", *(f"-e{each}" for each in fields)
    )
    mark = "de080000000013120000" + "0000"
    assert [line.split("\t") for line in shown.splitlines()] == [
        ["0x3e", "16", mark, ""],
        ["0x3e,0x01,0x31", "40", mark + "0000", ""],
        *[["0x3e", "16", mark, ""]] * 2,
    ]
    assert [event["path"] for event in polytrace.decode(capture)] == [[1, 2]]


def test_a_mark_rides_beside_a_routing_header(tmp_path):
    """h1 writes a segment routing header itself, to go by way of r1's other address."""

    def work():
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge) as net:
            two_subnets(net)
            for node in (net["r1"], net["h2"]):
                settings = (f"net.ipv6.conf.{name}.seg6_enabled=1" for name in ("all", node.intf()))
                configure(node, "sysctl -qw " + " ".join(settings))
            segments = b"".join(
                socket.inet_pton(socket.AF_INET6, a) for a in ("fd02::2", "fd02::1")
            )
            with inside(net["h1"]):
                sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
            header = bytes((0, 4, 4, 1, 1, 0, 0, 0)) + segments
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RTHDR, header)
            with sender, polytrace.trace(net, mark="packed", routers=True) as tracing:
                sender.sendto(b"steered", ("fd02::2", 9))
                event = wait_for(lambda: next(tracing.events(), None), "the packet")
                assert (event["flow"], event["path"]) == ("fd01::2->fd02::2", [1, 3, 2])

    on_machine(work, tmp_path)
