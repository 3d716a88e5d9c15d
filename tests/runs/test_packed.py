"""Scenarios, the demo and sweeps with the packed mark."""

import csv
import json
from pathlib import Path

import pytest

from polytrace.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("command", ["simulate", pytest.param("run", marks=pytest.mark.live)])
def test_long_paths_and_reroutes_decode_again_from_the_capture(cli, tmp_path, command):
    flags = "--topology", "ring:20", "--mark", "packed", "--changes", 2
    run = json.loads(cli(command, *flags, "--json", "--out", "out").stdout)
    assert run["settings"]["marking"]["width"] == 5
    assert (run["routes"][0]["marks"], run["summary"]["decoded"]) == (2, 3)
    events = (tmp_path / "out" / "events.jsonl").read_text()
    decoded = [e for e in map(json.loads, events.splitlines()) if e["event"] in ("path", "change")]
    assert [event["marks"] <= 3 for event in decoded[:2]] == [True] * 2
    # The last reroute returns within 0.25 s, and must outlast a 10 ms burst of late packets.
    # A live sender that has fallen behind sends more in that time, and then 33 marks settle it.
    assert decoded[2]["marks"] <= (33 if command == "run" else 3 + 10)
    (tmp_path / "out" / "capture.pcap").rename(tmp_path / "alone.pcap")
    assert cli("decode", "alone.pcap", "--json").stdout == events


def test_the_demo_takes_one_packet_for_each_route(cli):
    run = json.loads(cli("demo", "--simulate", "--mark", "packed", "--json").stdout)
    assert [route["marks"] for route in run["routes"]] == [1] * 5


def test_a_sweep_takes_the_mark_as_a_flag(cli, tmp_path):
    cli("sweep", "--mark", "packed", "--vary", "marking.width", 4, 16, "--workers", 1, "--out", "s")
    rows = csv.DictReader((tmp_path / "s" / "results.csv").read_text().splitlines())
    assert [float(row["first_marks"]) for row in rows] == [1, 3]


@pytest.mark.parametrize("name", ["edge-reset", "prefill", "pretend-deterministic"])
def test_a_host_can_lie_only_where_the_edge_does_not_reset(cli, name):
    scenario = EXAMPLES / "spoofing" / f"{name}.toml"
    run = json.loads(cli("simulate", scenario, "--mark", "packed", "--width", 16, "--json").stdout)
    assert bool(run["summary"]["misled"]) == (name != "edge-reset")


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--scheme", "uniform"], "needs the deterministic scheme"),
        (["--checks", "4"], "error budget"),
        (["--decoder", "incremental"], "only the joint decoder"),
        (["--width", "3"], "needs a width of 4"),
        (["--topology", "butterfly"], "multicast"),
        (["--topology", "line:100", "--width", "16"], "past the mark's 80 switches"),
        ([EXAMPLES / "schemes" / "wide-ids.toml"], "IDs up to 65535"),
        ([EXAMPLES / "spoofing" / "some-forged.toml"], "scrambled"),
        ([EXAMPLES / "spoofing" / "prefill.toml"], "a larger marking.width"),
    ],
)
def test_a_mix_that_cannot_work_is_refused(words, reason, capsys, tmp_path):
    out = str(tmp_path / "out")
    assert main(["simulate", *map(str, words), "--mark", "packed", "--out", out]) == 2
    assert reason in capsys.readouterr().err


def test_a_return_after_late_packets_are_due_takes_no_more_marks_than_a_new_path(play):
    flags = "--topology", "ring:20", "--mark", "packed", "--changes", 2
    folder = play("simulate", *flags, text="[dwell]\nseconds = 0.3")
    assert [route["marks"] <= 3 for route in folder.run["routes"]] == [True] * 3
