"""Runs in which the nodes move, checked against figures that are worked out by hand."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest

from polytrace.experiments.runs.runner import run_scenario
from polytrace.experiments.scenarios.reader import build_scenario
from polytrace.support.errors import InputError
from polytrace.topologies.movements.model import positions_at
from tests.runs.folders import EXAMPLES, Folder, lines

MOBILE = EXAMPLES / "mobility"
WALK = {"file": str(MOBILE / "walk.movements")}
CROWD = {"nodes": 14, "area": [1100, 300], "speed": 30, "seconds": 40}
BY_N1, BY_N2 = [1, 2, 4], [1, 3, 4]
MODES = ["simulate", pytest.param("run", marks=pytest.mark.live)]


@pytest.fixture
def simulate(tmp_path):
    numbers = itertools.count()

    def run(**tables):
        (folder := tmp_path / f"run{next(numbers)}").mkdir()
        run_scenario(build_scenario(tables, base=tmp_path), folder, simulated=True)
        return Folder(folder)

    return run


@pytest.mark.parametrize("mode", MODES)
def test_the_walk_has_two_changes_and_a_partition(cli, tmp_path, mode):
    output = cli(mode, MOBILE / "walk.toml", "--out", "out").stdout
    folder = Folder(tmp_path / "out")
    assert folder.installed == folder.decoded == [BY_N1, BY_N2, BY_N1]
    measures = folder.run["mobility"]
    assert (measures["changes"], measures["partitions"], measures["link_changes"]) == (2, 1, 10)
    assert "with 1 partition" in output
    assert ("of their time" in output) == (mode == "run")
    assert lines(cli("decode", "out", "--json").stdout) == folder.events


def test_the_measures_of_the_walk(simulate):
    folder = simulate(mobility=WALK, flows=[{"rate": 10}])
    measures, found = folder.run["mobility"], [event["time"] for event in folder.events]
    assert [route["time"] for route in folder.truth] == [0, 2, 6]
    assert measures["flows"][0]["outages"] == [{"start": 4, "end": 6, "partition": True}]
    assert (measures["seconds"], measures["routed_seconds"]) == (8, 6)
    held = (2 - found[0]) + (4 - found[1]) + (8 - found[2])
    assert measures["held_share"] == pytest.approx(held / 6, abs=1e-5)
    assert measures["change_seconds"] == pytest.approx((found[1] + found[2] - 8) / 2, abs=1e-5)
    assert (measures["change_marks"], measures["decoded_changes"]) == (3, 2)
    assert (measures["one_node_share"], measures["overtaking_share"]) == (0, 0)
    assert measures["kinds"] == {"insert": 0, "delete": 0, "replace": 2, "splice": 0}
    assert folder.run["summary"]["lost"] == 20


def test_a_sink_that_cannot_keep_up_is_measured_and_not_failed(simulate):
    run = simulate(mobility=WALK, flows=[{"rate": 1}]).run
    measures = run["mobility"]
    assert run["ok"]
    assert (measures["overtaking_share"], measures["held_share"]) == (1, 0)
    assert (measures["decoded_changes"], measures["change_marks"]) == (0, None)


def test_a_route_that_lasts_and_is_never_decoded_fails_the_run(simulate, tmp_path):
    (tmp_path / "mute.py").write_text(
        "class Mute:\n    def __init__(self, settings): pass\n    def feed(self, mark): return []\n"
    )
    run = simulate(mobility=WALK, flows=[{"rate": 500}], decoding={"decoder": "mute.py:Mute"}).run
    assert run["problems"] == ["3 installed routes not decoded"]


def test_a_restarted_collector_holds_nothing_until_it_decodes_again(simulate):
    steps = [{"at": 1.5, "action": "restart_collector", "seconds": 1}]
    plain, restarted = (simulate(mobility=WALK, timeline=each) for each in ([], steps))
    assert [route["time"] for route in restarted.truth] == [0, 2, 6]
    lost = plain.run["mobility"]["held_seconds"] - restarted.run["mobility"]["held_seconds"]
    assert lost == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("traffic", ["udp", "tcp"])
def test_a_flow_that_starts_apart_gets_its_route_when_the_nodes_meet(cli, tmp_path, mode, traffic):
    (tmp_path / "meet").write_text("0 0 0\n0 300 0 1 200 0 3 200 0\n")
    (tmp_path / "s.toml").write_text(f'mobility.file = "meet"\n[[flows]]\ntraffic = "{traffic}"')
    run = json.loads(cli(mode, "s.toml", "--json").stdout)
    assert [(route["path"], route["decoded"]) for route in run["routes"]] == [([1, 2], True)]
    assert run["routes"][0]["time"] - run["started"] >= 0.5
    assert run["mobility"]["partitions"] == 1


def test_ends_that_never_meet_are_a_result(cli, tmp_path):
    (tmp_path / "far").write_text("0.0 0 0\n0.0 900 0\n")
    assert "no route ever joined" in cli("simulate", "--mobility", "far", "--seconds", 2).stdout


@pytest.mark.parametrize("routing", ["keep", "shortest"])
def test_routes_follow_their_policy(simulate, routing):
    tables = {"mobility": CROWD, "routing": routing, "random_flows": 4}
    folder, tracks = simulate(**tables), build_scenario(tables).mobility.movement.tracks
    longer = 0
    for time in np.arange(0.05, 40, 0.1):
        places = {n + 1: positions_at(track, np.array([time]))[:, 0] for n, track in tracks.items()}
        graph = nx.Graph()
        graph.add_nodes_from(places)
        pairs = itertools.combinations(places, 2)
        graph.add_edges_from(p for p in pairs if np.linalg.norm(places[p[0]] - places[p[1]]) <= 250)
        for flow, measures in zip(
            folder.run["flows"], folder.run["mobility"]["flows"], strict=True
        ):
            is_apart = any(each["start"] <= time < each["end"] for each in measures["outages"])
            assert is_apart != nx.has_path(graph, flow["from"], flow["to"])
            if not is_apart:
                own = (route for route in folder.truth if route["flow"] == flow["flow"])
                so_far = [route for route in own if route["time"] <= time]
                path = so_far[-1]["path"]
                assert nx.is_path(graph, path)
                longer += len(path) > len(nx.shortest_path(graph, path[0], path[-1]))
    assert bool(longer) == (routing == "keep")
    assert ("shorter" in {route["cause"] for route in folder.truth}) == (routing == "shortest")


@pytest.mark.parametrize(
    ("marking", "decoder"),
    [
        ({"mark": "packed"}, "joint"),
        *itertools.product(
            [{}, {"scheme": "uniform", "q": 0.2}, {"scheme": "capped"}, {"scheme": "geometric"}],
            ["joint", "segregating", "incremental"],
        ),
    ],
    ids=str,
)
def test_every_mark_scheme_and_decoder_follows_the_nodes(simulate, marking, decoder):
    flows = [{"from": "n2", "to": "n5"}]
    run = simulate(mobility=CROWD, flows=flows, marking=marking, decoding={"decoder": decoder}).run
    assert run["ok"]
    assert run["mobility"]["decoded_changes"] >= 3
    assert run["mobility"]["held_share"] > 0.5


def test_the_collectors_map_says_nothing_of_the_movement(simulate):
    folder = simulate(mobility=WALK, decoding={"use_topology": True})
    given = json.loads((folder.path / "topology.json").read_text())
    assert given["links"] == [list(pair) for pair in itertools.combinations([1, 2, 3, 4], 2)]
    assert [1, 4] not in folder.run["topology"]["links"]
    assert folder.decoded == folder.installed


def test_flags_replace_the_scenarios_movement(cli):
    flags = "--mobility", "waypoint", "--nodes", 5, "--speed", 3, "--seconds", 2, "--json"
    settings = json.loads(cli("simulate", MOBILE / "walk.toml", *flags).stdout)["settings"]
    assert "file" not in settings["mobility"]
    assert len(build_scenario(settings).topology.switches) == 5


@pytest.mark.parametrize("mode", MODES)
def test_a_timeline_starts_a_link_down_and_changes_links_together(cli, tmp_path, mode):
    cli(mode, MOBILE / "links-together.toml", "--out", "out")
    folder = Folder(tmp_path / "out")
    assert folder.installed == folder.decoded == [[1, 2, 3, 4, 5], [1, 6, 5]]


def test_links_that_change_together_cause_one_reroute_at_their_time(simulate):
    step = {"at": 1, "action": "links", "down": [["s1", "s2"], ["s4", "s5"], ["s5", "s2"]]}
    folder = simulate(flows=[{"route": [1, 2, 3]}], timeline=[step])
    assert [(r["time"], r["path"]) for r in folder.truth[1:]] == [(1, [1, 4, 7, 8, 5, 6, 3])]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"topology": "ring:4"}, "topology does not go with"),
        ({"changes": 2}, "the movement makes the changes"),
        ({"mobility": {**WALK, "speed": 3}}, "speed is for the built-in model"),
        ({"mobility": {"file": "absent"}}, "cannot read absent"),
        ({"mobility": {"model": "waypiont"}}, "did you mean 'waypoint'"),
        ({"mobility": {"speed": [0, 20]}}, "no steady state"),
        ({"mobility": {"speed": [9, 2]}}, "least value first"),
        ({"mobility": {"area": "1500x300"}}, r"a number or \[width, height\]"),
        ({"mobility": {"area": [1, float("nan")]}}, "finite"),
        ({"mobility": {"area": 0.01, "seconds": 900}}, "trips"),
        ({"mobility": {"routing": "keep"}}, "belongs at the top"),
        ({"flows": [{"paths": 2}]}, "paths does not go with"),
        ({"flows": [{"from": "n0", "to": "n4"}]}, "no switch named 'n4'"),
        ({"links": [{"up": False}]}, "places say which links are up"),
        ({"timeline": [{"action": "reroute"}]}, "'reroute' does not go with"),
        ({"timeline": [{"action": "restart_collector", "at": 9}]}, "after the run's 8 s"),
    ],
)
def test_a_mistake_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        build_scenario({"mobility": WALK, **tables})


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({}, "name the links in up or down"),
        ({"up": ["s1", "s2"]}, "up is a list of links"),
        ({"up": [["s1", "s2"]], "down": [["s2", "s1"]]}, "in both up and down"),
    ],
)
def test_a_mistake_in_links_that_change_together_is_named(step, message):
    with pytest.raises(InputError, match=message):
        build_scenario({"timeline": [{"action": "links", **step}]})


def test_a_restarted_controller_routes_a_flow_that_had_no_route_yet(simulate, tmp_path):
    (tmp_path / "meet").write_text("0 0 0\n0 450 0 4 50 0\n")
    restart = {"at": 0.5, "action": "restart_controller"}
    folder = simulate(mobility={"file": "meet"}, timeline=[restart])
    assert [(route["time"], route["path"]) for route in folder.truth] == [(2, [1, 2])]
