"""Turns nodes and edges, as any format gives them, into switches with unique IDs and names."""

import contextlib
import functools
import ipaddress
import itertools
import math
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from polytrace.support.errors import InputError
from polytrace.support.notices import say
from polytrace.topologies.limits import MAX_NAME_LENGTH, MAX_SWITCH_ID, check_size
from polytrace.topologies.model import Switch, Topology

# Tools that hold a column with gaps as floats write 7 as 7.0.
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,30}(\.0*)?")
_NUMERIC_NAME = re.compile(r"[0-9]{1,30}")

_quoting = reprlib.Repr()
_quoting.maxstring = 60
quoted = _quoting.repr
"""A user's value for a message: escaped, and cut short."""


@functools.cache
def note(doubt: str) -> None:
    """Tells of a doubt about a file that is read all the same: once, though a sweep rereads it."""
    say(doubt)


class _Node(NamedTuple):
    label: str
    switch_id: int | None
    position: tuple[float, float] | None


@dataclass
class Draft:
    """Collects a graph whose edges refer to nodes by the file's own keys, in any order."""

    name: str
    _nodes: dict[str, _Node] = field(default_factory=dict)
    _edges: list[tuple[str, str]] = field(default_factory=list)

    def add_node(self, key: str, attributes: Mapping[str, object]) -> None:
        if key in self._nodes:
            raise InputError(f"node {quoted(key)} is defined twice")
        check_size(switches=len(self._nodes) + 1)
        values = {
            re.sub(r"[ _-]", "", name).lower(): value
            for name, value in attributes.items()
            if value is not None and str(value).strip()
        }
        label = tidy_name(values.get("label", values.get("name", key)))
        self._nodes[key] = _Node(label, _given_id(values.get("switchid"), label), _position(values))

    def add_edge(self, one: str, other: str) -> None:
        check_size(links=len(self._edges) + 1)
        self._edges.append((one, other))

    def finish(self) -> Topology:
        if not self._nodes:
            raise InputError("no switches found")
        nodes = list(self._nodes.values())
        names = list(_unique_names([node.label for node in nodes]))
        ids = _choose_ids(nodes, names)
        on_earth = _all_on_earth(node.position for node in nodes if node.position)
        switches = [
            Switch(switch_id, name, node.position if on_earth else None)
            for switch_id, name, node in zip(ids, names, nodes, strict=True)
        ]
        id_of = dict(zip(self._nodes, ids, strict=True))
        try:
            links = [(id_of[one], id_of[other]) for one, other in self._edges]
        except KeyError as missing:
            raise InputError(
                f"a link ends at node {quoted(missing.args[0])}, which is not defined"
            ) from None
        return Topology.of(self.name, switches, links)


def tidy_name(value: object) -> str:
    """One spelling for names that look alike: composed accents, and single spaces."""
    text = str(value)
    if len(text) > MAX_NAME_LENGTH:
        raise InputError(
            f"the name {quoted(text)} is longer than the limit of {MAX_NAME_LENGTH:,} characters"
        )
    if any(unicodedata.category(letter) == "Cs" for letter in text):
        raise InputError(f"the name {quoted(text)} is not valid Unicode")
    if not text.strip():
        raise InputError("a node has an empty name")
    return unicodedata.normalize("NFC", " ".join(text.split()))


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """s2 before s10, so that s1..sN get the IDs 1..N whatever the order of the lines."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)], name


def _given_id(value: object, label: str) -> int | None:
    if value is None:
        return None
    text = str(value).strip()
    problem = f"node {quoted(label)} has the switch ID {quoted(value)}"
    if _WHOLE_NUMBER.fullmatch(text):
        number = int(text.partition(".")[0])
    else:
        try:
            number = int(ipaddress.IPv4Address(text))
        except ValueError:
            raise InputError(f"{problem}; switch_id is an integer or an IPv4 address") from None
    if not 0 <= number <= MAX_SWITCH_ID:
        raise InputError(f"{problem}; switch_id runs from 0 to {MAX_SWITCH_ID}")
    return number


def _position(values: Mapping[str, object]) -> tuple[float, float] | None:
    pair = values.get("position", values.get("pos"))
    if not isinstance(pair, list):
        longitude = values.get("longitude", values.get("lon", values.get("lng")))
        pair = [longitude, values.get("latitude", values.get("lat"))]
    with contextlib.suppress(ValueError):
        x, y = (float(str(number)) for number in pair)
        if math.isfinite(x + y):
            return x, y
    return None


def _all_on_earth(positions: Iterable[tuple[float, float]]) -> bool:
    """One point off the globe shows that they are all a drawing's coordinates."""
    return all(abs(longitude) <= 180 and abs(latitude) <= 90 for longitude, latitude in positions)


def _unique_names(labels: Sequence[str]) -> Iterator[str]:
    """The second Paris becomes "Paris (2)", unless another node has that label."""
    taken = set(labels)
    uses: Counter[str] = Counter()
    for label in labels:
        uses[label] += 1
        name = label
        if uses[label] > 1:
            while (name := f"{label} ({uses[label]})") in taken:
                uses[label] += 1
            taken.add(name)
        yield name


def _choose_ids(nodes: Sequence[_Node], names: Sequence[str]) -> list[int]:
    """A given ID first, then a name that is a number, then the lowest free IDs from 1."""
    holders: dict[int, int] = {}
    for index, node in enumerate(nodes):
        if node.switch_id is not None and holders.setdefault(node.switch_id, index) != index:
            first = names[holders[node.switch_id]]
            raise InputError(
                f"nodes {quoted(first)} and {quoted(names[index])} "
                f"have the same switch_id, {node.switch_id}"
            )
    for index, (node, name) in enumerate(zip(nodes, names, strict=True)):
        if node.switch_id is None and _NUMERIC_NAME.fullmatch(name) and int(name) <= MAX_SWITCH_ID:
            holders.setdefault(int(name), index)
    chosen = {index: switch_id for switch_id, index in holders.items()}
    free = (number for number in itertools.count(1) if number not in holders)
    return [chosen[index] if index in chosen else next(free) for index in range(len(nodes))]
