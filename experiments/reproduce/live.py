"""Points measured on real packets: one `polytrace run` for each marking scheme."""

import itertools
import json
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from polytrace.algebra.decoders import named_decoder
from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import NARROW_PRIME, Mark, evaluate
from polytrace.algebra.schemes import Scheme, is_randomized
from polytrace.collector.reading import MarkReader
from polytrace.collector.settings import CollectorSettings
from polytrace.experiments.estimates import mean, trials_per_hit
from polytrace.experiments.reproduce import study
from polytrace.experiments.reproduce.points import Point
from polytrace.experiments.reproduce.trials import reports
from polytrace.support.errors import RunError
from polytrace.support.outputs import make_folder, write_whole
from polytrace.support.processes import polytrace_command

_FIRST_BYPASS_ID = 100
_CHANGES = 16
_MOST_TRIALS = 100


class LiveRun(NamedTuple):
    """One network, with a flow of each of `lengths` switches (at least 4)."""

    figure: str
    setting: str
    scheme: Scheme
    lengths: Sequence[int]
    seconds: float = 5

    @property
    def scheme_name(self) -> str:
        return type(self.scheme).__name__.lower()


class CapturedMark(NamedTuple):
    time: float
    mark: Mark


def live_runs() -> list[LiveRun]:
    """F0 and F1 of a path of d switches are measured on d + 1."""
    return [
        *(LiveRun(study.MARKS, *each, (7, 12, 20)) for each in study.MARKS_SETTINGS.items()),
        *(LiveRun(study.SCHEMES, *each, (7, 11, 15)) for each in study.SCHEMES_SETTINGS.items()),
    ]


def measure(run: LiveRun, folder: Path, seed: int) -> list[Point]:
    """Leaves the scenario and its results in a folder under `folder`."""
    folder = folder / f"{run.figure}-{run.scheme_name}"
    make_folder(folder)
    write_whole(folder / "line.txt", _edge_list(max(run.lengths)))
    write_whole(folder / "scenario.toml", _scenario(run, seed))
    routes = _carry_out(folder)["routes"]
    marks = _captured_marks(folder / "run" / "capture.pcap")
    points: list[Point] = []
    for flow, own in itertools.groupby(sorted(routes, key=_flow_of), key=_flow_of):
        first, *changes = own
        points += _points(run, tuple(first["path"]), marks[flow], changes)
    return points


def _flow_of(route: dict[str, Any]) -> str:
    return str(route["flow"])


def _route(length: int, changes: int) -> list[int]:
    """As in simulation, a switch comes and another goes by turns, and no route is taken twice."""
    route = list(range(1, length))
    bypasses = {changes // 2, (changes + 1) // 2}
    for bypass in bypasses:
        route.insert(route.index(2 + bypass % 2), _FIRST_BYPASS_ID + bypass)
    return route


def _edge_list(length: int) -> str:
    routes = (_route(length, changes) for changes in range(_CHANGES + 1))
    links = {link for route in routes for link in itertools.pairwise(route)}
    return "".join(f"{one} {other}\n" for one, other in sorted(links))


def _scenario(run: LiveRun, seed: int) -> str:
    def table(header: str, **keys: object) -> str:
        return f"{header}\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in keys.items())

    tables = [
        table("", format=1, topology="line.txt", seed=seed),
        table("[marking]", scheme=run.scheme_name, **vars(run.scheme)),
        *(table("[[flows]]", name=f"d{d}", route=_route(d, 0)) for d in run.lengths),
        table("[[timeline]]", action="wait", seconds=run.seconds),
    ]
    # A randomized mark need not show which route it took, so changes cannot be timed by marks.
    for length in () if is_randomized(run.scheme) else run.lengths:
        for changes in range(1, _CHANGES + 1):
            route = _route(length, changes)
            tables.append(table("[[timeline]]", action="reroute", flow=f"d{length}", route=route))
            tables.append(table("[[timeline]]", action="wait", seconds=0.1))
    return "\n".join(tables).lstrip()


def _carry_out(folder: Path) -> Any:
    scenario, results = folder / "scenario.toml", folder / "run"
    command = polytrace_command("run", str(scenario), "--out", str(results), "--json")
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    record = json.loads(done.stdout or "{}")
    if done.returncode != 0:
        why = "; ".join(record.get("problems", ())) or done.stderr.strip()
        raise RunError(f"the live run of {scenario} failed: {why}")
    return record


def _captured_marks(capture: Path) -> dict[str, list[CapturedMark]]:
    marks = defaultdict(list)
    with capture.open("rb") as stream:
        for batch in MarkReader(stream, str(capture), warn=_refuse).batches(CollectorSettings()):
            columns = (column.tolist() for column in (batch.hops, batch.x, batch.y, batch.age))
            for entry, fields in enumerate(zip(*columns, strict=True)):
                if fields[0]:
                    arrival = CapturedMark(batch.times.item(entry), Mark(*fields))
                    marks[batch.name_of(entry)].append(arrival)
    return marks


def _refuse(warning: str) -> None:
    raise RunError(warning)


def _points(
    run: LiveRun, path: tuple[int, ...], arrivals: list[CapturedMark], changes: list[dict[str, Any]]
) -> Iterator[Point]:
    figure, setting, length = run.figure, run.setting, len(path)
    marks = [arrival.mark for arrival in arrivals]
    if figure == study.SCHEMES:
        ratio = trials_per_hit(sum(mark.hops == length for mark in marks), len(marks))
        yield Point(figure, study.RATIO, setting, study.MARKER, "live", length - 1, ratio)
        return
    before_changes = itertools.takewhile(lambda mark: mark.hops <= length, marks)
    costs = {
        study.FIRST_PATH: _first_decodes(run.scheme, path, before_changes),
        study.CHANGE: [_change_marks(change, arrivals) for change in changes],
    }
    for quantity, samples in costs.items():
        if samples:
            yield Point(figure, quantity, setting, study.JOINT.name, "live", length, mean(samples))


def _change_marks(route: dict[str, Any], arrivals: list[CapturedMark]) -> int:
    """Counts as the paper does, from the first mark that took the new route.

    The run counts from the route's installation, which adds the marks that were under way.
    """
    since = (arrival.mark for arrival in arrivals if arrival.time >= route["time"])
    path = tuple(route["path"])
    counted = itertools.dropwhile(
        lambda mark: mark.y != evaluate(path, mark.x, NARROW_PRIME),
        itertools.islice(since, route["marks"]),
    )
    return len(list(counted))


def _first_decodes(scheme: Scheme, path: tuple[int, ...], marks: Iterator[Mark]) -> list[int]:
    """Each trial is a new decoder, which takes over where the last one found the path."""
    costs: list[int] = []
    while len(costs) < _MOST_TRIALS:
        decoder = named_decoder(study.JOINT.decoder)(DecoderSettings(scheme))
        done = (count for count, mark in enumerate(marks, 1) if reports(decoder, mark, path))
        if (cost := next(done, None)) is None:
            break
        costs.append(cost)
    return costs
