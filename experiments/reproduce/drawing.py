"""Draws the figures. Lines are formulas, small symbols are simulated, crosses are live."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)
from matplotlib.transforms import ScaledTranslation

from polytrace.experiments.figures import BLACK, BLUE, GREEN, GREY, ORANGE, RED, SKY
from polytrace.experiments.reproduce import mobile, study
from polytrace.experiments.reproduce.points import Point

_NUDGE = 0.05
_INTERVALS = "95% confidence interval"


class Look(NamedTuple):
    colour: str
    symbol: str = "none"
    line: str = "none"
    hollow: bool = False
    nudge: float = 0
    """Sideways, in inches, where symbols would hide each other."""

    def style(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.symbol,
            "linestyle": self.line,
            "markerfacecolor": "white" if self.hollow else self.colour,
            "markersize": 7 if self.symbol == "x" else 4,
        }


_LIVE = Look(BLACK, "x")
_DECODER_LOOKS = {
    study.SEGREGATING.name: Look(RED, "o"),
    study.INCREMENTAL.name: Look(ORANGE, "o", nudge=-_NUDGE),
    study.BARE_JOINT.name: Look(SKY, "s", ":", hollow=True),
    study.JOINT.name: Look(BLUE, "s", ":"),
    study.MAPPED.name: Look(GREEN, "^", ":", nudge=_NUDGE),
}
_SETTING_COLOURS = dict(zip(study.SCHEMES_SETTINGS, (RED, BLUE, GREEN), strict=True))


def draw_marks(figure: Figure, points: Sequence[Point]) -> None:
    def look(point: Point) -> Look:
        usual = _DECODER_LOOKS[point.series]
        return Look(usual.colour, line="-") if point.origin == "formula" else usual

    panels = figure.subplots(2, 2, sharex=True, sharey="col")
    for row, quantity in zip(panels, (study.FIRST_PATH, study.CHANGE), strict=True):
        for axes, setting in zip(row, study.MARKS_SETTINGS, strict=True):
            _plot(axes, (p for p in points if (p.quantity, p.setting) == (quantity, setting)), look)
            axes.set_ylabel(quantity)
            _against_length(axes, labelled=quantity == study.CHANGE)
    for axes, setting in zip(panels[0], study.MARKS_SETTINGS, strict=True):
        axes.set_title(f"Marking: {_typeset(setting)}")
    formulas = {
        "paper's formula, decoding afresh": Look(RED, line="-"),
        "paper's formula, incremental": Look(ORANGE, line="-"),
    }
    simulated = {f"{name} (simulated)": each for name, each in _DECODER_LOOKS.items()}
    _legend(figure, formulas | simulated, points, live="joint (live in Mininet)", columns=3)


def draw_schemes(figure: Figure, points: Sequence[Point]) -> None:
    kinds = {
        "formula": Look(GREY, line="-"),
        study.MARKER: Look(GREY, "D"),
        study.INCREMENTAL.name: Look(GREY, "o", nudge=-_NUDGE),
        study.JOINT.name: Look(GREY, "s", ":", hollow=True),
    }

    def look(point: Point) -> Look:
        kind = kinds["formula" if point.origin == "formula" else point.series]
        return kind._replace(colour=_SETTING_COLOURS[point.setting])

    labels = {study.RATIO: "$(1-F_0)/F_1$", study.CHANGE: study.CHANGE}
    for axes, quantity in zip(figure.subplots(1, 2), labels, strict=True):
        _plot(axes, (point for point in points if point.quantity == quantity), look)
        axes.set_ylabel(labels[quantity])
        _against_length(axes)
    entries = {_typeset(s): Look(_SETTING_COLOURS[s], line="-") for s in study.SCHEMES_SETTINGS}
    entries["paper's formula"] = kinds.pop("formula")
    entries |= {f"{name} (simulated)": each for name, each in kinds.items()}
    _legend(figure, entries, points, live="marker (live in Mininet)", columns=3)


def draw_errors(figure: Figure, points: Sequence[Point]) -> None:
    looks = {
        study.PAPER_BOUND: Look(RED, line="--"),
        study.CORRECTED_BOUND: Look(BLUE, line="-"),
        study.ALGORITHM_I: Look(BLACK, "o"),
    }
    primes = sorted({point.x for point in points})
    panels = figure.subplots(1, 2, sharey=True)
    for axes, setting in zip(panels, study.ERRORS_SETTINGS, strict=True):
        _plot(axes, (p for p in points if p.setting == setting), lambda p: looks[p.series])
        axes.set(xscale="log", yscale="log", xlabel="field size $p$")
        axes.set_title(f"{_typeset(setting)} marks, $d$ = {study.ERRORS_LENGTH} switches")
        axes.set_xticks(primes, map(str, primes))
        axes.minorticks_off()
    panels[0].set_ylabel(study.AMBIGUOUS)
    names = ("paper's bound, $d/p^l$", "corrected bound, $d/p^{l-1}$", "Algorithm I (simulated)")
    _legend(figure, dict(zip(names, looks.values(), strict=True)), points, live="", columns=4)


def draw_mobility(figure: Figure, points: Sequence[Point]) -> None:
    """The upper row varies the speed, and the lower one the packet rate."""
    looks = {
        "segregating": Look(RED, "o", ":", hollow=True),
        "incremental": Look(ORANGE, "v", ":"),
        "joint": Look(BLUE, "s", ":"),
    }
    one_node = Look(BLACK, "^", ":", hollow=True)
    titles = {
        mobile.MARKS: "Marks for a\ndecoded change",
        mobile.SECONDS: "Seconds for a\ndecoded change",
        mobile.HELD: "Time with the\ntrue path",
        mobile.OVERTAKING: "Changes before the\nlast is decoded",
        mobile.ONE_NODE: "One node added\nor removed",
    }
    rows = {
        mobile.BY_SPEED: (mobile.SPEEDS, "speed, m/s", f"At {mobile.USUAL_RATE} packets/s"),
        mobile.BY_RATE: (mobile.RATES, "packets/s", f"At {mobile.USUAL_SPEED} m/s"),
    }
    panels = figure.subplots(2, len(titles))
    for row, (setting, (places, label, constant)) in zip(panels, rows.items(), strict=True):
        row[0].set_ylabel(constant)
        for axes, (quantity, title) in zip(row, titles.items(), strict=True):
            own = [p for p in points if (p.quantity, p.setting) == (quantity, setting)]
            if quantity == mobile.ONE_NODE:
                # The decoder has no say in which changes happen.
                _plot(axes, (p for p in own if p.series == "joint"), lambda _: one_node)
            else:
                _plot(axes, own, lambda point: looks[point.series])
            axes.set(xscale="log", xlabel=label, xlim=(places[0] / 1.5, places[-1] * 1.5))
            axes.set_xticks(places, map(str, places))
            axes.minorticks_off()
            axes.set_ylim(bottom=0)
            if quantity not in (mobile.MARKS, mobile.SECONDS):
                axes.set_ylim(top=1.02)
                axes.yaxis.set_major_formatter(PercentFormatter(1))
            if setting == mobile.BY_SPEED:
                axes.set_title(title, fontsize=7.5)
    figure.suptitle(
        f"Simulated: {mobile.NODES} nodes by random waypoint, {mobile.FLOWS} flows, "
        "deterministic marking"
    )
    entries = {f"{name} ({'ours' if name == 'joint' else 'paper'})": looks[name] for name in looks}
    _legend(figure, entries | {"any decoder": one_node}, points, live="", columns=5)


def _plot(axes: Axes, points: Iterable[Point], look: Callable[[Point], Look]) -> None:
    def curve(point: Point) -> tuple[bool, str, str, str]:
        return point.origin == "live", point.origin, point.setting, point.series

    # A log axis has no place for an event that never happened; the CSV keeps those points.
    drawable = (p for p in points if p.figure == mobile.MOBILITY or 0 < p.estimate.value < math.inf)
    for _, group in groupby(sorted(drawable, key=lambda p: (curve(p), p.x)), key=curve):
        members = list(group)
        values = [point.estimate.value for point in members]
        below = [
            0 if p.estimate.low is None else p.estimate.value - p.estimate.low for p in members
        ]
        above = [(p.estimate.high or p.estimate.value) - p.estimate.value for p in members]
        origin = members[0].origin
        own = _LIVE if origin == "live" else look(members[0])
        bars = None if origin == "formula" else [below, above]
        drawn = axes.errorbar([p.x for p in members], values, bars, elinewidth=0.7, **own.style())
        if members[0].quantity == study.CHANGE and own.nudge:
            shift = ScaledTranslation(own.nudge, 0, axes.figure.dpi_scale_trans)
            for part in drawn.get_children():
                part.set_transform(axes.transData + shift)


def _against_length(axes: Axes, labelled: bool = True) -> None:
    axes.set(yscale="log", xlabel="switches on the path, $d$" if labelled else "")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _legend(
    figure: Figure, entries: dict[str, Look], points: Sequence[Point], live: str, columns: int
) -> None:
    if any(point.origin == "live" for point in points):
        entries = entries | {live: _LIVE}
    handles = [Line2D([], [], **look.style()) for look in entries.values()]
    handles.append(Line2D([], [], color=GREY, marker="|", markersize=8, linestyle="none"))
    labels = [*entries, _INTERVALS]
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, title=_samples(points)
    )


def _samples(points: Sequence[Point]) -> str:
    """Says how much stands behind each measured point. No trial is left out of one."""
    if changes := [p.estimate.samples or 0 for p in points if p.quantity == mobile.ONE_NODE]:
        return (
            f"Each point stands for {min(changes):,} to {max(changes):,} changes. "
            "Marks and seconds leave out those that were never decoded"
        )
    counts: dict[str, list[int]] = defaultdict(list)
    for point in points:
        if point.estimate.samples:
            unit = "marks" if point.quantity == study.RATIO else "trials"
            counts[unit].append(point.estimate.samples)
    spans = (
        " to ".join(dict.fromkeys(f"{end(each):,}" for end in (min, max))) + f" {unit}"
        for unit, each in sorted(counts.items(), reverse=True)
    )
    return f"Each measured point stands for {', or '.join(spans)}, with none left out"


def _typeset(setting: str) -> str:
    for plain, typeset in (("q", "q"), ("h0", "h_0"), ("alpha", r"\alpha"), ("l", "l")):
        setting = setting.replace(f"{plain} =", f"${typeset}$ =")
    return setting
