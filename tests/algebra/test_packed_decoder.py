"""The packed mark's decoder, fed by real markers."""

import functools
import random
from collections import Counter
from statistics import fmean

import networkx as nx
import pytest

from polytrace.algebra.findings import Notice, PathChanged
from polytrace.algebra.maps.tables import SinkMap
from polytrace.algebra.marking import Marker, MarkerSettings, carry_packed
from polytrace.algebra.packed import budget, search
from polytrace.algebra.packed.decoder import PackedDecoder
from polytrace.algebra.packed.mark import REDUCED, VOID, WIDTHS, longest_path, width_for
from polytrace.algebra.packed.network import PackedNetwork
from polytrace.algebra.packed.search import FlowEnds
from polytrace.controller.paths import build_graph, farthest_pair, random_reroute, shortest_path
from polytrace.topologies import load_topology
from tests.algebra.maps import grid, map_of, numbered, wander


class Flow:
    def __init__(self, width, network_map=None, network=None):
        self.decoder = PackedDecoder(network or PackedNetwork(), FlowEnds(network_map=network_map))
        self.findings = []
        self.use_width(width)

    def use_width(self, width):
        self.marker = functools.cache(lambda switch: Marker(MarkerSettings(switch, width=width)))

    def feed(self, mark, connection=0):
        found = self.decoder.feed(mark, connection=connection)
        self.findings += found
        return [finding.path for finding in found if not isinstance(finding, Notice)]

    def send(self, path, connection=0):
        return self.feed(carry_packed(map(self.marker, path)), connection)

    def packets_for(self, path):
        for packets in range(1, 100):
            if reported := self.send(path):
                assert reported == [path]
                return packets
        pytest.fail(f"{path} was never reported")

    @property
    def paths(self):
        return {finding.path for finding in self.findings if not isinstance(finding, Notice)}

    @property
    def notices(self):
        return [finding.event for finding in self.findings if isinstance(finding, Notice)]


def any_path(rng, length, width=10):
    return tuple(rng.getrandbits(width) for _ in range(length))


def forged(rng):
    return REDUCED | rng.getrandbits(47)


def graph_of(name):
    topology = load_topology(str(name))
    return build_graph(topology.names, topology.links)


@pytest.fixture
def kdl(zoo_folder):
    graph = graph_of(zoo_folder / "Kdl.graphml")
    return graph, shortest_path(graph, *farthest_pair(graph))


def test_every_shortest_path_of_a_fat_tree_arrives_whole():
    graph = graph_of("fattree:8")
    for sink in list(graph)[::7]:
        for path in nx.shortest_path(graph, target=sink).values():
            assert Flow(width_for(max(graph))).packets_for(tuple(path)) == 1


@pytest.mark.parametrize(("length", "width", "packets"), [(59, 10, 15), (36, 8, 8)])
def test_a_first_path_takes_its_bits_and_the_budget(length, width, packets):
    rng = random.Random(length)
    assert {Flow(width).packets_for(any_path(rng, length, width)) for _ in range(10)} == {packets}


@pytest.mark.parametrize("width", WIDTHS)
def test_the_longest_path_decodes_and_a_longer_one_overflows(width):
    rng = random.Random(width)
    assert Flow(width).packets_for(any_path(rng, longest_path(width), width)) <= 33
    flow, too_long = Flow(width), any_path(rng, 1345 // width, width)
    for _ in range(64):
        flow.send(too_long)
    assert (flow.paths, flow.notices) == (set(), ["overflow"])


@pytest.mark.parametrize("width", range(1, 11))
def test_one_switch_added_removed_or_replaced_takes_one_packet(width):
    rng = random.Random(width)
    for length in (42 // width + 1, 59, 126):
        old = any_path(rng, length, width)
        for at in (0, rng.randrange(length), length - 1):
            other = (old[at] ^ 1,)
            for rest in (other + old[at:], old[at + 1 :], other + old[at + 1 :], old[at:] + other):
                flow = Flow(width)
                flow.packets_for(old)
                assert flow.packets_for(old[:at] + rest) == 1


def test_the_controllers_detours_on_kdl(kdl):
    (graph, path), rng = kdl, random.Random(1)
    detours = [random_reroute(graph, path, rng) for _ in range(200)]
    cases = (None, 200, 15, 3), (map_of(graph, path[-1]), 40, 1, 1)
    for network_map, count, first, mean in cases:
        flows = [Flow(10, network_map) for _ in range(count)]
        assert {flow.packets_for(path) for flow in flows} == {first}
        assert fmean(map(Flow.packets_for, flows, detours)) <= mean


def test_a_learned_map_makes_new_flows_cheap(kdl):
    (graph, path), rng, network = kdl, random.Random(2), PackedNetwork()
    paths = [shortest_path(graph, source, path[-1]) for source in rng.choices(list(graph), k=1000)]
    assert fmean(Flow(10, network=network).packets_for(each) for each in paths) < 1.5


def test_a_detour_that_one_flow_took_is_known_for_the_next():
    network, trunk, detour = PackedNetwork(), tuple(range(20)), (901, 302, 703, 504, 105, 606)
    for source, packets in ((800, 3), (900, 1)):
        flow = Flow(10, network=network)
        flow.packets_for((source, *trunk))
        assert flow.packets_for((source, *trunk[:5], *detour, *trunk[7:])) == packets


@pytest.mark.parametrize("width", [6, 16])
def test_the_map_gives_any_path_from_two_packets_whatever_the_width(width):
    graph, rng = grid(6, 6), random.Random(width)
    assert Flow(width, map_of(graph, 1)).packets_for(shortest_path(graph, 14, 1)) == 1
    for hops in range(7, 20, 4):
        assert Flow(width, map_of(graph, 1)).packets_for(wander(graph, 1, hops, rng)) <= 2


def test_searches_that_give_paths_do_not_use_up_the_maps_ration():
    graph, rng, network = grid(6, 6), random.Random(14), PackedNetwork()
    network_map = map_of(graph, 1)
    rations = network.given_work, SinkMap.of(network_map).work
    Flow(6, network_map, network).packets_for(wander(graph, 1, 22, rng))
    before = [ration.balance for ration in rations]
    for _ in range(5):
        assert Flow(6, network_map, network).packets_for(wander(graph, 1, 22, rng)) == 2
    assert all(now.balance > 0.998 * then for now, then in zip(rations, before, strict=True))


def test_a_small_map_gives_any_path_from_one_packet():
    graph, rng = grid(4, 4), random.Random(3)
    for hops in range(9, 17):
        assert Flow(5, map_of(graph, 1)).packets_for(wander(graph, 1, hops, rng)) == 1


def test_a_path_that_the_map_lacks_is_decoded_and_doubted():
    graph = grid(4, 4)
    flow = Flow(5, map_of(graph, 1))
    assert flow.packets_for((16, 3, 30, 9, 14, 27, 8, 11, 20, 6, 2, 1)) == 2
    assert flow.notices == ["impossible_link"]


def test_a_reroute_during_a_first_decode_misleads_nobody():
    rng = random.Random(4)
    for packets in range(1, 15):
        flow, old = Flow(10), any_path(rng, 59)
        for _ in range(packets):
            assert not flow.send(old)
        assert flow.packets_for((*old[:30], 5, *old[31:])) <= 16


def test_a_network_may_move_to_a_larger_width():
    rng, flow = random.Random(5), Flow(6)
    path = any_path(rng, 20, 6)
    flow.packets_for(path)
    flow.use_width(9)
    assert not flow.send(path)
    assert flow.decoder.path_counts() == {path: 5}
    assert flow.packets_for((*path, 300)) == 1
    flow.use_width(12)
    assert flow.packets_for(any_path(rng, 20, 12)) <= 8


def test_one_stray_packet_gets_an_event_and_a_count():
    flow, path = Flow(10), any_path(random.Random(6), 30)
    stray = (*path[:9], 1, *path[10:])
    for each in [path] * 200 + [stray] + [path] * 200:
        flow.send(each)
    assert flow.paths == {path, stray}
    assert flow.decoder.paths == (path,)
    assert flow.decoder.path_counts() == {path: 400, stray: 1}


@pytest.mark.parametrize(("count", "length"), [(4, 3), (4, 9), (2, 59), (3, 59)])
def test_sprayed_paths_are_each_reported_with_all_their_packets(count, length):
    rng, flow = random.Random(count * length), Flow(10)
    head = any_path(rng, 5 * (length > 5))
    paths = [head + any_path(rng, length - len(head)) for _ in range(count)]
    sent = rng.choices(paths, k=600)
    for path in sent:
        flow.send(path)
    assert flow.paths == set(flow.decoder.paths) == set(paths)
    assert flow.decoder.path_counts() == {path: sent.count(path) for path in paths}
    shares = [f.details["paths"] for f in flow.findings if getattr(f, "event", "") == "shares"]
    assert len(shares[-1]) == count and sum(each["packets"] for each in shares[-1]) > 300


def test_more_paths_than_history_follows_are_reported_and_counted_too():
    rng, flow = random.Random(13), Flow(10)
    sent = rng.choices([any_path(rng, 4) for _ in range(50)], k=2000)
    for path in sent:
        flow.send(path)
    assert flow.paths == set(sent)
    assert flow.decoder.path_counts() == Counter(sent)
    assert sum(isinstance(finding, PathChanged) for finding in flow.findings) < 10


def test_connections_on_their_own_long_paths_are_decoded_apart():
    rng, flow = random.Random(7), Flow(10)
    paths = [any_path(rng, 40) for _ in range(3)]
    for _ in range(12):
        for connection, path in enumerate(paths, 1):
            flow.send(path, connection)
    assert flow.paths == set(paths)


def test_too_many_long_paths_say_so():
    rng, flow = random.Random(8), Flow(10)
    paths = [any_path(rng, 59) for _ in range(12)]
    for path in rng.choices(paths, k=1500):
        flow.send(path)
    assert (flow.paths, flow.notices) == (set(), ["too_mixed"])


def test_a_path_is_found_among_forgeries():
    rng, flow = random.Random(9), Flow(10)
    path = any_path(rng, 59)
    for _ in range(200):
        flow.send(path)
        flow.feed(forged(rng))
    flow.send(path)
    assert flow.paths == {path}
    assert flow.decoder.counters() == {"forged": 200}


def test_a_switch_with_another_width_spoils_remainders():
    rng, flow = random.Random(10), Flow(10)
    markers = [flow.marker(switch) for switch in any_path(rng, 12)]
    markers[8] = Marker(MarkerSettings(3, width=9))
    for _ in range(100):
        flow.feed(carry_packed(markers))
    assert (flow.paths, flow.notices) == (set(), ["overflow"])


def test_void_marks_are_told_of_ever_more_rarely():
    flow = Flow(4)
    for _ in range(100):
        flow.feed(VOID)
    assert [notice.details["marks"] for notice in flow.findings] == [1, 10, 100]


def test_a_flood_is_searched_rarely_and_the_flow_recovers(monkeypatch):
    rng, flow, searches = random.Random(11), Flow(10), []
    path = any_path(rng, 59)
    flow.packets_for(path)
    real = search.PathSearch.from_one
    monkeypatch.setattr(search.PathSearch, "from_one", lambda *a: searches.append(1) or real(*a))
    for _ in range(10_000):
        assert not flow.feed(forged(rng))
    assert len(searches) < 400
    assert flow.packets_for(path[1:]) <= 40


@pytest.mark.parametrize("with_map", [False, True])
def test_wrong_paths_stay_within_a_budget_that_is_loose_enough_to_watch(monkeypatch, with_map):
    monkeypatch.setattr(budget, "ERROR_BUDGET", 0.2)
    rng, graph, wrong = random.Random(12), numbered(nx.cycle_graph(16)), 0
    for _ in range(100):
        flow = Flow(5, map_of(graph, 1) if with_map else None)
        flow.packets_for(wander(graph, 1, 8, rng))
        wrong += any(flow.feed(forged(rng)) for _ in range(6))
    assert 0 < wrong <= 0.2 * 100
