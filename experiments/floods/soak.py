"""Simulated floods by the hundred, through the decoder of trees. experiments/soak.py runs them.

Each flood draws a network, a mark or a scheme, and whether the decoder has the map, which may be
out of date. It has several phases. Between them, attackers stop, start and are rerouted. Their
rates differ tenfold, some sit on others' paths, and in some floods a tenth of the marks are random.
"""

import multiprocessing
import random
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np

from polytrace.algebra.decoding import DecoderSettings, NetworkMap
from polytrace.algebra.findings import Notice, PathFound
from polytrace.algebra.mark import MAX_AGE, NARROW_PRIME, WIDE_PRIME, Path
from polytrace.algebra.packed.mark import REDUCED, width_for
from polytrace.algebra.schemes import SCHEMES
from polytrace.algebra.trees.decoder import Arrivals, TreeDecoder
from polytrace.controller.paths import random_reroute, shortest_path
from polytrace.experiments.floods.marks import FloodMarks
from polytrace.experiments.floods.trials import ends_of

MARKINGS = (*SCHEMES, "packed")
FLOOD_FAULTS = ("wrong", "missed", "cut off", "stale")
"""A false path or entry, a path never shown, one ended while in use, and one that never ended."""
_PHASES = 3
_PACKETS_A_SECOND = 4000
_LEAST_SECONDS, _MOST_SECONDS = 4, 150


def soak_floods(floods: int, seed: int, jobs: int) -> int:
    """Prints the faults by marking, and returns 1 if there was any."""
    by_marking: dict[str, Counter[str]] = defaultdict(Counter)
    with multiprocessing.get_context("spawn").Pool(jobs) as pool:
        for number, (marking, counts) in enumerate(
            pool.imap(partial(run_flood, seed), range(floods))
        ):
            by_marking[marking].update(counts)
            if any(counts[fault] for fault in FLOOD_FAULTS):
                print(f"flood {number} ({marking}): {dict(+counts)}", file=sys.stderr)
    columns = ("paths", *FLOOD_FAULTS)
    print(f"Simulated: {floods} floods, seed {seed}")
    print(f"{'scheme':14}", *(f"{column:>10}" for column in columns))
    for marking, counts in by_marking.items():
        print(f"{marking:14}", *(f"{counts[column]:10}" for column in columns))
    return int(any(counts[fault] for counts in by_marking.values() for fault in FLOOD_FAULTS))


def run_flood(seed: int, number: int) -> tuple[str, Counter[str]]:
    """The flood's marking, and the count of its paths and of each kind of fault."""
    marking = MARKINGS[number % len(MARKINGS)]
    flood = _Flood(marking, random.Random(f"flood {seed} {number}"))
    for _ in range(_PHASES):
        flood.change_attackers()
        flood.send_until_shown()
    return marking, flood.counts


class _Flood:
    def __init__(self, marking: str, rng: random.Random) -> None:
        self.counts: Counter[str] = Counter()
        self._rng, self._chance = rng, np.random.default_rng(rng.getrandbits(63))
        prime = WIDE_PRIME if marking != "packed" and rng.random() < 0.2 else NARROW_PRIME
        self._graph = _random_network(rng, prime)
        self._victim = rng.choice(sorted(self._graph))
        self._settings = DecoderSettings(
            SCHEMES.get(marking, SCHEMES["deterministic"])(),
            prime,
            width=width_for(max(self._graph)) if marking == "packed" else None,
        )
        self._decoder = TreeDecoder(
            replace(self._settings, network_map=self._random_map()), marking == "packed"
        )
        self._random_part = rng.choice((0, 0, 0.1))
        self._rates: dict[Path, float] = {}
        self._taken: set[Path] = set()
        self._steady_since: dict[Path, int] = {}
        self._seconds = 0

    def change_attackers(self) -> None:
        rng, rates = self._rng, {}
        for path, rate in self._rates.items():
            fate = rng.random()
            if fate > 0.2:
                rates[(fate < 0.4 and random_reroute(self._graph, path, rng)) or path] = rate
        for switch in rng.sample(sorted(self._graph), rng.randint(1, 12)):
            rates.setdefault(
                shortest_path(self._graph, switch, self._victim) or (), 10 ** rng.random()
            )
        self.counts["paths"] += len(rates.keys() - self._rates.keys())
        self._steady_since = {p: self._steady_since.get(p, self._seconds) for p in rates}
        self._rates = rates
        self._taken |= rates.keys()

    def send_until_shown(self) -> None:
        paths, rates = list(self._rates), np.array(list(self._rates.values()))
        marks = FloodMarks(paths, self._settings, self._chance)
        for seconds in range(1, _MOST_SECONDS + 1):
            senders = self._chance.choice(len(paths), _PACKETS_A_SECOND, p=rates / rates.sum())
            times = self._seconds + np.arange(_PACKETS_A_SECOND) / _PACKETS_A_SECOND
            self._feed(self._partly_random(marks.send(senders, times)))
            self._seconds += 1
            missed, stale = self._faults_of_tree()
            if seconds >= _LEAST_SECONDS and not missed and not stale:
                return
        self.counts.update(missed=missed, stale=stale)

    def _feed(self, arrivals: Arrivals) -> None:
        true_ends = ends_of(self._taken)
        for found, _, _ in self._decoder.feed(arrivals):
            if isinstance(found, PathFound):
                true_paths = self._taken if found.source_reached else true_ends
                self.counts["wrong"] += found.path not in true_paths
            elif isinstance(found, Notice) and found.event == "path_ended":
                path = tuple(np.array(found.details["path"]).tolist())
                # A path that has just come back may end for the silence before that.
                is_in_use = self._steady_since.get(path, self._seconds) < self._seconds - 2
                self.counts["cut off"] += is_in_use and not self._only_rates_show(path)

    def _faults_of_tree(self) -> tuple[int, int]:
        """How many paths in use the tree lacks, and how many it has that are out of use."""
        entries = self._decoder.tree().entries
        whole, ends = (
            {e.path for e in entries if e.source_reached},
            ends_of(e.path for e in entries),
        )
        missed = sum(p not in (ends if self._only_rates_show(p) else whole) for p in self._rates)
        return missed, len(ends - ends_of(self._rates)) + len(
            whole & ends_of(self._rates) - self._rates.keys()
        )

    def _only_rates_show(self, path: Path) -> bool:
        return self._settings.randomized and len(path) >= MAX_AGE

    def _partly_random(self, arrivals: Arrivals) -> Arrivals:
        """Gives some of the marks a random value, as a lying switch at their start would."""
        spoilt = np.flatnonzero(self._chance.random(len(arrivals.y)) < self._random_part)
        low, high = (REDUCED, 2 * REDUCED) if self._settings.width else (0, self._settings.prime)
        arrivals.y[spoilt] = self._chance.integers(low, high, len(spoilt))
        return arrivals

    def _random_map(self) -> NetworkMap | None:
        """No map, the true one, or one that lacks a tenth of the links."""
        if (missing := self._rng.choice((None, 0, 0.1))) is None:
            return None
        known = self._graph.copy()
        known.remove_edges_from([e for e in self._graph.edges if self._rng.random() < missing])
        return NetworkMap({switch: [*known[switch]] for switch in known}, self._victim)


def _random_network(rng: random.Random, prime: int) -> "nx.Graph[int]":
    """A ring with shortcuts. Consecutive IDs, as Mininet gives them, are the easiest to mix up."""
    size = rng.randint(16, 90)
    ids = range(1, size + 1) if rng.random() < 0.5 else rng.sample(range(1, prime - 1), size)
    graph: nx.Graph[int] = nx.cycle_graph(ids)
    graph.add_edges_from(
        (one, other)
        for one, other in (rng.sample(ids, 2) for _ in range(rng.randint(1, size // 4)))
    )
    return graph
