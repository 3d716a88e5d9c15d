"""The eBPF programs against the reference, through BPF_PROG_TEST_RUN."""

import contextlib
import os
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from polytrace.algebra.mark import NARROW, NARROW_PRIME, WIDE, WIDE_PRIME, Mark
from polytrace.algebra.marking import MarkerSettings, evaluation_point
from polytrace.algebra.packed.mark import number_of, packed_option
from polytrace.algebra.schemes import Capped, Deterministic, Geometric, Uniform
from polytrace.experiments.bench import marker as benchmark
from polytrace.switch_agents import ethernet
from polytrace.switch_agents.ebpf import compiler
from polytrace.switch_agents.ebpf.libbpf import run_on
from polytrace.switch_agents.ebpf.program import MarkerProgram
from polytrace.switch_agents.lab.source import LAB_SOURCE
from polytrace.switch_agents.reference import FrameMarker
from tests.agents.samples import frame, mark_of, random_frame, random_ipv6_frame

pytestmark = pytest.mark.live

GO_ON, XDP_DROP, XDP_PASS = -1, 1, 2
LOOPBACK = 1
MTU = 1500


@pytest.fixture
def program():
    with contextlib.closing(MarkerProgram()) as program:
        program.limit_size(MTU)
        yield program


def runnable_frames(seed, count):
    """The test run refuses an IPv6 frame that is shorter than its header."""
    rng = random.Random(seed)
    frames = (random_frame(rng) for _ in range(count))
    return [data for data in frames if data[12:14] != b"\x86\xdd" or len(data) >= 54]


def assert_marked_alike(program, reference, data):
    outcome, marked = run_on(program.mark, data), reference.mark(data)
    assert outcome.verdict == GO_ON
    # The outermost tag is now offloaded, which a test run does not show. Live tests see it.
    is_offloaded = len(marked) > len(data) and len(ethernet.ethertypes(data)) > 1
    assert outcome.frame == (marked[:12] + marked[16:] if is_offloaded else marked), data.hex()
    return marked


@pytest.mark.parametrize("prime", [NARROW_PRIME, WIDE_PRIME])
def test_marking_matches_under_every_scheme_and_through_changes_of_settings(program, prime):
    first = MarkerSettings(prime - 1, prime=prime, seed=7)
    reference = FrameMarker(first, MTU)
    schemes = [Deterministic(), Deterministic(0.3), Uniform(), Uniform(1), Capped(), Geometric()]
    changes = [{"scheme": scheme} for scheme in schemes]
    changes += [{"claimed_id": 0}, {"scramble": 0.4, "scheme": Uniform(0.5), "seed": 8}]
    for seed, change in enumerate(changes):
        program.store(replace(first, **change))
        reference.marker.configure(replace(first, **change))
        for data in runnable_frames(seed, 2500):
            assert_marked_alike(program, reference, data)
    counters = program.counters(first.switch_id)
    assert counters == reference.counters()
    assert {name for name, packets in counters.items() if packets < 100} == {"reset", "dropped"}


def test_the_packed_mark_matches_at_each_width_and_when_the_id_does_not_fit(program):
    reference = FrameMarker(MarkerSettings(5), MTU)
    cases = [(1, 1), (7, 0), (10, 754), (16, 65535), (7, 128), (10, 1 << 40)]
    for seed, (width, switch_id) in enumerate(cases):
        settings = MarkerSettings(5, width=width, claimed_id=switch_id)
        program.store(settings)
        reference.marker.configure(settings)
        for data in runnable_frames(seed, 2500):
            assert_marked_alike(program, reference, data)
    assert program.counters(5) == reference.counters()
    assert min(reference.counters()[name] for name in ("marked", "started", "voided")) > 1000


def test_each_pair_of_hosts_goes_through_the_primes_as_in_the_reference(program):
    settings = MarkerSettings(5, width=10)
    program.store(settings)
    reference = FrameMarker(settings, MTU)
    full = packed_option(number_of((1, 2, 3, 4), 10))
    for pair in [*range(300)] * 3 + [0] * 1100:
        assert_marked_alike(program, reference, frame(full, fields={14: pair, 18: pair // 7}))


@pytest.mark.parametrize("layout", [NARROW, WIDE])
def test_arithmetic_matches_at_the_ends_of_the_field(program, layout):
    p = layout.prime
    for switch_id in (0, 1, p - 1):
        settings = MarkerSettings(5, prime=p, claimed_id=switch_id)
        program.store(settings)
        for x in (1, 2, 256, p // 2, p - 2, p - 1, 1 << layout.x_bits):
            for y in (0, 1, 2, 65535, p - 2, p - 1, p, (1 << layout.y_bits) - 1):
                data = frame(layout.pack(Mark(1, x, y, age=1)))
                assert mark_of(run_on(program.mark, data).frame).y == (y * x + switch_id) % p


@pytest.mark.parametrize(
    ("prime", "width"), [(NARROW_PRIME, None), (WIDE_PRIME, None), (NARROW_PRIME, 8)]
)
def test_edge_reset_matches(program, prime, width):
    settings = MarkerSettings(5, prime=prime, width=width)
    program.store(settings)
    program.add_edge(LOOPBACK, 5)
    reference = FrameMarker(settings)
    for data in runnable_frames(prime, 10_000):
        outcome, expected = run_on(program.reset, data), reference.reset(data)
        assert outcome[:2] == ((XDP_PASS, expected) if expected else (XDP_DROP, data)), data.hex()
    assert program.counters(5) == reference.counters()
    assert reference.counts["reset"] > 2000


@pytest.mark.parametrize("chosen", [{}, {"prime": WIDE_PRIME}, {"width": 16}], ids=str)
def test_marking_and_edge_reset_match_on_ipv6(program, chosen):
    settings = MarkerSettings(5, ipv6=True, **chosen)
    program.store(settings)
    program.add_edge(LOOPBACK, 5)
    program.limit_size(1500 if chosen else 9000)
    reference, rng = FrameMarker(settings, 1500 if chosen else 9000), random.Random(6)
    for data in (random_ipv6_frame(rng) for _ in range(2500)):
        assert run_on(program.reset, data).frame == reference.reset(data), data.hex()
        for _ in range(4 if len(data) < 400 else 1):
            data = assert_marked_alike(program, reference, data)
    counters = program.counters(5)
    assert counters == reference.counters()
    assert all(
        counters[name] > 10 for name in ("marked", "reset", "no_room", "malformed", "voided")
    )


def test_x_does_not_repeat_before_the_field_is_used_up_on_any_cpu(program):
    settings = MarkerSettings(5, seed=3)
    program.store(settings)
    cpus, data = sorted(os.sched_getaffinity(0)), frame()

    def start_marks(worker):
        os.sched_setaffinity(0, {cpus[worker % len(cpus)]})
        return [run_on(program.mark, data).frame for _ in range((NARROW_PRIME - 2) // 3)]

    with ThreadPoolExecutor(3) as pool:
        points = [mark_of(out).x for batch in pool.map(start_marks, range(3)) for out in batch]
    assert sorted(points) == list(range(2, NARROW_PRIME))
    assert mark_of(run_on(program.mark, data).frame).x == evaluation_point(
        0, settings.key, NARROW_PRIME
    )


@pytest.mark.parametrize("source", [compiler.MARKER_SOURCE, LAB_SOURCE], ids=["marker", "lab"])
def test_the_source_compiles_without_warnings_so_every_loop_is_unrolled(source):
    assert compiler.run_clang(source, "-Wall", "-Werror").startswith(b"\x7fELF")


def test_the_benchmark_measures_every_mark():
    rows = benchmark.measure(quick=True)
    assert len(rows) == 4
    assert all(row.ours > 0 and row.unit == "ns" for row in rows)
