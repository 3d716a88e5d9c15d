"""The collector as a process: rings in, results folder out, a control socket beside."""

import contextlib
import queue
import select
import signal
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from pathlib import Path

from polytrace.collector.capture.ring import Ring, pcap_records
from polytrace.collector.capture.window import Warn
from polytrace.collector.events import Event
from polytrace.collector.output.recorder import Recorder
from polytrace.support.control import ControlServer, Message
from polytrace.support.errors import InputError
from polytrace.support.namespaces import entered_network

_ALL_RINGS_BYTES = 128 << 20
_SMALLEST_RING_BYTES = 8 << 20
_BACKLOG_PACKETS, _BACKLOG_SECONDS = 20_000, 2
_LONGEST_WAIT_SECONDS = 0.5
# A block is handed over within milliseconds; a frame not there after this long never will be.
_DRAIN_PATIENCE_SECONDS = 2


@contextlib.contextmanager
def open_rings(interfaces: Sequence[tuple[str, str | None]]) -> Iterator[list[Ring]]:
    """Takes each interface's name with the path of its namespace, or None for this one."""
    size = max(_ALL_RINGS_BYTES // len(interfaces), _SMALLEST_RING_BYTES)
    with ExitStack() as opened:
        rings = []
        for name, namespace in interfaces:
            with ExitStack() as visit:
                if namespace is not None:
                    _enter(namespace, visit)
                rings.append(opened.enter_context(closing(Ring(name, size))))
        yield rings


def _enter(namespace: str, visit: ExitStack) -> None:
    try:
        visit.enter_context(entered_network(namespace))
    except OSError as error:
        raise InputError(
            f"cannot enter the network namespace {namespace}: {error.strerror}; "
            "--netns takes a path such as /run/netns/NAME or /proc/PID/ns/net, and needs root"
        ) from None


class LiveCollector:
    """All decoding is on the calling thread; control requests are queued for it."""

    def __init__(
        self,
        rings: Sequence[Ring],
        recorder: Recorder,
        show: Callable[[list[Event]], None],
        warn: Warn,
        count: int | None = None,
    ) -> None:
        self._rings = rings
        self._recorder = recorder
        self._show = show
        self._warn = warn
        self._packets_left = count
        self._stopping = self._told_of_drops = False
        self._last_kept_up = time.monotonic()
        self._requests: queue.SimpleQueue[tuple[bool, Future[Message]]] = queue.SimpleQueue()
        self._bell, self._bell_pull = socket.socketpair()
        self._poll = select.poll()
        for descriptor in (*(ring.fileno() for ring in rings), self._bell.fileno()):
            self._poll.register(descriptor, select.POLLIN)

    def run(
        self, ready: Callable[[], None], control: Path | None = None, duration: float | None = None
    ) -> None:
        """Until SIGINT, SIGTERM, the count or the duration; what has arrived by then is kept."""
        deadline = time.monotonic() + (float("inf") if duration is None else duration)
        with ExitStack() as stack, self._bell, self._bell_pull:
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, self._stop))
            if control is not None:
                stack.enter_context(closing(ControlServer(control, self._handle)))
            ready()
            while not self._stopping and self._packets_left != 0 and time.monotonic() < deadline:
                if not self._take():
                    self._wait(min(deadline - time.monotonic(), _LONGEST_WAIT_SECONDS))
                    self._check_interfaces()
                self._answer_requests()
            self._drain()
            self._answer_requests()

    def _stop(self, *_: object) -> None:
        self._stopping = True
        self._ring_bell()

    def _ring_bell(self) -> None:
        with contextlib.suppress(OSError):
            self._bell_pull.send(b"\0", socket.MSG_DONTWAIT)

    def _handle(self, request: Message) -> Message:
        if request.get("command") != "status":
            raise InputError('the collector knows one request: {"command": "status"}')
        reply: Future[Message] = Future()
        self._requests.put((bool(request.get("flows", True)), reply))
        self._ring_bell()
        return reply.result()

    def _answer_requests(self) -> None:
        for _ in range(self._requests.qsize()):
            with_flows, reply = self._requests.get()
            self._drain()
            reply.set_result(self._recorder.status(with_flows))

    def _drain(self) -> None:
        """Takes all that the kernel has accepted so far, however much more keeps coming."""
        self._recount()
        goals = [(ring, ring.accepted) for ring in self._rings]
        progress = time.monotonic()
        while self._packets_left != 0 and any(ring.taken < goal for ring, goal in goals):
            if self._take():
                progress = time.monotonic()
            elif time.monotonic() - progress > _DRAIN_PATIENCE_SECONDS:
                return
            else:
                self._wait(_LONGEST_WAIT_SECONDS)

    def _take(self) -> bool:
        blocks = [block for ring in self._rings for block in ring.take_blocks()]
        if not blocks:
            self._last_kept_up = time.monotonic()
            return False
        self._recount()
        records, sizes = pcap_records(blocks, len(self._rings) > 1, self._packets_left)
        if self._is_far_behind():
            records, sizes = self._recorder.thin_out(records, sizes)
        if self._packets_left is not None:
            self._packets_left -= len(sizes)
        self._show(self._recorder.feed_records(records, sizes))
        if self._recorder.dropped and not self._told_of_drops:
            self._told_of_drops = True
            self._warn("packets arrive faster than they are decoded; drops are counted")
        return True

    def _is_far_behind(self) -> bool:
        """A burst is waited out. Only a lasting backlog puts established flows first."""
        if all(ring.accepted - ring.taken < _BACKLOG_PACKETS for ring in self._rings):
            self._last_kept_up = time.monotonic()
        return time.monotonic() - self._last_kept_up > _BACKLOG_SECONDS

    def _recount(self) -> None:
        self._recorder.dropped += sum(ring.recount() for ring in self._rings)

    def _wait(self, seconds: float) -> None:
        if not self._requests.empty():
            seconds = min(seconds, 0.001)
        for descriptor, _ in self._poll.poll(max(seconds, 0) * 1000):
            if descriptor == self._bell.fileno():
                self._bell.recv(4096)
        for ring in self._rings:
            if ring.went_down():
                self._warn(f"{ring.interface} is down; capture goes on when it is up")

    def _check_interfaces(self) -> None:
        if not self._stopping and not any(ring.exists() for ring in self._rings):
            self._drain()
            self._stopping = True
            self._warn("every interface that was captured is gone")
