"""What holds now, worked out from events alone: each flow's paths in use, drops and tree.

`state_after` is the only place that says what an event means for the present. The collector, the
lab's tracer, the judge of a multicast and the report all use it, so they cannot disagree.
"""

from typing import NamedTuple

from polytrace.algebra.mark import Path
from polytrace.collector.events import (
    ChangeEvent,
    DropEvent,
    Event,
    PathEndedEvent,
    PathEvent,
    RecoveryEvent,
    RouteEvent,
    TreeEvent,
)
from polytrace.collector.parsing.flow_names import is_tree_name

MOST_PATHS_IN_A_LANE = 64


class FlowState(NamedTuple):
    """`routes` has the event that put each path in use, and `drops` one for each kind of probe.

    A flow that takes all the packets to a destination together also has its latest `tree`.
    """

    routes: tuple[RouteEvent, ...] = ()
    drops: tuple[DropEvent, ...] = ()
    tree: TreeEvent | None = None

    def paths(self, lane: int | None = None) -> list[Path]:
        """The paths in use, oldest first: those of one lane, or of all."""
        return [route.path for route in self.routes if lane in (None, route.lane)]

    def whole_paths(self) -> list[Path]:
        """The paths in use that are known to reach back to the source."""
        return [route.path for route in self.routes if route.source_reached]

    def drop_of(self, probe: str) -> DropEvent | None:
        return next((drop for drop in self.drops if drop.probe == probe), None)


UNSEEN = FlowState()
"""The state of a flow that has had no event."""


def state_after(state: FlowState, event: Event) -> FlowState:
    """The state of a flow once `event`, which is that flow's, has happened."""
    if isinstance(event, DropEvent | RecoveryEvent):
        drops = tuple(drop for drop in state.drops if drop.probe != event.probe)
        return state._replace(drops=(*drops, event) if isinstance(event, DropEvent) else drops)
    if isinstance(event, TreeEvent):
        return state._replace(tree=event)
    if not isinstance(event, PathEvent | ChangeEvent | PathEndedEvent):
        return state
    other_lanes = [route for route in state.routes if route.lane != event.lane]
    own = [r for r in state.routes if r.lane == event.lane and not _supersedes(event, r)]
    if not isinstance(event, PathEndedEvent):
        own.append(event)
    kept = own if is_tree_name(event.flow) else own[-MOST_PATHS_IN_A_LANE:]
    return state._replace(routes=(*other_lanes, *kept))


def _supersedes(event: RouteEvent | PathEndedEvent, earlier: RouteEvent) -> bool:
    if earlier.path == event.path:
        return True
    if isinstance(event, ChangeEvent):
        return earlier.path == event.former_path
    if isinstance(event, PathEvent):
        has_grown = not earlier.source_reached and earlier.path == event.path[-len(earlier.path) :]
        return has_grown or not event.concurrent
    return False


class NetworkState(dict[str, FlowState]):
    """The state of every flow, by its name."""

    def __missing__(self, flow: str) -> FlowState:
        return UNSEEN

    def apply(self, event: Event) -> None:
        before = self[event.flow]
        if (after := state_after(before, event)) is not before:
            self[event.flow] = after
