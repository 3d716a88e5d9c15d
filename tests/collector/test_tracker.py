import random

import numpy as np
import pytest

from polytrace.algebra import joint as joint_module
from polytrace.algebra.decoders import joint
from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.findings import Notice, PathFound
from polytrace.algebra.mark import NARROW_PRIME, WIDE_PRIME, Mark
from polytrace.algebra.schemes import Capped, Deterministic, Uniform
from polytrace.collector.flows import first_paths
from polytrace.collector.flows.finding_events import finding_event
from polytrace.collector.flows.index import ABSENT, KeyIndex
from polytrace.collector.settings import CollectorSettings
from polytrace.support.errors import InputError
from polytrace.support.frames import flow_name
from tests.collector.samples import (
    AFTER,
    BEFORE,
    FLOW,
    SINK,
    Decoded,
    frame,
    frames,
    marks,
    pcap,
    rerouted,
    timed,
)

UDP_PORTS = 17 << 32


def test_events_have_the_documented_fields():
    common = {"flow": FLOW, "source_reached": True}
    assert Decoded(pcap(rerouted())).events == [
        {"event": "path", "path": BEFORE, "marks": 5, "at": 5, "time": 1700000000.004} | common,
        {"event": "change", "kind": "insert", "position": 2, "removed": [], "added": [99]}
        | {"path": AFTER, "marks": 3, "at": 23, "time": 1700000000.022}
        | common,
    ]


def busy_traffic(scheme):
    """(source, prime, mark) for flows that reroute, with a few marks forged, shuffled together."""
    chance = random.Random(1)
    queues = []
    for number, prime in enumerate([NARROW_PRIME] * 5 + [WIDE_PRIME]):
        path = chance.sample(range(1, prime), chance.randint(2, 18))
        sent = []
        for _ in range(3):
            sent += marks(path, 700, scheme, prime)
            path[chance.randrange(len(path))] = chance.randrange(prime)
        for place in chance.sample(range(len(sent)), 6):
            forgery = chance.choice([{"y": 7}, {"age": 1}, {"hops": 1}])
            sent[place] = sent[place]._replace(**forgery)
        queues.append([(f"10.1.0.{number}", prime, mark) for mark in sent])
    turns = [iter(queue) for queue in queues] * len(queues[0])
    chance.shuffle(turns)
    return [next(turn) for turn in turns]


@pytest.mark.parametrize("scheme", [Deterministic(), Uniform(0.1), Capped()])
def test_bulk_checks_and_batch_sizes_change_nothing(scheme):
    traffic = busy_traffic(scheme)
    decoders, expected, times = {}, [], timed(traffic)
    for at, (source, prime, mark) in enumerate(traffic, 1):
        if source not in decoders:
            decoders[source] = joint(DecoderSettings(scheme, prime))
        for finding in (
            decoders[source].feed(mark, times[at - 1][0], UDP_PORTS) if mark.hops else ()
        ):
            expected.append(finding_event(finding, flow_name(source, SINK), 0, at, None).to_json())
    assert sum(event["event"] == "change" for event in expected) >= 6

    capture = pcap([frame(mark, source, prime=prime) for source, prime, mark in traffic])
    forged = sum(decoder.counters()["forged"] for decoder in decoders.values())
    for read_size in (3001, 1 << 30):
        decoded = Decoded(capture, CollectorSettings(DecoderSettings(scheme)), read_size)
        for event in decoded.events:
            del event["time"]
        assert decoded.events == expected
        assert decoded.status["forged"] == forged


def test_lanes_that_start_together_give_what_they_would_alone(monkeypatch):
    queues = [
        frames([n, 7, 8], 9, f"10.1.0.{n}") + frames([n, 8], 5, f"10.1.0.{n}")
        for n in range(100, 200)
    ]
    queues[3][1] = queues[3][0]
    turns = [iter(queue) for queue in queues] * 14
    random.Random(1).shuffle(turns)
    capture = pcap([next(turn) for turn in turns])
    started = []

    def spy(*arguments):
        started.extend(joint_module.first_paths(*arguments))
        return started

    monkeypatch.setattr(first_paths, "first_paths", spy)
    alone = Decoded(capture, read_size=5000)
    assert not started and len(alone.events) == 200
    assert Decoded(capture).events == alone.events and started.count(None) == 1


class Counting:
    """Rests on BEFORE from its first mark on."""

    def __init__(self, settings):
        self.counts = {"fed": 0, "skipped": 0}

    def feed(self, mark):
        self.counts["fed"] += 1
        return [PathFound(tuple(BEFORE), 1)] if self.counts["fed"] == 1 else []

    def resting_path(self):
        return tuple(BEFORE)

    def skip(self, count):
        self.counts["skipped"] += count

    def counters(self):
        return self.counts


def using(decoder):
    return CollectorSettings(decoder=f"{__name__}:{decoder.__name__}")


def test_a_resting_decoder_sees_only_surprises():
    sent = marks(BEFORE, 3000)
    sent[2000] = sent[2000]._replace(age=4)
    sent[2500] = marks(BEFORE[1:], 1)[0]._replace(age=3)
    status = Decoded(pcap(map(frame, sent)), using(Counting)).status
    assert status["flows"] == {
        FLOW: {"packets": 3000, "marks": 3000, "forged": 0, "fed": 3, "skipped": 2997}
    }


class Chatty:
    def __init__(self, settings):
        self.sink = settings.network_map and settings.network_map.sink

    def feed(self, mark):
        return [Notice("heard", {"sink": self.sink, "flow": "not mine to say"})]


def test_notices_become_events_and_each_flow_has_its_own_sink():
    settings = CollectorSettings(
        decoder=using(Chatty).decoder, neighbours={1: [2], 2: [1]}, sinks={SINK: 1, "*": 2}
    )
    sent = frames(BEFORE, 1) + frames(BEFORE, 1, sink="10.0.0.3", lane=4)
    assert Decoded(pcap(sent), settings).events == [
        {"event": "heard", "flow": FLOW, "sink": 1, "at": 1, "time": 1700000000.0},
        {"event": "heard", "flow": "10.0.0.1->10.0.0.3", "sink": 2, "lane": 4}
        | {"at": 2, "time": 1700000000.001},
    ]


class Raising(Counting):
    def feed(self, mark):
        return super().feed(mark) if mark.hops == 3 else 1 / 0


class Confused(Counting):
    def feed(self, mark):
        return super().feed(mark) if mark.hops == 3 else ["a path"]


@pytest.mark.parametrize(("decoder", "cause"), [(Raising, "ZeroDivision"), (Confused, "'a path'")])
def test_a_failing_decoder_is_named_and_earlier_events_are_kept(decoder, cause):
    events = []
    with pytest.raises(InputError, match=f"{decoder.__name__} failed on flow '{FLOW}'.*{cause}"):
        Decoded(pcap(rerouted()), using(decoder), events=events)
    assert [event["path"] for event in events] == [BEFORE]


def test_overflow_is_reported_sparsely_and_anew_for_each_spell():
    spell = [frame(Mark(127, 5, 5, 15))] * 150
    decoded = Decoded(pcap(spell + frames(BEFORE, 200) + spell[:2]))
    overflows = [(e["at"], e["marks"]) for e in decoded.events if e["event"] == "overflow"]
    assert overflows == [(1, 1), (10, 10), (100, 100), (351, 1)]


def test_a_repeated_switch_is_a_loop():
    path, loop = Decoded(pcap(frames([1, 2, 3, 2, 4], 10))).events
    assert (loop["event"], loop["switches"], loop["path"]) == ("loop", [2], path["path"])


def test_lanes_are_decoded_apart_and_make_a_subgraph():
    lanes = zip(frames([1, 2, 4], 9), frames([1, 3, 4], 9, lane=1), strict=True)
    sent = [each for pair in lanes for each in pair] + frames([1, 5, 4], 9, lane=1)
    events = Decoded(pcap(sent)).events
    assert [(event["event"], event.get("lane")) for event in events] == [
        *(("path", None), ("path", 1), ("subgraph", None), ("change", 1), ("subgraph", None))
    ]
    assert events[2]["links"] == [[1, 2], [1, 3], [2, 4], [3, 4]]
    assert (events[4]["switches"], events[4]["paths"]) == ([1, 2, 4, 5], [[1, 2, 4], [1, 5, 4]])


class TwoWays(Chatty):
    def feed(self, mark):
        return [PathFound((1, 2), 1), PathFound((1, 3), 1, concurrent=True)]


@pytest.mark.parametrize(("lane", "more"), [(0, []), (2, ["subgraph"])])
def test_concurrent_paths_make_a_subgraph_only_under_coding(lane, more):
    events = Decoded(pcap(frames(BEFORE, 1, lane=lane)), using(TwoWays)).events
    assert [event["event"] for event in events] == ["path", "path", *more]
    assert "concurrent" not in events[0] and events[1]["concurrent"] is True


def test_the_index_finds_what_was_added_as_it_grows():
    index = KeyIndex()
    high, low = np.arange(6000, dtype=np.uint64) // 3 << 40, np.arange(6000, dtype=np.uint64) % 3
    for size in (0, 1, 100, 5000):
        for number in range(len(index), size):
            index.add((high.item(number), low.item(number)))
        assert index.find(high, low).tolist() == [*range(size), *[ABSENT] * (6000 - size)]


def by_connection(chance):
    """Frames of connections that come and go on two paths, with reroutes and long bursts."""
    sources = {tuple(path): iter(marks(path, 9000)) for path in (BEFORE, AFTER)}
    taken = dict.fromkeys(range(5001, 5004), tuple(BEFORE))
    for _ in range(60):
        if chance.random() < 0.1:
            moved = chance.sample(sorted(taken), chance.choice((1, 3)))
            taken |= dict.fromkeys(moved, chance.choice(list(sources)))
        for port in chance.choices(sorted(taken), k=chance.choice((1, 9))):
            for _ in range(chance.choice((1, 30))):
                yield port, next(sources[taken[port]])


@pytest.mark.parametrize("seed", range(3))
def test_bulk_checks_lose_no_time_and_no_connection(seed):
    traffic = timed(list(by_connection(random.Random(seed))))
    decoder, expected = joint(DecoderSettings()), []
    for at, (time, (port, mark)) in enumerate(traffic, 1):
        for finding in decoder.feed(mark, time, 17 << 32 | 9 << 16 | port):
            expected.append(finding_event(finding, FLOW, 0, at, time).to_json())
    assert any(event["event"] == "connections" for event in expected)
    capture = pcap([frame(mark, ports=(9, port)) for _, (port, mark) in traffic])
    for read_size in (1500, 1 << 30):
        assert Decoded(capture, read_size=read_size).events == expected


def test_a_lane_that_falls_silent_ends_and_may_come_back():
    lanes = [iter(frames([1, 2 + lane, 9], 2500, lane=lane)) for lane in range(3)]
    order = [0] * 1200 + [0, 1, 2] * 50 + [1, 2] * 600 + [0, 1, 2] * 10
    capture = pcap([next(lanes[lane]) for lane in order])
    events = Decoded(capture).events
    assert [(event["event"], event.get("lane", 0)) for event in events[5:]] == [
        *(("path_ended", 0), ("subgraph", 0), ("path", 0), ("subgraph", 0))
    ]
    assert events[6]["paths"] == [[1, 3, 9], [1, 4, 9]] and len(events[8]["paths"]) == 3
    assert Decoded(capture, read_size=997).events == events


def test_each_packets_path_can_be_listed():
    events = Decoded(pcap(rerouted()), CollectorSettings(list_packets=True)).events
    listed = [(event["packet"], event["path"]) for event in events if event["event"] == "packet"]
    assert listed == list(enumerate([BEFORE] * 20 + [AFTER] * 20, 1))
