"""Works out when each pair of nodes is in range, exactly and not by sampling.

Between two waypoints of either node, one moves in a straight line as seen from the other. Their
squared distance is then a quadratic in time, and its roots are where the link comes and goes. Times
are rounded to the microsecond, so that links that change at one moment have the very same time.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from polytrace.support.errors import InputError
from polytrace.topologies.limits import check_size
from polytrace.topologies.model import Switch, Topology
from polytrace.topologies.movements.model import (
    Movement,
    Track,
    clipped,
    node_name,
    positions_at,
    switch_id,
)

MAX_LINK_CHANGES = 2_000_000
_TIME_DIGITS = 6
# Nodes that are set exactly one range apart stay linked, whatever rounding does to their places.
_SLACK_METRES = 1e-9

_Link = tuple[int, int]


class LinkChange(NamedTuple):
    """`states` says, for each link that changes at this time, whether it is up afterward."""

    time: float
    states: dict[_Link, bool]


class LinkSchedule(NamedTuple):
    """`topology` has every link that is ever up, and `changes` are in order of time."""

    topology: Topology
    down_at_start: frozenset[_Link]
    changes: tuple[LinkChange, ...]


def link_schedule(movement: Movement, reach: float, seconds: float) -> LinkSchedule:
    """Two nodes are linked while they are at most `reach` metres apart."""
    tracks = {switch_id(node): clipped(track, seconds) for node, track in movement.tracks.items()}
    boxes = {switch: (t[:, 1:].min(0), t[:, 1:].max(0)) for switch, t in tracks.items()}
    states: dict[float, dict[_Link, bool]] = defaultdict(dict)
    links, count = [], 0
    for link in itertools.combinations(sorted(tracks), 2):
        (low, high), (other_low, other_high) = boxes[link[0]], boxes[link[1]]
        if np.maximum(low - other_high, other_low - high).max() > reach + _SLACK_METRES:
            continue
        if spans := _spans_in_range(tracks[link[0]], tracks[link[1]], reach):
            links.append(link)
        for start, end in spans:
            states[start][link], states[end][link] = True, False
        if (count := count + 2 * len(spans)) > MAX_LINK_CHANGES:
            raise InputError(f"links change over {MAX_LINK_CHANGES:,} times; run fewer seconds")
    check_size(links=len(links))
    switches = (Switch(switch_id(node), node_name(node)) for node in movement.tracks)
    end = round(seconds, _TIME_DIGITS)
    return LinkSchedule(
        Topology.of(movement.name, switches, links),
        frozenset(links) - states[0.0].keys(),
        tuple(LinkChange(time, states[time]) for time in sorted(states) if 0 < time < end),
    )


def _spans_in_range(one: Track, other: Track, reach: float) -> list[tuple[float, float]]:
    """The start and end of each time for which two nodes are linked."""
    times = np.union1d(one[:, 0], other[:, 0])
    apart = positions_at(one, times) - positions_at(other, times)
    start, step = apart[:, :-1], np.diff(apart)
    # At the share s of a stretch, the squared distance less the squared range is a s^2 + 2 b s + c.
    a, b = (step * step).sum(0), (start * step).sum(0)
    c = (start * start).sum(0) - (reach + _SLACK_METRES) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(b * b - a * c)
        enters = np.where(a > 0, (-b - root) / a, np.where(c <= 0, 0, np.nan)).clip(0, 1)
        leaves = np.where(a > 0, (-b + root) / a, 1).clip(0, 1)
    inside = enters < leaves
    begins, ends = times[:-1][inside], times[1:][inside]
    bounds = ((1 - share[inside]) * begins + share[inside] * ends for share in (enters, leaves))
    spans: list[tuple[float, float]] = []
    for first, last in zip(*(each.round(_TIME_DIGITS).tolist() for each in bounds), strict=True):
        if spans and first <= spans[-1][1]:
            spans[-1] = spans[-1][0], last
        elif first < last:
            spans.append((first, last))
    return spans
