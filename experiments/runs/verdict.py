"""Says whether a finished run did what its scenario expects, and if not, why."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from polytrace.collector.output.wording import counted
from polytrace.experiments.runs.judge import Judge, TrueRoute
from polytrace.experiments.runs.world import Tally
from polytrace.experiments.scenarios.model import Flow, Scenario

Counters = Mapping[int, Mapping[str, int]]
_MOST_FLOWS_EXPLAINED = 5
_RARE_SHARE = 1e-3


def summarize(judge: Judge, tallies: Mapping[Flow, Tally]) -> dict[str, int]:
    grades = Counter(judgement.grade for judgement in judge.judgements)
    covered = sum(route.is_covered for route in judge.routes)
    return {
        "routes": len(judge.routes),
        "decoded": sum(route.is_decoded for route in judge.routes),
        "overflowed": sum(route.has_overflowed for route in judge.routes),
        "missed": len(_missed(judge)),
        "replaced": sum(not (r.required or r.is_settled or r.is_covered) for r in judge.routes),
        "wrong": grades["wrong"],
        "misled": grades["misled"],
        "sent": sum(tally.sent for tally in tallies.values()),
        "lost": sum(tally.lost for tally in tallies.values()),
        "damaged": sum(tally.damaged for tally in tallies.values()),
    } | ({"covered": covered} if covered else {})


def problems(
    scenario: Scenario,
    judge: Judge,
    tallies: Mapping[Flow, Tally],
    collector: Mapping[str, Any],
    counters: Counters,
) -> Iterator[str]:
    summary = summarize(judge, tallies)
    unmarked = [
        route
        for route in judge.current()
        if not route.is_settled and not collector["flows"].get(route.flow, {}).get("marks")
        if route.required or not scenario.mobility
    ]
    for route in unmarked[:_MOST_FLOWS_EXPLAINED]:
        arrived = collector["flows"].get(route.flow, {}).get("packets", 0)
        where = _where_stopped(scenario, route, arrived, counters)
        yield f"no mark of {route.flow} arrived: {where}"
    if summary["wrong"]:
        yield f"{counted(summary['wrong'], 'event')} named a path that was not in force"
    yield from _unmet_expectation(scenario.expect, judge, summary)
    if summary["lost"] and not scenario.may_lose_packets:
        yield f"{counted(summary['lost'], 'packet')} lost, with no failure or loss in the scenario"
    if summary["damaged"]:
        yield f"{counted(summary['damaged'], 'packet')} arrived damaged"


def _unmet_expectation(expect: str, judge: Judge, summary: Mapping[str, int]) -> Iterator[str]:
    if expect == "fooled":
        told = ((each.route, each.event.get("path")) for each in judge.judgements)
        if any(route and list(route.path) == path for route, path in told):
            yield "the scenario expects the sink to be fooled, but it found the true path"
        return
    if summary["missed"]:
        yield f"{counted(summary['missed'], 'installed route')} not decoded"
        if (share := min(map(judge.useful_share, _missed(judge)))) < _RARE_SHARE:
            yield f"the share of packets marked by the whole path is only {share:.1g}; change q"
    if summary["misled"] and expect == "traced":
        yield (
            f"spoofing misled the sink in {counted(summary['misled'], 'event')}; "
            'if that is the experiment, set expect = "fooled" or "suffix"'
        )


def _missed(judge: Judge) -> list[TrueRoute]:
    return [
        route
        for route in judge.routes
        if route.required and not route.is_settled and not route.is_covered
    ]


def _where_stopped(scenario: Scenario, route: TrueRoute, arrived: int, counters: Counters) -> str:
    """From the agents' counts of marked packets sent, which are by switch and not by flow."""
    names = [scenario.topology.names[switch] for switch in route.path]
    sent = [counters.get(switch, {}).get("marked", 0) for switch in route.path]
    if arrived and all(sent):
        return f"{counted(arrived, 'packet')} did, but no switch chose to start a mark; raise q"
    if not sent[0]:
        skipped = {name: n for name, n in counters.get(route.path[0], {}).items() if n}
        return f"{names[0]}, the first switch, sent no marked packet (its counters: {skipped})"
    last = sent.index(0) - 1 if 0 in sent else len(sent) - 1
    after = f"{names[last + 1]} passed none on" if 0 in sent else "none reached the sink"
    return f"they stopped after {names[last]}, which sent {sent[last]:,}; {after}"
