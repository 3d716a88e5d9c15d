"""Mininet's prompt with commands to trace, and with events printed as they come."""

from contextlib import nullcontext, suppress
from typing import Any

from mininet.cli import CLI
from mininet.log import output

from polytrace.collector.event_log import Cursor
from polytrace.collector.events import DropEvent, NoPathEvent, PathEvent, RouteEvent
from polytrace.collector.output.summary import summarize
from polytrace.support.errors import InputError, PolytraceError, RunError
from polytrace.support.notices import say
from polytrace.support.text import printable
from polytrace.testbed.lab.probing.kinds import ProbedFlow, ProbeKind
from polytrace.testbed.lab.tracer import Tracer
from polytrace.testbed.mn.announcer import Announcer
from polytrace.testbed.mn.names import find_node
from polytrace.testbed.mn.nodes import routing_controller

_RECOVERY_SECONDS = 3


class Prompt(CLI):  # type: ignore[misc]
    """Prints the events after `cursor`. Like Mininet's prompt, it runs when it is made."""

    def __init__(self, net: Any, tracer: Tracer, cursor: Cursor, **params: Any) -> None:
        self._tracer = tracer
        self._announcer = Announcer(tracer, cursor)
        self._flows: list[ProbedFlow] = []
        self._has_told_shortfall = False
        with self._announcer.running():
            super().__init__(net, **params)

    def do_trace(self, line: str) -> None:
        """Show the path to a host or an address, or where probes die; then show each change.
        Usage: trace SOURCE DESTINATION [icmp | tcp PORT | udp PORT] [ipv6], or trace alone"""
        for flow in self._chosen_flows(line.split(), "trace"):
            self._tracer.watch(flow)
            if flow not in self._flows:
                self._flows.append(flow)
            self._show_path(flow)

    def do_untrace(self, line: str) -> None:
        """Stop sending the probes that trace started.
        Usage: untrace [SOURCE DESTINATION [icmp | tcp PORT | udp PORT]]"""
        words = line.split()
        chosen = self._chosen_flows(words, "untrace")
        ended = [f for f in self._flows if f in chosen or [f.source, f.destination] == words]
        if not ended:
            raise InputError(f"{line.strip()} is not being traced")
        for flow in ended:
            self._tracer.unwatch(*flow)
            self._flows.remove(flow)

    def do_reroute(self, line: str) -> None:
        """Move a route: onto the switches given, or else anywhere. Alone, every traced route.
        Usage: reroute [SOURCE DESTINATION [SWITCH ...]]"""
        router = routing_controller(self.mn)
        if router is None:
            raise InputError(
                "reroute needs --controller polytrace; under another, try: link s1 s2 down"
            )
        words = line.split()
        via = [find_node(self.mn.switches, word, "switch") for word in words[2:]]
        for flow in {f[:2]: f for f in self._chosen_flows(words[:2], "reroute")}.values():
            ends = flow.source, self._tracer.answer(flow).receiver
            source, destination = (find_node(self.mn.hosts, name, "host") for name in ends)
            router.reroute(source, destination, via)
            self._show_path(flow)

    def do_pingall(self, line: str) -> None:
        """Ping between all hosts, and show the path of each pair that has one.
        Usage: pingall [timeout]"""
        before = self._tracer.counters()["collector"]["flows"]
        super().do_pingall(line)
        told = {event.flow for event in self._announcer.announce()}
        paths = self._tracer.known_paths()
        for flow, counts in self._tracer.counters()["collector"]["flows"].items():
            if flow not in told and counts != before.get(flow):
                for path in paths.get(flow, []):
                    steps = self._tracer.describe_path(path)
                    _show(f"{self._tracer.name_flow(flow)}  path     {steps}")

    def do_counters(self, _line: str) -> None:
        """Show what each switch's marker and the collector have counted."""
        counters = self._tracer.counters()
        rows = counters["switches"]
        width = max(map(len, rows), default=0)
        names: dict[str, int] = next(iter(rows.values()), {})
        _show(" " * width + "".join(name.rjust(_column(name)) for name in names))
        for switch, counts in rows.items():
            _show(
                switch.ljust(width) + "".join(f"{n:>{_column(name)}}" for name, n in counts.items())
            )
        _show(summarize(counters["collector"]))

    def do_link(self, line: str) -> None:
        """Bring the links between two nodes up or down, and show where traced routes go.
        Usage: link node1 node2 [up/down]"""
        super().do_link(line)
        self._follow_flows()

    def do_switch(self, line: str) -> None:
        """Start or stop a switch, and show where traced routes go.
        Usage: switch NAME [start/stop]"""
        super().do_switch(line)
        self._follow_flows()

    def completedefault(self, text: str, *_: object) -> list[str]:
        return [name for name in self.mn if name.startswith(text)]

    def onecmd(self, line: str) -> Any:
        self._announcer.prompt = None
        # A node's command may run for long, so events come between its lines.
        is_brief = self.parseline(line)[0] not in self.mn
        with self._announcer.holding_back() if is_brief else nullcontext():
            try:
                return super().onecmd(line)
            except PolytraceError as error:
                say(str(error))

    def preloop(self) -> None:
        self.postcmd(None, "")

    def precmd(self, line: str) -> str:
        if not self.isatty() and line != "EOF":
            _show(line)
        return str(super().precmd(line))

    def postcmd(self, stop: Any, _line: str) -> Any:
        self._announcer.announce()
        self._tell_shortfall()
        self._announcer.prompt = self.prompt if self.isatty() and not stop else None
        return stop

    def waitForNode(self, node: Any) -> None:
        if self.isatty():
            super().waitForNode(node)
            return
        # Mininet would feed the commands that follow in a file or pipe to this one.
        while node.waiting:
            output(node.monitor())

    def _chosen_flows(self, words: list[str], command: str) -> list[ProbedFlow]:
        if self._flows and not words:
            return list(self._flows)
        return [ProbedFlow.from_words(words, command)]

    def _show_path(self, flow: ProbedFlow) -> None:
        """Prints a flow's path, or why it has none, unless an event has just shown the same."""
        try:
            answer = self._tracer.answer(flow)
        except RunError as error:
            self._show_failure(error)
            return
        routes = (event for event in self._announcer.announce() if isinstance(event, RouteEvent))
        is_told = any((route.flow, route.path) == (answer.flow, answer.path) for route in routes)
        if not is_told or answer.kind != ProbeKind() or answer.remark:
            print(self._tracer.describe_answer(flow, answer), flush=True)

    def _show_failure(self, error: RunError) -> None:
        """Says why a flow has no path, unless an event has just given the same reason."""
        events = self._announcer.announce()
        told = (
            event.reason
            for event in events
            if isinstance(event, DropEvent | PathEvent | NoPathEvent)
        )
        if not any(reason and str(error).endswith(reason) for reason in told):
            say(str(error))

    def _follow_flows(self) -> None:
        for flow in self._flows:
            try:
                self._tracer.answer(flow, timeout=_RECOVERY_SECONDS)
            except RunError as error:
                self._show_failure(error)

    def _tell_shortfall(self) -> None:
        # The announcer has said why, if tracing has stopped.
        with suppress(PolytraceError):
            if not self._has_told_shortfall and (shortfall := self._tracer.shortfall()):
                self._has_told_shortfall = True
                say(f"{shortfall}; `trace` sends them, and the packed mark needs only one")


def _column(name: str) -> int:
    return max(len(name), 8) + 1


def _show(line: str) -> None:
    print(printable(line), flush=True)
