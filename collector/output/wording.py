"""Events and counts as plain text for a terminal."""

import contextlib
import json
from collections.abc import Callable, Iterable, Mapping

from polytrace.algebra.findings import TreeEntry
from polytrace.algebra.mark import MAX_HOPS
from polytrace.algebra.trees.addresses import MOST_COUNTED_EXACTLY
from polytrace.collector.events import (
    BlindEvent,
    ChangeEvent,
    DropEvent,
    Event,
    FloodEvent,
    LoopEvent,
    NoPathEvent,
    PacketEvent,
    PathEndedEvent,
    PathEvent,
    RecoveryEvent,
    RouteEvent,
    TreeEvent,
)
from polytrace.support.text import printable

_Names = Mapping[int, str]
_CONNECTIONS_SHOWN = _ENTRIES_SHOWN = 3
PACKED_CAUSES = {
    "void": "came void: a switch has another mark or width, or an ID that does not fit the width",
    "overflow": "came by a path too long to decode, or past a switch with another width",
    "too_mixed": "came by long unknown paths, too mixed to decode; a map would tell them apart",
}
"""Why packed marks gave no path, by the event that says so."""


def describe_event(event: Event, names: _Names, flow: str | None = None) -> str:
    """One line, which begins with the flow, or with `flow` in its place unless that is empty.

    A change is a diff of the path: `a [-b +c] d`.
    """
    subject = event.flow if flow is None else flow
    subject += f" lane {event.lane}" if event.lane else ""
    line = f"{subject}  {_text_of(event, names)}" if subject else _text_of(event, names)
    return line if line.isprintable() else printable(line)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percentage(share: float | None) -> str:
    if share is None:
        return "?"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def address_count(addresses: int) -> str:
    """A count of a path's source addresses, rounded where it is an estimate."""
    if addresses <= MOST_COUNTED_EXACTLY:
        return f"{addresses:,}"
    return f"about {round(addresses, 2 - len(str(addresses))):,}"


def entry_path(entry: TreeEntry, names: _Names) -> str:
    return "... > " * (not entry.source_reached) + _arrows(entry.path, names)


def _text_of(event: Event, names: _Names) -> str:
    match event:
        case PathEvent():
            return _path(event, names)
        case ChangeEvent():
            return _change(event, names)
        case TreeEvent():
            return _tree(event, names)
        case NoPathEvent() | DropEvent() | RecoveryEvent() | BlindEvent() | FloodEvent():
            return f"{event.name:<8} {event.reason}"
        case PathEndedEvent():
            count = "" if event.packets is None else f"  ({counted(event.packets, 'packet')})"
            return f"ended    {_arrows(event.path, names)}{count}"
        case PacketEvent():
            start = "" if event.source_reached else "... > "
            return f"packet   {event.packet}: {start}{_arrows(event.path, names)}"
        case LoopEvent():
            return f"loop     the path comes back to {', '.join(_named(event.switches, names))}"
    # A user's decoder may give a notice the name of one of ours, with other details.
    with contextlib.suppress(KeyError, TypeError, ValueError):
        return _NOTICES[event.name](event, names)
    return _other(event, names)


def _named(switches: Iterable[int], names: _Names) -> list[str]:
    return [names.get(switch, str(switch)) for switch in switches]


def _arrows(path: Iterable[int], names: _Names) -> str:
    return " > ".join(_named(path, names))


def _route(event: RouteEvent, steps: list[str], *remarks: str) -> str:
    if not event.source_reached:
        steps = ["...", *steps]
    return f"{' > '.join(steps)}  ({', '.join([*remarks, counted(event.marks, 'mark')])})"


def _path(event: PathEvent, names: _Names) -> str:
    remarks = ["concurrent"] if event.concurrent else []
    remarks += ["never left after all"] if event.withdraws_change else []
    reason = f": {event.reason}" if event.reason else ""
    return f"path     {_route(event, _named(event.path, names), *remarks)}{reason}"


def _change(event: ChangeEvent, names: _Names) -> str:
    steps = _named(event.path, names)
    start = event.position - 1
    difference = [f"-{name}" for name in _named(event.removed, names)]
    difference += [f"+{name}" for name in _named(event.added, names)]
    steps[start : start + len(event.added)] = [f"[{' '.join(difference)}]"]
    remarks = ["on a new connection"] if event.new_connection else []
    return f"{event.kind:<8} {_route(event, steps, *remarks)}"


def _tree(event: TreeEvent, names: _Names) -> str:
    parts = [
        f"{percentage(entry.share)} {'from' if entry.source_reached else 'through'} "
        + _arrows(entry.path[:1], names)
        for entry in event.entries[:_ENTRIES_SHOWN]
    ]
    if more := len(event.entries[_ENTRIES_SHOWN:]):
        parts.append(counted(more, "more path"))
    if event.unexplained_share:
        parts.append(f"{percentage(event.unexplained_share)} of marks unexplained")
    return f"tree     {', '.join(parts) or 'no traffic now'}"


def _forged(event: Event, names: _Names) -> str:
    return f"forged   no path explains {counted(event.details['count'], 'mark')} so far"


def _connections(event: Event, names: _Names) -> str:
    using, path = event.details["using"], event.details["path"]
    shown, more = using[:_CONNECTIONS_SHOWN], len(using[_CONNECTIONS_SHOWN:])
    rest = f" and {more:,} more" if more else ""
    return f"ports    {_arrows(path, names)}  carries {', '.join(shown)}{rest}"


def _shares(event: Event, names: _Names) -> str:
    shares = (
        f"{counted(each['packets'], 'packet')} by {_arrows(each['path'], names)}"
        for each in event.details["paths"]
    )
    return f"shares   {'; '.join(shares)}"


def _packed_cause(event: Event, names: _Names) -> str:
    return f"{event.name:<8} {counted(event.details['marks'], 'mark')} {PACKED_CAUSES[event.name]}"


def _overflow(event: Event, names: _Names) -> str:
    if event.details.get("mark") == "packed":
        return _packed_cause(event, names)
    marks = counted(event.details["marks"], "mark")
    return f"overflow {marks} crossed more than {MAX_HOPS} switches; the route may loop"


def _subgraph(event: Event, names: _Names) -> str:
    links = ", ".join(_arrows(link, names) for link in event.details["links"])
    return f"subgraph {counted(len(event.details['paths']), 'path')} over {links}"


def _other(event: Event, names: _Names) -> str:
    details = []
    for key, value in event.details.items():
        is_route = key in ("path", "link", "trusted") and isinstance(value, list | tuple)
        if is_route and all(isinstance(switch, int) for switch in value):
            value = _arrows(value, names)
        shown = value if isinstance(value, str) else json.dumps(value, default=str)
        details.append(shown if key in ("message", "reason") else f"{key}: {shown}")
    return f"{event.name:<8} {', '.join(details)}".rstrip()


_NOTICES: dict[str, Callable[[Event, _Names], str]] = {
    "connections": _connections,
    "shares": _shares,
    "forged": _forged,
    "overflow": _overflow,
    "void": _packed_cause,
    "too_mixed": _packed_cause,
    "subgraph": _subgraph,
}
