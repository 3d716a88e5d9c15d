"""The Python agent's process. It serves its parent's calls between frames, and ends with it."""

import contextlib
import functools
import selectors
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection

from polytrace.algebra.errors import SettingError
from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import PolytraceError
from polytrace.switch_agents import tc
from polytrace.switch_agents.attachments import AttachedAgents
from polytrace.switch_agents.hooks import PortHooks
from polytrace.switch_agents.interface import Port
from polytrace.switch_agents.netlink import Link
from polytrace.switch_agents.python.frame_io import Detour, Watch
from polytrace.switch_agents.python.handlers import HandlerFactory
from polytrace.switch_agents.python.pipeline import SwitchPipeline

# Closing a tap or a packet socket mostly waits for the kernel, so many can wait at once.
_CLOSING_THREADS = 32


class Worker(AttachedAgents):
    """Single-threaded: calls and frames take turns in `serve`."""

    def __init__(self) -> None:
        super().__init__()
        self._selector = selectors.DefaultSelector()
        self._closer = ThreadPoolExecutor(_CLOSING_THREADS)
        self._switches: dict[int, SwitchPipeline] = {}
        self._with_own_handler: dict[int, SwitchPipeline] = {}
        self._switch_of_port: dict[str, SwitchPipeline] = {}

    def set_handler(self, switch_id: int, factory: HandlerFactory) -> None:
        self._check_known(switch_id)
        switch = self._with_own_handler[switch_id] = self._switches[switch_id]
        switch.handler = factory(switch.marker)

    def tell_handlers(self, method: str, *arguments: object) -> list[object]:
        """Calls a method of every handler that `set_handler` gave."""
        handlers = (switch.handler for switch in self._with_own_handler.values())
        return [getattr(handler, method)(*arguments) for handler in handlers]

    def serve(self, parent: Connection) -> None:
        """Until closed, or until the parent is gone."""
        self._selector.register(parent, selectors.EVENT_READ)
        with contextlib.suppress(EOFError, ConnectionError):
            while self._final_counters is None:
                ready = [key.data for key, _ in self._selector.select(self._wake_handlers())]
                for on_frames in filter(None, ready):
                    on_frames(time.monotonic())
                # Last, because a call may remove a port that is in `ready`.
                if None in ready:
                    self._answer(parent)

    def _answer(self, parent: Connection) -> None:
        method, arguments = parent.recv()
        try:
            result = getattr(self, method)(*arguments)
        except (PolytraceError, SettingError, OSError) as error:
            result = error
        parent.send(result)

    def _wake_handlers(self) -> float | None:
        """Wakes those that are due, and gives the seconds until the next is."""
        now, waits = time.monotonic(), []
        for switch in self._with_own_handler.values():
            if (deadline := switch.handler.deadline()) is not None:
                if deadline <= now:
                    switch.send(switch.handler.wake(now))
                waits.append(max(0.0, deadline - now))
        return min(waits, default=None)

    def _store(self, settings: MarkerSettings) -> None:
        if switch := self._switches.get(settings.switch_id):
            switch.marker.marker.configure(settings)
        else:
            self._switches[settings.switch_id] = SwitchPipeline(settings, self._mtu)

    def _limit_size(self, mtu: int) -> None:
        for switch in self._switches.values():
            switch.marker.mtu = mtu

    def _connect(self, switch_id: int, port: Port, hooks: PortHooks) -> tc.Classifier:
        link = hooks.link
        switch = self._switch_of_port[link.name] = self._switches[switch_id]
        if port.edge:
            watch = switch.watches[link.name] = Watch(link)
            self._listen(watch, switch.watch_edges)
        detour = switch.detours[link.name] = Detour(self._netlink, link)
        self._listen(detour, functools.partial(switch.forward, link.name))
        return detour.classifier

    def _listen(self, source: Detour | Watch, on_frames: Callable[[float], None]) -> None:
        self._selector.register(source, selectors.EVENT_READ, on_frames)

    def _disconnect(self, link: Link) -> None:
        switch = self._switch_of_port.pop(link.name)
        if link.name in switch.detours:
            switch.marker.counts["dropped"] += switch.detours[link.name].overflowed()
        for source in (switch.detours.pop(link.name, None), switch.watches.pop(link.name, None)):
            if source is not None:
                self._selector.unregister(source)
                self._closer.submit(source.close)

    def _count(self, switch_id: int) -> dict[str, int]:
        return self._switches[switch_id].counters()

    def _release(self) -> None:
        self._closer.shutdown()
        self._selector.close()

    def finish(self) -> dict[int, dict[str, int]]:
        self.close()
        return self.counters()


def main() -> None:
    # A signal to the whole service is the parent's to act on; this process follows it out.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    with Worker() as worker:
        worker.serve(Connection(sys.stdin.fileno()))


if __name__ == "__main__":
    main()
