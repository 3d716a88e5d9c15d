"""What is kept of each run: the measured columns of its row, and a row for each of its routes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from polytrace.experiments.runs.costs import MEANS, PHASES, phase_of

Measures = Mapping[str, Any]

_COUNTS = ("routes", "decoded", "missed", "wrong", "misled", "sent", "lost", "damaged")
_COSTS = ("decoded", "hops", "marks", "marks_max", "delay")
_GOODPUTS = ("goodput_links", "routing_goodput_links")
# A mobile run's changes, marks and seconds are the `change_` columns that every run has.
_MOBILE = (
    *("seconds", "routed_seconds", "routed_share", "partitions", "held_seconds", "held_share"),
    *("one_node_changes", "one_node_share", "overtaking_changes", "overtaking_share"),
)
_TREE_COSTS = ("packets", "delay")
# Scripts may read columns by their place, so new ones go at the end.
COLUMNS = (
    "status",
    *_COUNTS,
    *(f"{phase}_{cost}" for phase in PHASES for cost in _COSTS),
    *(*_GOODPUTS, "slots", "suspects", "problems", "replaced"),
    *(f"{phase}_{cost}" for phase in PHASES for cost in ("routes", "packets")),
    *_MOBILE,
    *(f"tree_{cost}" for cost in _TREE_COSTS),
)
TEXT_COLUMNS = ("status", "problems")
ROUTE_COLUMNS = (
    *("flow", "sender", "update", "phase", "cause", "installed", "path", "decoded"),
    *(*MEANS, "source_reached"),
)
STATUSES = ("pass", "fail", "error")
_LONGEST_PROBLEMS = 2000


class JobOutcome(NamedTuple):
    """`report` is the report.html of a run whose verdict failed."""

    number: int
    measures: Measures
    routes: Sequence[Measures] = ()
    report: bytes | None = None


def outcome_of(number: int, record: Mapping[str, Any], report: bytes | None) -> JobOutcome:
    """`record` is the content of run.json."""
    measures = {"status": "pass" if record["ok"] else "fail"}
    measures |= {count: record["summary"][count] for count in (*_COUNTS, "replaced")}
    for phase, costs in record["costs"].items():
        measures |= {f"{phase}_{name}": value for name, value in costs.items()}
    measures |= _coding(record) | _mobility(record) | _whole_tree(record)
    measures["problems"] = "; ".join(record["problems"])[:_LONGEST_PROBLEMS]
    routes = [_route_row(route, record["started"]) for route in record["routes"]]
    return JobOutcome(number, measures, routes, report)


def error_outcome(number: int, message: str) -> JobOutcome:
    return JobOutcome(number, {"status": "error", "problems": message[:_LONGEST_PROBLEMS]})


def _route_row(route: Mapping[str, Any], started: float) -> Measures:
    return {column: route[column] for column in ROUTE_COLUMNS if column in route} | {
        "phase": phase_of(route),
        "installed": round(route["time"] - started, 6),
        "path": " ".join(map(str, route["path"])),
        "hops": len(route["path"]),
    }


def _coding(record: Mapping[str, Any]) -> dict[str, Any]:
    """A multicast is as fast as its slowest sink."""
    measures = {}
    for column in _GOODPUTS:
        goodputs = [sink.get(column) for sink in record.get("multicast", {}).get("sinks", [])]
        if goodputs and None not in goodputs:
            measures[column] = min(goodputs)
    if fault := record.get("fault"):
        measures |= {"slots": len(fault["slots"]), "suspects": len(fault["suspects"])}
    return measures


def _mobility(record: Mapping[str, Any]) -> dict[str, Any]:
    measured = record.get("mobility", {})
    return {column: measured[column] for column in _MOBILE if measured.get(column) is not None}


def _whole_tree(record: Mapping[str, Any]) -> dict[str, Any]:
    """What a flood's tree cost: as much as its slowest first route, if all of them were decoded.

    A route that the tree showed before its sender started has no cost of its own.
    """
    routes = [route for route in record["routes"] if phase_of(route) == "first"]
    counted = [route for route in routes if "packets" in route]
    if not ("trees" in record and counted and all(route["decoded"] for route in routes)):
        return {}
    return {f"tree_{cost}": max(route[cost] for route in counted) for cost in _TREE_COSTS}
