"""One look for every figure, and saving each with the numbers behind it."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from polytrace.support.outputs import write_whole
from polytrace.support.text import csv_cell

FORMATS = ("svg", "pdf", "png")

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, BLACK, GREY = "#56B4E9", "#000000", "#777777"

PAGE_WIDTH = 7.16
"""Inches across both columns of an IEEE page."""

_STYLE: dict[Any, object] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "legend.fontsize": 7.5,
    "legend.title_fontsize": 7.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "errorbar.capsize": 1.5,
    "savefig.dpi": 200,
    # Publishers refuse Type 3 fonts, which are the default.
    "pdf.fonttype": 42,
    "svg.hashsalt": "polytrace",
}

# Without dates, the same numbers give the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


@contextmanager
def new_figure(width: float = PAGE_WIDTH, height: float = 3) -> Iterator[Figure]:
    """Draw and save inside the block. It needs no display, and ignores the user's matplotlibrc."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Figure, stem: Path, formats: Iterable[str] = FORMATS) -> list[Path]:
    """Writes `stem.svg` and so on."""
    paths = []
    for extension in formats:
        image = io.BytesIO()
        figure.savefig(image, format=extension, metadata=_METADATA[extension])
        paths.append(stem.with_name(f"{stem.name}.{extension}"))
        write_whole(paths[-1], image.getvalue())
    return paths


def save_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """CSV with floats cut to six digits, and None as an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(f"{x:.6g}" if isinstance(x, float) else csv_cell(x) for x in row)
    write_whole(path, text.getvalue())
