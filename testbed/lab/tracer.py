"""Traces a running lab. `attach`, the API, the shell and the plugin all work through a `Tracer`.

The tracer only puts its parts together, and lets other threads ask them. The parts are these:

    network/      keeps markers on the lab's ports as the lab changes
    monitor.py    takes the agents' observations many times a second, and hands them on
    blindness.py  says when the tracer could not see, and drops what cannot be trusted
    listener.py   decodes the marks of the packets that reach hosts, into the event log
    floods.py     names the hosts that send from forged addresses
    probing/      sends probes, to find a path on request or to watch it
    diagnosis/    works out where and why a packet died

All parts run on one thread, that of loop.py, and none of them waits for a program there. Events
leave that thread through the event log, where each reader has a cursor of its own.
"""

import asyncio
import atexit
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, closing
from typing import Any, TypeVar

from polytrace.algebra.mark import Path
from polytrace.collector.event_log import Cursor, EventLog
from polytrace.collector.events import Event, PathEndedEvent, PathEvent, TreeEvent
from polytrace.collector.output.wording import counted, describe_event
from polytrace.collector.parsing.flow_names import is_tree_name
from polytrace.collector.settings import BY_DESTINATION, GATHERING_UNOWNED
from polytrace.support.errors import RunError
from polytrace.support.text import printable
from polytrace.testbed.lab.blindness import Blindness
from polytrace.testbed.lab.diagnosis.observe import Observer
from polytrace.testbed.lab.listener import Listener
from polytrace.testbed.lab.loop import TracerLoop, result_of
from polytrace.testbed.lab.monitor import Monitor
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.network.names import NodeNames
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.lab.probing.answers import Answer
from polytrace.testbed.lab.probing.kinds import ProbedFlow, ProbeKind
from polytrace.testbed.lab.probing.outages import Outages
from polytrace.testbed.lab.probing.prober import Prober
from polytrace.testbed.lab.probing.questions import Questions

T = TypeVar("T")
_BURST, _RANDOMIZED_BURST = 4, 16
_NOTABLY_UNEXPLAINED = 0.05


class Tracer:
    """Starts tracing when it is made, and ends at `close`. Any thread may call it.

    In a lab that `is_starting`, switches get time to connect before a probe counts as lost. If the
    tracer fails, marking stops, and every later call raises the failure.
    """

    def __init__(self, names: NodeNames, options: TraceOptions, is_starting: bool = False) -> None:
        self._is_randomized = options.decoding.randomized
        self._flows = options.flows
        self.final_tables: list[str] = []
        """Once it is closed, a table of the paths to each destination, if flows go by that."""
        self._log = log = EventLog()
        self.has_failed = self._is_closed = False
        self._final_counters: dict[str, Any] | None = None
        self._watches: dict[ProbedFlow, asyncio.Task[None]] = {}
        with ExitStack() as cleanup:
            cleanup.callback(log.close)
            # The report is written last, when the lab has already been left as it was found.
            outputs = cleanup.enter_context(ExitStack())
            self._fabric = fabric = Fabric(names, options, cleanup)
            self._listener = listener = Listener(fabric, options, log, outputs)
            self._blindness = blindness = Blindness(fabric, listener.announce)
            self._monitor = Monitor(fabric, listener, blindness, not options.only_for_probes)
            burst = _RANDOMIZED_BURST if self._is_randomized else _BURST
            self._prober = prober = Prober(fabric, self._monitor, burst, options.seed)
            cleanup.enter_context(closing(prober))
            observer = cleanup.enter_context(closing(Observer(fabric)))
            outages = Outages(fabric, listener, blindness, observer, log)
            self._questions = Questions(
                fabric, listener, blindness, prober, outages, log, is_starting
            )
            self._loop = TracerLoop()
            cleanup.callback(self._loop.close, RunError("this tracing has been closed"))
            self._loop.submit(self._start_monitor)
            if not options.only_for_probes:
                # The user's first packet must count, so the tracer returns only once it would.
                time.sleep(max(blindness.opening_ends_at - time.monotonic(), 0))
            self._cleanup = cleanup.pop_all()
        atexit.register(self.close)

    def __enter__(self) -> "Tracer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leaves the network as it was found. Unread events and the counters stay readable."""
        if self._is_closed:
            return
        atexit.unregister(self.close)
        with self._cleanup:
            try:
                self._final_counters = self._after_step(self._finish)
            finally:
                self._is_closed = True

    @property
    def names(self) -> Mapping[int, str]:
        """The name of each hop, by its ID."""
        return {switch_id: name for name, switch_id in self._fabric.ids.items()}

    def hosts(self) -> list[str]:
        hosts, hops = self._fabric.model.hosts, self._fabric.ids
        return [name for name, node in hosts.items() if node.is_ad_hoc or name not in hops]

    def cursor(self) -> Cursor:
        """A place in the tracer's events for one more reader, before the first event."""
        return self._log.cursor()

    def catch_up(self) -> None:
        """Waits until the events of all packets that have arrived so far are in the log."""
        try:
            self._after_step(lambda: None)
        except RunError:
            if self._final_counters is None:
                raise

    def ask(self, flow: ProbedFlow, timeout: float | None = None) -> Future[Answer]:
        """Starts to probe for a flow's path. The future raises `NoPathError` if there is none."""

        async def find_path() -> Answer:
            await self._see_lab_afresh()
            return await self._questions.find_path(flow, timeout)

        return self._loop.submit(find_path)

    def answer(self, flow: ProbedFlow, timeout: float | None = None) -> Answer:
        """Asks for a flow's path, and waits for the answer."""
        return result_of(self.ask(flow, timeout))

    def watch(self, flow: ProbedFlow) -> None:
        """Keeps probes flowing, so that a change or a drop shows without the user's traffic."""

        def start() -> None:
            if flow not in self._watches or self._watches[flow].done():
                stream = self._prober.open(flow)
                task = self._loop.start_task(self._questions.watch(stream))
                task.add_done_callback(lambda _: self._prober.close_stream(stream))
                task.add_done_callback(self._stop_if_failed)
                self._watches[flow] = task

        self._after_step(start)

    def unwatch(self, source: str, destination: str, kind: ProbeKind | None) -> None:
        """Stops the probes of one kind between two ends; with no `kind`, those of every kind."""

        async def stop() -> None:
            for flow in list(self._watches):
                if flow == (source, destination, kind or flow.kind):
                    self._watches.pop(flow).cancel()

        if not self._is_closed:
            result_of(self._loop.submit(stop))

    def counters(self) -> dict[str, Any]:
        """Counts of packets: each hop's under "switches", and the collector's under "collector"."""
        return self._final_counters or self._after_step(self._count)

    def known_paths(self) -> dict[str, list[Path]]:
        """The whole paths that each flow has in use."""
        state = self._log.state
        return self._after_step(lambda: {flow: sorted(state[flow].whole_paths()) for flow in state})

    def shortfall(self) -> str | None:
        """Says what the latest flow still needs under the paper's mark, if it has no path yet."""
        if not (found := self._after_step(self._listener.shortfall)):
            return None
        flow, missing = found
        needed = "many more packets" if self._is_randomized else counted(missing, "more packet")
        return f"{self.name_flow(flow)} needs {needed} to show its path under the paper's mark"

    def name_flow(self, flow: str) -> str:
        """A flow's name, with each address replaced by the name of the one host that owns it."""
        owners = self._fabric.map.owners
        ends = ((end, owners.get(end, set())) for end in flow.split("->"))
        named = "->".join(min(names) if len(names) == 1 else end for end, names in ends)
        # A pair's IPv4 and IPv6 flows would otherwise look the same.
        return f"{named} (IPv6)" if ":" in flow and ":" not in named else named

    def describe(self, event: Event) -> str:
        """An event as one line, with the names of hosts and switches."""
        return describe_event(event, self._fabric.titles, self.name_flow(event.flow))

    def lines_of(self, events: Iterable[Event]) -> list[str]:
        """The lines to print for events. Of the addresses gathered unasked, floods say enough."""
        return [self.describe(event) for event in events if not self._is_told_by_floods(event)]

    def describe_path(self, path: Path) -> str:
        return " > ".join(self._fabric.titles.get(hop, str(hop)) for hop in path)

    def describe_answer(self, flow: ProbedFlow, answer: Answer) -> str:
        """An answer as one line, and its remark as a second."""
        steps = self.describe_path(answer.path)
        line = f"{flow.source}->{flow.destination}  path     {steps}  ({answer.kind})"
        return "\n".join(map(printable, filter(None, [line, answer.remark])))

    def _is_told_by_floods(self, event: Event) -> bool:
        if self._flows != GATHERING_UNOWNED or not is_tree_name(event.flow):
            return False
        if isinstance(event, TreeEvent):
            is_whole = all(entry.source_reached for entry in event.entries)
            return is_whole and event.unexplained_share < _NOTABLY_UNEXPLAINED
        return isinstance(event, PathEndedEvent) or (
            isinstance(event, PathEvent) and not event.reason
        )

    def _after_step(self, call: Callable[[], T]) -> T:
        """Runs `call` on the loop, once all that has happened so far has been taken in."""

        async def step_and_call() -> T:
            await self._monitor.next_step()
            return call()

        return result_of(self._loop.submit(step_and_call))

    async def _see_lab_afresh(self) -> None:
        # A patch port or a controller's connection changes without a word from the kernel.
        """Waits until the model has caught up with Open vSwitch's database too."""
        self._fabric.bridge_watch.refresh()
        await self._monitor.next_step()

    async def _start_monitor(self) -> None:
        self._loop.start_task(self._monitor.run()).add_done_callback(self._stop_if_failed)

    def _stop_if_failed(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self.has_failed = True
            self._loop.end_all(error)
            self._log.close()
            # Marks that nothing looks after could outgrow a link that changes.
            self._fabric.stop_marking()

    def _count(self) -> dict[str, Any]:
        unseen = {"dropped": sum(self._blindness.losses), "ignored": self._blindness.ignored}
        return {
            "switches": self._monitor.count_at_hops(),
            "collector": self._listener.status() | unseen,
        }

    def _finish(self) -> dict[str, Any]:
        self._blindness.check(is_last=True)
        self._listener.finish()
        if self._flows == BY_DESTINATION:
            self.final_tables = self._listener.tree_tables()
        counters = self._count()
        self._listener.final_status = counters["collector"]
        return counters
