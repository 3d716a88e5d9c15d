"""Sets up a comparison: the path, the trials that all methods share, and the methods."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import networkx as nx

from polytrace.algebra.decoding import DecoderSettings, NetworkMap
from polytrace.algebra.mark import MAX_HOPS, NARROW_PRIME, WIDE_PRIME, Path, layout_for
from polytrace.algebra.schemes import Scheme
from polytrace.controller.paths import build_graph, farthest_pair, shortest_path
from polytrace.experiments.compare.lineup import peers
from polytrace.experiments.compare.method import Method, PriorKnowledge
from polytrace.experiments.compare.ours import packed_method, polytrace_method
from polytrace.experiments.compare.results import Result, measure
from polytrace.experiments.compare.trials import Trial, make_trials
from polytrace.experiments.compare.tuning import TUNING_TRIALS, tune
from polytrace.support.errors import InputError
from polytrace.support.plugins import Parameters, is_plugin, load_decoder
from polytrace.topologies import Topology

MAX_TRIALS = 10_000


@dataclass(frozen=True)
class Study:
    """`ends` are the source and the sink; by default, the pair that is farthest apart.

    The polynomial mark takes part under each of `schemes`, and the packed one if it has a `width`.
    """

    topology: Topology
    schemes: Mapping[str, Scheme]
    ends: tuple[int, int] | None = None
    trials: int = 30
    seed: int = 0
    checks: int = DecoderSettings.checks
    decoder: str = "joint"
    prime: int = NARROW_PRIME
    confirm: bool = False
    width: int | None = None
    scheme_parameters: Parameters = field(default_factory=dict)
    decoder_parameters: Parameters = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 1 <= self.trials <= MAX_TRIALS:
            raise InputError(f"--trials must be from 1 to {MAX_TRIALS:,}, not {self.trials}")
        if (largest := max(self.topology.names)) >= layout_for(self.prime).prime:
            raise InputError(f"switch ID {largest} needs --prime {WIDE_PRIME}")

    @cached_property
    def _graph(self) -> "nx.Graph[int]":
        return build_graph(self.topology.names, self.topology.links)

    @cached_property
    def path(self) -> Path:
        ends = self.ends or farthest_pair(self._graph, reroutable=True)
        ends = ends or farthest_pair(self._graph)
        path = shortest_path(self._graph, *ends) if ends else None
        if path is None or len(path) < 2:
            which = "the source and the sink" if self.ends else "any two switches"
            raise InputError(f"no path in {self.topology.name} joins {which}")
        if len(path) > MAX_HOPS:
            raise InputError(f"the path has {len(path)} switches, and a mark holds {MAX_HOPS}")
        return path

    @cached_property
    def measured_trials(self) -> list[Trial]:
        return make_trials(self._graph, self.path, self.trials, f"measuring {self.seed}")

    @cached_property
    def tuning_trials(self) -> list[Trial]:
        return make_trials(self._graph, self.path, TUNING_TRIALS, f"tuning {self.seed}")

    def methods(self) -> Iterator[Method]:
        network = NetworkMap(self.topology.neighbours, sink=self.path[-1])
        plain = DecoderSettings(prime=self.prime, checks=self.checks)
        make = load_decoder(self.decoder, **self.decoder_parameters)
        # Our decoders have no use for the IDs alone, and the paper's none for the map.
        ours = {PriorKnowledge.NOTHING: plain}
        if self.decoder not in ("segregating", "incremental"):
            ours[PriorKnowledge.MAP] = replace(plain, network_map=network)
        for knowledge in PriorKnowledge:
            if self.width and knowledge in ours:
                yield packed_method(self.width, ours[knowledge].network_map)
            for name, scheme in self.schemes.items() if knowledge in ours else ():
                settings = replace(ours[knowledge], scheme=scheme)
                parameters = self.scheme_parameters if is_plugin(name) else vars(scheme)
                yield polytrace_method(
                    name, settings, make, {**parameters, **self.decoder_parameters}
                )
            layout = layout_for(self.prime) if self.schemes else None
            yield from peers(knowledge, network, len(self.path), layout, self.width, self.confirm)

    def run(self, method: Method) -> Result:
        return measure(method, tune(method, self.tuning_trials), self.measured_trials)
