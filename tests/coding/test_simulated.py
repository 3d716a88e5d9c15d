import json

import pytest

from polytrace.algebra.mark import LANES
from polytrace.experiments.scenarios.reader import build_scenario
from polytrace.support.errors import InputError
from polytrace.switch_agents.coding.buffer import MOST_ROUNDS_HELD
from polytrace.topologies import load_topology
from tests.coding.runs import (
    BUTTERFLY_PATHS,
    assert_delivered,
    assert_never_left_out,
    events_in,
    example,
    simulate,
    spelled,
    traced,
)

BUTTERFLY = {"topology": "butterfly"}
RANDOMIZED = {"marking.scheme": "uniform", "marking.q": 0.2}


@pytest.mark.parametrize("changes", [{}, RANDOMIZED, {"marking.prime": 4294967291}])
def test_each_sink_traces_its_three_paths(tmp_path, changes):
    run = simulate(tmp_path, example("butterfly"), changes)
    assert_delivered(run)
    assert traced(run) == BUTTERFLY_PATHS
    assert spelled(run, run["multicast"]["coding_switches"]) == "A"
    last = {e["flow"]: e for e in events_in(tmp_path) if e["event"] == "subgraph"}
    for sink in run["multicast"]["sinks"]:
        assert last[sink["flow"]]["links"] == sink["subgraph"]["links"]


@pytest.mark.parametrize("content", [b"", b"x", bytes(range(256)) * 77])
def test_a_file_arrives_at_both_sinks(cli, tmp_path, content):
    (tmp_path / "my notes.bin").write_bytes(content)
    done = cli("simulate", "--topology=butterfly", "--send=my notes.bin", "--out=out", "--json")
    copies = [tmp_path / "out" / s["copy"] for s in json.loads(done.stdout)["multicast"]["sinks"]]
    assert [copy.read_bytes() for copy in copies] == [content, content]
    assert (tmp_path / "out" / "report.html").is_file()


def test_the_virtual_network_splits_a_and_b_and_loads_as_a_topology(tmp_path):
    virtual = simulate(tmp_path, BUTTERFLY)["multicast"]["virtual_network"]
    (tmp_path / "virtual.json").write_text(json.dumps(virtual))
    topology = load_topology("virtual.json", tmp_path)
    assert {frozenset(topology.names[end] for end in link) for link in topology.links} == {
        frozenset(link.split("-"))
        for link in [
            "S-C",
            "S-E",
            "C-D1",
            "E-D2",
            "C-A.1",
            "E-A.2",
            "A.1-B.1",
            "A.2-B.2",
            "B.1-D1",
            "B.1-D2",
            "B.2-D1",
            "B.2-D2",
        ]
    }


@pytest.mark.parametrize("changes", [{}, RANDOMIZED])
def test_changes_on_every_branch_are_tracked_incrementally(tmp_path, changes):
    run = simulate(tmp_path, example("changes"), changes)
    assert_delivered(run)
    assert run["summary"]["decoded"] == run["summary"]["routes"]
    found = [event for event in events_in(tmp_path) if event["event"] == "change"]
    assert {"insert", "delete", "replace"} <= {event["kind"] for event in found}
    assert {event.get("lane", 0) for event in found} == {0, 1, 2}
    assert len(found) == run["summary"]["routes"] - 6
    if not changes:
        assert max(event["marks"] for event in found) == 3


def test_coding_beats_routing_by_what_theory_says(tmp_path):
    run = simulate(tmp_path, example("gain"), {"multicast.bytes": 1_000_000})
    assert_delivered(run)
    for sink in run["multicast"]["sinks"]:
        assert 1.85 < sink["goodput_links"] < 2 * 1400 / 1468
        assert 1.38 < sink["routing_goodput_links"] < 1.5 * 1400 / 1469


@pytest.mark.parametrize("name", ["lossy", "outage", "combination", "grid", "backbone", "unicast"])
def test_examples_deliver_and_trace(tmp_path, name):
    run = simulate(tmp_path, example(name))
    assert_delivered(run)
    for sink in run["multicast"]["sinks"]:
        own = [route for route in run["routes"] if route["flow"] == sink["flow"]]
        newest = max(route["last_update"] for route in own)
        in_force = [list(route["path"]) for route in own if route["last_update"] == newest]
        assert sink["subgraph"]["paths"] == sorted(in_force)


def test_paths_that_share_a_lane_are_unmixed(tmp_path):
    settings = {"topology": "combination:18,18", "multicast": {"bytes": 1000}}
    run = simulate(tmp_path, settings)
    assert_delivered(run)
    assert len(traced(run)["t1"]) == 18 > LANES


def test_with_a_stalled_input_the_data_arrives_and_the_dead_branch_is_named(tmp_path):
    run = simulate(tmp_path, BUTTERFLY | {"links": [{"link": ["C", "A"], "loss": 1}]})
    assert [sink["matches"] for sink in run["multicast"]["sinks"]] == [True, True]
    assert run["problems"] == ["2 installed routes not decoded"]
    assert traced(run) == {"D1": {"SC", "SEAB"}, "D2": {"SE", "SEAB"}}
    assert 0 < run["agents"]["4"]["most_held"] <= MOST_ROUNDS_HELD


def test_a_sink_that_hears_nothing_fails_the_run(tmp_path):
    links = [{"link": link, "loss": 1} for link in (["S", "E"], ["A", "B"])]
    run = simulate(tmp_path, BUTTERFLY | {"links": links})
    assert "D2 got 0 of 262,144 bytes: too few packets came" in run["problems"]


@pytest.mark.parametrize(("faulty", "suspects"), [("A", "AB"), ("C", "C"), ("S", "S")])
def test_a_constant_fault_is_found_and_avoided_where_it_can_be(tmp_path, faulty, suspects):
    run = simulate(tmp_path, example("fault"), {"fault.switch": faulty})
    assert run["ok"]
    assert spelled(run, run["fault"]["suspects"]) == suspects
    assert {sink["matches"] for sink in run["multicast"]["sinks"]} == {faulty != "S" or None}


def test_a_slot_is_traced_whole_past_the_ages_that_a_mark_can_count(tmp_path):
    settings = {"topology": "ring:34", "multicast": {"source": 1, "sinks": [18]}}
    run = simulate(tmp_path, settings | {"fault": {"switch": 9}, "marking": {"scheme": "capped"}})
    assert_delivered(run)
    assert run["fault"]["suspects"] == list(range(2, 18))


def test_data_that_must_cross_a_constant_fault_fails_clearly(tmp_path):
    run = simulate(tmp_path, example("fault"), {"fault.switch": "S", "multicast.bytes": 5000})
    assert "failed the checksum" in run["problems"][0]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("fault-grid", {}),
        ("fault-intermittent", {}),
        ("fault-intermittent", {"fault.awake": 1, "links": [{"loss": 0.1}], **RANDOMIZED}),
        ("fault", {"fault.probability": 0.02, "fault.choice": "random"}),
    ],
)
def test_the_faulty_switch_is_never_left_out(tmp_path, name, changes):
    run = simulate(tmp_path, example(name), changes)
    assert run["ok"], run["problems"]
    assert_never_left_out(run)
    assert len(run["fault"]["suspects"]) <= 3


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"changes": 2}, "no branch has another way to go"),
        ({"topology": "ring:5", "multicast": {}}, "needs a source and sinks"),
        ({"multicast": {}, "random_flows": 1}, "not both"),
        ({"multicast": {"sinks": ["S"]}}, "not the source"),
        ({"multicast": {"sinks": ["C", "C"]}}, "twice"),
        ({"multicast": {"sinks": "C"}}, "a list"),
        ({"multicast": {"sinks": []}}, "from 1 to 64 sinks"),
        ({"multicast": {"sink": ["C"]}}, "did you mean 'sinks'"),
        ({"multicast": {"file": "absent.bin"}}, "No such file"),
        ({"multicast": {"file": "."}}, "not an ordinary file"),
        ({"multicast": {"mark_odds": [1]}}, "never traced"),
        ({"multicast": {"mark_odds": ["half"]}}, "probabilities"),
        ({"fault": {"switch": "Q"}}, "no switch named 'Q'"),
        ({"fault": {}, "switches": [{"switch": "A", "scramble": 1}]}, "true marks"),
        ({"decoding": {"use_topology": True}}, "each sink on one switch"),
        ({"timeline": [{"action": "restart_controller"}]}, "does not take up"),
        ({"timeline": [{"action": "reroute", "route": ["A"]}]}, "one stretch"),
    ],
)
def test_mistakes_are_named(data, words):
    with pytest.raises(InputError, match=words):
        build_scenario(BUTTERFLY | data)


def test_the_butterfly_with_flows_is_unicast():
    assert build_scenario(BUTTERFLY | {"flows": [{"from": "S", "to": "B"}]}).multicast is None
