"""Works out each shown end's share of the present traffic from the counts of marks.

Where every mark crosses its whole path, a share is simply counted. Under randomized marking it is
estimated. Every packet's age then gives the length of its path, up to 14 switches. So the traffic
of each length is known exactly, and the whole marks split it among the entries at that distance.
For tips and for longer paths, the marks are divided by the chance that a packet carries one.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from polytrace.algebra.mark import MAX_AGE
from polytrace.algebra.schemes import (
    Scheme,
    Uniform,
    fractions,
    probability_table,
    start_probabilities,
)
from polytrace.algebra.trees.counts import CountWindow
from polytrace.algebra.trees.ends import AMBIGUOUS, UNEXPLAINED, End, EndRole, column_of
from polytrace.algebra.trees.held import Column

_MARKS_FOR_AN_ESTIMATE = 32
"""A window is lengthened until it holds this many marks for each end, on average."""
_MARKS_THAT_MEASURE_Q = 500


def unexplained_marks(marks: Column) -> int:
    """How many of these marks, given by column, fit no end."""
    return int(marks[column_of(UNEXPLAINED + 1, False) : column_of(AMBIGUOUS, False)].sum())


def counted_shares(ends: Sequence[End], windows: CountWindow) -> list[float | None]:
    """The shares where every mark is whole. Marks that fit several ends are left out."""
    marks, by_age = windows.marks[0], windows.by_age[0]
    own = marks[[end.column for end in ends]]
    traced = by_age[1:].sum() / max(by_age.sum(), 1)
    shares: list[float | None] = (
        own * traced / max(own.sum() + unexplained_marks(marks), 1)
    ).tolist()
    return shares


def estimated_shares(
    ends: Sequence[End], windows: CountWindow, scheme: Scheme | None
) -> list[float | None]:
    """The shares under randomized marking. Some are None if the `scheme` is unknown."""
    by_age = windows.by_age[0] / max(windows.by_age[0].sum(), 1)
    shares: dict[End, float] = {}
    entries = defaultdict(list)
    for end in ends:
        if end.role is EndRole.ENTRY:
            entries[len(end.path)].append(end)
    for length, alike in entries.items():
        marks = windows.marks[
            :, [*(e.column for e in alike), column_of(UNEXPLAINED + length, True)]
        ]
        own = marks[_shortest_window(marks, len(alike))]
        parts = own[:-1] / max(own.sum(), 1) * by_age[min(length, MAX_AGE)]
        shares |= zip(alike, parts.tolist(), strict=True)
    others = [end for end in ends if end not in shares]
    if others and scheme:
        parts = _shares_by_chances(others, windows, scheme)
        rest = max(1 - by_age[0] - sum(shares.values()), 0)
        scale = min(rest / max(sum(parts.values()), 1e-12), 1)
        shares |= {end: float(part * scale) for end, part in parts.items()}
    return [shares.get(end) for end in ends]


def scheme_in_use(stated: Scheme, windows: CountWindow) -> Scheme:
    """The stated scheme; or if that is uniform, the one with the q that the marks show.

    On paths of 15 switches or more, each further hop makes marks rarer by the factor 1 - q.
    """
    by_hops = windows.stuck_by_hops[-1]
    shorter, longer = int(by_hops[1:-1].sum()), int(by_hops[2:].sum())
    is_uniform = len(set(probability_table(stated))) == 1
    if not is_uniform or shorter < _MARKS_THAT_MEASURE_Q or longer >= shorter:
        return stated
    return Uniform(1 - longer / shorter)


def _shares_by_chances(ends: list[End], windows: CountWindow, scheme: Scheme) -> dict[End, float]:
    """Goes from the farthest end inward, and takes off the marks of the traffic from behind."""
    marks = windows.marks[:, [end.column for end in ends]]
    row = _shortest_window(marks, len(ends))
    left = dict(zip(ends, marks[row].tolist(), strict=True))
    present, then = (each / max(each.sum(), 1) for each in windows.by_age[[0, row]])
    shares = {}
    for end in sorted(ends, key=lambda end: -len(end.path)):
        chances = fractions(start_probabilities(scheme, len(end.path))).started_at
        if not chances[0]:
            continue
        packets, shorter = max(left[end], 0) / chances[0], end.shorter
        for chance in chances[1:]:
            assert shorter is not None
            if shorter in left:
                left[shorter] -= packets * chance
            shorter = shorter.shorter
        shares[end] = packets / max(windows.by_age[row].sum(), 1)
        if len(end.path) >= MAX_AGE and then[MAX_AGE]:
            shares[end] *= present[MAX_AGE] / then[MAX_AGE]
    return shares


def _shortest_window(marks: Column, ends: int) -> int:
    enough = np.flatnonzero(marks.sum(axis=1) >= _MARKS_FOR_AN_ESTIMATE * ends)
    return int(enough[0]) if len(enough) else len(marks) - 1
