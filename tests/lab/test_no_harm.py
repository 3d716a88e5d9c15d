"""What works untraced works traced, for the parts that the random labs lack."""

import socket
from contextlib import contextmanager

import pytest

import polytrace
from polytrace.support.processes import run_tool, wait_for
from polytrace.switch_agents.lab import ebpf
from polytrace.switch_agents.netlink import Netlink
from polytrace.testbed.lab.network import fabric
from tests.lab.building import (
    TWO_SUBNETS,
    add_flows,
    configure,
    inside,
    lab,
    linux_bridge,
    programmed_ovs,
    route,
    send_over_tcp,
    sniffing,
)
from tests.lab.machine import on_machine, stalled

pytestmark = pytest.mark.live
AGENTS = pytest.mark.parametrize("agent", ["ebpf", "python"])


def is_marked(frame):
    return frame[14] > 0x45 and frame[34] in (30, 222)


def pings(host, address, size=56):
    return " 0% packet loss" in host.cmd(f"ping -c 1 -W 20 -M do -s {size}", address)


@contextmanager
def outside(node, name, kind="veth"):
    """A machine beyond the lab, at 192.0.2.2, reached by the interface `name` of `node`."""
    from mininet.node import Node

    machine = Node("far")
    if kind == "veth":
        configure(node, f"ip link add {name} up type veth peer name far0 netns {machine.pid}")
    else:  # A macvlan stands for a hardware port: it is no veth, and its MTU cannot be raised.
        configure(node, f"ip link add wire up type veth peer name far0 netns {machine.pid}")
        configure(node, f"ip link add {name} up link wire type macvlan mode passthru")
    configure(machine, "ip address add 192.0.2.2/24 dev far0; ip link set far0 up")
    yield machine
    machine.terminate()


@AGENTS
def test_broadcasts_multicasts_and_dhcp_are_not_marked(agent, tmp_path):
    def work():
        with lab("h1-s1 s1-s2 s2-h2") as net, polytrace.trace(net, agent=agent) as tracing:
            configure(net["h1"], "ip route add default dev h1-eth0")
            with inside(net["h1"]):
                sender = socket.socket(type=socket.SOCK_DGRAM)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            ends = [("10.255.255.255", 9), ("255.255.255.255", 9), ("239.1.1.1", 9)]
            ends += [("10.0.0.2", 67), ("10.0.0.2", 68), ("10.0.0.2", 9)]
            with sender, sniffing(net["h2"], "h2-eth0") as take:
                for end in ends:
                    sender.sendto(b"hello", end)
                frames = []
                own = lambda: [f for f in take() if f[23] == 17]  # noqa: E731
                wait_for(lambda: frames.extend(own()) or len(frames) == 6, "the datagrams")
            assert [is_marked(frame) for frame in frames] == [False] * 5 + [True]
            assert tracing.counters()["switches"]["s1"]["not_unicast"] == 5

    on_machine(work, tmp_path)


def test_hosts_keep_their_settings_and_their_programs_see_no_mark(tmp_path):
    def work():
        with lab("h1-s1 s1-s2 s2-h2", linux_bridge) as net:
            h1, h2 = net["h1"], net["h2"]
            script = "ip -o link | grep -o 'mtu [0-9]*'; ip -o route; ethtool -k h2-eth0"
            wait_for(lambda: "linkdown" not in configure(h2, script), "the link")
            before = configure(h2, script)
            with inside(h2):
                raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
            with raw, polytrace.trace(net) as tracing, sniffing(h2, "h2-eth0") as take:
                assert configure(h2, script) == before
                assert pings(h1, h2.IP())
                assert is_marked(take()[0])
                assert raw.recv(2000)[0] == 0x45
                h1.cmd("ping -c 4 -i 0.01 -M do -s 1472", h2.IP())
                assert [event["path"] for event in tracing.events()] == [[1, 2], [2, 1]]

    on_machine(work, tmp_path)


@AGENTS
def test_marks_do_not_leave_through_nat_in_the_root_namespace(agent, tmp_path):
    def work():
        nodes = {"h1": TWO_SUBNETS["h1"], "nat": {"inNamespace": False, "ip": "10.0.1.1/24"}}
        with (
            lab("h1-s1 s1-s2 s2-nat", linux_bridge, nodes) as net,
            outside(net["nat"], "uplink") as far,
        ):
            rules = "table ip nat { chain out { type nat hook postrouting priority 100; "
            route(net["nat"])
            # Or the bridges answer ARP for it and track its connections, and it fails untraced.
            settings = "net.ipv4.conf.all.arp_ignore=1 net.bridge.bridge-nf-call-iptables=0"
            configure(net["nat"], f"sysctl -qew {settings}")
            configure(net["nat"], "ip address add 192.0.2.1/24 dev uplink")
            configure(net["nat"], f"nft '{rules} oifname uplink masquerade; }}; }}'")
            uplink = run_tool("tc", "qdisc", "show", "dev", "uplink")
            with polytrace.trace(net, agent=agent), sniffing(far, "far0") as take:
                assert pings(net["h1"], "192.0.2.2") and pings(net["h1"], "192.0.2.2", 1472)
                frames = take()
                assert run_tool("tc", "qdisc", "show", "dev", "uplink") == uplink
                send_over_tcp(net["h1"], far, address="192.0.2.2")
            assert len(frames) == 4 and not any(map(is_marked, frames))

    on_machine(work, tmp_path)


@AGENTS
def test_a_hardware_port_gets_no_marks_and_large_packets_go_unmarked(agent, tmp_path, capfd):
    def work():
        nodes = {"h1": {"ip": "192.0.2.1/24"}, "h2": {"ip": "192.0.2.3/24"}}
        with lab("h1-s1 s1-s2 s2-h2", linux_bridge, nodes) as net:
            with outside(net["s2"], "nic", "macvlan") as far, sniffing(far, "far0") as take:
                run_tool("ip", "link", "set", "nic", "master", "s2")
                with polytrace.trace(net, agent=agent) as tracing:
                    assert all(pings(net["h1"], "192.0.2.2", size) for size in (56, 1471, 1472))
                    assert tracing.path("h1", "h2") == [1, 2]
                frames = take()
            assert len(frames) >= 6 and not any(map(is_marked, frames))
            counts = tracing.counters()["switches"]
            assert counts["s1"]["no_room"] >= 2 and counts["s2"]["removed"] >= 1

    on_machine(work, tmp_path)
    assert capfd.readouterr().err.count("nic leads out of the lab, so fragments and packets") == 1


@pytest.mark.parametrize("switch", ["bridge", "ovs"])
def test_a_switch_with_an_address_is_reached_and_is_the_last_hop(switch, tmp_path):
    def work():
        with lab(
            "h1-s1 s1-s2 s2-h2", **({"switch": linux_bridge} if switch == "bridge" else {})
        ) as net:
            with polytrace.trace(net) as tracing:
                configure(net["s2"], "ip address add 10.0.0.9/8 dev s2; ip link set s2 up")
                configure(net["s2"], "sysctl -qw net.ipv4.conf.all.arp_ignore=1")
                assert tracing.path("h1", "10.0.0.9") == [1, 2]
                assert pings(net["h1"], "10.0.0.9", 1472) and pings(net["h1"], "10.0.0.2", 1472)
                assert " 0% packet loss" in net["s2"].cmd("ping -c 1 -W 20 -s 4000 10.0.0.1")
            assert "mtu 1500" in run_tool("ip", "link", "show", "s2")

    on_machine(work, tmp_path)


@pytest.mark.parametrize("tcx_ports", [128, 0], ids=["tcx", "filters"])
def test_filters_on_ports_and_ingress_qdiscs_still_work(tcx_ports, monkeypatch, tmp_path):
    monkeypatch.setattr(ebpf, "MAX_TCX_PORTS", tcx_ports)

    def work():
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge, TWO_SUBNETS) as net:
            route(net["r1"], "10.0.1.1/24", "10.0.2.1/24")
            shaped = [(net["r1"], "r1-eth1"), (net["s2"], "s2-eth2")]
            for node, port in shaped:
                script = f"""tc qdisc add dev {port} root handle 1: htb
                    tc class add dev {port} parent 1: classid 1:5 htb rate 10mbit
                    tc filter add dev {port} protocol ip u32 match ip dport 77 0xffff flowid 1:5"""
                configure(node, script)
            configure(net["h2"], "tc qdisc add dev h2-eth0 ingress")
            with polytrace.trace(net) as tracing:
                assert tracing.path("h1", "h2", port=77) == [1, 2]
                for node, port in shaped:
                    assert (
                        " 0 pkt"
                        not in configure(node, f"tc -s class show dev {port}").split("\n")[1]
                    )
                if tcx_ports:
                    configure(net["h1"], "tc qdisc add dev h1-eth0 ingress")
                    configure(net["s1"], "tc qdisc add dev s1-eth1 ingress")
                assert tracing.path("h2", "h1") == [2, 1]

    on_machine(work, tmp_path)


@AGENTS
def test_full_size_packets_cross_vlans_and_mpls(agent, tmp_path):
    def work():
        with lab("h1-s1 s1-s2 s2-s3 s3-h2", programmed_ovs, autoStaticArp=True) as net:
            for link in net.links[1:3]:
                run_tool(
                    "sh",
                    "-c",
                    f"ip link set {link.intf1} mtu 1508; ip link set {link.intf2} mtu 1508",
                )
            push = "push_mpls:0x8847,push_mpls:0x8847"
            add_flows(
                "s1", f"in_port=1,ip,actions={push},2", "in_port=2,dl_vlan=0,actions=pop_vlan,1"
            )
            add_flows("s2", "in_port=1,mpls,actions=pop_mpls:0x8847,2", "in_port=2,actions=1")
            add_flows(
                "s3",
                "in_port=1,mpls,actions=pop_mpls:0x0800,2",
                "in_port=2,actions=push_vlan:0x8100,1",
            )
            with polytrace.trace(net, agent=agent) as tracing:
                assert " 0% packet loss" in net["h1"].cmd(
                    "ping -c 6 -i 0.02 -W 20 -M do -s 1472 10.0.0.2"
                )
                assert [event["path"] for event in tracing.events()] == [[1, 2, 3], [3, 2, 1]]

    on_machine(work, tmp_path)


def test_marks_stop_when_the_tracer_does_not_follow_the_lab(monkeypatch, tmp_path):
    monkeypatch.setattr(fabric, "_LEASE_SECONDS", 0.5)

    def work():
        with (
            lab("h1-s1 s1-h2", linux_bridge) as net,
            polytrace.trace(net) as tracing,
            sniffing(net["h2"], "h2-eth0") as take,
        ):

            def next_is_marked():
                return pings(net["h1"], "10.0.0.2") and any(map(is_marked, take()))

            wait_for(next_is_marked, "a mark")
            with stalled(tracing):
                wait_for(lambda: not next_is_marked(), "marks to stop")
            wait_for(next_is_marked, "marks to resume")

    on_machine(work, tmp_path)


def test_an_mtu_that_the_lab_sets_while_a_port_is_widened_stands(tmp_path, monkeypatch):
    set_mtu, raced = Netlink.set_mtu, []

    def just_after_the_lab(netlink, ifindex, mtu):
        if not raced:
            raced.append(netlink.link(ifindex).name)
            set_mtu(netlink, ifindex, 9000)
        set_mtu(netlink, ifindex, mtu)

    def work():
        monkeypatch.setattr(Netlink, "set_mtu", just_after_the_lab)
        with lab("h1-s1 s1-h2") as net:
            with polytrace.trace(net) as tracing:
                assert tracing.path("h1", "h2") == [1]
            assert " mtu 9000 " in run_tool("ip", "link", "show", raced[0])

    on_machine(work, tmp_path)
