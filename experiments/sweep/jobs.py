"""A job is one cell with every file that it names, so that any machine can run it."""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polytrace import __version__
from polytrace.experiments.runs.runner import run_scenario
from polytrace.experiments.scenarios.model import Scenario
from polytrace.experiments.scenarios.multicast import MAX_BYTES
from polytrace.experiments.scenarios.reader import build_scenario, with_changes
from polytrace.experiments.sweep.grid import SCENARIO_KEY, Cell, Sweep
from polytrace.experiments.sweep.outcomes import JobOutcome, error_outcome, outcome_of
from polytrace.support.errors import InputError, PolytraceError
from polytrace.support.results_folder import REPORT_FILE
from polytrace.support.text import printable, read_limited
from polytrace.topologies.spec import file_in, load_topology, runs_code

_FILE_KEYS = ("multicast.file", "mobility.file")
_PLUGIN_KEYS = ("marking.scheme", "decoding.decoder")


@dataclass(frozen=True)
class Job:
    """`scenario` names its `files` by relative paths."""

    number: int
    scenario: Mapping[str, Any]
    files: Mapping[str, bytes]
    simulated: bool
    version: str = __version__


@dataclass(frozen=True)
class _Reference:
    """A setting that names a file. `ending` follows the name, as `:NAME` does for a plugin."""

    key: str
    path: Path
    ending: str = ""

    @property
    def _is_topo_script(self) -> bool:
        """It may import or read its neighbours, so it runs here and its network travels."""
        return self.key == "topology" and runs_code(self.path.name)

    @property
    def packed_name(self) -> str:
        return f"{self.key}/{self.path.name}{'.json' if self._is_topo_script else ''}"

    @property
    def packed_setting(self) -> str:
        return self.packed_name + ("" if self._is_topo_script else self.ending)

    def packed_content(self) -> bytes:
        if self._is_topo_script:
            topology = load_topology(f"{self.path.absolute()}{self.ending}")
            return json.dumps(topology.to_json()).encode()
        return read_limited(self.path, MAX_BYTES)


class Packer:
    """Reads each file once, so that an edit during the sweep cannot reach some of its runs."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._contents: dict[_Reference, bytes] = {}
        self._topologies: dict[tuple[str, Path], tuple[Path, str] | None] = {}

    def checked(self, cell: Cell) -> Scenario:
        """Raises the scenario reader's own message, with the cell's settings before it."""
        try:
            data = self._sweep.scenario_of(cell)
            found = {r.key: f"{r.path.absolute()}{r.ending}" for r in self._references(cell, data)}
            base = self._sweep.base_of(cell, "topology")
            where = self._sweep.base_scenario(cell.choices).where
            return build_scenario(with_changes(data, found), where, base)
        except InputError as error:
            raise InputError(printable(f"with {cell!s:.400}: {error}")) from None

    def digests(self) -> dict[str, str]:
        """Of every file that a cell names, by its name as it was written."""
        digests = {}
        for cell in self._sweep.combinations():
            data = self._sweep.scenario_of(cell)
            for reference in self._references(cell, data):
                name = str(_value_at(data, reference.key))
                if SCENARIO_KEY in cell.choices:
                    name += f" of {cell.choices[SCENARIO_KEY]}"
                if name not in digests and os.path.isfile(reference.path):
                    digests[name] = hashlib.sha256(self._content(reference)).hexdigest()
        return digests

    def job(self, cell: Cell) -> Job:
        data = self._sweep.scenario_of(cell)
        references = list(self._references(cell, data))
        return Job(
            cell.number,
            with_changes(data, {r.key: r.packed_setting for r in references}),
            {r.packed_name: self._content(r) for r in references},
            self._sweep.simulated,
        )

    def _references(self, cell: Cell, data: Mapping[str, Any]) -> Iterator[_Reference]:
        if isinstance(spec := _value_at(data, "topology"), str):
            base = self._sweep.base_of(cell, "topology")
            if (spec, base) not in self._topologies:
                self._topologies[spec, base] = file_in(spec, base)
            if found := self._topologies[spec, base]:
                yield _Reference("topology", *found)
        for key in _FILE_KEYS:
            if isinstance(name := _value_at(data, key), str):
                yield _Reference(key, self._sweep.base_of(cell, key) / os.path.expanduser(name))
        for key in _PLUGIN_KEYS:
            source, _, attribute = str(_value_at(data, key)).rpartition(":")
            if source.endswith(".py"):
                yield _Reference(key, self._sweep.base_of(cell, key) / source, f":{attribute}")

    def _content(self, reference: _Reference) -> bytes:
        if reference not in self._contents:
            self._contents[reference] = reference.packed_content()
        return self._contents[reference]


def _value_at(data: Any, dotted: str) -> Any:
    for key in dotted.split("."):
        data = data.get(key) if isinstance(data, dict) else None
    return data


def run_job(job: Job, scratch: Path | None = None) -> JobOutcome:
    """Whatever goes wrong becomes the outcome. The run's folder, under `scratch`, is removed."""
    if job.version != __version__:
        return error_outcome(job.number, f"a worker has polytrace {__version__}, not {job.version}")
    with tempfile.TemporaryDirectory(prefix="polytrace-", dir=scratch) as name:
        folder = Path(name).resolve()
        try:
            return _run_in(folder, job)
        except Exception as error:
            is_worded = isinstance(error, PolytraceError)
            message = str(error) if is_worded else f"{type(error).__name__}: {error}"
            # The folder's name is random, and the table is to be the same every time.
            return error_outcome(job.number, message.replace(f"{folder}{os.sep}", ""))


def _run_in(folder: Path, job: Job) -> JobOutcome:
    for name, content in job.files.items():
        (folder / name).parent.mkdir()
        (folder / name).write_bytes(content)
    results = folder / "results"
    results.mkdir()
    record = run_scenario(build_scenario(job.scenario, base=folder), results, job.simulated)
    report = None if record["ok"] else (results / REPORT_FILE).read_bytes()
    return outcome_of(job.number, record, report)
