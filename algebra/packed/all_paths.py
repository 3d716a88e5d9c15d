"""Searches every loop-free path of a map, of any length, with the tables of `maps.meeting`.

A remainder does not tell the path's length, and searching each length in turn would cost six
times the longest. So only the path's last switches are walked. Divided by their weight, what is
left of the number is that of the few switches before them: a small value, which is simply read.
As fractions of the modulus in 64-bit fixed point, tails and heads must then add up to just under
the residue, and that needs no long arithmetic.
"""

from collections.abc import Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from polytrace.algebra.maps.graph import Values
from polytrace.algebra.maps.meeting import ODD_MIXER, MeetingPlan, join
from polytrace.algebra.maps.tables import SUCCESS_DISCOUNT, SinkMap
from polytrace.algebra.mark import MAX_HOPS, Path
from polytrace.algebra.packed.mark import HEADER_BITS, REMAINDER_BITS, path_of, width_of
from polytrace.algebra.packed.remainders import Residue
from polytrace.algebra.packed.splices import values_before_tails

_FALSE_MATCH_BITS = 6
"""Tails and heads are matched on enough leading bits to leave about 2^7 pairs to look at."""
_ROUNDING = 1 << 10
"""More than the errors of all the terms of a path."""
_MOST_READ = 8
_WORK_FOR_A_HOP = 4000
"""What even the smallest tables cost, in the time that it takes to search that many walks."""


class FullSearch(NamedTuple):
    """`work` is what stays charged to the sink."""

    path: Path | None
    width: int
    candidates: int
    work: int


def search_all_paths(sink: SinkMap, residues: Sequence[Residue], candidates: int) -> FullSearch:
    """Shortest first, as far as the tables, the work left and `candidates` allow.

    There is a residue for each width that is possible, and the likeliest comes first.
    """
    degree = int(sink.tables.graph.degrees.max())
    steps = [(0, rank, REMAINDER_BITS // each.width + 1) for rank, each in enumerate(residues)]
    tried = spent = walks = 0
    while steps:
        _, rank, hops = heappop(steps)
        _, modulus, width = residues[rank]
        if hops > min(len(sink.tables.graph), MAX_HOPS):
            continue
        if not (plan := sink.tables.plan(sink.index, hops)) or not plan.candidates:
            continue
        spare_bits = modulus.bit_length() - 2 - _matched_bits(plan) - HEADER_BITS
        readable = min(max(spare_bits, 0) // width, _MOST_READ)
        # The switches that are read must follow the map too, which bounds their number.
        counts = [plan.candidates * (degree + 1) ** read for read in range(readable + 1)]
        read = sum(count <= (candidates - tried) // 32 for count in counts[1:])
        work = plan.walks + hops * _WORK_FOR_A_HOP
        if tried + counts[read] > candidates or not sink.work.spend(work):
            continue
        tried, spent, walks = tried + counts[read], spent + work, walks + plan.walks
        if path := _meet(sink, plan, residues[rank], read):
            sink.work.balance += spent - walks // SUCCESS_DISCOUNT
            return FullSearch(path, width, tried, walks // SUCCESS_DISCOUNT)
        # The likeliest width gets as much of the work as all the others.
        heappush(steps, (plan.walks * (len(residues) if rank else 1), rank, hops + read + 1))
    return FullSearch(None, 0, tried, spent)


def _matched_bits(plan: MeetingPlan) -> int:
    return max(plan.candidates.bit_length() - _FALSE_MATCH_BITS, _FALSE_MATCH_BITS * 3)


def _meet(sink: SinkMap, plan: MeetingPlan, residue: Residue, read: int) -> Path | None:
    graph, (tails, heads) = sink.tables.graph, sink.tables.walks(sink.index)
    value, modulus, width = residue
    hops = plan.tail_depth + plan.head_depth + 1
    tails.grow_to(plan.tail_depth)
    heads.grow_to(plan.head_depth)

    def terms(offset: int, level: int) -> Values:
        weight = pow(residue.unshift, hops - offset - level, modulus)
        whole, part = divmod((weight << 80) // modulus, 1 << 16)
        fine: Values = graph.ids * np.uint64(part) >> np.uint64(16)
        fine += graph.ids * np.uint64(whole)
        return fine

    before_sink = (value - sink.switch_id) * pow(residue.unshift, hops, modulus) % modulus
    wanted = np.uint64((((before_sink << 64) // modulus) + _ROUNDING) % (1 << 64))
    shift = np.uint64(64 - _matched_bits(plan))
    # A head just under what its tail wants has the same leading bits, or the next lower ones.
    highest = wanted - tails.values(plan.tail_depth, partial(terms, 0))
    tail_keys = np.concatenate([highest, highest - (np.uint64(1) << shift)])
    head_keys = heads.values(plan.head_depth, partial(terms, plan.tail_depth))
    for keys, meeting_switches in (
        (tail_keys, np.tile(tails.ends[plan.tail_depth], 2)),
        (head_keys, np.repeat(heads.ends[0], heads.walks_by_root(plan.head_depth))),
    ):
        keys >>= shift
        keys *= np.uint64(len(graph))
        keys += meeting_switches.view(np.uint32)
        keys *= ODD_MIXER
    for walk in join(tails, heads, plan, tail_keys, head_keys):
        end = graph.path(walk)
        number = values_before_tails(end, residue)[0]
        if number >> HEADER_BITS + width * read or width_of(number) != width or max(end) >> width:
            continue
        path = (path_of(number) or ()) + end
        if len(set(path)) == len(path) and graph.links.issuperset(pairwise(path)):
            return path
    return None
