"""A run counts what each route cost. These tests count again, from the capture's bytes."""

import struct
from ipaddress import IPv4Address
from statistics import fmean

import dpkt
import pytest

from polytrace.algebra.mark import NARROW_PRIME, layout_for
from polytrace.collector.capture import window
from polytrace.experiments.runs.runner import run_scenario
from polytrace.experiments.scenarios.reader import build_scenario
from tests.runs.folders import Folder, hurried

UNDERSTATING = """
import polytrace

class Understating:
    def __init__(self, settings):
        self.prime, self.marks = settings.prime, []

    def feed(self, mark):
        self.marks.append(mark)
        if len(self.marks) != 30:
            return []
        xs, ys = zip(*((each.x, each.y) for each in self.marks[: mark.hops]))
        return [polytrace.PathFound(polytrace.interpolate(xs, ys, self.prime), 1)]
"""

HESITANT = """
import polytrace

class Hesitant:
    def __init__(self, settings):
        self.count = 0

    def feed(self, mark):
        self.count += 1
        if self.count in (10, 25):
            return [polytrace.PathFound((1, 2, 3, 4), 3, source_reached=self.count == 25)]
        return []
"""


def captured(folder):
    """The flow, time and mark of each frame, read without the collector."""
    with (folder.path / "capture.pcap").open("rb") as stream:
        for time, frame in dpkt.pcap.Reader(stream):
            kind, first_byte, source, sink = struct.unpack_from("!12xHB11x4s4s", frame.ljust(34))
            flow = f"{IPv4Address(source)}->{IPv4Address(sink)}" if kind == 0x0800 else None
            has_option = flow and first_byte > 0x45
            yield flow, time, layout_for(NARROW_PRIME).unpack(frame[34:42]) if has_option else None


def assert_counts_match_the_capture(folder):
    frames, checked = list(captured(folder)), 0
    for place, route in enumerate(folder.run["routes"]):
        graded = zip(folder.events, folder.run["grades"], strict=True)
        events = [e for e, grade in graded if grade == {"grade": "exact", "route": place}]
        assert ("marks" in route) == bool(events)
        for event in events[:1]:
            assert event["path"] == route["path"] and event["source_reached"]
            arrived = [
                mark
                for flow, time, mark in frames[: event["at"]]
                if flow == route["flow"] and round(time, 6) >= route["time"]
            ]
            marks = [m for m in arrived if m and m.hops and m.lane == event.get("lane", 0)]
            assert (route["marks"], route["packets"]) == (len(marks), len(arrived))
            checked += 1
    assert checked > 1


def test_a_decoder_cannot_understate_its_cost(play, mode, tmp_path):
    (tmp_path / "own.py").write_text(UNDERSTATING)
    folder = play(mode, "--topology", "line:5", "--decoder", "own.py:Understating")
    (route,), (event,) = folder.run["routes"], folder.events
    assert (route["marks"], route["packets"], event["marks"]) == (30, 30, 1)
    assert "a mean of 30.0 marks, 30.0 packets" in folder.output


def test_an_event_short_of_the_source_does_not_decode_the_route(play, tmp_path):
    (tmp_path / "own.py").write_text(HESITANT)
    flags = "--topology", "line:4", "--scheme", "capped", "--decoder", "own.py:Hesitant"
    folder = play("simulate", *flags)
    assert [grade["grade"] for grade in folder.run["grades"]] == ["partial", "exact"]
    assert folder.run["routes"][0]["marks"] == 25


def test_a_route_too_long_for_the_age_counts_and_says_what_is_unknown(play):
    folder = play("simulate", "--topology", "line:16", "--scheme", "capped")
    (route,) = folder.run["routes"]
    assert route["decoded"] and route["source_reached"] is False
    assert "cannot show that the first is the source" in folder.output


def test_hurried_reroutes_are_counted_from_their_installation(play):
    folder = play("simulate", "--scheme", "uniform", "--q", 0.2, text=hurried())
    assert_counts_match_the_capture(folder)
    routes, summary = folder.run["routes"], folder.run["summary"]
    changes = [route for route in routes[1:] if "marks" in route]
    assert 0 < len(changes) < len(routes) - 1
    costs = folder.run["costs"]["change"]
    assert costs["marks"] == pytest.approx(fmean(route["marks"] for route in changes))
    assert f"over {len(changes)} of {len(routes) - 1} routes" in folder.output
    assert summary["replaced"] == summary["routes"] - summary["decoded"]
    assert f"not awaited: {summary['replaced']} routes" in folder.output


def test_each_flow_is_counted_apart(play, mode):
    flags = "--topology", "grid:3x3", "--flows", 3, "--changes", 4, "--scheme", "capped"
    assert_counts_match_the_capture(play(mode, *flags))


def test_a_multicast_counts_the_marks_of_each_lane(play):
    folder = play("simulate", "--topology", "butterfly")
    assert_counts_match_the_capture(folder)
    assert any(route["marks"] < route["packets"] for route in folder.run["routes"])


def test_counts_carry_over_from_one_batch_of_the_capture_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "_READ_BYTES", 1000)
    monkeypatch.setattr(window, "_FIRST_READ_BYTES", 1000)
    scenario = build_scenario({"random_flows": 2, "marking": {"scheme": "uniform"}})
    run_scenario(scenario, tmp_path, simulated=True)
    assert_counts_match_the_capture(Folder(tmp_path))
