"""Where no titles say which columns are a link's ends, the first two are, unless this objects.

Each check knows one other thing that such a table may be, and gives the reason to think so.
"""

import re
from collections.abc import Iterable, Sequence

from polytrace.support.errors import InputError
from polytrace.topologies.adjacency import is_entry, is_part_of_matrix
from polytrace.topologies.draft import quoted
from polytrace.topologies.rows import NUMBER, Row
from polytrace.topologies.titles import shape, squeezed

_ADVICE = "title the two columns of switches source and target"
_WHOLE_NUMBER = re.compile(r"[0-9]{1,9}")
_ZERO = re.compile(r"0([.,]0*(e\+00)?)?")
_COUNTED = re.compile(
    r"(n|no|num|number)?(of)?(switches|hosts|nodes|routers|vertices|links|edges)(count)?"
)
_PORT = re.compile(r"(.+-)?(eth|ens|swp|port|gi|ge|te|xe|fa|\w*ethernet)[ -]?[0-9][0-9/.:]*", re.I)


def check_first_columns(rows: Sequence[Row], has_header: bool) -> None:
    """`rows` are those below any header, and each has two cells or more."""
    checks = [_more_switches, _ports, _numbered_rows, _properties]
    checks += [_unrelated_columns] if has_header else [_counts, _unknown_titles]
    for check in checks:
        if doubt := check(rows):
            raise InputError(doubt)


def check_no_matrix(rows: Sequence[Row], one: int, other: int) -> None:
    """Refuses a matrix that has lost a row or a column, or that holds a stray word.

    `one` and `other` are the columns that would otherwise be taken for the ends of links.
    """
    width = max(len(row.cells) for row in rows)
    if width < 3:
        return
    cells = [cell for row in rows for cell in row.cells]
    links = list(zip(_column(rows, one), _column(rows, other), strict=True))
    is_binary = len(rows) > 2 and {end for link in links for end in link} <= {"0", "1"}
    repeats_or_loops = len({*links}) < len(links) or any(a == b for a, b in links)
    is_sparse = width > 3 and 3 * sum(1 for cell in cells if _ZERO.fullmatch(cell)) > len(cells)
    # A few links with properties of 0 can show a diagonal by chance.
    has_diagonal = is_part_of_matrix(rows) and (
        len({*map(frozenset, links)}) < len(links)
        or not _is_network(rows, one, other)
        or (width > 4 and "0" in _column(rows, other))
    )
    if is_binary or (is_sparse and repeats_or_loops) or has_diagonal:
        odd = next((c for row in rows for c in row.cells[1:] if c and not is_entry(c)), None)
        is_ragged = any(len(row.cells) < width for row in rows)
        size = "rows of unequal length" if is_ragged else f"{len(rows)} rows and {width} columns"
        fault = f"holds {quoted(odd)}" if odd else f"has {size}"
        raise InputError(
            f"this looks like an adjacency matrix, but {fault}; if it lists links, {_ADVICE}"
        )


def check_titles_fit(rows: Sequence[Row]) -> None:
    """For rows that are wider than their header. R gives its column of row numbers no title."""
    if _numbered_rows(rows):
        raise InputError("the first column may number the links; give every column a title")


def _column(rows: Sequence[Row], column: int) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for row in rows]


def _names(rows: Sequence[Row]) -> set[str]:
    return {cell for row in rows for cell in row.cells[:2]}


def _all(pattern: re.Pattern[str], cells: Iterable[str]) -> bool:
    return all(map(pattern.fullmatch, cells))


def _is_connected(rows: Sequence[Row], one: int = 0, other: int = 1) -> bool:
    import networkx as nx

    return nx.is_connected(nx.Graph(zip(_column(rows, one), _column(rows, other), strict=True)))


def _is_network(rows: Sequence[Row], one: int, other: int) -> bool:
    has_loop = any(map(str.__eq__, _column(rows, one), _column(rows, other)))
    return not has_loop and _is_connected(rows, one, other)


def _more_switches(rows: Sequence[Row]) -> str | None:
    names = _names(rows)
    one_row_each = len({row.cells[0] for row in rows}) == len(rows)
    is_ragged = len({sum(map(bool, row.cells)) for row in rows}) > 1
    for row in rows:
        further = [cell for cell in row.cells[2:] if cell in names]
        words = [cell for cell in further if not NUMBER.fullmatch(cell)]
        # A weight may equal a switch's number by chance.
        if words or (one_row_each and is_ragged and len(further) > 1):
            return (
                f"line {row.line}: {quoted((words or further)[0])} is a switch too, so it is not "
                f"clear which two are linked; {_ADVICE}, or write one link a line"
            )
    return None


def _ports(rows: Sequence[Row]) -> str | None:
    first, second, third, fourth = (_column(rows, column) for column in range(4))
    if not all(third):
        return None
    if _all(_WHOLE_NUMBER, first + second + third + fourth):
        ends = list(zip(first, second, strict=True)), list(zip(third, fourth, strict=True))
        wires = {*zip(*ends, strict=True), *zip(*reversed(ends), strict=True)}
        is_wiring = len(dict(wires)) == len(wires) > 2 and _is_network(rows, 0, 2)
        if {*first}.isdisjoint(third) and not {*first}.isdisjoint(second):
            is_wiring &= not _is_network(rows, 0, 1)
    else:
        is_wiring = any(
            _all(port, second) and not any(map(port.fullmatch, first + third))
            for port in (NUMBER, _PORT)
        )
    return f"the second column may hold ports; {_ADVICE}" if is_wiring else None


def _numbered_rows(rows: Sequence[Row]) -> str | None:
    first = _column(rows, 0)
    numbers = [re.sub(r"\A\D*", "", cell) for cell in first]
    counting = [str(number) for number in range(len(rows) + 1)]
    if len(rows) < 2 or numbers not in (counting[:-1], counting[1:]) or not all(_column(rows, 2)):
        return None
    second, third = ({*map(shape, _column(rows, column))} for column in (1, 2))
    if second == third and not _is_network(rows, 0, 1) and _is_network(rows, 1, 2):
        is_weight = second == {"0"} and {*_column(rows, 1)}.isdisjoint(_column(rows, 2))
        return None if is_weight else f"the first column may number the links; {_ADVICE}"
    return None


def _properties(rows: Sequence[Row]) -> str | None:
    """Names beside numbers, or whole numbers beside fractions: a table of anything."""
    columns = _column(rows, 0), _column(rows, 1)
    if any(all(cell.endswith(":") for cell in column) for column in columns):
        return "a colon follows each first name; write one link a line, as two names"
    for pattern in (NUMBER, _WHOLE_NUMBER):
        for one, other in (columns, columns[::-1]):
            if _all(pattern, one) and not any(map(pattern.fullmatch, other)):
                return _unrelated_columns(rows)
    return None


def _unrelated_columns(rows: Sequence[Row]) -> str | None:
    if {*_column(rows, 0)}.isdisjoint(_column(rows, 1)) and not _is_connected(rows):
        return (
            "this does not look like a list of links, as its first two columns have no name "
            f"in common and make no connected network; if it is one, {_ADVICE}"
        )
    return None


def _counts(rows: Sequence[Row]) -> str | None:
    first, *rest = rows
    if _COUNTED.fullmatch(squeezed(first.cells[0])) and _WHOLE_NUMBER.fullmatch(first.cells[1]):
        return f"line {first.line} may hold a count; delete such lines, or else {_ADVICE}"
    if not rest or len(first.cells) > 3 or not _all(_WHOLE_NUMBER, first.cells):
        return None
    names = _names(rest)
    sizes = {len(names)}
    if _all(_WHOLE_NUMBER, names):
        sizes |= {max(map(int, names)), max(map(int, names)) + 1}
    # Matrix Market's line is rows, columns and entries.
    nodes, links = int(first.cells[0]), int(first.cells[-1])
    if len(rest) == nodes and sum(len(row.cells) for row in rest) == 2 * links != 2 * nodes:
        return (
            "this may be METIS's format, a row of neighbours for each node; write one link a line"
        )
    if len({*first.cells[:-1]}) == 1 and nodes in sizes and links == len(rest) > 1:
        return (
            f"line {first.line} may be a link, or the counts of switches and links; "
            "delete it if it holds counts, or else put `source target` above it"
        )
    return None


def _unknown_titles(rows: Sequence[Row]) -> str | None:
    first, *rest = rows
    if len(rest) > 1 and {*map(shape, first.cells[:2])}.isdisjoint(map(shape, _names(rest))):
        return (
            f"line {first.line}: {quoted(first.cells[0])} and {quoted(first.cells[1])} have no "
            f"other link, so they may be titles; {_ADVICE}, in their place or above them"
        )
    return None
