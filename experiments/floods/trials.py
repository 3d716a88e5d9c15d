"""Simulated floods on a map, and how many packets each method needs for the whole tree.

A trial has a random victim, and attackers at other random switches. They take shortest paths, and
each packet comes from any one of them with the same chance.
"""

from __future__ import annotations

import random
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from polytrace.algebra.decoding import DecoderSettings, NetworkMap
from polytrace.algebra.findings import PathFound
from polytrace.algebra.mark import MAX_AGE, Path
from polytrace.algebra.trees.decoder import TreeDecoder
from polytrace.controller.paths import shortest_path
from polytrace.experiments.floods.marks import FloodMarks

MOST_PACKETS = 2_000_000
"""A tree that takes more is given up."""
_FEWEST_AT_ONCE = 256


class FloodTrial(NamedTuple):
    seed: int
    paths: tuple[Path, ...]

    @property
    def victim(self) -> int:
        return self.paths[0][-1]


class PacketsForTree(NamedTuple):
    """The packets until every link was known, and every entry switch that marks can single out.

    None stands for never. `wrong` counts the reports of a false path or a false entry switch.
    """

    links: int | None
    entries: int | None
    wrong: int = 0


def flood_trials(graph: nx.Graph[int], attackers: int, count: int, stream: str) -> list[FloodTrial]:
    """`graph` is connected. Trials of different streams have nothing random in common."""
    rng, trials = random.Random(f"{stream} {attackers}"), []
    for _ in range(count):
        victim, *switches = rng.sample(sorted(graph), attackers + 1)
        paths = (shortest_path(graph, switch, victim) for switch in switches)
        trials.append(FloodTrial(rng.getrandbits(63), tuple(filter(None, paths))))
    return trials


def ends_of(paths: Iterable[Path]) -> set[Path]:
    return {path[start:] for path in paths for start in range(len(path))}


def decode_tree(
    trial: FloodTrial, settings: DecoderSettings, neighbours: dict[int, list[int]] | None
) -> PacketsForTree:
    """Runs polytrace's own decoder. It is told the map only if `neighbours` are given."""
    network_map = NetworkMap(neighbours, trial.victim) if neighbours else None
    decoder = TreeDecoder(replace(settings, network_map=network_map), bool(settings.width))
    chance = np.random.default_rng(trial.seed)
    marks, true_ends = FloodMarks(trial.paths, settings, chance), ends_of(trial.paths)
    unknown_ends = set(true_ends)
    # Past the mark's age only rates show an entry, and edge sampling shows none at all.
    unknown_entries = {p for p in trial.paths if len(p) < MAX_AGE or not settings.randomized}
    links = entries = None
    wrong = 0
    while entries is None and marks.sent < MOST_PACKETS:
        senders = chance.integers(len(trial.paths), size=max(marks.sent // 4, _FEWEST_AT_ONCE))
        for found, packet, _ in decoder.feed(marks.send(senders)):
            if isinstance(found, PathFound):
                wrong += found.path not in (trial.paths if found.source_reached else true_ends)
                unknown_ends -= ends_of([found.path])
                unknown_entries -= {found.path} if found.source_reached else set()
                links = links or (None if unknown_ends else packet)
                entries = entries or (packet if links and not unknown_entries else None)
    return PacketsForTree(links, entries, wrong)


def sample_edges(trial: FloodTrial, chance: float) -> PacketsForTree:
    """A model of edge sampling, in which one sample proves a link and its distance from the victim.

    The model takes no time to rule out false links, and never joins samples wrongly.
    """
    edges = {(len(end), *end[:2]) for end in ends_of(trial.paths) if len(end) > 1}
    longest = max(map(len, trial.paths))
    numbers = {edge: number for number, edge in enumerate(sorted(edges))}
    sampled = np.full((len(trial.paths), longest + 2), -1)
    for row, path in zip(sampled, trial.paths, strict=True):
        for hops in range(2, len(path) + 1):
            row[hops] = numbers[hops, path[-hops], path[1 - hops]]
    rng, sent, unseen = np.random.default_rng(trial.seed), 0, np.ones(len(edges) + 1, np.bool_)
    while sent < MOST_PACKETS:
        count = max(sent, _FEWEST_AT_ONCE)
        # Each switch overwrites the sample with the same chance, so the last to do so is geometric.
        reach = np.minimum(rng.geometric(chance, count), longest + 1)
        seen, first = np.unique(
            sampled[rng.integers(len(sampled), size=count), reach], return_index=True
        )
        last = first[unseen[seen] & (seen >= 0)].max(initial=0)
        unseen[seen] = False
        if not unseen[:-1].any():
            return PacketsForTree(sent + int(last) + 1, None)
        sent += count
    return PacketsForTree(None, None)


def hear_every_attacker(trial: FloodTrial) -> PacketsForTree:
    """The packets until each attacker has sent one, which no method can beat."""
    rng, attackers = np.random.default_rng(trial.seed), len(trial.paths)
    packets = int(rng.geometric(np.arange(1, attackers + 1) / attackers).sum())
    return PacketsForTree(None, packets)
