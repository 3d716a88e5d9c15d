"""A user's scheme and decoder get their parameters from the scenario."""

import json

import pytest

from polytrace.experiments.scenarios.reader import build_scenario
from polytrace.support.errors import InputError
from polytrace.support.plugins import load_scheme

OWN = """
from polytrace import Notice
from polytrace.algebra.decoders import joint

class Falling:
    def __init__(self, q=0.5, beta=1.0):
        self._q, self._beta = q, beta

    def probability(self, position):
        return self._q / position**self._beta

class Fixed:
    q = 0.25

    def probability(self, position):
        return self.q

ready = Falling()

class Telling:
    def __init__(self, settings, label="none", sizes=()):
        self._inner = joint(settings)
        second = settings.scheme.probability(2)
        self._due = [Notice("made", {"label": label, "sizes": sizes, "second": second})]

    def feed(self, mark):
        due, self._due = self._due, []
        return [*due, *self._inner.feed(mark)]
"""
SCENARIO = """
topology = "line:3"
marking = { scheme = "own.py:Falling", q = 0.8, beta = 3 }
decoding = { decoder = "own.py:Telling", label = "1", sizes = [2, 3] }
"""
FLAGS = "--scheme", "own.py:Falling", "--decoder", "own.py:Telling"


@pytest.fixture(autouse=True)
def own_code(tmp_path):
    (tmp_path / "own.py").write_text(OWN)


def told(event):
    return event["label"], event["sizes"], event["second"]


def test_they_reach_the_markers_the_collector_and_a_later_decode(play, mode, cli):
    folder = play(mode, text=SCENARIO)
    assert told(folder.events[0]) == ("1", [2, 3], 0.1)
    assert folder.run["settings"]["marking"].items() >= {"q": 0.8, "beta": 3}.items()
    first = folder.run["agents"]["1"]
    assert first["started"] / first["marked"] > 0.65

    again = cli("decode", folder.path, *FLAGS, "--decoder-param", "label=new", "--json").stdout
    assert told(json.loads(again.splitlines()[0])) == ("new", [2, 3], 0.1)


def test_flags_give_them_too(play):
    given = "--q", 0.4, "--scheme-param", "beta=2", "--decoder-param", "sizes=[1]"
    folder = play("simulate", "--topology", "line:3", *FLAGS, *given)
    assert told(folder.events[0]) == ("none", [1], 0.1)


def test_one_switch_can_have_its_own_q(tmp_path):
    data = {"marking": {"scheme": "own.py:Falling", "beta": 2}, "switches": [{"switch": 2, "q": 1}]}
    markers = build_scenario(data, base=tmp_path).markers
    assert [markers[switch].scheme.probability(2) for switch in (1, 2)] == [0.125, 0.25]


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("marking", {"scheme": "own.py:Falling", "h0": 3}, "no parameter 'h0'; it takes q, beta"),
        ("marking", {"scheme": "own.py:Falling", "betta": 3}, "did you mean 'beta'"),
        ("marking", {"scheme": "own.py:Fixed", "q": 0.3}, "no parameter 'q'; it takes none"),
        ("marking", {"scheme": "own.py:ready", "beta": 2}, "no parameter 'beta'"),
        ("marking", {"scheme": "own.py:Falling", "beta": "x"}, "does not work as a scheme"),
        ("marking", {"scheme": "own.py:Falling", "beta": float("inf")}, "finite number"),
        ("marking", {"scheme": "uniform", "beta": 2}, "unknown key 'beta'"),
        ("decoding", {"decoder": "own.py:Telling", "settings": 1}, "it takes label, sizes"),
        ("decoding", {"decoder": "joint", "label": 1}, "unknown key 'label'"),
    ],
)
def test_a_parameter_that_is_not_taken_is_refused(tmp_path, table, values, message):
    with pytest.raises(InputError, match=rf"\[{table}\].*{message}"):
        build_scenario({table: values}, base=tmp_path)


def test_the_q_that_earlier_runs_recorded_from_an_attribute_is_accepted(tmp_path):
    assert load_scheme(f"{tmp_path}/own.py:Fixed", q=0.25).probability(1) == 0.25
