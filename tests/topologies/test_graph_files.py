import json

import networkx as nx
import pytest

from polytrace.support.errors import InputError
from polytrace.topologies import Switch, load_topology

WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "json": lambda g, path: path.write_text(json.dumps(nx.node_link_data(g, edges="links"))),
    "edges.json": lambda g, path: path.write_text(json.dumps(nx.node_link_data(g, edges="edges"))),
}


@pytest.fixture(params=WRITERS)
def through_file(request, tmp_path):
    """Has networkx write a graph in each format, and loads the file."""

    def write_and_load(graph):
        path = tmp_path / f"net.{request.param}"
        WRITERS[request.param](graph, path)
        return load_topology(str(path))

    return write_and_load


def with_ids(*ids):
    graph = nx.path_graph("abc")
    given = {node: value for node, value in zip("abc", ids, strict=True) if value is not None}
    nx.set_node_attributes(graph, given, "switch_id")
    return graph


def test_untidy_graph(through_file):
    graph = nx.MultiDiGraph([("São Paulo", "AT&T <1>"), ("AT&T <1>", "São Paulo")] * 2)
    graph.add_edge("alone", "alone")
    graph.nodes["São Paulo"].update(Longitude=-46.6, Latitude=-23.5)
    topology = through_file(graph)
    assert topology.switches == (
        Switch(1, "São Paulo", (-46.6, -23.5)),
        Switch(2, "AT&T <1>"),
        Switch(3, "alone"),
    )
    assert topology.links == ((1, 2),)


@pytest.mark.parametrize(
    ("given", "ids"),
    [
        ((None, 1, None), [2, 1, 3]),
        ((0, 4294967290, 7.0), [0, 4294967290, 7]),
        (("10.0.0.1", "12", None), [0x0A000001, 12, 1]),
    ],
)
def test_switch_ids(through_file, given, ids):
    topology = through_file(with_ids(*given))
    assert [topology.find(name) for name in "abc"] == ids


@pytest.mark.parametrize("bad", [5, -1, 1.5, "x", 4294967291, "255.255.255.255", "10.0.0"])
def test_bad_switch_ids_name_the_node(through_file, bad):
    with pytest.raises(InputError, match=r"'b'.*switch_id"):
        through_file(with_ids(5, bad, None))


def test_numeric_names_are_ids_unless_a_switch_id_has_the_number(through_file):
    graph = nx.path_graph([11, 22, 33])
    graph.nodes[33]["switch_id"] = 22
    assert through_file(graph).names == {11: "11", 1: "22", 22: "33"}


def test_repeated_labels_never_take_another_nodes_name(load):
    nodes = [{"name": name} for name in ("Paris", "Paris", "Paris (2)", "Paris")]
    topology = load("d3.json", json.dumps({"nodes": nodes, "links": [{"source": 0, "target": 3}]}))
    assert list(topology.names.values()) == ["Paris", "Paris (3)", "Paris (2)", "Paris (4)"]
    assert topology.links == ((1, 4),)


def test_drawing_coordinates_are_not_taken_for_places(load):
    nodes = [{"id": "a", "pos": [10, 20]}, {"id": "b", "pos": [300, 400]}]
    topology = load("net.json", json.dumps({"nodes": nodes, "links": []}))
    assert [switch.position for switch in topology.switches] == [None, None]


def test_yed_labels_and_groups(load):
    text = """
    <?xml version="1.0" encoding="ISO-8859-1"?>
    <graphml xmlns:y="http://www.yworks.com/xml/graphml">
      <key for="node" id="d4" attr.name="switch_id"><default>0</default></key>
      <key for="node" id="d6" yfiles.type="nodegraphics"/>
      <graph edgedefault="directed">
        <node id="n0" yfiles.foldertype="group">
          <data key="d6"><y:GroupNode><y:NodeLabel>Rack</y:NodeLabel></y:GroupNode></data>
          <graph id="n0:"><node id="n0::n0">
            <data key="d4"><![CDATA[40]]></data>
            <data key="d6"><y:ShapeNode><y:Geometry x="3" y="4"/>
              <y:NodeLabel>Zürich<y:LabelModel><y:SmartNodeLabelModel/></y:LabelModel>
              </y:NodeLabel></y:ShapeNode></data>
          </node></graph>
        </node>
        <node id="n1"><data key="d6"><y:NodeLabel hasText="false"/></data></node>
        <node id="n2"><data key="d6"><y:NodeLabel>New
          York</y:NodeLabel></data></node>
        <edge source="n0::n0" target="n1"><data key="d9"><y:EdgeLabel>x</y:EdgeLabel></data></edge>
      </graph>
    </graphml>"""
    for encoding in ("latin-1", "utf-8", "utf-16"):
        topology = load("drawing.graphml", text.encode(encoding))
        assert topology.names == {40: "Zürich", 1: "n1", 2: "New York"}
        assert topology.links == ((1, 40),)


def test_gephi_keys(load):
    text = """<graphml><key attr.name="label" for="node" id="label"/>
      <key attr.name="Edge Label" for="edge" id="edgelabel"/><key attr.name="x" for="node" id="x"/>
      <graph><edge source="a" target="b"><data key="edgelabel">up</data></edge>
      <node id="a"><data key="label">Bern</data><data key="x">-4.5</data></node><node id="b"/>
      </graph></graphml>"""
    assert load("export", text).switches == (Switch(1, "Bern"), Switch(2, "b"))


def test_gml_comments_entities_and_nested_blocks(load):
    text = """Creator "yFiles" # a comment with ] and "
    graph
    [ node [ id 7 label "Z&uuml;rich [#1] &#233; core&region" graphics [ label "no" ] ]
      node[id 8 label b]edge[source 7 target 8] ]"""
    topology = load("export", text)
    assert topology.names == {1: "Zürich [#1] é core&region", 2: "b"}
    assert topology.links == ((1, 2),)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gml", "graph [\nnode [ id 1 ]", "ends early"),
        ("a.gml", 'graph [\nnode [ id 1 label "x ] ]', "line 2: a quotation mark"),
        ("a.gml", "graph [\nnode [ label 1 ] ]", "line 2: a node has no id"),
        ("a.gml", "graph [ node [ id 1 ]\nnode [ id 1 ] ]", "line 2: node '1' is defined twice"),
        ("a.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "'2', which is not"),
        ("a.gml", "graph [ node [ id 1 ] ] graph [ ]", "second graph"),
        ("a.gml", "a b", "not GML"),
        ("a.graphml", "\n<graphml>\n<graph></graphml>", "line 3: not valid XML"),
        ("a.graphml", "<html/>", "not GraphML"),
        ("a.graphml", "<graphml><graph><edge source='a'/></graph></graphml>", "has no target"),
        ("a.graphml", "<graphml><graph><hyperedge/></graph></graphml>", "hyperedge"),
        ("a.json", '{"nodes": [],\n}', "line [12]: not valid JSON"),
        ("a.json", "[1]", "expected a JSON object"),
        ("a.json", '{"nodes": [1]}', "neither"),
        ("a.json", '{"nodes": [1], "links": [{"source": 1}]}', "needs a"),
        ("a.json", '{"nodes": ["\\ud800"], "links": []}', "not valid Unicode"),
        ("a.json", '{"switches": [{"id": true}], "links": []}', "integer"),
        ("topo.txt", "import mininet", "Python script"),
        (
            "a.graphml",
            "<graphml><graph><node id='g'><graph/></node><edge source='g' target='g'/></graph>"
            "</graphml>",
            "'g', which is a group",
        ),
    ],
)
def test_broken_files_name_the_cause(load, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load(name, text)


@pytest.mark.parametrize(
    ("name", "switches", "links", "parts"),
    [
        ("Abilene", 11, 14, 1),
        ("Geant2012", 40, 61, 1),
        ("UsCarrier", 158, 189, 1),
        ("Kdl", 754, 895, 1),
        ("Interoute", 110, 146, 1),
        ("Ntt", 47, 63, 16),
    ],
)
def test_zoo_files_agree_in_both_formats(zoo_folder, load, name, switches, links, parts):
    topology = load_topology(f"{name}.graphml", zoo_folder)
    assert load_topology(f"{name}.gml", zoo_folder) == topology
    assert load("saved.json", json.dumps(topology.to_json())) == topology
    assert (len(set(topology.names.values())), len(topology.links)) == (switches, links)
    assert nx.number_connected_components(nx.Graph(dict(topology.neighbours))) == parts
