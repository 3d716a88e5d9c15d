"""A lab's agents in eBPF: one loaded program for all ports of all nodes."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress

from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import PrerequisiteError
from polytrace.switch_agents import tc
from polytrace.switch_agents.hooks import PortHooks
from polytrace.switch_agents.lab.observations import Losses, Observations
from polytrace.switch_agents.lab.program import LabProgram
from polytrace.switch_agents.lab.rules import AddressPair, LabAgents, Place, PortRule, Role, Rules
from polytrace.switch_agents.namespace import Namespace

# TCX waits for an RCU grace period at each attachment, some 25 ms a port. Filters do not.
MAX_TCX_PORTS = 128
_PASSES_MARKS_ON = Role.FOLDS | Role.FOLDS_OWN | Role.CARRIES


class EbpfLabAgents(LabAgents):
    """Attaches ebpf/lab.c to a lab's ports.

    Agents that `are_brief` attach by tc filters, which is quicker than by TCX.
    """

    def __init__(self, settings: MarkerSettings, are_brief: bool = False) -> None:
        self._tcx_ports = 0 if are_brief else MAX_TCX_PORTS
        self.places: list[Place] = []
        self._program = LabProgram(settings)
        self._numbers: dict[Place, int] = {}
        self._hooks: dict[Place, PortHooks] = {}
        self._rules: dict[Place, PortRule] = {}

    def store(self, settings: MarkerSettings) -> None:
        self._program.store(settings)

    def apply(self, rules: Rules, namespaces: Mapping[int, Namespace]) -> bool:
        self._program.set_addresses(rules.addresses)
        was_unseen = False
        # Hosts first: they must be ready to take marks out before switches put any in.
        for place, rule in sorted(rules.ports.items(), key=lambda p: Role.HIDES not in p[1].role):
            if rule != (old := self._rules.get(place)):
                self._program.set_port(self._number(place), rule)
                self._rules[place] = rule
                was_unseen |= old is not None and bool((old.role ^ rule.role) & _PASSES_MARKS_ON)
            if self._keep_hooks(place, rule, namespaces[place.namespace]):
                was_unseen |= bool(rule.role & _PASSES_MARKS_ON)
        for place in self._hooks.keys() - rules.ports.keys():
            self._hooks.pop(place).close()
        return was_unseen

    def _number(self, place: Place) -> int:
        if place not in self._numbers:
            self._numbers[place] = len(self.places)
            self.places.append(place)
        return self._numbers[place]

    def _keep_hooks(self, place: Place, rule: PortRule, namespace: Namespace) -> bool:
        """Attaches what is missing at a port, and says whether anything was."""
        number = self._number(place)
        if place not in self._hooks:
            if (link := namespace.netlink.link(place.ifindex)) is None:
                return False
            self._hooks[place] = PortHooks(namespace, link)
        hooks, programs = self._hooks[place], self._program.programs
        try:
            self._keep_reset(hooks, rule)
            attached = [
                hooks.keep_program(programs[hook], number, hook, number < self._tcx_ports)
                for hook in ((tc.INGRESS, tc.EGRESS) if rule.sends else (tc.INGRESS,))
            ]
            return any(attached)
        except OSError as error:
            if namespace.netlink.link(place.ifindex) is None:
                return False
            raise PrerequisiteError(f"cannot attach to {rule.name}: {error.strerror}") from None

    def _keep_reset(self, hooks: PortHooks, rule: PortRule) -> None:
        if not rule.resets_in_xdp:
            hooks.remove_xdp()
        elif rule.switch_id is not None:
            self._program.add_edge(hooks.link.ifindex, rule.switch_id)
            # If the lab has an XDP program there, the reset on the host's own side must do.
            with suppress(OSError):
                hooks.keep_xdp(self._program.reset)

    def allow_starts(self, mtu: int, seconds: float) -> None:
        self._program.allow_starts(mtu, seconds)

    def follow_packets(self, contents: Collection[int]) -> None:
        self._program.follow_packets(contents)

    def follow_flows(self, flows: Collection[AddressPair]) -> None:
        self._program.follow_flows(flows)

    def rest_filter(self) -> None:
        self._program.rest_filter()

    def take_observations(self) -> Observations:
        return self._program.ring.take()

    def losses(self) -> Losses:
        return self._program.losses()

    def counters(self) -> dict[int, dict[str, int]]:
        return {switch: self._program.counters(switch) for switch in self._program.slots}

    def close(self) -> None:
        with ExitStack() as closing:
            closing.callback(self._program.close)
            while self._hooks:
                closing.callback(self._hooks.popitem()[1].close)
