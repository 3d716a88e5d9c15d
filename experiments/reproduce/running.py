"""Runs the simulations on every core, and writes the figures with their data."""

import multiprocessing
import signal
import tempfile
from collections.abc import Iterator, Sequence
from operator import methodcaller
from pathlib import Path

from polytrace.experiments.estimates import Estimate
from polytrace.experiments.figures import new_figure, save_figure, save_table
from polytrace.experiments.reproduce import drawing, mobile, study
from polytrace.experiments.reproduce.points import Point
from polytrace.support.processes import usable_cores

_MAX_WORKERS = 8
_FIGURES = {
    study.MARKS: (drawing.draw_marks, 5.2),
    study.SCHEMES: (drawing.draw_schemes, 3.4),
    study.ERRORS: (drawing.draw_errors, 2.8),
    mobile.MOBILITY: (drawing.draw_mobility, 4.9),
}

Simulation = study.PointSimulation | mobile.MobileSimulation


def simulate(jobs: Sequence[Simulation], seed: int) -> Iterator[list[Point]]:
    """The points of each job, as it finishes."""
    workers = min(usable_cores(), _MAX_WORKERS)
    # Ctrl-C reaches the whole process group; leaving the block is what ends the workers.
    deaf = (signal.SIGINT, signal.SIG_IGN)
    with (
        tempfile.TemporaryDirectory(prefix="polytrace-") as scratch,
        multiprocessing.get_context("spawn").Pool(workers, signal.signal, deaf) as pool,
    ):
        yield from pool.imap_unordered(methodcaller("points", seed, Path(scratch)), jobs)


def write_figures(points: Sequence[Point], folder: Path, formats: Sequence[str]) -> list[Path]:
    header = [*Point._fields[1:-1], *Estimate._fields]
    written = []
    for name, (draw, height) in _FIGURES.items():
        own = sorted((point for point in points if point.figure == name), key=lambda p: p[:-1])
        written.append(folder / f"{name}.csv")
        save_table(written[-1], header, ((*point[1:-1], *point.estimate) for point in own))
        with new_figure(height=height) as figure:
            draw(figure, own)
            written += save_figure(figure, folder / name, formats)
    return written
