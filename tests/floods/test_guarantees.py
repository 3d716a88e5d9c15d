"""The error budget, the packets that a tree takes, and the simulation that measures them."""

import math
from collections import Counter
from statistics import fmean

import networkx as nx
import numpy as np
import pytest

from polytrace.algebra.budgets import ERROR_BUDGET
from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import evaluate
from polytrace.algebra.marking import Marker, MarkerSettings, carry, carry_packed
from polytrace.algebra.packed.mark import PRIME_COUNT, Remainder
from polytrace.algebra.schemes import Capped, Uniform
from polytrace.algebra.trees import votes
from polytrace.algebra.trees.budget import TreeBudget
from polytrace.algebra.trees.decoder import TreeDecoder
from polytrace.experiments.floods import soak, trials
from polytrace.experiments.floods.marks import FloodMarks
from polytrace.topologies import load_topology


def test_the_budget_is_never_overspent_and_never_runs_out():
    budget = TreeBudget()
    needed = [budget.votes_needed(500, 1, 3 + search % 700, 65537) for search in range(30_000)]
    assert ERROR_BUDGET / 2 < budget.spent < ERROR_BUDGET
    assert max(filter(None, needed[-700:])) <= 9


def test_false_votes_come_no_more_often_than_the_budget_reckons():
    """In a small field they are frequent enough to count. Every mark here is random."""
    prime, marks, rng = 257, 12, np.random.default_rng(1)
    ends = votes.id_matrix([(3, 2, 1), (4, 2, 1), (5, 6, 1)], 3)
    false = 0
    for _ in range(3000):
        xs = rng.choice(np.arange(2, prime, dtype=np.uint64), marks, replace=False)
        ys = rng.integers(prime, size=marks, dtype=np.uint64)
        false += len(votes.vote_on_heads(ends, 1, 0, xs, ys, 3, prime))
    reckoned = 3000 * len(ends) * math.comb(marks, 3) / prime**2
    assert reckoned / 2 < false < reckoned + 3 * math.sqrt(reckoned)


@pytest.mark.parametrize("width", [None, 9])
def test_random_marks_give_no_path(width):
    settings, rng = DecoderSettings(width=width), np.random.default_rng(2)
    paths = [tuple(range(1, length)) for length in (3, 4, 9, 20)]
    arrivals = FloodMarks(paths, settings, rng).send(rng.integers(4, size=20_000))
    low, high = (1 << 47, 1 << 48) if width else (0, settings.prime)
    arrivals.y[:] = rng.integers(low, high, 20_000)
    decoder = TreeDecoder(settings, bool(width))
    decoder.feed(arrivals)
    decoder.finish()
    assert (decoder.has_paths, decoder.unexplained) == (False, 20_000)
    assert decoder.budget.spent < ERROR_BUDGET


@pytest.mark.parametrize("scheme", [Uniform(0.1), Capped()])
def test_marks_made_in_bulk_are_like_the_real_markers(scheme):
    path, settings = tuple(range(30, 12, -1)), DecoderSettings(scheme)
    made = FloodMarks([path], settings, np.random.default_rng(3)).send(np.zeros(8000, int))
    for hops, x, y in zip(*(column[:200].tolist() for column in made[:3]), strict=True):
        assert y == evaluate(path[len(path) - hops :], x, settings.prime)
    markers = [Marker(MarkerSettings(switch, scheme)) for switch in path]
    real, ours = Counter(carry(markers).hops for _ in range(8000)), Counter(made.hops.tolist())
    assert all(abs(real[h] - ours[h]) <= 4 * math.sqrt(real[h] + ours[h]) for h in real | ours)


def test_packets_from_new_addresses_take_all_the_primes():
    markers = [Marker(MarkerSettings(switch, width=16)) for switch in (3, 2, 1)]
    taken = {Remainder.of(carry_packed(markers, source << 32 | 1)).j for source in range(200)}
    assert len(taken) == PRIME_COUNT


def test_the_model_of_edge_sampling_needs_what_one_link_should():
    needed = [
        trials.sample_edges(trials.FloodTrial(seed, ((2, 1),)), 0.2).links for seed in range(600)
    ]
    assert fmean(needed) == pytest.approx(1 / (0.2 * 0.8), rel=0.12)


@pytest.mark.parametrize("width", [None, 8])
def test_a_hundred_attackers_on_a_backbone_take_under_a_thousand_packets(zoo_folder, width):
    topology = load_topology(str(zoo_folder / "UsCarrier.graphml"))
    floods = trials.flood_trials(nx.Graph(topology.links), 100, 5, "test")
    needed = [
        trials.decode_tree(f, DecoderSettings(width=width), topology.neighbours) for f in floods
    ]
    assert fmean(each.entries for each in needed) < 1000
    assert not any(each.wrong for each in needed)


# In flood 55, a new path has a length of which only random marks came before.
@pytest.mark.parametrize("number", [*range(len(soak.MARKINGS)), 55])
def test_a_short_soak_finds_no_fault(number):
    _, counts = soak.run_flood(seed=7, number=number)
    assert counts["paths"] > 0
    assert {fault: counts[fault] for fault in soak.FLOOD_FAULTS if counts[fault]} == {}
