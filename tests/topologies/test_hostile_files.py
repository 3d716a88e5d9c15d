import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polytrace.support.errors import InputError
from polytrace.topologies import limits
from polytrace.topologies.files import read_bytes

LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
OVERSIZED = {
    "entity declarations": lambda: f'<!DOCTYPE g [<!ENTITY e0 "ha">{LAUGHS}]><graphml>&e9;',
    "nested deeper": lambda: "<graphml>" + "<a>" * 100_000,
    "100 levels": lambda: "graph [ " * 100_000,
    "nested too deeply": lambda: '{"nodes":' + "[" * 200_000 + "]" * 200_000 + "}",
    "too many digits": lambda: '{"nodes": [' + "9" * 100_000 + "]}",
    "1,000 characters": lambda: "a " + "b" * 1001,
    "10,000 characters": lambda: "a " * 100_000,
    "more lines": lambda: "a b\n" * (limits.MAX_LINES + 1),
    "more switches": lambda: json.dumps({"nodes": list(range(limits.MAX_SWITCHES + 1))}),
    "32 MiB": lambda: b" " * (limits.MAX_FILE_BYTES + 1),
}

SAMPLES = {
    "a.csv": 'source,target,km\n"a b",2,1.5 # c\n2,d,3\n',
    "matrix.csv": ",a,b,c\na,0,1,0\nb,1,0,2\nc,0,2,0\n",
    "ports.txt": "3 2\n11 1 12 1\n12 2 13 1\n",
    "a.mn": '{"switches": [{"opts": {"hostname": "a", "dpid": "1f"}}, {"number": 2, "opts": {}}], '
    '"links": [{"src": "a", "dest": "s2"}]}',
    "a.txt": "1 2 {'w': 1}\n'a b' -- 2\n",
    "a.gml": 'graph [ node [ id 1 label "a&amp;" switch_id 5 ] node [ id 2 Latitude 1.5 '
    "Longitude 2 ] edge [ source 1 target 2 ] ]",
    "a.graphml": '<?xml version="1.0" encoding="utf-8"?><graphml>'
    '<key id="k" attr.name="switch_id"/>'
    '<graph><node id="a"><data key="k">5</data></node><node id="b"/>'
    '<edge source="a" target="b"/></graph></graphml>',
    "a.json": '{"switches": [{"id": 1, "name": "a", "position": [1, 2]}, {"id": 2}], '
    '"links": [[1, 2]]}',
}
FRAGMENTS = [bytes([byte]) for byte in b"\"'[]{}<>&#,;\t\n -.09e\0\xff"] + [b"", b"<graph>"]
KEYS = st.sampled_from(["id", "name", "switch_id", "pos", "source", "target", "lat", "lon"])
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 3) | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@pytest.mark.parametrize("message", OVERSIZED)
def test_limits(load, message):
    with pytest.raises(InputError, match=message):
        load("large", OVERSIZED[message]())


def assert_sound_or_refused(data, name):
    try:
        topology = read_bytes(data, Path(name))
    except InputError as error:
        assert name in str(error)
        return
    assert len(set(topology.names.values())) == len(topology.names) == len(topology.switches)
    assert all(0 <= switch_id <= limits.MAX_SWITCH_ID for switch_id in topology.names)
    assert all(a < b and {a, b} <= topology.names.keys() for a, b in topology.links)
    saved = json.dumps(topology.to_json(), allow_nan=False).encode()
    assert read_bytes(saved, Path("saved.json")) == topology


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 255), st.integers(0, 3), st.sampled_from(FRAGMENTS))))
def test_damaged_files(name, edits):
    data = bytearray(SAMPLES[name].encode())
    for place, length, fragment in edits:
        start = place % (len(data) + 1)
        data[start : start + length] = fragment
    assert_sound_or_refused(bytes(data), name)


@settings(max_examples=150)
@given(st.sampled_from(["nodes", "switches"]), st.lists(JSON_VALUES), st.lists(JSON_VALUES))
def test_any_json(member, nodes, links):
    assert_sound_or_refused(json.dumps({member: nodes, "links": links}).encode(), "a.json")


@settings(max_examples=150)
@given(st.sampled_from(list(SAMPLES)), st.binary() | st.text().map(str.encode))
def test_any_bytes(name, data):
    assert_sound_or_refused(data, name)
