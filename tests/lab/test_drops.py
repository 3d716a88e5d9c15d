"""Where packets die."""

import re
import time

import pytest

import polytrace
from polytrace.support.processes import run_tool, wait_for
from tests.lab.building import (
    TWO_SUBNETS,
    add_flows,
    configure,
    firewall,
    lab,
    linux_bridge,
    named_path,
    programmed_ovs,
    route,
)
from tests.lab.machine import on_machine

LINE = "h1-s1 s1-s2 s2-s3 s3-h2"


def forward_both_ways(net):
    for switch in net.switches:
        run_tool("ovs-ofctl", "del-flows", switch.name)
        add_flows(switch.name, "priority=1,in_port=1,actions=2", "priority=1,in_port=2,actions=1")


def drop_of(tracing, *ends, **probe):
    """The event, whose reason the error must end with."""
    with pytest.raises(polytrace.PolytraceError) as refusal:
        tracing.path(*(ends or ("h1", "h2")), **probe)
    event = [event for event in tracing.events() if event["event"] == "drop"][-1]
    assert str(refusal.value).endswith(event["reason"])
    return event


@pytest.mark.live
@pytest.mark.parametrize("options", [{}, {"mark": "packed"}, {"agent": "python"}], ids=str)
def test_each_way_to_die_in_open_vswitch_is_named(options, tmp_path):
    def work():
        with lab(LINE, programmed_ovs, autoStaticArp=True) as net:
            forward_both_ways(net)
            with polytrace.trace(net, **options) as tracing:
                add_flows("s3", "priority=9,tcp,tp_dst=80,actions=drop")
                event = drop_of(tracing, protocol="tcp", port=80)
                assert event["reason"] == (
                    "TCP probes to port 80 reach s1 > s2 > s3, and are dropped in s3 after coming "
                    "in on port 1 (s3-eth1), by the rule priority=9,tcp,tp_dst=80 actions=drop"
                )
                assert (event["path"], event["node"], event["port"]) == ([1, 2, 3], "s3", 1)
                assert tracing.path("h1", "h2", protocol="tcp", port=81) == [1, 2, 3]

                run_tool("ovs-ofctl", "del-flows", "s2", "in_port=1")
                event = drop_of(tracing)
                assert (event["path"], event["rule"]) == ([1, 2], None)
                assert "table miss" in event["reason"]

                add_flows("s2", "in_port=1,actions=2", "in_port=2,actions=in_port")
                add_flows("s3", "in_port=1,actions=in_port")
                event = drop_of(tracing)
                assert (event["fate"], event["loop"]) == ("loop", ["s2", "s3", "s2"])
                marked = lambda: tracing.counters()["switches"]["s2"]["marked"]  # noqa: E731
                wait_for(lambda: marked() == (time.sleep(0.05) or marked()), "the probes to end")

                forward_both_ways(net)
                net.configLinkStatus("s2", "s3", "down")
                event = drop_of(tracing, protocol="icmp")
                assert (event["fate"], event["path"]) == ("link_down", [1, 2])
                assert event["between"] == ["s2", "s3"]

                net.configLinkStatus("s2", "s3", "up")
                firewall(net["h2"], "input", "meta l4proto udp drop")
                event = drop_of(tracing)
                assert (event["fate"], event["path"], event["node"]) == ("refused", [1, 2, 3], "h2")

    on_machine(work, tmp_path)


@pytest.mark.live
def test_each_way_to_die_among_routers_and_bridges_is_named(tmp_path):
    def work():
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge, TWO_SUBNETS) as net:
            h1, r1 = net["h1"], net["r1"]
            route(r1, "10.0.1.1/24", "10.0.2.1/24")
            with polytrace.trace(net, routers=True) as tracing:

                def reason(*ends):
                    return drop_of(tracing, *ends)["reason"]

                assert named_path(tracing, "h1", "h2") == "s1 r1 s2"
                assert "s1 > r1, and wait in r1, whose ARP requests for 10.0.2.77" in reason(
                    "h1", "10.0.2.77"
                )
                assert "r1-eth0: it has no route to 10.0.3.1" in reason("h1", "10.0.3.1")
                assert "wait in h1, whose ARP requests for 10.0.1.77" in reason("h1", "10.0.1.77")
                firewall(r1, "forward", "reject")
                assert re.search("dropped in r1 .* firewall", reason())
                chain = "type nat hook prerouting priority -100; ip daddr 10.9.9.9 dnat to 10.0.2.2"
                configure(r1, f"nft 'table ip nat {{ chain in {{ {chain}; }}; }}'")
                event = drop_of(tracing, "h1", "10.9.9.9")
                assert (event["fate"], event["node"]) == ("dropped", "r1")
                assert "NAT rules" in event["reason"] and "no route" not in event["reason"]
                configure(r1, "nft flush ruleset")
                net.configLinkStatus("s2", "h2", "down")
                assert "the link from s2 to h2 (s2-eth2) is down" in reason()
                configure(r1, "sysctl -qw net.ipv4.ip_forward=0")
                assert "does not forward" in reason()
                configure(h1, "ip route del default")
                assert reason().startswith(
                    "UDP probes are dropped in h1: it has no route to 10.0.2.2"
                )

    on_machine(work, tmp_path)


@pytest.mark.live
def test_a_rule_that_drops_arp_too_is_found_behind_the_unanswered_arp(tmp_path):
    def work():
        with lab(LINE) as net, polytrace.trace(net) as tracing:
            add_flows("s2", "priority=9,arp,actions=drop")
            event = drop_of(tracing)
            assert event["fate"] == "arp"
            assert event["reason"].endswith("though probes sent without ARP do arrive")
            add_flows("s3", "priority=9,actions=drop")
            event = drop_of(tracing)
            assert (event["node"], event["path"]) == ("s3", [1, 2, 3])
            assert re.search(
                "ARP requests for 10.0.0.2 are unanswered.* dropped in s3", event["reason"]
            )
            assert tracing.counters()["collector"]["traced"] == 0

    on_machine(work, tmp_path)


@pytest.mark.live
def test_a_watched_flow_tells_once_that_it_dies_and_once_that_it_recovers(tmp_path):
    def work():
        with lab(LINE) as net, polytrace.trace(net, mark="packed") as tracing:
            tracing.watch("h1", "h2", protocol="tcp", port=22)
            events = (e for e in tracing.events(timeout=30) if e["flow"] == "10.0.0.1->10.0.0.2")
            told = [next(events)]
            add_flows("s2", "priority=9,tcp,actions=drop")
            told.append(next(events))
            with pytest.raises(polytrace.PolytraceError, match="dropped in s2"):
                tracing.path("h1", "h2", protocol="tcp", port=22)
            run_tool("ovs-ofctl", "del-flows", "s2", "tcp")
            told.append(next(events))
        return [(event["event"], event["path"]) for event in told]

    assert on_machine(work, tmp_path) == [
        ("path", [1, 2, 3]),
        ("drop", [1, 2]),
        ("recovery", [1, 2, 3]),
    ]
