"""`agent`, `collect` and `controller` by themselves, on a network built without Mininet."""

import json
import signal
import subprocess

import pytest

from polytrace.support.processes import polytrace_command, run_tool, wait_for
from polytrace.testbed.machine import this_machine
from tests.lab.machine import on_machine, run

pytestmark = pytest.mark.live

PORTS = {1: ["to-alice", "one-two", "one-three"], 2: ["to-bob", "two-one", "two-three"]}
PORTS[3] = ["three-one", "three-two"]
CABLES = [("one-two", "two-one"), ("one-three", "three-one"), ("two-three", "three-two")]
HOSTS = {"alice": "192.0.2.1", "bob": "192.0.2.2"}


def sh(line):
    return run_tool(*line.split())


def build_triangle():
    for one, other in CABLES:
        sh(f"ip link add {one} mtu 1508 type veth peer name {other} mtu 1508")
    for host, address in HOSTS.items():
        sh(f"ip netns add {host}")
        sh(f"ip link add to-{host} mtu 1508 type veth peer name eth0 mtu 1508 netns {host}")
        sh(f"ip -n {host} link set eth0 up")
        sh(f"ip -n {host} address add {address}/24 dev eth0 noprefixroute")
        sh(f"ip -n {host} route add 192.0.2.0/24 dev eth0 mtu 1500")
    kind = "netdev" if this_machine().choose_datapath() == "user" else "system"
    for switch, ports in PORTS.items():
        sh(
            f"ovs-vsctl add-br br{switch} -- set-controller br{switch} tcp:127.0.0.1:6700 -- set "
            f"bridge br{switch} datapath_type={kind} fail_mode=secure "
            f"other_config:datapath-id={switch:016x} other_config:disable-in-band=true"
        )
        for port in ports:
            sh(f"ip link set {port} up")
            sh(f"ovs-vsctl add-port br{switch} {port}")


def start(line, ready):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(polytrace_command(*line.split()), **pipes)
    return process, lambda: ready in process.stderr.readline()


def ask(line):
    return json.loads(run(*polytrace_command(*line.split())))


def test_the_three_commands_trace_a_reroute_and_take_off_what_they_attached(tmp_path):
    def work():
        started = [start("controller --port 6700 --control c --truth truth", "listening")]
        assert started[0][1]()
        build_triangle()
        before = sh("tc qdisc"), sh("ip link")
        for switch, (first, *others) in PORTS.items():
            ports = " ".join([f"--edge {first}" if first.startswith("to-") else first, *others])
            started.append(start(f"agent --id {switch} --control a{switch} {ports}", "marking"))
        started.append(start("collect eth0 --netns /run/netns/bob --out bob --json", "capturing"))
        assert all(is_ready() for _, is_ready in started[1:])
        wait_for(lambda: len(ask("controller --control c status")["links"]) == 3, "the links", 60)
        ping = "ip netns exec alice ping -q -c 10 -i 0.02 -w 30 -M do -s 1472 192.0.2.2"
        sh(ping)
        ask("controller --control c reroute 192.0.2.1 192.0.2.2")
        sh(ping)
        assert ask("agent --counters a3 --json")["counters"]["marked"] >= 10
        for process, _ in started:
            process.send_signal(signal.SIGINT)
        said = [process.communicate(timeout=60)[0] for process, _ in started]
        assert [process.returncode for process, _ in started] == [0] * 5
        assert (sh("tc qdisc"), sh("ip link")) == before
        return said[-1]

    events = [json.loads(line) for line in on_machine(work, tmp_path).splitlines()]
    truth = map(json.loads, (tmp_path / "truth").read_text().splitlines())
    installed = [record["path"] for record in truth if record["flow"] == events[0]["flow"]]
    assert [event["path"] for event in events] == installed == [[1, 2], [1, 3, 2]]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bob", "truth"]
