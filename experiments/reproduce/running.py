"""Runs the simulations on every core, and writes the figures with their data."""

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from polytrace.experiments.estimates import Estimate
from polytrace.experiments.figures import new_figure, save_figure, save_table
from polytrace.experiments.reproduce import drawing, study
from polytrace.experiments.reproduce.points import Point
from polytrace.support.processes import usable_cores

_MAX_WORKERS = 8
_FIGURES = {
    study.MARKS: (drawing.draw_marks, 5.2),
    study.SCHEMES: (drawing.draw_schemes, 3.4),
    study.ERRORS: (drawing.draw_errors, 2.8),
}


def simulate(jobs: Sequence[study.PointSimulation], seed: int) -> Iterator[Point]:
    """Points as they finish. Long paths go first, so that no worker is left with one at the end."""
    ordered = sorted(jobs, key=lambda job: -job.label.x)
    workers = min(usable_cores(), _MAX_WORKERS)
    # Ctrl-C reaches the whole process group; leaving the block is what ends the workers.
    deaf = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(workers, signal.signal, deaf) as pool:
        yield from pool.imap_unordered(partial(study.PointSimulation.run, seed=seed), ordered)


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
