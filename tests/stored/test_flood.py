"""Files of a flood, as first stored. They are never regenerated, and must go on opening."""

import json
import shutil
from pathlib import Path

from polytrace.collector.events import FloodEvent, TreeEvent, event_from_json
from tests.collector.samples import parse_lines

STORED = Path(__file__).parent / "flood-1"


def test_the_folder_opens_with_its_trees_and_its_scenario_runs(cli, tmp_path):
    shutil.copytree(STORED, tmp_path / "old")
    cli("report", "old")
    assert '"tree":[{"path":[1,2,3]' in (tmp_path / "old" / "report.html").read_text()
    then = json.loads((STORED / "run.json").read_text())
    now = json.loads(cli("simulate", STORED / "scenario.toml", "--json").stdout)
    assert [route["path"] for route in now["routes"]] == [route["path"] for route in then["routes"]]
    assert now["trees"][0]["entries"][0].keys() >= then["trees"][0]["entries"][0].keys()


def test_tree_and_flood_events_are_read_whole():
    records = parse_lines("".join(path.read_text() for path in STORED.glob("*events.jsonl")))
    events = [event_from_json(record) for record in records]
    assert {TreeEvent, FloodEvent} <= set(map(type, events))
    assert [event.to_json() for event in events] == records
