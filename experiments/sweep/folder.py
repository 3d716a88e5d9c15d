"""A sweep's folder: what it is a sweep of, the runs done so far, and at the end the tables.

Versions may count differently, so one table never holds the runs of two. A sweep that another
version finished is only read. One that it left unfinished is set aside in a folder and run again.
"""

import contextlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from polytrace import __version__
from polytrace.experiments.sweep.grid import SCENARIO_KEY, Sweep, as_typed
from polytrace.experiments.sweep.outcomes import (
    COLUMNS,
    STATUSES,
    TEXT_COLUMNS,
    JobOutcome,
    Measures,
)
from polytrace.experiments.sweep.table import as_csv, means_csv, routes_csv
from polytrace.support.errors import InputError
from polytrace.support.outputs import RecordFile, alone_in, make_folder, write_whole
from polytrace.support.text import printable

STATE_FORMAT = 1
PLAN_FILE = "sweep.json"
JOURNAL_FILE = "progress.jsonl"
TABLE_FILE = "results.csv"
ROUTES_FILE = "routes.csv"
MEANS_FILE = "means.csv"
REPORTS_FOLDER = "failed"
_ROUTES_FIELD = "each_route"
_SCRATCH_FOLDER = ".scratch"
_MOST_REPORTS = 50
_PARTS = {
    "simulated": "the other choice of live or simulated",
    "scenario": "another base scenario",
    "grid": "another grid",
    "seeds": "other seeds",
}


def plan_of(sweep: Sweep, digests: Mapping[str, str]) -> dict[str, Any]:
    """Everything that decides the rows, as sweep.json holds it."""
    scenarios = {name: scenario.tables for name, scenario in sweep.scenarios.items()}
    plan = {
        "format": STATE_FORMAT,
        "polytrace": __version__,
        "simulated": sweep.simulated,
        "scenario": scenarios if SCENARIO_KEY in sweep.keys else scenarios[""],
        "grid": [axis.choices for axis in sweep.axes],
        "seeds": sweep.seeds,
        "files": digests,
    }
    return dict(json.loads(as_typed(plan)))


def holds_sweep(path: Path | None) -> bool:
    return path is not None and (path / PLAN_FILE).is_file()


class SweepFolder:
    """`done` holds the runs that need no repeat. Those that ended in an error are tried again."""

    def __init__(self, path: Path, sweep: Sweep, journal: RecordFile, is_own_version: bool) -> None:
        self.path = path
        self.scratch = path / _SCRATCH_FOLDER
        self._sweep = sweep
        self._journal = journal
        self._is_own_version = is_own_version
        self._reports = len(list(path.glob(f"{REPORTS_FOLDER}/*.html")))
        self.done, self._line_offsets = _read_journal(journal.path, sweep.size)
        if is_own_version:
            for name, content in self._tables().items():
                if (path / name).exists() and (path / name).read_bytes() != content():
                    raise InputError(
                        f"{path / name} is not as this sweep wrote it; move it away first"
                    )
        self.done = _without_errors(self.done)
        if len(self.done) < sweep.size:
            for name in self._tables():
                (path / name).unlink(missing_ok=True)

    def add(self, outcome: JobOutcome) -> None:
        if outcome.report and self._reports < _MOST_REPORTS:
            make_folder(self.path / REPORTS_FOLDER)
            write_whole(self.path / REPORTS_FOLDER / f"run-{outcome.number}.html", outcome.report)
            self._reports += 1
        line = json.dumps(
            {"run": outcome.number, **outcome.measures, _ROUTES_FIELD: outcome.routes}
        )
        self._line_offsets[outcome.number] = self._journal.path.stat().st_size
        self._journal.write(f"{line}\n".encode())
        self.done[outcome.number] = outcome.measures

    def write_tables(self) -> Path:
        """Returns the path of the table of runs."""
        for name, content in self._tables().items() if self._is_own_version else ():
            write_whole(self.path / name, content())
        return self.path / TABLE_FILE

    def _tables(self) -> dict[str, Callable[[], bytes]]:
        is_complete = len(self.done) == self._sweep.size
        return {
            TABLE_FILE: lambda: as_csv(self._sweep, self.done),
            ROUTES_FILE: lambda: routes_csv(self._sweep, self._each_route()),
            MEANS_FILE: lambda: means_csv(self._sweep, self.done) if is_complete else b"",
        }

    def _each_route(self) -> Iterator[tuple[int, Measures]]:
        """Routes are read back from the journal, since a large sweep's would not fit in memory."""
        with self._journal.path.open("rb") as journal:
            for number, offset in sorted(self._line_offsets.items()):
                journal.seek(offset)
                for route in json.loads(journal.readline()).get(_ROUTES_FIELD, ()):
                    yield number, route


@contextlib.contextmanager
def open_folder(
    path: Path, sweep: Sweep, plan: Mapping[str, Any], tell: Callable[[str], None]
) -> Iterator[SweepFolder]:
    """`path` is empty, or holds a sweep; if that is another one, it is refused untouched."""
    with alone_in(path, "sweep"):
        version = _version_of_same(path / PLAN_FILE, plan) if holds_sweep(path) else __version__
        if version != __version__ and _is_finished(path, sweep):
            tell(f"polytrace {version} made these runs, and its counts stand as they were.")
        elif version != __version__:
            kept = _set_aside(path, version)
            tell(
                f"polytrace {version} began this sweep. Its runs are kept in {kept}, and made anew."
            )
            version = __version__
        if not holds_sweep(path):
            write_whole(path / PLAN_FILE, json.dumps(plan) + "\n")
        with contextlib.closing(RecordFile(path / JOURNAL_FILE, append=True)) as journal:
            folder = SweepFolder(path, sweep, journal, version == __version__)
            try:
                yield folder
            finally:
                shutil.rmtree(folder.scratch, ignore_errors=True)


def _without_errors(runs: Mapping[int, Measures]) -> dict[int, Measures]:
    return {number: run for number, run in runs.items() if run["status"] != "error"}


def _is_finished(path: Path, sweep: Sweep) -> bool:
    if not ((path / TABLE_FILE).exists() and (path / JOURNAL_FILE).exists()):
        return False
    return len(_without_errors(_read_journal(path / JOURNAL_FILE, sweep.size)[0])) == sweep.size


def _set_aside(path: Path, version: str) -> Path:
    """The plan goes last, so that a kill in between leaves a folder that can be set aside again."""
    make_folder(kept := path / f"polytrace-{version}")
    for name in (TABLE_FILE, ROUTES_FILE, MEANS_FILE, REPORTS_FOLDER, JOURNAL_FILE, PLAN_FILE):
        if (path / name).exists():
            if (kept / name).exists():
                raise InputError(f"{kept / name} is in the way; choose another --out")
            (path / name).rename(kept / name)
    return kept


def _version_of_same(path: Path, plan: Mapping[str, Any]) -> str:
    """The version of polytrace that wrote the plan at `path`. Another sweep's plan is refused."""
    try:
        earlier = json.loads(path.read_bytes())
        version = earlier["format"]
        files = dict(earlier["files"]) if version == STATE_FORMAT else {}
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is damaged or not polytrace's; choose another --out") from None
    if version != STATE_FORMAT:
        raise InputError(
            f"{path} has format {version!r}, and this polytrace reads format {STATE_FORMAT}"
        )
    differences = [words for part, words in _PARTS.items() if earlier.get(part) != plan[part]]
    if not differences:
        changed = (name for name, digest in plan["files"].items() if files.get(name) != digest)
        differences = [f"other content in {printable(name)}" for name in changed]
    if differences:
        raise InputError(
            f"{path.parent} holds a sweep with {' and '.join(differences)}; choose another --out"
        )
    return re.sub(r"[^\w.+-]", "_", str(earlier.get("polytrace")))[:40]


def _read_journal(path: Path, runs: int) -> tuple[dict[int, Measures], dict[int, int]]:
    """Each run's measures, and where its line begins. A run's later line replaces its earlier.

    A last line that a kill cut short is taken back.
    """
    *lines, torn = path.read_bytes().split(b"\n")
    recorded, offsets, offset = {}, {}, 0
    for number, line in enumerate(lines, 1):
        try:
            row = json.loads(line)
        except (ValueError, RecursionError):
            row = None
        if not _is_row(row, runs):
            raise InputError(f"{path}, line {number}, is damaged; delete that line to run it again")
        row.pop(_ROUTES_FIELD, None)
        run = row.pop("run")
        recorded[run], offsets[run] = row, offset
        offset += len(line) + 1
    if torn:
        os.truncate(path, path.stat().st_size - len(torn))
    return recorded, offsets


def _is_row(row: Any, runs: int) -> bool:
    return (
        isinstance(row, dict)
        and type(row.get("run")) is int
        and 1 <= row["run"] <= runs
        and row.get("status") in STATUSES
        and isinstance(row.get("problems"), str)
        and all(isinstance(row.get(c, 0), int | float) for c in COLUMNS if c not in TEXT_COLUMNS)
        and isinstance(routes := row.get(_ROUTES_FIELD, []), list)
        and all(isinstance(route, dict) for route in routes)
    )
