import itertools
import random

import networkx as nx
import pytest

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.errors import SettingError
from polytrace.algebra.findings import Notice, PathChanged, PathFound
from polytrace.algebra.joint import JointDecoder
from polytrace.algebra.maps.meeting import MAX_WALKS
from polytrace.algebra.mark import NARROW_PRIME, WIDE_PRIME, Mark, evaluate
from polytrace.algebra.polynomial import map_search
from polytrace.algebra.schemes import Capped, Geometric, Uniform
from polytrace.topologies import load_topology
from tests.algebra.maps import decoder_for, grid, map_of, numbered, wander
from tests.algebra.streams import Stream, findings_of, until_path

GRID = grid(5, 4)
ROUTES = [tuple(path) for path in nx.all_shortest_paths(GRID, 20, 1)]


def zoo_graph(folder, name):
    return nx.Graph(load_topology(str(folder / f"{name}.graphml")).links)


def settled(path, stream, graph=GRID):
    decoder = decoder_for(graph, path[-1])
    assert findings_of(decoder, stream.marks(path), 40) == [PathFound(path, 2)]
    return decoder


def garbage(hops, rng):
    while True:
        yield Mark(hops, rng.randrange(2, NARROW_PRIME), rng.randrange(NARROW_PRIME))


def test_a_sink_outside_the_map_is_refused():
    with pytest.raises(SettingError, match="no switch with ID 99"):
        decoder_for(GRID, 99)


@pytest.mark.parametrize(("name", "hops", "marks"), [("UsCarrier", 36, 3), ("Kdl", 59, 4)])
def test_backbone_paths_take_a_few_marks_shortest_or_not(zoo_folder, name, hops, marks):
    graph = zoo_graph(zoo_folder, name)
    sink = nx.periphery(graph, usebounds=True)[0]
    shortest = max(nx.shortest_path(graph, target=sink).values(), key=len)
    assert len(shortest) == hops
    for path, most in ((tuple(shortest), 2), (wander(graph, sink, hops, random.Random(1)), marks)):
        assert until_path(decoder_for(graph, sink), Stream().marks(path), path) <= most


@pytest.mark.parametrize(("prime", "most"), [(NARROW_PRIME, 3), (WIDE_PRIME, 2)])
def test_any_loop_free_path_is_found(prime, most):
    graph, rng = grid(6, 6), random.Random(prime)
    for hops in (1, 2, 5, 12, 18):
        path = wander(graph, 8, hops, rng)
        decoder = decoder_for(graph, 8, prime=prime)
        assert until_path(decoder, Stream(prime=prime).marks(path), path) <= most


def test_checks_past_the_default_add_marks():
    path = ROUTES[0]
    costs = [
        until_path(decoder_for(GRID, 1, checks=checks), Stream().marks(path), path)
        for checks in (0, 2, 5)
    ]
    assert costs == [2, 2, 5]


def test_weak_x_delays_the_answer():
    path = ROUTES[0]
    marks = [Mark(8, x, evaluate(path, x, NARROW_PRIME)) for x in (500, 500, 0, 1, 256, 501)]
    assert findings_of(decoder_for(GRID, 1), marks) == [PathFound(path, 6)]


def test_reroutes_around_failed_links_take_two_marks():
    graph, rng, stream = grid(9, 9), random.Random(3), Stream()
    working, path = graph.copy(), tuple(nx.shortest_path(graph, 52, 11))
    decoder = settled(path, stream, graph)
    for _ in range(12):
        working.remove_edge(*rng.choice(list(itertools.pairwise(path))[1:-1]))
        path = tuple(nx.shortest_path(working, 52, 11))
        (change,) = findings_of(decoder, stream.marks(path), 40)
        assert (change.path, change.marks) == (path, 2)


@pytest.mark.parametrize("scheme", [Uniform(), Capped(), Geometric()])
def test_randomized_marks_give_suffixes_and_the_path_sooner(scheme):
    graph, costs = grid(7, 7), {True: 0, False: 0}
    path, moved = tuple(nx.shortest_path(graph, 49, 1)), wander(graph, 1, 11, random.Random(1))
    for seed, has_map in itertools.product(range(8), costs):
        stream = Stream(scheme, seed=seed)
        decoder = JointDecoder(
            DecoderSettings(scheme, network_map=map_of(graph, 1) if has_map else None)
        )
        costs[has_map] += until_path(decoder, stream.marks(path), path)
        assert findings_of(decoder, stream.marks(path), 100) == []
        until_path(decoder, stream.marks(moved), moved)
    assert costs[True] < costs[False]


def test_a_stale_map_falls_back_and_flags_the_link():
    path = (20, 19, 14, 13, 9, 5, 1)
    assert findings_of(decoder_for(GRID, 1), Stream().marks(path), 50) == [
        Notice("fallback", {"reason": "the path is not in the map"}),
        PathFound(path, 9),
        Notice("impossible_link", {"link": [19, 14], "position": 2, "trusted": [14, 13, 9, 5, 1]}),
    ]


@pytest.mark.parametrize(
    ("path", "link", "position", "trusted"),
    [((13, 9, 777, 1), [777, 1], 3, [1]), ((13, 9, 5, 777), [777, 1], 4, [])],
)
def test_a_lying_switch_is_flagged_from_the_sinks_side(path, link, position, trusted):
    stream = Stream()
    *_, change, notice = findings_of(settled((13, 9, 5, 1), stream), stream.marks(path), 20)
    assert change.path == path
    assert notice == Notice(
        "impossible_link", {"link": link, "position": position, "trusted": trusted}
    )


@pytest.mark.parametrize(
    ("path", "reason"),
    [((9, 5, 6, 2, 1, 5, 1), "has a loop"), ((13, 9, 5), "ends at switch 5, not at the sink 1")],
)
def test_other_paths_that_no_search_covers_say_why(path, reason):
    notice, found = findings_of(decoder_for(GRID, 1), Stream().marks(path), 20)
    assert reason in notice.details["reason"] and found.path == path


def test_too_large_a_search_falls_back_and_says_so_once():
    graph = numbered(nx.complete_graph(30))
    path = wander(graph, 1, 20, random.Random(1))
    assert findings_of(decoder_for(graph, 1), Stream().marks(path), 60) == [
        Notice("fallback", {"reason": "the map has too many paths of 20 switches to search"}),
        PathFound(path, 22),
    ]


def test_late_packets_cause_no_change_back():
    stream = Stream()
    decoder = settled(ROUTES[0], stream)
    old, new = stream.marks(ROUTES[0]), stream.marks(ROUTES[9])
    marks = [next(new if letter == "n" else old) for letter in "nonnoonnnooonn" + "n" * 40]
    (change,) = findings_of(decoder, marks)
    assert change.path == ROUTES[9]


def test_a_reroute_in_the_first_few_marks_is_held_back_but_not_lost():
    stream, decoder = Stream(), decoder_for(GRID, 1)
    assert findings_of(decoder, stream.marks(ROUTES[0]), 3) == [PathFound(ROUTES[0], 2)]
    assert until_path(decoder, stream.marks(ROUTES[9]), ROUTES[9]) == 9


@pytest.mark.parametrize(("count", "marks"), [(2, 70), (4, 250)])
def test_mixtures_are_concurrent_paths_not_flapping(count, marks):
    flapped = 0
    for seed in range(40):
        rng, stream = random.Random(seed), Stream(seed=seed)
        paths = rng.sample(ROUTES, count)
        streams = [stream.marks(path) for path in paths]
        found = findings_of(decoder_for(GRID, 1), (next(rng.choice(streams)) for _ in range(marks)))
        assert {finding.path for finding in found} == set(paths)
        flapped += any(isinstance(finding, PathChanged) for finding in found)
    assert flapped <= 2


def test_forged_marks_are_counted_and_change_nothing():
    rng, decoder = random.Random(4), decoder_for(GRID, 1)
    true, forged = Stream().marks(ROUTES[0]), garbage(8, rng)
    marks = (next(forged if rng.random() < 0.2 else true) for _ in range(1000))
    found = [each for each in findings_of(decoder, marks) if not isinstance(each, Notice)]
    assert [finding.path for finding in found] == [ROUTES[0]]
    assert 150 < decoder.counters()["forged"] < 250


def test_a_flood_of_garbage_flows_gets_a_bounded_share_of_searching(monkeypatch):
    searched = []

    def counting_meet(graph, tails, heads, plan, marks, prime):
        searched.append(plan.walks)
        return graph.degrees[:0, None].repeat(marks[0][0], axis=1)

    monkeypatch.setattr(map_search, "meet", counting_meet)
    settings, marks = DecoderSettings(network_map=map_of(grid(9, 9), 1)), 500 * 6
    flood = garbage(22, random.Random(5))
    found = [f for _ in range(500) for f in findings_of(JointDecoder(settings), flood, 6)]
    assert MAX_WALKS < sum(searched) <= 3 * MAX_WALKS + 1000 * marks
    assert {finding.event for finding in found} == {"fallback"}


def test_skipping_expected_marks_is_the_same_as_feeding_them():
    stream = Stream()
    marks = [m for path in ROUTES[:6] for m in itertools.islice(stream.marks(path), 25)]
    fed, skipping, found = decoder_for(GRID, 1), decoder_for(GRID, 1), []
    for mark in marks:
        resting = skipping.resting_path()
        if resting and evaluate(resting, mark.x, NARROW_PRIME) == mark.y:
            skipping.skip(1)
        else:
            found += skipping.feed(mark)
    assert found == findings_of(fed, marks) and len(found) == 6
