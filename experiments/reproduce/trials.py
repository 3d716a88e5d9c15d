"""Monte Carlo trials. Every mark comes from the reference marker, and every answer is checked."""

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from polytrace.algebra.decoders import named_decoder
from polytrace.algebra.decoding import Decoder, DecoderSettings, NetworkMap
from polytrace.algebra.findings import Notice
from polytrace.algebra.mark import NARROW_PRIME, Mark, Path
from polytrace.algebra.marking import Marker, MarkerSettings, carry
from polytrace.algebra.paper.matrices import insertions
from polytrace.algebra.schemes import Scheme, worst_marks_per_full_mark
from polytrace.experiments.runs.judge import names_whole
from polytrace.support.errors import RunError

INSERTIONS_A_PATH = 50

_CHANGES_A_FLOW = 40
_GIVE_UP_AFTER = 100_000
_SETTLING_FULL_MARKS = 25
"""After the first path, so that a decoder can tell that it has reached the source."""

_QUIET_MARKS = 100
"""Between changes, so that a decoder does not take them for two paths in use at once."""


@dataclass(frozen=True)
class Contender:
    name: str
    decoder: str
    checks: int = 2
    has_map: bool = False


class RandomSwitches:
    """Switches with random IDs, made as they are needed. `path` is a first route through them."""

    def __init__(self, length: int, scheme: Scheme, prime: int, rng: random.Random) -> None:
        self._scheme, self._prime, self._rng = scheme, prime, rng
        self._seed = rng.getrandbits(64)
        self._markers: dict[int, Marker] = {}
        self.path: Path = tuple(self.new_switch() for _ in range(length))

    def new_switch(self) -> int:
        while (switch_id := self._rng.randrange(self._prime)) in self._markers:
            pass
        settings = MarkerSettings(switch_id, self._scheme, self._prime, self._seed)
        self._markers[switch_id] = Marker(settings)
        return switch_id

    def marks(self, path: Path) -> Iterator[Mark]:
        """The marked packets among those sent down `path`."""
        markers = [self._markers[switch_id] for switch_id in path]
        return (mark for _ in itertools.count() if (mark := carry(markers)).hops)

    def bypasses(self) -> list[Path]:
        """A way around each link of `path`, through one more switch."""
        return [(one, self.new_switch(), other) for one, other in itertools.pairwise(self.path)]

    def changes(self) -> Iterator[Path]:
        """By turns a new switch comes in and another goes, so no route is taken twice."""
        path = self.path
        while True:
            added = self._rng.randrange(1, len(path))
            yield (path := (*path[:added], self.new_switch(), *path[added:]))
            gone = self._rng.choice([i for i in range(1, len(path) - 1) if i != added])
            yield (path := path[:gone] + path[gone + 1 :])

    def decoder(self, contender: Contender, other_routes: Sequence[Path]) -> Decoder:
        """A contender's map has the links of `path` and of the other routes."""
        neighbours: dict[int, list[int]] = {self.path[-1]: []}
        for route in (self.path, *other_routes):
            for one, other in itertools.pairwise(route):
                neighbours.setdefault(one, []).append(other)
        network_map = NetworkMap(neighbours, self.path[-1]) if contender.has_map else None
        settings = DecoderSettings(self._scheme, self._prime, contender.checks, network_map)
        return named_decoder(contender.decoder)(settings)


def first_path_marks(
    contender: Contender, scheme: Scheme, length: int, trials: int, rng: random.Random
) -> list[int]:
    """Marks until a new decoder has named every switch, for each trial."""
    networks = (RandomSwitches(length, scheme, NARROW_PRIME, rng) for _ in range(trials))
    return [_marks_until(n.decoder(contender, n.bypasses()), n, n.path) for n in networks]


def change_marks(
    contender: Contender, scheme: Scheme, length: int, trials: int, rng: random.Random
) -> list[int]:
    """Marks from each change until its report."""
    counts: list[int] = []
    settling = round(_SETTLING_FULL_MARKS * worst_marks_per_full_mark(scheme, length))
    while len(counts) < trials:
        network = RandomSwitches(length, scheme, NARROW_PRIME, rng)
        routes = [*itertools.islice(network.changes(), min(trials - len(counts), _CHANGES_A_FLOW))]
        decoder = network.decoder(contender, routes)
        _marks_until(decoder, network, network.path)
        for old, new in itertools.pairwise([network.path, *routes]):
            quiet = _QUIET_MARKS + (settling if old is network.path else 0)
            for mark in itertools.islice(network.marks(old), quiet):
                reports(decoder, mark, old)
            counts.append(_marks_until(decoder, network, new))
    return counts


def _marks_until(decoder: Decoder, network: RandomSwitches, path: Path) -> int:
    for count, mark in enumerate(itertools.islice(network.marks(path), _GIVE_UP_AFTER), 1):
        if reports(decoder, mark, path):
            return count
    raise RunError(f"{type(decoder).__name__} found no path in {_GIVE_UP_AFTER:,} marks")


def reports(decoder: Decoder, mark: Mark, path: Path) -> bool:
    """Feeds a mark, and tells whether that made the decoder name all of `path`."""
    whole = False
    for finding in decoder.feed(mark):
        if isinstance(finding, Notice):
            continue
        if finding.path != path[-len(finding.path) :]:
            raise RunError(f"{type(decoder).__name__} reported {finding.path} for {path}")
        whole = finding.path == path and names_whole(path, finding.source_reached)
    return whole


def full_length_marks(scheme: Scheme, length: int, marks: int, rng: random.Random) -> int:
    """How many of `marks` marks come from the first switch."""
    network = RandomSwitches(length, scheme, NARROW_PRIME, rng)
    return sum(mark.hops == length for mark in itertools.islice(network.marks(network.path), marks))


def ambiguous_insertions(
    network: RandomSwitches, prime: int, marks: int, rng: random.Random
) -> int:
    """Of `INSERTIONS_A_PATH` trials, how many leave Algorithm I with several constant rows."""
    known, added, ambiguous = network.path, network.new_switch(), 0
    for _ in range(INSERTIONS_A_PATH):
        position = rng.randint(0, len(known))
        path = (*known[:position], added, *known[position:])
        fitting = insertions(known, list(itertools.islice(network.marks(path), marks)), prime)
        if path not in fitting:
            raise RunError(f"Algorithm I missed {path}")
        ambiguous += len(fitting) > 1
    return ambiguous
