"""The conditions in the table of `machine`. `old` is the path in use that `new` is held against."""

from polytrace.algebra.findings import describe_change
from polytrace.algebra.history import thresholds as limit
from polytrace.algebra.history.flow import FlowRecord
from polytrace.algebra.history.records import PathRecord, State
from polytrace.algebra.history.timing import are_apart, is_past_window, mean_gap, seconds


def counterpart_of(flow: FlowRecord, new: PathRecord) -> PathRecord:
    """The path that it extends, that its connections left, or the likest that has stopped."""
    if new.in_use or len(flow.in_use) < 2:
        return flow.in_use[0] if len(flow.in_use) == 1 else new

    def likeness(old: PathRecord) -> tuple[bool, bool, bool, int]:
        change = describe_change(old.path, new.path, 0)
        was_left = old.path == new.moved_from and flow.connections.choose_paths(flow.now)
        quiet = old.last_full < new.visit.run_start.number or old.gaps.has_stopped(flow.identified)
        return old.is_end_of(new.path), was_left, quiet, -len(change.removed + change.added)

    return max(flow.in_use, key=likeness)


def is_first(flow: FlowRecord, new: PathRecord, _: PathRecord) -> bool:
    return not flow.in_use and _is_proven(flow, new)


def runs_beside(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """It keeps taking turns with the paths in use, or has connections of its own."""
    is_split, by_ports = len(flow.in_use) > 1, flow.connections.choose_paths(flow.now)
    has_room = 0 < len(flow.in_use) < limit.MOST_PATHS and new.visit.full > 0
    if not has_room or old.is_end_of(new.path) or (is_split and _may_be_late(flow, new)):
        return False
    takes_turns = new.turns >= (limit.TURNS_IF_SPLIT if flow.expects_split(new) else limit.TURNS)
    keeps_changing = flow.quick_changes >= limit.SPRAYING
    is_sprayed = new.last.alone and not by_ports if is_split else keeps_changing
    joins = takes_turns or is_sprayed or _has_own_connections(flow, new)
    return joins and _is_complete(flow, new, old)


def takes_over(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """The only path in use has given way to it."""
    if len(flow.in_use) != 1 or not _is_proven(flow, new) or not _is_complete(flow, new, old):
        return False
    was_taken = new.state is State.LEFT or _came_before(flow, new, old)
    if was_taken and not _has_returned(flow, new, old):
        return False
    if new.state is State.NEW and _chance_of_growth(flow, new, old) >= limit.FALSE_ALARM:
        return False
    needed = _run_needed(flow, new, old)
    if not was_taken and _may_have_been_overtaken(flow, new, old):
        needed = max(needed, limit.RUN_AFTER_A_CHANGE)
    if new.last.alone and (was_taken or not needed):
        return True
    return new.visit.run >= needed and not _connections_stay(flow, new, old)


def takes_a_place(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """One of several paths has given way to it."""
    if len(flow.in_use) < 2 or _may_be_late(flow, new) or not _is_complete(flow, new, old):
        return False
    if flow.connections.choose_paths(flow.now):
        is_gone = old.path == new.moved_from and not _connections_stay(flow, new, old)
    else:
        is_gone = new.visit.run >= limit.BRIEF_MARKS and old.gaps.has_stopped(flow.identified)
    return is_gone and _is_proven(flow, new)


def fell_silent(flow: FlowRecord, old: PathRecord, _: PathRecord) -> bool:
    """Other paths go on without it. Connections send in bursts, so their silence is timed."""
    if len(flow.in_use) < 2 or not _is_overdue(flow, old):
        return False
    timed = flow.connections.choose_paths(flow.now)
    return not timed or old not in flow.connections.active(flow.now, limit.IDLE_SECONDS)


def _is_proven(flow: FlowRecord, new: PathRecord) -> bool:
    """Whether packets are taking the path now.

    Identification proves a new path, but from marks of any age. So a path that was seen before this
    visit must be proven again, by a run of its marks.
    """
    is_first_visit = new.state is State.NEW and new.packets == new.visit.count
    if new.last.alone or (is_first_visit and not new.turns):
        return new.visit.run > 0 and new.visit.full_in_run > 0
    return new.visit.run > flow.checks and new.visit.full_in_run >= flow.checks


def _run_needed(flow: FlowRecord, new: PathRecord, old: PathRecord) -> float:
    """The more two paths have alternated, the longer the run that ends one of them."""
    if flow.is_young and _may_begin_split(flow, new, old):
        return limit.LATE_MARKS
    mixed = max(new.visit.interruptions, new.turns if new.state is State.NEW else 0)
    if mixed > limit.LATE_MARKS:
        return limit.LATE_MARKS * (new.visit.count - new.visit.run) / mixed
    return mixed and min(limit.RUN_FOR_EACH_INTERRUPTION * (1 + mixed), limit.LATE_MARKS)


def _may_begin_split(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """A second path had no time to show yet, or there were signs of one."""
    took_turns = any(each.turns and flow.expects_split(each) for each in flow.others)
    if took_turns or new.last.alone:
        return took_turns
    named_early = flow.partial or old.packets < len(old.path)
    is_quick = seconds(old.last.arrival, flow.now) <= limit.LATE_SECONDS
    was_mixed = min(flow.held, default=old.last_full) < old.last_full
    return was_mixed or (named_early and is_quick and flow.now.number < limit.OPENING_MARKS)


def _is_overdue(flow: FlowRecord, old: PathRecord) -> bool:
    """While other marks are unexplained, a change is likelier than an end, and gets more time."""
    unresolved = flow.last_unexpected > (old.last_full + flow.now.number) / 2
    return old.gaps.is_overdue(flow.identified, doubly=unresolved)


# Late packets.


def _came_before(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """The flow passed through it on the way to where it is, and late packets gave it away."""
    # A mark that shows only the end of a path may have been of this one, and left no trace.
    if flow.partial and not is_past_window(flow.detour_ended, new.since):
        return True
    return new.since.number < old.since.number and new.visit.interruptions > 0


def _may_have_been_overtaken(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """One packet names it just after a change, so it may be of a brief route from before `old`.

    The packets of such a route arrive among those of `old`, and so make no run. A flow that
    has never kept to one path may be sprayed, and each of its packets counts.
    """
    was_steady = any(r.state is State.LEFT and r.packets > limit.LATE_MARKS for r in flow.others)
    is_soon = flow.marks_since(old.since) <= limit.LATE_MARKS and not are_apart(old.since, flow.now)
    return new.last.alone and was_steady and is_soon


def _may_be_late(flow: FlowRecord, new: PathRecord) -> bool:
    return new.visit.follows_change and not is_past_window(new.visit.start, flow.now)


def _has_returned(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """Whether the run on a path that was left is more than late packets."""
    visit, start = new.visit, new.visit.run_start
    before = max(visit.before_run, min(flow.detour_ended, start))
    is_long, lasted = visit.run > limit.LATE_BURST, seconds(start, flow.now)
    if are_apart(before, flow.now):
        # However long a switch stalls, what it held then comes as one burst, with few marks before.
        is_timed_proof = new.last.alone and seconds(before, flow.now) > 0
        follows_closely = start.number - before.number <= limit.LATE_MARKS
        return is_long or is_timed_proof or not follows_closely or lasted > limit.BURST_SECONDS
    stay, gap = start.number - old.since.number, mean_gap(old.since, start)
    # A short mark that fits both paths is no sign that their packets have stopped mixing.
    is_unmixed = not flow.partial or visit.against + visit.run > limit.LATE_MARKS
    if stay > limit.LATE_MARKS and not visit.interruptions and is_unmixed:
        # No packet was late so far, so only a queue's burst could pass for a return.
        away, is_burst = seconds(old.since, start), 0 < lasted * limit.LATE_BURST < gap * visit.run
        if away > limit.QUIET_SECONDS and visit.run > flow.checks and not is_burst:
            return True
        return min(away, lasted) > max(limit.BURST_SECONDS, gap)
    # A slow path's last packets come alone too once the sender stops, but with no pause before.
    had_paused = seconds(before, start) > limit.BURST_SECONDS or stay < limit.BRIEF_MARKS
    # Late packets have quickened the pace since the change, so the whole flow's counts too.
    outlasts = max(limit.BURST_SECONDS, limit.LATE_MARKS * max(gap, mean_gap(flow.first, start)))
    return had_paused and old.whole and new.whole and is_long and lasted > outlasts


# Ports.


def _has_own_connections(flow: FlowRecord, new: PathRecord) -> bool:
    """No connection has moved to it, and one is back on it or the others were still sending."""
    if len(flow.connections) < 2 or new.moved_from:
        return False
    # After a reroute, a connection that was idle may never have been seen to move.
    settling = limit.MEMORY_MARKS if flow.partial else limit.YOUNG_MARKS
    if new.is_resumed and flow.now.number - flow.connections.last_move > settling:
        return True
    if (new.state is State.LEFT and not flow.has_split) or _may_be_late(flow, new):
        return False
    # A port for each packet tells nothing.
    few = len(flow.connections.active(flow.now, limit.IDLE_SECONDS)) <= limit.FEW_CONNECTIONS
    ports_tell = new.has_connection or (new.last.alone and few)
    return ports_tell and any(old.is_live(new.visit.start) for old in flow.in_use)


def _connections_stay(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """Some connections have not moved, and may only be between two bursts."""
    if len(flow.connections) < 2 or not new.has_connection:
        return False
    active = flow.connections.active(flow.now, limit.LATE_SECONDS)
    return old in active and (len(active) <= limit.FEW_CONNECTIONS or len(flow.in_use) > 1)


# Where a path begins, if marks show only its end.


def is_more_of_a_path(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    return _chance_of_growth(flow, new, old) == 1


def is_only_an_end(flow: FlowRecord, new: PathRecord, _: PathRecord) -> bool:
    """Marks keep fitting it, but hardly any covers it: it hides the shorter path that they took."""
    return not new.whole and new.visit.run >= limit.SHORT_MARKS * (1 + new.visit.full_in_run)


def lost_its_head(flow: FlowRecord, old: PathRecord, _: PathRecord) -> bool:
    """Where no mark tells how far it came, only the lack of long ones shows this."""
    lost = len(flow.in_use) == 1 and old.may_be_whole and _is_overdue(flow, old)
    return lost and bool(old.end_still_seen())


def _is_complete(flow: FlowRecord, new: PathRecord, old: PathRecord) -> bool:
    """Whether a path that may still grow can be compared with `old` without cutting it short."""
    old_is_an_end = not old.whole and not old.may_be_whole
    if new.whole or (old.path[0] in new.path and (new.may_be_whole or old_is_an_end)):
        return True
    waiting = next(reversed(flow.held), 0) > new.visit.start.number
    expects_more = waiting or new.path[0] in old.path or not new.may_be_whole
    return new.visit.full >= limit.STEADY_MARKS * (1 + expects_more)


def _chance_of_growth(flow: FlowRecord, new: PathRecord, old: PathRecord) -> float:
    """That the switches in front of `old` were there all along, and their marks came only now."""
    if not old.is_end_of(new.path):
        return 0
    recent = flow.marks_since(new.since) / flow.marks_since(old.since)
    is_steady = old.may_be_whole and old.gaps.count >= limit.STEADY_MARKS
    is_sudden = is_steady and recent <= limit.RECENT_SHARE
    return recent ** max(new.visit.full - 1, 1) if is_sudden else 1
