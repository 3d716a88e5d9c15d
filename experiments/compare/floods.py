"""Compares methods by the packets that they need for the whole tree of a flood."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from statistics import fmean
from typing import Any, NamedTuple

import networkx as nx

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.schemes import Uniform
from polytrace.controller.paths import build_graph
from polytrace.experiments.compare.study import Study
from polytrace.experiments.estimates import Estimate, mean
from polytrace.experiments.floods.trials import (
    MOST_PACKETS,
    FloodTrial,
    PacketsForTree,
    decode_tree,
    flood_trials,
    hear_every_attacker,
    sample_edges,
)
from polytrace.support.errors import InputError

_SAMPLING_CHANCES = (0.02, 0.03, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3, 0.5)
_TUNING_TRIALS = 10


class FloodMethod(NamedTuple):
    """A `model` is an idealised peer, or the bound. The others run polytrace's own decoder."""

    name: str
    run: Callable[[FloodTrial], PacketsForTree]
    has_map: bool = False
    model: bool = False

    @property
    def label(self) -> str:
        return f"{self.name}, with the map" if self.has_map else self.name


class FloodResult(NamedTuple):
    """Each mean is over the trials that finished, and is None if none did."""

    method: FloodMethod
    attackers: int
    links: Estimate | None
    entries: Estimate | None
    wrong: int

    def to_json(self) -> dict[str, Any]:
        row: dict[str, Any] = {"method": self.method.name, "map": self.method.has_map}
        row |= {"model": self.method.model, "attackers": self.attackers, "wrong": self.wrong}
        for name, estimate in (("links", self.links), ("entries", self.entries)):
            keys = f"{name}_packets", f"{name}_low", f"{name}_high", f"{name}_trials"
            row |= zip(keys, estimate or (None, None, None, 0), strict=True)
        return row


@dataclass(frozen=True)
class FloodStudy:
    """Takes the topology, the marks, the trials and the seed from `study`."""

    study: Study
    attackers: Sequence[int]

    def __post_init__(self) -> None:
        if self.study.decoder != "joint" or self.study.ends or self.study.confirm:
            raise InputError("--attackers goes with none of --decoder, --between and --confirm")
        if not 1 <= min(self.attackers) <= max(self.attackers) < len(self._graph):
            raise InputError(
                f"--attackers takes numbers from 1 to {len(self._graph) - 1} on "
                f"{self.study.topology.name}, as each attacker has a switch of its own"
            )

    @cached_property
    def _graph(self) -> "nx.Graph[int]":
        graph = build_graph(self.study.topology.names, self.study.topology.links)
        return graph.subgraph(max(nx.connected_components(graph), key=len)).copy()

    @cached_property
    def _trials(self) -> Mapping[int, list[FloodTrial]]:
        study = self.study
        return {
            n: flood_trials(self._graph, n, study.trials, f"measuring {study.seed}")
            for n in self.attackers
        }

    def methods(self) -> Iterator[FloodMethod]:
        study = self.study
        marks = {"packed": DecoderSettings(width=study.width)} if study.width else {}
        for name, scheme in study.schemes.items():
            label = f"{name}, q = {scheme.q:g}" if isinstance(scheme, Uniform) else name
            marks[label] = DecoderSettings(scheme, study.prime, study.checks)
        for neighbours in (None, {switch: [*self._graph[switch]] for switch in self._graph}):
            for name, settings in marks.items():
                run = partial(decode_tree, settings=settings, neighbours=neighbours)
                yield FloodMethod(name, run, has_map=bool(neighbours))
        for scheme in study.schemes.values():
            if isinstance(scheme, Uniform):
                run = partial(sample_edges, chance=scheme.q)
                yield FloodMethod(f"edge sampling, p = {scheme.q:g}", run, model=True)
        best_chance = cache(self._best_chance)
        yield FloodMethod(
            "edge sampling, best p",
            lambda trial: sample_edges(trial, best_chance(len(trial.paths))),
            model=True,
        )
        yield FloodMethod("a packet from each attacker", hear_every_attacker, model=True)

    def run(self, method: FloodMethod, attackers: int) -> FloodResult:
        links, entries, wrong = zip(*map(method.run, self._trials[attackers]), strict=True)
        finished = ([count for count in each if count] for each in (links, entries))
        links_mean, entries_mean = (mean(counts) if counts else None for counts in finished)
        return FloodResult(method, attackers, links_mean, entries_mean, sum(wrong))

    def _best_chance(self, attackers: int) -> float:
        """The chance with which edge sampling needs the fewest packets, on other trials."""
        trials = flood_trials(self._graph, attackers, _TUNING_TRIALS, f"tuning {self.study.seed}")
        longest = max(len(path) for trial in trials for path in trial.paths)
        return min(
            (chance for chance in _SAMPLING_CHANCES if chance <= 4 / longest or chance < 0.05),
            key=lambda chance: fmean(sample_edges(t, chance).links or MOST_PACKETS for t in trials),
        )
