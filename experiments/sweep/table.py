"""A sweep's three CSV files: a row for each run, for each route, and for each combination."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal

from polytrace.experiments.runs.costs import PHASES
from polytrace.experiments.sweep.grid import Sweep, as_typed
from polytrace.experiments.sweep.means import MEASURES, combinations_of
from polytrace.experiments.sweep.outcomes import COLUMNS, ROUTE_COLUMNS, Measures
from polytrace.support.text import csv_cell, printable

_LONGEST_LABEL = 40
_TOTALS = (
    *("routes", "decoded"),
    *(f"{phase}_{count}" for phase in PHASES for count in ("routes", "decoded")),
    *("seconds", "routed_seconds", "held_seconds", "one_node_changes", "overtaking_changes"),
)


def as_csv(sweep: Sweep, done: Mapping[int, Measures]) -> bytes:
    return _csv(_numbered_rows(sweep, sorted(done.items()), COLUMNS))


def routes_csv(sweep: Sweep, routes: Iterable[tuple[int, Measures]]) -> bytes:
    """`routes` pairs each route with the number of its run."""
    return _csv(_numbered_rows(sweep, routes, ROUTE_COLUMNS))


def means_csv(sweep: Sweep, done: Mapping[int, Measures]) -> bytes:
    def rows() -> Iterator[Sequence[object]]:
        bounds = (f"{name}{end}" for name in MEASURES for end in ("", "_low", "_high"))
        yield [*sweep.keys, "simulated", "runs", "passed", *_TOTALS, *bounds]
        for each in combinations_of(sweep, done):
            row = [*map(each.choices.get, sweep.keys), sweep.simulated, len(each.runs), each.passed]
            row += map(each.total, _TOTALS)
            for estimate in map(each.estimate, MEASURES):
                values = estimate[:3] if estimate else [None] * 3
                row += (value and round(value, 6) for value in values)
            yield row

    return _csv(rows())


def shown(value: object) -> str:
    """A setting or a measure as a user would type it."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{Decimal(repr(value)):f}"
    return printable(value if isinstance(value, str) else as_typed(value))


def shortened(label: str) -> str:
    """Leaves out the middle of a long label, since the paths of files often differ at the end."""
    if len(label) <= _LONGEST_LABEL:
        return label
    head = _LONGEST_LABEL // 4
    return f"{label[:head]}...{label[head + 3 - _LONGEST_LABEL :]}"


def _numbered_rows(
    sweep: Sweep, records: Iterable[tuple[int, Measures]], columns: Sequence[str]
) -> Iterator[Sequence[object]]:
    yield ["run", *sweep.keys, "seed", "simulated", *columns]
    for number, record in records:
        cell = sweep.cell(number)
        settings = [number, *map(cell.choices.get, sweep.keys), cell.seed, sweep.simulated]
        yield [*settings, *map(record.get, columns)]


def _csv(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(csv_cell(cell) if isinstance(cell, str) else shown(cell) for cell in row)
    return text.getvalue().encode()
