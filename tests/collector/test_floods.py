"""The limits are scaled down here, so that small floods reach them."""

import gc
import random
import sys

import pytest

from polytrace.algebra.mark import Mark
from polytrace.collector.flows import established, lanes, new_lanes, sampling, tracker
from polytrace.collector.settings import CollectorSettings
from tests.collector.samples import AFTER, BEFORE, Decoded, marks, table

SETTINGS = CollectorSettings(max_flows=30)


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(sampling, "BURST", 200)
    monkeypatch.setattr(lanes, "GRACE_MARKS", 32)
    monkeypatch.setattr(new_lanes, "MAX_LANES", 50)
    monkeypatch.setattr(new_lanes, "MAX_HELD_MARKS", 1000)
    monkeypatch.setattr(new_lanes, "MAX_WAITING_BYTES", 50_000)


def noise(count, marks_each=1, hops=3):
    chance = random.Random(1)
    return [
        (
            f"forged{n // marks_each}",
            Mark(hops, chance.randrange(2, 65537), chance.randrange(65537)),
        )
        for n in range(count)
    ]


def invented_paths(count):
    return [(f"forged{n // 3}", Mark(1, 2 + n % 3, 7)) for n in range(count)]


FLOODS = {
    "one mark a flow": noise,
    "enough marks for a decoder": lambda count: noise(count, marks_each=6, hops=4),
    "many marks a flow": lambda count: noise(count, marks_each=100, hops=120),
    "paths that decode": invented_paths,
}


def honest(name, path, count=12):
    return [(name, mark) for mark in marks(path, count)]


def amid(flood, rows):
    gap = len(flood) // len(rows)
    return [each for n, row in enumerate(rows) for each in (*flood[n * gap : (n + 1) * gap], row)]


def story(decoded, flow):
    events = [e for e in decoded.events if e["flow"] == flow and e["event"] != "forged"]
    return [(e["event"], e["path"], e["marks"]) for e in events]


@pytest.mark.parametrize("flood", FLOODS.values(), ids=FLOODS)
def test_a_flood_evicts_no_established_flow_and_shuts_no_new_one_out(flood):
    forged = flood(4200)
    rows = honest("old", BEFORE) + forged[:3600] + amid(forged[3600:], honest("during", BEFORE))
    text = table(rows + honest("old", AFTER) + honest("after", BEFORE))
    decoded = Decoded(text, SETTINGS)
    assert story(decoded, "old") == [("path", BEFORE, 5), ("change", AFTER, 3)]
    assert story(decoded, "during") == story(decoded, "after") == [("path", BEFORE, 5)]
    assert decoded.status["forgotten"] > 0
    assert Decoded(text, SETTINGS, read_size=997).events == decoded.events


@pytest.mark.parametrize("flood", FLOODS.values(), ids=FLOODS)
def test_memory_does_not_grow_with_a_flood(flood):
    def blocks_kept_after(count):
        text = table(flood(count))
        gc.collect()
        before = sys.getallocatedblocks()
        survivor = Decoded(text, SETTINGS).tracker
        gc.collect()
        return sys.getallocatedblocks() - before if survivor.packets == count else 0

    blocks_kept_after(600)  # Fills the caches that any first run does.
    assert 0 < blocks_kept_after(4500) < 1.5 * blocks_kept_after(1500)


def test_marks_forged_on_a_flow_are_rationed_and_it_recovers():
    forged = [("victim", mark) for _, mark in noise(8000)]
    rows = honest("victim", BEFORE) + amid(forged, honest("bystander", BEFORE, 20))
    text = table(rows + honest("victim", BEFORE, 10) + honest("victim", AFTER, 20))
    decoded = Decoded(text)
    assert 7000 < decoded.status["shed"] < 8000
    assert [path for _, path, _ in story(decoded, "victim")] == [BEFORE, AFTER]
    assert story(decoded, "bystander") == [("path", BEFORE, 5)]
    assert Decoded(text, read_size=997).events == decoded.events


def test_a_fifth_of_marks_forged_is_no_flood():
    text = table(amid(honest("f", BEFORE, 4000), [("f", mark) for _, mark in noise(1000)]))
    status = Decoded(text).status
    assert "shed" not in status and status["forged"] > 990


def test_forged_lanes_count_against_the_same_limits():
    rows = [f"{flow},{m.hops},{m.x},{m.y},{n % 16}" for n, (flow, m) in enumerate(noise(4000, 16))]
    rows += [f"new,{m.hops},{m.x},{m.y},0" for m in marks(BEFORE, 5)]
    decoded = Decoded("\n".join(["flow,hops,x,y,lane", *rows]), SETTINGS)
    assert decoded.outline == [("path", BEFORE, 4005)] and decoded.status["forgotten"] > 3000


def test_more_flows_at_once_than_there_are_decoders_all_settle_on_time():
    sent = marks(BEFORE, 5)
    rows = [(f"flow{number}", mark) for mark in sent for number in range(200)]
    decoded = Decoded(table(rows))
    assert decoded.outline == [("path", BEFORE, at) for at in range(801, 1001)]


def test_a_full_table_forgets_only_flows_that_fell_silent(monkeypatch):
    monkeypatch.setattr(tracker, "SWEEP_PACKETS", 50)
    monkeypatch.setattr(tracker, "IDLE_SWEEPS", 2)
    rows = honest("silent", BEFORE) + honest("busy", BEFORE, 300)
    text = table(rows + honest("silent", AFTER) + honest("busy", AFTER))
    for max_flows, second_event in ((2, "path"), (3, "change")):
        for read_size in (50, 1 << 30):
            decoded = Decoded(text, CollectorSettings(max_flows=max_flows), read_size)
            assert [kind for kind, *_ in story(decoded, "silent")] == ["path", second_event]
            assert [kind for kind, *_ in story(decoded, "busy")] == ["path", "change"]


def test_flows_that_hoard_unexplained_marks_are_the_ones_forgotten(monkeypatch):
    monkeypatch.setattr(tracker, "SWEEP_PACKETS", 100)
    monkeypatch.setattr(established, "MAX_UNEXPLAINED_MARKS", 70)
    rows = honest("old", BEFORE) + honest("old", AFTER, 2)
    rows += invented_paths(30) + noise(300, marks_each=30, hops=9)
    text = table(rows + honest("other", BEFORE, 100) + honest("old", AFTER, 3)[2:])
    decoded = Decoded(text)
    assert story(decoded, "old") == [("path", BEFORE, 5), ("change", AFTER, 3)]
    assert decoded.status["forgotten"] >= 7
    assert Decoded(text, read_size=97).status == decoded.status


def test_queueing_first_marks_together_changes_nothing(monkeypatch):
    flood = noise(6000)
    text = table(flood[:3000] + amid(flood[3000:], honest("during", BEFORE, 6)))
    together, add_firsts = [], new_lanes.QueuedMarks.add_firsts

    def noted(*arguments):
        together.append(add_firsts(*arguments))
        return together[-1]

    monkeypatch.setattr(new_lanes, "MAX_WAITING_BYTES", 200_000)
    monkeypatch.setattr(new_lanes.QueuedMarks, "add_firsts", noted)
    quickly = Decoded(text, SETTINGS, read_size=4000)
    monkeypatch.setattr(new_lanes.QueuedMarks, "add_firsts", lambda *_: False)
    singly = Decoded(text, SETTINGS, read_size=4000)
    assert any(together) and not all(together)
    assert (quickly.events, quickly.status) == (singly.events, singly.status)
    assert story(quickly, "during") == [("path", BEFORE, 5)]
