"""Sweeps of mobile scenarios and of floods have those runs' own measures."""

import gzip
import json

import pytest

from polytrace.experiments.sweep.jobs import Packer, run_job
from polytrace.experiments.sweep.outcomes import outcome_of
from polytrace.experiments.sweep.reader import read_sweep
from tests.conftest import CHECKOUT
from tests.sweep.support import rows_of

MOVING = """
flows = [{ from = "n0", to = "n1", rate = 3 }, { from = "n2", to = "n3", rate = 3 }]
mobility = { nodes = 16, speed = 30, seconds = 20 }
"""
SHARES = {
    "routed_share": ("routed_seconds", "seconds"),
    "held_share": ("held_seconds", "routed_seconds"),
    "one_node_share": ("one_node_changes", "change_routes"),
    "overtaking_share": ("overtaking_changes", "change_routes"),
}
APART = "0 0 0\n0 900 0\n"
TOGETHER = "0 0 0\n0 100 0\n"


def test_a_mobile_sweep_pools_what_its_runs_measured(cli, tmp_path):
    (tmp_path / "s.toml").write_text(MOVING)
    flags = "--vary", "routing", "shortest", "--seeds", 3, "--workers", 1, "--plot"
    shown = cli("sweep", "s.toml", *flags, "--out", "out").stdout
    runs, (means,) = rows_of(tmp_path / "out"), rows_of(tmp_path / "out", "means.csv")
    alone = cli("simulate", "s.toml", "--routing", "shortest", "--seed", 2, "--json").stdout
    measured = json.loads(alone)["mobility"]
    columns = {"changes": "change_routes", "change_seconds": "change_delay"}
    for name in (*SHARES, *columns, "change_marks", "partitions"):
        assert float(runs[1][columns.get(name, name)]) == measured[name]
    for name, counts in SHARES.items():
        part, whole = (sum(float(run[count]) for run in runs) for count in counts)
        assert [float(means[count]) for count in counts] == pytest.approx([part, whole])
        low, value, high = (float(means[name + end]) for end in ("_low", "", "_high"))
        assert 0 <= low < value == pytest.approx(part / whole, abs=1e-6) and value < high <= 1
        if name != "routed_share":
            assert f"{value:.1%} ±" in shown and f"{part:.0f} of {whole:.0f}" in shown
    assert "Simulated" in (tmp_path / "out/held_share-by-routing.svg").read_text()


def test_a_static_sweep_shows_no_measure_of_mobility_or_floods(cli, tmp_path):
    shown = cli("sweep", "--vary", "changes", 1, "--out", "out").stdout
    assert "share" not in shown and "tree" not in shown
    for name in ("results.csv", "means.csv"):
        (row,) = rows_of(tmp_path / "out", name)
        assert not any(row[column] for column in (*SHARES, "partitions", "tree_packets"))


def test_movement_files_travel_with_their_runs(cli, tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "apart.movements").write_text(APART)
    (folder / "near.movements.gz").write_bytes(gzip.compress(TOGETHER.encode()))
    (folder / "s.toml").write_text(
        "scenario.mobility.seconds = 1\n"
        'grid.mobility.file = ["apart.movements", "near.movements.gz"]'
    )
    command = "sweep", "study/s.toml", "--out", "out", "--workers", 1
    cli(*command)
    apart, near = rows_of(tmp_path / "out")
    assert (apart["routed_share"], apart["held_share"], near["routed_share"]) == ("0.0", "", "1.0")
    cli(*command, "--plot", "held_share")
    sweep = read_sweep(folder / "s.toml")
    job = Packer(sweep).job(sweep.cell(1))
    (folder / "apart.movements").write_text(TOGETHER)
    assert run_job(job, tmp_path).measures["routed_share"] == 0
    assert "other content in apart.movements" in cli(*command, status=2).stderr


def test_a_flood_is_swept_by_its_attackers(cli, tmp_path):
    (tmp_path / "s.toml").write_text('topology = "grid:3x3"\n[[attackers]]\nrate = 50')
    flags = "--vary", "attackers.count", 1, 5, "--workers", 1, "--out", "out", "--plot"
    assert "tree packets" in cli("sweep", "s.toml", *flags).stdout
    runs, routes = rows_of(tmp_path / "out"), rows_of(tmp_path / "out", "routes.csv")
    assert [run["routes"] for run in runs] == ["2", "6"]
    for run in runs:
        costs = [int(route["packets"]) for route in routes if route["run"] == run["run"]]
        assert int(run["tree_packets"]) == max(costs)
    assert (tmp_path / "out/tree_packets-by-attackers.count.pdf").exists()


def test_a_tree_that_lacks_a_path_has_no_cost():
    record = json.loads((CHECKOUT / "tests/stored/flood-1/run.json").read_text())
    assert outcome_of(1, record, None).measures["tree_packets"] > 0
    record["routes"][0]["decoded"] = False
    assert "tree_packets" not in outcome_of(1, record, None).measures
