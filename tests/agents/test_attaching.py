"""Putting agents on, keeping them on and taking them off, beside other people's settings."""

import contextlib

import pytest

from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import InputError, RunError
from polytrace.support.processes import run_tool
from polytrace.switch_agents.agents import Port, missing_for, open_agents
from polytrace.switch_agents.ebpf import loader
from polytrace.switch_agents.ebpf.libbpf import attach_generic_xdp, detach_link
from polytrace.switch_agents.ebpf.program import MarkerProgram
from polytrace.switch_agents.netlink import Netlink
from tests.agents.lab import assert_traced, run, tc_state
from tests.agents.samples import frame

pytestmark = pytest.mark.live

SPARE_PAIR = "link add spare up type veth peer name other;link set other up"
MIRROR = "u32 match u32 0 0 action mirred egress mirror dev spare"


def everything():
    links = run("ip", "link show")
    return tc_state(), links.count("xdp"), links.count("polytrace")


def test_close_leaves_nothing_and_counters_stay_readable(lab, agents):
    before = everything()
    lab.attach(agents)
    assert_traced(lab.carry(frame()))
    agents.close()
    assert everything() == before
    assert lab.carry(frame()) == frame()
    assert agents.counters()[11]["started"] == 1


def test_other_qdiscs_and_filters_work_and_stay(lab, agents):
    run("ip", SPARE_PAIR)
    run("tc", "qdisc add dev a1 root handle 1: htb default 1;qdisc add dev a1 clsact")
    run("tc", "class add dev a1 parent 1: classid 1:1 htb rate 10mbit")
    run("tc", "filter add dev a1 egress prio 1 protocol ip u32 match ip dport 1 0xffff flowid :1")
    run("tc", f"filter add dev a1 egress prio 9 {MIRROR} continue")
    before = run("tc", "filter show dev a1 egress")
    lab.attach(agents)
    run("tc", f"filter add dev b1 ingress {MIRROR}")
    assert_traced(lab.carry(frame(fields={22: 9})))
    assert " 1 pkt" in run_tool("tc", "-s", "filter", "show", "dev", "a1", "egress")
    assert " 1 pkt" in run_tool("tc", "-s", "class", "show", "dev", "a1")
    agents.close()
    assert run("tc", "filter show dev a1 egress") == before
    assert "Mirror" in run("tc", "filter show dev b1 ingress")


def test_repair_follows_whatever_takes_the_marker_off(lab, agents):
    lab.attach(agents)
    assert agents.repair() == 0
    run("tc", "qdisc del dev a1 clsact;filter del dev b1 egress")
    assert (agents.repair(), agents.repair()) == (2, 0)
    assert_traced(lab.carry(frame()))

    run("ip", "link set a0 down;link set a0 up;link del a1")
    assert agents.repair() == 0
    run("ip", "link add a1 mtu 1512 master bra up type veth peer name b0 mtu 1512")
    run("ip", "link set b0 master brb up")
    lab.wait_for_bridges()
    assert agents.repair() == 2
    assert_traced(lab.carry(frame()))

    run("tc", "qdisc del dev a1 clsact;qdisc add dev a1 ingress")
    with pytest.raises(RunError, match="a1 has an ingress qdisc"):
        agents.repair()
    run("tc", "qdisc del dev a1 ingress")
    assert agents.repair() == 1


def test_ports_come_and_go(lab, agents):
    lab.attach(agents)
    agents.remove_port(22, "b1")
    assert_traced(lab.carry(frame()), (11,))
    for _ in range(2):
        agents.add_port(22, Port("b1"))
    assert_traced(lab.carry(frame()))
    agents.add_port(22, Port("absent"))
    run("ip", "link del a0")
    agents.remove_port(11, "a0")
    assert sorted(agents.counters()) == [11, 22]


def test_a_refused_switch_changes_nothing(lab, agents):
    run("ip", "tuntap add tun0 mode tun")
    run("tc", "qdisc add dev b0 ingress")
    agents.add_switch(MarkerSettings(22), [Port("b1")])
    before = run("tc", "filter show dev b1 egress")
    for name, cause in [
        ("b0", "ingress qdisc"),
        ("b1", "port of switch 22"),
        ("tun0", "not an Ethernet"),
        ("a-very-long-name", "15 characters"),
    ]:
        with pytest.raises(InputError, match=cause):
            agents.add_switch(MarkerSettings(11), [Port("a1", edge=True), Port(name)])
    with open_agents("python") as second, pytest.raises(InputError, match="another polytrace"):
        second.add_switch(MarkerSettings(33), [Port("b1")])
    with pytest.raises(InputError, match="no agent"):
        agents.configure(MarkerSettings(11))
    assert run("tc", "filter show dev b1 egress") == before
    assert_traced(lab.carry(frame()), (22,))


def test_someone_elses_xdp_program_is_not_replaced(bare_lab):
    with contextlib.closing(MarkerProgram()) as theirs, contextlib.closing(Netlink()) as netlink:
        link = attach_generic_xdp(theirs.reset, netlink.link("a0").ifindex)
        with open_agents("ebpf") as agents, pytest.raises(InputError, match="XDP program already"):
            bare_lab.attach(agents)
        detach_link(link)


def test_traffic_flows_again_after_the_python_agents_process_is_killed(lab):
    with open_agents("python") as agents:
        lab.attach(agents)
        agents.process.kill()
        with pytest.raises(RunError, match="has ended"):
            agents.repair()
    assert lab.carry(frame()) == frame()


def test_nothing_is_missing_here(kind):
    assert missing_for(kind) == []


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setattr(loader, "find_tool", lambda name: None)
    assert missing_for("ebpf") == ["clang is not installed: sudo apt-get install clang"]
