"""Scenarios with attackers, simulated and live."""

import socket

import dpkt
import pytest

from polytrace.experiments.floods.driver import FloodDriver
from polytrace.experiments.floods.judge import TreeJudge
from polytrace.experiments.runs.runner import run_scenario
from polytrace.experiments.runs.simulated import SimulatedWorld
from polytrace.experiments.scenarios.reader import build_scenario
from polytrace.support.errors import InputError
from tests.runs.folders import EXAMPLES, lines

FLOODS = EXAMPLES / "floods"
LINE = {"topology": "line:4", "flows": [{"from": 3, "to": 4}], "attackers": [{"from": 1}]}


def named_entries(folder):
    names = {switch: name for name, switch in folder.run["ids"].items()}
    entries = folder.run["trees"][0]["entries"]
    return [(names[each["path"][0]], each["source_reached"]) for each in entries]


def test_three_attackers_are_traced_from_forged_packets(play, cli, mode):
    folder = play(mode, FLOODS / "three-attackers.toml")
    assert sorted(folder.decoded) == sorted(folder.installed)
    assert {name for name, _ in named_entries(folder)} == {
        "Seattle",
        "Los Angeles",
        "Kansas City",
        "Houston",
    }
    with (folder.path / "capture.pcap").open("rb") as stream:
        packets = [dpkt.ethernet.Ethernet(frame).data for _, frame in dpkt.pcap.Reader(stream)]
    sources = [socket.inet_ntoa(p.src) for p in packets if isinstance(p, dpkt.ip.IP)]
    forged = [source for source in sources if source != "10.0.0.1"]
    assert len(set(forged)) > 0.99 * len(forged) > 0.5 * len(sources)
    assert lines(cli("decode", folder.path, "--json").stdout) == folder.events
    assert len(folder.run["grades"]) == len(folder.events)


def test_attackers_come_and_go_and_are_rerouted(play, mode):
    folder = play(mode, FLOODS / "come-and-go.toml")
    assert {name for name, _ in named_entries(folder)} == {
        "Atlanta",
        "Seattle",
        "Sunnyvale",
        "Houston",
    }
    assert len(folder.of_kind("path_ended")) >= 3 and not folder.of_kind("change")
    late = next(e for e in folder.of_kind("path") if e["path"][0] == folder.run["ids"]["Atlanta"])
    assert late["time"] >= folder.run["started"] + 1.5


def test_a_lying_switch_is_traced_up_to(play, mode):
    folder = play(mode, FLOODS / "lying-switch.toml")
    assert set(named_entries(folder)) == {
        ("Indianapolis", False),
        ("Los Angeles", True),
        ("Atlanta", True),
    }
    assert "marks unexplained" in folder.output


def test_a_flag_gives_ipv6_attackers_by_number(play, mode):
    folder = play(mode, "--attackers", 3, "--ipv6", "--use-topology")
    assert "3 attackers, 1 honest flow" in folder.output
    assert folder.run["summary"]["decoded"] == 4
    assert sum(entry["sources"] > 100 for entry in folder.run["trees"][0]["entries"]) == 3


def test_an_attacker_behind_the_age_on_another_path_is_not_passed_off_as_found(play):
    text = (
        'topology = "line:20"\n[marking]\nscheme = "uniform"\n[[attackers]]\nfrom = 3\nrate = 5\n'
    )
    folder = play("simulate", text=text)
    assert (folder.run["summary"]["decoded"], folder.run["summary"]["covered"]) == (1, 1)
    assert "not awaited: 1 route within longer ones" in folder.output


def test_the_verdict_fails_a_liar_that_was_not_expected(play):
    text = (FLOODS / "three-attackers.toml").read_text()
    folder = play(
        "simulate", text=text + '[[switches]]\nswitch = "Denver"\nclaims_id = 99', status=1
    )
    assert "1 installed route not decoded" in folder.output and "misled" in folder.output


@pytest.mark.parametrize(
    ("path", "reached", "grade"),
    [
        ([1, 2, 3, 4], True, "exact"),
        ([2, 3, 4], False, "partial"),
        ([2, 3, 4], True, "wrong"),
        ([9, 3, 4], False, "wrong"),
    ],
)
def test_only_a_true_entry_may_claim_the_source(path, reached, grade):
    scenario = build_scenario(LINE)
    judge, attacker = TreeJudge(scenario), scenario.flows[1]
    stamp = {"flow": attacker.name, "time": 0.0}
    judge.add_route(
        stamp
        | {
            "from": {"address": attacker.source.address},
            "path": [1, 2, 3, 4],
            "update": 1,
            "cause": "first",
        }
    )
    assert (
        judge.add_event(stamp | {"event": "path", "path": path, "source_reached": reached}).grade
        == grade
    )


@pytest.mark.parametrize(
    ("spoilt", "problem"),
    [
        ({"share": 0.01}, "of the traffic, but it carried"),
        ({"path": [2, 3, 4]}, "which no traffic takes"),
    ],
)
def test_the_verdict_checks_the_last_tree(tmp_path, monkeypatch, spoilt, problem):
    status = SimulatedWorld.collector_status

    def spoilt_status(world):
        found = status(world)
        found["trees"][0]["entries"][0] |= spoilt
        return found

    monkeypatch.setattr(SimulatedWorld, "collector_status", spoilt_status)
    monkeypatch.setattr(f"{FloodDriver.__module__}._SECONDS_FOR_ENDINGS", 0)
    record = run_scenario(build_scenario(LINE), tmp_path, simulated=True)
    assert not record["ok"] and problem in record["problems"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"attackers": [{"rate": 5}]}, "just one of from, count and route"),
        ({"attackers": [{"from": 1, "count": 2}]}, "just one of from, count and route"),
        ({"attackers": [{"count": 4}]}, "room for 3 attackers"),
        ({"attackers": [{"from": []}]}, "names no switch"),
        ({"attackers": [{"route": [[1, 2]]}]}, "one list of switches"),
        ({"attackers": [{"from": 1, "start": 2, "stop": 1}]}, "stop must be later"),
        ({"attackers": [{"from": [1, 2], "name": "a"}]}, "for a single attacker"),
        ({"attackers": [{"form": 1}]}, "did you mean 'from'"),
        ({"decoding": {"flows": "addresses"}}, "attackers need flows"),
        ({"decoding": {"decoder": "incremental"}}, "one path at a time"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        build_scenario(LINE | changes)


@pytest.mark.parametrize("kind", [{"topology": "butterfly"}, {"mobility": {"model": "waypoint"}}])
def test_attackers_are_refused_in_other_kinds_of_run(kind):
    with pytest.raises(InputError, match="neither mobility nor multicast"):
        build_scenario(kind | {"random_attackers": 2})
