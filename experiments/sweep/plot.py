"""Draws one measure of a sweep against one of its keys, with a line for each other setting."""

import itertools
import re
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from polytrace.experiments.sweep.grid import Settings, Sweep
from polytrace.experiments.sweep.means import MEASURES, Combination, combinations_of, fraction
from polytrace.experiments.sweep.outcomes import Measures
from polytrace.experiments.sweep.table import shortened, shown
from polytrace.support.errors import InputError, suggestion
from polytrace.support.notices import say

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _HEIGHT, _SLANTED_LETTER_HEIGHT = 5, 3.4, 0.035  # In inches.
_MOST_LINES = 12
_MARKERS = "osD^v"
_COUNT_STYLE: dict[str, Any] = {
    "textcoords": "offset points",
    "fontsize": 6,
    "bbox": {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
}
_DEFAULT_MEASURES = (
    *("slots", "goodput_links", "held_share", "tree_packets"),
    *("change_marks", "first_marks", "decoded_share"),
)
# Values that span this factor, such as rates, would crowd one end of a linear axis.
_LOGARITHMIC_SPAN = 50


class Plot(NamedTuple):
    """`keys` are the grid keys on the x axis: several where one choice sets several."""

    measure: str | None
    name: str
    keys: Sequence[str]


def choose_plot(sweep: Sweep, words: Sequence[str]) -> Plot:
    """Reads `--plot [MEASURE [KEY]]`, so that a mistake is known before anything runs."""
    if len(words) > 2:
        raise InputError("--plot takes a measure and a key, as in --plot change_marks marking.q")
    measure, name = (*words, None, None)[:2]
    if measure is not None and measure not in MEASURES:
        hint = suggestion(measure, MEASURES) or f"; choose from {', '.join(MEASURES)}"
        raise InputError(f"--plot: there is no measure {measure!r}{hint}")
    keys = {key: [key] for key in sweep.keys} | {axis.name: axis.keys for axis in sweep.axes}
    if not keys:
        raise InputError("--plot needs a swept key, as in --vary marking.q 0.1 0.2")
    name = name or _default_key(sweep)
    if name not in keys:
        hint = suggestion(name, keys) or f"; it varies {', '.join(keys)}"
        raise InputError(f"--plot: the sweep does not vary {name!r}{hint}")
    others = [key for key in sweep.keys if key not in keys[name]]
    if len({_label(cell.choices, others) for cell in sweep.combinations()}) > _MOST_LINES:
        raise InputError(f"--plot: against {name}, there would be more than {_MOST_LINES} lines")
    return Plot(measure, name, keys[name])


def _default_key(sweep: Sweep) -> str:
    """An axis of numbers if there is one, and among those the longest."""
    return max(
        sweep.axes,
        key=lambda axis: (
            len(axis.choices) > 1,
            _are_numbers([value for choice in axis.choices for value in choice.values()]),
            len(axis.choices),
        ),
    ).name


def draw_plot(plot: Plot, sweep: Sweep, done: Mapping[int, Measures], folder: Path) -> list[Path]:
    """Writes the plot as SVG and PDF, unless no run has its measure."""
    from polytrace.experiments import figures

    combinations = list(combinations_of(sweep, done))
    wanted = [plot.measure] if plot.measure else _DEFAULT_MEASURES
    measure = next((m for m in wanted if any(each.estimate(m) for each in combinations)), None)
    if measure is None:
        say(f"no run measured {plot.measure or 'anything'}, so there is no plot of it")
        return []
    with figures.new_figure(_WIDTH, _HEIGHT) as figure, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes = figure.subplots()
        _draw_lines(axes, plot, measure, sweep, combinations)
        # Slanted labels would otherwise take their room from the axes.
        slanted = [len(tick.get_text()) for tick in axes.get_xticklabels() if tick.get_rotation()]
        figure.set_figheight(_HEIGHT + _SLANTED_LETTER_HEIGHT * max(slanted, default=0))
        axes.set_xlabel(shown(plot.name), parse_math=False)
        axes.set_ylabel(MEASURES[measure].label)
        axes.set_ylim(bottom=0)
        figure.supxlabel(_caption(measure, sweep, combinations), fontsize=7)
        stem = re.sub(r"[^\w.-]", "_", f"{measure}-by-{plot.name}")
        return figures.save_figure(figure, folder / stem, ("svg", "pdf"))


def _draw_lines(
    axes: "Axes", plot: Plot, measure: str, sweep: Sweep, combinations: Sequence[Combination]
) -> None:
    from polytrace.experiments.figures import BLACK, BLUE, GREEN, ORANGE, RED, SKY

    others = [key for key in sweep.keys if key not in plot.keys]
    lines = defaultdict(list)
    for each in combinations:
        lines[_label(each.choices, others)].append(each)
    places, is_scale = _place_on_x_axis(axes, plot, combinations)
    colours = itertools.cycle((BLUE, ORANGE, GREEN, RED, SKY, BLACK))
    handles = []
    usual_total = _common_total(measure, combinations)
    for number, line in enumerate(lines.values()):
        # Lines that share a category stand side by side, so that their intervals do not overlap.
        shift = 0 if is_scale else (number - (len(lines) - 1) / 2) * 0.5 / len(lines)
        placed = {places[_label(each.choices, plot.keys)] + shift: each for each in line}
        points = [(x, e) for x in sorted(placed) if (e := placed[x].estimate(measure))]
        colour = next(colours)
        handles += axes.plot(
            [x for x, _ in points],
            [estimate.value for _, estimate in points],
            marker=_MARKERS[number % len(_MARKERS)],
            linestyle="-" if is_scale else "none",
            color=colour,
        )
        for x, (value, low, high, _) in points:
            if low is not None and high is not None:
                axes.errorbar(x, value, [[value - low], [high - value]], fmt="none", color=colour)
        for x, each in placed.items():
            if not MEASURES[measure].is_share and each.basis(measure) != (usual_total, usual_total):
                y = estimate.value if (estimate := each.estimate(measure)) else 0
                text = fraction(*each.basis(measure))
                axes.annotate(text, (x, y), (4, 3), color=colour, **_COUNT_STYLE)
    if others:
        legend = axes.legend(
            handles,
            list(map(_short_label, lines)),
            title=shown(", ".join(others)),
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        for label in (legend.get_title(), *legend.get_texts()):
            label.set_parse_math(False)


def _place_on_x_axis(
    axes: "Axes", plot: Plot, combinations: Sequence[Combination]
) -> tuple[dict[str, float], bool]:
    """Where each value of the key stands, and whether those places form a scale."""
    values = {
        _label(each.choices, plot.keys): each.choices.get(plot.keys[0]) for each in combinations
    }
    if len(plot.keys) == 1 and _are_numbers(list(values.values())):
        numbers = {label: float(str(value)) for label, value in values.items()}
        least, most = min(numbers.values()), max(numbers.values())
        if least > 0 and most >= _LOGARITHMIC_SPAN * least:
            axes.set_xscale("log")
        elif all(type(value) is int for value in values.values()):
            axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        margin = (most - least) / 12 or 1
        if axes.get_xscale() == "linear":
            axes.set_xlim(least - margin, most + margin * 1.5)
        return numbers, True
    labels = list(map(_short_label, values))
    is_crowded = sum(map(len, labels)) > 45
    axes.set_xticks(
        range(len(values)),
        labels,
        parse_math=False,
        rotation=30 * is_crowded,
        ha="right" if is_crowded else "center",
    )
    axes.set_xlim(-0.5, len(values) - 0.5)
    axes.grid(False, axis="x")
    return {label: place for place, label in enumerate(values)}, False


def _common_total(measure: str, combinations: Sequence[Combination]) -> int | None:
    """The number of routes or runs that every point had, unless the points differ in that."""
    totals = {each.basis(measure)[1] for each in combinations}
    return totals.pop() if len(totals) == 1 else None


def _counts_in_words(measure: str, combinations: Sequence[Combination]) -> str:
    """Says what stands behind the points. A share needs no label, since it shows its own part."""
    unit = MEASURES[measure].unit
    if MEASURES[measure].is_share:
        totals = [each.basis(measure)[1] or 0 for each in combinations if each.estimate(measure)]
        span = " to ".join(dict.fromkeys(f"{end(totals):,}" for end in (min, max)))
        return f"Each point is a share of {span} {unit}{'s' * (max(totals) > 1)}."
    if MEASURES[measure].basis:
        words = "A label gives the routes decoded, of those installed."
    else:
        words = "A label gives the runs that had this measure."
    if total := _common_total(measure, combinations):
        unlabelled = f"{fraction(total, total)} {unit}{'s' * (total > 1)}"
        if all(each.basis(measure)[0] == total for each in combinations):
            return f"Each point stands for {unlabelled}."
        if any(each.basis(measure)[0] == total for each in combinations):
            words += f" A point with none stands for {unlabelled}."
    return words


def _caption(measure: str, sweep: Sweep, combinations: Sequence[Combination]) -> str:
    seeds = len(sweep.seeds)
    sentences = [
        "Simulated." if sweep.simulated else "Live.",
        _counts_in_words(measure, combinations),
        f"Bars are 95% intervals over {seeds:,} seeds." if seeds > 1 else "One seed was run.",
    ]
    return textwrap.fill(" ".join(sentences), 90)


def _label(choices: Settings, keys: Sequence[str]) -> str:
    return ", ".join(shown(choices[key]) for key in keys if key in choices) or "default"


def _short_label(label: str) -> str:
    return ", ".join(map(shortened, label.split(", ")))


def _are_numbers(values: Sequence[object]) -> bool:
    return all(type(value) in (int, float) for value in values)
