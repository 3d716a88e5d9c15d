"""Draws a comparison: a row for each method, grouped by what the receiver knows."""

import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator, StrMethodFormatter

from polytrace.experiments.compare.method import PriorKnowledge
from polytrace.experiments.compare.results import Cost, Result
from polytrace.experiments.figures import BLUE, GREY, ORANGE

_PANELS = ("Bytes a packet", "Packets until decoded", "Total bytes until decoded")
_PHASES = {"first path": "o", "after a reroute": "x"}
_REMARK: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": "small", "style": "italic"}


def draw(figure: Figure, title: str, results: Sequence[Result]) -> None:
    # A name in a script that the font lacks shows as boxes, which is warning enough.
    warnings.filterwarnings("ignore", "Glyph .* missing")
    groups = [[result for result in results if result.knows is level] for level in PriorKnowledge]
    grid = figure.subplots(
        len(groups),
        len(_PANELS),
        sharex="col",
        sharey="row",
        squeeze=False,
        height_ratios=[len(group) for group in groups],
        width_ratios=(2, 3, 3),
    )
    for panels, knowledge, group in zip(grid, PriorKnowledge, groups, strict=True):
        _draw_group(panels, group)
        panels[0].set_title(f"Knowing {knowledge.description}", loc="left", fontweight="bold")
    for axes, label in zip(grid[-1], _PANELS, strict=True):
        axes.set_xlabel(label)
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlim(left=0.7)
    keys = [Line2D([], [], color=GREY, marker=shape, linestyle="") for shape in _PHASES.values()]
    figure.legend(keys, list(_PHASES), loc="outside lower center", ncols=len(keys))
    figure.suptitle(textwrap.fill(title, 95, max_lines=2), parse_math=False, fontsize="large")


def _draw_group(panels: Sequence[Axes], group: Sequence[Result]) -> None:
    sizes, packets, totals = panels
    for row, result in enumerate(group):
        colour = ORANGE if result.model else BLUE
        sizes.plot(result.bytes_per_packet, row, "s", color=colour)
        point = (result.bytes_per_packet, row)
        sizes.annotate(str(point[0]), point, (5, 0), textcoords="offset points", va="center")
        for cost, shape, y in zip(
            (result.first, result.reroute), _PHASES.values(), (row - 0.15, row + 0.15), strict=True
        ):
            if cost.packets and cost.total_bytes:
                packets.errorbar(cost.packets, y, xerr=_margin(cost), fmt=shape, color=colour)
                totals.plot(cost.total_bytes, y, shape, color=colour)
        if shortfall := _shortfall(result):
            packets.text(0.99, row, shortfall, transform=packets.get_yaxis_transform(), **_REMARK)
    sizes.set_yticks(range(len(group)), [result.label for result in group], parse_math=False)
    sizes.set_xmargin(0.2)
    sizes.set_ylim(len(group) - 0.5, -0.5)


def _shortfall(result: Result) -> str:
    """Says how many trials stand behind a mean that leaves some out."""
    return ", ".join(
        f"{cost.decoded} of {cost.trials} {phase}"
        for phase, cost in (("first paths", result.first), ("reroutes", result.reroute))
        if cost.decoded < cost.trials
    )


def _margin(cost: Cost) -> float | None:
    return cost.high - cost.packets if cost.high and cost.packets else None
