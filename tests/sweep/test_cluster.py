import os
import socket

import pytest

from polytrace.experiments.sweep import cluster
from polytrace.experiments.sweep.jobs import Job, run_job
from polytrace.experiments.sweep.reader import read_sweep
from polytrace.experiments.sweep.running import run_sweep
from polytrace.support.errors import InputError, PrerequisiteError
from polytrace.support.processes import wait_for
from tests.sweep.support import DECODER, SQUARE, WITH_DECODER, rows_of

distributed = pytest.importorskip("distributed")


def local_cluster(tmp_path, workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path / "dask"),
    )


@pytest.fixture
def scheduler(tmp_path):
    with local_cluster(tmp_path, workers=2) as local:
        yield local.scheduler_address


def test_a_cluster_gives_the_same_table_without_seeing_our_files(tmp_path, scheduler, monkeypatch):
    inputs = {"net.txt": SQUARE, "moody.py": DECODER}
    inputs["s.toml"] = f'seeds = 4\n{WITH_DECODER}[grid]\ntopology = ["net.txt", "zoo:Abilene"]'
    for name, text in inputs.items():
        (tmp_path / name).write_text(text)
    sweep = read_sweep(tmp_path / "s.toml")
    local, _ = run_sweep(sweep, tmp_path / "local", 1)

    def once_the_files_are_gone(jobs, client):
        for name in inputs:
            (tmp_path / name).unlink()
        return cluster.run_on_cluster(jobs, client)

    monkeypatch.setattr(
        "polytrace.experiments.sweep.running.run_on_cluster", once_the_files_are_gone
    )
    monkeypatch.setattr(cluster, "_MOST_JOBS_SUBMITTED", 3)
    remote, _ = run_sweep(sweep, tmp_path / "remote", 1, scheduler)
    assert remote.read_bytes() == local.read_bytes()
    assert [row["status"] for row in rows_of(remote.parent)] == ["pass"] * 8


def test_an_absent_scheduler_is_named_and_nothing_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at {address}"):
            run_sweep(read_sweep(None, seeds=1), tmp_path / "out", 1, address)
    assert not (tmp_path / "out").exists()


def test_a_worker_of_another_version_runs_nothing():
    measures = run_job(Job(1, {}, {}, True, version="0.0.0")).measures
    assert measures["status"] == "error"
    assert "not 0.0.0" in measures["problems"]


@pytest.mark.live
def test_live_runs_go_only_to_workers_with_root_even_late_ones(tmp_path):
    sweep = read_sweep(None, [["topology", "line:3"]], 2, simulated=False)
    with local_cluster(tmp_path, workers=1) as local, distributed.Client(local) as client:
        # Its files stay root's, so only the answer is changed.
        client.run(lambda: setattr(os, "geteuid", lambda: 1000))
        with pytest.raises(PrerequisiteError, match=r"cannot run live \(root: not running as root"):
            run_sweep(sweep, tmp_path / "refused", 1, local.scheduler_address)
        local.scale(2)
        client.wait_for_workers(2)
        table, _ = run_sweep(sweep, tmp_path / "out", 1, local.scheduler_address)
        with cluster.connected(local.scheduler_address, ["auto"], print) as (_, resources):
            local.scale(3)

            def marked():
                workers = client.scheduler_info()["workers"].values()
                return [worker["resources"] for worker in workers].count(resources)

            wait_for(lambda: marked() == 2, "the late worker to be marked", timeout=120)
    rows = rows_of(table.parent)
    assert [(row["status"], row["simulated"]) for row in rows] == [("pass", "false")] * 2
