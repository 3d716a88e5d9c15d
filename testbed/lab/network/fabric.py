"""Keeps a lab traced as it changes.

Whenever the kernel or Open vSwitch tells of a change, the fabric surveys the lab, models it, plans
what each port must do, and applies that plan. It also renews the lease under which marks start.
One thread at a time may call it, and after its start no call waits for another program.
"""

import contextlib
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

from polytrace.algebra.packed.mark import MAX_PACKED_ID
from polytrace.collector.lab_map import LabMap
from polytrace.support.errors import RunError
from polytrace.support.notices import say
from polytrace.support.processes import wait_for
from polytrace.switch_agents.agents import require_basics
from polytrace.switch_agents.attachments import allow_many_files
from polytrace.switch_agents.lab.rules import LabAgents, Rules
from polytrace.switch_agents.namespace import Namespace
from polytrace.switch_agents.packets import room_for
from polytrace.testbed.lab.network.ad_hoc import find_ad_hoc_networks
from polytrace.testbed.lab.network.adjustments import Adjustments
from polytrace.testbed.lab.network.bridge_watch import BridgeWatch
from polytrace.testbed.lab.network.identities import assign_ids
from polytrace.testbed.lab.network.mapping import map_lab
from polytrace.testbed.lab.network.model import LabModel, LabPort, NodeKind, model_lab
from polytrace.testbed.lab.network.names import NamedNode, NodeNames
from polytrace.testbed.lab.network.openvswitch import OpenVswitch, explain_missing_datapath
from polytrace.testbed.lab.network.plan import TracingPlan, plan_tracing
from polytrace.testbed.lab.network.recognition import recognise
from polytrace.testbed.lab.network.survey import Survey
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.machine import this_machine

_USUAL_TRANSIT_SECONDS = 0.2
_LONGEST_TRANSIT_SECONDS = 3.0
# Marks stop this long after the tracer was last heard from, which it renews ten times as often.
_LEASE_SECONDS = 5.0


class Lapse(NamedTuple):
    """A time in which no mark started, because the tracer had not renewed the lease."""

    ended_at: float
    seconds: float


class Fabric:
    """A lab with its markers attached. Closing `cleanup` undoes all that was done to the lab.

    `ids` are by name and `titles` by ID; a hop that has gone keeps them. `transit_seconds` is the
    longest that a packet should take across the lab.
    """

    def __init__(self, names: NodeNames, options: TraceOptions, cleanup: ExitStack) -> None:
        require_basics(options.agent)
        self.openvswitch = OpenVswitch(names.openvswitch_folder)
        self.bridge_watch = cleanup.enter_context(closing(BridgeWatch(self.openvswitch)))
        # Routers can be hops only under eBPF, so a request for them is never quietly dropped.
        agent = "ebpf" if options.routers else this_machine().choose_agent(options.agent)
        self.hooks_hosts = agent == "ebpf"
        allow_many_files()
        self.ids: dict[str, int] = {}
        self.titles: dict[int, str] = {}
        self.model = LabModel()
        self.map = LabMap()
        self.plan = TracingPlan(Rules({}, frozenset()), frozenset(), frozenset())
        self.width: int | None = None
        self.transit_seconds = _USUAL_TRANSIT_SECONDS
        self.survey = cleanup.enter_context(closing(Survey(names.home)))
        self._names = names
        self._options = options
        self._named: Sequence[NamedNode] = ()
        self._placed: list[tuple[NamedNode, int]] = []
        self._numbers: dict[str, int] = {}
        self._stored: dict[int, int | None] = {}
        self._leased_until = 0.0
        self._lapses: list[Lapse] = []

        self._place_nodes()
        self.bridge_watch.wait_for_first_answer()
        self._survey()
        if missing := [
            n.bridge for n in self.model.nodes.values() if n.bridge and n.bridge.lacks_datapath
        ]:
            say(explain_missing_datapath(missing[0].name, missing[0].in_userspace))
        self._name_hops(with_routers=False)
        self.width = options.width_for(max(self.ids.values(), default=0))
        marker = options.marker(0, self.width)
        self.follows_ipv6, self._room = marker.ipv6, room_for(marker)
        by_default = self.width is not None and self.hooks_hosts
        self._with_routers = by_default if options.routers is None else options.routers
        self.agents = cleanup.enter_context(closing(self._open_agents()))
        self._adjustments = Adjustments(self.survey.namespaces, self._room)
        cleanup.callback(self._withdraw)
        self._apply()

    def follow(self) -> bool:
        """Catches up with the lab. True if packets may have crossed a port with no marker."""
        has_new_nodes, changed = self._place_nodes(), self.survey.take_changes()
        if has_new_nodes or self.survey.home in changed:
            self.bridge_watch.note_change()
        if self.bridge_watch.poll() or has_new_nodes or changed:
            self._survey()
            return self._apply()
        if time.monotonic() > self._leased_until - 0.9 * _LEASE_SECONDS:
            self._allow_starts(self.plan.start_mtu)
        return False

    def take_lapses(self) -> list[Lapse]:
        """The lapses of the lease since the last call."""
        lapses, self._lapses = self._lapses, []
        return lapses

    def port(self, number: int) -> LabPort | None:
        """The port that an observation names by its number, unless it has gone."""
        return self.model.ports.get(self.agents.places[number])

    def namespace_of(self, node: str) -> Namespace | None:
        """The network namespace of a node, unless the node has gone."""
        found = self.model.nodes.get(node)
        return self.survey.namespaces.get(found.namespace) if found else None

    def stop_marking(self) -> None:
        # The Python agent may be what has failed.
        with contextlib.suppress(RunError):
            self.agents.allow_starts(0, 0)

    def _open_agents(self) -> LabAgents:
        if any(node.marks_itself for node in self._named):
            from polytrace.testbed.lab.network.bmv2_agents import Bmv2LabAgents

            return Bmv2LabAgents(self._options.marker(0, self.width))
        if self.hooks_hosts:
            from polytrace.switch_agents.lab.ebpf import EbpfLabAgents

            return EbpfLabAgents(self._options.marker(0, self.width), self._options.only_for_probes)
        from polytrace.switch_agents.lab.python import PythonLabAgents

        return PythonLabAgents()

    def _place_nodes(self) -> bool:
        """Opens the namespace of each node that the lab names, and says whether those changed."""
        named = self._names.nodes()
        if named == self._named:
            return False
        opened = ((node, self.survey.open(node.namespace)) for node in named)
        self._placed = [(node, inode) for node, inode in opened if inode is not None]
        self._named = named
        return True

    def _survey(self) -> None:
        inodes = {self.survey.home, *(inode for _, inode in self._placed)}
        interfaces, bridges = self.survey.interfaces(inodes), self.bridge_watch.bridges
        placed = recognise(self._placed, interfaces, bridges, self.survey.home)
        self.model = model_lab(placed, interfaces, bridges, self.survey.home)
        if self.hooks_hosts and self._options.routers is not False:
            find_ad_hoc_networks(self.model)
        delays = sum(port.interface.delay for port in self.model.ports.values())
        self.transit_seconds = min(_USUAL_TRANSIT_SECONDS + delays, _LONGEST_TRANSIT_SECONDS)

    def _name_hops(self, with_routers: bool) -> None:
        hops = [
            node.named
            for node in self.model.nodes.values()
            if not node.is_medium
            and (
                node.kind is not NodeKind.HOST
                or node.named.is_switch
                or node.is_ad_hoc
                or (with_routers and node.is_router)
            )
        ]
        self.ids = assign_ids(hops, self.ids, self._options.decoding.prime, say)
        self.titles |= {self.ids[hop.name]: hop.title for hop in hops}

    def _store_markers(self) -> bool:
        """Gives the agents the settings of each hop, widening the packed mark if an ID needs it.

        It returns True if the width grew, which voids the marks that are under way.
        """
        width = self.width
        largest = max((each for each in self.ids.values() if each <= MAX_PACKED_ID), default=0)
        if width is not None and largest >> width:
            self.width = self._options.width_for(largest)
        for name, switch_id in self.ids.items():
            if self._stored.get(switch_id, 0) != self.width:
                marker = self._options.marker(switch_id, self.width)
                if marker.voids:
                    say(f"{name} has too large an ID for the packed mark; no path by it shows")
                self.agents.store(marker)
                self._stored[switch_id] = self.width
        return self.width != width

    def _apply(self) -> bool:
        """Plans for the present model, and applies the plan. It returns what `follow` does."""
        self._name_hops(self._with_routers)
        was_unseen = self._store_markers()
        for name in self.model.nodes:
            self._numbers.setdefault(name, len(self._numbers) + 1)
        before = self.plan
        self.plan = plan_tracing(
            self.model, self.ids, self._numbers, self.hooks_hosts, self._options.only_for_probes
        )
        self.map = map_lab(self.model, self.ids)
        links = {place: port.interface.link for place, port in self.model.ports.items()}
        if self._leased_until:
            # Marks are flowing, so room is made before it is used, and taken only afterwards.
            self._allow_starts(min(self.plan.start_mtu, before.start_mtu))
            both = self.plan.widened | before.widened.intersection(links)
            self._adjustments.apply(links, both, self.plan.without_offload)
        was_unseen |= self.agents.apply(self.plan.rules, self.survey.namespaces)
        self._adjustments.apply(links, self.plan.widened, self.plan.without_offload)
        self.survey.keep_only(inode for _, inode in self._placed)
        self._allow_starts(self.plan.start_mtu)
        return was_unseen

    def _allow_starts(self, mtu: int) -> None:
        renewed_at = time.monotonic()
        self.agents.allow_starts(mtu, _LEASE_SECONDS)
        if 0 < self._leased_until < (now := time.monotonic()):
            self._lapses.append(Lapse(renewed_at, now - self._leased_until))
        self._leased_until = renewed_at + _LEASE_SECONDS

    def _withdraw(self) -> None:
        self.stop_marking()
        if self._leased_until and self.model.ports and not self._options.only_for_probes:
            time.sleep(self.transit_seconds)  # Marked packets need their room until they arrive.
        self._adjustments.apply({}, (), ())
        # Open vSwitch gives its own device the smallest MTU of its ports, a moment after them.
        with contextlib.suppress(RunError):
            wait_for(self._have_bridges_followed, "Open vSwitch", timeout=1)

    def _have_bridges_followed(self) -> bool:
        for node in self.model.nodes.values():
            widened = [port for port in node.ports if port.interface.place in self.plan.widened]
            if node.bridge and widened:
                netlink = self.survey.namespaces[node.namespace].netlink
                own = netlink.link(node.bridge.name)
                ports = filter(None, (netlink.link(port.name) for port in widened))
                if own and own.mtu - self._room in {port.mtu for port in ports}:
                    return False
        return True
