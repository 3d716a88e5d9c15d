"""Finds a link table's header, and in it the two columns that hold a link's ends."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from polytrace.topologies.rows import NUMBER, Row

MAX_TITLE_ROWS = 5

_NODE = (
    "(?:node|switch|sw|device|dev|router|host|dpid|datapath|vertex|endpoint|end|side|site|system"
    "|city|id|name|label)"
)
_FIRST = re.compile(rf"{_NODE}*(source|src|from|start|origin){_NODE}*")
_SECOND = re.compile(rf"{_NODE}*(target|dst|dest|destination|to|end|sink){_NODE}*")
_ANY_NODE = re.compile(rf"{_NODE}+")
_NEIGHBOUR = re.compile(rf"(peer|remote|neighbou?r|connectedto|linkedto){_NODE}*")
# Pairs of words that tell two titles apart, as in `Device A` and `Device B`.
_SIDES = (
    *(("source", "target"), ("source", "destination"), ("source", "dest"), ("src", "dst")),
    *(("from", "to"), ("local", "remote"), ("left", "right"), ("first", "second")),
    ("1st", "2nd"),
    *(("a", "b"), ("a", "z"), ("u", "v"), ("1", "2"), ("0", "1")),
)
_ADDRESS = re.compile(r"ip|addr|address|ipaddress|as|asn")
# `10Mbps` is a value, but an ordinal is a word.
_STARTS_AS_NUMBER = re.compile(r"(?![0-9](st|nd|rd|th)\b)[+-]?\.?[0-9]", re.IGNORECASE)


class Header(NamedTuple):
    """`place` counts rows. `ends` is None if the titles do not say which columns are the ends."""

    place: int
    ends: tuple[int, int] | None


def find_header(rows: Sequence[Row]) -> Header | None:
    for index, row in enumerate(rows[:MAX_TITLE_ROWS]):
        titles = [squeezed(cell) for cell in row.cells]
        ends = source_and_target(titles)
        if ends and _appear_once(row, ends, rows):
            return Header(index, ends)
        # These titles could be the names of switches, so they need more to speak for them.
        if all(_is_caption(above, row) for above in rows[:index]):
            for ends in _paired_titles(titles):
                if _appear_once(row, ends, rows) and _stand_out(row, ends, rows[index + 1 :]):
                    return Header(index, ends)
    first, *rest = rows
    if rest and len(first.cells) > 1 and _appear_once(first, (0, 1), rows):
        return Header(0, None) if _stands_over_numbers(first, rest) else None
    return None


def squeezed(title: str) -> str:
    return re.sub(r"[\W_]", "", title).lower()


def shape(name: str) -> str:
    """What the names of one series have in common: s1 and s12, or a and b."""
    return "a" if len(name) == 1 and name.isalpha() else re.sub(r"[0-9]+", "0", name)


def source_and_target(titles: Sequence[str]) -> tuple[int, int] | None:
    sources = [column for column, title in enumerate(titles) if _FIRST.fullmatch(title)]
    targets = [column for column, title in enumerate(titles) if _SECOND.fullmatch(title)]
    # In `source_id, source_name, target_name`, the names go together.
    pairs = sorted(
        itertools.product(sources[:4], targets[:4]),
        key=lambda pair: _kind(titles[pair[0]], _FIRST) != _kind(titles[pair[1]], _SECOND),
    )
    return pairs[0] if pairs else None


def _kind(title: str, side: re.Pattern[str]) -> str:
    match = side.fullmatch(title)
    assert match
    return title[: match.start(1)] + title[match.end(1) :]


def _paired_titles(titles: Sequence[str]) -> Iterator[tuple[int, int]]:
    column_of = {title: column for column, title in reversed(list(enumerate(titles)))}
    for kind in (_ANY_NODE, _ADDRESS, re.compile("")):
        for (title, column), (one, other) in itertools.product(column_of.items(), _SIDES):
            for place in re.finditer(one, title[:40]):
                before, after = title[: place.start()], title[place.end() :]
                twin = column_of.get(before + other + after)
                if twin is not None and kind.fullmatch(before + after) and not title.isdigit():
                    yield column, twin
    # A bare `id` numbers the links.
    nodes = [
        column
        for column, title in enumerate(titles)
        if title != "id" and _ANY_NODE.fullmatch(title.removeprefix("local"))
    ]
    neighbours = [column for column, title in enumerate(titles) if _NEIGHBOUR.fullmatch(title)]
    if nodes and neighbours:
        yield nodes[0], neighbours[0]
    elif len(nodes) == 2 and titles[nodes[0]] == titles[nodes[1]]:
        yield nodes[0], nodes[1]


def _is_caption(above: Row, header: Row) -> bool:
    # A caption over a group of columns leaves the cells after it empty.
    return above.separator != header.separator or not all(above.cells[:2]) or len(above.cells) < 2


def _appear_once(header: Row, columns: tuple[int, int], rows: Sequence[Row]) -> bool:
    """Switches may well be called `source` or `node1`, but then they have other links too."""
    titles = {header.cells[column] for column in columns}
    return all(row.cells == header.cells or titles.isdisjoint(row.cells) for row in rows)


def _stand_out(header: Row, columns: tuple[int, int], below: Sequence[Row]) -> bool:
    """`sw1,sw2` is a header over `a,b`, and a link over `sw3,sw4`."""
    titles = [header.cells[column] for column in columns]
    if any(_STARTS_AS_NUMBER.match(cell) for cell in header.cells):
        return False
    if not below:
        return len(header.cells) > 3 or " " in titles[0]
    names = (cell for row in below if row.cells != header.cells for cell in row.cells)
    return titles == ["u", "v"] or {*map(shape, titles)}.isdisjoint(map(shape, names))


def _stands_over_numbers(first: Row, rest: Sequence[Row]) -> bool:
    """Titles in any language show by being words where every other row has a number."""
    if any(_STARTS_AS_NUMBER.match(cell) or "=" in cell for cell in first.cells):
        return False
    over_numbers = [
        all(column < len(row.cells) and NUMBER.fullmatch(row.cells[column]) for row in rest)
        for column in range(len(first.cells))
    ]
    return all(over_numbers[:2]) or any(over_numbers[2:])
