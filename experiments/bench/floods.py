"""Speed and memory under a flood in which every packet has another source address.

The capture has 20 attackers on random shortest paths of a grid of 100 switches, at 20,000 packets a
second. `decode --flows destination` is measured as collector.py measures `decode`, with no map, and
its last tree must hold exactly the true paths.

For `attach`, three hosts flood a fourth through Linux bridges. Halfway, two other hosts exchange
one ping. Its delay is the time until `attach` prints their path. That row needs root.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.schemes import Uniform
from polytrace.collector.capture.pcap import FILE_HEADER
from polytrace.experiments.bench.collector import against_dpkt, dpkt_seconds, metered_decode
from polytrace.experiments.bench.comparison import Comparison
from polytrace.experiments.bench.wire import flood
from polytrace.experiments.floods.frames import capture_records, frames_from
from polytrace.experiments.floods.marks import FloodMarks
from polytrace.experiments.floods.trials import FloodTrial, ends_of, flood_trials
from polytrace.support.errors import RunError
from polytrace.support.frames import udp_frame
from polytrace.support.namespaces import entered_network
from polytrace.support.processes import polytrace_command

_SPEED_UP, _ATTACH_MEGABYTES, _MOST_LINES, _PING_SECONDS = 5, 250, 10, 1.0
_PACKETS_A_SECOND = 20_000
_MARKINGS = {
    "the paper's mark": (DecoderSettings(), []),
    "uniform marking": (DecoderSettings(Uniform(0.1)), ["--scheme=uniform", "--q=0.1"]),
    "packed mark": (DecoderSettings(width=7), []),
}
_ODD_MIXER = 0x9E3779B1
# The lab has no route to these addresses, so the victim answers none of them.
_FIRST_FORGED_ADDRESS = 0x64400000
_LINKS = "h1-s1 s1-s2 s2-s3 h2-s2 h3-s3 h4-s3 h5-s2 h6-s3"
_ATTACKERS, _SLICES_A_SECOND = ("h2", "h3", "h4"), 100


def measure(quick: bool) -> list[Comparison]:
    packets, runs = (10_000, 1) if quick else (2_000_000, 3)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10), first_label=1)
    (trial,) = flood_trials(grid, 3 if quick else 20, 1, "bench")
    rows = []
    with tempfile.TemporaryDirectory(prefix="polytrace-bench-") as name:
        capture = Path(name, "flood.pcap")
        for marking, (settings, flags) in _MARKINGS.items():
            _write_capture(capture, trial, settings, packets)
            cost, events = metered_decode(capture, ["--flows=destination", *flags], runs)
            if ends_of(tuple(entry["path"]) for entry in events[-1]["entries"]) != ends_of(
                trial.paths
            ):
                raise RunError("decode did not give the true tree of the benchmark's capture")
            what = f"decode {packets:,} packets, each from another source ({marking})"
            rows.append(against_dpkt(what, cost, dpkt_seconds(capture), _SPEED_UP))
    if sys.platform == "linux" and os.geteuid() == 0:
        from polytrace.testbed.sandbox import run_sandboxed

        rows.append(run_sandboxed(lambda: _attach(*((3_000, 2) if quick else (300_000, 20)))))
    return rows


def _write_capture(
    capture: Path, trial: FloodTrial, settings: DecoderSettings, packets: int
) -> None:
    chance = np.random.default_rng(1)
    marks = FloodMarks(trial.paths, settings, chance)
    with capture.open("wb") as stream:
        stream.write(FILE_HEADER)
        while marks.sent < packets:
            numbers = np.arange(marks.sent, min(marks.sent + 50_000, packets))
            senders = chance.integers(len(trial.paths), size=len(numbers))
            arrivals = marks.send(senders, numbers / _PACKETS_A_SECOND)
            arrivals = arrivals._replace(sources=numbers * _ODD_MIXER % 2**32)
            stream.write(capture_records(arrivals, "10.0.0.1", bool(settings.width)))


def _attach(sources: int, seconds: int) -> Comparison:
    net = _start_lab()
    lines: list[tuple[float, str]] = []
    with subprocess.Popen(
        polytrace_command("attach"), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as tracer:
        assert tracer.stdout is not None
        if "attached" not in (greeting := tracer.stdout.readline()):
            raise RunError(f"attach did not start: {greeting.strip()}")
        printed = ((time.monotonic(), line) for line in tracer.stdout)
        reader = threading.Thread(target=lambda: lines.extend(printed))
        reader.start()
        calm_megabytes = _peak_megabytes(tracer.pid)
        pinged_at = _flood_and_ping(net, sources, seconds)
        megabytes = _peak_megabytes(tracer.pid)
        tracer.terminate()
        reader.join()
    text = "".join(line for _, line in lines)
    shown_at = next((when for when, line in lines if "h5->h6  path" in line), None)
    if shown_at is None or "h2 sends to h1" not in text or "h3 and h4 send to h1" not in text:
        raise RunError(f"attach did not name the attackers and the ping's path:\n{text}")
    delay, is_whole = shown_at - pinged_at, "blind" not in text
    return Comparison(
        *(f"attach, {sources:,} sources in {seconds} s", "before it", megabytes, calm_megabytes),
        unit="MB",
        result=f"{megabytes:.0f} MB, {len(lines)} lines, a ping shown in {delay:.2f} s"
        + ", packets unseen" * (not is_whole),
        target=f"under {_ATTACH_MEGABYTES} MB, at most {_MOST_LINES} lines, {_PING_SECONDS:g} s",
        met=megabytes < _ATTACH_MEGABYTES and len(lines) <= _MOST_LINES and delay < _PING_SECONDS,
    )


def _start_lab() -> Any:
    from mininet.net import Mininet

    from polytrace.experiments.bench.throughput import PlainBridge
    from polytrace.testbed.network import prepare_mininet

    prepare_mininet()
    net = Mininet(switch=PlainBridge, controller=None, autoStaticArp=True)
    for name in sorted(set(_LINKS.replace("-", " ").split())):
        (net.addSwitch if name[0] == "s" else net.addHost)(name)
    for link in _LINKS.split():
        net.addLink(*link.split("-"))
    net.start()
    # The bridges learn where the victim is, and so do not copy the flood to every port.
    net["h1"].cmd("ping -c 1 -b -W 0.1 10.255.255.255")
    return net


def _flood_and_ping(net: Any, sources: int, seconds: int) -> float:
    """Sends the flood at an even pace, and returns the time at which the ping was sent."""
    senders, addresses = [], _FIRST_FORGED_ADDRESS + np.arange(sources)
    for place, name in enumerate(_ATTACKERS):
        with entered_network(f"/proc/{net[name].pid}/ns/net"):
            sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        sender.bind((f"{name}-eth0", 0))
        own_mac, victim_mac = (bytes.fromhex(net[n].MAC().replace(":", "")) for n in (name, "h1"))
        template = udp_frame("0.0.0.0", net["h1"].IP(), macs=(own_mac, victim_mac))
        frames = frames_from(template, addresses[place :: len(_ATTACKERS)])
        senders.append((sender, np.array_split(frames, seconds * _SLICES_A_SECOND)))
    began = pinged_at = time.monotonic()
    for number in range(seconds * _SLICES_A_SECOND):
        time.sleep(max(began + number / _SLICES_A_SECOND - time.monotonic(), 0))
        for sender, slices in senders:
            flood(sender, slices[number], 1)
        if number == seconds * _SLICES_A_SECOND // 2:
            pinged_at = time.monotonic()
            net["h5"].cmd("ping -c 1 -W 1", net["h6"].IP())
    return pinged_at


def _peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
