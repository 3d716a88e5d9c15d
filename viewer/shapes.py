"""What the report reads from each results file, and the check that a file holds that.

A shape is a type, a list of one shape, or a dict of shapes. A key that ends in "?" may be absent
or null. Keys that a shape does not name are dropped, so later versions may add their own.
"""

from typing import Any

_LARGEST_NUMBER = 2**64

_SWITCHES = [int]
_SUBGRAPH = {"switches?": _SWITCHES, "links?": [_SWITCHES], "paths?": [_SWITCHES]}
_COUNTS = (
    "routes",
    "decoded",
    "missed",
    "replaced",
    "wrong",
    "misled",
    "covered",
    "sent",
    "lost",
    "damaged",
)
_SINK = {
    "name": str,
    "flow?": str,
    "switches?": _SWITCHES,
    "sha256?": str,
    "matches?": bool,
    "goodput_links?": float,
    "goodput_mbit?": float,
    "routing_goodput_links?": float,
    "subgraph?": _SUBGRAPH,
}
_ATTACKER = {"sender?": str, "attacker?": bool, "start?": float, "stop?": float}
_SLOT = {
    "slot": int,
    "start": float,
    "end?": float,
    "failed?": bool,
    "complete?": bool,
    "suspects?": _SWITCHES,
}
_OUTAGE = {"start": float, "end": float, "partition": bool}
_MOBILITY = {
    **dict.fromkeys(("changes", "decoded_changes", "partitions", "link_changes?"), int),
    **dict.fromkeys(("one_node_changes?", "overtaking_changes?"), int),
    **{f"{name}_share?": float for name in ("routed", "held", "one_node", "overtaking", "on_time")},
    "change_marks?": float,
    "change_seconds?": float,
    "flows?": [{"flow": str, "seconds": float, "outages": [_OUTAGE]}],
}
_FLOW = {"flow": str, "name?": str, "sent?": int, "received?": int, "traffic?": str} | _ATTACKER

RUN = {
    "polytrace?": str,
    "simulated?": bool,
    "finished?": bool,
    "ok?": bool,
    "problems?": [str],
    "settings?": dict,
    "topology?": dict,
    "started?": float,
    "ended?": float,
    "datapath?": str,
    "summary?": {f"{count}?": int for count in _COUNTS},
    "collector?": dict,
    "steps?": [
        {"time": float, "action": str, "text": str, "switches?": _SWITCHES}
        | {"up?": [_SWITCHES], "down?": [_SWITCHES]}
    ],
    "down_at_start?": [_SWITCHES],
    "movement?": {"range": float, "seconds": float, "nodes": [{"id": int, "track": [[float]]}]},
    "mobility?": _MOBILITY,
    "routes?": [
        {
            "flow": str,
            "sender?": str,
            "path": _SWITCHES,
            "time": float,
            "decoded?": bool,
            "marks?": int,
            "packets?": int,
            "delay?": float,
        }
    ],
    "grades?": [{"grade": str, "route?": int}],
    "flows?": [_FLOW | {"from?": int, "to?": int}],
    "multicast?": {
        "source?": int,
        "code?": str,
        "bytes?": int,
        "sinks?": [_SINK],
        "coding_switches?": _SWITCHES,
    },
    "lab?": dict,
    "fault?": {"switch?": int, "suspects?": _SWITCHES, "slots?": [_SLOT | _SUBGRAPH]},
}

TRUTH = {
    "flow": str,
    "path": _SWITCHES,
    "time": float,
    "cause?": str,
    "update?": int,
    "from?": {"address?": str},
}

STAMP = {"event": str, "flow?": str, "lane?": int, "at?": int, "time?": float}
_PATH = STAMP | {"path": _SWITCHES, "marks": int, "source_reached?": bool, "concurrent?": bool}
_PATH |= {"reason?": str}
EVENTS = {
    "path": _PATH,
    "change": _PATH | {"kind": str, "position": int, "removed": _SWITCHES, "added": _SWITCHES},
}
# A user's decoder may put anything in a notice, so each of these is taken only if it fits.
NOTICE_DETAILS: dict[str, Any] = {"path": _SWITCHES, "switches": _SWITCHES, "link": _SWITCHES}
# Where a lab's probes died, by the names of its nodes.
NOTICE_DETAILS |= {
    "probe": str,
    "reason": str,
    "fate": str,
    "node": str,
    "loop": [str],
    "between": [str],
}
# The paths to one destination, and what they leave unexplained.
NOTICE_DETAILS |= {
    "entries": [{"path": _SWITCHES, "share?": float, "sources": int, "source_reached": bool}],
    "estimated": bool,
    "senders": [str],
    "unexplained": int,
    "unexplained_share": float,
    "unmarked": int,
}

_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "an object",
}


class ShapeError(ValueError):
    pass


def conformed(value: Any, shape: Any, name: str = "the record") -> Any:
    kind = shape if isinstance(shape, type) else type(shape)
    if not _is_a(value, kind):
        raise ShapeError(f"{name} should be {_NAMES[kind]}")
    if isinstance(shape, list):
        return [conformed(item, shape[0], f"each item of {name}") for item in value]
    if not isinstance(shape, dict):
        return value
    kept = {}
    for marked, inner in shape.items():
        key = marked.removesuffix("?")
        if value.get(key) is not None:
            kept[key] = conformed(value[key], inner, repr(key))
        elif key == marked:
            raise ShapeError(f"{name} lacks {key!r}")
    return kept


def _is_a(value: Any, kind: type) -> bool:
    if kind in (int, float):
        return type(value) in (int, kind) and abs(value) < _LARGEST_NUMBER
    return type(value) is kind
