import json
import subprocess
import sys

import networkx as nx
import pytest

from polytrace.support.errors import InputError
from polytrace.topologies import Topology, load_topology


def named_links(topology):
    return {"-".join(topology.names[end] for end in link) for link in topology.links}


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("line:1", nx.path_graph(1)),
        ("line:8", nx.path_graph(8)),
        ("ring:6", nx.cycle_graph(6)),
        ("grid:3x4", nx.grid_2d_graph(3, 4)),
        ("grid:4x1", nx.path_graph(4)),
        ("tree:3,2", nx.balanced_tree(2, 2)),
        ("tree:4,3", nx.balanced_tree(3, 3)),
        ("tree:4,1", nx.path_graph(4)),
    ],
)
def test_shapes_and_numbering_match_networkx(spec, expected):
    topology = load_topology(spec)
    graph = nx.convert_node_labels_to_integers(expected, first_label=1, ordering="sorted")
    assert topology.name == spec
    assert topology.names == {number: f"s{number}" for number in graph}
    assert topology.links == tuple(sorted(tuple(sorted(edge)) for edge in graph.edges))


@pytest.mark.parametrize("k", [2, 4, 6])
def test_fat_tree_has_a_path_through_every_core(k):
    topology = load_topology(f"fattree:{k}")
    assert len(topology.switches) == 5 * k * k // 4
    for switch in topology.switches:
        ports = k // 2 if switch.name.startswith("edge") else k
        assert len(topology.neighbours[switch.id]) == ports
    ends = topology.find("edge1"), topology.find(f"edge{k * k // 2}")
    middles = [topology.names[p[2]] for p in nx.all_shortest_paths(nx.Graph(topology.links), *ends)]
    assert sorted(middles) == [f"core{number + 1}" for number in range(k * k // 4)]


def test_butterfly_leaves_the_sinks_to_hosts():
    assert named_links(load_topology("butterfly")) == {"S-C", "S-E", "C-A", "E-A", "A-B"}


def test_combination_has_a_switch_for_each_subset():
    assert named_links(load_topology("combination:3,2")) == {
        *("S-r1", "S-r2", "S-r3"),
        *("r1-t1", "r2-t1", "r1-t2", "r3-t2", "r2-t3", "r3-t3"),
    }


def test_spelling_is_forgiven():
    assert load_topology(" Grid: 2 X 3") == load_topology("grid:2x3")
    assert load_topology("ZOO:abilene") == load_topology("zoo:Abilene")


def test_topohub_keeps_names_and_coordinates():
    abilene, germany = load_topology("zoo:Abilene"), load_topology("sndlib:germany50")
    assert (len(abilene.links), len(germany.links)) == (14, 88)
    assert abilene.switches[0].name == "New York"
    assert abilene.switches[0].position == pytest.approx((-74.0, 40.7), abs=0.1)
    assert all(switch.position for switch in germany.switches)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("line", "write line:N"),
        ("line:0", "from 1"),
        ("line:-3", "from 1"),
        ("line:2.5", "whole numbers"),
        ("ring:2", "at least 3"),
        ("grid:4", "grid:4x4"),
        ("fattree:3", "even"),
        ("butterfly:2", "write butterfly"),
        ("combination:2,3", "at most N"),
        ("fatree:4", "did you mean 'fattree'"),
        ("zoo:Abilen", "did you mean 'Abilene'"),
        ("zoo:../sndlib/polska", "not among"),
        ("sndlib:", "`polytrace topology sndlib:` lists them"),
        ("absent.gml", "no topology file absent.gml"),
        ("", "neither a file"),
        ("grid:99999x99999", "more switches than the limit"),
        ("line:" + "9" * 5000, "more switches than the limit"),
        ("tree:99999,99999", "more switches than the limit"),
        ("fattree:200", "more links than the limit"),
        ("combination:5000,2500", "more switches than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_specs_name_the_cause(spec, message):
    with pytest.raises(InputError, match=message):
        load_topology(spec)


def test_stored_form_is_lossless():
    topology = load_topology("zoo:Geant2012")
    assert Topology.from_json(json.loads(json.dumps(topology.to_json()))) == topology


@pytest.mark.parametrize("damage", [{"switches": [{}]}, {"links": [[1, 9]]}, {"links": 3}])
def test_damaged_stored_form_is_refused(damage):
    with pytest.raises(InputError, match="damaged"):
        Topology.from_json(load_topology("line:2").to_json() | damage)


def test_loading_needs_no_heavy_import():
    script = (
        "import sys; from polytrace.topologies import load_topology; "
        "load_topology('zoo:Abilene'); print({'mininet', 'networkx', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
