"""Files that could be misread. Each is read rightly, read with a note, or refused for a reason."""

import gzip
import itertools
import json

import pytest

from polytrace.support.errors import InputError
from polytrace.topologies import load_topology
from polytrace.topologies.draft import note
from tests.topologies.test_lab_files import LINE
from tests.topologies.test_tables import links_of

RING = [[0, 1, 0, 0, 1], [1, 0, 1, 0, 0], [0, 1, 0, 1, 0], [0, 0, 1, 0, 1], [1, 0, 0, 1, 0]]
NAMES = ["Oslo", "Bern", "Riga", "Graz", "Lyon"]


@pytest.fixture(autouse=True)
def forget_notes():
    note.cache_clear()


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def labelled(rows):
    return [["", *NAMES], *([name, *row] for name, row in zip(NAMES, rows, strict=False))]


def costs(no_link):
    """The ring, with small costs on its links."""
    return [
        [0 if i == j else 2 + (i + j) % 3 if linked else no_link for j, linked in enumerate(row)]
        for i, row in enumerate(RING)
    ]


@pytest.mark.parametrize("no_link", ["99", "999", "9999", "99999.0", "1e9", "65535", "1000000"])
@pytest.mark.parametrize("dress", [list, labelled])
def test_a_cost_that_may_stand_for_no_link_is_asked_about(load, no_link, dress):
    with pytest.raises(InputError, match=f"whether the cost '{no_link}' is a link.*write 0"):
        load("costs.csv", table(dress(costs(no_link))))


@pytest.mark.parametrize("no_link", ["0", "inf", "-", ""])
def test_a_plain_sign_for_no_link_gives_the_ring(load, no_link, capsys):
    assert len(load("costs.csv", table(labelled(costs(no_link)))).links) == 5
    assert not capsys.readouterr().err


def test_a_full_mesh_with_a_suspect_cost_is_read_with_a_note(load, capsys):
    assert len(load("costs.csv", table(labelled(costs(500)))).links) == 10
    assert "links every pair of switches, even at the cost '500'" in capsys.readouterr().err


@pytest.mark.parametrize("lost", range(5))
@pytest.mark.parametrize("titles", [[], [list("abcde")], [NAMES], [["s1", "s2", "s3", "s4", "s5"]]])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_matrix_that_lacks_a_row_is_refused(load, lost, titles, separator):
    with pytest.raises(InputError, match="matrix"):
        load("net.txt", table(titles + RING[:lost] + RING[lost + 1 :], separator))


@pytest.mark.parametrize("titles", [["", *NAMES], NAMES, ["s1", "s2", "s3"], [0, 1, 2, 3]])
def test_a_matrix_with_no_rows_is_refused(load, titles):
    with pytest.raises(InputError, match="matrix that has no rows"):
        load("net.csv", table([titles]))


@pytest.mark.parametrize("row", ["s1,s2,10", "s1 s2 bw=10 delay=5ms", "1 2 3"])
def test_one_link_with_properties_is_no_matrix(load, row):
    assert len(load("net.txt", row).links) == 1


@pytest.mark.parametrize("titles", ["1st,2nd,Delay", "1st node,2nd node,Km", "1ST,2ND,W"])
def test_ordinals_are_titles(load, titles):
    topology = load("net.csv", f"{titles}\n7,8,20\n8,9,30\n9,7,50\n")
    assert links_of(topology) == {"7-8", "8-9", "7-9"}


def test_p4_text_gives_its_switches_without_hosts_or_counts(load):
    text = "# star\nswitches 4\nhosts 2\nh1 s2\ns3 h2\ns1 s2\ns1 s3\n"
    topology = load("topo.txt", text)
    assert list(topology.names.values()) == ["s1", "s2", "s3", "s4"]
    assert links_of(topology) == {"s1-s2", "s1-s3"}
    with pytest.raises(InputError, match="'s9', which is not defined"):
        load("topo.txt", f"{text}s3 s9\n")


@pytest.mark.parametrize("counts", ["hosts 2\nswitches 2", "nodes 2\nlinks 1", "switches 2"])
def test_other_lines_of_counts_are_no_links(load, counts):
    with pytest.raises(InputError, match="line 1 may hold a count"):
        load("topo.txt", f"{counts}\ns1 s2\n")


def test_a_p4app_need_not_list_its_switches(load, capsys):
    links = [["h1", "s4"], ["s4", "s2", "5ms"], ["s2", "s6"], ["h2", "s6"]]
    targets = {"multiswitch": {"links": links}, "compile-bmv2": {}}
    assert links_of(load("p4app.json", json.dumps({"targets": targets}))) == {"s2-s4", "s2-s6"}
    assert not capsys.readouterr().err
    targets["small"] = {"links": links[:2]}
    chosen = load("p4app.json", json.dumps({"targets": targets, "default-target": "small"}))
    assert links_of(chosen) == {"s2-s4"}
    assert "its targets differ, and 'small' was read" in capsys.readouterr().err


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("BonnMotion", "0.0 4.5 8.25 12.0 90.5 14.0\n0.0 33.0 7.5 9.5 61.75 40.0\n"),
        ("ns-2", "# 2 nodes\n$node_(0) set X_ 4.5\n$node_(0) set Y_ 8.25\n"),
    ],
)
def test_a_movement_file_is_sent_to_the_mobility_table(load, kind, text, pack):
    with pytest.raises(InputError, match=rf"walk: .* of {kind}.*\[mobility\].*docs/mobility\.md"):
        load("walk", pack(text.encode()))


@pytest.mark.parametrize("end", [None, 20, 3])
def test_any_other_gzip_file_is_to_be_unpacked(load, end):
    with pytest.raises(InputError, match="unpack it"):
        load("net.gz", gzip.compress(b"1 2\n2 3\n")[:end])


def test_arguments_that_only_the_main_block_gives_are_noted(load, capsys, tmp_path):
    script = f"{LINE}\nif __name__ == '__main__':\n    Mininet(topo=Line(5, prefix='r'))\n"
    assert len(load("lab.py", script).switches) == 3
    told = capsys.readouterr().err
    assert "the class's defaults were used" in told
    advised = load_topology(told.split()[-1], tmp_path)
    assert list(advised.names.values()) == ["r1", "r2", "r3", "r4", "r5"]
    assert not capsys.readouterr().err


def test_links_that_are_added_to_the_network_later_are_noted(load, capsys):
    rest = "from mininet.net import Mininet\nnet = Mininet(Line())\nnet.addLink('s1', 's3')\n"
    assert len(load("lab.py", LINE + rest).links) == 2
    assert "net.addLink was not run" in capsys.readouterr().err


def test_a_host_that_joins_switches_is_noted_once(load, capsys):
    script = f"{LINE}        self.addLink('h1', self.addSwitch('s9'))\n"
    for _ in range(2):
        assert len(load("lab.py", script).links) == 2
    assert capsys.readouterr().err.count("h1 was left out, though it joins s1 and s9") == 1


def test_a_script_with_no_topo_is_told_how_to_get_the_running_network(load):
    script = "from mininet.net import Mininet\ndef main():\n    Mininet().addSwitch('s1')\n"
    with pytest.raises(InputError, match=r"polytrace attach --out DIR.*DIR/run\.json"):
        load("lab.py", script)


@pytest.mark.live
def test_the_run_json_of_a_traced_lab_is_its_topology_with_routers(tmp_path):
    import polytrace
    from tests.lab.building import linux_bridge
    from tests.lab.machine import on_machine

    def work():
        from mininet.net import Mininet

        net = Mininet(controller=None, switch=linux_bridge)
        router = net.addHost("r1")
        chain = net.addHost("h1"), net.addSwitch("s1"), router, net.addSwitch("s2")
        for one, other in itertools.pairwise(chain):
            net.addLink(one, other)
        net.start()
        router.cmd("ip address add 10.9.0.1/24 dev r1-eth1; sysctl net.ipv4.ip_forward=1")
        polytrace.trace(net, mark="packed", routers=True, out=tmp_path / "out").close()

    on_machine(work, tmp_path)
    assert links_of(load_topology("out/run.json", tmp_path)) == {"r1-s1", "r1-s2"}
