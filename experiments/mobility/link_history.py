"""When each link was up during a run, as the run really changed it."""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections.abc import Iterable

import networkx as nx

from polytrace.algebra.mark import Path
from polytrace.experiments.scenarios.model import Link


class LinkHistory:
    """Every link is up at first, and each of its times turns it the other way."""

    def __init__(self, links: Iterable[Link]) -> None:
        self._turns: dict[Link, list[float]] = {link: [] for link in links}

    def add(self, time: float, links: Iterable[Link]) -> None:
        """Notes that these links went down if they were up, and came up if they were down."""
        for link in links:
            self._turns[link].append(time)

    def turns_along(self, path: Path, start: float, end: float) -> list[float]:
        """The times between `start` and `end` at which a link of the path changed."""
        turns = (self._turns[link] for link in _links_of(path))
        return [time for each in turns for time in each if start < time < end]

    def carries(self, path: Path, time: float) -> bool:
        return all(self._is_up(link, time) for link in _links_of(path))

    def joins(self, one: int, other: int, time: float) -> bool:
        """Whether any path led from one switch to the other."""
        graph: nx.Graph[int] = nx.Graph(link for link in self._turns if self._is_up(link, time))
        graph.add_nodes_from((one, other))
        return nx.has_path(graph, one, other)

    def _is_up(self, link: Link, time: float) -> bool:
        return bisect_right(self._turns[link], time) % 2 == 0


def _links_of(path: Path) -> list[Link]:
    return [(min(ends), max(ends)) for ends in itertools.pairwise(path)]
