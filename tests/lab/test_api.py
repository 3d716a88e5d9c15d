import re
import threading
from contextlib import contextmanager

import pytest

import polytrace
from polytrace.support.processes import run_tool, wait_for
from polytrace.switch_agents.lab import ebpf
from tests.conftest import CHECKOUT
from tests.lab.building import configure, inside, send_over_tcp
from tests.lab.machine import machine_state, need, on_machine, stalled, use_tools

pytestmark = pytest.mark.live


@contextmanager
def line_of_three(**options):
    """h1, h2 and h3 on s1, s2 and s3, which learn by themselves unless `options` say otherwise."""
    from mininet.net import Mininet
    from mininet.topo import LinearTopo

    def standalone(name, **params):
        return polytrace.AutoSwitch(name, failMode="standalone", **params)

    net = Mininet(LinearTopo(3), **{"switch": standalone, "controller": None, **options})
    net.start()
    yield net
    net.stop()


def configuration(net):
    found = {"threads": threading.active_count(), **machine_state()}
    for node in [*net.hosts, net.switches[0]]:
        with inside(node):
            # The kernel takes up to a second to show that a new link has its carrier.
            carrier = r"NO-CARRIER,|,LOWER_UP|state \w+|linkdown "
            shown = (run_tool("ip", what) for what in ("link", "route"))
            found[node.name] = [re.sub(carrier, "", text) for text in shown]
            found[node.name].append(run_tool("tc", "qdisc"))
            found[node.name].append(run_tool("ethtool", "-k", node.intfNames()[-1]))
    return found


def test_the_docs_name_every_public_member_of_the_api_classes():
    page = (CHECKOUT / "docs/api.md").read_text()
    for public in (polytrace.Tracing, polytrace.AutoSwitch, polytrace.RoutingController):
        # Mininet documents the members that its own classes have.
        mininets = [base for base in public.__mro__ if base.__module__.startswith("mininet.")]
        for name in set(dir(public)).difference(*map(dir, mininets)):
            assert name.startswith("_") or re.search(rf"`(\w+\.)?{name}\b", page), name


@pytest.mark.parametrize("agent", ["ebpf", "python"])
def test_full_size_tcp_is_marked_and_an_error_undoes_everything(agent, tmp_path):
    def work():
        from mininet.link import TCLink

        with line_of_three(link=lambda *ends, **params: TCLink(*ends, bw=100, **params)) as net:
            net["h1"].cmd(
                "ip route add default via 10.0.0.2; ip route add 9.0.0.0/8 via 10.0.0.2 mtu 900"
            )
            before = configuration(net)
            assert "htb" in before["s1"][2]
            with pytest.raises(KeyError), polytrace.trace(net, agent=agent) as tracing:
                assert run_tool("tc", "qdisc").count("htb") == before["s1"][2].count("htb")
                send_over_tcp(net["h1"], net["h3"])
                assert " 0% packet loss" in net["h1"].cmd("ping -c 1 -M do -s 1472 10.0.0.3")
                raise KeyError
            assert configuration(net) == before
        return list(tracing.events()), tracing.counters()

    events, counters = on_machine(work, tmp_path)
    assert sorted((event["flow"], event["path"]) for event in events) == [
        ("10.0.0.1->10.0.0.3", [1, 2, 3]),
        ("10.0.0.3->10.0.0.1", [3, 2, 1]),
    ]
    assert counters["switches"]["s1"]["no_room"] == 0
    assert counters["collector"]["marks"] == counters["collector"]["packets"] > 200


def test_a_timeout_is_waited_out_while_a_rule_drops(tmp_path):
    def work():
        with line_of_three() as net, polytrace.trace(net) as tracing:
            assert tracing.path("h1", "h3") == [1, 2, 3]
            net["s2"].dpctl("add-flow", "hard_timeout=5,priority=9,ip,actions=drop")
            ping = "ping -c 1 -W 0.2 10.0.0.3"
            wait_for(lambda: "100% packet loss" in net["h1"].cmd(ping), "the rule to drop")
            return tracing.path("h1", "h3", timeout=15)

    assert on_machine(work, tmp_path) == [1, 2, 3]


def test_flooded_copies_are_not_paths(tmp_path):
    def work():
        with line_of_three() as net, polytrace.trace(net) as tracing:
            for switch in net.switches:
                switch.dpctl("add-flow", "priority=1,actions=flood")
            assert tracing.path("h1", "h2") == [1, 2]
            events = list(tracing.events(timeout=0.2))
            return events, tracing.counters()["switches"]["s3"]["marked"]

    events, copies = on_machine(work, tmp_path)
    assert copies >= 4
    assert [event["path"] for event in events] == [[1, 2]]


@pytest.mark.parametrize("tcx_ports", [128, 0], ids=["tcx", "filters"])
def test_the_marker_survives_a_port_being_added_and_a_switch_restarting(
    tcx_ports, monkeypatch, tmp_path
):
    monkeypatch.setattr(ebpf, "MAX_TCX_PORTS", tcx_ports)

    def work():
        with line_of_three() as net, polytrace.trace(net) as tracing:
            tracing.watch("h1", "h3")
            assert tracing.path("h1", "h3") == [1, 2, 3]
            link = net.addLink(net.addHost("h4"), "s2")
            net["h4"].setIP("10.0.0.4/8")
            tracing.counters()
            net["s2"].attach(link.intf2)
            assert tracing.path("h4", "h3") == [2, 3]
            assert tracing.path("h1", "h4") == [1, 2]
            send_over_tcp(net["h4"], net["h1"])
            net["s2"].start([])
            assert tracing.path("h1", "h3") == [1, 2, 3]
            assert tracing.counters()["switches"]["s2"]["no_room"] == 0
            return list(tracing.events())

    events = on_machine(work, tmp_path)
    assert [e["path"] for e in events if e["flow"] == "10.0.0.1->10.0.0.3"] == [[1, 2, 3]]


def test_packets_that_slip_past_a_missing_marker_give_no_path(monkeypatch, tmp_path):
    monkeypatch.setattr(ebpf, "MAX_TCX_PORTS", 0)

    def work():
        with line_of_three() as net, polytrace.trace(net) as tracing:
            tracing.path("h1", "h3")
            # While the tracer is stalled, nothing can put the marker back.
            with stalled(tracing):
                run_tool("tc", "qdisc", "del", "dev", "s2-eth3", "clsact")
                configure(net["h1"], "for _ in $(seq 20); do ping -c 1 -W 20 10.0.0.3; done")
            wait_for(lambda: tracing.counters()["collector"]["ignored"] >= 40, "the packets")
            assert tracing.path("h1", "h3") == [1, 2, 3]
            return list(tracing.events())

    path, blind = on_machine(work, tmp_path)
    assert (path["path"], blind["event"], blind["cause"]) == ([1, 2, 3], "blind", "markers")
    assert blind["reason"].startswith("40 packets may have missed a marker")


def test_linux_bridges_with_a_router_between_them_and_wide_ids(tmp_path):
    need("brctl")

    def work():
        from mininet.net import Mininet
        from mininet.nodelib import LinuxBridge

        use_tools("sbin", "usr/sbin")
        net = Mininet(switch=LinuxBridge, controller=None)
        router = net.addHost("r", ip="10.1.0.254/24")
        for side in (1, 2):
            switch = net.addSwitch(f"s{side}", switch_id=4_000_000_000 + side)
            gateway = f"10.{side}.0.254"
            host = net.addHost(f"h{side}", ip=f"10.{side}.0.1/24", defaultRoute=f"via {gateway}")
            net.addLink(host, switch)
            net.addLink(router, switch, params1={"ip": f"{gateway}/24"})
        net.start()
        router.cmd("sysctl net.ipv4.ip_forward=1")
        before = configuration(net)
        with pytest.raises(polytrace.PolytraceError, match="prime 4294967291 holds it"):
            polytrace.trace(net)
        assert configuration(net) == before
        with polytrace.trace(net, prime=4294967291) as tracing:
            send_over_tcp(net["h1"], net["h2"])
            net.stop()
        return [e["path"] for e in tracing.events() if e["flow"] == "10.1.0.1->10.2.0.1"]

    assert on_machine(work, tmp_path) == [[4_000_000_001, 4_000_000_002]]


def test_failures_reach_the_script(tmp_path):
    class Broken:
        def __init__(self, settings):
            pass

        def feed(self, mark):
            return 1 / 0

    def work():
        refused = polytrace.PolytraceError
        with line_of_three() as net:
            before = configuration(net)
            with (
                pytest.raises(refused, match=r"Broken failed on flow .* ZeroDivisionError"),
                polytrace.trace(net, decoder=Broken) as tracing,
            ):
                tracing.path("h1", "h2")
            assert configuration(net) == before
            with polytrace.trace(net) as tracing:
                with pytest.raises(refused, match="another polytrace agent is running"):
                    polytrace.trace(net)
                assert tracing.path("h1", "h2") == [1, 2]
                net.configLinkStatus("s2", "s3", "down")
                with pytest.raises(refused, match=r"h1 to h3 in 0\.2 s: .*ARP.* unanswered"):
                    tracing.path("h1", "h3", timeout=0.2)

    on_machine(work, tmp_path)
