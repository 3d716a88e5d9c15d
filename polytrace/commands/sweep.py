"""`polytrace sweep`: runs a grid of scenario settings and seeds into one table."""

import argparse
from pathlib import Path

from polytrace.commands.options import add_mark_options
from polytrace.support.errors import InputError

_MAX_WORKERS = 256


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE.toml", help="a sweep, or a scenario to vary"
    )
    parser.add_argument(
        "--vary",
        nargs="+",
        action="append",
        default=[],
        metavar=("KEY", "VALUE"),
        help="a scenario key and its values, as in --vary topology ring:6 grid:4x4, "
        "or --vary scenario a.toml b.toml; repeatable",
    )
    parser.add_argument("--seeds", type=int, metavar="N", help="run each with the seeds 1 to N")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="a new or empty folder, or this sweep's own to resume it (default: under results/)",
    )
    parser.add_argument(
        "--plot",
        nargs="*",
        action="append",
        default=[],
        metavar="WORD",
        help="[MEASURE [KEY]]: draw a measure against a swept key as SVG and PDF, "
        "as in --plot change_marks marking.q; repeatable",
    )
    parser.add_argument("--live", action="store_true", help="run in Mininet, not simulated")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="processes (default: one a core; 1 with --live)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")
    add_mark_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    _check(arguments)
    from polytrace.experiments.sweep.folder import MEANS_FILE, ROUTES_FILE
    from polytrace.experiments.sweep.plot import choose_plot, draw_plot
    from polytrace.experiments.sweep.reader import read_sweep
    from polytrace.experiments.sweep.running import run_sweep
    from polytrace.experiments.sweep.summary import summary
    from polytrace.support.processes import usable_cores

    workers = arguments.workers or (1 if arguments.live else min(usable_cores(), _MAX_WORKERS))
    sweep = read_sweep(
        arguments.file, arguments.vary, arguments.seeds, not arguments.live, arguments.mark
    )
    plots = [choose_plot(sweep, words) for words in arguments.plot]
    table, done = run_sweep(sweep, arguments.out, workers, arguments.scheduler)
    print(*summary(sweep, done), f"Table: {table}", sep="\n")
    for label, name in (("Routes", ROUTES_FILE), ("Means", MEANS_FILE)):
        # A sweep that an earlier version finished has neither.
        if (table.parent / name).exists():
            print(f"{label}: {table.parent / name}")
    for plot in plots:
        if files := draw_plot(plot, sweep, done, table.parent):
            print("Plot:", ", ".join(map(str, files)))
    return 0 if all(measures["status"] == "pass" for measures in done.values()) else 1


def _check(arguments: argparse.Namespace) -> None:
    if not (arguments.file or arguments.vary or arguments.seeds is not None):
        raise InputError("name a sweep file, or try: --vary topology ring:6 grid:4x4 --seeds 5")
    if arguments.workers is not None and not 1 <= arguments.workers <= _MAX_WORKERS:
        raise InputError(f"--workers must be from 1 to {_MAX_WORKERS}, not {arguments.workers}")
