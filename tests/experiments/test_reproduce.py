import csv
import math
import random

import pytest

from polytrace.algebra.findings import PathFound
from polytrace.algebra.mark import Mark
from polytrace.algebra.schemes import Capped, Deterministic
from polytrace.experiments.estimates import mean, share, trials_per_hit
from polytrace.experiments.reproduce import live, mobile, running, study, trials
from polytrace.support.errors import RunError

FORMULAS = {(*point[:4], point.x): point.estimate.value for point in study.formulas()}
UNIFORM, CAPPED = "uniform, q = 0.04", "Scheme 1, q = 0.2, h0 = 5"


def job_for(*label):
    (job,) = (job for job in study.jobs(effort=1) if (*job.label[:4], job.label.x) == label)
    return job


def test_formulas_give_the_known_values():
    first = study.MARKS, study.FIRST_PATH, UNIFORM, study.SEGREGATING.name
    assert [round(FORMULAS[(*first, d)]) for d in (10, 25, 50)] == [121, 1065, 8039]
    ratios = [FORMULAS[study.SCHEMES, study.RATIO, s, "marker", 20] for s in study.SCHEMES_SETTINGS]
    assert ratios == pytest.approx([429.68, 8.21, 2.36], abs=0.01)


@pytest.mark.parametrize(
    "label",
    [
        (study.MARKS, study.FIRST_PATH, UNIFORM, study.SEGREGATING.name, 10),
        (study.MARKS, study.CHANGE, "deterministic", study.INCREMENTAL.name, 25),
        *((study.SCHEMES, study.RATIO, setting, "marker", 8) for setting in study.SCHEMES_SETTINGS),
    ],
)
def test_simulation_agrees_with_the_formula(label):
    value, low, high, _ = job_for(*label).run(seed=0).estimate
    assert abs(value - FORMULAS[label]) <= high - low


def test_a_map_brings_a_change_down_to_two_marks():
    job = job_for(study.MARKS, study.CHANGE, "deterministic", study.MAPPED.name, 35)
    assert 2 <= job.run(seed=0).estimate.value < 2.1


def test_a_seed_decides_a_point():
    job = job_for(study.MARKS, study.FIRST_PATH, UNIFORM, study.JOINT.name, 5)
    assert job.run(seed=1) == job.run(seed=1) != job.run(seed=2)


def test_a_wrong_path_stops_the_study():
    class Liar:
        def feed(self, mark):
            return [PathFound((9, 2), 1)]

    with pytest.raises(RunError, match="reported"):
        trials.reports(Liar(), Mark(2, 5, 7), (1, 2))


def test_the_decoders_of_the_mobile_figure_meet_the_same_changes(tmp_path):
    def estimates(decoder):
        job = mobile.MobileSimulation(decoder, 20, mobile.USUAL_RATE, runs=2, seconds=15)
        return {point.quantity: point.estimate for point in job.points(0, tmp_path)}

    afresh, joint = estimates("segregating"), estimates("joint")
    assert afresh[mobile.ONE_NODE] == joint[mobile.ONE_NODE]
    assert joint[mobile.ONE_NODE].samples > joint[mobile.MARKS].samples > 20
    assert afresh[mobile.MARKS].value > joint[mobile.MARKS].value
    assert afresh[mobile.HELD].value < joint[mobile.HELD].value < 1


def test_a_mobile_run_that_fails_stops_the_study(tmp_path):
    with pytest.raises(RunError, match="the mobile run of unknown"):
        mobile.MobileSimulation("unknown", 20, 5, runs=2, seconds=3).points(0, tmp_path)


def test_intervals_cover_the_truth_19_times_in_20():
    rng = random.Random(0)
    means = [mean([rng.gauss(50, 5) for _ in range(6)]) for _ in range(1000)]
    shares = [share(sum(rng.random() < 0.1 for _ in range(200)), 200) for _ in range(1000)]
    assert 930 < sum(each.low < 50 < each.high for each in means) < 970
    assert 930 < sum(each.low < 0.1 < each.high for each in shares) < 975
    assert trials_per_hit(0, 10).value == math.inf


def test_the_same_points_give_the_same_files(tmp_path):
    points = [*study.formulas(), job_for(study.SCHEMES, study.RATIO, CAPPED, "marker", 3).run(0)]
    contents = []
    for name in ("one", "other"):
        (tmp_path / name).mkdir()
        written = running.write_figures(points, tmp_path / name, ["svg"])
        contents.append([path.read_bytes() for path in written])
    assert contents[0] == contents[1]


def test_the_command_writes_each_figure_with_its_data(cli, tmp_path):
    done = cli("reproduce", "--out", "figures", "--effort", "0.01")
    assert len(done.stdout.splitlines()) == 16
    for name in ("marks", "schemes", "errors", "mobility"):
        for extension, start in (("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")):
            assert (tmp_path / "figures" / f"{name}.{extension}").read_bytes().startswith(start)
        rows = list(csv.DictReader((tmp_path / "figures" / f"{name}.csv").read_text().splitlines()))
        if name == "mobility":
            assert {row["series"] for row in rows} == set(mobile.DECODERS)
            assert {row["origin"] for row in rows} == {"simulated"}
            # In runs this short, a single run may have all the changes, and so give no interval.
            rows = [row for row in rows if row["low"] or row["quantity"] == mobile.HELD]
        else:
            assert {row["origin"] for row in rows} == {"formula", "simulated"}
        measured = [row for row in rows if row["origin"] == "simulated"]
        assert all(float(r["low"]) <= float(r["value"]) <= float(r["high"]) for r in measured)
    assert "Simulated" in (tmp_path / "figures/mobility.svg").read_text()
    assert "already holds files" in cli("reproduce", "--out", "figures", status=2).stderr


@pytest.mark.parametrize("effort", ["0", "nan", "1e9"])
def test_an_impossible_effort_is_refused(cli, tmp_path, effort):
    assert "--effort" in cli("reproduce", "--effort", effort, status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.live
def test_live_fractions_agree_with_the_formula(tmp_path):
    run = live.LiveRun(study.SCHEMES, CAPPED, Capped(), lengths=[6], seconds=1.5)
    (point,) = live.measure(run, tmp_path, seed=0)
    value, low, high, samples = point.estimate
    assert (point.origin, point.x) == ("live", 5) and samples > 50
    assert abs(value - 8.21) < high - low


@pytest.mark.live
def test_live_paths_and_changes_are_counted(tmp_path):
    run = live.LiveRun(study.MARKS, "deterministic", Deterministic(), lengths=[5], seconds=0.3)
    costs = {point.quantity: point.estimate for point in live.measure(run, tmp_path, seed=0)}
    assert costs[study.FIRST_PATH].value == 7
    # Packets that overtake each other add to the 3 marks of an insertion and 2 of a deletion.
    assert costs[study.CHANGE].samples == 16 and costs[study.CHANGE].value >= 2
