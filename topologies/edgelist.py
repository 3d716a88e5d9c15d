"""Reads tables, typed by hand or saved from a spreadsheet. Most have one link a line."""

import re
from collections.abc import Sequence

from polytrace.support.errors import InputError
from polytrace.topologies.adjacency import NamedLinks, as_adjacency_list, as_inet, as_matrix
from polytrace.topologies.draft import Draft, natural_order, quoted
from polytrace.topologies.limits import check_size
from polytrace.topologies.model import Topology
from polytrace.topologies.rows import LINK_PROPERTY, Row, split_rows, switch_name
from polytrace.topologies.titles import find_header, source_and_target, squeezed
from polytrace.topologies.untitled import check_first_columns, check_no_matrix, check_titles_fit

_SWITCH_AND_PORT = re.compile(r"([^:]+?)(?:-eth[0-9]+|-p[0-9]+|:[A-Za-z-]*[0-9][0-9/-]*)")


def read_table(text: str, name: str) -> Topology:
    rows = split_rows(text)
    if not rows:
        raise InputError("no links found")
    graph = as_matrix(rows) or as_inet(rows) or as_adjacency_list(rows) or _as_link_table(rows)
    check_size(len(graph.names), len(graph.links))
    draft = Draft(name)
    for key in sorted(graph.names, key=natural_order):
        draft.add_node(key, {})
    for link in graph.links:
        draft.add_edge(*link)
    return draft.finish()


def _as_link_table(rows: Sequence[Row]) -> NamedLinks:
    header = find_header(rows)
    columns = (header and header.ends) or (0, 1)
    if not (header and header.ends) and "weight" in map(squeezed, rows[0].cells[:2]):
        raise InputError(f"line {rows[0].line}: the header needs a source and a target column")
    titles = rows[header.place].cells if header else []
    # Files joined end to end repeat their header.
    body = [row for row in rows[header.place + 1 if header else 0 :] if row.cells != titles]
    # Titles such as `a,b` or `node1,node2` may as well begin a matrix's labels.
    if body and columns[1] == columns[0] + 1 and not source_and_target(list(map(squeezed, titles))):
        check_no_matrix(body, *columns)
    punctuated = next((row for row in body if row.separator in ",;|"), None)
    links = []
    for row in body:
        links.append(_ends(row, columns))
        if row.separator == " ":
            _check_spaced_row(row, punctuated, titles, columns)
    if body and not (header and header.ends):
        check_first_columns(body, has_header=header is not None)
    elif body and all(len(row.cells) > len(titles) for row in body):
        check_titles_fit(body)
    links = _without_ports(links)
    return NamedLinks(list({end for link in links for end in link}), links)


def _ends(row: Row, columns: tuple[int, int]) -> tuple[str, str]:
    if max(columns) >= len(row.cells) or not all(row.cells[column] for column in columns):
        raise InputError(
            f"line {row.line}: a link needs two switches, found {quoted(' '.join(row.cells))}"
        )
    one, other = (switch_name(row.cells[column], row.line) for column in columns)
    return one, other


def _check_spaced_row(
    row: Row, punctuated: Row | None, titles: Sequence[str], columns: tuple[int, int]
) -> None:
    shown = f"line {row.line}: {quoted(' '.join(row.cells))}"
    if punctuated:
        raise InputError(
            f"{shown} has no {punctuated.separator!r} between two switches, "
            f"as line {punctuated.line} has; start a comment with #"
        )
    if len(row.cells) == len(titles):
        return
    if max(columns) > 1:
        raise InputError(
            f"{shown} has {len(row.cells)} cells under {len(titles)} titles; "
            "put titles and names with spaces in quotes, or commas between them"
        )
    if not all(LINK_PROPERTY.fullmatch(cell) for cell in row.cells[2:]):
        raise InputError(
            f"line {row.line}: cannot tell which two switches {quoted(' '.join(row.cells))} "
            "links; put names with spaces in quotes, or a comma between them"
        )


def _without_ports(links: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """`s1-eth2` and `r1:eth1` are ports if all ends are written so, and none has two peers."""
    wires = {*links, *((other, one) for one, other in links)}
    switch_of = {
        end: match[1] for end, _ in wires if (match := _SWITCH_AND_PORT.fullmatch(end)) is not None
    }
    if len(switch_of) == len(wires) > len({*switch_of.values()}) > 1:
        return [(switch_of[one], switch_of[other]) for one, other in links]
    return links
