"""Reads what Mininet and P4 labs have: MiniEdit's .mn, topology.json, p4app.json and topo.txt.

Their hosts are left out, as a run attaches its own.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from polytrace.support.errors import InputError
from polytrace.topologies.draft import Draft, natural_order, note, quoted
from polytrace.topologies.limits import MAX_SWITCH_ID, check_size
from polytrace.topologies.model import Topology
from polytrace.topologies.rows import split_rows

FROM_RUNNING_LAB = (
    "start the lab, run `sudo polytrace attach --out DIR`, press Ctrl-C, "
    "and give DIR/run.json as the topology"
)
"""The advice for a network that a lab's file does not show whole."""

P4_COUNTS = r"\A(?:\s*#.*\n)*\s*switches[ \t]+[0-9]{1,9}[ \t]*\n\s*hosts[ \t]+[0-9]+[ \t]*\n"
"""The two lines with which the P4 tutorials' topo.txt begins."""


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
    neighbours: dict[str, set[str]] = {host: set() for host in hosts}
    for one, other in links:
        if one not in hosts and other not in hosts:
            draft.add_edge(one, other)
        for end, peer in ((one, other), (other, one)):
            if end in hosts:
                neighbours[end].add(peer)
    if joining := [host for host in sorted(hosts, key=natural_order) if len(neighbours[host]) > 1]:
        note(f"{name}: {_left_out(joining, neighbours[joining[0]])}")
    return draft.finish()


def _left_out(hosts: Sequence[str], peers_of_first: Iterable[str]) -> str:
    """A file does not say whether a host with several links forwards between them."""
    one, other, *_ = sorted(peers_of_first, key=natural_order)
    more = f" (and {len(hosts) - 1:,} more with several links)" * (len(hosts) > 1)
    return (
        f"the host {hosts[0]}{more} was left out, though it joins {one} and {other}; if it is "
        f"a router, make it a switch, or {FROM_RUNNING_LAB}"
    )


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
    for part in (data, data.get("topology")):
        if not isinstance(part, dict):
            continue
        switches = part.get("switches", {} if "routers" in part else None)
        if isinstance(switches, list) and any(type(s) is dict and "opts" in s for s in switches):
            return _from_miniedit(part, name)
        if isinstance(switches, dict) or (
            isinstance(switches, list) and switches and all(type(s) is str for s in switches)
        ):
            return _from_p4(part, name)
    return _from_p4app(data, name) if isinstance(data.get("targets"), dict) else None


def _from_p4app(data: Mapping[str, Any], name: str) -> Topology:
    targets = {
        key: target
        for key, target in data["targets"].items()
        if isinstance(target, dict) and "links" in target
    }
    if not targets:
        raise InputError('none of the "targets" of this p4app has "links"')
    chosen = max(targets, key=lambda key: key == data.get("default-target"))
    target = targets[chosen]
    if any(other["links"] != target["links"] for other in targets.values()):
        note(f'{name}: its targets differ, and {quoted(chosen)} was read; see "default-target"')
    if "topo_module" in target:
        note(f'{name}: its "topo_module" was not run, and may change the links')
    return _from_p4(target, name, names_tell_kinds=True)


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


def _from_p4(data: Mapping[str, Any], name: str, names_tell_kinds: bool = False) -> Topology:
    """With `names_tell_kinds`, as in p4app, an unlisted h... is a host and an s... a switch."""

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
    if names_tell_kinds:
        unlisted = {end for link in links for end in link} - hosts - switches.keys()
        hosts |= {end for end in unlisted if end.startswith("h")}
        switches |= {end: {} for end in unlisted if end.startswith("s")}
    return from_lab(name, switches, hosts, links)


def read_p4_text(text: str, name: str) -> Topology:
    """Reads `switches N`, `hosts M`, and then links among s1 to sN and the hosts h1, h2 ..."""
    switch_count, _host_count, *rows = split_rows(text)
    check_size(switches=(count := int(switch_count.cells[1])))
    links = []
    for row in rows:
        if len(row.cells) != 2:
            raise InputError(f"line {row.line}: a link needs two ends, as in `s1 s2`")
        links.append((row.cells[0], row.cells[1]))
    hosts = {end for link in links for end in link if re.fullmatch("h[0-9]+", end)}
    return from_lab(name, {f"s{number + 1}": {} for number in range(count)}, hosts, links)


def listed(data: Mapping[str, Any], member: str) -> list[Any]:
    items = data.get(member)
    if not isinstance(items, list):
        raise InputError(f'"{member}" is {"not a list" if member in data else "missing"}')
    return items
