import networkx as nx
import pytest

from polytrace.support.errors import InputError
from polytrace.topologies import load_topology


@pytest.mark.parametrize(
    "text",
    [
        "11 22\n22 33",
        "  11   22 \r\n\r\n22\t33\r\n",
        "# lab\n11 22 # uplink\n% note\n22 33 // other\n",
        "11 22 1.5\n22 33 10Mbps delay=2ms\n",
        "11 22 1,5\n22 33 2,5\n",
        "11 22 {'weight': 3, 'colour': 'red'}\n22 33 {}\n",
        "11 -- 22\n22 -> 33\n",
        "11,22\n22, 33\n33,22\n33,33\n",
        "11,\t22\n22,\t33\n",
        "11|22\n22|33\n",
        "source target kind\n11 22 fibre\n22 33 copper\n",
        "Von;Nach;Kosten\n11;22;1,5\n22;33;2\n;;\n",
        'sep=,\n"Source","Target"\n"11","22"\n"22","33"\n',
        "Lab links\n\nid,weight,target,source\n1,5,22,11\n2,5,33,22\n",
        ",source,target\n0,11.0,22\n1,22.0,33\n",
        "\tsource\ttarget\n0\t11\t22\n1\t22\t33\n",
        "src,dst\n11,22\nsrc,dst\n22,33\n",
        "11,,22\n22,,33\n",
        "\uff11\uff11 22\n22 33\n",
        "\ufeff11 22\r22 33\r",
        "11\t22\r\n22\t33\r\n".encode("utf-16"),
    ],
)
def test_numbers_are_ids_however_the_list_is_written(load, text):
    topology = load("net.txt", text)
    assert topology.names == {11: "11", 22: "22", 33: "33"}
    assert topology.links == ((11, 22), (22, 33))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"New York" Zürich\nZu\u0308rich \u201cLa Paz\u201d', ["La Paz", "New York", "Zürich"]),
        ("New York,St. John's", ["New York", "St. John's"]),
        ('"Washington, DC","The ""Hub"""', ['The "Hub"', "Washington, DC"]),
        ("Washington, DC\tBoston\nBoston\tRouter #2", ["Boston", "Router #2", "Washington, DC"]),
        ("s10 s2\ns2 s1", ["s1", "s2", "s10"]),
        ("source target\nsource relay\nrelay target", ["relay", "source", "target"]),
        ("node1 node2\nnode2 node3", ["node1", "node2", "node3"]),
        ("node1,node2\na,b", ["a", "b"]),
        ("von,nach,km\na,b,3", ["a", "b"]),
        ("core 2\n2 edge", ["core", "2", "edge"]),
        ("192.168.100.200 10.0.0.1", ["10.0.0.1", "192.168.100.200"]),
    ],
)
def test_names_get_ids_from_one_in_natural_order(load, text, names):
    assert load("net.csv", text).names == dict(enumerate(names, start=1))


def test_what_networkx_writes(tmp_path):
    graph = nx.petersen_graph()
    nx.set_edge_attributes(graph, 2.5, "weight")
    for write in (nx.write_edgelist, nx.write_weighted_edgelist):
        write(graph, tmp_path / "net")
        assert load_topology("net", tmp_path).links == tuple(sorted(graph.edges))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b\nc\n", "line 2: a link needs two switches"),
        ("a,b\n,c\n", "line 2: a link needs two switches"),
        ("a b\nNew York Boston\n", "line 2: .*in quotes"),
        ("My network\na,b\nb,c\n", "line 1: .*start a comment"),
        ('a "New York\n', "line 1: a quotation mark"),
        ("1,2\n#REF!,3\n", "line 2: '#REF!' stands where"),
        ("1,2\n2,NaN\n", "line 2: 'NaN' stands where"),
        ('1,2\n2,"4,400"\n', "line 2: .*plain digits"),
        ("1;2\n2;4.000\n", "line 2: .*plain digits"),
        ("1,2\n2,1.1E+01\n", "line 2: .*plain digits"),
        ("source,weight\na,1\n", "source and a target"),
        ("graph G {\na -- b\n}\n", "Graphviz"),
        ("# nothing\n", "no links"),
        ("source,target\n", "no switches"),
        (" \n", "empty"),
        ("a Zürich".encode("cp1252"), "line 1: byte 0xfc"),
        (b"PK\x03\x04", "workbook"),
        (b"a b\0\0c", "not a text file"),
    ],
)
def test_doubtful_lists_are_refused_with_the_cause(load, text, message):
    with pytest.raises(InputError, match=f"net.txt.*{message}"):
        load("net.txt", text)
