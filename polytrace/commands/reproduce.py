"""`polytrace reproduce`: the paper's figures, from its formulas and from measurement."""

import argparse
from pathlib import Path

from polytrace.support.errors import InputError
from polytrace.support.outputs import new_results_folder

_MAX_EFFORT = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="a new or empty folder (default results/reproduce-TIME)",
    )
    parser.add_argument(
        "--format",
        choices=("svg", "pdf", "png"),
        action="append",
        help="write only this kind of image; may be repeated (default: all three)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="random seed (default 0)")
    parser.add_argument(
        "--effort",
        type=float,
        default=1.0,
        metavar="F",
        help="multiply the number of trials: 0.1 for a quick look, 10 for narrow intervals",
    )
    parser.add_argument(
        "--live", action="store_true", help="add points measured in Mininet (needs root)"
    )


def execute(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import track

    from polytrace.experiments.figures import FORMATS
    from polytrace.experiments.reproduce import live, mobile, running, study

    if not 0 < arguments.effort <= _MAX_EFFORT:
        raise InputError(
            f"--effort must be above 0 and at most {_MAX_EFFORT}, not {arguments.effort:g}"
        )
    if arguments.live:
        from polytrace.testbed.prerequisites import require_live

        require_live("ebpf")
    folder = new_results_folder(arguments.out, "reproduce")
    console = Console(stderr=True)
    points = list(study.formulas())
    if arguments.live:
        for run in track(live.live_runs(), "Measuring in Mininet", console=console):
            points += live.measure(run, folder / "live", arguments.seed)
    jobs: list[running.Simulation] = [*mobile.jobs(arguments.effort), *study.jobs(arguments.effort)]
    simulated = running.simulate(jobs, arguments.seed)
    for finished in track(simulated, "Simulating", total=len(jobs), console=console):
        points += finished
    formats = list(dict.fromkeys(arguments.format or FORMATS))
    for path in running.write_figures(points, folder, formats):
        print(path)
    return 0
