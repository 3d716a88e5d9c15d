"""Recognises tables that give each switch a row: adjacency matrices and lists, and Inet's."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from polytrace.support.errors import InputError
from polytrace.topologies.draft import note, quoted
from polytrace.topologies.limits import check_size
from polytrace.topologies.rows import LINK_PROPERTY, NUMBER, Row, switch_name
from polytrace.topologies.titles import MAX_TITLE_ROWS, shape, source_and_target, squeezed

_NO_LINK = re.compile(r"[+-]?0*[.,]?0*(e[+-]?\d+)?|-+|[\u2013\u2014\u221e]|inf|false|no", re.I)
_LINK = re.compile(rf"{NUMBER.pattern}|x|true|yes", re.I)
# Programs that find shortest paths often write such a cost where there is no link.
_HUGE_COST = re.compile(
    r"(9{2,}|10{4,}|32767|65535|2147483647|4294967295)([.,](0*|9+))?|1(\.0*)?e\+?(0?[4-9]|[1-9]\d+)",
    re.I,
)

_Cells = Sequence[Sequence[str]]


class NamedLinks(NamedTuple):
    names: Sequence[str]
    links: Sequence[tuple[str, str]]


def as_matrix(rows: Sequence[Row]) -> NamedLinks | None:
    """None if the rows are no matrix, and an error if they are a doubtful one."""
    if len(rows) == 1 and _are_only_titles(rows[0].cells):
        raise InputError(
            f"line {rows[0].line} may be the titles of an adjacency matrix that has no rows; "
            "if it is one link, put `source target` above it, or keep only its two switches"
        )
    for _ in range(MAX_TITLE_ROWS):
        if len(rows) > 2 and sum(map(bool, rows[0].cells)) == 1 and not is_entry(rows[0].cells[0]):
            rows = rows[1:]
    if len(rows) < 3 or max(len(row.cells) for row in rows) < len(rows) - 1:
        return None
    return _labelled_twice(rows) or _unlabelled(rows) or _labelled_once(rows)


def _are_only_titles(cells: Sequence[str]) -> bool:
    """A link's further cells are its properties. Titles go on as they began, or follow a corner."""
    if len(cells) < 3 or source_and_target(list(map(squeezed, cells))):
        return False
    if all(map(NUMBER.fullmatch, cells)):
        counting = list(map(str, range(len(cells) + 1)))
        return len(cells) > 3 and cells in (counting[:-1], counting[1:])
    is_series = len({*map(shape, cells)}) == 1
    return not cells[0] or is_series or not any(map(LINK_PROPERTY.fullmatch, cells[2:]))


def _labelled_twice(rows: Sequence[Row]) -> NamedLinks | None:
    """The columns may stand in another order than the rows, and one triangle may be left out."""
    top, *body = rows
    labels = [row.cells[0] for row in body]
    has_corner = len(top.cells) > len(body) or top.cells[0] not in labels
    titles = top.cells[has_corner:]
    shared = {*map(str.casefold, titles)} & {*map(str.casefold, labels)}
    filled = [cell for row in body for cell in row.cells[1:] if cell]
    if 2 * len(shared) <= max(len(titles), len(body)):
        return None
    if 2 * sum(map(is_entry, filled)) <= len(filled) or max(len(r.cells) for r in rows) < 3:
        return None
    entries = [row.cells[1:] + [""] * (len(titles) + 1 - len(row.cells)) for row in body]
    # Numbers in the first row may as well be a link, or the first row of an unlabelled matrix.
    if top.cells[0] and any(map(NUMBER.fullmatch, top.cells)):
        is_square = titles == labels and _are_entries(entries, len(body))
        if not (is_square and _has_empty_diagonal(entries)) or (
            has_corner and NUMBER.fullmatch(top.cells[0])
        ):
            return None
    for row, cells in zip(body, entries, strict=True):
        if (label := row.cells[0]) not in titles or labels.count(label) > 1:
            raise _unmatched(label, row)
        if any(cells[len(titles) :]):
            raise InputError(f"line {row.line}: more cells than the matrix has column titles")
    if unmatched := [title for title in titles if title not in labels or titles.count(title) > 1]:
        raise _unmatched(unmatched[0], top)
    names = [switch_name(row.cells[0], row.line) for row in body]
    columns = [switch_name(title, top.line) for title in titles]
    return _graph(body, names, columns, [cells[: len(titles)] for cells in entries])


def _unmatched(label: str, row: Row) -> InputError:
    return InputError(
        f"line {row.line}: an adjacency matrix needs one row and one column for {quoted(label)}"
    )


def _unlabelled(rows: Sequence[Row]) -> NamedLinks | None:
    entries = [row.cells for row in rows]
    if not _are_entries(entries, len(rows)):
        return None
    names = [f"s{number}" for number in range(1, len(rows) + 1)]
    if _is_clearly_matrix(entries):
        return _graph(rows, names, names, entries)
    # Three links with a weight each are square too, but repeat no link and loop nowhere.
    ends = {frozenset(cells[:2]) for cells in entries if cells[0] != cells[1]}
    if _has_empty_diagonal(entries) or (len(rows) > 3 and len(ends) < len(rows)):
        raise InputError(
            "cannot tell whether this is an adjacency matrix or a list of links; "
            "label a matrix's rows and columns, or title two columns source and target"
        )
    return None


def _labelled_once(rows: Sequence[Row]) -> NamedLinks | None:
    top, *body = rows
    if source_and_target(list(map(squeezed, top.cells))) and "weight" in map(squeezed, top.cells):
        return None
    below, beside = [row.cells for row in body], [row.cells[1:] for row in rows]
    for lines, labels, entries in (
        (body, [(cell, top.line) for cell in top.cells], below),
        (rows, [(row.cells[0], row.line) for row in rows], beside),
    ):
        size = len({label for label, _ in labels if label})
        if size == len(entries) > 2 and _are_entries(entries, size):
            # Three titles over three links have this shape too.
            is_mutual = _has_empty_diagonal(entries) and _is_mutual(entries)
            if size == len(labels) and (is_mutual or (size > 3 and _is_clearly_matrix(entries))):
                names = [switch_name(*label) for label in labels]
                return _graph(lines, names, names, entries)
    return None


def is_entry(cell: str) -> bool:
    return bool(_NO_LINK.fullmatch(cell) or _LINK.fullmatch(cell))


def _are_entries(entries: _Cells, size: int) -> bool:
    return all(len(cells) == size and all(map(is_entry, {*cells})) for cells in entries)


def _is_link(cell: str) -> bool:
    return not _NO_LINK.fullmatch(cell)


def _has_empty_diagonal(entries: _Cells) -> bool:
    return all(_may_be_no_link(cells[place]) for place, cells in enumerate(entries))


def _may_be_no_link(cell: str) -> bool:
    return not _is_link(cell) or bool(_HUGE_COST.fullmatch(cell))


def _is_mutual(entries: _Cells) -> bool:
    linked = [tuple(map(_is_link, cells)) for cells in entries]
    return linked == list(zip(*linked, strict=True))


def _is_clearly_matrix(entries: _Cells) -> bool:
    if len({cell for cells in entries for cell in cells if _is_link(cell)}) <= 1:
        return True
    is_symmetric = list(map(tuple, entries)) == list(zip(*entries, strict=True))
    return _has_empty_diagonal(entries) and (is_symmetric or len(entries) > 3)


def _graph(
    rows: Sequence[Row], names: Sequence[str], columns: Sequence[str], entries: _Cells
) -> NamedLinks:
    links = []
    for row, name, cells in zip(rows, names, entries, strict=True):
        for column, cell in zip(columns, cells, strict=True):
            if column != name and _is_link(cell):
                if cell.startswith("-") or not is_entry(cell):
                    raise InputError(
                        f"line {row.line}: cannot tell whether {quoted(cell)} in an adjacency "
                        "matrix is a link; write 0 for none, and a positive number for one"
                    )
                links.append((name, column))
        check_size(links=len(links))
    if 2 * len({*map(frozenset, links)}) == len(names) * (len(names) - 1):
        _question_full_mesh(rows, entries)
    return NamedLinks(names, links)


def _question_full_mesh(rows: Sequence[Row], entries: _Cells) -> None:
    """Where every pair of switches has a cost, the highest cost may stand for no link."""
    uses = Counter(cell for cells in entries for cell in cells if _is_link(cell))
    costs = {float(cell.replace(",", ".")): cell for cell in uses if NUMBER.fullmatch(cell)}
    if len(costs) < 2:
        return
    second, highest = sorted(costs)[-2:]
    cell = costs[highest]
    line = next(row.line for row, cells in zip(rows, entries, strict=True) if cell in cells)
    advice = "if it stands for no link, write 0 in its place"
    if _HUGE_COST.fullmatch(cell) and highest >= 10 * second:
        raise InputError(
            f"line {line}: cannot tell whether the cost {quoted(cell)} is a link; "
            f"{advice}, and otherwise 1"
        )
    if _HUGE_COST.fullmatch(cell) or highest >= 10 * second or uses[cell] > 2:
        note(f"the matrix links every pair of switches, even at the cost {quoted(cell)}; {advice}")


def is_part_of_matrix(rows: Sequence[Row]) -> bool:
    """Whether the rows hold a matrix's diagonal: each has a 0 further right than the one above.

    A first row may hold titles, and a last row may be cut short or have lost its column.
    """

    def has_diagonal(entries: _Cells) -> bool:
        column = -1
        for cells in entries:
            later = range(column + 1, len(cells))
            if (column := next((n for n in later if not _is_link(cells[n])), -1)) < 0:
                return False
        return True

    if len(rows) > max(len(row.cells) for row in rows) + 2:
        return False
    cells = [row.cells for row in rows]
    if not all(is_entry(cell) for row in cells for cell in row[1:]):
        return False
    parts = cells, cells[1:], cells[:-1], cells[1:-1]
    return any(len(part) > 1 and has_diagonal(part) for part in parts)


def as_adjacency_list(rows: Sequence[Row]) -> NamedLinks | None:
    """Only when each link stands in the rows of both its ends, as no link table's would."""
    listed = {row.cells[0].removesuffix(":"): {*row.cells[1:]} - {""} for row in rows}
    if len(listed) < len(rows) or all(len(others) < 2 for others in listed.values()):
        return None
    for name, others in listed.items():
        if name in others or any(name not in listed.get(other, ()) for other in others):
            return None
    name_of = {key: switch_name(key, row.line) for key, row in zip(listed, rows, strict=True)}
    links = [(name_of[one], name_of[other]) for one in listed for other in listed[one]]
    return NamedLinks(list(name_of.values()), links)


def as_inet(rows: Sequence[Row]) -> NamedLinks | None:
    """The counts of nodes and links, `id x y` for each node from 0, then `id id weight`."""
    first, *rest = rows
    if len(first.cells) != 2 or not all(re.fullmatch("[0-9]{1,9}", n) for n in first.cells):
        return None
    nodes, links = map(int, first.cells)
    names = [row.cells[0] for row in rest[:nodes]]
    if nodes < 2 or any(len(row.cells) != 3 for row in rest) or len(rest) <= nodes:
        return None
    if names != list(map(str, range(nodes))):
        return None
    if len(rest) != nodes + links:
        raise InputError(
            f"line {first.line} of this Inet file announces {links:,} links, "
            f"and {len(rest) - nodes:,} follow"
        )
    return NamedLinks(names, [(row.cells[0], row.cells[1]) for row in rest[nodes:]])
