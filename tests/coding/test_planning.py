import random
from itertools import pairwise

import networkx as nx
import pytest

from polytrace.algebra.mark import LANES
from polytrace.controller.multicast.channels import branches, busiest_link
from polytrace.controller.multicast.codes import ranks_at_sinks
from polytrace.controller.multicast.group import Group
from polytrace.controller.multicast.lanes import Lanes
from polytrace.controller.multicast.planning import MulticastStream, plan_stream, rerouted
from polytrace.controller.paths import build_graph
from polytrace.controller.requests import answer
from polytrace.controller.router import Router, RouterSettings
from polytrace.support.errors import InputError
from polytrace.testbed.layout import HostPlan, NetworkLayout
from polytrace.topologies import load_topology

BUTTERFLY_SINKS = {"D1": (2, 5), "D2": (3, 5)}
REQUEST = {"command": "multicast", "from": "10.0.0.1"}


def graph_of(name):
    topology = load_topology(name)
    return build_graph(topology.names, topology.links)


def two_switches():
    wiring = NetworkLayout(load_topology("line:2"), [HostPlan(1, (1,)), HostPlan(2, (2,))]).wiring()
    return Router(RouterSettings(wiring), print, [], 0.0)


def butterfly(one_way=True):
    return Group.on(graph_of("butterfly"), 1, BUTTERFLY_SINKS, one_way)


def test_the_butterfly_gets_the_textbook_code():
    stream = plan_stream(butterfly(), "xor", None, random.Random(1))
    coded = [(c, k) for c, k in zip(stream.channels, stream.coefficients, strict=True) if k[1:]]
    assert [(c.tail, c.head, k) for c, k in coded] == [
        (1, 2, b"\1\0"),
        (1, 3, b"\0\1"),
        (4, 5, b"\1\1"),
    ]
    assert stream.rate == 2


@pytest.mark.parametrize(("one_way", "rate"), [(True, 1.5), (False, 2)])
def test_routing_reaches_its_optimum_on_the_butterfly(one_way, rate):
    stream = plan_stream(butterfly(one_way), "none", None, random.Random(1))
    assert stream.rate == rate
    assert all(len(channel.inputs) <= 1 for channel in stream.channels)


@pytest.mark.parametrize("seed", range(12))
def test_every_sink_gets_the_min_cut_with_full_rank_and_a_lane_for_each_path(seed):
    rng = random.Random(seed)
    graph = graph_of(rng.choice(["grid:5x5", "sndlib:nobel-germany", "fattree:4"]))
    source, *sinks = rng.sample([switch for switch in graph if graph.degree(switch) > 2], 4)
    group = Group.on(graph, source, {str(sink): (sink,) for sink in sinks}, one_way=False)
    min_cut = min(nx.edge_connectivity(graph, source, sink) for sink in sinks)
    first = plan_stream(group, "rlnc", None, rng)
    for stream in (first, rerouted(group, first, "rlnc", rng)):
        assert stream.rate == min_cut
        assert set(ranks_at_sinks(stream.channels, stream.coefficients).values()) == {min_cut}
        for paths in stream.flows.values():
            arcs = [arc for path in paths for arc in pairwise(path)]
            assert len(set(arcs)) == len(arcs)
        assert all(len(paths) == 1 for paths in Lanes(stream.channels, {}).paths.values())


def test_flows_that_wait_for_each_other_in_a_ring_get_another_channel():
    flows = {"a": ((0, 1, 2, 3),), "b": ((0, 2, 3, 1),), "c": ((0, 3, 1, 2),)}
    stream = MulticastStream.of(flows, "rlnc", random.Random(1))
    assert all(feeder < place for place, c in enumerate(stream.channels) for feeder in c.inputs)
    assert busiest_link(stream.channels) == 2


def test_xor_is_refused_where_no_binary_code_exists():
    sinks = {str(sink): (sink,) for sink in range(6, 12)}
    group = Group.on(graph_of("combination:4,2"), 1, sinks, one_way=True)
    with pytest.raises(InputError, match='use code = "rlnc"'):
        plan_stream(group, "xor", None, random.Random(1))


def test_more_branches_than_lanes_share_them_evenly():
    flows = {"sink": tuple((0, relay, 99) for relay in range(1, 25))}
    stream = MulticastStream.of(flows, "rlnc", random.Random(1))
    lanes = Lanes(stream.channels, {}).paths
    assert sorted(map(len, lanes.values())) == [1] * 8 + [2] * (LANES - 8)
    assert {p for paths in lanes.values() for p in paths} <= {
        p for b in branches(stream.channels) for p in b
    }


def test_a_moved_branch_keeps_its_lane():
    flows = {"D1": ((1, 2), (1, 3, 4, 5)), "D2": ((1, 3), (1, 2, 4, 5))}
    before = Lanes(MulticastStream.of(flows, "xor", random.Random(1)).channels, {}).paths
    flows["D2"] = (1, 3), (1, 2, 9, 4, 5)
    after = Lanes(MulticastStream.of(flows, "xor", random.Random(1)).channels, before).paths
    assert after == {
        key: [(1, 2, 9, 4, 5)] if paths == [(1, 2, 4, 5)] else paths
        for key, paths in before.items()
    }


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "not a multicast request"),
        ({"sinks": {}}, "from 1 to 64 sinks"),
        ({"sinks": {"10.9.9.9": []}}, "no host with address"),
        ({"sinks": {"10.0.0.2": [["x"]]}}, "not a multicast request"),
        ({"sinks": {"10.0.0.1": []}}, "source's switch"),
        ({"sinks": {"10.0.0.2": []}, "code": "rot13"}, "none of rlnc"),
        ({"sinks": {"10.0.0.2": []}, "action": "reroute"}, "no multicast to these sinks"),
        ({"sinks": {"10.0.0.2": []}}, "no working path"),
    ],
)
def test_bad_requests_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        answer(two_switches(), REQUEST | fields, 0.0)


def test_a_new_plan_cannot_meet_the_cached_rules_of_the_last():
    router = two_switches()
    for switch in (1, 2):
        router.switch_connected(switch, [1, 2], 0.0)
    replies = [answer(router, REQUEST | {"sinks": {"10.0.0.2": []}}, 0.0).reply for _ in range(2)]
    first, second = (set(reply["streams"][0]["vectors"]) for reply in replies)
    assert first and first.isdisjoint(second)
