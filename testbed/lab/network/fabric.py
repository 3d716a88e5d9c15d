"""Keeps a lab traced as it changes: survey, plan, apply. One thread at a time may call it."""

import contextlib
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing

from polytrace.algebra.packed.mark import MAX_PACKED_ID
from polytrace.collector.lab_map import LabMap
from polytrace.support.errors import RunError
from polytrace.support.notices import say
from polytrace.support.processes import wait_for
from polytrace.switch_agents.agents import require_basics
from polytrace.switch_agents.attachments import allow_many_files
from polytrace.switch_agents.lab.rules import LabAgents, Rules
from polytrace.switch_agents.packets import room_for
from polytrace.testbed.lab.network.adjustments import Adjustments
from polytrace.testbed.lab.network.identities import assign_ids
from polytrace.testbed.lab.network.mapping import map_lab
from polytrace.testbed.lab.network.model import LabModel, LabPort, NodeKind, model_lab
from polytrace.testbed.lab.network.names import NamedNode, NodeNames
from polytrace.testbed.lab.network.openvswitch import OpenVswitch, OvsBridge
from polytrace.testbed.lab.network.plan import TracingPlan, plan_tracing
from polytrace.testbed.lab.network.recognition import recognise
from polytrace.testbed.lab.network.survey import Survey
from polytrace.testbed.lab.options import TraceOptions
from polytrace.testbed.machine import this_machine

_USUAL_TRANSIT_SECONDS = 0.2
_LONGEST_TRANSIT_SECONDS = 3.0
# Marks stop this long after the tracer was last heard from, which it renews ten times as often.
_LEASE_SECONDS = 5.0
# Patch ports come and go without a word from the kernel, so Open vSwitch is also asked this often.
_OPENVSWITCH_SECONDS = 2.0


class Fabric:
    """`cleanup` gets the undoing of all that it does.

    `ids` are by name and `titles` by ID; a hop that has gone keeps them.
    """

    def __init__(self, names: NodeNames, options: TraceOptions, cleanup: ExitStack) -> None:
        require_basics(options.agent)
        # Routers can be hops only under eBPF, so a request for them is never quietly dropped.
        agent = "ebpf" if options.routers else this_machine().choose_agent(options.agent)
        allow_many_files()
        self.ids: dict[str, int] = {}
        self.titles: dict[int, str] = {}
        self.model = LabModel()
        self.map = LabMap()
        self.plan = TracingPlan(Rules({}, frozenset()), frozenset(), frozenset())
        self.width: int | None = None
        self.transit_seconds = _USUAL_TRANSIT_SECONDS
        self.openvswitch = OpenVswitch(names.openvswitch_folder)
        self.survey = cleanup.enter_context(closing(Survey(names.home)))
        self._names = names
        self._options = options
        self._named: Sequence[NamedNode] = ()
        self._placed: list[tuple[NamedNode, int]] = []
        self._bridges: list[OvsBridge] = []
        self._numbers: dict[str, int] = {}
        self._stored: dict[int, int | None] = {}
        self._next_renewal = self._next_query = 0.0
        self._is_behind = False

        self._look()
        self._survey()
        self._name_hops(with_routers=False)
        self.width = options.width_for(max(self.ids.values(), default=0))
        marker = options.marker(0, self.width)
        self.follows_ipv6, self._room = marker.ipv6, room_for(marker)
        self.hooks_hosts = agent == "ebpf"
        by_default = self.width is not None and self.hooks_hosts
        self._with_routers = by_default if options.routers is None else options.routers
        self.agents = cleanup.enter_context(closing(self._open_agents()))
        self._adjustments = Adjustments(self.survey.namespaces, self._room)
        cleanup.callback(self._withdraw)
        self._apply()

    def follow(self, asks_openvswitch: bool = False) -> bool:
        """Catches up with the lab. True if packets may have crossed a port with no marker."""
        was_unseen = False
        self._is_behind |= self._look(asks_openvswitch)
        if self._is_behind:  # Also if Ctrl-C cut the last try short.
            self._survey()
            was_unseen = self._apply()
            self._is_behind = False
        if time.monotonic() > self._next_renewal:
            self._allow_starts(self.plan.start_mtu)
        return was_unseen

    def port(self, number: int) -> LabPort | None:
        """The one that a postcard names, unless it has gone."""
        return self.model.ports.get(self.agents.places[number])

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

            return EbpfLabAgents(self._options.marker(0, self.width))
        from polytrace.switch_agents.lab.python import PythonLabAgents

        return PythonLabAgents()

    def _look(self, asks_openvswitch: bool = False) -> bool:
        """Whether anything has changed."""
        named = self._names.nodes()
        is_new = named != self._named
        if is_new:
            opened = ((node, self.survey.open(node.namespace)) for node in named)
            self._placed = [(node, inode) for node, inode in opened if inode is not None]
            self._named = named
        changed = self.survey.take_changes()
        began = time.monotonic()
        is_due = bool(self._bridges) and (asks_openvswitch or began > self._next_query)
        if is_new or is_due or self.survey.home in changed:
            bridges, self._bridges = self._bridges, self.openvswitch.bridges()
            self._next_query = began + max(_OPENVSWITCH_SECONDS, 50 * (time.monotonic() - began))
            is_new |= bridges != self._bridges
        return is_new or bool(changed)

    def _survey(self) -> None:
        inodes = {self.survey.home, *(inode for _, inode in self._placed)}
        interfaces = self.survey.interfaces(inodes)
        placed = recognise(self._placed, interfaces, self._bridges, self.survey.home)
        self.model = model_lab(placed, interfaces, self._bridges, self.survey.home)
        delays = sum(port.interface.delay for port in self.model.ports.values())
        self.transit_seconds = min(_USUAL_TRANSIT_SECONDS + delays, _LONGEST_TRANSIT_SECONDS)

    def _name_hops(self, with_routers: bool) -> None:
        hops = [
            node.named
            for node in self.model.nodes.values()
            if node.kind is not NodeKind.HOST
            or node.named.is_switch
            or (with_routers and node.is_router)
        ]
        self.ids = assign_ids(hops, self.ids, self._options.decoding.prime, say)
        self.titles |= {self.ids[hop.name]: hop.title for hop in hops}

    def _store_markers(self) -> bool:
        """True if the width grew, which voids the marks that are under way."""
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
        self._name_hops(self._with_routers)
        was_unseen = self._store_markers()
        for name in self.model.nodes:
            self._numbers.setdefault(name, len(self._numbers) + 1)
        before = self.plan
        self.plan = plan_tracing(self.model, self.ids, self._numbers, self.hooks_hosts)
        self.map = map_lab(self.model, self.ids)
        links = {place: port.interface.link for place, port in self.model.ports.items()}
        if self._next_renewal:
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
        self.agents.allow_starts(mtu, _LEASE_SECONDS)
        self._next_renewal = time.monotonic() + _LEASE_SECONDS / 10

    def _withdraw(self) -> None:
        self.stop_marking()
        if self._next_renewal and self.model.ports:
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
