import json

import pytest

from tests.runs.folders import EXAMPLES, lines


def assert_traced(folder, changes):
    assert folder.run["ok"]
    assert folder.decoded == folder.installed
    assert len(folder.installed) == changes + 1
    assert folder.run["summary"]["lost"] == 0 < folder.run["summary"]["sent"]
    folder.assert_each_change_follows()


@pytest.mark.parametrize("topology", ["zoo:Abilene", "fattree:4"])
def test_twenty_reroutes_are_decoded_and_the_capture_gives_the_same(play, cli, mode, topology):
    folder = play(mode, "--topology", topology, "--changes", 20, "--seed", 1)
    assert_traced(folder, 20)
    assert lines(cli("decode", folder.path / "capture.pcap", "--json").stdout) == folder.events
    assert folder.run["simulated"] == (mode == "simulate") == ("imulated" in folder.output)


@pytest.mark.live
def test_a_zoo_file_gets_the_same_routes_live_and_simulated(play, zoo_folder):
    flags = "--topology", zoo_folder / "Geant2012.graphml", "--changes", 20, "--seed", 1
    live = play("run", *flags)
    assert_traced(live, 20)
    assert live.installed == play("simulate", *flags).installed


@pytest.mark.parametrize("name", ["Ntt.gml", "Interoute.graphml", "Kdl.gml"])
def test_awkward_zoo_files_are_traced(play, zoo_folder, name):
    assert_traced(play("simulate", "--topology", zoo_folder / name, "--changes", 4), 4)


@pytest.mark.parametrize("flags", [["--simulate"], pytest.param([], marks=pytest.mark.live)])
def test_the_demo_inserts_replaces_and_deletes(play, flags):
    folder = play("demo", *flags)
    assert_traced(folder, 4)
    kinds = [event["kind"] for event in folder.of_kind("change")]
    assert kinds == ["insert", "replace", "delete", "splice"]
    assert "[-Frankfurt +Leipzig]" in folder.output
    assert {path.name for path in folder.path.iterdir()} == {
        *("run.json", "events.jsonl", "truth.jsonl", "capture.pcap", "report.html")
    }


@pytest.mark.live
@pytest.mark.parametrize("agent", ["ebpf", "python"])
def test_full_size_udp_tcp_and_ping_arrive_intact(play, agent):
    folder = play("run", EXAMPLES / "traffic.toml", "--agent", agent)
    assert {flow["traffic"] for flow in folder.run["flows"]} == {"udp", "tcp", "ping"}
    assert all(flow["received"] == flow["sent"] > 0 for flow in folder.run["flows"])
    assert sorted(folder.decoded) == sorted(folder.installed)


def test_a_simulation_repeats_byte_for_byte(play):
    flags = "--topology", "grid:4x4", "--scheme", "capped", "--flows", 12, "--changes", 5
    one, again, other = (play("simulate", *flags, "--seed", seed) for seed in (7, 7, 8))
    for name in ("run.json", "events.jsonl", "truth.jsonl", "capture.pcap"):
        assert (one.path / name).read_bytes() == (again.path / name).read_bytes()
    assert one.installed != other.installed
    assert len(one.run["flows"]) == 12


@pytest.mark.parametrize(
    ("dwell", "seconds"), [("", 0.048), ("packets = 200", 0.2), ("packets = 0\nseconds = 0.5", 0.5)]
)
def test_the_scenario_says_how_long_a_decoded_route_is_kept(play, dwell, seconds):
    folder = play("simulate", text=f"changes = 1\n[dwell]\n{dwell}")
    kept = folder.truth[1]["time"] - folder.events[0]["time"]
    assert seconds <= kept < seconds + 0.03


def test_json_output_is_the_run_record_alone(play):
    folder = play("simulate", "--json")
    assert json.loads(folder.output) == folder.run


def test_labels_stay_text(play, mode, tmp_path):
    labels = ["[bold red]Zürich", "$(touch owned); `id`", "</script>\x1b[2J", "a" * 40]
    links = [
        {"source": a, "target": b} for a, b in zip(labels, labels[1:] + labels[:1], strict=True)
    ]
    (tmp_path / "net.json").write_text(
        json.dumps({"nodes": [{"id": x} for x in labels], "links": links})
    )
    folder = play(mode, "--topology", "net.json", "--changes", 1)
    assert_traced(folder, 1)
    assert "[bold red]Zürich" in folder.output
    assert "$(touch owned); `id`" in folder.output
    assert "\x1b" not in folder.output
    assert not (tmp_path / "owned").exists()


def test_results_are_never_overwritten(cli, tmp_path):
    cli("simulate", "--out", "kept")
    before = (tmp_path / "kept" / "run.json").read_bytes()
    assert "already holds files" in cli("simulate", "--out", "kept", "--seed", 2, status=2).stderr
    assert (tmp_path / "kept" / "run.json").read_bytes() == before
