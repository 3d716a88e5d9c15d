"""The marks of a simulated flood, made in bulk for the decoder of trees.

Carrying a million packets through the Python markers would take minutes. So the switch that starts
each polynomial mark is drawn from the scheme's closed form, and x at random. A packed mark's prime
depends on the addresses that a switch has seen, so the real markers choose it.
"""

from collections.abc import Sequence

import numpy as np

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.field import reduced
from polytrace.algebra.mark import MAX_AGE, Path
from polytrace.algebra.marking import Marker, MarkerSettings
from polytrace.algebra.packed.mark import (
    HEADER_BITS,
    REDUCED,
    Remainder,
    marks_by_j,
    number_of,
)
from polytrace.algebra.schemes import fractions, start_probabilities
from polytrace.algebra.trees.decoder import Arrivals
from polytrace.algebra.trees.held import Column


class FloodMarks:
    """Packets along `paths`, each from a random source address. `sent` counts them."""

    def __init__(
        self, paths: Sequence[Path], settings: DecoderSettings, random: np.random.Generator
    ) -> None:
        self.sent = 0
        self._paths, self._settings, self._random = paths, settings, random
        self._lengths = np.array([len(path) for path in paths])
        longest = int(self._lengths.max())
        self._ids_from_sink = np.array(
            [[*path[::-1], *[0] * (longest - len(path))] for path in paths], np.uint64
        ).T
        self._markers: dict[int, Marker] = {}
        self._packed = [marks_by_j(number_of(p, settings.width)) for p in paths if settings.width]

    def send(self, routes: Column, times: Column | None = None) -> Arrivals:
        """One packet for each entry of `routes`, which are places in the list of paths."""
        count = len(routes)
        sources = self._random.integers(1 << 32, size=count)
        columns = self._packed_marks(routes, sources) if self._packed else self._marks(routes)
        numbers = self.sent + 1 + np.arange(count)
        self.sent += count
        return Arrivals(
            *columns, np.full(count, np.nan) if times is None else times, numbers, sources
        )

    def _marks(self, routes: Column) -> tuple[Column, Column, Column, Column]:
        prime, lengths = self._settings.prime, self._lengths[routes]
        hops = np.zeros(len(routes), np.uint8)
        for length in np.unique(lengths).tolist():
            unmarked, started_at = fractions(start_probabilities(self._settings.scheme, length))
            alike = np.flatnonzero(lengths == length)
            hops[alike] = self._random.choice(
                length + 1, len(alike), p=[unmarked, *started_at[::-1]]
            )
        x = self._random.integers(2, prime, len(routes), np.uint64)
        y = np.zeros_like(x)
        for power in reversed(range(int(hops.max(initial=0)))):
            y = reduced(y * x + self._ids_from_sink[power, routes] * (hops > power), prime)
        return hops, x, y, np.minimum(lengths, MAX_AGE).astype(np.int8)

    def _packed_marks(
        self, routes: Column, sources: Column
    ) -> tuple[Column, Column, Column, Column]:
        pairs = zip(routes.tolist(), sources.tolist(), strict=True)
        y = np.array(
            [self._packed[route][self._j(route, source)] for route, source in pairs], np.uint64
        )
        return np.ones(len(y), np.uint8), np.zeros_like(y), y, np.full(len(y), -1, np.int8)

    def _j(self, route: int, source: int) -> int:
        """The prime that is chosen by the switch at which the path's number outgrows the mark."""
        if self._packed[route][0] < REDUCED:
            return 0
        path, width = self._paths[route], self._settings.width or 0
        whole = (REDUCED.bit_length() - 1 - HEADER_BITS) // width
        if (switch := path[whole]) not in self._markers:
            self._markers[switch] = Marker(MarkerSettings(switch, width=width))
        mark = self._markers[switch].advance_packed(
            number_of(path[:whole], width), source << 32 | 1
        )
        return Remainder.of(mark).j
