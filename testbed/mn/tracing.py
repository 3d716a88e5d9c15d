"""The `Tracing` that `polytrace.trace` returns: a tracer's public face, as docs/api.md gives it.

Here hosts may be Mininet's objects, events are dictionaries, and every call waits for its result.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from polytrace.collector.events import Record, event_from_json
from polytrace.testbed.lab.probing.kinds import ProbedFlow, ProbeKind
from polytrace.testbed.lab.tracer import Tracer
from polytrace.testbed.mn.prompt import Prompt


class Tracing:
    """Tracing on a Mininet. Any thread may call it."""

    def __init__(self, net: Any, tracer: Tracer) -> None:
        self._net = net
        self._tracer = tracer
        self._cursor = tracer.cursor()
        self._prompt_cursor = tracer.cursor()

    def __enter__(self) -> "Tracing":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leaves the network as it was found. Unread events and the counters stay readable."""
        self._tracer.close()

    @property
    def names(self) -> Mapping[int, str]:
        """The name of each hop, by its ID."""
        return self._tracer.names

    def events(self, timeout: float | None = 0) -> Iterator[Record]:
        """Yields each event once, until none has come for `timeout` seconds.

        With a `timeout` of None, it yields until `close`.
        """
        while True:
            if (event := self._cursor.next(timeout)) is None:
                # A packet that has arrived may not have been decoded yet.
                self._tracer.catch_up()
                if (event := self._cursor.next()) is None:
                    return
            yield event.to_json()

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
        """Sends probes, and returns the IDs of the hops that their marks name.

        With a `timeout`, it keeps trying for that long. If there is no path, it raises `RunError`.
        """
        flow = ProbedFlow(str(source), str(destination), ProbeKind(protocol, port, ipv6))
        return list(self._tracer.answer(flow, timeout).path)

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
        kind = ProbeKind(protocol, port, ipv6)
        self._tracer.watch(ProbedFlow(str(source), str(destination), kind))

    def unwatch(
        self,
        source: Any,
        destination: Any,
        *,
        protocol: str | None = None,
        port: int | None = None,
        ipv6: bool | None = None,
    ) -> None:
        """Stops the probes that `watch` started; with no `protocol`, those of every kind."""
        kind = None if protocol is None else ProbeKind(protocol, port, ipv6)
        self._tracer.unwatch(str(source), str(destination), kind)

    def counters(self) -> dict[str, Any]:
        """Counts of packets: each hop's under "switches", and the collector's under "collector"."""
        return self._tracer.counters()

    def describe(self, event: Mapping[str, Any]) -> str:
        """An event as one line, with the names of hosts and switches."""
        return self._tracer.describe(event_from_json(event))

    def interact(self) -> None:
        """Opens Mininet's prompt with the tracing commands, until the user leaves it."""
        self._prompt_cursor.skip_to(self._cursor)
        Prompt(self._net, self._tracer, self._prompt_cursor)
