"""`polytrace bench`: measures each speed target beside its baseline, in one run."""

import argparse
import importlib
import json
import sys

from polytrace.experiments.bench.comparison import Comparison
from polytrace.support.errors import InputError, PrerequisiteError, suggestion

# Each is a module of polytrace.experiments.bench.
BENCHMARKS = (
    "throughput",
    "attach",
    "marker",
    "decoding",
    "packed",
    "collector",
    "floods",
    "startup",
    "p4",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)} (default: all)"
    )
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes: shows that it runs, and judges nothing"
    )
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")


def execute(arguments: argparse.Namespace) -> int:
    for name in arguments.names:
        if name not in BENCHMARKS:
            hint = suggestion(name, BENCHMARKS) or f"; choose from {', '.join(BENCHMARKS)}"
            raise InputError(f"there is no benchmark {name!r}{hint}")
    rows: list[Comparison] = []
    skipped: dict[str, str] = {}
    for name in arguments.names or BENCHMARKS:
        print(f"measuring {name} ...", file=sys.stderr, flush=True)
        try:
            module = importlib.import_module(f"polytrace.experiments.bench.{name}")
            rows += module.measure(arguments.quick)
        except PrerequisiteError as error:
            if arguments.names:
                raise
            skipped[name] = str(error)
            print(f"skipped {name}: {error}", file=sys.stderr)
    if arguments.json:
        print(
            json.dumps(
                {"quick": arguments.quick, "rows": list(map(vars, rows)), "skipped": skipped}
            )
        )
    else:
        _print_table(rows, judged=not arguments.quick)
    return 0 if arguments.quick or all(row.met for row in rows) else 1


def _print_table(rows: list[Comparison], judged: bool) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table("what", "polytrace", "baseline", "result", "target", "", box=box.SIMPLE_HEAD)
    for row in rows:
        ours, baseline = (f"{_figure(value)} {row.unit}" for value in (row.ours, row.baseline))
        verdict = ("met" if row.met else "MISSED") if judged else ""
        table.add_row(
            row.what, ours, f"{baseline} ({row.baseline_name})", row.result, row.target, verdict
        )
    Console(markup=False, width=None if sys.stdout.isatty() else 200).print(table)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
