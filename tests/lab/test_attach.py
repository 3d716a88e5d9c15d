"""`polytrace attach` on labs that run in other processes, on the system's Python."""

import json
import os
import queue
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import polytrace
from polytrace.support.processes import polytrace_command, run_tool, wait_for
from tests.lab.building import add_flows
from tests.lab.machine import RYU_PYTHON, SYSTEM_MN, TOOLS, need, on_machine, run

MININET_EXAMPLES = Path("/usr/lib/python3/dist-packages/mininet/examples")
LINE = [SYSTEM_MN, "--topo=linear,3", "--switch=ovsbr,datapath=user", "--controller=none"]
# Mininet's examples ask for the kernel datapath and a controller, which not every machine has.
RUN_EXAMPLE = """
import runpy, sys
from mininet import node
start = node.OVSSwitch.start
def start_alone(self, controllers):
    self.datapath, self.failMode = "user", "standalone"
    start(self, [])
node.OVSSwitch.start = start_alone
node.findController = lambda *_: node.NullController
runpy.run_path(sys.argv[1], run_name="__main__")
"""


class Program:
    """One that is typed at, and whose lines on either stream are awaited."""

    def __init__(self, command, **options):
        self.process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )
        self.said, self._lines = [], queue.Queue()
        threading.Thread(
            target=lambda: [*map(self._lines.put, self.process.stdout)], daemon=True
        ).start()

    def type(self, line):
        print(line, file=self.process.stdin, flush=True)

    def expect(self, text):
        while True:
            try:
                self.said.append(self._lines.get(timeout=90))
            except queue.Empty:
                raise AssertionError(f"no {text!r} in: {''.join(self.said)}") from None
            assert "Traceback" not in self.said[-1], "".join(self.said)
            if text in self.said[-1]:
                return self.said[-1]

    def end(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.process.wait(60)


@contextmanager
def mininet(*command):
    lab = Program(command)
    lab.expect("Starting CLI")
    yield lab
    lab.process.stdin.close()
    lab.process.wait(60)


def attach(*flags):
    tracer = Program(polytrace_command("attach", *flags))
    tracer.expect("attached to")
    return tracer


def trace_once(*words, status=0):
    return run(*polytrace_command("attach", "--trace", *words), status=status).strip()


def in_node(name, script):
    (pid,) = run_tool("pgrep", "-o", "-f", f"mininet:{name}$").split()
    return run_tool("nsenter", f"--net=/proc/{pid}/ns/net", "sh", "-ec", script)


def settings():
    script = "ip -o link | sed -E 's/<.*>|state [A-Z]+//g'; tc qdisc | grep -v noqueue || true"
    return run_tool("sh", "-c", script), in_node("h1", script + "; ethtool -k h1-eth0")


@pytest.mark.live
def test_one_ping_gives_its_path_and_ctrl_c_or_the_next_tracer_takes_everything_off(tmp_path):
    def work():
        with mininet(*LINE) as lab:
            before = settings()
            tracer = attach("--json", "--out=kept")
            assert settings() != before
            assert "another polytrace" in run(*polytrace_command("attach"), status=2)
            lab.type("h1 ping -c 1 -s 1472 h3")
            event = json.loads(tracer.expect('"flow"'))
            assert (event["path"], event["names"], event["marks"]) == (
                [1, 2, 3],
                ["s1", "s2", "s3"],
                1,
            )
            assert tracer.end() == 0
            assert settings() == before
            assert [event["path"] for event in polytrace.decode("kept")] == [[1, 2, 3], [3, 2, 1]]
            assert '"h3"' in Path("kept/report.html").read_text()

            attach().end(signal.SIGKILL)
            assert settings() != before
            in_node("h1", "ping -c 1 -W 20 -s 1472 10.0.0.3")
            assert trace_once("h1", "h3") == "h1->h3  path     s1 > s2 > s3  (UDP probes)"
            assert settings() == before

    on_machine(work, tmp_path)


@pytest.mark.live
def test_one_question_gives_an_exit_status_and_the_tracer_ends_with_the_lab(tmp_path):
    def work():
        with mininet(*LINE):
            add_flows("s2", "priority=9,tcp,actions=drop")
            assert "dropped in s2" in trace_once("h1", "h3", "tcp", "80", status=1)
            assert "nothing listens there" in trace_once("h1", "10.0.0.3", "udp", "53")
            add_flows("s2", "priority=9,icmp,nw_src=10.0.0.3,actions=drop")
            assert "no answer comes back; trace h3 h1" in trace_once("h1", "h3", "icmp")
            assert "there is no host 'h9'" in trace_once("h1", "h9", status=2)
            tracer = attach("--watch", "h1", "h3", "tcp", "80")
            tracer.expect("h1->h3  drop     TCP probes to port 80 reach s1 > s2, and are dropped")
        tracer.expect("the lab has ended")
        assert tracer.process.wait(60) == 0

    on_machine(work, tmp_path)


@pytest.mark.live
def test_after_ctrl_z_and_fg_it_goes_on(tmp_path):
    def work():
        with mininet(*LINE) as lab:
            tracer = attach()
            for _ in range(3):
                # The terminal's own SIGTSTP is ignored where no shell controls the job.
                tracer.process.send_signal(signal.SIGSTOP)
                time.sleep(0.2)  # The stop must outlast the tracer's own wait.
                tracer.process.send_signal(signal.SIGCONT)
                time.sleep(0.1)
            lab.type("h1 ping -c 1 h3")
            tracer.expect("h1->h3  path     s1 > s2 > s3")
            assert tracer.process.poll() is None
            assert tracer.end() == 0

    on_machine(work, tmp_path)


@pytest.mark.live
def test_past_max_capture_the_capture_stops_growing_and_tracing_goes_on(tmp_path):
    def work():
        with mininet(*LINE):
            tracer = attach("--out=kept", "--max-capture=0.01")
            in_node("h1", "ping -q -f -c 300 -w 60 10.0.0.3")
            tracer.expect("the capture has reached --max-capture; tracing goes on")
            in_node("h1", "ping -c 1 -W 20 10.0.0.2")
            tracer.expect("h1->h2  path     s1 > s2")
            assert tracer.end() == 0
        assert "".join(tracer.said).count("--max-capture") == 1

    on_machine(work, tmp_path)
    kept = tmp_path / "kept"
    assert 9_000 < (kept / "capture.pcap").stat().st_size <= 10_000
    assert [event["path"] for event in polytrace.decode(kept)] == [[1, 2, 3], [3, 2, 1]]
    events = map(json.loads, (kept / "events.jsonl").read_text().splitlines())
    assert [1, 2] in [event["path"] for event in events]
    assert json.loads((kept / "run.json").read_text())["collector"]["unrecorded"] > 500


def test_the_capture_has_a_bound_by_default_and_a_senseless_one_is_refused(cli):
    assert "(default: 500)" in " ".join(cli("attach", "--help").stdout.split())
    assert "must be above 0" in cli("attach", "--max-capture=0", status=2).stderr


@pytest.mark.live
@pytest.mark.parametrize(
    ("example", "ping", "line"),
    [
        ("linuxrouter.py", "h1 ping -c 1 h3", "h1->h3  path     s1 > r0 > s3  (1 mark)"),
        ("natnet.py", "h1 ping -c 1 h0", "h0->h1  path     s0 > nat1 > s1  (1 mark)"),
    ],
)
def test_mininets_own_examples(example, ping, line, tmp_path):
    def work():
        # Mininet's NAT edits the machine's network settings, and restarts its network manager.
        for folder in filter(os.path.isdir, ("/etc/network", "/etc/netplan", "/etc/init.d")):
            run_tool("mount", "--no-mtab", "-t", "tmpfs", "tmpfs", folder)
        with mininet("/usr/bin/python3", "-c", RUN_EXAMPLE, MININET_EXAMPLES / example) as lab:
            tracer = attach()
            lab.type(ping)
            tracer.expect(line)
            assert tracer.end(signal.SIGTERM) == 0

    on_machine(work, tmp_path)


@contextmanager
def namespaces(links):
    """Link number n is 10.0.n.0/24, with .1 at its first end and .2 at its second."""
    for name in sorted(set(links.replace("-", " ").split())):
        run_tool("ip", "netns", "add", f"lab_{name}")
        run_tool("ip", "-n", f"lab_{name}", "link", "set", "lo", "up")
    for number, link in enumerate(links.split()):
        one, other = link.split("-")
        pair = f"to-{other} netns lab_{one} type veth peer name to-{one} netns lab_{other}"
        run_tool("ip", "link", "add", *pair.split())
        for host, (own, peer) in enumerate(((one, other), (other, one)), 1):
            in_namespace(own, f"ip address add 10.0.{number}.{host}/24 dev to-{peer}")
            in_namespace(own, f"ip link set to-{peer} up")
    yield


def in_namespace(name, script):
    return run_tool("ip", "netns", "exec", f"lab_{name}", "sh", "-ec", script)


OSPF = """
router ospf
 network 10.0.0.0/8 area 0
 timers throttle spf 0 50 100
 timers throttle lsa all 0
 timers lsa min-arrival 0
"""
OSPF_LINK = """
interface to-{}
 ip ospf network point-to-point
 ip ospf dead-interval minimal hello-multiplier 4
 ip ospf retransmit-interval 1
"""


@pytest.mark.live
def test_an_ospf_failover_between_named_namespaces_with_no_switch_is_a_change(tmp_path):
    need("frr")
    neighbours = {"r1": ["r2", "r3"], "r2": ["r1", "r3"], "r3": ["r1", "r2"]}

    def work():
        with namespaces("a-r1 r1-r2 r1-r3 r3-r2 r2-b"):
            run_tool("ip", "netns", "add", "other")
            in_namespace("a", "ip route add default via 10.0.0.2")
            in_namespace("b", "ip route add default via 10.0.4.1")
            tracer = attach("--netns", "lab_*")
            for router, others in neighbours.items():
                (folder := tmp_path / router).mkdir()
                (folder / "ospfd.conf").write_text("".join(map(OSPF_LINK.format, others)) + OSPF)
                in_namespace(router, "sysctl -qw net.ipv4.ip_forward=1")
                for daemon in ("zebra", "ospfd"):
                    in_namespace(router, f"{TOOLS}/bin/frr {daemon} {folder} -d >/dev/null 2>&1")
            direct = {"r1": "10.0.4.0/24 dev to-r2", "r2": "10.0.0.0/24 dev to-r1"}
            for router, wanted in direct.items():
                wait_for(
                    lambda r=router, w=wanted: in_namespace(r, f"ip route show {w}"), "OSPF", 90
                )
            # Given a deadline in place of a count, ping would end at the first "unreachable".
            pinging = "ping -i 0.1 -c 900 -s 1472 10.0.4.2"
            ping = Program(f"ip netns exec lab_a {pinging}".split())
            tracer.expect("lab_a->lab_b  path     lab_r1 > lab_r2")
            in_namespace("r1", "ip link set to-r2 down")
            tracer.expect("lab_a->lab_b  insert   lab_r1 > [+lab_r3] > lab_r2")
            ping.end()
            run_tool("ip", "-all", "netns", "delete")
            tracer.expect("the lab has ended")

    on_machine(work, tmp_path)


@pytest.mark.live
def test_a_bridge_that_joins_named_namespaces_is_a_hop_and_any_other_is_left_alone(tmp_path):
    script = """
        for bridge in br7 foreign; do ip link add $bridge up type bridge; done
        for end in lab_a:1:br7 lab_b:2:br7 other:3:foreign; do
            IFS=: read name number bridge <<< $end
            ip netns add $name
            ip link add v$number up master $bridge type veth peer name eth0 netns $name
            ip -n $name address add 10.0.0.$number/24 dev eth0; ip -n $name link set eth0 up
        done"""

    def work():
        run_tool("bash", "-ec", script)
        tracer = attach("--netns=lab_?", "--json")
        assert "mtu 1500" in run_tool("ip", "link", "show", "v3")
        in_namespace("a", "ping -c 1 -W 20 10.0.0.2")
        assert json.loads(tracer.expect('"flow"'))["path"] == [7]
        assert tracer.end() == 0

    on_machine(work, tmp_path)


def ryu(application):
    launcher = "import eventlet.wsgi; eventlet.wsgi.ALREADY_HANDLED = None; "
    launcher += "from ryu.cmd.manager import main; main()"
    flags = "--ofp-listen-host=127.0.0.1", "--wsapi-host=127.0.0.1"
    controller = Program([RYU_PYTHON, "-c", launcher, *flags, f"ryu.app.{application}"])
    controller.expect("instantiating app")
    return controller


def connected():
    return "false" not in run_tool(
        "ovs-vsctl", "--bare", "--columns=target,is_connected", "find", "controller", "target>=t"
    )


@pytest.mark.live
def test_under_ryus_simple_switch(tmp_path):
    need("ryu")

    def work():
        ryu("simple_switch_13")
        with mininet(
            *LINE[:2], "--switch=ovs,datapath=user", "--controller=remote,port=6653"
        ) as lab:
            wait_for(connected, "the controller", 60)
            tracer = attach()
            lab.type("h3 ping -c 1 -w 30 h1")
            tracer.expect("h3->h1  path     s3 > s2 > s1")
            assert tracer.end() == 0

    on_machine(work, tmp_path)


@pytest.mark.live
def test_under_ryus_rest_router(tmp_path):
    need("ryu")

    def post(switch, **body):
        url = f"http://127.0.0.1:8080/router/{switch:016x}"
        return "success" in run_tool("curl", "-s", "--noproxy", "*", "-d", json.dumps(body), url)

    def work():
        controller = ryu("rest_router")
        with mininet(
            SYSTEM_MN,
            "--topo=linear,2",
            "--switch=ovs,datapath=user",
            "--controller=remote,port=6653",
        ):
            for _ in range(2):
                controller.expect("Join as router")
            tracer = attach()
            for own in (1, 2):
                script = f"ip -4 a flush h{own}-eth0; ip a add 10.{own}.0.2/24 dev h{own}-eth0"
                in_node(f"h{own}", f"{script}; ip route add default via 10.{own}.0.1")
                assert post(own, address=f"10.{own}.0.1/24") and post(
                    own, address=f"10.9.0.{own}/24"
                )
            assert post(1, gateway="10.9.0.2") and post(2, gateway="10.9.0.1")
            # The controller answers these itself, from packets that carry a mark.
            for address in ("10.2.0.2", "10.9.0.2"):
                in_node("h1", f"ping -c 2 -i 0.2 -w 30 {address}")
            tracer.expect("h1->h2  path     s1 > s2")
            assert tracer.end() == 0

    on_machine(work, tmp_path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--trace", "h1"], "name two hosts"),
        (["--trace", "h1", "h2", "tcp"], "needs a port"),
        (["--trace", "h1", "h2", "tpc", "80"], "not 'tpc'"),
        (["--trace", "h1", "h2", "udp", "70000"], "from 1 to 65535"),
        (["--trace", "h1", "h2", "icmp", "3"], "has no port"),
    ],
)
def test_bad_probes_are_refused_before_anything_starts(cli, words, message):
    assert message in cli("attach", *words, status=2).stderr


@pytest.mark.live
def test_with_no_lab_it_says_how_to_start(tmp_path):
    def work():
        assert "no Mininet is running" in run(*polytrace_command("attach"), status=2)
        assert "no network namespace matches" in run(
            *polytrace_command("attach", "--netns=x*"), status=2
        )

    on_machine(work, tmp_path)
