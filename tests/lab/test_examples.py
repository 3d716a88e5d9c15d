import sys

import pytest

from tests.lab.machine import EXAMPLES, machine_state, need, on_machine, run, use_tools

pytestmark = pytest.mark.live

EXPECTED = {
    "ad_hoc_babel.py": [
        "Babel's route: n0 > n1 > n",
        " walks away",
        "n0->n4  replace  n0 > n1 > [-n",
    ],
    "block_a_flood.py": [
        "h5 sends to h1 from ",
        "forged addresses, by s4 > s1 > s2",
        "blocked forged addresses at s3, in_port=2",
        "no longer reach h1 by s3 > s1 > s2",
        "still sending: 2 attackers",
        "h5 can still ping h1: True",
    ],
    "trace_a_network.py": ["10.0.0.1->10.0.0.4 [2, 1, 3]", "10.0.0.4->10.0.0.1 [3, 1, 2]"],
    "follow_changes.py": ["at first: [11, 22]", "h1->h2  insert   s1 > [+s3] > s2", "s3 marked"],
    "own_scheme_and_decoder.py": ["live: [1, 2, 3]", "from the capture: [1, 2, 3]"],
}


@pytest.mark.parametrize("example", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_example(example, tmp_path):
    if "LinuxBridge" in (EXAMPLES / example).read_text():
        need("brctl")
    if "babeld" in (EXAMPLES / example).read_text():
        need("babeld")

    def work():
        use_tools("sbin", "usr/sbin")
        before = machine_state()
        said = run(sys.executable, EXAMPLES / example)
        assert machine_state() == before
        return said

    said = on_machine(work, tmp_path)
    assert [line for line in EXPECTED[example] if line not in said] == [], said
