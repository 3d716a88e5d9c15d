"""Reads what Mininet and P4 labs have: MiniEdit's .mn, topology.json and p4app.json.

Their hosts are left out, as a run attaches its own.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from polytrace.support.errors import InputError
from polytrace.topologies.draft import Draft, natural_order, quoted
from polytrace.topologies.limits import MAX_SWITCH_ID
from polytrace.topologies.model import Topology


def from_lab(
    name: str,
    switches: Mapping[str, Mapping[str, Any]],
    hosts: Collection[str],
    links: Iterable[tuple[str, str]],
) -> Topology:
    """`switches` holds each one's Mininet options. Its ID is its switch_id, or else its dpid."""
    stated = {str(options.get("switch_id")) for options in switches.values()}
    dpids = {key: _dpid(key, options.get("dpid")) for key, options in switches.items()}
    uses = Counter(dpids.values())
    draft = Draft(name)
    for key in sorted(switches, key=natural_order):
        switch_id, dpid = switches[key].get("switch_id"), dpids[key]
        if switch_id is None and uses[dpid] == 1 and str(dpid) not in stated:
            switch_id = dpid
        draft.add_node(key, {"switch_id": switch_id})
    for one, other in links:
        if one not in hosts and other not in hosts:
            draft.add_edge(one, other)
    return draft.finish()


def _dpid(name: str, stated: object) -> int | None:
    """Mininet takes the first number in the name, unless a dpid is given in hexadecimal."""
    if stated and re.fullmatch(r"(0x)?[0-9a-fA-F]{1,16}", digits := str(stated).replace(":", "")):
        dpid = int(digits, 16)
    elif number := re.search(r"[0-9]{1,20}", name):
        dpid = int(number[0])
    else:
        return None
    return dpid if dpid <= MAX_SWITCH_ID else None


def as_lab(data: Mapping[str, Any], name: str) -> Topology | None:
    """None if the JSON is not a lab's."""
    targets = data.get("targets")
    for part in (data, data.get("topology"), *(targets.values() if type(targets) is dict else ())):
        if not isinstance(part, dict):
            continue
        switches = part.get("switches", {} if "routers" in part else None)
        if isinstance(switches, list) and any(type(s) is dict and "opts" in s for s in switches):
            return _from_miniedit(part, name)
        if isinstance(switches, dict) or (
            isinstance(switches, list) and switches and all(type(s) is str for s in switches)
        ):
            return _from_p4(part, name)
    return None


def _from_miniedit(data: Mapping[str, Any], name: str) -> Topology:
    def nodes(member: str) -> dict[str, Mapping[str, Any]]:
        found: dict[str, Mapping[str, Any]] = {}
        for node in listed(data, member) if member in data else []:
            options = node.get("opts") if isinstance(node, dict) else None
            if not isinstance(options, dict):
                raise InputError(f'the node {quoted(node)} has no "opts"')
            # MiniEdit's own default, for files of its first version.
            key = str(options.get("hostname", f"{member[0]}{node.get('number')}"))
            if found.setdefault(key, options) is not options:
                raise InputError(f"node {quoted(key)} is defined twice")
        return found

    links = []
    for link in listed(data, "links"):
        if not (isinstance(link, dict) and "src" in link and "dest" in link):
            raise InputError(f'the link {quoted(link)} needs a "src" and a "dest"')
        links.append((str(link["src"]), str(link["dest"])))
    return from_lab(name, nodes("switches"), nodes("hosts"), links)


def _from_p4(data: Mapping[str, Any], name: str) -> Topology:
    def nodes(member: str) -> list[str]:
        names = data.get(member, [])
        if not isinstance(names, dict | list):
            raise InputError(f'"{member}" is neither a list nor an object')
        return list(map(str, names))

    switches: dict[str, dict[str, Any]] = {key: {} for key in nodes("switches") + nodes("routers")}
    hosts = set(nodes("hosts"))

    def node_at(end: object) -> str:
        """The tutorials write port 2 of s1 as s1-p2."""
        key = str(end)
        return key if key in switches or key in hosts else re.sub(r"-p[0-9]+\Z", "", key)

    links = []
    for link in listed(data, "links"):
        if not (isinstance(link, list) and len(link) >= 2):
            raise InputError(f'the link {quoted(link)} needs two ends, as in ["s1", "s2"]')
        links.append((node_at(link[0]), node_at(link[1])))
    return from_lab(name, switches, hosts, links)


def listed(data: Mapping[str, Any], member: str) -> list[Any]:
    items = data.get(member)
    if not isinstance(items, list):
        raise InputError(f'"{member}" is {"not a list" if member in data else "missing"}')
    return items
