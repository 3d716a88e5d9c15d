"""MiniEdit's and P4's files, and Mininet's Topo classes."""

import csv
import json

import pytest

from polytrace.support.errors import InputError
from polytrace.topologies import load_topology

P4_LINKS = [["h1", "s1-p1"], ["s1-p2", "s5-p1", "5ms", 10], ["s5", "r7", {"bw": 10}]]
P4 = {"hosts": {"h1": {}}, "switches": {"s5": {}, "s1": {}}, "routers": ["r7"], "links": P4_LINKS}
MINIEDIT = {
    "hosts": [{"number": "1", "opts": {"hostname": "h1"}}],
    "switches": [
        {"number": "1", "opts": {}},
        {"number": "2", "opts": {"hostname": "s5"}},
        {"number": "3", "opts": {"hostname": "r7", "switchType": "legacyRouter"}},
    ],
    "links": [{"src": a, "dest": b} for a, b in [("s1", "h1"), ("s1", "s5"), ("r7", "s5")]],
}
LINE = """
from mininet.topo import LinearTopo, Topo

class Line(Topo):
    def build(self, count=3, prefix="s"):
        print("building")
        switches = [self.addSwitch(f"{prefix}{n + 1}") for n in range(count)]
        self.addLink(self.addHost("h1"), switches[0])
        for one, other in zip(switches, switches[1:]):
            self.addLink(one, other)
"""


@pytest.mark.parametrize(
    "data",
    [
        MINIEDIT,
        P4,
        P4 | {"hosts": ["h1"], "switches": ["s1", "s5"]},
        {"p4_src": "a.p4", "topology": P4},
        {"targets": {"multiswitch": P4}},
    ],
)
def test_hosts_are_left_out_and_ids_are_dpids(load, data):
    topology = load("lab", json.dumps(data))
    assert topology.names == {1: "s1", 5: "s5", 7: "r7"}
    assert topology.links == ((1, 5), (5, 7))


def test_a_link_to_an_unknown_node_is_refused(load):
    with pytest.raises(InputError, match="'s9', which is not defined"):
        load("lab", json.dumps(P4 | {"links": [["s1-p1", "s9-p1"]]}))


def test_a_topo_prints_nothing_into_json(cli, tmp_path):
    (tmp_path / "lab.py").write_text(LINE)
    assert json.loads(cli("topology", "lab.py", "--json").stdout)["links"] == [[1, 2], [2, 3]]


def test_a_topo_is_chosen_and_given_arguments_as_in_mn(tmp_path):
    (tmp_path / "parts.py").write_text(LINE)
    (tmp_path / "lab.py").write_text("from parts import *\ntopos = {'a': Line, 'b': LinearTopo}")
    assert load_topology("lab.py:a,2,prefix=r", tmp_path).names == {1: "r1", 2: "r2"}
    with pytest.raises(InputError, match=r"it has a, b; choose one, as in lab\.py:a"):
        load_topology("lab.py", tmp_path)


def test_ids_and_routers_of_a_topo(load):
    script = """
from mininet.node import Node
from mininet.topo import Topo
class LinuxRouter(Node): pass
class Lab(Topo):
    def build(self):
        self.addSwitch("a", dpid="00:1f")
        self.addSwitch("s3", switch_id=40)
        self.addLink(self.addSwitch("s8"), self.addNode("r8", cls=LinuxRouter))
"""
    assert load("lab.py", script).names == {31: "a", 40: "s3", 1: "r8", 2: "s8"}


def test_a_script_ends_where_it_would_start_its_network(load, tmp_path):
    rest = "from mininet.net import Mininet\nMininet(topo=Line(2))\nopen(__file__ + '.on', 'w')"
    assert load("lab.py", LINE + rest).links == ((1, 2),)
    assert not (tmp_path / "lab.py.on").exists()


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("print 'old'", "line 1: not valid Python 3"),
        ("\n1 / 0", "line 2: ZeroDivisionError"),
        ("import os; os._exit(3)", "status 3"),
        ("from mininet.net import Mininet\nMininet()", "no Mininet Topo.*polytrace attach"),
    ],
)
def test_failing_scripts_name_the_cause(load, script, message):
    with pytest.raises(InputError, match=f"lab.py.*{message}"):
        load("lab.py", script)


@pytest.mark.parametrize(
    "spec", ["theirs.py", "theirs.py:a", "theirs.py/", "./theirs.py/.", "t.json"]
)
def test_a_results_folder_cannot_have_a_script_run(cli, tmp_path, spec):
    (tmp_path / "theirs.py").write_text(f"open('ran', 'w'){LINE}")
    (tmp_path / "t.json").symlink_to("theirs.py")
    (tmp_path / "capture.pcap").touch()
    (tmp_path / "run.json").write_text(json.dumps({"collector_arguments": ["--topology", spec]}))
    assert "to run it" in cli("decode", ".", status=2).stderr
    assert not (tmp_path / "ran").exists()


def test_a_sweep_carries_the_network_of_a_script_that_has_neighbours(cli, tmp_path):
    (tmp_path / "parts.py").write_text(LINE)
    (tmp_path / "lab.py").write_text("from parts import *\ntopos = {'a': Line}")
    cli("sweep", "--vary", "topology", "lab.py:a,2", "lab.py:a,4", "--workers=1", "--out=out")
    rows = csv.DictReader((tmp_path / "out" / "results.csv").read_text().splitlines())
    assert [float(row["first_hops"]) for row in rows] == [2, 4]
