"""Resolves the switches, links and paths that a scenario names."""

import itertools

from polytrace.algebra.mark import Path
from polytrace.controller.rules import MAX_BRANCHES, MAX_ROUTE_SWITCHES
from polytrace.experiments.scenarios.model import Link
from polytrace.experiments.scenarios.tables import Table
from polytrace.topologies import Topology


def switch_in(table: Table, topology: Topology, reference: object) -> int:
    if isinstance(reference, bool) or not isinstance(reference, int | str):
        raise table.error(f"a switch is given by its name or ID, not as {reference!r:.80}")
    with table.blamed():
        return topology.find(reference)


def link_in(table: Table, topology: Topology, key: str) -> Link:
    table.required(key)
    return _link(table, topology, table.array(key), key)


def links_in(table: Table, topology: Topology, key: str) -> list[Link]:
    """A list of links, which may be absent."""
    if not all(isinstance(ends, list) for ends in table.array(key)):
        raise table.error(f'{key} is a list of links, as in [["s1", "s2"], ["s2", "s3"]]')
    return [_link(table, topology, ends, f"each link in {key}") for ends in table.array(key)]


def paths_in(table: Table, topology: Topology) -> tuple[Path, ...]:
    """`route` is one path, or a list of paths to use at once."""
    route = table.array("route")
    if "route" not in table:
        return ()
    several = route and all(isinstance(item, list) for item in route)
    paths = tuple(_walk(table, topology, path) for path in (route if several else [route]))
    if len(paths) > MAX_BRANCHES or len(set(paths)) < len(paths):
        raise table.error(f"a route is up to {MAX_BRANCHES} paths, all different")
    return paths


def check_ends(table: Table, topology: Topology, paths: tuple[Path, ...], ends: Link) -> None:
    if any((path[0], path[-1]) != ends for path in paths):
        first, last = (topology.names[end] for end in ends)
        raise table.error(f"the route must lead from {first!r} to {last!r}, as its flow does")


def _link(table: Table, topology: Topology, references: list[object], subject: str) -> Link:
    ends = _walk(table, topology, references)
    if len(ends) != 2:
        raise table.error(f"{subject} takes the two switches that a link joins")
    return min(ends), max(ends)


def _walk(table: Table, topology: Topology, references: list[object]) -> Path:
    if not 1 <= len(references) <= MAX_ROUTE_SWITCHES:
        raise table.error(f"a path has from 1 to {MAX_ROUTE_SWITCHES} switches")
    path = tuple(switch_in(table, topology, reference) for reference in references)
    for near, far in itertools.pairwise(path):
        if far not in topology.neighbours[near]:
            raise table.error(f"no link joins {topology.names[near]!r} and {topology.names[far]!r}")
    return path
