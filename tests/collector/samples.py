"""Marks, frames and files for the collector's tests."""

import io
import json
import os
import struct

import pytest

from polytrace.algebra.mark import NARROW_PRIME, layout_for
from polytrace.algebra.marking import Marker, MarkerSettings, carry
from polytrace.algebra.schemes import Deterministic
from polytrace.collector.capture.pcap import FILE_HEADER, pack_records
from polytrace.collector.flows.tracker import FlowTracker
from polytrace.collector.reading import MarkReader
from polytrace.collector.settings import CollectorSettings
from polytrace.support.frames import hop_by_hop_option, is_ipv6, udp_frame
from polytrace.support.processes import find_tool

SOURCE, SINK = "10.0.0.1", "10.0.0.2"
FLOW = "10.0.0.1->10.0.0.2"
BEFORE, AFTER = [11, 22, 33], [11, 99, 22, 33]
REROUTE = [("path", BEFORE, 5), ("change", AFTER, 23)]
"""What `rerouted()` gives, as `outline` shows it."""


def marks(path, count, scheme=None, prime=NARROW_PRIME, seed=None):
    seed = sum(path) if seed is None else seed
    markers = [Marker(MarkerSettings(s, scheme or Deterministic(), prime, seed)) for s in path]
    return [carry(markers) for _ in range(count)]


def frame(mark, source=SOURCE, sink=SINK, prime=NARROW_PRIME, **details):
    option = layout_for(prime).pack(mark)
    options = hop_by_hop_option(option) if is_ipv6(source) else option
    return udp_frame(source, sink, options=options, **details)


def frames(path, count, source=SOURCE, sink=SINK, prime=NARROW_PRIME, lane=0, **marking):
    return [
        frame(mark._replace(lane=lane), source, sink, prime, payload=b"x" * (number * 37 % 200))
        for number, mark in enumerate(marks(path, count, prime=prime, **marking))
    ]


def rerouted():
    return frames(BEFORE, 20) + frames(AFTER, 20)


def timed(frames):
    return [(1_700_000_000 + number / 1000, frame) for number, frame in enumerate(frames)]


def pcap(frames):
    return FILE_HEADER + pack_records(timed(frames))[0]


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + length + body + length


def section(order, link_type=1, options=b""):
    """The start of a pcapng section with one interface."""
    head = block(order, 0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    return head + block(order, 1, struct.pack(f"{order}HHI", link_type, 0, 0) + options)


def packet_blocks(order, frames, interface=0):
    return b"".join(
        block(order, 6, struct.pack(f"{order}5I", interface, 0, ticks, len(f), len(f)) + f)
        for ticks, f in enumerate(frames)
    )


def table(rows):
    """CSV text of (flow, mark) pairs."""
    return "flow,hops,x,y\n" + "".join(f"{f},{m.hops},{m.x},{m.y}\n" for f, m in rows)


class Trickle(io.BytesIO):
    """Gives at most `size` bytes a read, as a pipe may."""

    def __init__(self, data, size):
        super().__init__(data)
        self.size = size

    def readinto1(self, buffer):
        return self.readinto(buffer[: self.size])


class Decoded:
    def __init__(self, data, settings=None, read_size=1 << 30, events=None):
        settings = settings or CollectorSettings()
        self.events = [] if events is None else events
        self.warnings = []
        self.tracker = FlowTracker(settings)
        stream = Trickle(data.encode() if isinstance(data, str) else data, read_size)
        for batch in MarkReader(stream, "input", self.warnings.append).batches(settings):
            found = []
            try:
                self.tracker.feed(batch, found)
            finally:
                self.events += (event.to_json() for event in found)
        self.status = self.tracker.status()
        self.outline = outline(self.events)


def outline(events):
    return [(event["event"], event.get("path"), event["at"]) for event in events]


def parse_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def tool(name):
    if found := find_tool(name):
        return found
    if os.environ.get("CI"):
        pytest.fail(f"{name} is not installed, and CI may not skip")
    pytest.skip(f"{name} is not installed")
