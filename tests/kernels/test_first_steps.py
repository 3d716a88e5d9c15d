"""What a new user does first. tests/kernels/run repeats these on other kernels."""

import json
import os
import re

import pytest

from polytrace.testbed.machine import this_machine
from tests.lab.machine import SYSTEM_MN, on_machine
from tests.lab.test_attach import attach, mininet, trace_once

pytestmark = pytest.mark.live


@pytest.fixture
def datapath():
    """The guests name theirs, so that falling back to the other one fails there."""
    return os.environ.get("POLYTRACE_DATAPATH") or this_machine().choose_datapath()


@pytest.fixture
def agent():
    """The version decides, so that falling back on a kernel that could run eBPF fails."""
    linux = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    return "ebpf" if linux >= (5, 12) else "python"


def test_doctor_traces_a_packet(cli, agent):
    report = json.loads(cli("doctor", "--json", timeout=900).stdout)
    found = {check["subject"]: check["found"] for check in report["checks"]}
    assert found["tracing"] == f"h1->h2 by s1 > s2 in a trial lab, with the {agent} agent"
    assert ("is too old" in found["ebpf agent"]) == (agent == "python")


@pytest.mark.parametrize(
    "command", [["demo"], ["run", "--topology=butterfly"]], ids=["demo", "butterfly"]
)
def test_a_run_passes(cli, agent, datapath, command):
    record = json.loads(cli(*command, "--json", timeout=900).stdout)
    assert (record["ok"], record["agent"], record["datapath"]) == (True, agent, datapath)


def test_the_readmes_attach_example(agent, datapath, tmp_path):
    def work():
        switch = f"--switch=ovsbr,datapath={datapath}"
        with mininet(SYSTEM_MN, "--topo=linear,3", switch, "--controller=none") as lab:
            tracer = attach()
            lab.type("h1 ping -c 1 h3")
            assert tracer.expect("h1->h3") == "h1->h3  path     s1 > s2 > s3  (1 mark)\n"
            assert tracer.expect("h3->h1") == "h3->h1  path     s3 > s2 > s1  (1 mark)\n"
            lab.type("sh ovs-ofctl add-flow s2 priority=9,ip,actions=drop; echo added$?")
            lab.expect("added0")
            assert tracer.end() == 0
            *notices, answer = trace_once("h1", "h3", status=1).splitlines()
            assert ["using the Python agent" in n for n in notices] == [True] * (agent == "python")
            assert answer == (
                "no path from h1 to h3: UDP probes reach s1 > s2, and are dropped in s2 after "
                "coming in on port 2 (s2-eth2), by the rule priority=9,ip actions=drop"
            )

    on_machine(work, tmp_path)
