"""Files of a mobile run, as first stored. They are never regenerated, and must go on opening."""

import json
import shutil
from pathlib import Path

STORED = Path(__file__).parent / "mobile-1"


def test_the_folder_opens_with_its_movement(cli, tmp_path):
    shutil.copytree(STORED, tmp_path / "old")
    cli("report", "old")
    page = (tmp_path / "old" / "report.html").read_text()
    assert '"movement":{"range":250' in page
    assert "partition: no route" in page


def test_the_scenario_moves_as_it_did_and_keeps_every_measure(cli):
    then = json.loads((STORED / "run.json").read_text())
    now = json.loads(cli("simulate", STORED / "scenario.toml", "--json").stdout)
    assert now["movement"] == then["movement"]
    assert now["mobility"].keys() >= then["mobility"].keys()
    for run in (then, now):
        assert [(r["time"], r["path"]) for r in run["routes"]] == [(0, [1, 3]), (2, [1, 2, 3])]
        assert run["mobility"]["one_node_share"] == 1
