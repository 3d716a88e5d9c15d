"""Grows a path from randomized marks: a mark of h hops is linear in the last h IDs."""

from collections import Counter
from collections.abc import Iterator

from flint import nmod_mat

from polytrace.algebra.field import powers
from polytrace.algebra.mark import Path
from polytrace.algebra.polynomial.equation import Equation, value_of
from polytrace.algebra.polynomial.proof import Evidence, Proposal


def grow(evidence: Evidence, tail: Path, since: int = 0) -> Path | None:
    """`tail` with as many switches in front as the marks after number `since` confirm."""
    usable = [mark for mark in evidence.marks if mark.hops > len(tail) and mark.x]
    latest = {mark[:2]: mark for mark in usable if mark.arrival.number > since}
    solved = _solve(tail, sorted(latest.values()), evidence.checks, evidence.prime)
    voted = _vote(tail, usable, max(evidence.checks, 1), evidence.prime)
    longer = evidence.sole(solved) or evidence.sole(voted)
    return longer and (grow(evidence, longer, since) or longer)


def _solve(tail: Path, marks: list[Equation], spare: int, prime: int) -> Iterator[Proposal]:
    """From the shortest marks that cover all their switches with `spare` to spare.

    Switches beyond any depth are seen only by the marks beyond it. So the running surplus of marks
    over switches must rise `spare` above its value at every earlier depth.
    """
    highest = 0
    for hops, count in {mark.hops: count for count, mark in enumerate(marks, 1)}.items():
        unknown = hops - len(tail)
        if count - unknown >= highest + spare:
            break
        highest = max(highest, count - unknown)
    else:
        return
    block, rows = marks[:count], []
    # Of very many marks the shortest and the longest do; the proof goes through them all.
    del block[2 * unknown : -2 * (unknown + spare)]
    for mark in block:
        weights = powers(mark.x, mark.hops - len(tail), prime)
        rows.append([*weights, *[0] * (hops - mark.hops), _ahead_of(tail, mark, prime)])
    reduced, rank = nmod_mat(rows, prime).rref()
    if rank == unknown and int(reduced[unknown - 1, unknown - 1]) == 1:
        ahead = tuple(int(reduced[row, unknown]) for row in reversed(range(unknown)))
        yield Proposal(ahead + tail, len(tail), unknown)


def _vote(tail: Path, marks: list[Equation], spare: int, prime: int) -> Iterator[Proposal]:
    """Each mark that is one switch longer than `tail` names that switch. Forgeries do not agree."""
    votes = Counter(_ahead_of(tail, mark, prime) for mark in marks if mark.hops == len(tail) + 1)
    for switch_id, count in votes.most_common(1):
        if count > spare:
            yield Proposal((switch_id, *tail), len(tail), 1)


def _ahead_of(tail: Path, mark: Equation, prime: int) -> int:
    """The y that the mark had before it entered `tail`."""
    rest = mark.y - value_of(tail, len(tail), mark.x, prime)
    return rest * pow(mark.x, -len(tail), prime) % prime
