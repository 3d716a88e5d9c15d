"""A lab's agents with no BPF. They act only where packets leave switches."""

import os
import time
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from polytrace.algebra.marking import MarkerSettings
from polytrace.support.errors import InputError
from polytrace.switch_agents.interface import Port
from polytrace.switch_agents.lab.handler import LabMarking
from polytrace.switch_agents.lab.observations import OBSERVATION, Losses, Observations
from polytrace.switch_agents.lab.rules import AddressPair, LabAgents, Place, Role, Rules
from polytrace.switch_agents.namespace import Namespace
from polytrace.switch_agents.python.agents import PythonAgents


class PythonLabAgents(LabAgents):
    def __init__(self) -> None:
        self.places: list[Place] = []
        self._agents = PythonAgents()
        self._home = os.stat("/proc/thread-self/ns/net").st_ino
        self._switch_ids: set[int] = set()
        self._ports: set[tuple[int, Place, Port]] = set()

    def store(self, settings: MarkerSettings) -> None:
        if settings.switch_id in self._switch_ids:
            self._agents.configure(settings)
        else:
            self._agents.add_switch(settings, [])
            self._agents.set_handler(settings.switch_id, LabMarking)
            self._switch_ids.add(settings.switch_id)

    def apply(self, rules: Rules, namespaces: Mapping[int, Namespace]) -> bool:
        ports, numbered = set(), {}
        self.places += rules.ports.keys() - set(self.places)
        for number, place in enumerate(self.places):
            if (rule := rules.ports.get(place)) and rule.switch_id is not None:
                if place.namespace != self._home:
                    raise InputError(
                        f"{rule.name} is in a namespace of its own, which needs the eBPF agent"
                    )
                ports.add((rule.switch_id, place, Port(rule.name, Role.EDGE in rule.role)))
                numbered[rule.name] = number, rule
        owners = defaultdict(set)
        for node, address in rules.addresses:
            owners[address.packed].add(node)
        self._agents.tell_handlers("set_ports", numbered, dict(owners))
        for switch_id, _, port in self._ports - ports:
            self._agents.remove_port(switch_id, port.name)
        added, self._ports = ports - self._ports, ports
        for switch_id, _, port in added:
            self._agents.add_port(switch_id, port)
        return bool(self._agents.repair() or added)

    def allow_starts(self, mtu: int, seconds: float) -> None:
        self._agents.tell_handlers("allow_starts", mtu, time.monotonic() + seconds)

    def follow_packets(self, contents: Collection[int]) -> None:
        self._agents.tell_handlers("follow_packets", list(contents))

    def follow_flows(self, flows: Collection[AddressPair]) -> None:
        self._agents.tell_handlers("follow_flows", set(flows))

    def rest_filter(self) -> None:
        self._agents.tell_handlers("rest_filter")

    def take_observations(self) -> Observations:
        taken = np.frombuffer(
            b"".join(self._agents.tell_handlers("take_observations")), OBSERVATION
        )
        return taken[np.argsort(taken["time"], kind="stable")]

    def losses(self) -> Losses:
        return Losses(*map(sum, zip(*self._agents.tell_handlers("losses"), strict=True)))

    def counters(self) -> dict[int, dict[str, int]]:
        return self._agents.counters()

    def close(self) -> None:
        self._agents.close()
