"""What decoders report. The collector turns each finding into an event."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress, count
from operator import ne
from typing import Literal, NamedTuple

from polytrace.algebra.mark import Path

ChangeKind = Literal["insert", "delete", "replace", "splice"]


@dataclass(frozen=True)
class PathFound:
    """A first path, a longer stretch of one, or (`concurrent`) one more path in use at once.

    `withdraws_change` says that the change away from this path was only the start of a split.
    """

    path: Path
    marks: int
    source_reached: bool = True
    concurrent: bool = False
    withdraws_change: bool = False


@dataclass(frozen=True)
class PathChanged:
    """At `position` (from 1) the switches `removed` gave way to `added`, which makes `path`.

    `new_connection` says that no connection was seen to move, so ports may have chosen the path.
    """

    kind: ChangeKind
    position: int
    removed: Path
    added: Path
    path: Path
    marks: int
    source_reached: bool = True
    new_connection: bool = False


@dataclass(frozen=True)
class Notice:
    """Anything else worth telling. `event` names it; `details` must be fit for JSON."""

    event: str
    details: Mapping[str, object] = field(default_factory=dict)


Finding = PathFound | PathChanged | Notice


class TreeEntry(NamedTuple):
    """One path of a tree. Its first switch is where traffic enters, if `source_reached`.

    `share` is its part of the present traffic, or None if that cannot be told. `marks` counts the
    marks that showed all of the path, and `sources` the different source addresses among them.
    """

    path: Path
    share: float | None
    marks: int
    sources: int
    source_reached: bool


@dataclass(frozen=True)
class TreeFound:
    """The paths to one destination as they stand now, heaviest first.

    `packets`, the `unexplained` marks and the `unmarked` packets, which have no mark option, are
    counted from the start. `unexplained_share` is the part of the present marks that fit no path.
    Shares are `estimated` under randomized marking, and otherwise counted.
    """

    entries: tuple[TreeEntry, ...]
    packets: int
    unexplained: int
    unexplained_share: float
    unmarked: int
    estimated: bool


_KINDS: dict[tuple[int, int], ChangeKind] = {(0, 1): "insert", (1, 0): "delete", (1, 1): "replace"}


def describe_change(old: Path, new: Path, marks: int, source_reached: bool = True) -> PathChanged:
    """The shortest single stretch that turns `old` into `new`."""
    head = shared_head(old, new)
    tail = shared_head(old[head:][::-1], new[head:][::-1])
    removed, added = old[head : len(old) - tail], new[head : len(new) - tail]
    kind = _KINDS.get((len(removed), len(added)), "splice")
    return PathChanged(kind, head + 1, removed, added, new, marks, source_reached)


def shared_head(one: Path, other: Path) -> int:
    """How many switches two paths have in common at their start."""
    return next(compress(count(), map(ne, one, other)), min(len(one), len(other)))


def is_power_of_ten(count: int) -> bool:
    """When a notice that could come with every mark is given."""
    return str(count).rstrip("0") == "1"
