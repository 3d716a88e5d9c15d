"""The tree of the known ends of paths to one destination.

An *end* is the last few switches of a path. It is *shown* while the decoder reports it: as a path
on which traffic enters, or as a tip beyond which nothing is known yet. It is *in use* while it or a
longer end that leads into it is shown. Only ends in use explain marks. The others are remembered,
because two marks can bring one back.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto

from polytrace.algebra.mark import HOPS_OVERFLOW, Path

# Counts are kept by slot. A mark of h hops that fits no end counts in the slot UNEXPLAINED + h, and
# one that fits several in AMBIGUOUS + h. The slots after those belong to ends.
UNEXPLAINED, AMBIGUOUS, FIRST_END_SLOT = 0, HOPS_OVERFLOW + 1, 2 * (HOPS_OVERFLOW + 1)
MOST_ENDS = 16_384


class EndRole(Enum):
    TIP = auto()
    """Traffic comes this way, but may enter further back."""
    ENTRY = auto()
    """Marks that began at a packet's first switch began here."""
    INFERRED_ENTRY = auto()
    """More marks begin here than the traffic from further back can give."""


@dataclass(eq=False, slots=True)
class End:
    """`shorter` is this end less its first switch. `role` is None unless the end is shown."""

    path: Path
    slot: int
    shorter: "End | None"
    role: EndRole | None = None
    shown_behind: int = 0
    """How many shown ends lead into this one, itself included."""
    was_entry: bool = False

    @property
    def in_use(self) -> bool:
        return self.shown_behind > 0

    @property
    def is_entry(self) -> bool:
        return self.role in (EndRole.ENTRY, EndRole.INFERRED_ENTRY)

    @property
    def column(self) -> int:
        """Where the marks that tell of this end's own traffic are counted."""
        return column_of(self.slot, self.role is EndRole.ENTRY)


def column_of(slot: int, is_whole: bool) -> int:
    """Each slot has two counts: of marks that crossed their packet's whole path, and of others."""
    return 2 * slot + is_whole


class EndTree:
    """`versions` counts the changes to the ends of each length, for those who cache them.

    `version` counts all changes, and `withdrawals` those that took a role away or forgot an end.
    `newly_shown` gathers the ends that got a role, until the decoder has reported them.
    """

    def __init__(self) -> None:
        self.ends: dict[Path, End] = {}
        self.by_length: defaultdict[int, list[End]] = defaultdict(list)
        self.shown: dict[End, None] = {}
        self.newly_shown: dict[End, None] = {}
        self.versions: defaultdict[int, int] = defaultdict(int)
        self.version = self.withdrawals = 0
        self.slots = FIRST_END_SLOT
        self._free_slots: list[int] = []

    def has_room_for(self, path: Path) -> bool:
        return path in self.ends or len(self.ends) + len(path) <= MOST_ENDS

    def show(self, path: Path, role: EndRole) -> list[End]:
        """Gives a path a role, and returns the ends that this has put in use, shortest first."""
        end = self._add(path)
        was_shown, end.role = end.role is not None, role
        end.was_entry |= end.is_entry
        self.shown[end] = self.newly_shown[end] = None
        self._note_change(end)
        if was_shown:
            self.withdrawals += 1
            return []
        put_in_use = []
        for each in _toward_destination(end):
            each.shown_behind += 1
            if each.shown_behind == 1:
                put_in_use.append(each)
                self._note_change(each)
        for each in _toward_destination(end)[1:]:
            if each.role is EndRole.TIP:
                self.hide(each)
        return put_in_use[::-1]

    def hide(self, end: End) -> None:
        """Takes a shown end's role away. Ends that only it kept in use go out of use."""
        end.role = None
        self.withdrawals += 1
        del self.shown[end]
        self.newly_shown.pop(end, None)
        self._note_change(end)
        for each in _toward_destination(end):
            each.shown_behind -= 1
            if not each.in_use:
                self._note_change(each)

    def make_room(self) -> list[int]:
        """Forgets the ends that are out of use, if the tree is nearly full. Returns their slots."""
        if len(self.ends) < MOST_ENDS * 7 // 8:
            return []
        forgotten = [end for end in self.ends.values() if not end.in_use]
        for end in forgotten:
            del self.ends[end.path]
            self._note_change(end)
        for ends in self.by_length.values() if forgotten else ():
            ends[:] = [end for end in ends if end.in_use]
        slots = [end.slot for end in forgotten]
        self._free_slots += slots
        self.withdrawals += bool(slots)
        return slots

    def _add(self, path: Path) -> End:
        if path not in self.ends:
            shorter = self._add(path[1:]) if len(path) > 1 else None
            if not self._free_slots:
                self._free_slots.append(self.slots)
                self.slots += 1
            self.ends[path] = End(path, self._free_slots.pop(), shorter)
            self.by_length[len(path)].append(self.ends[path])
        return self.ends[path]

    def _note_change(self, end: End) -> None:
        self.versions[len(end.path)] += 1
        self.version += 1


def _toward_destination(end: End) -> list[End]:
    """The end itself, and then each shorter one."""
    ends = [end]
    while ends[-1].shorter:
        ends.append(ends[-1].shorter)
    return ends
