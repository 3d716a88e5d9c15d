"""Shows a run in the terminal: each true route, what the sink made of it, and the verdict."""

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from rich.console import Console
from rich.text import Text

from polytrace.algebra.mark import MAX_AGE
from polytrace.collector.events import event_from_json
from polytrace.collector.output.summary import how_fooled
from polytrace.collector.output.wording import counted, describe_event
from polytrace.experiments.floods.wording import comparison_lines, tree_lines
from polytrace.experiments.mobility.wording import measure_lines
from polytrace.experiments.multicast.wording import result_lines
from polytrace.experiments.runs.judge import Judgement, TrueRoute
from polytrace.experiments.scenarios.model import Scenario
from polytrace.support.text import printable

MOST_FLOWS_SHOWN = 8
_GRADES = {
    "exact": ("ok", "green"),
    "partial": ("true so far", "cyan"),
    "misled": ("MISLED", "bold yellow"),
    "wrong": ("WRONG", "bold red"),
}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has seen enough, such as `head`, does not cut the results short."""
        self.quiet = True


class Display:
    """Progress goes to standard error, and the rest to `stream`; with None, nothing is shown."""

    def __init__(self, scenario: Scenario, stream: TextIO | None) -> None:
        self.origin = 0.0
        self._scenario = scenario
        self._names = scenario.topology.names
        self._results = _Console(file=stream, quiet=stream is None, soft_wrap=True)
        self._progress = _Console(file=sys.stderr, quiet=stream is None, soft_wrap=True)
        self._began = self._last_progress = time.monotonic()
        self._routes = self._decoded = 0
        self._shows_routes = True
        # A multicast's flows go by the names of their sinks.
        self._labels = {flow.name: flow.label for flow in scenario.flows if scenario.multicast}

    def heading(self, simulated: bool) -> None:
        scenario = self._scenario
        marking = scenario.settings["marking"]
        kind = "packed" if "width" in marking else marking["scheme"]
        size = f"{len(self._names):,} switches" if len(self._names) != 1 else "1 switch"
        if mobility := scenario.mobility:
            size = f"{counted(len(self._names), 'node')} for {mobility.seconds:g} s"
        traffic = counted(len(scenario.flows), "flow")
        if attackers := sum(flow.is_attacker for flow in scenario.flows):
            honest = counted(len(scenario.flows) - attackers, "honest flow")
            traffic = f"{counted(attackers, 'attacker')}, {honest}"
        if scenario.multicast:
            traffic = f"multicast to {counted(len(scenario.flows), 'sink')}"
        self._line(
            ("Simulated run (no real packets)" if simulated else "Live run", "bold"),
            f" on {scenario.topology.name}: {size}, {traffic}, "
            f"{kind} marking, seed {scenario.seed}",
        )

    def progress(self, text: str) -> None:
        self._last_progress = time.monotonic()
        elapsed = self._last_progress - self._began
        self._progress.print(Text(f"[{elapsed:5.1f} s] {printable(text)}", "dim"))

    def step(self, at: float, text: str) -> None:
        self._line("\n", (f"{at - self.origin:6.2f} s  {text}", "bold"))

    def remark(self, text: str) -> None:
        self._last_progress = time.monotonic()
        self._line(f"  {text}")

    @contextmanager
    def without_routes(self) -> Iterator[None]:
        """Inside, routes and right answers are only counted."""
        self._shows_routes = False
        try:
            yield
        finally:
            self._shows_routes = True

    def route(self, route: TrueRoute) -> None:
        self._routes += 1
        if self._is_shown(route):
            path = " > ".join(self._names[switch] for switch in route.path)
            self._line(("  true     ", "dim"), self._subject(route.flow), f"{'':9}{path}")

    def judgement(self, judgement: Judgement) -> None:
        event, route = judgement.event, judgement.route
        self._decoded += judgement.grade == "exact"
        if event["event"] == "subgraph":
            return  # One follows every path. The verdict shows where they ended.
        if judgement.grade != "wrong" and not self._is_shown(route):
            if time.monotonic() - self._last_progress > 2:
                self.progress(f"{self._decoded:,} of {self._routes:,} routes decoded")
            return
        wording = Text(describe_event(event_from_json({**event, "lane": 0}), self._names, flow=""))
        if event.get("lane"):
            wording.append(f"  lane {event['lane']}", "dim")
        if event["event"] == "change":
            wording.highlight_regex(r"\[[-+].*\]", "bold magenta")
        label, style = _GRADES.get(judgement.grade, ("", ""))
        if route and route.settled_by is event and judgement.grade == "exact":
            label += f", {(event['time'] - route.time) * 1000:,.0f} ms"
        grade = (f"  {label}" if label else "", style)
        role = "  notice   " if judgement.grade == "notice" else "  decoded  "
        self._line((role, "dim"), self._subject(event["flow"]), wording, grade)

    def verdict(self, run: Mapping[str, Any]) -> None:
        if "multicast" in run:
            self._line()
            for line in result_lines(run, self._names):
                self._line(line)
        for line in tree_lines(run, self._names) if "trees" in run else ():
            self._line(line)
        summary = run["summary"]
        goal = {"traced": "decoded", "suffix": "traced past the liar", "fooled": "misreported"}
        if not summary["decoded"] and not summary["misled"]:
            goal["fooled"] = "decoded"
        facts = [
            f"{summary['decoded']:,} of {counted(summary['routes'], 'route')} "
            + goal[self._scenario.expect],
            counted(summary["wrong"], "wrong event"),
            f"{summary['lost']:,} of {counted(summary['sent'], 'packet')} lost",
        ]
        if summary["misled"]:
            facts.insert(2, f"{summary['misled']:,} misled by spoofing")
        if overflowed := summary.get("overflowed"):
            facts.insert(1, f"{overflowed:,} reported as too long for the mark")
        if forged := run["collector"].get("forged"):
            facts.append(f"{counted(forged, 'mark')} that fit no path")
        if unexplained := run["collector"].get("unexplained"):
            facts.append(f"{counted(unexplained, 'mark')} unexplained")
        if dropped := run["collector"].get("dropped"):
            facts.append(f"{dropped:,} missed by the collector")
        word = "PASS" if run["ok"] else "FAIL"
        word += " (simulated)" if run["simulated"] else ""
        self._line("\n", (word, "bold green" if run["ok"] else "bold red"), "  " + ", ".join(facts))
        for line in _cost_lines(run, self._scenario.expect):
            self._line(f"  {line}")
        for line in comparison_lines(run) if "trees" in run else ():
            self._line(f"  {line}")
        if "mobility" in run:
            for line in measure_lines(run["mobility"], run["simulated"]):
                self._line(f"  {line}")
        elif replaced := summary["replaced"]:
            remark = f"not awaited: {counted(replaced, 'route')} replaced before being decoded"
            self._line((f"  {remark}", "yellow"))
        if run["ok"] and self._scenario.expect == "fooled":
            self._line(f"  {how_fooled(summary)}")
        for problem in run["problems"]:
            self._line((f"  {problem}", "red"))

    def closing(self, folder: Path, report: Path) -> None:
        self._line(f"Results: {folder}  (open {report} in a browser)")

    def _is_shown(self, route: TrueRoute | None) -> bool:
        """Of many flows, first routes are only counted."""
        is_few = len(self._scenario.flows) <= MOST_FLOWS_SHOWN
        return self._shows_routes and (is_few or bool(route and route.first > 1))

    def _subject(self, flow: str) -> str:
        return f"{self._labels.get(flow, flow)}  " if len(self._scenario.flows) > 1 else ""

    def _line(self, *parts: str | Text | tuple[str, str]) -> None:
        self._results.print(Text.assemble(*map(_safe, parts)))


def _cost_lines(run: Mapping[str, Any], expect: str) -> Iterator[str]:
    """The run's own counts. Those in an event's line are the decoder's."""
    for phase, label in (("first", "first routes"), ("change", "changes")):
        if (costs := run["costs"][phase])["decoded"]:
            yield (
                f"{label}: a mean of {costs['marks']:,.1f} marks, {costs['packets']:,.1f} packets "
                f"and {costs['delay'] * 1000:,.0f} ms from installation, "
                f"over {costs['decoded']:,} of {counted(costs['routes'], 'route')}"
            )
    if run["costs"]["change"]["decoded"] and not run["simulated"]:
        yield "those means count the packets still on an old path too, and an event's marks do not"
    unsure = sum(route.get("source_reached") is False for route in run["routes"])
    if unsure and expect == "traced":
        yield (
            f"in {counted(unsure, 'route')} every switch was named, but on {MAX_AGE} or more "
            "a randomized mark cannot show that the first is the source"
        )


def _safe(part: str | Text | tuple[str, str]) -> str | Text:
    if isinstance(part, tuple):
        return Text(printable(part[0]), part[1])
    return printable(part) if isinstance(part, str) and part != "\n" else part
