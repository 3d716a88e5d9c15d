"""Ad hoc labs, whose nodes have one interface each and relay for each other over one bridge."""

import json
import signal
from contextlib import contextmanager
from itertools import pairwise

import pytest

import polytrace
from polytrace.support.processes import polytrace_command, run_tool
from tests.lab.building import configure, lab, linux_bridge, named_path, send_over_tcp
from tests.lab.machine import need, on_machine, run, use_tools
from tests.lab.test_attach import Program
from tests.lab.test_floods import flood, floods_in

pytestmark = pytest.mark.live

NODES = ["h1", "h2", "h3", "h4", "h5"]
LINE = ["h1", "h2", "h3", "h5"]


def hear(*chains):
    """Lets frames cross the bridge only between the nodes that follow each other in a chain."""
    ports = [[f'"s1-eth{name[1:]}"' for name in chain] for chain in chains]
    pairs = ", ".join(f"{a} . {b}, {b} . {a}" for chain in ports for a, b in pairwise(chain))
    chain = (
        f"type filter hook forward priority 0; policy drop; iifname . oifname {{ {pairs} }} accept;"
    )
    run_tool(
        "nft", "-f", "-", stdin=f"flush ruleset\ntable bridge air {{ chain c {{ {chain} }}; }}"
    )


@contextmanager
def ad_hoc_lab(prefix=32):
    nodes = {name: {"ip": f"10.0.0.{name[1:]}/{prefix}"} for name in NODES}
    with lab(" ".join(f"{name}-s1" for name in NODES), linux_bridge, nodes) as net:
        for node in net.hosts:
            quiet = (f"net.ipv4.conf.{each}.send_redirects=0" for each in ("all", f"{node}-eth0"))
            configure(node, f"sysctl -qw net.ipv4.ip_forward=1 {' '.join(quiet)}")
        yield net


def route_along(net, chain):
    hear(chain)
    for way in chain, chain[::-1]:
        for at, name in enumerate(way[:-1]):
            for far in way[at + 1 :]:
                via = f"via {net[way[at + 1]].IP()} dev {name}-eth0 onlink"
                configure(net[name], f"ip route replace {net[far].IP()} {via}")


@pytest.mark.parametrize("mark", ["packed", "polynomial"])
@pytest.mark.parametrize("prefix", [32, 24])
def test_the_nodes_are_the_hops_and_the_bridge_is_none(tmp_path, mark, prefix):
    def work():
        with ad_hoc_lab(prefix) as net, polytrace.trace(net, mark=mark, routers=True) as tracing:
            route_along(net, LINE)
            paths = [named_path(tracing, *ends) for ends in (("h1", "h5"), ("h3", "h2"))]
            send_over_tcp(net["h1"], net["h5"])
            return paths, [event["event"] for event in tracing.events(timeout=0)]

    paths, events = on_machine(work, tmp_path)
    assert paths == ["h1 h2 h3 h5", "h3 h2"]
    assert set(events) == {"path"}


def test_a_switch_stays_a_hop_where_hosts_only_inherit_forwarding(tmp_path):
    def work():
        with ad_hoc_lab(24) as net, polytrace.trace(net, mark="packed", routers=True) as tracing:
            return named_path(tracing, "h1", "h5")

    assert on_machine(work, tmp_path) == "s1"


def test_without_routers_each_crossing_of_the_bridge_shows_and_is_no_loop(tmp_path):
    def work():
        with ad_hoc_lab() as net, polytrace.trace(net, mark="packed") as tracing:
            route_along(net, LINE)
            return named_path(tracing, "h1", "h5"), [e["event"] for e in tracing.events(timeout=0)]

    assert on_machine(work, tmp_path) == ("s1 s1 s1", ["path"])


def test_a_drop_and_a_forger_are_placed_at_their_nodes(tmp_path):
    def work():
        with ad_hoc_lab() as net:
            route_along(net, LINE)
            with polytrace.trace(net, mark="packed", routers=True, flows="auto") as tracing:
                flood(net["h2"], net["h3"].MAC(), net["h5"].IP(), 200)
                (forged,) = floods_in(tracing, 1)
                configure(net["h3"], f"ip route del {net['h5'].IP()}")
                with pytest.raises(polytrace.PolytraceError) as dropped:
                    tracing.path("h1", "h5", timeout=1)
                drop = next(e for e in tracing.events(timeout=10) if e["event"] == "drop")
                return forged, str(dropped.value), [tracing.names[hop] for hop in drop["path"]]

    forged, error, way = on_machine(work, tmp_path)
    assert forged["senders"] == ["h2"] and forged["reason"].endswith("by h2 > h3 > h5")
    assert "reach h2 > h3, and are dropped in h3" in error and "no route to 10.0.0.5" in error
    assert way == ["h1", "h2", "h3"]


def test_babels_repair_of_a_route_is_one_change(tmp_path):
    need("babeld")

    def work():
        use_tools("sbin", "usr/sbin")
        with ad_hoc_lab() as net:
            hear(LINE)
            babel = ["babeld", "-w", "-h", "0.2", "-M", "0", "-I", "", "-c", "/dev/null"]
            programs = [n.popen([*babel, "-S", n.name, f"{n}-eth0"]) for n in net.hosts]
            attach = Program(polytrace_command("attach", "--out", "kept"))
            attach.expect("attached")
            pings = "until ping -q -i 0.05 -w 100 10.0.0.5; do sleep 0.1; done"
            programs.append(net["h1"].popen(["timeout", "100", "sh", "-c", pings]))
            attach.expect("h5->h1  path")
            hear(["h1", "h2", "h4", "h5"])
            attach.expect("h5->h1  replace")
            attach.process.send_signal(signal.SIGINT)
            attach.expect("detached")
            attach.process.wait()
            for program in programs:
                program.terminate()
                program.wait()
        return run(*polytrace_command("decode", "kept"))

    decoded = on_machine(work, tmp_path)
    events = map(json.loads, (tmp_path / "kept" / "events.jsonl").read_text().splitlines())
    assert [e["event"] for e in events if e["flow"] == "10.0.0.1->10.0.0.5"] == ["path", "change"]
    assert "h1 > h2 > [-h3 +h4] > h5" in decoded
