"""Searches every loop-free path of one length by meeting in the middle.

A path is a tail, walked from the sink, and a head, walked on from where the tail ends. Since
y = tail(x) + head(x), it is enough to list y - tail(x) for the tails and head(x) for the heads,
and to match the lists: the work is their sum, while the paths searched are their product.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from polytrace.algebra.maps.graph import Graph, Indices, Point, Values, spread
from polytrace.algebra.maps.walks import WalkTree

MAX_WALKS = 36_000_000
"""Tails and heads together. At 8 bytes each, and as much again to search them, this fits 1 GB."""

_FORECAST_FROM = 200_000
_HOPELESS = 3 * MAX_WALKS
_FEW_MATCHES = 256
_MAX_MATCHES = 100_000
_SIEVE_BITS = 25
ODD_MIXER = np.uint64(0x9E3779B97F4A7C15)


class MeetingPlan(NamedTuple):
    """Where to split, in links. `walks` measures the work; `candidates` counts the pairs."""

    tail_depth: int
    head_depth: int
    walks: int
    candidates: int


def plan_meeting(tails: WalkTree, heads: WalkTree, hops: int) -> MeetingPlan | None:
    """Grows the cheaper table until the two span `hops` switches. None if they would not fit."""
    tail = head = 0
    for links_left in range(hops - 1, 0, -1):
        tail_cost, head_cost = tails.onward[tail], heads.onward[head]
        size = tails.size(tail) + heads.size(head)
        growth = min(tail_cost / tails.size(tail), head_cost / heads.size(head)) + 1
        hopeless = size > _FORECAST_FROM and size * growth ** (links_left / 2) > _HOPELESS
        if hopeless or size + min(tail_cost, head_cost) > MAX_WALKS:
            return None
        if tail_cost <= head_cost:
            tails.grow_to(tail := tail + 1)
        else:
            heads.grow_to(head := head + 1)
    candidates = int(heads.walks_by_root(head).take(tails.ends[tail]).sum())
    return MeetingPlan(tail, head, tails.size(tail) + heads.size(head), candidates)


def meet(
    graph: Graph,
    tails: WalkTree,
    heads: WalkTree,
    plan: MeetingPlan,
    marks: Sequence[Point],
    prime: int,
) -> Indices:
    """A row of switches, sink first, for each loop-free path that may fit the marks.

    Marks that match absurdly many paths can only be contrived, and get no rows.
    """
    tails.grow_to(plan.tail_depth)
    heads.grow_to(plan.head_depth)
    tail_keys = tails.ends[plan.tail_depth].astype(np.uint64)
    head_keys = np.repeat(heads.ends[0].astype(np.uint64), heads.walks_by_root(plan.head_depth))
    modulus, sink_id = np.uint64(prime), int(graph.ids[tails.ends[0][0]])
    matches = plan.candidates
    for hops, x, y in sorted(marks, reverse=True):
        terms = partial(_terms, graph, hops, x, prime)
        # The multiple of p keeps y - tail(x) above zero.
        wanted = np.uint64((y - sink_id) % prime + plan.tail_depth * prime)
        _append(tail_keys, wanted - tails.values(plan.tail_depth, partial(terms, 0)), modulus)
        _append(head_keys, heads.values(plan.head_depth, partial(terms, plan.tail_depth)), modulus)
        if hops > plan.tail_depth + plan.head_depth:
            matches //= prime
        if matches <= _FEW_MATCHES:
            break
    return join(tails, heads, plan, tail_keys, head_keys)


def join(
    tails: WalkTree, heads: WalkTree, plan: MeetingPlan, tail_keys: Values, head_keys: Values
) -> Indices:
    """The loop-free paths of a tail and a head with equal keys. Tails may be listed repeatedly."""
    tail_rows, head_rows = _equal_pairs(tail_keys, head_keys)
    tail_rows %= max(len(tails.ends[plan.tail_depth]), 1)
    tail_part = tails.spell(plan.tail_depth, tail_rows)
    head_part = heads.spell(plan.head_depth, head_rows)
    walks = np.concatenate([tail_part, head_part[1:]]).T[tail_part[-1] == head_part[0]]
    loop_free: Indices = walks[np.diff(np.sort(walks)).all(axis=1)]
    return loop_free


def _terms(graph: Graph, hops: int, x: int, prime: int, offset: int, level: int) -> Values:
    """What each switch would add to y from that far before the sink: nothing, beyond the mark."""
    weight = pow(x, offset + level, prime) if offset + level < hops else 0
    return graph.ids * np.uint64(weight) % np.uint64(prime)


def _append(keys: Values, values: Values, modulus: np.uint64) -> None:
    """Hashes one more value into each key. Keys that collide are sorted out by the caller."""
    keys *= modulus
    # numpy divides by a constant far faster than it takes a remainder.
    keys += values - values // modulus * modulus
    keys *= ODD_MIXER


def _equal_pairs(left: Values, right: Values) -> tuple[Indices, Indices]:
    right_rows = _sieve(right, left)
    left_rows = _sieve(left, right[right_rows])
    right_rows = right_rows[np.argsort(right[right_rows])]
    left_rows = left_rows[np.argsort(left[left_rows])]
    ordered, wanted = right[right_rows], left[left_rows]
    firsts = np.searchsorted(ordered, wanted).astype(np.int32)
    counts = np.searchsorted(ordered, wanted, side="right").astype(np.int32) - firsts
    if counts.sum(dtype=np.int64) > _MAX_MATCHES:
        counts[:] = 0
    which, slots = spread(firsts, counts)
    return left_rows[which], right_rows[slots]


def _sieve(keys: Values, others: Values) -> Indices:
    """The rows of `keys` whose top bits occur among `others`: far fewer to sort."""
    bits = min(_SIEVE_BITS, len(others).bit_length() + 6)
    shift = np.uint64(64 - bits)
    occurs = np.zeros(1 << bits, dtype=np.bool_)
    occurs[(others >> shift).view(np.int64)] = True
    return np.flatnonzero(occurs.take((keys >> shift).view(np.int64))).astype(np.int32)
