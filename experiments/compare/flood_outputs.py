"""A comparison of floods as a terminal table, as JSON, and as files with a figure."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from itertools import cycle, groupby
from operator import attrgetter
from pathlib import Path

from polytrace.algebra.mark import MAX_AGE
from polytrace.experiments.compare.floods import FloodResult, FloodStudy
from polytrace.experiments.compare.outputs import FORMAT_VERSION
from polytrace.experiments.estimates import Estimate
from polytrace.experiments.floods.trials import MOST_PACKETS
from polytrace.support.outputs import write_whole
from polytrace.support.text import printable

_MEASURES = {"links": "every link of the tree", "entries": "every entry switch"}
_COLUMN_WIDTH = 10


def title(floods: FloodStudy) -> str:
    study = floods.study
    return printable(
        f"{study.topology.name}: floods on random victims; simulated, mean of {study.trials} trials"
    )


def table(floods: FloodStudy, results: Sequence[FloodResult]) -> str:
    rows = [
        (printable(method.label), [*own]) for method, own in groupby(results, attrgetter("method"))
    ]
    width, lines = max(len(label) for label, _ in rows) + 1, [title(floods)]
    for measure, words in _MEASURES.items():
        lines += ["", f"Packets until {words} is known"]
        lines.append(_line("attackers".rjust(width), [f"{n:,}" for n in floods.attackers]))
        for label, own in rows:
            estimates = [getattr(result, measure) for result in own]
            if any(estimates) or not own[0].method.model:
                cells = [_cell(each, floods.study.trials) for each in estimates]
                lines.append(_line(f" {label}".ljust(width), cells))
    return "\n".join([*lines, "", *_notes(floods, results)])


def as_json(floods: FloodStudy, results: Sequence[FloodResult]) -> str:
    study = floods.study
    return json.dumps(
        {
            "version": FORMAT_VERSION,
            "simulated": True,
            "ok": not any(result.wrong for result in results),
            "topology": study.topology.name,
            **{name: getattr(study, name) for name in ("trials", "seed", "checks", "prime")},
            "floods": [result.to_json() for result in results],
        }
    )


def write_files(floods: FloodStudy, results: Sequence[FloodResult], folder: Path) -> None:
    # matplotlib takes a while to load, and only files need it.
    from matplotlib.ticker import NullLocator, StrMethodFormatter

    from polytrace.experiments import figures

    write_whole(folder / "comparison.json", as_json(floods, results) + "\n")
    rows = [result.to_json() for result in results]
    figures.save_table(folder / "comparison.csv", list(rows[0]), ([*row.values()] for row in rows))
    palette = cycle((figures.BLUE, figures.GREEN, figures.RED, figures.SKY, figures.BLACK))
    peers = cycle((figures.ORANGE, figures.GREY, figures.BLACK))
    colours: dict[str, str] = {}
    with figures.new_figure(height=3.6) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for method, group in groupby(results, attrgetter("method")):
            own = [result for result in group if result.links or result.entries]
            means = [result.links or result.entries for result in own]
            if method.name not in colours:
                colours[method.name] = next(peers if method.model else palette)
            for axes in panels if method.model else [panels[int(method.has_map)]]:
                axes.errorbar(
                    [result.attackers for result in own],
                    [each.value for each in means if each],
                    [(each.high or each.value) - each.value for each in means if each],
                    fmt="s--" if method.model else "o-",
                    color=colours[method.name],
                    label=printable(method.name).replace("$", r"\$") if axes is panels[0] else None,
                )
        for axes, heading in zip(panels, ("With no map", "With the map"), strict=True):
            axes.set(xscale="log", yscale="log", xlabel="Attackers", title=heading)
            axes.set_xticks(floods.attackers, [f"{count:,}" for count in floods.attackers])
            axes.xaxis.set_minor_locator(NullLocator())
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panels[0].set_ylabel("Packets until every link is known")
        figure.legend(loc="outside lower center", ncols=4)
        figure.suptitle(textwrap.fill(title(floods), 95, max_lines=2), parse_math=False)
        figures.save_figure(figure, folder / "comparison")


def _line(label: str, cells: list[str]) -> str:
    return label + "".join(cell.rjust(_COLUMN_WIDTH) for cell in cells)


def _cell(estimate: Estimate | None, trials: int) -> str:
    if estimate is None:
        return "never"
    return f"{'*' if estimate.samples != trials else ''}{estimate.value:,.0f}"


def _notes(floods: FloodStudy, results: Sequence[FloodResult]) -> Iterator[str]:
    trials = floods.study.trials
    yield f"Each mean is over all {trials} trials, unless it has a star."
    yield "Edge sampling is an idealised model. It cannot show an attacker on another's path."
    yield f"Under randomized marking, only entries under {MAX_AGE} switches away are awaited."
    yield f"Reports of a false path or a false entry switch: {sum(r.wrong for r in results)}."
    for result in results:
        last = result.links if result.method.model else result.entries
        if last and last.samples != trials:
            yield (
                f"* {printable(result.method.label)}, {result.attackers:,} attackers: only "
                f"{last.samples} of {trials} trials finished within {MOST_PACKETS:,} packets."
            )
