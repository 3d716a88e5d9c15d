"""The eBPF update of a mark, beside an empty program. Needs root.

BPF_PROG_TEST_RUN runs each program on a 64-byte UDP datagram that carries a one-hop mark, and the
kernel reports the mean time of a run. Repeats see the packet as the last run left it, and a hop
count that has reached 127 skips the arithmetic, so one call makes only 120 repeats; the mark that
comes back is checked against the reference marker. Calls of the two programs alternate, and each
figure is the mean of the faster half of its calls, which leaves interrupts out.

A packed mark stays whole for 41 repeats at a width of 1.
"""

import contextlib
import statistics
from pathlib import Path

from polytrace.algebra.mark import NARROW, WIDE, Layout, Mark
from polytrace.algebra.marking import MarkerSettings
from polytrace.algebra.packed.mark import mark_of, packed_option
from polytrace.experiments.bench.comparison import Comparison
from polytrace.support.errors import PrerequisiteError, RunError
from polytrace.support.frames import udp_frame
from polytrace.switch_agents.agents import missing_for
from polytrace.switch_agents.ebpf.compiler import Source
from polytrace.switch_agents.ebpf.libbpf import run_on
from polytrace.switch_agents.ebpf.loader import load
from polytrace.switch_agents.ebpf.program import MarkerProgram
from polytrace.switch_agents.reference import FrameMarker

REPEATS = 120
_WHOLE_REPEATS = 41
TARGET_NANOSECONDS = 25


def measure(quick: bool) -> list[Comparison]:
    if missing := missing_for("ebpf"):
        raise PrerequisiteError("; ".join(missing))
    calls = 200 if quick else 20_000
    with (
        contextlib.closing(load(Source(Path(__file__).with_name("empty.c")))) as empty,
        contextlib.closing(MarkerProgram()) as marker,
    ):
        baseline = empty.program("polytrace_empty")
        narrow, wide = (MarkerSettings(4242, prime=layout.prime) for layout in (NARROW, WIDE))
        short, long = MarkerSettings(1, width=1), MarkerSettings(754, width=10)
        cases = [
            ("eBPF update of a mark", narrow, _one_hop(NARROW), REPEATS),
            ("eBPF update of a 32-bit-ID mark", wide, _one_hop(WIDE), REPEATS),
            ("eBPF update of a packed mark, whole", short, _packed((1,), 1), _WHOLE_REPEATS),
            ("eBPF update of a packed mark, reduced", long, _packed((7,) * 9, 10), REPEATS),
        ]
        return [_compare(*case, marker, baseline, calls) for case in cases]


def _one_hop(layout: Layout) -> bytes:
    return layout.pack(Mark(hops=1, x=layout.prime // 3, y=11, age=1))


def _packed(path: tuple[int, ...], width: int) -> bytes:
    return packed_option(mark_of(path, width, j=3))


def _compare(
    what: str,
    settings: MarkerSettings,
    option: bytes,
    repeats: int,
    marker: MarkerProgram,
    empty: int,
    calls: int,
) -> Comparison:
    marker.store(settings, name=0)
    frame = expected = udp_frame("10.0.0.1", "10.0.0.2", bytes(64), option)
    reference = FrameMarker(settings)
    for _ in range(repeats):
        expected = reference.mark(expected)

    marker_times, empty_times = [], []
    for _ in range(calls):
        outcome = run_on(marker.mark, frame, repeats)
        if outcome.frame != expected:
            raise RunError("the eBPF marker and the reference marker disagree")
        marker_times.append(outcome.mean_nanoseconds)
        empty_times.append(run_on(empty, frame, repeats).mean_nanoseconds)

    ours, baseline = _faster_half(marker_times), _faster_half(empty_times)
    return Comparison(
        what=what,
        baseline_name="an empty program",
        ours=ours,
        baseline=baseline,
        unit="ns",
        result=f"{ours - baseline:.1f} ns more",
        target=f"at most {TARGET_NANOSECONDS} ns more",
        met=ours - baseline <= TARGET_NANOSECONDS,
    )


def _faster_half(times: list[int]) -> float:
    return statistics.fmean(sorted(times)[: len(times) // 2])
