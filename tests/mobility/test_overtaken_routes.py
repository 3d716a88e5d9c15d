"""A route so brief that the packets of the next one arrive before its own."""

from polytrace.experiments.runs.runner import run_scenario
from polytrace.experiments.scenarios.reader import build_scenario
from tests.runs.folders import Folder

FIRST, BRIEF, LAST = [1, 2, 3], [1, 4, 7, 8, 9, 6, 3], [1, 4, 5, 6, 3]


def test_its_stragglers_are_no_change_under_the_packed_mark(tmp_path):
    steps = [
        {"at": at, "action": "reroute", "route": route, "settle": False}
        for at, route in ((1.0, BRIEF), (1.02, LAST))
    ]
    tables = {
        "marking": {"mark": "packed"},
        "links": [{"delay_ms": 30}],
        "flows": [{"route": FIRST, "rate": 100}],
        "timeline": steps,
    }
    run = run_scenario(build_scenario(tables), tmp_path, simulated=True)
    assert Folder(tmp_path).decoded == [FIRST, LAST]
    assert run["ok"]
