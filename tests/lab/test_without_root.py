import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import polytrace
from polytrace.testbed.lab.network.identities import assign_ids
from polytrace.testbed.lab.network.names import NamedNode

PRIME = 65537


def switch(name, dpid, switch_id=None):
    return NamedNode(name, "", is_switch=True, dpid=dpid, stated_id=switch_id)


def test_stated_ids_come_first_then_dpids_then_the_lowest_free():
    switches = [switch("a", 1), switch("b", 9, switch_id=1), switch("c", 1 << 40), switch("d", 2)]
    warnings = []
    assert assign_ids(switches, {}, PRIME, warnings.append) == {"a": 3, "b": 1, "c": 4, "d": 2}
    assert "a gets ID 3, since its dpid 0x1 is the ID of b" in warnings[0]
    assert "does not fit prime 65537" in warnings[1]


def test_a_switch_added_later_takes_no_id_that_is_in_use():
    assert assign_ids([switch("new", 1)], {"old": 1}, PRIME, print) == {"old": 1, "new": 2}


@pytest.mark.parametrize(
    ("stated", "message"),
    [(7, "a and b both have ID 7"), (PRIME, "does not fit"), ("8", "whole"), (-1, "whole")],
)
def test_a_stated_id_is_never_changed_in_silence(stated, message):
    switches = [switch("a", 1, switch_id=7), switch("b", 2, switch_id=stated)]
    with pytest.raises(polytrace.PolytraceError, match=message):
        assign_ids(switches, {}, PRIME, print)


@pytest.fixture
def marks(tmp_path):
    rows = [f"f,3,{x},{polytrace.evaluate((11, 22, 33), x, PRIME)}\n" for x in range(5, 12)]
    (tmp_path / "marks.csv").write_text("flow,hops,x,y\n" + "".join(rows))
    return tmp_path / "marks.csv"


def test_decode_gives_what_the_command_gives(cli, marks):
    printed = cli("decode", marks, "--json", "--checks=3").stdout.splitlines()
    events = list(polytrace.decode(marks, checks=3))
    assert events == [json.loads(line) for line in printed]
    assert [(event["path"], event["marks"]) for event in events] == [([11, 22, 33], 6)]


def test_two_decoders_of_one_name_are_told_apart(marks):
    def saying(word):
        class Own:
            def __init__(self, settings):
                self.q = settings.scheme.q

            def feed(self, mark):
                return [polytrace.Notice(word, {"q": self.q})]

        return Own

    for word in ("first", "second"):
        event = next(polytrace.decode(marks, decoder=saying(word), scheme=polytrace.Uniform(0.3)))
        assert (event["event"], event["q"]) == (word, 0.3)


def test_a_scheme_that_is_none_is_refused(marks):
    with pytest.raises(polytrace.PolytraceError, match="does not work as a scheme"):
        list(polytrace.decode(marks, scheme=object()))


def test_the_docs_name_the_whole_api():
    page = (Path(__file__).resolve().parents[2] / "docs" / "api.md").read_text()
    for name in polytrace.__all__:
        assert re.search(rf"`(\w+\.)?{name}\b", page), name
    assert all(getattr(polytrace, name).__name__ == name for name in polytrace.__all__)


def test_importing_and_decoding_load_only_what_they_need(marks):
    script = """
import sys, polytrace
assert "numpy" not in sys.modules
assert list(polytrace.decode(sys.argv[1]))
assert not {"mininet", "os_ken"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, marks], check=True, cwd=marks.parent)
