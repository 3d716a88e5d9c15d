"""The verdict must be able to fail."""

import pytest

from polytrace.experiments.runs.judge import Judge
from polytrace.experiments.scenarios.reader import build_scenario

OLD, NEW = [1, 2, 3, 4], [1, 6, 5, 4]


def judge_of(*paths, **settings):
    judge = Judge(build_scenario({"topology": "ring:6", **settings}))
    for path in paths:
        install(judge, path)
    return judge


def install(judge, path):
    time = len(judge.routes)
    ends = {"from": {"address": "a"}, "update": time, "cause": "request"}
    judge.add_route({"flow": "f", "path": path, "time": time, **ends})


def grade(judge, path, time=9, **fields):
    return judge.add_event(
        {"event": "path", "flow": "f", "path": path, "time": time, **fields}
    ).grade


def test_grades():
    judge = judge_of(OLD, NEW)
    assert grade(judge, NEW, time=0.5) == "wrong"
    assert grade(judge, [1, 2, 5, 4]) == "wrong"
    assert grade(judge, OLD, flow="other") == "wrong"
    assert grade(judge, [5, 4], source_reached=True) == "wrong"
    assert grade(judge, [5, 4], source_reached=False) == "partial"
    assert [route.path for route in judge.awaited()] == [tuple(NEW)]
    assert [grade(judge, path) for path in (OLD, NEW, OLD)] == ["exact", "exact", "wrong"]
    assert judge.awaited() == []


def test_a_real_return_to_a_route_is_right():
    judge = judge_of(OLD, NEW, OLD)
    assert {grade(judge, path) for path in (OLD, NEW, OLD)} == {"exact"}
    assert all(route.is_settled for route in judge.routes)


def test_a_route_that_is_back_at_once_is_awaited_only_if_it_was_seen_to_leave():
    judge = judge_of(OLD)
    grade(judge, OLD)
    install(judge, NEW)
    install(judge, OLD)
    assert not judge.awaited()
    assert grade(judge, NEW) == "exact"
    assert judge.awaited() == [judge.routes[2]]


def test_a_liar_excuses_nothing_after_it():
    judge = judge_of(OLD, switches=[{"switch": 2, "claims_id": 9}], expect="suffix")
    assert grade(judge, [1, 9, 7, 4]) == "wrong"
    assert judge.awaited()
    assert grade(judge, [1, 9, 3, 4]) == "misled"
    assert not judge.awaited()


@pytest.mark.parametrize(
    ("findings", "problem"),
    [("[PathFound((7, 7, 7), 1)]", "named a path that was not in force"), ("[]", "not decoded")],
)
def test_a_bad_decoder_fails_the_run(play, tmp_path, findings, problem):
    (tmp_path / "bad.py").write_text(
        "from polytrace.algebra.findings import PathFound\n"
        "class Bad:\n"
        "    def __init__(self, settings): pass\n"
        f"    def feed(self, mark): return {findings}\n"
    )
    folder = play("simulate", "--decoder", "bad.py:Bad", "--changes", 0, status=1)
    assert not folder.run["ok"]
    assert problem in folder.output


def test_expecting_to_be_fooled_fails_when_the_sink_is_not(play):
    folder = play("simulate", text='expect = "fooled"', status=1)
    assert "found the true path" in folder.output


def test_a_sink_that_reports_nothing_is_not_called_fooled(play):
    scrambled = 'topology = "line:3"\nexpect = "fooled"\n[[switches]]\nswitch = 2\nscramble = 1.0'
    folder = play("simulate", text=scrambled)
    assert "0 of 1 route decoded" in folder.output
    assert "It reported no false one" in folder.output
    assert "was fooled" not in folder.output


def test_marking_that_cannot_reach_the_source_fails_soon_and_says_so(play):
    folder = play("simulate", "--scheme", "uniform", "--q", 1, status=1)
    assert "marked by the whole path is only 0; change q" in folder.output
    assert folder.run["summary"]["sent"] < 5000


def credited(judge):
    judge.credit_latest_installations()
    return [route.settled_by and route.settled_by["time"] for route in judge.routes]


def test_one_event_decodes_only_the_latest_installation_of_its_path():
    judge = judge_of(OLD, NEW, OLD)
    grade(judge, OLD, time=5)
    assert credited(judge) == [None, None, 5]
    assert [route.is_decoded for route in judge.routes] == [False, False, True]


def test_late_events_are_credited_in_the_order_of_their_routes():
    judge = judge_of(OLD, NEW, OLD, NEW)
    for time, path in enumerate((OLD, NEW, OLD, NEW), 5):
        assert grade(judge, path, time) == "exact"
    assert credited(judge) == [5, 6, 7, 8]
    assert [judgement.route for judgement in judge.judgements] == judge.routes
