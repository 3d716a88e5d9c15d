"""Splits a table into cells, minding its separator, quotes and comments.

The csv module knows nothing of comments, runs of spaces or curly quotes, which typed lists have.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from polytrace.support.errors import InputError
from polytrace.topologies.draft import quoted, tidy_name
from polytrace.topologies.limits import MAX_LINE_LENGTH, MAX_LINES

NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[Ee][+-]?[0-9]+)?")
LINK_PROPERTY = re.compile(r"[+-]?\.?[0-9].*|\w+=.*")

_FORMATTED_NUMBER = re.compile(r"\d{1,3}([,.'\s]\d{3}){1,2}|\d([.,]\d+)?[Ee][+-]\d+")
_MISSING_VALUE = re.compile(r"-+|\?|NaN|nan|inf|NULL|null|#?[Nn]/[Aa]|#[A-Z/0]+[!?]")
_QUOTE_OR_COMMENT = re.compile(
    r"""
    (?<![^\s,;|])
    (?: (?P<quoted>
            "(?:[^"]|"")*" | '[^']*'
          | [\u201c\u201e][^\u201c-\u201e]*[\u201c\u201d] | \u2018[^\u2018\u2019]*\u2019
        ) (?![^\s,;|])
      | (?!\#(?:N/A|[A-Z/0]{3,6}[!?]))  # a spreadsheet's error is no comment
        (?: ^[#%].* | \#(?![0-9]).* | //.* )  # `Router #2` is a name
      | \{['"}].*                       # networkx's edge attributes
    )
    """,
    re.VERBOSE,
)
_ARROW = re.compile(r" (?:--?|<?->|[\u2013\u2014]) ")
_DECIMAL_COMMAS = re.compile(
    r"[^\s,]+ +[^\s,]+ +[0-9]+,[0-9]+|[0-9]+(,[0-9]+)?( +[0-9]+(,[0-9]+)?){2,}"
)
# Rocketfuel's link weights: `San+Jose,+CA4062 Paris4051 2.5`.
_PLACES_AND_WEIGHT = re.compile(r"(?:[^\s,]+(?:,\+[^\s,]+)*\s+){2}[0-9.]+")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
# Stands for a quoted cell while a line is split. Files that hold one are refused as binary.
_MASK = "\0"


class Row(NamedTuple):
    """`separator` is a space where nothing else parts the cells."""

    line: int
    cells: list[str]
    separator: str


class _MaskedLine(NamedTuple):
    number: int
    text: str
    quotations: list[str]


def split_rows(text: str) -> list[Row]:
    """The rows that hold anything."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"more lines than the limit of {MAX_LINES:,}")
    lines = list(_masked_lines(text))
    # A separator on every line wins over one that only stands inside some names.
    everywhere = [mark for mark in "\t;,|" if all(mark in line.text for line in lines)]
    candidates = "".join(everywhere) or "\t;,"
    if all(_PLACES_AND_WEIGHT.fullmatch(line.text) for line in lines):
        candidates = candidates.replace(",", "")
    rows = (_split(line, candidates) for line in lines)
    return _without_empty_columns([row for row in rows if any(row.cells)])


def switch_name(cell: str, line: int) -> str:
    if not cell or _MISSING_VALUE.fullmatch(cell):
        raise InputError(f"line {line}: {quoted(cell)} stands where a switch should")
    if _FORMATTED_NUMBER.fullmatch(cell):
        raise InputError(f"line {line}: write the switch {quoted(cell)} in plain digits")
    if whole := re.fullmatch(r"(\d+)(\.0+)?", cell):
        return tidy_name(unicodedata.normalize("NFKC", whole[1]))
    return tidy_name(cell)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    if len(rows) == 1 and len(used) > 2:
        used.add(0)  # An empty first cell may be the corner of a matrix that has lost its rows.
    if len(used) == max((len(row.cells) for row in rows), default=0):
        return rows
    return [
        row._replace(cells=[cell for column, cell in enumerate(row.cells) if column in used])
        for row in rows
    ]


def _masked_lines(text: str) -> Iterator[_MaskedLine]:
    quotations: list[str] = []

    def mask(match: re.Match[str]) -> str:
        if not match["quoted"]:
            return ""
        quotations.append(match["quoted"][1:-1].replace('""', '"'))
        return _MASK

    lines = _INVISIBLE.sub("", text).split("\n")
    is_sheet = _is_tabbed_sheet(lines)
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        quotations = []
        masked = _QUOTE_OR_COMMENT.sub(mask, line.strip()).strip()
        if masked and not re.fullmatch(r"sep=.?", masked):
            if is_sheet:
                masked = "\t" * (len(line) - len(line.lstrip("\t"))) + masked
                masked += "\t" * (line.count("\t") - masked.count("\t"))
            else:
                # A title row whose first cell is empty stands over a column of labels.
                indent = "\t" if number == 1 and line.startswith("\t") else ""
                masked = indent + re.sub("\t+", "\t", re.sub(r"([,;])\t+", r"\1", masked))
            yield _MaskedLine(number, masked, quotations)


def _is_tabbed_sheet(lines: list[str]) -> bool:
    """A spreadsheet writes as many tabs on every line. People type runs of them to align."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    counts = {line.count("\t") for line in filled}
    has_full_row = any(all(line.split("\t")) for line in filled) or min(counts, default=0) > 2
    return len(counts) == 1 and min(counts) > 1 and has_full_row


def _split(line: _MaskedLine, candidates: str) -> Row:
    text = line.text
    separator = next((mark for mark in candidates if mark in text), " ")
    if separator == "," and _DECIMAL_COMMAS.fullmatch(text):
        separator = " "
    if separator == " ":
        parts = _ARROW.sub(" ", text).split()
    else:
        parts = [part.strip() for part in text.split(separator)]
    quotations = iter(line.quotations)
    cells = []
    for part in parts:
        if part.startswith(('"', "\u201c", "\u201e")):
            raise InputError(f"line {line.number}: a quotation mark is not closed on this line")
        cells.append(re.sub(_MASK, lambda _: next(quotations), part).strip())
    return Row(line.number, cells, separator)
