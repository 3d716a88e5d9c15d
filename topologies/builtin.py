"""The topologies that are made from a few numbers, such as `grid:4x4`."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from polytrace.support.errors import InputError
from polytrace.topologies.limits import MAX_SWITCHES, check_size
from polytrace.topologies.model import Switch, Topology

_Graph = tuple[Sequence[str], Iterable[tuple[int, int]]]
"""Names in the order of their IDs, which count from 1, and links by ID."""


def _named(prefix: str, count: int) -> list[str]:
    check_size(switches=count)
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _line(count: int) -> _Graph:
    return _named("s", count), itertools.pairwise(range(1, count + 1))


def _ring(count: int) -> _Graph:
    if count < 3:
        raise InputError("a ring has at least 3 switches")
    names, links = _line(count)
    return names, [*links, (1, count)]


def _grid(rows: int, columns: int) -> _Graph:
    names = _named("s", rows * columns)
    across = [(one, one + 1) for one in range(1, len(names)) if one % columns]
    down = [(one, one + columns) for one in range(1, len(names) - columns + 1)]
    return names, across + down


def _tree(depth: int, fanout: int) -> _Graph:
    """`depth` levels of switches, as in Mininet's tree, numbered level by level."""
    count = 0
    for _ in range(depth):
        count = count * fanout + 1
        check_size(switches=count)
    return _named("s", count), [((child - 2) // fanout + 1, child) for child in range(2, count + 1)]


def _fattree(ports: int) -> _Graph:
    if ports % 2:
        raise InputError("a fat tree's K is even")
    half = ports // 2
    cores, layer = half * half, ports * half
    check_size(cores + 2 * layer, links=2 * layer * half)
    links = []
    for pod, place, port in itertools.product(range(ports), range(half), range(half)):
        aggregation = cores + pod * half + place + 1
        links.append((place * half + port + 1, aggregation))
        links.append((aggregation, cores + layer + pod * half + port + 1))
    return _named("core", cores) + _named("agg", layer) + _named("edge", layer), links


def _butterfly() -> _Graph:
    """The sinks D1 (on C and B) and D2 (on E and B) are hosts, so they are not here."""
    return "SCEAB", [(1, 2), (1, 3), (2, 4), (3, 4), (4, 5)]


def _combination(relays: int, chosen: int) -> _Graph:
    if chosen > relays:
        raise InputError("K is at most N")
    check_size(switches=relays)
    sinks = math.comb(relays, chosen)
    check_size(1 + relays + sinks, links=relays + sinks * chosen)
    relay_ids = range(2, relays + 2)
    links = [(1, relay) for relay in relay_ids]
    for sink, subset in enumerate(itertools.combinations(relay_ids, chosen), start=relays + 2):
        links += [(relay, sink) for relay in subset]
    return ["S", *_named("r", relays), *_named("t", sinks)], links


class Family(NamedTuple):
    form: str
    example: str
    make: Callable[..., _Graph]


FAMILIES = {
    "line": Family("line:N", "line:8", _line),
    "ring": Family("ring:N", "ring:6", _ring),
    "grid": Family("grid:RxC", "grid:4x4", _grid),
    "tree": Family("tree:DEPTH,FANOUT", "tree:3,2", _tree),
    "fattree": Family("fattree:K", "fattree:4", _fattree),
    "butterfly": Family("butterfly", "butterfly", _butterfly),
    "combination": Family("combination:N,K", "combination:4,2", _combination),
}


def built_in(kind: str, parameters: str) -> Topology:
    family = FAMILIES[kind]
    words = re.split(r"[x,\N{MULTIPLICATION SIGN}]", parameters.lower()) if parameters else []
    expected = len(re.findall(r"[0-9]+", family.example))
    if len(words) != expected or not all(re.fullmatch(r" *0*[1-9][0-9]* *", w) for w in words):
        hint = f" with whole numbers from 1, such as {family.example}" if expected else ""
        raise InputError(f"write {family.form}{hint}")
    numbers = [int(min(float(word), MAX_SWITCHES + 2)) for word in words]
    names, links = family.make(*numbers)
    name = re.sub(r"[0-9]+", "{}", family.example).format(*numbers)
    return Topology.of(name, itertools.starmap(Switch, enumerate(names, start=1)), links)
