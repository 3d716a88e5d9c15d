"""A lab's agents where the switches are our own BMv2s. Call only inside the sandbox.

The switches write and reset marks. eBPF only keeps marks from hosts, and reports what it sees.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from polytrace.algebra.marking import MarkerSettings
from polytrace.switch_agents.interface import Port
from polytrace.switch_agents.lab.ebpf import EbpfLabAgents
from polytrace.switch_agents.lab.rules import Role, Rules
from polytrace.switch_agents.namespace import Namespace
from polytrace.testbed.bmv2 import Bmv2Agents
from polytrace.testbed.network import HOST_MTU


class Bmv2LabAgents(EbpfLabAgents):
    def __init__(self, settings: MarkerSettings) -> None:
        self._switches = Bmv2Agents(HOST_MTU + len(settings.fresh_option))
        self._settings: dict[int, MarkerSettings] = {}
        self._started: set[int] = set()
        super().__init__(settings)

    def store(self, settings: MarkerSettings) -> None:
        super().store(settings)
        self._settings[settings.switch_id] = settings
        if settings.switch_id in self._started:
            self._switches.configure(settings)

    def apply(self, rules: Rules, namespaces: Mapping[int, Namespace]) -> bool:
        watching = dict(rules.ports)
        ports: dict[int, list[Port]] = defaultdict(list)
        for place, rule in rules.ports.items():
            if rule.switch_marks and rule.switch_id is not None:
                ports[rule.switch_id].append(Port(rule.name, Role.EDGE in rule.role))
                watching[place] = replace(rule, role=rule.role & ~(Role.FOLDS | Role.EDGE))
        was_unseen = super().apply(replace(rules, ports=watching), namespaces)
        for switch in sorted(ports.keys() - self._started):
            self._switches.add_switch(self._settings[switch], ports[switch])
            self._started.add(switch)
        return was_unseen

    def allow_starts(self, mtu: int, seconds: float) -> None:
        """Called twice a second, so a switch that has ended is noticed here."""
        self._switches.repair()
        super().allow_starts(mtu, seconds)

    def counters(self) -> dict[int, dict[str, int]]:
        own = self._switches.counters()
        return {switch: seen | own.get(switch, {}) for switch, seen in super().counters().items()}

    def close(self) -> None:
        try:
            self._switches.close()
        finally:
            super().close()
