"""What a researcher takes from a sweep: rows of routes, means with intervals, and plots."""

import json
import random
import shutil
from statistics import fmean

import pytest

from polytrace.experiments.estimates import mean, pooled_mean
from polytrace.experiments.sweep import running
from polytrace.experiments.sweep.jobs import Packer
from polytrace.experiments.sweep.reader import read_sweep
from tests.conftest import CHECKOUT
from tests.runs.folders import hurried
from tests.runs.test_own_parameters import OWN
from tests.sweep.support import SQUARE, contents_of, rows_of

STORED = CHECKOUT / "tests/stored/sweep-1"
STORED_FLAGS = "--vary", "topology", "ring:5", "grid:3x3", "--seeds", 2


def test_means_say_how_few_routes_stand_behind_them(cli, tmp_path):
    (tmp_path / "s.toml").write_text(hurried())
    flags = "--vary", "marking.scheme", "uniform", "--vary", "marking.q", 0.1, 0.2, "--seeds", 3
    plots = "--plot", "--plot", "decoded_share"
    shown = cli("sweep", "s.toml", *flags, "--out", "out", *plots).stdout
    routes = rows_of(tmp_path / "out", "routes.csv")
    assert len(routes) == 2 * 3 * 19
    drawn = (tmp_path / "out/change_marks-by-marking.q.svg").read_text()
    assert "Simulated" in drawn
    for row in rows_of(tmp_path / "out", "means.csv"):
        own = [r for r in routes if (r["marking.q"], r["phase"]) == (row["marking.q"], "change")]
        marks = [int(route["marks"]) for route in own if route["marks"]]
        assert 0 < len(marks) == int(row["change_decoded"]) < int(row["change_routes"]) == 54
        assert float(row["change_marks"]) == pytest.approx(fmean(marks))
        assert float(row["change_marks_low"]) < fmean(marks) < float(row["change_marks_high"])
        assert f"{len(marks)} of 54" in shown and f"{len(marks)} of 54" in drawn
        assert float(row["decoded_share"]) == pytest.approx(int(row["decoded"]) / 57, abs=1e-6)
    assert "a share of 57 routes" in (tmp_path / "out/decoded_share-by-marking.q.svg").read_text()
    assert "Routes: out/routes.csv" in shown and "Means: out/means.csv" in shown
    decoded = sum(route["decoded"] == "true" for route in routes)
    assert f"6 of 6 runs passed, {decoded} of 114 routes decoded" in shown
    assert (tmp_path / "out/change_marks-by-marking.q.pdf").read_bytes().startswith(b"%PDF")


def test_an_interval_covers_the_true_mean_though_the_routes_of_a_run_are_alike():
    rng, covered = random.Random(1), 0
    for _ in range(1000):
        runs = [(rng.gauss(50, 5), rng.randint(3, 9)) for _ in range(10)]
        _, low, high, _ = pooled_mean([(level * routes, routes) for level, routes in runs])
        covered += low <= 50 <= high
    assert 920 <= covered <= 970
    assert pooled_mean([(3, 1), (4, 1), (9, 1)]) == pytest.approx(mean([3, 4, 9]))
    assert pooled_mean([(12, 3), (0, 0)]) == (4, None, None, 3)


def test_scenario_files_are_an_axis_with_their_own_files_and_seeds(cli, tmp_path):
    for name, seed, links in ("a", 4, SQUARE), ("b", 9, "a b\n"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "net.txt").write_text(links)
        (tmp_path / name / "$s_.toml").write_text(f'topology = "net.txt"\nseed = {seed}')
    flags = "--vary", "scenario", "a/$s_.toml", "b/$s_.toml", "--out", "out"
    cli("sweep", *flags, "--plot", "first_hops")
    rows = [(r["scenario"], r["seed"], r["first_hops"]) for r in rows_of(tmp_path / "out")]
    assert rows == [("a/$s_.toml", "4", "3.0"), ("b/$s_.toml", "9", "2.0")]
    assert (tmp_path / "out/first_hops-by-scenario.pdf").exists()
    (tmp_path / "b/net.txt").write_text(SQUARE)
    assert "other content in net.txt of b/" in cli("sweep", *flags, status=2).stderr


def test_long_names_of_scenarios_stay_apart(cli, tmp_path):
    (folder := tmp_path / ("experiments" * 5)).mkdir()
    for name in ("calm", "busy"):
        (folder / f"{name}.toml").write_text("changes = 0")
    flags = "--vary", "scenario", *sorted(folder.iterdir()), "--out", "out", "--plot"
    texts = cli("sweep", *flags).stdout, (tmp_path / "out/first_marks-by-scenario.svg").read_text()
    assert all("/calm.toml" in text and "/busy.toml" in text for text in texts)


def test_a_users_scheme_gets_the_swept_parameters(cli, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    flags = "--vary", "marking.scheme", "own.py:Falling", "--vary", "marking.q", 0.3, 0.6
    cli("sweep", *flags, "--vary", "marking.beta", 1, 3, "--out", "out")
    assert len({(row["first_packets"], row["sent"]) for row in rows_of(tmp_path / "out")}) == 4
    refused = cli("sweep", *flags, "--vary", "marking.gamma", 1, status=2)
    assert "takes no parameter 'gamma'" in refused.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary changes 1 2 --plot chnge_marks", "did you mean 'change_marks'"),
        ("--vary changes 1 2 --plot wrong marking.q", "does not vary 'marking.q'"),
        ("--seeds 2 --plot", "needs a swept key"),
        ("s.toml --vary scenario s.toml", "the grid varies the scenario"),
        ("--vary scenario 1", "must be a scenario file's name"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(cli, tmp_path, flags, message):
    (tmp_path / "s.toml").write_text("changes = 1")
    assert message in cli("sweep", *flags.split(), "--out", "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_a_scenarios_bad_seed_is_not_blamed_on_the_sweeps_seeds(cli, tmp_path):
    (tmp_path / "s.toml").write_text('seed = "3"')
    assert "seed must be a whole number" in cli("sweep", "s.toml", status=2).stderr


def test_the_checks_before_a_sweep_do_not_grow_with_its_seeds(tmp_path, monkeypatch):
    checked = []
    monkeypatch.setattr(Packer, "checked", lambda _, cell: checked.append(cell))

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(running, "run_locally", stop)
    with pytest.raises(KeyboardInterrupt):
        running.run_sweep(read_sweep(None, seeds=1_000_000), tmp_path / "out", 1)
    assert {cell.seed for cell in checked} == {1, 1_000_000}


def test_a_sweep_that_a_release_finished_is_shown_and_left_as_it_is(cli, tmp_path):
    before = contents_of(shutil.copytree(STORED, tmp_path / "out"))
    shown = cli("sweep", *STORED_FLAGS, "--out", "out")
    assert "0.1.0 made these runs" in shown.stderr and "16 of 16 routes" in shown.stdout
    assert contents_of(tmp_path / "out") == before


def test_a_sweep_that_a_release_began_is_kept_and_made_anew(cli, tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    (out / "results.csv").unlink()
    begun = (out / "progress.jsonl").read_text().splitlines(keepends=True)[0]
    (out / "progress.jsonl").write_text(begun)
    assert "kept in out/polytrace-0.1.0" in cli("sweep", *STORED_FLAGS, "--out", "out").stderr
    assert (out / "polytrace-0.1.0/progress.jsonl").read_text() == begun
    assert json.loads((out / "sweep.json").read_text())["polytrace"] != "0.1.0"
    old, new = rows_of(STORED), rows_of(out)
    assert list(new[0])[: len(old[0])] == list(old[0]) and len(new) == len(old)
