import random

import networkx as nx
import pytest

from polytrace.algebra.budgets import ERROR_BUDGET, ErrorBudget
from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.maps.meeting import meet
from polytrace.algebra.maps.tables import SinkMap
from polytrace.algebra.mark import NARROW_PRIME, WIDE_PRIME, Mark, evaluate
from polytrace.algebra.polynomial.equation import Equation
from polytrace.algebra.polynomial.map_search import MapSearch, telling_marks
from polytrace.algebra.sightings import Arrival
from tests.algebra.maps import grid, map_of, numbered, wander


def all_paths(graph, sink, hops):
    walks = [(sink,)]
    for _ in range(hops - 1):
        walks = [(near, *walk) for walk in walks for near in graph[walk[0]] if near not in walk]
    return walks


def marks_of(path, count, prime, rng):
    return [(len(path), x, evaluate(path, x, prime)) for x in rng.sample(range(2, prime), count)]


def equation(mark, number=1):
    return Equation.of(Mark(*mark), Arrival(number), randomized=False)


@pytest.mark.parametrize(
    ("graph", "hops"),
    [
        (grid(4, 4), 1),
        (grid(4, 4), 2),
        (grid(4, 4), 11),
        (grid(4, 4), 16),
        (numbered(nx.cycle_graph(9)), 9),
        (numbered(nx.complete_graph(7)), 6),
        (numbered(nx.random_regular_graph(3, 150, seed=1)), 13),
        (numbered(nx.barbell_graph(4, 3)), 8),
    ],
)
@pytest.mark.parametrize("prime", [257, NARROW_PRIME, WIDE_PRIME])
def test_meeting_finds_just_what_brute_force_finds(graph, hops, prime):
    rng, sink, paths = random.Random(hops), SinkMap.of(map_of(graph, 1)), all_paths(graph, 1, hops)
    tables = sink.tables
    plan = tables.plan(sink.index, hops)
    assert plan.candidates >= len(paths)
    for path in rng.choices(paths, k=3):
        (mark,) = marks_of(path, 1, prime, rng)
        rows = tables.graph.fitting(
            meet(tables.graph, *tables.walks(sink.index), plan, [mark], prime), [mark], prime
        )
        expected = [other for other in paths if evaluate(other, mark[1], prime) == mark[2]]
        assert sorted(map(tables.graph.path, rows)) == sorted(expected)


def test_meeting_takes_marks_of_different_lengths():
    graph, rng = grid(6, 6), random.Random(1)
    path, sink = wander(graph, 1, 16, rng), SinkMap.of(map_of(graph, 1))
    marks = [marks_of(path[-hops:], 1, NARROW_PRIME, rng)[0] for hops in (3, 16, 14, 16)]
    plan = sink.tables.plan(sink.index, 16)
    rows = meet(sink.tables.graph, *sink.tables.walks(sink.index), plan, marks, NARROW_PRIME)
    fitting = sink.tables.graph.fitting(rows, marks, NARROW_PRIME)
    assert list(map(sink.tables.graph.path, fitting)) == [path]


def test_a_hopeless_search_is_refused_before_its_tables_are_large():
    sink = SinkMap.of(map_of(numbered(nx.complete_graph(30)), 1))
    assert sink.tables.plan(sink.index, 20) is None
    assert sum(table.size() for table in sink.tables.walks(sink.index)) < 2_000_000


def test_a_shortlist_knows_whether_it_is_complete():
    graph = grid(5, 5)
    sink = SinkMap.of(map_of(graph, 1))
    (short, has_all), (_, has_all_long) = (
        sink.tables.shortlist(sink.index, hops, frozenset(), None) for hops in (6, 13)
    )
    assert has_all and not has_all_long
    assert sorted(map(sink.tables.graph.path, short)) == sorted(all_paths(graph, 1, 6))


def test_any_number_of_searches_stays_within_the_budget():
    budget, risk = ErrorBudget(NARROW_PRIME), 0
    assert [budget.marks_needed(count) for count in (1, 2000, 2**21, 2**35)] == [2, 2, 3, 4]
    for _ in range(1000):
        marks = budget.marks_needed(500)
        budget.spend(500, marks)
        risk += 500 / NARROW_PRIME**marks
    assert marks == 3
    assert ERROR_BUDGET / 2 < risk < ERROR_BUDGET


def test_wrong_paths_are_as_rare_as_the_budget_says():
    """A budget loose enough to be seen spent, on the worst IDs, for paths that the map lacks."""
    graph, prime, total, trials, rng = grid(5, 5), 107, 0.2, 400, random.Random(2)
    settings = DecoderSettings(prime=prime, network_map=map_of(graph, 1))
    sink, wrong, spent = SinkMap.of(settings.network_map), 0, 0
    for _ in range(trials):
        path = (26, *wander(graph, 1, 8, rng))
        search, held, budget = MapSearch(settings), [], ErrorBudget(prime, total)
        search.budget = budget
        for number, mark in enumerate(marks_of(path, 6, prime, rng), 1):
            held.insert(0, equation(mark, number))
            sink.work.earn(1000)
            if search.propose(held, ()):
                wrong += 1
                break
        spent += total - budget.left
    assert spent <= total * trials
    assert spent / 4 < wrong < spent * 1.25


@pytest.mark.parametrize("x", [0, 1, NARROW_PRIME - 1, 256, 4096, 777])
def test_weak_and_repeated_x_is_no_evidence(x):
    good, weak = equation((12, 777, 5)), equation((12, x, 6))
    assert telling_marks([good, weak], NARROW_PRIME) == [good]
