"""Typed events, the state that they add up to, and the log that readers share."""

import json
import threading

import pytest

from polytrace.collector import event_log
from polytrace.collector.event_log import EventLog
from polytrace.collector.events import (
    ChangeEvent,
    DropEvent,
    NoticeEvent,
    PathEndedEvent,
    PathEvent,
    RecoveryEvent,
    event_from_json,
)
from polytrace.collector.state import NetworkState
from tests.conftest import CHECKOUT

A, B, C = (1, 2, 3), (1, 4, 3), (1, 5, 3)


def path(switches, **fields):
    return PathEvent(flow="f", path=switches, marks=1, **fields)


def change(old, new):
    edit = {"kind": "replace", "position": 2, "removed": old[1:2], "added": new[1:2]}
    return ChangeEvent(flow="f", path=new, marks=1, **edit)


def drop(probe, node="s2"):
    return DropEvent(flow="f", path=A[:2], probe=probe, fate="dropped", node=node, reason="")


def state_of(*events):
    state = NetworkState()
    for event in events:
        state.apply(event)
    return state["f"]


@pytest.mark.parametrize(
    ("events", "paths"),
    [
        ([], []),
        ([path(A), change(A, B)], [B]),
        ([path(A), path(B)], [B]),
        ([path(A), path(B, concurrent=True), change(A, C)], [B, C]),
        ([path(A), path(B, concurrent=True), change(A, B)], [B]),
        ([path(A), path(B, concurrent=True), PathEndedEvent(flow="f", path=A)], [B]),
        ([path(A[1:], source_reached=False), path(A, concurrent=True)], [A]),
        ([path(A[1:]), path(A, concurrent=True)], [A[1:], A]),
        ([path(A, lane=1), path(B, lane=2), path(C, lane=1)], [B, C]),
        ([path(A), drop("udp"), NoticeEvent(flow="f", event="forged")], [A]),
    ],
)
def test_the_paths_in_use(events, paths):
    assert state_of(*events).paths() == paths


def test_a_drop_is_in_force_until_its_own_kind_of_probe_recovers():
    events = [drop("tcp 80"), drop("icmp"), drop("tcp 80", "s3"), path(A)]
    state = state_of(*events, RecoveryEvent(flow="f", path=A, probe="icmp", reason=""))
    assert [(each.probe, each.node) for each in state.drops] == [("tcp 80", "s3")]


@pytest.mark.parametrize("file", sorted(CHECKOUT.glob("tests/stored/*/events.jsonl")), ids=str)
def test_stored_events_come_back_from_their_classes_unchanged(file):
    records = list(map(json.loads, file.read_text().splitlines()))
    events = list(map(event_from_json, records))
    assert [event.to_json() for event in events] == records
    assert any(isinstance(event, PathEvent) for event in events)


@pytest.mark.parametrize(
    "record",
    [
        {"event": "path", "flow": "f", "path": 5},
        {"event": "path_ended", "flow": "f", "path": [1], "packets": "many", "own": None},
        {"event": "own", "flow": "f", "details": [1], "time": "noon"},
    ],
)
def test_a_users_notice_keeps_all_that_it_holds(record):
    assert event_from_json(record).to_json() == record


def test_each_reader_gets_every_event():
    log = EventLog()
    first, second = log.cursor(), log.cursor()
    log.add([path(A)])
    assert first.take() == [path(A)]
    late = log.cursor()
    late.skip_to(first)
    log.add([path(B)])
    assert (first.take(), second.take(), late.take()) == ([path(B)], [path(A), path(B)], [path(B)])
    assert first.next() is None


def test_a_reader_that_fell_behind_is_told(monkeypatch):
    monkeypatch.setattr(event_log, "MOST_KEPT_EVENTS", 2)
    log = EventLog()
    log.add(map(path, (A, A, A, B, C)))
    gap, *rest = log.cursor().take()
    assert (gap.name, gap.reason[:8], rest) == ("blind", "3 events", [path(B), path(C)])


def test_closing_wakes_a_reader_that_waits():
    log, got = EventLog(), []
    reader = threading.Thread(target=lambda: got.append(log.cursor().next(timeout=None)))
    reader.start()
    log.close()
    reader.join()
    assert got == [None]
