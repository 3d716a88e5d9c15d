"""A comparison as a terminal table, as JSON, and as files."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from polytrace.experiments.compare.method import PriorKnowledge
from polytrace.experiments.compare.results import Cost, Result
from polytrace.experiments.compare.study import Study
from polytrace.support.outputs import write_whole
from polytrace.support.text import printable

FORMAT_VERSION = 1

_HEADINGS = (
    ("", "Bytes a", "First", "path", "After a", "reroute", "", ""),
    ("", "packet", "packets", "bytes", "packets", "bytes", "Wrong", "Misled"),
)
_WIDTHS = (7, 8, 6, 8, 7, 5, 6)


def title(study: Study) -> str:
    source, sink = (study.topology.names[study.path[end]] for end in (0, -1))
    return printable(
        f"{study.topology.name}: {len(study.path)} switches from {source} to {sink}; "
        f"simulated, mean of {study.trials} trials"
    )


def table(study: Study, results: Sequence[Result]) -> str:
    width = max(len(printable(result.label)) for result in results) + 1

    def line(label: str, *cells: str) -> str:
        columns = (cell.rjust(size) for cell, size in zip(cells, _WIDTHS, strict=True))
        return " ".join((label.ljust(width), *columns)).rstrip()

    lines = [title(study), "", *(line(*heading) for heading in _HEADINGS)]
    for knowledge in PriorKnowledge:
        lines.append(f"Knowing {knowledge.description}")
        lines += [line(*_cells(result)) for result in results if result.knows is knowledge]
    return "\n".join([*lines, "", *_notes(study, results)])


def _cells(result: Result) -> list[str]:
    return [
        f" {printable(result.label)}",
        str(result.bytes_per_packet),
        *_cost_cells(result.first),
        *_cost_cells(result.reroute),
        str(result.wrong),
        str(result.misled) if result.reroute.trials else "-",
    ]


def _cost_cells(cost: Cost) -> tuple[str, str]:
    if cost.packets is None or cost.total_bytes is None:
        return "never" if cost.trials else "-", "-"
    partial = "*" if cost.decoded < cost.trials else ""
    return partial + shown(cost.packets), f"{cost.total_bytes:.0f}"


def shown(number: float) -> str:
    return f"{number:.{1 if number < 100 else 0}f}"


def _notes(study: Study, results: Sequence[Result]) -> Iterator[str]:
    yield f"Each mean is over all {study.trials} trials, unless it has a star."
    yield "Models are idealised, and tuned for this path on other seeds."
    yield "polytrace has no use for the IDs alone: its first rows stand there too."
    yield "Wrong: reports of a path that no packet took."
    if any(result.reroute.trials for result in results):
        yield "Misled: trials with such a report when the reroute falls inside the first decode."
        if not study.confirm:
            yield "Models spend no packets against that; --confirm makes them."
    else:
        yield "No other path joins these switches, so there is no reroute."
    for result in results:
        for phase, cost in (("first paths", result.first), ("reroutes", result.reroute)):
            if 0 < cost.decoded < cost.trials:
                label = printable(result.label)
                yield f"* {label} decoded only {cost.decoded} of {cost.trials} {phase}."


def as_json(study: Study, results: Sequence[Result]) -> str:
    settings = ("trials", "seed", "checks", "decoder", "prime", "confirm")
    document = {
        "version": FORMAT_VERSION,
        "simulated": True,
        "ok": not any(result.wrong for result in results),
        "topology": study.topology.name,
        **{name: getattr(study, name) for name in settings},
        **({"width": study.width} if study.width else {}),
        "path": study.path,
        "reroutes": [route for trial in study.measured_trials for route in trial.routes[1:]],
        "results": [result.to_json() for result in results],
    }
    return json.dumps(document)


def write_files(study: Study, results: Sequence[Result], folder: Path) -> None:
    # matplotlib takes a while to load, and only files need it.
    from polytrace.experiments.compare.figure import draw
    from polytrace.experiments.figures import new_figure, save_figure, save_table

    write_whole(folder / "comparison.json", as_json(study, results) + "\n")
    rows = [_flat(result) for result in results]
    save_table(folder / "comparison.csv", list(rows[0]), (list(row.values()) for row in rows))
    with new_figure(height=1.2 + 0.17 * len(results)) as figure:
        draw(figure, title(study), results)
        save_figure(figure, folder / "comparison")


def _flat(result: Result) -> dict[str, object]:
    row = result.to_json()
    row["parameters"] = " ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in result.parameters.items()
    )
    for phase in ("first", "reroute"):
        del row[phase]
        row |= {f"{phase}_{name}": value for name, value in vars(getattr(result, phase)).items()}
    return row
