"""Reads what Open vSwitch's ofproto/trace says of a frame. No I/O."""

import re
from typing import NamedTuple

_BRIDGE = re.compile(r'bridge\("(.*)"\)')
_RULE = re.compile(r"(\d+)\. (?:(No match).*|(?:(.*), )?priority (\d+).*)")
_OUTPUT = re.compile(r"output:(\d+)")


class TableLookup(NamedTuple):
    """One lookup in a flow table. `rule` is as ovs-ofctl writes it, or None if none matched."""

    bridge: str
    table: int
    rule: str | None
    is_miss: bool
    actions: tuple[str, ...]
    remarks: tuple[str, ...]

    @property
    def outputs(self) -> list[int]:
        return [int(found[1]) for found in map(_OUTPUT.fullmatch, self.actions) if found]

    @property
    def asks_controller(self) -> bool:
        return any(action.lower().startswith("controller") for action in self.actions)

    @property
    def drops(self) -> bool:
        return self.actions == ("drop",) and self.rule is not None


def last_lookup(trace: str) -> TableLookup | None:
    """The last lookup in a trace, which is the one that decides; None if the trace shows none."""
    bridge, matched, lines = "", None, list[str]()
    for line in map(str.strip, trace.splitlines()):
        if found := _BRIDGE.fullmatch(line):
            bridge = found[1]
        elif found := _RULE.fullmatch(line):
            matched, lines = (bridge, found), []
        elif line.startswith("Final flow"):
            lines.append("")
        elif line and "" not in lines and set(line) != {"-"}:
            lines.append(line)
    if matched is None:
        return None
    bridge, (table, no_match, match, priority) = matched[0], matched[1].groups()
    actions = tuple(line for line in lines if line and not line.startswith((">>", "->")))
    remarks = tuple(line.lstrip("> ") for line in lines if line.startswith(">>"))
    fields = ",".join(filter(None, [f"priority={priority}", match]))
    rule = None if no_match else f"{fields} actions={','.join(actions)}"
    is_miss = bool(no_match) or (priority == "0" and not match)
    return TableLookup(bridge, int(table), rule, is_miss, actions, remarks)
