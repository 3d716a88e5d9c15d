import json
import os
import signal
import subprocess
from statistics import fmean

import psutil
import pytest

from polytrace.experiments.sweep.reader import read_sweep
from polytrace.experiments.sweep.running import run_sweep
from polytrace.support.errors import InputError
from polytrace.support.processes import polytrace_command, wait_for
from tests.sweep.support import DECODER, SQUARE, WITH_DECODER, contents_of, rows_of


@pytest.fixture
def gate(tmp_path, monkeypatch):
    """While this file exists, the decoder misbehaves."""
    (tmp_path / "moody.py").write_text(DECODER)
    (tmp_path / "gate").touch()
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))
    yield tmp_path / "gate"
    (tmp_path / "gate").unlink(missing_ok=True)


def test_rows_match_simulate_whatever_the_worker_count(cli, tmp_path):
    grid = ["--vary", "topology", "ring:6", "grid:3x3", "--vary", "marking.scheme", "capped"]
    shown = cli("sweep", *grid, "--seeds", 3, "--workers", 1, "--out", "one")
    cli("sweep", *grid, "--seeds", 3, "--workers", 3, "--out", "three")
    for name in "results.csv", "routes.csv", "means.csv":
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "three" / name).read_bytes()
    assert "PASS (simulated)  6 of 6 runs passed" in shown.stdout

    alone = cli("simulate", "--topology", "grid:3x3", "--scheme", "capped", "--seed", 2, "--json")
    first, *changes = json.loads(alone.stdout)["routes"]
    row = rows_of(tmp_path / "one")[4]
    assert (row["topology"], row["seed"], row["simulated"]) == ("grid:3x3", "2", "true")
    assert float(row["first_marks"]) == first["marks"]
    assert float(row["change_marks"]) == pytest.approx(fmean(route["marks"] for route in changes))


def test_a_run_that_fails_is_a_row_and_an_error_is_tried_again(cli, tmp_path, gate):
    (tmp_path / "s.toml").write_text(
        f"{WITH_DECODER}[grid]\ndecoding.checks = [5, 6, 2]\n"
        'switches = [[], [{switch = "s2", claims_id = 99}]]'
    )
    shown = cli("sweep", "s.toml", "--workers", 1, "--out", "out", status=1)
    rows = rows_of(tmp_path / "out")
    assert [row["status"] for row in rows] == ["error"] * 4 + ["pass", "fail"]
    assert "=1+1, said the decoder" in rows[0]["problems"]
    assert rows[2]["problems"] == "the worker process ended with exit status 7"
    assert "1 of 6 runs passed, 4 ended in an error" in shown.stdout
    assert b"claims to be ID 99" in (tmp_path / "out/failed/run-6.html").read_bytes()

    gate.unlink()
    assert "2 already done" in cli("sweep", "s.toml", "--out", "out", status=1).stderr
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["pass", "fail"] * 3


def test_a_multicast_sends_its_file_and_fills_its_own_columns(tmp_path):
    (tmp_path / "data.bin").write_bytes(bytes(20_000))
    (tmp_path / "s.toml").write_text(
        '[scenario]\ntopology = "butterfly"\nmulticast.file = "data.bin"\n'
        '[grid]\nlinks.rate_mbit = [50]\nfault.switch = ["E"]'
    )
    run_sweep(read_sweep(tmp_path / "s.toml"), tmp_path / "out", 1)
    (row,) = rows_of(tmp_path / "out")
    assert (row["status"], row["suspects"]) == ("pass", "1"), row["problems"]
    assert 0 < float(row["goodput_links"]) <= 2
    assert list(json.loads((tmp_path / "out/sweep.json").read_text())["files"]) == ["data.bin"]


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(tmp_path, gate, stop):
    path, out = tmp_path / "s.toml", tmp_path / "out"
    path.write_text(f"seeds = 2\n{WITH_DECODER}[grid]\ndecoding.checks = [2, 7]")
    journal = out / "progress.jsonl"
    command = polytrace_command("sweep", str(path), "--workers", "2", "--out", str(out))
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as sweep:
        try:
            wait_for(lambda: len(list(tmp_path.glob("waiting-*"))) == 2, "both workers", 200)
            wait_for(lambda: journal.read_text().count("\n") == 2, "two rows")
            workers = psutil.Process(sweep.pid).children(recursive=True)
            with pytest.raises(InputError, match="another sweep is running"):
                run_sweep(read_sweep(path), out, 1)
        finally:
            os.killpg(sweep.pid, stop)
        said = sweep.communicate(timeout=60)[1].decode()
    assert len(workers) == 2
    wait_for(lambda: all(map(is_gone, workers)), "the workers to end")
    assert "Traceback" not in said
    assert stop == signal.SIGKILL or f"--out {out}" in said
    assert not (out / "results.csv").exists()

    gate.unlink()
    saved = journal.read_text()
    journal.write_text(saved + '{"run": 3, "sta')
    resumed, _ = run_sweep(read_sweep(path), out, 1)
    assert journal.read_text().startswith(saved)
    assert journal.read_text().count("\n") == 4
    assert sorted(os.listdir(out)) == [
        "means.csv",
        "progress.jsonl",
        "results.csv",
        "routes.csv",
        "sweep.json",
    ]
    assert (
        resumed.read_bytes() == run_sweep(read_sweep(path), tmp_path / "whole", 1)[0].read_bytes()
    )


def test_other_results_are_refused_and_left_as_they_are(tmp_path):
    path, out = tmp_path / "s.toml", tmp_path / "out"
    path.write_text('scenario.topology = "net.txt"\ngrid.changes = [1]')
    (tmp_path / "net.txt").write_text(SQUARE)
    run_sweep(read_sweep(path), out, 1)
    for file, old, new, message in [
        (path, "[1]", "[2]", "another grid"),
        (path, "grid.", "seeds = 2\ngrid.", "other seeds"),
        (path, "grid.", "scenario.expect = 'suffix'\ngrid.", "another base scenario"),
        (tmp_path / "net.txt", "a b", "a b\na c", "other content in net.txt"),
        (out / "sweep.json", '"format": 1', '"format": 2', "has format 2"),
        (out / "sweep.json", '"simulated": true', '"simulated": false', "live or simulated"),
        (out / "sweep.json", "{", "", "is damaged"),
        (out / "progress.jsonl", '"run": 1', '"run": 9', "line 1, is damaged"),
        (out / "results.csv", "problems", "my notes", "move it away"),
        (out / "routes.csv", "phase", "my notes", "move it away"),
    ]:
        original = file.read_text()
        file.write_text(original.replace(old, new))
        before = contents_of(out)
        with pytest.raises(InputError, match=message):
            run_sweep(read_sweep(path), out, 1)
        assert contents_of(out) == before
        file.write_text(original)
    with pytest.raises(InputError, match="already holds files"):
        run_sweep(read_sweep(path), tmp_path, 1)


@pytest.mark.live
def test_a_live_sweep_sends_real_packets(cli, tmp_path):
    shown = cli("sweep", "--live", "--vary", "topology", "ring:3", "--seeds", 1, "--out", "out")
    (row,) = rows_of(tmp_path / "out")
    assert (row["simulated"], row["status"], row["change_decoded"]) == ("false", "pass", "3")
    assert "simulated" not in shown.stdout.lower()
