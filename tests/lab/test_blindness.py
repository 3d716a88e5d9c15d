"""Whenever the tracer could not see, it says so, and gives no verdict on that time."""

import os
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest

import polytrace
from polytrace.support.processes import find_tool, run_tool, wait_for
from polytrace.switch_agents.lab.observations import OBSERVATION, Losses, Seen
from polytrace.testbed.lab.blindness import Blindness
from polytrace.testbed.lab.network import fabric
from polytrace.testbed.lab.network.bridge_watch import BridgeWatch
from polytrace.testbed.lab.network.openvswitch import OvsBridge
from polytrace.testbed.lab.probing.kinds import ProbeKind
from polytrace.testbed.lab.probing.outages import Outages
from polytrace.testbed.lab.probing.stream import Probe, ProbeStream
from tests.lab.building import add_flows, configure, inside, lab, linux_bridge, sniffing
from tests.lab.machine import on_machine, paused, stalled

LINE = "h1-s1 s1-s2 s2-h2 s2-h3"


def events_up_to(tracing, name):
    """The events up to the next one of that kind."""
    told = []
    for event in tracing.events(timeout=60):
        told.append(event)
        if event["event"] == name:
            return told
    raise AssertionError(f"no {name} event came after {told}")


def summary(events):
    return [(event["event"], event.get("cause") or event["path"]) for event in events]


@pytest.mark.live
def test_while_the_database_is_paused_marking_goes_on_and_nothing_counts_as_dropped(
    monkeypatch, tmp_path
):
    # The tracer waits 3 s for the database. Were its loop to wait too, this lease would lapse.
    monkeypatch.setattr(fabric, "_LEASE_SECONDS", 2.5)

    def work():
        with lab(LINE) as net, polytrace.trace(net, mark="packed") as tracing:
            tracing.watch("h1", "h2")
            told = events_up_to(tracing, "path")
            with paused("ovsdb-server"):
                told += events_up_to(tracing, "blind")
                configure(net["h1"], "ping -c 1 -W 20 10.0.0.3")
                assert tracing.path("h3", "h2") == [2]
            return told + list(tracing.events())

    paths = [("path", path) for path in ([1, 2], [2, 1], [2])]
    expected = [("path", [1, 2]), ("blind", "openvswitch"), *paths]
    assert summary(on_machine(work, tmp_path)) == expected


@pytest.mark.live
def test_when_ovs_vsctl_fails_the_bridges_stay_in_the_model(tmp_path):
    def work():
        with lab(LINE, autoStaticArp=True) as net, polytrace.trace(net, mark="packed") as tracing:
            add_flows("s2", "priority=9,tcp,actions=drop")
            before = run_tool("ip", "link")
            run_tool("mount", "--no-mtab", "--bind", find_tool("false"), find_tool("ovs-vsctl"))
            assert tracing.path("h1", "h2") == [1, 2]
            with pytest.raises(polytrace.PolytraceError, match="by the rule priority=9,tcp"):
                tracing.path("h1", "h2", protocol="tcp", port=80)
            assert run_tool("ip", "link") == before
            run_tool("umount", "--no-mtab", "--lazy", find_tool("ovs-vsctl"))
            return summary(tracing.events())

    told = on_machine(work, tmp_path)
    assert told == [("blind", "openvswitch"), ("path", [1, 2]), ("drop", [1, 2])]


@pytest.mark.live
@pytest.mark.parametrize("agent", ["ebpf", "python"])
def test_a_lapse_of_the_lease_is_told_and_is_no_drop(agent, monkeypatch, tmp_path):
    monkeypatch.setattr(fabric, "_LEASE_SECONDS", 2.0)

    def goes_unmarked(net):
        with sniffing(net["s2"], "s2-eth1") as frames:
            configure(net["h1"], "ping -c 1 -W 20 10.0.0.2")
            return {frame[14] for frame in frames()} == {0x45}

    def work():
        with (
            lab(LINE, linux_bridge) as net,
            polytrace.trace(net, mark="packed", agent=agent) as tracing,
        ):
            tracing.watch("h1", "h2")
            told = events_up_to(tracing, "path")
            with stalled(tracing):
                assert not goes_unmarked(net)
                wait_for(lambda: goes_unmarked(net), "the lease to lapse")
            assert tracing.path("h1", "h3") == [1, 2]
            return told + list(tracing.events())

    told = on_machine(work, tmp_path)
    assert [event["cause"] for event in told if event["event"] != "path"] == ["lease"]
    assert all(event["source_reached"] for event in told if event["event"] == "path")


@pytest.mark.live
def test_packets_that_find_the_ring_full_are_counted_and_told(monkeypatch, tmp_path):
    monkeypatch.setattr(fabric, "_LEASE_SECONDS", 300.0)
    sent = 90_000

    def work():
        # This process keeps to one core, where its packets cannot pile up in the kernel.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        with lab("h1-s1 s1-h2", linux_bridge, autoStaticArp=True) as net:
            with inside(net["h1"]):
                sender = socket.socket(type=socket.SOCK_DGRAM)
            with inside(net["h2"]):
                receiver = socket.socket(type=socket.SOCK_DGRAM)
            receiver.bind(("", 9))
            with sender, receiver, polytrace.trace(net, mark="packed") as tracing:
                with stalled(tracing):
                    for _ in range(sent):
                        sender.sendto(b"", ("10.0.0.2", 9))
                counts = tracing.counters()["collector"]
                assert tracing.path("h2", "h1") == [1]
                return counts, list(tracing.events())

    counts, told = on_machine(work, tmp_path)
    assert counts["packets"] + counts["dropped"] == sent
    assert summary(told) == [("blind", "ring"), ("path", [1]), ("path", [1])]
    assert told[0]["reason"].startswith(f"{counts['dropped']:,} packets went unseen")


class QuietFabric:
    """A fabric in which nothing happens but what a test sets."""

    transit_seconds = 0.2
    bridge_watch = SimpleNamespace(is_silent=False)

    def __init__(self):
        self.lapses, self.losses = [], Losses()
        self.agents = SimpleNamespace(losses=lambda: self.losses)

    def take_lapses(self):
        lapses, self.lapses = self.lapses, []
        return lapses


def observations(*rows):
    """Each row is a time in seconds, a kind, and whether the packet is followed."""
    made = np.zeros(len(rows), OBSERVATION)
    made["time"], made["kind"], made["is_followed"] = zip(
        *((round(seconds * 1e9), *rest) for seconds, *rest in rows), strict=True
    )
    return made


@pytest.mark.parametrize(
    ("trouble", "is_judged"),
    [
        ({}, True),
        ({"losses": Losses(ordinary=5)}, True),
        ({"losses": Losses(followed=1)}, False),
        ({"lapses": [fabric.Lapse(0, 7.0)]}, False),
    ],
)
def test_probes_that_were_sent_while_the_tracer_could_not_see_get_no_verdict(trouble, is_judged):
    quiet, told = QuietFabric(), []
    blindness = Blindness(quiet, told.append)
    stream = ProbeStream("h1", "10.0.0.1", "10.0.0.2", ProbeKind(), (1, 2), 0)
    for seconds_ago in (2.0, 1.5, 1.0, 0.1):
        stream.add_burst([Probe(stream, time.monotonic() - seconds_ago, False)], 0.2)
    vars(quiet).update(trouble)
    blindness.check()
    outages = Outages(quiet, None, blindness, None, None)
    assert outages.can_judge(stream) == outages.is_silent(stream, 1.1) == is_judged
    assert len(told) == len(trouble)


def test_packets_that_were_under_way_when_marking_began_give_no_path():
    blindness = Blindness(QuietFabric(), print)
    early, late = blindness.opening_ends_at - 0.1, blindness.opening_ends_at + 0.1
    seen = observations((early, Seen.ARRIVED, 0), (early, Seen.ARRIVED, 1), (late, Seen.ARRIVED, 0))
    assert np.array_equal(blindness.trusted(seen), seen[1:])
    assert blindness.ignored == 1


def test_a_failed_query_leaves_the_bridges_as_they_were_until_one_succeeds():
    first, second = [OvsBridge("s1", ())], [OvsBridge("s2", ())]
    answers = iter([first, None, second])
    watch = BridgeWatch(SimpleNamespace(bridges=lambda _: next(answers)))
    watch.wait_for_first_answer()
    watch.note_change()
    wait_for(lambda: watch.poll() or watch.is_silent, "the failure")
    assert (watch.bridges, watch.is_silent) == (first, True)
    watch.note_change()
    wait_for(watch.poll, "the answer")
    assert (watch.bridges, watch.is_silent) == (second, False)
