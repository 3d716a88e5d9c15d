"""Results folders for the report's tests."""

import json

from polytrace.experiments.runs.runner import run_scenario
from polytrace.experiments.scenarios.reader import build_scenario


def simulated(folder, base=None, **scenario):
    folder.mkdir()
    run_scenario(build_scenario(scenario, base=base or folder), folder, simulated=True)
    return folder


def edit_run(folder, change):
    run = json.loads((folder / "run.json").read_text())
    change(run)
    (folder / "run.json").write_text(json.dumps(run))


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
