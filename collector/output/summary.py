"""What `decode` and `collect` say at the end: the counts, and why nothing was decoded."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polytrace.algebra.mark import HOPS_OVERFLOW, MAX_HOPS
from polytrace.algebra.packed.mark import PRIME_COUNT
from polytrace.algebra.schemes import is_randomized
from polytrace.collector.flows.tracker import FlowTracker
from polytrace.collector.output.wording import PACKED_CAUSES, counted
from polytrace.support.text import printable

_HEADLINE = ("packets", "marks", "events", "traced", "flows", "trees")
_COUNTER_WORDS = {
    "dropped": "dropped before decoding",
    "unrecorded": "left out of the capture",
    "cut_short": "cut off by the snap length",
    "malformed": "with a mark outside the field",
    "unknown_link": "of an unknown link type",
    "unexplained": "marks still unexplained",
    "shed": "marks passed over in a flood",
    "forgotten": "flows forgotten for lack of room",
}


def summarize(status: Mapping[str, Any], unit: str = "packet") -> str:
    parts = [
        counted(status["packets"], unit),
        counted(status["marks"], "mark"),
        f"{counted(status['traced'], 'flow')} traced",
        counted(status["events"], "event"),
    ]
    parts += [
        f"{count:,} {_COUNTER_WORDS.get(name, name)}"
        for name, count in status.items()
        if name not in _HEADLINE and (count or name == "dropped")
    ]
    return printable(", ".join(parts))


def how_fooled(summary: Mapping[str, int]) -> str:
    """For a run that expects the sink not to find the true path, and passes."""
    if summary.get("misled"):
        return "As the scenario expects, the sink was fooled: it reported a false path."
    return "As the scenario expects, the sink never found the true path. It reported no false one."


def packets_by_path(tracker: FlowTracker, names: Mapping[int, str]) -> Iterator[str]:
    """The final counts of each flow that took several paths, and what a list of packets lacks."""
    status = tracker.status()
    for name, flow in status["flows"].items():
        for each in sorted(flow.get("paths", ()), key=lambda each: -each["packets"]):
            path = " > ".join(names.get(switch, str(switch)) for switch in each["path"])
            yield printable(f"{name}  {counted(each['packets'], 'packet')} by {path}")
    unlisted = status["marks"] - tracker.event_counts["packet"]
    if tracker.settings.list_packets and unlisted:
        yield f"{counted(unlisted, 'marked packet')} not listed: the path is unknown"


def why_no_path(tracker: FlowTracker, unit: str = "packet") -> str | None:
    """The likeliest cause, or None if a path was found."""
    if tracker.event_counts["path"]:
        return None
    status = tracker.status()
    if not status["packets"]:
        return f"there were no {unit}s"
    if not status["marks"]:
        return _why_no_marks(status, unit)
    if tracker.trees:
        return (
            "too few of the marks agree on any path; more packets may show one, and so may "
            "--topology with --sink"
        )
    if tracker.packed_marks:
        return _why_no_packed_path(tracker.event_counts, status)
    hop_counts = np.flatnonzero(tracker.hop_counts[1:HOPS_OVERFLOW]) + 1
    if not len(hop_counts):
        return f"every mark crossed more than {MAX_HOPS} switches; the route may loop"

    decoding = tracker.settings.decoding
    randomized = is_randomized(decoding.scheme)
    if not randomized and len(hop_counts) > 3:
        return (
            f"hop counts range from {hop_counts[0]} to {hop_counts[-1]}, as randomized marking "
            "gives; pass the --scheme that the switches used"
        )
    most = max(flow["marks"] for flow in status["flows"].values())
    needed = int(hop_counts[-1]) + decoding.checks
    if most < needed * (3 if randomized else 1):
        return (
            f"too few marks: the busiest flow has {most:,}, and a path of {hop_counts[-1]} "
            f"switches takes {'well over ' if randomized else ''}{needed}"
        )
    flags = "--scheme and --prime are" if unit == "row" else "--scheme is"
    return f"the marks agree on no path; unless they are forged, check that {flags} right"


def _why_no_packed_path(events: Mapping[str, int], status: Mapping[str, Any]) -> str:
    for event, cause in PACKED_CAUSES.items():
        if events.get(event):
            return f"marks {cause}"
    most = max((flow["marks"] for flow in status["flows"].values()), default=0)
    if most > PRIME_COUNT:
        return "the packed marks agree on no path; they are forged, or of many paths"
    return (
        f"too few marks: the busiest flow has {most:,}, and a path that is too long for one "
        "takes a packet for every 42 bits of its IDs, and one more; --topology with --sink "
        "makes that one or two"
    )


def _why_no_marks(status: Mapping[str, Any], unit: str) -> str:
    if unit == "row":
        return "every row has 0 hops, which means unmarked"
    if status.get("cut_short"):
        return "the snap length cut the IP headers off; capture at least 96 bytes (-s 96)"
    if status.get("malformed"):
        return "every mark lies outside its field; something else may be using IPv4 option 30"
    if not status["flows"]:
        return (
            "no packet is IPv4, or IPv6 with a mark, on a link type that polytrace reads; "
            "an agent marks IPv6 only with --ipv6"
        )
    return (
        "no packet carries a mark; capture at the destination, past switches that run an agent "
        "(for IPv6, with --ipv6)"
    )
