"""Works out one packet's way through a lab from the ports at which it was seen. No I/O.

The way is a tree, because a switch that floods a packet sends a copy on each port. Each node of the
tree is a `Visit`. The packet may be a probe or any other that the tracer followed.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from ipaddress import ip_address

from polytrace.collector.lab_map import OUTSIDE
from polytrace.switch_agents.lab.observations import Seen
from polytrace.switch_agents.packets import packet_in
from polytrace.testbed.lab.diagnosis.evidence import PortObservation
from polytrace.testbed.lab.network.model import LabModel, LabPort


@dataclass(eq=False)
class Visit:
    """A copy of the packet at a node. The visit `before` sent it there by the port `sent_by`.

    A copy that was sent on a link is a visit at the far end, whether or not it `has_entered` there.
    """

    node: str
    before: "Visit | None" = None
    sent_by: LabPort | None = None
    came_in_on: LabPort | None = None
    frame: bytes = b""
    has_entered: bool = False
    has_arrived: bool = False
    after: list["Visit"] = field(default_factory=list)

    def way_here(self) -> list["Visit"]:
        """The visits from the packet's source up to this one."""
        visits = [self]
        while visits[-1].before:
            visits.append(visits[-1].before)
        return visits[::-1]

    def loop(self) -> list["Visit"]:
        """The first round of a loop, if the packet came in by this visit's port once before."""
        way = self.way_here()
        starts = (i for i, visit in enumerate(way[:-1]) if visit.came_in_on is self.came_in_on)
        if self.came_in_on is None or (start := next(starts, None)) is None:
            return []
        # The node before may be on the loop too, having been entered by another port.
        end = len(way) - 1
        return way[start - 1 : end] if way[start - 1].node == way[end - 1].node else way[start:]


class Journey:
    """The way of a packet that the host `source` sent between two `addresses`.

    `visits` are in order of time, and the first is at the source.
    """

    def __init__(
        self,
        model: LabModel,
        source: str,
        addresses: tuple[str, str],
        observations: Iterable[PortObservation],
    ) -> None:
        self.model = model
        self.visits = [Visit(source, has_entered=True)]
        self._addresses = addresses
        self._receivers = {n.name for n in model.nodes.values() if addresses[1] in n.addresses}
        self._latest_at = {source: self.visits[0]}
        for observation in observations:
            if port := model.ports.get(observation.place):
                self._add_observation(observation, port)

    def first_loop(self) -> list[Visit]:
        """One round of the loop that the packet went into; empty if it went into none."""
        return next(filter(None, (visit.loop() for visit in self.visits)), [])

    def way_to(self, receiver: str) -> list[str] | None:
        """The nodes between the source and `receiver`, or None if no copy arrived there."""
        for visit in self.visits:
            if visit.has_arrived and visit.node == receiver:
                return [each.node for each in visit.way_here()[1:-1]]
        return None

    def last_visit(self) -> Visit:
        """Where the packet ended; if it was flooded, where the copy that came nearest did."""
        ends = [visit for visit in self.visits if not visit.after]
        if len(ends) == 1:
            return ends[0]
        nodes, distances = self.model.nodes, self.distances()
        arrived = [visit for visit in ends if visit.has_arrived or visit.node in self._receivers]
        carried = [v for v in self.visits if v.node != OUTSIDE and nodes[v.node].carries]
        candidates = reversed(arrived or carried or ends)
        return min(candidates, key=lambda visit: distances.get(visit.node, len(nodes)))

    def addresses_at(self, visit: Visit) -> tuple[str, str]:
        """The packet's source and destination at a visit. NAT may have changed them on the way."""
        if (packet := packet_in(visit.frame)) is None:
            return self._addresses
        source, destination = map(ip_address, packet.addresses)
        return str(source), str(destination)

    def distances(self, only_up: bool = False) -> dict[str, int]:
        """How many links each node lies from the destination; by working links, if `only_up`."""
        neighbours = defaultdict(set)
        ports = (port for port in self.model.ports.values() if port.is_up or not only_up)
        links = [(port.node, port.facing) for port in ports if port.facing]
        links += [
            (node.name, other) for node in self.model.nodes.values() for other in node.patched
        ]
        for one, other in links:
            neighbours[one].add(other)
            neighbours[other].add(one)
        distances = dict.fromkeys(self._receivers, 0)
        waiting = deque(distances)
        while waiting:
            node = waiting.popleft()
            further = neighbours[node] - distances.keys()
            distances |= dict.fromkeys(further, distances[node] + 1)
            waiting += further
        return distances

    def _add_observation(self, observation: PortObservation, port: LabPort) -> None:
        if observation.kind == Seen.LEFT:
            here = self._visit_at(port.node)
            here.has_entered = True
            far_end = self.model.peer_of(port)
            self._add_visit(Visit(port.facing or OUTSIDE, here, port, far_end, observation.frame))
        elif observation.kind == Seen.ENTERED:
            here = self._visit_at(port.node)
            here.has_entered, here.frame = True, here.frame or observation.frame
            here.came_in_on = here.came_in_on or port
        elif observation.kind == Seen.ARRIVED:
            self._visit_at(receiver_at(port, self.model)).has_arrived = True

    def _visit_at(self, node: str) -> Visit:
        # A packet can get there unseen: through a tunnel, a patch port, or a host with no agent.
        return self._latest_at.get(node) or self._add_visit(Visit(node, before=self.visits[-1]))

    def _add_visit(self, visit: Visit) -> Visit:
        assert visit.before is not None
        visit.before.after.append(visit)
        self.visits.append(visit)
        self._latest_at[visit.node] = visit
        return visit


def receiver_at(port: LabPort, model: LabModel) -> str:
    """The host that an arrival at `port` reached.

    An agent that cannot hook hosts tells of an arrival from the switch's side of the link.
    """
    return port.node if model.nodes[port.node].addressed else port.facing or OUTSIDE
