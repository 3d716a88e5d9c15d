import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polytrace.experiments.scenarios.reader import build_scenario, with_changes
from polytrace.experiments.scenarios.tables import read_toml
from polytrace.support.errors import InputError
from tests.conftest import CHECKOUT
from tests.runs.folders import EXAMPLES


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "lab.toml"
        path.write_bytes(text.encode(encoding))
        return build_scenario(read_toml(path), path.name, tmp_path)

    return read


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('topolgy = "ring:6"', "lab.toml: unknown key 'topolgy'; did you mean 'topology'?"),
        ("[marking]\nshceme = 1", "[marking]: unknown key 'shceme'; did you mean 'scheme'?"),
        ('scheme = "capped"', "'scheme' belongs under [marking]"),
        ("[marking]\nseed = 3", "'seed' belongs at the top"),
        ('[[timeline]]\naction = "rerout"', "did you mean 'reroute'?"),
        ('[[timeline]]\naction = "wait"\nlink = [1, 2]', "number 1: unknown key 'link'"),
        ('[[timeline]]\naction = "link_down"', "'link' is missing"),
        ('[[timeline]]\naction = "reroute"\nroute = [1, 2]', "must lead from"),
        ('[timeline]\naction = "wait"', "double brackets"),
        ('seed = "7"', "seed must be a whole number"),
        ("[marking]\nq = 1.5", "q must be above 0 and at most 1"),
        ("[marking]\nq = nan", "q must be a finite number, not nan"),
        ('topology = "ring:251"\nchanges = 1', "no other path within the mark's 126 switches"),
        ("[marking]\nprime = 257", "packets carry marks for prime 65537"),
        ("[[flows]]\nroute = [1, 9]", "no link joins"),
        ('[[flows]]\nfrom = "nowhere"\nto = 2', "no switch named 'nowhere'"),
        ("[[flows]]\n[[flows]]", "same two ends"),
        ('[[flows]]\nsource_address = "8.8.8.8"', "must be in 10.0.0.0/8"),
        ('topology = "line:8"\nchanges = 2', "no other path"),
        ('topology = "line:3"\nrandom_flows = 7', "room for 6 random flows"),
        ("changes = 99999999999", "changes must be from 0 to 1000000"),
        ("dwell.seconds = -1", "[dwell]: seconds must be from 0"),
        ("dwell = 0.1", "[dwell] must be a table"),
        ("\n", "lab.toml is empty"),
        ("format = 2\nnew_key = 1", "reads format 1"),
        ("topology = \u201cring:6\u201d", "curly quotes"),
        ("x = " + "[" * 5000, "nest"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_are_named(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(load, encoding):
    scenario = load('seed = 5\r\n[[flows]]\r\nname = "Zürich"\r\n', encoding)
    assert (scenario.seed, scenario.flows[0].label) == (5, "Zürich")


def test_a_line_needs_no_reroutes_by_default(load):
    assert load('topology = "line:8"').timeline == ()


def test_recorded_settings_rebuild_the_same_run(play):
    first = play("simulate", "--topology", "ring:6", "--scheme", "capped", "--seed", 4)
    assert build_scenario(first.run["settings"]).settings == first.run["settings"]


def test_flags_override_the_file(play):
    folder = play("simulate", "--seed", 9, "--q", 0.5, text="seed = 2\n[marking]\nq = 0.9")
    assert (folder.run["seed"], folder.run["settings"]["marking"]["q"]) == (9, 0.5)


def test_the_manuals_example_runs(play):
    text = re.search(r"```toml\n(.*?)```", (CHECKOUT / "docs/scenarios.md").read_text(), re.S)[1]
    assert [record["cause"] for record in play("simulate", text=text).truth][:2] == [
        "first",
        "random",
    ]


VALUES = st.recursive(
    st.booleans() | st.integers() | st.integers(0, 12) | st.floats() | st.text(max_size=6),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=8,
)
TABLE_KEYS = {
    "flows": "name from to traffic rate size connections route paths "
    "source_address prefill pretend",
    "timeline": "action at settle flow route link switch claims_id scramble seconds",
    "switches": "switch q claims_id scramble",
    "links": "link rate_mbit delay_ms loss",
}
KEYS = (
    "format seed expect datapath marking decoding flows timeline marking.scheme marking.q "
    "marking.h0 marking.alpha marking.prime marking.agent decoding.checks decoding.decoder"
)


@settings(max_examples=300)
@given(st.data())
def test_any_value_in_any_place_is_taken_or_refused_in_words(data):
    scenario = read_toml(EXAMPLES / "loop.toml") | {"switches": [{"switch": 1}], "links": [{}]}
    table = data.draw(st.sampled_from([None, *TABLE_KEYS]))
    key, value = data.draw(st.sampled_from(TABLE_KEYS.get(table, KEYS).split())), data.draw(VALUES)
    if table:
        scenario[table][0][key] = value
    else:
        scenario = with_changes(scenario, {key: value})
    with contextlib.suppress(InputError):
        assert build_scenario(scenario).flows


def test_by_default_a_flow_is_rerouted_only_where_the_mark_holds_the_detour(load):
    assert [len(load(f'topology = "ring:{size}"').timeline) for size in (250, 251)] == [3, 0]
