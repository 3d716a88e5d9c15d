"""Builds a flood's IPv4 frames in bulk, for the benchmarks."""

import numpy as np

from polytrace.algebra.mark import NARROW, OPTION_TYPE
from polytrace.algebra.packed.mark import PACKED_LENGTH, PACKED_OPTION_TYPE
from polytrace.algebra.trees.decoder import Arrivals
from polytrace.collector.batches import Column
from polytrace.collector.capture.pcap import RECORD_HEADER, records_of_rows
from polytrace.support.frames import ETHERNET_HEADER_BYTES, udp_frame

_CHECKSUM, _SOURCE, _OPTIONS = 24, 26, 34
_PAYLOAD = bytes(18)


def frames_from(template: bytes, sources: Column, options: Column | None = None) -> Column:
    """A row for each source: the frame `template` from that address, with that option if any."""
    rows = np.tile(np.frombuffer(template, np.uint8), (len(sources), 1))
    rows[:, _SOURCE : _SOURCE + 4] = _as_bytes(sources, ">u4")
    if options is not None:
        rows[:, _OPTIONS : _OPTIONS + NARROW.length] = _as_bytes(options, ">u8")
    rows[:, _CHECKSUM:_SOURCE] = 0
    header = rows[:, ETHERNET_HEADER_BYTES:][:, : 4 * (template[ETHERNET_HEADER_BYTES] & 15)]
    total = header.copy().view(">u2").sum(axis=1, dtype=np.int64)
    rows[:, _CHECKSUM:_SOURCE] = _as_bytes(-total % 0xFFFF, ">u2")
    return rows


def capture_records(arrivals: Arrivals, victim: str, is_packed: bool) -> bytes:
    """The packets as records of a pcap file. Their `sources` are taken for the addresses."""
    hops, x, y, ages = (column.astype(np.uint64) for column in arrivals[:4])
    if is_packed:
        options = y | (PACKED_OPTION_TYPE << 8 | PACKED_LENGTH) << 48
    else:
        fields = hops << 41 | ages << 37 | x - 1 << NARROW.y_bits | y
        options = fields | (OPTION_TYPE << 8 | NARROW.length) << 48
    template = udp_frame("0.0.0.0", victim, _PAYLOAD, bytes(NARROW.length))
    rows = np.pad(
        frames_from(template, arrivals.sources, options), ((0, 0), (RECORD_HEADER.size, 0))
    )
    lengths = np.full(len(rows), len(template), [("kept", "u4"), ("length", "u4")])
    return records_of_rows(
        rows, *np.divmod((arrivals.times * 1e9).astype(np.int64), 10**9), lengths
    )[0]


def _as_bytes(values: Column, layout: str) -> Column:
    return values.astype(layout).view(np.uint8).reshape(len(values), -1)
