"""Whether a route is kept until it breaks, or follows the shortest path."""

import json
from dataclasses import replace

import pytest

from polytrace.controller.files import read_wiring
from polytrace.support.errors import InputError
from tests.controller.bench import Bench

SHORT, LONG = [1, 2, 3], [1, 6, 5, 4, 3]


def routed(policy, topology="ring:6", last=3):
    bench = Bench(topology, 1, last)
    bench.settings = replace(bench.settings, wiring=bench.layout.wiring() | {"routing": policy})
    bench.start()
    bench.ask("route")
    return bench


@pytest.mark.parametrize(
    ("policy", "paths"), [("keep", [SHORT, LONG]), ("shortest", [SHORT, LONG, SHORT])]
)
def test_only_the_shortest_policy_moves_back_to_a_mended_link(policy, paths):
    bench = routed(policy)
    bench.set_link(1, 2, False)
    bench.set_link(1, 2, True)
    assert (bench.logged(), bench.path()) == (paths, paths[-1])
    assert [record["cause"] for record in bench.truth] == ["first", "failure", "shorter"][
        : len(paths)
    ]


def test_a_path_of_the_same_length_causes_no_change():
    bench = routed("shortest", last=4)
    first = bench.path()
    bench.set_link(*first[:2], False)
    bench.set_link(*first[:2], True)
    assert len(bench.logged()) == 2
    assert bench.path() not in (first, None)


def test_a_shorter_route_that_a_switch_refuses_leaves_the_longer_one_working():
    bench = routed("shortest")
    bench.set_link(1, 2, False)
    bench.refuses = lambda message: message.switch == 2
    bench.set_link(1, 2, True)
    assert (bench.logged(), bench.path()) == ([SHORT, LONG], LONG)


def test_an_unknown_policy_is_refused(tmp_path):
    wiring = Bench("ring:6", 1, 3).layout.wiring() | {"routing": "fastest"}
    (tmp_path / "wiring.json").write_text(json.dumps(wiring))
    with pytest.raises(InputError, match="routing must be keep or shortest"):
        read_wiring(tmp_path / "wiring.json")
