"""Speed and memory of `polytrace decode` and `polytrace collect`.

The traffic has 1,000 flows in random order, on paths of 4 to 12 switches that each change once.
It is made with each of the two marks, and with the packed one in IPv6 too.

`decode` is the whole command, start-up included, as CPU time (the least of three runs) and peak
resident memory; its events must be the true paths. dpkt only reads the same file and builds an
Ethernet object for each packet. The two growth rows take ten times the packets, or the flows.

`collect` listens on one end of a veth pair while this process, in another namespace, sends on
the other as fast as it can: several times what the ring holds. The rate counts from the first
packet until the last is decoded and written. If nftables is there, it drops each frame once that is
captured, which speeds the sender up. That row needs root, and is left out without it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polytrace.collector.events import Record
from polytrace.experiments.bench.comparison import Comparison
from polytrace.experiments.bench.traffic import Traffic
from polytrace.experiments.bench.wire import SINK_INTERFACE, flood, wire
from polytrace.support.control import ask
from polytrace.support.errors import PrerequisiteError, RunError
from polytrace.support.processes import polytrace_command, wait_for

_SPEED_UP, _MEGABYTES, _PACKETS_A_SECOND = 10, 300, 300_000
_FORMS = {
    "pcap": ("pcap", (18, 18)),
    "pcap, sizes 50 to 300": ("pcap", (0, 250)),
    "pcapng, sizes 50 to 300": ("pcapng", (0, 250)),
}
# A child's peak memory starts from its parent's, so a small process in between measures it.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 1 if sys.platform == "darwin" else 1024
print(used.ru_utime + used.ru_stime, used.ru_maxrss * unit / 1e6, file=sys.stderr)
"""


class DecodeCost(NamedTuple):
    seconds: float
    megabytes: float


def measure(quick: bool) -> list[Comparison]:
    packets, flows, runs = (4_000, 10, 1) if quick else (2_000_000, 1_000, 3)
    with tempfile.TemporaryDirectory(prefix="polytrace-bench-") as name:
        folder = Path(name)
        rows = []
        for packed, ipv6 in ((False, False), (True, False), (True, True)):
            traffic = partial(Traffic, packed=packed, ipv6=ipv6)
            mark, costs = ", packed mark" * packed + ", IPv6" * ipv6, []
            for form, (suffix, payloads) in list(_FORMS.items())[: 1 if quick or packed else None]:
                capture = folder / f"traffic.{suffix}"
                costs.append(_decode(traffic(packets, flows, payloads), capture, runs))
                what = f"decode {packets:,} packets, {flows:,} flows ({form}{mark})"
                rows.append(against_dpkt(what, costs[-1], dpkt_seconds(capture)))
                capture.unlink()
            if not quick and not ipv6:
                capture = folder / "traffic.pcap"
                fewer_packets = _decode(traffic(packets // 10, flows), capture, runs)
                more_flows = _decode(traffic(packets, flows * 10), capture, runs)
                rows.append(_growth(f"packets{mark}", costs[0], fewer_packets, memory_limit=1.2))
                rows.append(_growth(f"flows{mark}", more_flows, costs[0], memory_limit=10))
            if sys.platform == "linux" and os.geteuid() == 0:
                (out := folder / f"live{len(rows)}").mkdir()
                rows.append(_live(traffic(packets // 20, flows), repeats=30, folder=out))
    return rows


def metered_decode(capture: Path, flags: list[str], runs: int) -> tuple[DecodeCost, list[Record]]:
    """The least cost of several runs of `decode`, and its events, which every run must agree on."""
    command = [sys.executable, "-I", "-c", _METER]
    command += polytrace_command("decode", str(capture), "--json", *flags)
    done = [subprocess.run(command, capture_output=True, text=True) for _ in range(runs)]
    if any(each.returncode or each.stdout != done[0].stdout for each in done):
        raise RunError("decode failed on the benchmark's capture, or gave different events")
    cost = min(DecodeCost(*map(float, each.stderr.split())) for each in done)
    return cost, list(map(json.loads, done[0].stdout.splitlines()))


def _decode(traffic: Traffic, capture: Path, runs: int) -> DecodeCost:
    traffic.write(capture)
    cost, events = metered_decode(capture, [], runs)
    decoded = defaultdict(list)
    for event in events:
        if event["event"] in ("path", "change"):
            decoded[event["flow"]].append(event["path"])
    if decoded != traffic.true_paths():
        raise RunError("decode did not give the true paths of the benchmark's capture")
    return cost


def dpkt_seconds(capture: Path) -> float:
    try:
        import dpkt
    except ImportError:
        raise PrerequisiteError("the baseline needs dpkt: pip install dpkt") from None
    module = dpkt.pcapng if capture.suffix == ".pcapng" else dpkt.pcap
    start = time.process_time()
    with capture.open("rb") as stream:
        for _, frame in module.Reader(stream):
            dpkt.ethernet.Ethernet(frame)
    return time.process_time() - start


def against_dpkt(
    what: str, ours: DecodeCost, baseline: float, speed_up: int = _SPEED_UP
) -> Comparison:
    ratio = baseline / ours.seconds
    return Comparison(
        *(what, "dpkt, parsing only", ours.seconds, baseline, "s"),
        result=f"{ratio:.1f} times faster, {ours.megabytes:.0f} MB",
        target=f"{speed_up} times faster, under {_MEGABYTES} MB",
        met=ratio >= speed_up and ours.megabytes < _MEGABYTES,
    )


def _growth(things: str, large: DecodeCost, small: DecodeCost, memory_limit: float) -> Comparison:
    slower, larger = large.seconds / small.seconds, large.megabytes / small.megabytes
    return Comparison(
        *(f"decode ten times the {things}", "a tenth of them", large.seconds, small.seconds, "s"),
        result=f"{slower:.1f} times the time, {larger:.2f} times the memory",
        target=f"at most 10 times the time, {memory_limit:g} times the memory",
        met=slower <= 10 and larger <= memory_limit,
    )


def _live(traffic: Traffic, repeats: int, folder: Path) -> Comparison:
    frames = np.concatenate([rows for rows, _ in traffic.frames()])
    sent = len(frames) * repeats
    control = folder / "control"
    with wire() as (sender, namespace):
        flags = ["--netns", namespace, "--out", str(folder), "--control", str(control)]
        flags += ["--quiet", "--duration", "600"]
        with subprocess.Popen(polytrace_command("collect", SINK_INTERFACE, *flags)) as collector:
            try:
                wait_for(control.exists, "the collector to start")
                start = time.perf_counter()
                for half in np.array_split(frames, 2):
                    flood(sender, half, repeats)
                sending = time.perf_counter() - start
                status = ask(control, {"command": "status", "flows": False})
                decoding = time.perf_counter() - start
            finally:
                collector.terminate()
    rate, lost = status["marks"] / decoding, sent - status["marks"]
    return Comparison(
        *(
            f"collect {sent:,} packets live"
            + ", packed mark" * traffic.packed
            + ", IPv6" * traffic.ipv6,
            "the sender",
            rate,
            sent / sending,
        ),
        unit="packets/s",
        result=f"{rate:,.0f} packets/s, {lost:,} lost",
        target=f"{_PACKETS_A_SECOND:,} packets/s without loss",
        met=rate >= _PACKETS_A_SECOND and not lost and status["traced"] == traffic.flows,
    )
