"""The few hundred likeliest paths of one length, which two marks are enough to choose from.

A shortlist is drawn up without looking at any y, so its length is all that it costs the budget.
"""

from itertools import pairwise

import numpy as np

from polytrace.algebra.maps.graph import FAR, Graph, Indices
from polytrace.algebra.mark import Path

WIDTH = 512


def shortlist(
    graph: Graph, sink: int, hops: int, known: frozenset[Path], source: int | None
) -> tuple[Indices, bool]:
    """A row of switches for each path, sink first, and whether no path was left out.

    They have the fewest links that the `known` paths lack, and those from `source` come first. If
    none is known, they are the closest to being shortest paths.
    """
    before = np.full((len(known), len(graph)), -1, dtype=np.int32)
    for row, path in zip(before, known, strict=True):
        for one, other in graph.links.intersection(pairwise(path)):
            row[graph.index[other]] = graph.index[one]
    from_sink = to_source = np.zeros(len(graph), dtype=np.int32)
    if not known:
        from_sink = graph.distances(sink)
    elif source in graph.index:
        to_source = graph.distances(graph.index[source])
    walks, costs, complete = np.full((1, 1), sink, dtype=np.int32), np.zeros(1, np.int32), True
    for links in range(1, hops):
        parents, ends = graph.steps(walks[:, -1])
        stems = walks.take(parents, axis=0)
        if known:
            is_new = (before[:, stems[:, -1]] != ends).all(axis=0)
            strays = to_source[ends] > hops - 1 - links
            costs = (costs[parents] + is_new) | strays * FAR
        else:
            costs = links - from_sink[ends]
        kept = np.flatnonzero((stems != ends[:, None]).all(axis=1))
        if len(kept) > WIDTH:
            kept, complete = kept[np.argsort(costs[kept], kind="stable")[:WIDTH]], False
        walks, costs = np.column_stack([stems[kept], ends[kept]]), costs[kept]
    return walks, complete
