"""Tracing on a running lab: one thread keeps the markers attached, and decodes."""

import atexit
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeVar

from polytrace.collector.output.events import Event
from polytrace.collector.output.wording import counted, describe_event
from polytrace.support.errors import RunError
from polytrace.support.notices import say
from polytrace.support.text import printable
from polytrace.switch_agents.lab.postcards import Seen
from polytrace.testbed.lab.listener import Listener
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.network.names import NodeNames
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.lab.probing.inquiry import PATIENCE_SECONDS, Answer, Inquiry
from polytrace.testbed.lab.probing.kinds import ProbeKind
from polytrace.testbed.lab.probing.prober import Prober
from polytrace.testbed.lab.probing.stream import ProbeStream

_TICK_SECONDS, _BUSY_TICK_SECONDS = 0.05, 0.2
_BUSY_RATES = range(5_000, 200_000)
"""Packets a second. Most of a step's cost is fixed, but faster traffic could fill the ring."""
_PAUSE_SECONDS = 0.01
_BURSTS_TO_AGREE = 100
_BURST, _RANDOMIZED_BURST = 4, 16
_COUNTING_SECONDS = 1.0

_Self = TypeVar("_Self", bound="Tracer")


class Tracer:
    """Starts when it is made. Any thread may call it. Hosts go by name, or are Mininet's objects.

    A lab that `is_starting` gets time for its switches to connect before a probe counts as lost.
    """

    def __init__(self, names: NodeNames, options: TraceOptions, is_starting: bool = False) -> None:
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._final_counters: dict[str, Any] | None = None
        self._settles_until = time.monotonic() + PATIENCE_SECONDS * is_starting
        self._next_count: float | None = 0.0
        self._is_randomized = options.decoding.randomized
        burst = _RANDOMIZED_BURST if self._is_randomized else _BURST
        with ExitStack() as cleanup:
            self._fabric = Fabric(names, options, cleanup)
            self._listener = Listener(self._fabric, options, cleanup)
            self._prober = Prober(self._fabric, self._listener, burst, options.seed)
            cleanup.enter_context(closing(self._prober))
            thread = threading.Thread(target=self._work, name="polytrace", daemon=True)
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(self._stopping.set)
            while self._listener.is_deaf:
                time.sleep(_PAUSE_SECONDS)
            self._cleanup = cleanup.pop_all()
        atexit.register(self.close)

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leaves the network as it was found. Unread events and the counters stay readable."""
        if self._stopping.is_set():
            return
        atexit.unregister(self.close)
        with self._cleanup, self._lock:
            try:
                self._final_counters = self.counters()
            finally:
                self._stopping.set()

    @property
    def names(self) -> Mapping[int, str]:
        """The name of each hop, by its ID."""
        return {switch_id: name for name, switch_id in self._fabric.ids.items()}

    def events(self, timeout: float | None = 0) -> Iterator[Event]:
        """Each event once. Ends when none has come for `timeout` seconds; with None, at `close`."""
        last_event = time.monotonic()
        while True:
            with self._caught_up():
                unread = self._listener.unread
            while unread:
                yield unread.popleft()
                last_event = time.monotonic()
            is_quiet = timeout is not None and time.monotonic() - last_event >= timeout
            if is_quiet or self._stopping.is_set():
                return
            time.sleep(_PAUSE_SECONDS)

    def path(
        self,
        source: Any,
        destination: Any,
        timeout: float | None = None,
        *,
        protocol: str = "udp",
        port: int | None = None,
        ipv6: bool | None = None,
    ) -> list[int]:
        """Sends probes, and gives the IDs of the hops that their marks tell of."""
        return self.ask(source, destination, ProbeKind(protocol, port, ipv6), timeout).path

    def watch(
        self,
        source: Any,
        destination: Any,
        *,
        protocol: str = "udp",
        port: int | None = None,
        ipv6: bool | None = None,
    ) -> None:
        """Keeps probes flowing, so that a change or a drop shows without the user's traffic."""
        with self._while_open():
            self._prober.watch(str(source), str(destination), ProbeKind(protocol, port, ipv6))

    def unwatch(
        self,
        source: Any,
        destination: Any,
        *,
        protocol: str | None = None,
        port: int | None = None,
        ipv6: bool | None = None,
    ) -> None:
        """With no `protocol`, probes of every kind."""
        with self._lock:
            kind = None if protocol is None else ProbeKind(protocol, port, ipv6)
            self._prober.unwatch(str(source), str(destination), kind)

    def counters(self) -> dict[str, Any]:
        """Packets by hop name under "switches", and the collector's under "collector"."""
        with self._caught_up():
            if self._final_counters is not None:
                return self._final_counters
            return {"switches": self._count_at_hops(), "collector": self._listener.status()}

    def describe(self, event: Event) -> str:
        """One line, with the names of hosts and switches."""
        return describe_event(event | {"flow": self.name_flow(event["flow"])}, self._fabric.titles)

    # The rest is for the prompt and `attach`, and is no part of the API.

    def ask(
        self, source: Any, destination: Any, kind: ProbeKind, timeout: float | None = None
    ) -> Answer:
        with self._while_open():
            self._step(asks_openvswitch=True)
            stream = self._prober.open(str(source), str(destination), kind)
            parts = self._fabric, self._listener, self._prober
            inquiry = Inquiry(*parts, stream, str(destination), timeout)
        try:
            answer = None
            while answer is None:
                with self._after_burst(stream):
                    answer = inquiry.step(self._is_settling(stream))
            # Goes on until the flow's own decoder agrees, so that its event is there on return.
            told = self._listener.paths
            self._send_until(stream, lambda: tuple(answer.path) in told.get(answer.flow, ()))
            return answer._replace(remark=self._remark(stream, str(destination)))
        finally:
            with self._lock:
                self._prober.close_stream(stream)

    def name_flow(self, flow: str) -> str:
        owners = self._fabric.map.owners
        ends = ((end, owners.get(end, set())) for end in flow.split("->"))
        named = "->".join(min(names) if len(names) == 1 else end for end, names in ends)
        # A pair's two flows would else look the same.
        return f"{named} (IPv6)" if ":" in flow and ":" not in named else named

    def describe_path(self, path: list[int] | tuple[int, ...]) -> str:
        return " > ".join(self._fabric.titles.get(hop, str(hop)) for hop in path)

    def describe_answer(self, source: str, destination: str, answer: Answer) -> str:
        line = (
            f"{source}->{destination}  path     {self.describe_path(answer.path)}  ({answer.kind})"
        )
        return "\n".join(map(printable, filter(None, [line, answer.remark])))

    def known_paths(self) -> dict[str, list[tuple[int, ...]]]:
        with self._caught_up():
            return {flow: sorted(paths) for flow, paths in self._listener.paths.items()}

    def hosts(self) -> list[str]:
        return [name for name in self._fabric.model.hosts if name not in self._fabric.ids]

    def shortfall(self) -> str | None:
        """What the latest flow still needs under the paper's mark, if it has no path yet."""
        with self._caught_up():
            if self._stopping.is_set() or not (found := self._listener.shortfall()):
                return None
        flow, missing = found
        needed = "many more packets" if self._is_randomized else counted(missing, "more packet")
        return f"{self.name_flow(flow)} needs {needed} to show its path under the paper's mark"

    def _remark(self, stream: ProbeStream, destination: str) -> str | None:
        kind, receiver = stream.question.kind, stream.receiver
        with self._while_open():
            if stream.is_port_closed():
                return f"{kind} are delivered and refused by {receiver}: nothing listens there"
            meant = self._fabric.model.hosts.get(destination)
            if meant and meant.name != receiver:
                return f"{kind} for {destination} are delivered to {receiver}"
        if kind.protocol == "udp" or self._send_until(stream, lambda: stream.is_answered):
            return None
        back = f"{receiver} {stream.question.source}"
        return f"{receiver} takes the {kind}, but no answer comes back; trace {back} to see why"

    def _send_until(self, stream: ProbeStream, condition: Callable[[], bool]) -> bool:
        for _ in range(_BURSTS_TO_AGREE):
            if condition():
                return True
            with self._after_burst(stream):
                stream.arrivals.clear()
        return condition()

    @contextmanager
    def _after_burst(self, stream: ProbeStream) -> Iterator[None]:
        with self._while_open():
            stream.send(self._prober.burst)
        time.sleep(_PAUSE_SECONDS)
        with self._while_open():
            yield

    def _is_settling(self, stream: ProbeStream) -> bool:
        ports = self._fabric.model.ports.values()
        hosts_ports = (port for port in ports if self._fabric.model.nodes[port.node].addressed)
        if stream.question.kind.ipv6 and any(
            p.is_up and p.interface.checks_address for p in hosts_ports
        ):
            return True
        bridges = filter(None, (node.bridge for node in self._fabric.model.nodes.values()))
        is_early = time.monotonic() < self._settles_until
        return is_early and any(b.lacks_controller or b.is_learning_tree for b in bridges)

    @contextmanager
    def _caught_up(self) -> Iterator[None]:
        with self._lock:
            if self._failure is not None:
                raise self._failure
            if not self._stopping.is_set():
                self._step()
            yield

    @contextmanager
    def _while_open(self) -> Iterator[None]:
        with self._caught_up():
            if self._stopping.is_set():
                raise RunError("this tracing has been closed")
            yield

    def _step(self, asks_openvswitch: bool = False) -> None:
        try:
            cards = self._listener.take(asks_openvswitch)
            # A probe that skipped ARP shows nothing of the path that a flow really has.
            is_decoded = (cards["kind"] == Seen.ARRIVED) & (cards["probe"] & 1 == 0)
            self._listener.decode(cards if is_decoded.all() else cards[is_decoded])
            self._prober.step(cards[cards["probe"] != 0])
            if self._next_count is not None and time.monotonic() > self._next_count:
                self._count_at_hops()
        except Exception as error:
            # Marks that nothing follows could outgrow a link that changes.
            self._failure = error
            self._fabric.stop_marking()
            raise

    def _count_at_hops(self) -> dict[str, dict[str, int]]:
        """It also says, once, that packets have gone unmarked."""
        by_id = self._fabric.agents.counters()
        counts = {name: by_id[switch_id] for switch_id, name in self.names.items()}
        if self._next_count is not None:
            self._next_count = time.monotonic() + _COUNTING_SECONDS
            if any(each["no_room"] for each in counts.values()):
                self._next_count = None
                say(f"{self._fabric.plan.why_unmarked}; they are counted as no_room")
        return counts

    def _work(self) -> None:
        # Ctrl-C is for the user's thread. The tools that this one runs inherit the block.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        tracker = self._listener.tracker
        then, packets = time.monotonic(), tracker.packets
        while not self._stopping.is_set():
            try:
                with self._caught_up():
                    rate = int((tracker.packets - packets) / (time.monotonic() - then))
                    then, packets = time.monotonic(), tracker.packets
                    is_busy = rate in _BUSY_RATES and not self._prober.is_watching
            except Exception:
                return  # The user's next call raises it.
            self._fabric.survey.wait(_BUSY_TICK_SECONDS if is_busy else _TICK_SECONDS)
