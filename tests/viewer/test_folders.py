import json
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polytrace.support.errors import InputError
from polytrace.topologies import load_topology
from polytrace.viewer import folder as reading
from polytrace.viewer import write_report
from polytrace.viewer.content import page_content
from polytrace.viewer.folder import read_folder
from tests.conftest import CHECKOUT
from tests.viewer.folders import edit_run, lines_of, simulated, write_lines


def moments_of(folder):
    (flow,) = page_content(read_folder(folder))["flows"]
    return flow["moments"]


def test_the_command_writes_the_same_page_each_time(cli, rerouted):
    first = write_report(rerouted).read_bytes()
    (rerouted / "report.html").unlink()
    assert cli("report", "run").stdout.strip() == "run/report.html"
    assert (rerouted / "report.html").read_bytes() == first


def test_a_killed_run_keeps_its_whole_lines(rerouted):
    late = ("routes", "grades", "steps", "summary", "flows", "started", "ended")
    edit_run(rerouted, lambda run: [run.pop(key) for key in late])
    for name in ("events.jsonl", "truth.jsonl"):
        (rerouted / name).write_bytes((rerouted / name).read_bytes()[:-20])
    assert [moment["type"] for moment in moments_of(rerouted)] == ["route", "decoded"]
    assert ["cut off" in note for note in read_folder(rerouted).notes] == [True, True]


def test_a_topology_is_taken_only_where_none_is_recorded(rerouted):
    with pytest.raises(InputError, match="leave out --topology"):
        read_folder(rerouted, load_topology("ring:9"))
    (rerouted / "run.json").unlink()
    assert len(read_folder(rerouted).topology.switches) == 6
    assert len(read_folder(rerouted, load_topology("grid:3x3")).topology.switches) == 9


def test_a_long_file_is_cut_and_the_page_says_so(rerouted, monkeypatch):
    monkeypatch.setattr(reading, "MOST_RECORDS", 1)
    results = read_folder(rerouted)
    assert len(results.events) == 1
    assert "Only the first 1 lines of events.jsonl are shown." in results.notes


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", '{"format": 2, "ok": 5}', "has format 2.*upgrade polytrace"),
        ("run.json", '{"format": 1, "ok', "run.json is damaged: it is not JSON"),
        ("run.json", "[]", "should be an object"),
        ("run.json", '{"format": 1, "started": NaN}', "'started' should be a number"),
        ("run.json", '{"format": 1, "topology": {}}', "topology is damaged"),
        ("events.jsonl", "{\n{}\n", "events.jsonl, line 1, is damaged"),
        ("events.jsonl", '\n{"event": "path"}\n', "line 2, is damaged: .* lacks 'path'"),
        ("truth.jsonl", "[" * 100_000 + "\n", "truth.jsonl, line 1, is damaged"),
        ("report.html", "<p>My own notes", "was not written by polytrace"),
    ],
    ids=lambda text: text[:30],
)
def test_damage_is_named_and_nothing_is_written(rerouted, name, content, message):
    (rerouted / name).write_text(content)
    before = {path: path.read_bytes() for path in rerouted.iterdir()}
    with pytest.raises(InputError, match=message):
        write_report(rerouted)
    assert {path: path.read_bytes() for path in rerouted.iterdir()} == before


def test_what_is_not_a_results_folder_is_refused(rerouted):
    for path, message in [
        (rerouted / "absent", "there is no folder"),
        (rerouted / "run.json", "is a file"),
        (rerouted.parent, f"did you mean {rerouted}"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(path)


def places_in(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places_in(value[key])


def test_any_value_anywhere_gives_a_page_or_a_message(rerouted):
    originals = {name: lines_of(rerouted / name) for name in ("events.jsonl", "truth.jsonl")}
    originals["run.json"] = [json.loads((rerouted / "run.json").read_text())]
    odd = st.sampled_from([None, -1, 10**400, 1e999, "x", "\ud800", True, [], [[]], {}, [1, 1]])

    @settings(max_examples=200)
    @given(st.data(), odd)
    def check(data, value):
        files = json.loads(json.dumps(originals))
        places = [place for records in files.values() for place in places_in(records)]
        holder, key = places[data.draw(st.integers(0, len(places) - 1))]
        holder[key] = value
        for name, records in files.items():
            write_lines(rerouted / name, records)
        try:
            assert write_report(rerouted).read_bytes().endswith(b"</html>\n")
        except InputError as error:
            assert "damaged" in str(error) or "format" in str(error)

    check()


def test_the_paths_in_use_follow_growth_changes_endings_and_lanes(rerouted):
    change = {"event": "change", "kind": "replace", "position": 2, "removed": [2], "added": [4]}
    story = [
        ({"path": [2, 5], "source_reached": False}, [[2, 5]]),
        ({"path": [1, 2, 5], "concurrent": True}, [[1, 2, 5]]),
        ({"path": [1, 3, 5], "concurrent": True}, [[1, 2, 5], [1, 3, 5]]),
        ({"path": [1, 4, 5], **change}, [[1, 3, 5], [1, 4, 5]]),
        ({"path": [1, 3, 5], "event": "path_ended"}, [[1, 4, 5]]),
        ({"path": [7, 8], "lane": 1}, [[1, 4, 5], [7, 8]]),
        ({"path": [9]}, [[7, 8], [9]]),
    ]
    for name in ("run.json", "truth.jsonl"):
        (rerouted / name).unlink()
    write_lines(rerouted / "events.jsonl", [{"event": "path", "marks": 3} | e for e, _ in story])
    in_use = [[each["path"] for each in m["state"]["decoded"]] for m in moments_of(rerouted)]
    assert in_use == [expected for _, expected in story]


def test_a_path_found_again_after_a_restart_has_no_delay(tmp_path):
    folder = simulated(tmp_path / "run", timeline=[{"action": "restart_collector"}])
    first, again = (moment for moment in moments_of(folder) if moment["type"] == "decoded")
    assert first["delay"] == pytest.approx(first["time"])
    assert again["delay"] is None


def test_a_switch_is_a_liar_only_while_it_lies(tmp_path):
    steps = [{"action": "spoof", "switch": "s2", "claims_id": 4}, {"action": "spoof", "switch": 2}]
    content = page_content(read_folder(simulated(tmp_path / "run", timeline=steps)))
    assert content["liars"] == {}
    assert [step["state"]["liars"] for step in content["network"]] == [{2: "claims to be s4"}, {}]


def test_what_a_tracer_could_not_see_is_a_note_and_no_flow(tmp_path):
    folder = shutil.copytree(CHECKOUT / "tests/stored/lab-1", tmp_path / "lab")
    flows = page_content(read_folder(folder))["flows"]
    events = lines_of(folder / "events.jsonl")
    blind = {"event": "blind", "flow": "", "path": [], "cause": "ring", "reason": "9 went unseen"}
    write_lines(folder / "events.jsonl", [*events, blind | {"at": 9, "time": events[-1]["time"]}])
    content = page_content(read_folder(folder))
    assert content["flows"] == flows and "Not seen: 9 went unseen." in content["notes"]
