"""The events that polytrace reports. docs/events.md describes each kind for users.

An event is a frozen object from where it is made to where it leaves the program. Only there does
`to_json` turn it into a dictionary, and `event_from_json` reads such a dictionary back.

The kinds that polytrace itself acts on have classes of their own. Every other kind, such as one
that a user's decoder invents, is a `NoticeEvent`.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from types import MappingProxyType
from typing import Any, ClassVar

from polytrace.algebra.findings import TreeEntry
from polytrace.algebra.mark import Path

Record = dict[str, Any]
"""An event as JSON has it."""

_NO_DETAILS: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True, kw_only=True, slots=True)
class Event:
    """What every event has. `at` numbers the packet that settled it, and `time` is that packet's.

    `details` holds the JSON fields that the class has no attribute for.
    """

    NAME: ClassVar[str]
    flow: str = ""
    lane: int = 0
    at: int | None = None
    time: float | None = None
    details: Mapping[str, Any] = field(default_factory=lambda: _NO_DETAILS)

    @property
    def name(self) -> str:
        """The kind of event, as the JSON field `event` gives it."""
        return self.NAME

    def to_json(self) -> Record:
        record: Record = {"event": self.name, "flow": self.flow}
        for name, absent in _OWN_FIELDS[type(self)]:
            if (value := getattr(self, name)) is not absent:
                record[name] = _json_value(value)
        record |= self.details
        if self.lane:
            record["lane"] = self.lane
        if self.at is not None:
            record["at"] = self.at
        if self.time is not None:
            record["time"] = self.time
        return record


@dataclass(frozen=True, kw_only=True, slots=True)
class PathEvent(Event):
    """A flow's first path, a longer stretch of it, or one more path in use at the same time.

    In a lab, `reason` says why only the end of the path is given.
    """

    NAME = "path"
    path: Path
    marks: int
    source_reached: bool = True
    concurrent: bool = False
    withdraws_change: bool = False
    reason: str | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class ChangeEvent(Event):
    """At `position`, counted from 1, the switches `removed` gave way to `added`, making `path`."""

    NAME = "change"
    kind: str
    position: int
    removed: Path
    added: Path
    path: Path
    marks: int
    source_reached: bool = True
    new_connection: bool = False

    @property
    def former_path(self) -> Path:
        start = self.position - 1
        return (*self.path[:start], *self.removed, *self.path[start + len(self.added) :])


@dataclass(frozen=True, kw_only=True, slots=True)
class PathEndedEvent(Event):
    """One of a flow's paths fell silent. `packets` counts all that took it."""

    NAME = "path_ended"
    path: Path
    marks: int | None = None
    packets: int | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class PacketEvent(Event):
    """The path of one packet, which `packet` numbers."""

    NAME = "packet"
    packet: int
    path: Path
    source_reached: bool = True
    reason: str | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class LoopEvent(Event):
    """The path that was just reported crosses `switches` more than once."""

    NAME = "loop"
    switches: Path
    path: Path


@dataclass(frozen=True, kw_only=True, slots=True)
class TreeEvent(Event):
    """The paths to one destination as they stand now. `TreeFound` explains the fields."""

    NAME = "tree"
    entries: tuple[TreeEntry, ...]
    packets: int
    unexplained: int
    unexplained_share: float
    unmarked: int
    estimated: bool


@dataclass(frozen=True, kw_only=True, slots=True)
class FloodEvent(Event):
    """In a lab, packets from many `addresses` that no host owns come by `path`, or have `ended`.

    The hosts in `senders` were `seen_sending` them, or else are those that hang on the first hop.
    """

    NAME = "flood"
    path: Path
    senders: tuple[str, ...]
    seen_sending: bool = False
    addresses: int
    ended: bool = False
    reason: str


@dataclass(frozen=True, kw_only=True, slots=True)
class NoPathEvent(Event):
    """Marks gave a path, but the lab's links do not bear out even its last hop."""

    NAME = "no_path"
    path: Path = ()
    reason: str


@dataclass(frozen=True, kw_only=True, slots=True)
class DropEvent(Event):
    """Probes of the kind `probe` die in `node`, after crossing `path`. `fate` names the cause."""

    NAME = "drop"
    path: Path
    probe: str
    fate: str
    node: str
    reason: str


@dataclass(frozen=True, kw_only=True, slots=True)
class RecoveryEvent(Event):
    """Probes of the kind `probe`, which were dying, arrive again."""

    NAME = "recovery"
    path: Path
    probe: str
    reason: str


@dataclass(frozen=True, kw_only=True, slots=True)
class BlindEvent(Event):
    """The tracer could not see all that happened. It belongs to no flow, and `path` is empty."""

    NAME = "blind"
    path: Path = ()
    cause: str
    reason: str


@dataclass(frozen=True, kw_only=True, slots=True)
class NoticeEvent(Event):
    """Any other kind of event. All that it tells is in `details`."""

    event: str

    @property
    def name(self) -> str:
        return self.event


RouteEvent = PathEvent | ChangeEvent
"""An event that puts a path in use."""

_TYPED: tuple[type[Event], ...] = (
    *(PathEvent, ChangeEvent, PathEndedEvent, PacketEvent, LoopEvent),
    *(TreeEvent, FloodEvent, NoPathEvent, DropEvent, RecoveryEvent, BlindEvent),
)
_BY_NAME = {each.NAME: each for each in _TYPED}
_SHARED_FIELDS = {each.name for each in fields(Event)}
# Each class's own fields, with the value at which JSON leaves the field out.
_OWN_FIELDS = {
    kind: [
        (each.name, each.default if each.default is None or each.default is False else MISSING)
        for each in fields(kind)
        if each.name not in _SHARED_FIELDS
    ]
    for kind in (*_TYPED, NoticeEvent)
}


def _is_path(value: object) -> bool:
    return isinstance(value, list | tuple) and all(type(switch) is int for switch in value)


def _is_entry(value: object) -> bool:
    kinds = TreeEntry.__annotations__.items()
    return isinstance(value, dict) and all(
        (name == "share" and value.get(name) is None) or _CHECKS[kind](value.get(name))
        for name, kind in kinds
    )


_CHECKS: dict[object, Callable[[object], bool]] = {
    Path: _is_path,
    **dict.fromkeys((int, int | None), lambda value: type(value) is int),
    **dict.fromkeys((str, str | None), lambda value: type(value) is str),
    **dict.fromkeys((float, float | None), lambda value: type(value) in (int, float)),
    tuple[str, ...]: lambda value: type(value) is list and all(type(v) is str for v in value),
    tuple[TreeEntry, ...]: lambda value: type(value) is list and all(map(_is_entry, value)),
    bool: lambda value: type(value) is bool,
}


def event_from_json(record: Mapping[str, Any]) -> Event:
    """Reads an event. A record that lacks what its kind needs becomes a `NoticeEvent`."""
    name = str(record.get("event"))
    rest = {key: value for key, value in record.items() if key != "event"}
    if name in _BY_NAME and (event := _fitted(_BY_NAME[name], dict(rest))):
        return event
    return _fitted(NoticeEvent, rest | {"event": name}) or NoticeEvent(event=name)


def _fitted(kind: type[Event], rest: Record) -> Event | None:
    """Moves the fields that have the right type out of `rest`, which then holds the details."""
    values: Record = {}
    for each in fields(kind):
        if each.name == "details":
            continue
        if each.name in rest and _CHECKS[each.type](rest[each.name]):
            values[each.name] = _frozen_value(rest.pop(each.name))
        elif each.default is MISSING:
            return None
    return kind(**values, details=rest)


def _frozen_value(value: Any) -> Any:
    """A checked JSON value as an event holds it. The only objects are a tree's entries."""
    if isinstance(value, dict):
        return TreeEntry(*(_frozen_value(value.get(name)) for name in TreeEntry._fields))
    return tuple(map(_frozen_value, value)) if isinstance(value, list) else value


def _json_value(value: Any) -> Any:
    if isinstance(value, TreeEntry):
        return value._asdict() | {"path": list(value.path)}
    if not isinstance(value, tuple):
        return value
    return list(map(_json_value, value) if value and isinstance(value[0], TreeEntry) else value)


def json_lines(events: Iterable[Event]) -> str:
    return "".join(json.dumps(event.to_json()) + "\n" for event in events)
