"""What happened to a flow, told from the sightings of its paths.

Each path that the flow was seen on is in one of three states:

    NEW      identified, and never reported
    IN_USE   reported, and taken to carry packets
    LEFT     the flow has moved on, so its packets may be late ones

After each sighting, `FlowRecord` says which paths it bears on. For each, the rows of TRANSITIONS
are tried in order, and the first whose rule holds is taken. A late packet is simply a sighting for
which none does. Time comes with the sightings, so the same ones always give the same findings.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from polytrace.algebra.findings import Finding, Notice, PathFound, describe_change
from polytrace.algebra.history import rules
from polytrace.algebra.history import thresholds as limit
from polytrace.algebra.history.flow import FlowRecord
from polytrace.algebra.history.records import PathRecord, PathVisit, State
from polytrace.algebra.history.timing import NEVER, seconds
from polytrace.algebra.sightings import Arrival, Sighting

NEW, IN_USE, LEFT = State.NEW, State.IN_USE, State.LEFT
_Result = TypeVar("_Result")
Step = Callable[[FlowRecord, PathRecord, PathRecord], _Result]
"""Rule and action get the flow, the path, and the path in use that it is compared with."""


def _transitions() -> list[tuple[tuple[State, ...], Step[bool], Step[list[Finding]]]]:
    # fmt: off
    return [
        # from        when                     what           to      finding
        ((NEW, LEFT), rules.is_first,          _begin),     # IN_USE  path
        ((NEW,),      rules.is_more_of_a_path, _lengthen),  # IN_USE  path
        ((NEW, LEFT), rules.runs_beside,       _join),      # IN_USE  concurrent path
        ((NEW, LEFT), rules.takes_over,        _change),    # IN_USE  change
        ((NEW, LEFT), rules.takes_a_place,     _change),    # IN_USE  change
        ((NEW, LEFT), rules.is_only_an_end,    _forget),    # (gone)
        ((IN_USE,),   rules.fell_silent,       end),        # LEFT    path_ended
        ((IN_USE,),   rules.lost_its_head,     _shorten),   # LEFT    change
    ]
    # fmt: on


def advance(flow: FlowRecord, now: Arrival, seen: Sequence[Sighting]) -> list[Finding]:
    """Takes what the mark at `now` showed."""
    unfinished = [old for old in flow.in_use if not old.whole]
    unexpected = flow.see(now, seen)
    findings: list[Finding] = [_found(flow, old, now.number) for old in unfinished if old.whole]
    for new in unexpected:
        findings = findings or _step(flow, new)
    for old in flow.in_use:
        if flow.identified - old.gaps.last > old.patience:
            findings += _step(flow, old)
    if seen and len(flow.in_use) > 1:
        findings += flow.connections.notices(now, flow.in_use, at_once=bool(findings))
    return findings


def _step(flow: FlowRecord, path: PathRecord) -> list[Finding]:
    old = rules.counterpart_of(flow, path)
    for states, rule, action in TRANSITIONS:
        if path.state in states and rule(flow, path, old):
            return action(flow, path, old)
    return []


def _found(flow: FlowRecord, path: PathRecord, marks: int, withdraws: bool = False) -> PathFound:
    return PathFound(path.path, marks, path.whole, len(flow.in_use) > 1, withdraws)


def _begin(flow: FlowRecord, new: PathRecord, _: PathRecord) -> list[Finding]:
    marks = flow.now.number if new.state is NEW else flow.marks_since(new.visit.run_start)
    flow.use(new, new.visit.start)
    return [_found(flow, new, marks)]


def _lengthen(flow: FlowRecord, new: PathRecord, old: PathRecord) -> list[Finding]:
    flow.use(new, old.since, instead_of=old)
    old.state = LEFT  # Connections may still point to it.
    new.packets += old.packets
    return [_found(flow, new, flow.now.number)]


def _join(flow: FlowRecord, new: PathRecord, _: PathRecord) -> list[Finding]:
    visit, marks = new.visit, flow.marks_since(new.since)
    if new.moved_from:
        flow.connections.wait_for_more_moves(flow.now)
    flow.use(new, visit.start)
    flow.has_split = True
    for old in flow.in_use:
        seen = visit.full if old is new else visit.interruptions
        old.gaps.guess_anew(max(flow.marks_since(visit.start) / max(seen, 1), len(flow.in_use)))
    return [_found(flow, new, marks, withdraws=visit.follows_change)]


def _change(flow: FlowRecord, new: PathRecord, old: PathRecord) -> list[Finding]:
    visit, is_sole = new.visit, len(flow.in_use) == 1
    start = visit.run_start if new.state is LEFT and is_sole else visit.start
    stay = visit.run_start.number - old.since.number
    if stay <= flow.checks and seconds(old.since, flow.now) < limit.IDLE_SECONDS:
        flow.quick_changes += 1 + (new.state is LEFT)
    flow.quick_changes *= stay < limit.BRIEF_MARKS
    flow.detour_ended = flow.now if start.number > old.last.arrival.number + 1 else NEVER
    ports_tell = len(flow.connections) > 1 and (new.has_connection or new.last.alone)
    flow.use(new, visit.run_start, instead_of=old)
    if new.path[0] == old.path[0] and flow.partial and old.gaps.count > new.gaps.count:
        # Marks from the same source keep about the same pace.
        new.gaps.span += limit.GUESSED_GAPS * max(limit.GAP_MARGIN * old.gaps.mean, new.gaps.mean)
        new.gaps.count += limit.GUESSED_GAPS
    # Packets may still be under way on every path that the flow has passed.
    for other in [*reversed(flow.others), old] if is_sole else [old]:
        flow.leave(other, by_change=other is old)
    change = describe_change(old.path, new.path, flow.marks_since(start), new.whole)
    return [replace(change, new_connection=ports_tell and not new.moved_from)]


def _forget(flow: FlowRecord, new: PathRecord, _: PathRecord) -> list[Finding]:
    flow.others.remove(new)
    return []


def _shorten(flow: FlowRecord, old: PathRecord, _: PathRecord) -> list[Finding]:
    new = flow.record_of(old.last._replace(path=old.end_still_seen()))
    new.whole, new.last, new.last_full = False, old.last, flow.now.number
    new.visit = PathVisit(start := Arrival(old.last_full + 1), run_start=start)
    findings = _change(flow, new, old)
    new.gaps = replace(old.gaps, last=flow.identified)  # Its marks are no rarer than before.
    return findings


def end(flow: FlowRecord, old: PathRecord, _: PathRecord) -> list[Finding]:
    silence = flow.now.number - old.last_full
    # If it comes back it is one that is used in spells, and must not be ended after each.
    old.patience = min(old.patience * limit.LATE_MARKS, limit.MEMORY_MARKS)
    flow.leave(old, by_change=False)
    return [Notice("path_ended", {"path": [*old.path], "marks": silence, "packets": old.packets})]


TRANSITIONS = _transitions()
