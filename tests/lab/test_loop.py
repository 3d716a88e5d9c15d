"""The tracer's loop and its background calls, and many questions that are open at once."""

import asyncio
import itertools
import threading
from concurrent.futures import wait
from contextlib import closing

import pytest

import polytrace
from polytrace.support.errors import RunError
from polytrace.support.processes import run_tool, wait_for
from polytrace.testbed.lab.background import Background
from polytrace.testbed.lab.loop import TracerLoop
from polytrace.testbed.lab.probing.kinds import ProbedFlow, ProbeKind
from tests.lab.building import firewall, lab, linux_bridge
from tests.lab.machine import on_machine, paused

CLOSED = RunError("closed")


@pytest.fixture
def loop():
    yield (loop := TracerLoop())
    loop.close(CLOSED)


def test_thousands_of_futures_are_open_at_once_on_one_thread(loop):
    count, begun, all_have_begun = 5000, [], asyncio.Event()

    async def work():
        begun.append(number := len(begun))
        if len(begun) == count:
            all_have_begun.set()
        await all_have_begun.wait()
        return number, threading.current_thread().name

    futures = [loop.submit(work) for _ in range(count)]
    assert [future.result(60) for future in futures] == [(n, "polytrace") for n in range(count)]


def test_a_failure_reaches_its_own_future_alone(loop):
    async def fail():
        raise KeyError

    assert isinstance(loop.submit(fail).exception(60), KeyError)
    assert loop.submit(lambda: asyncio.sleep(0, "fine")).result(60) == "fine"


@pytest.mark.parametrize("ending", ["cancel", "close"])
def test_work_that_is_ended_tidies_up(loop, ending):
    has_begun, has_tidied = threading.Event(), threading.Event()

    async def work():
        try:
            has_begun.set()
            await asyncio.Event().wait()
        finally:
            has_tidied.set()

    future = loop.submit(work)
    assert has_begun.wait(60)
    if ending == "cancel":
        assert future.cancel()
    else:
        loop.close(CLOSED)
        assert future.exception(0) is loop.submit(work).exception(0) is CLOSED
    assert has_tidied.wait(60)


def test_after_a_failure_of_the_tracer_all_work_raises_that_failure(loop):
    waiting = loop.submit(lambda: asyncio.Event().wait())
    loop.end_all(failure := RunError("broken"))
    assert waiting.exception(60) is loop.submit(lambda: asyncio.sleep(0)).exception(60) is failure


def test_background_calls_wait_their_turn_and_closing_drops_those_that_have_not_begun():
    begun, may_end = threading.Semaphore(0), threading.Event()
    with closing(Background(most_at_once=2)) as background:
        futures = [background.submit(lambda: begun.release() or may_end.wait()) for _ in range(4)]
        assert begun.acquire(timeout=60) and begun.acquire(timeout=60)
    may_end.set()
    assert [future.cancelled() for future in futures] == [False, False, True, True]
    assert [future.result(60) for future in futures[:2]] == [True, True]


@pytest.mark.live
def test_two_thousand_questions_are_open_at_once_and_each_gets_its_own_answer(tmp_path):
    switch_of = {f"h{number}": number % 3 + 1 for number in range(1, 7)}
    flows = [
        ProbedFlow(*ends, ProbeKind("udp", port))
        for ends in itertools.permutations(switch_of, 2)
        for port in range(1000, 1067)
    ]

    def work():
        links = " ".join(f"{host}-s{switch}" for host, switch in switch_of.items())
        with lab(f"s1-s2 s2-s3 {links}", linux_bridge, autoStaticArp=True) as net:
            firewall(net["h2"], "input", "udp dport 1007 drop")
            with polytrace.trace(net, mark="packed") as tracing:
                futures = [tracing._tracer.ask(flow) for flow in flows]
                assert not wait(futures, 200).not_done
        return [f.exception().drop.fate if f.exception() else f.result().path for f in futures]

    def expected(flow):
        if (flow.destination, flow.kind.port) == ("h2", 1007):
            return "refused"
        first, last = switch_of[flow.source], switch_of[flow.destination]
        step = 1 if first <= last else -1
        return tuple(range(first, last + step, step))

    assert len(flows) > 2000
    assert on_machine(work, tmp_path) == list(map(expected, flows))


@pytest.mark.live
def test_a_question_that_waits_for_a_program_holds_up_no_other(tmp_path):
    def work():
        # The Linux bridge s2 goes on working while Open vSwitch is stopped.
        with (
            lab("h1-s1 s1-h2 h3-s2 s2-h4", nodes={"s2": {"cls": linux_bridge}}) as net,
            polytrace.trace(net, mark="packed") as tracing,
            paused("ovs-vswitchd"),
        ):
            slow = tracing._tracer.ask(ProbedFlow("h1", "h2", ProbeKind()))
            wait_for(is_asking_for_a_rule, "ovs-appctl")
            assert tracing.path("h3", "h4") == [2]
            assert not slow.done()
            assert "Open vSwitch did not answer" in str(slow.exception(60))

    def is_asking_for_a_rule():
        return "ovs-appctl" in run_tool("ps", "-eo", "comm")

    on_machine(work, tmp_path)


@pytest.mark.live
def test_two_readers_of_one_tracer_each_get_every_event(tmp_path):
    def work():
        with lab("h1-s1 s1-h2", linux_bridge) as net, polytrace.trace(net) as tracing:
            early = tracing._tracer.cursor()
            tracing.path("h1", "h2")
            told = list(tracing.events())
            readers = early.take(), tracing._tracer.cursor().take()
            assert [event["path"] for event in told] == [[1]]
            assert all([event.to_json() for event in events] == told for events in readers)
            assert not list(tracing.events()) and not early.take()

    on_machine(work, tmp_path)


def test_work_that_ends_just_as_the_loop_stops_raises_nothing(monkeypatch):
    failures, stopping = [], TracerLoop()
    monkeypatch.setattr(threading, "excepthook", failures.append)
    may_end = threading.Event()

    async def work():
        may_end.wait()
        asyncio.get_running_loop().stop()

    future = stopping.submit(work)
    may_end.set()
    stopping._thread.join(60)
    assert not failures and future.done()
