import random

import networkx as nx
import pytest

from polytrace.algebra.decoding import NetworkMap
from polytrace.controller.paths import build_graph, farthest_pair, shortest_path
from polytrace.experiments.compare.candidates import Atlas
from polytrace.experiments.compare.edge_sampling import edge_sampling_setting
from polytrace.experiments.compare.method import Method, PriorKnowledge, Report, Setting
from polytrace.experiments.compare.pint import Pint
from polytrace.experiments.compare.receiver import ReceiverSettings
from polytrace.experiments.compare.results import measure
from polytrace.experiments.compare.telemetry import INT, IOAM
from polytrace.experiments.compare.trials import Trial, make_trials
from polytrace.experiments.compare.tuning import TUNING_TRIALS, tune
from polytrace.topologies import load_topology

BLIND = ReceiverSettings()
TEN = tuple(range(1, 11))


def method_of(*settings):
    return Method("peer", PriorKnowledge.NOTHING, settings, header_bytes=2)


def measured(setting, trials):
    return measure(method_of(setting), setting, trials)


def repeated(count, *routes):
    return [Trial(seed, routes) for seed in range(count)]


def longest_path_of(topology, count):
    graph = build_graph(topology.names, topology.links)
    path = shortest_path(graph, *farthest_pair(graph))
    return NetworkMap(topology.neighbours, path[-1]), make_trials(graph, path, count, "test")


def test_sampling_alone_is_the_coupon_collector():
    result = measured(Pint(1, 16, sampled=1, xor=0).setting(BLIND), repeated(600, TEN))
    assert result.first.packets == pytest.approx(10 * sum(1 / n for n in TEN), rel=0.05)
    assert result.first.total_bytes == pytest.approx(2 * result.first.packets)


def test_edge_sampling_waits_for_the_farthest_switch():
    # Of two switches, only a mark that the first starts and the second keeps names the first.
    result = measured(edge_sampling_setting(0.2, BLIND), repeated(1500, (1, 2)))
    assert result.first.packets == pytest.approx(1 / (0.2 * 0.8), rel=0.07)


def test_noticing_a_reroute_is_charged():
    setting = Pint(1, 16, sampled=1, xor=0).setting(BLIND)
    replaced = measured(setting, repeated(600, TEN, (1, 99, *TEN[2:])))
    # One sample in ten shows the new switch, and that sample is the first of the new decode.
    assert replaced.reroute.packets - replaced.first.packets == pytest.approx(9, abs=2)


@pytest.mark.parametrize("seed", range(5))
def test_the_map_never_rules_out_a_real_path(seed):
    graph = nx.gnm_random_graph(9, 13, seed)
    sink = random.Random(seed).choice([node for node in graph if graph[node]])
    atlas = Atlas(NetworkMap({node: list(graph[node]) for node in graph}, sink), use_links=True)
    paths = [path[::-1] for path in nx.all_simple_paths(graph, sink, set(graph) - {sink})]
    assert paths
    for path in paths:
        assert atlas.candidates(len(path))[range(len(path)), path].all()


def test_a_line_needs_no_digest_once_it_is_mapped():
    network, trials = longest_path_of(load_topology("line:9"), 3)
    setting = edge_sampling_setting(1e-9, ReceiverSettings(Atlas(network, use_links=True)))
    assert measured(setting, trials).first.most == 1


def test_more_knowledge_takes_fewer_packets_and_no_answer_is_wrong():
    network, trials = longest_path_of(load_topology("zoo:Geant2012"), 25)
    results = [
        measured(Pint(2, 4, 0.5, 0.25).setting(ReceiverSettings(Atlas(network, links))), trials)
        for links in (False, True)
    ]
    assert results[0].first.packets > 2 * results[1].first.packets
    assert [(result.wrong, result.reroute.decoded) for result in results] == [(0, 25)] * 2


@pytest.mark.parametrize(
    "make", [Pint(1, 16, 0.5, 0.2, 0.1).setting, lambda given: edge_sampling_setting(0.1, given)]
)
def test_confirming_costs_packets_and_stops_mixed_paths(make):
    trials = repeated(60, TEN, (1, 20, 30, 40, 50, 60, 70, 80, 90, 10))
    hasty, careful = (
        measured(make(ReceiverSettings(None, flag)), trials) for flag in (False, True)
    )
    assert hasty.misled > 0
    assert (careful.misled, careful.reroute.decoded) == (0, 60)
    assert careful.first.packets > hasty.first.packets


def test_tuning_finds_the_known_best_marking_probability():
    settings = [edge_sampling_setting(p, BLIND) for p in (0.005, 0.6, 0.1, 0.02, 0.45)]
    assert tune(method_of(*settings), repeated(TUNING_TRIALS, TEN)).parameters == {"p": 0.1}


def test_int_and_ioam_pay_by_the_hop_and_ioam_runs_out_of_room():
    trials = repeated(1, tuple(range(61)), tuple(range(62)))
    with_int, with_ioam = (measure(method, method.settings[0], trials) for method in (INT, IOAM))
    assert (with_int.first.total_bytes, with_int.reroute.total_bytes) == (260, 264)
    assert (with_ioam.first.total_bytes, with_ioam.reroute.decoded) == (256, 0)


@pytest.mark.parametrize(
    ("claim", "wrong"),
    [(Report((9, 10), whole=False), 0), (Report((9, 10)), 1), (Report((8, 10), whole=False), 1)],
)
def test_every_report_is_judged(claim, wrong):
    setting = Setting({}, lambda seed: lambda path: [claim, Report(path)])
    assert measured(setting, repeated(1, TEN)).wrong == wrong


@pytest.mark.parametrize(("name", "with_ids", "with_map"), [("UsCarrier", 44, 13), ("Kdl", 82, 16)])
def test_pint_is_no_weaker_than_an_independent_untuned_model(zoo_folder, name, with_ids, with_map):
    network, trials = longest_path_of(load_topology(f"{name}.gml", zoo_folder), 8)
    first_only = [Trial(trial.seed, trial.routes[:1]) for trial in trials]
    pint = Pint(2, 8, 0.5, 4 / len(trials[0].routes[0]))
    by_ids, by_map = (
        measured(pint.setting(ReceiverSettings(Atlas(network, links))), first_only).first.packets
        for links in (False, True)
    )
    assert by_ids == pytest.approx(with_ids, rel=0.25)
    assert by_map < with_map
