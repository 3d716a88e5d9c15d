import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import venv
from importlib.resources import files
from pathlib import Path

import pytest

from polytrace.support.processes import run_tool, wait_for
from tests.lab.machine import (
    EXAMPLES,
    SYSTEM_MN,
    hide_controllers,
    machine_state,
    mn_command,
    need,
    on_machine,
    run,
    use_tools,
)

pytestmark = pytest.mark.live

LONG_NAMES = """
from mininet.topo import Topo

class Campus(Topo):
    def build(self):
        left, right = self.addSwitch("distribution1"), self.addSwitch("distribution2")
        self.addLink(left, right)
        self.addLink(self.addHost("laboratorybench1"), left)
        self.addLink(self.addHost("laboratorybench2"), right)

topos = {"campus": Campus}
"""
FAULTY_LABS = """
from mininet.cli import CLI
from mininet.link import Intf
from mininet.net import Mininet
from mininet.topo import Topo

def line(*names, switch={}, link={}):
    topo = Topo()
    for name in names:
        topo.addSwitch(name, **switch)
    for one, other in zip(names, names[1:]):
        topo.addLink(one, other, **link)
    topo.addLink(topo.addHost("h1"), names[0])
    topo.addLink(topo.addHost("h2"), names[-1])
    return topo

class Unfinished(Intf):
    def config(self, **params):
        raise Exception("no such link")

def slow(net):
    net["h1"].sendCmd("echo started; sleep 100")
    net["h1"].monitor()
    print("testing", flush=True)
    net["h1"].waitOutput()

topos = {
    "line": line,
    "half_a_link": lambda: line("s1", "s2", link={"intf": Unfinished}),
    "same_dpid": lambda: line("s1", "s2", switch={"dpid": "7"}),
}
tests = {"crash": lambda net: 1 / 0, "slow": slow}
"""
WHO_AM_I = """
import sys, mininet, polytrace
print(sys.prefix, mininet.__file__, polytrace.__file__, sep="\\n")
sys.exit()
"""


def add_bridge_of_someone_else():
    run_tool(
        "ovs-vsctl", "add-br", "theirs", "--", "set", "bridge", "theirs", "datapath_type=netdev"
    )


def test_the_systems_mn_on_a_machine_full_of_troubles(tmp_path):
    """No controller installed, its port taken, a bridge in use, German, and a controller.py."""
    for name in ("controller.py", "polytrace.py", "networkx.py"):
        (tmp_path / name).write_text("raise SystemExit('the working directory was imported')")

    def work():
        hide_controllers()
        add_bridge_of_someone_else()
        run_tool("localedef", "-i", "de_DE", "-f", "UTF-8", str(tmp_path / "de_DE.UTF-8"))
        os.environ.update(LOCPATH=str(tmp_path), LC_ALL="de_DE.UTF-8", LANGUAGE="de")
        before = machine_state()
        flags = [
            "--switch",
            "polytrace",
            "--topo",
            "tree,3",
            "--arp",
            "--test",
            "polytrace,h1,h2,h8",
        ]
        with socket.create_server(("127.0.0.1", 6653)):
            said = run(*mn_command(*flags, mn=SYSTEM_MN))
        assert machine_state() == before
        return said

    said = on_machine(work, tmp_path)
    assert "port 6653 is taken, so the controller listens on" in said
    assert "h1->h8  s3 > s2 > s1 > s5 > s7  ok" in said
    assert "PASS  4 of 4 paths" in said


def test_the_prompt_on_our_topology_with_results_for_the_user_behind_sudo(tmp_path):
    typed = "trace h1 h2\nlink s1 s2 down\nlink s1 s2 up\nreroute\nexit\n"
    flags = ["--switch=polytrace,scheme=capped,q=0.3,out=kept", "--controller=polytrace"]

    def work():
        os.environ.update(SUDO_UID="1234", SUDO_GID="1234")
        return run(*mn_command(*flags, "--topo=polytrace,ring:3"), typed=typed)

    said = on_machine(work, tmp_path)
    at_first, after_the_cut = said.split("link s1 s2 down")
    assert "h1->h2  path     s1 > s2" in at_first
    assert "s1 > [+s3] > s2" in after_the_cut.split("link s1 s2 up")[0]
    kept = tmp_path / "kept"
    events = map(json.loads, (kept / "events.jsonl").read_text().splitlines())
    assert [event["path"] for event in events if event.get("source_reached")] == [
        [1, 2],
        [1, 3, 2],
        [1, 2],
    ]
    assert {path.stat().st_uid for path in [kept, *kept.iterdir()]} == {1234}


def test_ovs_testcontroller_as_the_default_and_names_past_15_characters(tmp_path):
    need("ovs-testcontroller")
    (tmp_path / "campus.py").write_text(LONG_NAMES)
    typed = "trace laboratorybench1 laboratorybench2\nreroute\ndump\n"

    def work():
        hide_controllers()
        use_tools("usr/bin")
        flags = ["--custom", "campus.py", "--switch", "polytrace", "--topo", "campus"]
        return run(*mn_command(*flags, mn=SYSTEM_MN), typed=typed)

    said = on_machine(work, tmp_path)
    assert "<OVSController c0" in said
    assert "distribution1-eth1 is past Linux's 15 characters; it is distri" in said
    assert "path     distribution1 > distribution2" in said
    assert "reroute needs --controller polytrace" in said


def test_whatever_goes_wrong_names_its_cause_and_spares_the_machine(tmp_path):
    """Left to `mn`, any exception would delete every bridge of the machine, and exit with 0."""
    (tmp_path / "labs.py").write_text(FAULTY_LABS)
    (tmp_path / "broken.py").write_text("\nundefined_name")
    (tmp_path / "quits.py").write_text("raise SystemExit")
    refusals = {
        "--topo=polytrace,rign:4": "did you mean 'ring'",
        "--topo=nowhere": "Invalid topo name nowhere",
        "--custom=absent.py": "could not find custom file: absent.py",
        "--custom=broken.py": "'undefined_name' is not defined (broken.py, line 2)",
        "--custom=quits.py": "mn ended before it ran a test",
        "stray-word": "mn ended before it ran a test",
        "--switch=polytrace,scheme=uniform,q=7": "q must be above 0 and at most 1",
        "--controller=polytrace,port=7000": "cannot listen on 127.0.0.1:7000",
        "--topo=line,distributionlayer1,s2": "'distributionlayer1' is past Linux's 15 characters",
        "--topo=line,s1,theirs": "an interface theirs that Mininet did not make",
        "--topo=half_a_link": "no such link (labs.py, line",
        "--topo=same_dpid": "switches s1 and s2 both have dpid",
        "--test=crash": "ZeroDivisionError: division by zero (labs.py, line",
    }

    def work():
        hide_controllers()
        add_bridge_of_someone_else()
        command = mn_command("--custom=labs.py", "--switch=polytrace")
        before = machine_state()
        with socket.create_server(("127.0.0.1", 7000)):
            for flag, message in refusals.items():
                assert message in run(*command, flag, "--test=polytrace", status=2)
                wait_for(lambda: machine_state() == before, f"{flag} to leave nothing", 5)

    on_machine(work, tmp_path)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_a_test_stops_this_network_alone(tmp_path, how):
    (tmp_path / "labs.py").write_text(FAULTY_LABS)

    def work():
        add_bridge_of_someone_else()
        before = machine_state()
        flags = ["--custom=labs.py", "--switch=polytrace", "--controller=polytrace", "--test=slow"]
        with subprocess.Popen(mn_command(*flags), stdout=subprocess.PIPE) as mn:
            assert mn.stdout.readline() == b"testing\n"
            mn.send_signal(how)
        wait_for(lambda: machine_state() == before, "it to leave nothing", 5)
        return mn.returncode

    assert on_machine(work, tmp_path) == 128 + how


def test_a_running_mn_is_left_alone_and_a_killed_one_is_replaced(tmp_path):
    def work():
        command = mn_command("--switch=polytrace", "--controller=polytrace", "--topo=linear,2")
        before = machine_state()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, **pipes) as first:
            first.stdin.write(b"trace h1 h2\n")
            first.stdin.flush()
            assert any(b"h1->h2  path" in line for line in first.stdout)
            running = machine_state()
            refusal = run(*command, "--test=polytrace", status=2)
            assert f"another Mininet (process {first.pid}) is running with a node s1" in refusal
            assert machine_state() == running
            first.send_signal(signal.SIGKILL)
        wait_for(
            lambda: machine_state()["processes"] == before["processes"], "its processes to end"
        )
        assert "s1-eth2" in machine_state()["interfaces"]
        said = run(*command, "--test=polytrace")
        assert machine_state() == before
        return said

    said = on_machine(work, tmp_path)
    assert "PASS  2 of 2" in said
    assert "is taken" not in said


def test_a_labs_own_imports_and_names_with_no_digit_or_the_same_one(tmp_path):
    (tmp_path / "labs.py").write_text(FAULTY_LABS)
    (tmp_path / "early.py").write_text("print('loaded early')")
    flags = ["--custom=labs.py", "--switch=polytrace", "--controller=polytrace"]
    tests = "--test=polytrace+iperf,seconds=0.2+iperfudp,seconds=0.2"

    def work():
        mn, *plugin = mn_command()
        return run(mn, "--custom=early.py", *plugin, *flags, "--topo=line,core,a1,b1,s0", tests)

    said = on_machine(work, tmp_path)
    assert "h1->h2  core > a1 > b1 > s0  ok" in said
    assert (
        len(re.findall(r"Results: \[('10M', )?'[\d.]+ .bits/sec', '[\d.]+ .bits/sec'", said)) == 2
    )
    assert said.count("loaded early") == 1


def test_this_environment_has_the_systems_mininet():
    """Debian's examples need names that PyPI's Mininet lacks."""
    code = "import mininet.examples.tree1024 as tree; print(tree.HostV4 and tree.__file__)"
    assert Path(run(sys.executable, "-c", code).strip()).resolve().is_relative_to("/usr")


def test_the_systems_mn_keeps_its_mininet_and_finds_an_installed_copy(tmp_path):
    home = tmp_path / "a venv, with spaces"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    shutil.copytree(files("polytrace"), packages / "polytrace", dirs_exist_ok=True)
    folders = (marker.parent.name for marker in EXAMPLES.parents[1].glob("*/__init__.py"))
    for name in set(folders) - {"polytrace"}:
        shutil.copytree(
            files(f"polytrace.{name}"), packages / "polytrace" / name, dirs_exist_ok=True
        )
    (tmp_path / "who.py").write_text(WHO_AM_I)

    def work():
        plugin = run(home / "bin" / "python", "-m", "polytrace", "plugin").strip()
        installed = run(SYSTEM_MN, "--custom", plugin, "--custom", "who.py")
        editable = run(*mn_command("--custom", "who.py", mn=SYSTEM_MN))
        stray = run(SYSTEM_MN, "--custom", shutil.copy(plugin, tmp_path), status=2)
        # That environment borrows only what pip installed, so its own Mininet is PyPI's.
        on_pypis = [home / "bin" / "python", SYSTEM_MN, "--custom", plugin]
        assert sysconfig.get_path("purelib") in run(*on_pypis, "--custom=who.py")
        flags = ["--switch=polytrace", "--controller=polytrace", "--test=polytrace"]
        assert "PASS" in run(*on_pypis, *flags)
        return installed.splitlines(), editable.splitlines(), stray

    (prefix, mininet, package), editable, stray = on_machine(work, tmp_path)
    assert Path(prefix) == home
    assert Path(package).is_relative_to(packages)
    assert mininet.startswith("/usr/")
    assert Path(editable[0]).samefile(sys.prefix)
    assert "cannot find the Python" in stray
