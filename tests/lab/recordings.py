"""Stores all that a verdict rested on in a real lab, so that tests can reach it again without root.

A recording holds the inputs of the pure steps and none of their results: what the survey read, the
ports at which a packet was seen, and what the packet's last node said. record_drops.py makes them.
"""

import json
from dataclasses import dataclass, fields, is_dataclass
from enum import Enum
from ipaddress import IPv4Interface, IPv6Interface, ip_interface
from pathlib import Path

from polytrace.switch_agents.lab.observations import Seen
from polytrace.switch_agents.lab.rules import Place
from polytrace.switch_agents.netlink import Link
from polytrace.testbed.lab.diagnosis.evidence import FlowTrace, PortObservation, RouteLookup
from polytrace.testbed.lab.diagnosis.journey import Journey
from polytrace.testbed.lab.diagnosis.verdict import judge, judge_without_arp
from polytrace.testbed.lab.network.model import model_lab
from polytrace.testbed.lab.network.names import NamedNode
from polytrace.testbed.lab.network.openvswitch import OvsBridge, OvsPort
from polytrace.testbed.lab.network.routes import NextHop
from polytrace.testbed.lab.network.survey import Interface

FOLDER = Path(__file__).with_name("recorded")


@dataclass(frozen=True)
class RecordedPacket:
    source: str
    addresses: tuple
    observations: tuple
    said: object = None


@dataclass(frozen=True)
class Recording:
    """`packets` has a probe, and then one that was sent without ARP if the verdict needed that."""

    home: int
    sees_hosts: bool
    named: tuple
    interfaces: tuple
    bridges: tuple
    packets: tuple

    def journeys(self):
        interfaces = {interface.place: interface for interface in self.interfaces}
        model = model_lab(self.named, interfaces, self.bridges, self.home)
        return [Journey(model, p.source, p.addresses, p.observations) for p in self.packets]

    def verdict(self):
        journeys = self.journeys()
        first, *second = (
            judge(journey, packet.said, self.sees_hosts)
            for journey, packet in zip(journeys, self.packets, strict=True)
        )
        return judge_without_arp(first, journeys[1], *second) if second else first


def load(name):
    return json.loads((FOLDER / f"{name}.json").read_text(), object_hook=_decoded)


def save(name, recording):
    """Writes each node, interface, bridge and packet on a line of its own."""
    parts = []
    for field, value in _encoded(recording)["Recording"].items():
        text = json.dumps(value)
        if value and isinstance(value, list):
            text = "[\n" + ",\n".join(f"  {json.dumps(each)}" for each in value) + "\n]"
        parts.append(f'"{field}": {text}')
    (FOLDER / f"{name}.json").write_text('{"Recording": {\n' + ",\n".join(parts) + "\n}}\n")


# In JSON, a value of one of these types is {"TypeName": content}. A record leaves out the fields
# that have their defaults, so a recording still opens after its class has gained such a field.
_RECORDS = {
    kind.__name__: kind
    for kind in (
        *(Recording, RecordedPacket, NamedNode, Interface, Link, OvsBridge, OvsPort),
        *(PortObservation, FlowTrace, RouteLookup, NextHop),
    )
}
_VALUES = {
    "Place": lambda numbers: Place(*numbers),
    "Seen": Seen.__getitem__,
    "bytes": bytes.fromhex,
    "frozenset": frozenset,
    "address": ip_interface,
}


def _encoded(value):
    name = type(value).__name__
    if name in _RECORDS:
        if is_dataclass(value):
            defaults = {field.name: field.default for field in fields(value)}
        else:
            defaults = dict.fromkeys(value._fields, ...) | value._field_defaults
        own = {key: getattr(value, key) for key in defaults}
        return {name: {key: _encoded(own[key]) for key in own if own[key] != defaults[key]}}
    match value:
        case Place():
            return {name: list(value)}
        case Enum():
            return {name: value.name}
        case bytes():
            return {name: value.hex()}
        case frozenset():
            return {name: sorted(value)}
        case IPv4Interface() | IPv6Interface():
            return {"address": str(value)}
        case tuple() | list():
            return [_encoded(each) for each in value]
    return value


def _decoded(record):
    name, content = next(iter(record.items()), (None, None))
    if len(record) == 1 and name in _RECORDS:
        return _RECORDS[name](**content)
    if len(record) == 1 and name in _VALUES:
        return _VALUES[name](content)
    return {key: tuple(each) if type(each) is list else each for key, each in record.items()}
