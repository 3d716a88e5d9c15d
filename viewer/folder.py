"""Reads a results folder, finished or not. What is torn is left out; what is damaged is refused."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from polytrace.collector.events import event_from_json
from polytrace.collector.lab_map import LabMap
from polytrace.collector.output.wording import describe_event
from polytrace.support.errors import InputError
from polytrace.support.results_folder import EVENTS_FILE, RUN_FILE, RUN_FORMAT, TRUTH_FILE
from polytrace.support.text import naming, read_text
from polytrace.topologies import Topology
from polytrace.topologies.model import Switch
from polytrace.viewer import shapes

Record = dict[str, Any]

MOST_RECORDS = 100_000
_MAX_RUN_FILE_BYTES = 1 << 30
_MAX_LINE_BYTES = 1 << 20


@dataclass
class Results:
    """`run` is empty if there is no run.json. `notes` tell the reader what the page lacks."""

    name: str
    run: Record
    topology: Topology
    events: list[Record]
    truth: list[Record]
    notes: list[str] = field(default_factory=list)
    lab: LabMap | None = None


def read_folder(folder: Path, topology: Topology | None = None) -> Results:
    _check_is_results_folder(folder)
    run = _read_run(folder / RUN_FILE) if (folder / RUN_FILE).exists() else {}
    if "topology" in run:
        if topology:
            raise InputError(f"{folder / RUN_FILE} records its topology; leave out --topology")
        with naming(str(folder / RUN_FILE)):
            topology = Topology.from_json(run["topology"])
    names = topology.names if topology else {}
    notes: list[str] = []

    def event_from(record: Any) -> Record:
        return _event(record) or _notice(record, describe_event(event_from_json(record), names, ""))

    events = list(_read_lines(folder / EVENTS_FILE, event_from, notes))
    truth = list(_read_lines(folder / TRUTH_FILE, _true_route, notes))
    notes += _disagreements(run, events, truth)
    if not topology:
        topology = _topology_of_paths([each["path"] for each in events + truth if "path" in each])
        notes.append("The map holds only what the paths crossed; --topology gives all of it.")
    return Results(folder.resolve().name, run, topology, events, truth, notes, _lab_of(run, folder))


def _lab_of(run: Record, folder: Path) -> LabMap | None:
    try:
        return LabMap.from_json(run["lab"]) if "lab" in run else None
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"{folder / RUN_FILE} is damaged: its 'lab' is no map of a lab") from None


def _check_is_results_folder(folder: Path) -> None:
    if not folder.exists():
        raise InputError(f"there is no folder {folder}")
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; name the results folder that holds it")
    if not any((folder / name).exists() for name in (RUN_FILE, EVENTS_FILE)):
        inner = max(folder.glob(f"*/{EVENTS_FILE}"), default=None)
        hint = f"; did you mean {inner.parent}?" if inner else ""
        raise InputError(f"{folder} holds neither {RUN_FILE} nor {EVENTS_FILE}{hint}")


@contextlib.contextmanager
def _refusing_damage(where: str) -> Iterator[None]:
    try:
        yield
    except shapes.ShapeError as error:
        raise InputError(f"{where} is damaged: {error}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{where} is damaged: it is not JSON") from None


def _read_run(path: Path) -> Record:
    with _refusing_damage(str(path)):
        record = json.loads(read_text(path, _MAX_RUN_FILE_BYTES))
        version = shapes.conformed(record, {"format": int}, "it")["format"]
        if version != RUN_FORMAT:
            advice = "; upgrade polytrace" if version > RUN_FORMAT else ""
            raise InputError(
                f"{path} has format {version}, and this polytrace reads format {RUN_FORMAT}{advice}"
            )
        return {"finished": False} | dict(shapes.conformed(record, shapes.RUN))


def _read_lines(path: Path, check: Callable[[Any], Record], notes: list[str]) -> Iterator[Record]:
    if not path.exists():
        return
    with path.open("rb") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(_MAX_LINE_BYTES), b""), 1):
            if number > MOST_RECORDS:
                notes.append(f"Only the first {MOST_RECORDS:,} lines of {path.name} are shown.")
                return
            if not line.strip():
                continue
            with _refusing_damage(f"{path}, line {number},"):
                try:
                    record = json.loads(line)
                except ValueError:
                    if line.endswith(b"\n") or len(line) == _MAX_LINE_BYTES:
                        raise
                    notes.append(f"The last line of {path.name} is cut off, and is left out.")
                    return
                yield check(record)


def _true_route(record: Any) -> Record:
    return dict(shapes.conformed(record, shapes.TRUTH))


def _event(record: Any) -> Record | None:
    """A path or a change; None for a notice."""
    shape = shapes.EVENTS.get(shapes.conformed(record, shapes.STAMP)["event"])
    return dict(shapes.conformed(record, shape)) if shape else None


def _notice(record: Record, wording: str) -> Record:
    notice = dict(shapes.conformed(record, shapes.STAMP))
    notice["text"] = wording.partition(record["event"])[2].strip()
    for key, shape in shapes.NOTICE_DETAILS.items():
        with contextlib.suppress(shapes.ShapeError):
            notice[key] = shapes.conformed(record.get(key), shape)
    return notice


def _disagreements(run: Record, events: list[Record], truth: list[Record]) -> Iterator[str]:
    graded = len(run.get("grades", events))
    if len(events) < min(graded, MOST_RECORDS):
        yield f"{EVENTS_FILE} holds only {len(events):,} of the run's {graded:,} events."
    if run.get("routes") and not truth:
        yield f"{TRUTH_FILE} is absent or empty, so the true routes are not drawn."


def _topology_of_paths(paths: list[list[int]]) -> Topology:
    switches = (Switch(switch, str(switch)) for switch in set(itertools.chain(*paths)))
    return Topology.of("", switches, (link for path in paths for link in itertools.pairwise(path)))
