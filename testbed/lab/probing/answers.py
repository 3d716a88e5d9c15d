"""Decodes a path from the marks of one stream's probes, and from no other packet.

The flow's own decoder would not do, since it may still hold an earlier path, or one that other
traffic between the same addresses takes.
"""

from typing import NamedTuple

import numpy as np

from polytrace.algebra.mark import Path
from polytrace.collector.events import Event, RouteEvent
from polytrace.collector.flows.tracker import FlowTracker
from polytrace.collector.output.review import doubt_of
from polytrace.collector.output.summary import why_no_path
from polytrace.switch_agents.lab.observations import OBSERVATION
from polytrace.testbed.lab.listener import Listener
from polytrace.testbed.lab.network.fabric import Fabric
from polytrace.testbed.lab.probing.kinds import ProbeKind
from polytrace.testbed.lab.probing.stream import ProbeStream


class Answer(NamedTuple):
    """The path that probes took. `flow` is as they arrived, and `remark` says how they fared."""

    flow: str
    path: Path
    kind: ProbeKind
    receiver: str
    remark: str | None = None


class AnswerDecoder:
    """Decodes the probes of one question as they arrive, until they give a whole path.

    If their marks gave a path that the lab's links do not bear out, `doubt` says why.
    """

    def __init__(self, fabric: Fabric, listener: Listener, stream: ProbeStream) -> None:
        self.doubt: str | None = None
        self._fabric = fabric
        self._listener = listener
        self._stream = stream
        self._tracker: FlowTracker | None = None

    def decode(self) -> Answer | None:
        """Reads the stream's new arrivals, and returns the answer if they complete one."""
        stream = self._stream
        if not stream.arrivals:
            return None
        arrivals, stream.arrivals = np.array(stream.arrivals, OBSERVATION), []
        tracker = self._tracker = self._tracker or FlowTracker(self._listener.settings())
        first_at, events = tracker.packets + 1, list[Event]()
        tracker.feed(self._listener.marks_in(arrivals), events)
        for event in events:
            if isinstance(event, RouteEvent) and event.source_reached:
                return self._checked(event, arrivals[(event.at or first_at) - first_at])
        return None

    def are_never_marked(self) -> bool:
        """Whether probes arrive unmarked, though the scheme would mark every one."""
        if self._tracker is None:
            return False
        always_starts = self._tracker.settings.decoding.scheme.probability(1) == 1
        return always_starts and not self._tracker.status(with_flows=False)["marks"]

    def why_undecoded(self, way: list[str]) -> str:
        """Says why probes that arrive by the nodes `way` have given no answer."""
        if self.doubt:
            return self.doubt
        if self._tracker is None:
            return f"reach {self._stream.receiver}, but came by no port that is traced"
        if self._tracker.status(with_flows=False)["marks"]:
            cause = why_no_path(self._tracker) or "the marks did not reach back to the source"
            return f"arrive, but {cause}"
        if not self._fabric.ids.keys() & set(way):
            hint = "; routers=True makes hops of routers" if way else ""
            return f"arrive without a mark, as they cross no switch{hint}"
        hazard = next(filter(None, map(self._fabric.map.hazards.get, way)), None)
        return "arrive without a mark" + (f": {hazard}" if hazard else "")

    def _checked(self, route: RouteEvent, arrival: np.void) -> Answer | None:
        stream, receiver = self._stream, str(self._stream.receiver)
        relay = self._listener.relay_of(arrival)
        doubt = doubt_of(self._fabric.map, route.path, {stream.source}, {receiver}, relay)
        if doubt is None:
            return Answer(route.flow, route.path, stream.kind, receiver)
        trusted = [
            self._fabric.titles[hop] for hop in route.path[len(route.path) - doubt.trusted :]
        ]
        self.doubt = (
            f"arrive, but their marks give only {' > '.join(['...', *trusted])}: {doubt.reason}"
        )
        # A new decoder finds the path again, and the lab may have been mended by then.
        self._tracker = None
        return None
