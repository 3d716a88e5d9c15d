"""Reads marks from a CSV table with the columns flow, hops, x, y and maybe time, age, lane."""

import hashlib
import math
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from polytrace.algebra.mark import HOPS_OVERFLOW, LANES, MAX_AGE, WIDE_PRIME
from polytrace.collector.batches import NO_AGE, Marks
from polytrace.collector.capture.window import Window
from polytrace.collector.parsing import cells
from polytrace.collector.parsing.address_keys import keys_of_names
from polytrace.collector.parsing.flow_names import destination_of, source_of
from polytrace.collector.parsing.rows import RowReader
from polytrace.support.errors import InputError

REQUIRED = ("flow", "hops", "x", "y")
MAX_FLOW_LETTERS = 256
_WHEN_BLANK = {"time": math.nan, "age": NO_AGE, "lane": 0}
_FLOW_KEY = np.dtype([("high", "<u8"), ("low", "<u4")])

_Columns = dict[str, Any]


def read_table(window: Window, prime: int) -> Iterator[Marks]:
    reader = RowReader(window)
    header = reader.find_header(lambda row: len({*_names(row)} & {*REQUIRED}), len(REQUIRED))
    _check_header(_names(header), window.name)
    table = _RowParser(_names(header), prime, reader.delimiter)
    for lines, rows in reader.batches():
        if columns := table.read_plain(rows):
            yield _marks(columns, prime)
            continue
        values = []
        fault = None
        for line, row in zip(lines, rows, strict=True):
            try:
                values += table.read_row(row)
            except ValueError as error:
                fault = reader.fault(line, str(error))
                break
        if values:
            yield _marks({name: [row[name] for row in values] for name in values[0]}, prime)
        if fault:
            raise fault


def _names(header: Sequence[str]) -> list[str]:
    return [cell.strip().lstrip("\ufeff#").strip().lower() for cell in header]


def _check_header(names: list[str], file: str) -> None:
    missing = [name for name in REQUIRED if name not in names]
    if len(missing) == len(REQUIRED):
        raise InputError(f"{file} is not pcap, pcapng, or CSV with the header flow,hops,x,y")
    if missing:
        raise InputError(
            f"{file} has no column {', '.join(missing)}; its header must name flow, hops, x and y"
        )
    for name in (*REQUIRED, *_WHEN_BLANK):
        if names.count(name) > 1:
            raise InputError(f"{file} has two columns named {name}")


class _RowParser:
    def __init__(self, header: list[str], prime: int, delimiter: str) -> None:
        self._header = header
        self._delimiter = delimiter
        self._places = {n: header.index(n) for n in (*REQUIRED, *_WHEN_BLANK) if n in header}
        self._largest = {"hops": HOPS_OVERFLOW, "x": prime - 1, "y": prime - 1}
        self._largest |= {"age": MAX_AGE, "lane": LANES - 1}

    def read_plain(self, rows: list[list[str]]) -> _Columns | None:
        """Column by column, which is quick; None if any row needs `read_row`."""
        if set(map(len, rows)) != {len(self._header)}:
            return None
        texts = {name: [row[place] for row in rows] for name, place in self._places.items()}
        flows = list(map(str.strip, texts.pop("flow")))
        if not all(0 < len(flow) <= MAX_FLOW_LETTERS for flow in set(flows)):
            return None
        columns: _Columns = {"flow": flows}
        for name, column in texts.items():
            kind = float if name == "time" else int
            try:
                columns[name] = values = np.fromiter(map(kind, column), kind, len(rows))
            except (ValueError, OverflowError):
                return None
            if name == "time":
                fits = np.isfinite(values).all()
            else:
                fits = 0 <= values.min() <= values.max() <= self._largest[name]
            if not fits:
                return None
        return columns

    def read_row(self, row: list[str]) -> list[_Columns]:
        """The row's values; nothing for a blank row, a comment or the header again."""
        row = [cell.strip() for cell in row]
        if not any(row) or _names(row) == self._header:
            return []
        try:
            return [self._values(row)]
        except ValueError:
            if row[0].startswith("#"):
                return []
            raise

    def _values(self, row: list[str]) -> _Columns:
        if any(row[len(self._header) :]) or len(row) <= max(
            map(self._places.__getitem__, REQUIRED)
        ):
            raise ValueError(f"it has {len(row)} cells, and the header has {len(self._header)}")
        texts = {name: "".join(row[place : place + 1]) for name, place in self._places.items()}
        flow = texts.pop("flow")
        if not 0 < len(flow) <= MAX_FLOW_LETTERS:
            raise ValueError(f"flow must be a name of 1 to {MAX_FLOW_LETTERS} characters")
        if self._value("hops", texts["hops"]) == 0:
            texts.update(x="0", y="0")
        return {"flow": flow} | {name: self._value(name, text) for name, text in texts.items()}

    def _value(self, name: str, text: str) -> float:
        if name in _WHEN_BLANK and text.lower() in ("", "na", "n/a", "nan", "none", "null"):
            return _WHEN_BLANK[name]
        if not text:
            raise ValueError(f"{name} is empty")
        try:
            if name == "time":
                return cells.seconds(text, self._delimiter)
            value = cells.whole_number(text, self._delimiter)
        except ValueError as error:
            raise ValueError(f"{name} {text[:40]!r} {error}") from None
        if not 0 <= value <= self._largest[name]:
            problem = f"{name} must be from 0 to {self._largest[name]}, not {value}"
            if name in ("x", "y") and 0 < value < WIDE_PRIME:
                problem += f"; pass the marks' --prime, such as {WIDE_PRIME} for 32-bit IDs"
            raise ValueError(problem)
        return value


def _marks(columns: _Columns, prime: int) -> Marks:
    flows = columns["flow"]
    count = len(flows)

    def column(name: str, kind: type) -> Any:
        return (
            np.asarray(columns[name], kind)
            if name in columns
            else np.full(count, _WHEN_BLANK[name], kind)
        )

    digests = {flow: _digest(flow) for flow in set(flows)}
    keys = np.frombuffer(b"".join(map(digests.__getitem__, flows)), _FLOW_KEY)
    return Marks(
        packets=count,
        rows=np.arange(count),
        flow_high=keys["high"].astype(np.uint64),
        flow_low=keys["low"].astype(np.uint64),
        hops=column("hops", np.uint8),
        x=column("x", np.uint64),
        y=column("y", np.uint64),
        age=column("age", np.int8),
        lane=column("lane", np.uint8),
        prime=np.full(count, prime, np.uint64),
        name_of=flows.__getitem__,
        times=column("time", np.float64),
        connection=np.zeros(count, np.uint64),
        address_keys=lambda: (
            keys_of_names([*map(source_of, flows)]),
            keys_of_names([*map(destination_of, flows)]),
        ),
    )


def _digest(flow: str) -> bytes:
    """Stands for the name, so that no list of names grows with forged flows.

    Spellings that look the same, by a no-break space or a separate accent, are one flow.
    """
    spelling = unicodedata.normalize("NFC", flow).replace("\xa0", " ")
    return hashlib.blake2s(spelling.encode(), digest_size=_FLOW_KEY.itemsize).digest()
