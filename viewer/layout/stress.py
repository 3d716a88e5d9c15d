"""Places nodes so that distances on the page match hop counts.

Pivot MDS (Brandes and Pich) gives the outline, and stress majorization (Gansner, Koren and North)
refines it where the graph is small enough for a table of all distances.
"""

import math

import numpy as np

from polytrace.viewer.layout.geometry import Adjacency, Points, hops_from

_PIVOTS = 30
_MOST_NODES_REFINED = 1000
_PAIR_UPDATES = 30_000_000
_MOST_ROUNDS = 300
_COMPONENT_GAP = 1.5


def by_distance(adjacency: Adjacency) -> Points:
    """Components stand in rows, largest first."""
    points = np.zeros((len(adjacency), 2))
    components = sorted(_components(adjacency), key=len, reverse=True)
    drawings = [_connected(_renumbered(nodes, adjacency)) for nodes in components]
    sizes = [np.ptp(drawing, axis=0) + _COMPONENT_GAP for drawing in drawings]
    width = max(*(size[0] for size in sizes), math.sqrt(2 * sum(w * h for w, h in sizes)))
    left = top = bottom = 0.0
    for nodes, drawing, size in zip(components, drawings, sizes, strict=True):
        if left + size[0] > width:
            left, top = 0.0, bottom
        points[nodes] = drawing - drawing.min(axis=0) + (left, top)
        left, bottom = left + size[0], max(bottom, top + size[1])
    return points


def _components(adjacency: Adjacency) -> list[list[int]]:
    components: list[list[int]] = []
    seen: set[int] = set()
    for node in range(len(adjacency)):
        if node not in seen:
            components.append(sorted(hops_from([node], adjacency)))
            seen.update(components[-1])
    return components


def _renumbered(nodes: list[int], adjacency: Adjacency) -> Adjacency:
    numbers = {node: number for number, node in enumerate(nodes)}
    return [[numbers[other] for other in adjacency[node]] for node in nodes]


def _connected(adjacency: Adjacency) -> Points:
    count = len(adjacency)
    if count <= 2:
        return np.array([(node, 0.0) for node in range(count)])
    # Twins, such as the leaves of one node, start at one place and would never part.
    points = _outline(adjacency) + np.random.default_rng(0).normal(0, 0.1, (count, 2))
    if count <= _MOST_NODES_REFINED:
        points = _refined(points, np.array([_hops(node, adjacency) for node in range(count)]))
    return _lying_flat(points)


def _hops(start: int, adjacency: Adjacency) -> Points:
    hops = hops_from([start], adjacency)
    row = np.empty(len(adjacency))
    row[list(hops)] = list(hops.values())
    return row


def _outline(adjacency: Adjacency) -> Points:
    rows = [_hops(0, adjacency)]
    while len(rows) < min(_PIVOTS, len(adjacency)):
        rows.append(_hops(int(np.min(rows, axis=0).argmax()), adjacency))
    squares = np.array(rows).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points: Points = axes[:, :2] * np.sqrt(weights[:2])
    return points * float(np.max(rows) / np.ptp(points, axis=0).max())


def _refined(points: Points, hops: Points) -> Points:
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = inverse**2
    # The added constant pins the centre, without which the Laplacian has no inverse.
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    for _ in range(min(_MOST_ROUNDS, _PAIR_UPDATES // hops.size)):
        across, down = (axis[:, None] - axis for axis in points.T)
        pull = inverse / np.sqrt(across * across + down * down + 1e-12)
        # einsum keeps to one thread; those of `@` crawl on a busy machine.
        forces = (np.einsum("ij,ij->i", pull, offsets) for offsets in (across, down))
        points = np.column_stack([np.einsum("ij,j->i", solver, force) for force in forces])
    return points


def _lying_flat(points: Points) -> Points:
    """Turned so as to fill a wide frame, with the first node toward the left."""

    def room_needed(turned: Points) -> float:
        width, height = np.ptp(turned, axis=0)
        return float(width + 1.6 * height)

    places = points[:, 0] + 1j * points[:, 1]
    turns = (places * np.exp(1j * math.radians(degrees)) for degrees in range(180))
    best = min((np.column_stack([turn.real, turn.imag]) for turn in turns), key=room_needed)
    return best if best[0, 0] <= best[:, 0].mean() else -best
