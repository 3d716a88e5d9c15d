"""Reads and writes the classic pcap format."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polytrace.collector.batches import PADDING, Column, Packets, gather, in_seconds
from polytrace.collector.capture.chain import whole_records
from polytrace.collector.capture.window import MAX_RECORD_BYTES, Window
from polytrace.collector.parsing.headers import LINKS, LINKTYPE_ETHERNET
from polytrace.support.errors import InputError

RECORD_HEADER = struct.Struct("<4I")
MICROSECONDS = 10**6
_LENGTH_AT = 8
_MAX_SNAP_LENGTH = 262_144
FILE_HEADER = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, _MAX_SNAP_LENGTH, LINKTYPE_ETHERNET)


class _Form(NamedTuple):
    order: str
    ticks: int
    header_bytes: int
    link_type: int = LINKTYPE_ETHERNET


FORMS = {
    struct.pack(f"{order}I", magic): _Form(order, ticks, header_bytes)
    for order in "<>"
    for magic, ticks, header_bytes in (
        (0xA1B2C3D4, MICROSECONDS, 16),
        (0xA1B23C4D, 10**9, 16),
        (0xA1B2CD34, MICROSECONDS, 24),
    )
}


def read_pcap(window: Window) -> Iterator[Packets]:
    form = _read_header(window)
    view, length_at = window.view, struct.Struct(f"{form.order}8xI").unpack_from

    def size_at(position: int) -> int:
        length: int = length_at(view, position)[0]
        return length + form.header_bytes if length <= MAX_RECORD_BYTES else 0

    count = 0
    while True:
        guesses = _guess_records(window, form, size_at(window.start))
        records = whole_records(window, size_at, *guesses)
        if len(records):
            count += len(records)
            yield _packets(window.data, records, form)
        if len(window) >= form.header_bytes and not size_at(window.start):
            raise InputError(
                f"{window.name} is damaged: packet {count + 1:,} claims "
                f"{length_at(view, window.start)[0]:,} bytes"
            )
        if not window.read_more():
            window.warn_if_cut(count)
            return


def _read_header(window: Window) -> _Form:
    header = window.peek(len(FILE_HEADER))
    if len(header) < len(FILE_HEADER):
        raise InputError(f"{window.name} is cut off inside its pcap header")
    window.start += len(header)
    form = FORMS[header[:4]]
    # The upper bits tell of frame check sequences.
    link_type = struct.unpack_from(f"{form.order}I", header, 20)[0] & 0xFFFF
    if link_type not in LINKS:
        raise InputError(
            f"{window.name} has link type {link_type}; "
            "polytrace reads Ethernet, Linux cooked (-i any), raw IP and loopback"
        )
    return form._replace(link_type=link_type)


def _guess_records(window: Window, form: _Form, first_size: int) -> tuple[Column, Column]:
    """Offsets and sizes. Records are often of one size; if not, most share one EtherType."""
    data, start, end = window.data, window.start, window.end
    if not 0 < first_size <= len(window):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    length = np.dtype(f"{form.order}u4")
    count = len(window) // first_size
    lengths: Column = np.ndarray(count, length, data, start + _LENGTH_AT, strides=first_size)
    if (lengths == lengths[0]).all():
        return start + first_size * np.arange(count), np.full(count, first_size)
    link = LINKS[form.link_type]
    clue = form.header_bytes + (link.length if link.ethertype_at is None else link.ethertype_at)
    guesses = _places_of_first_two_bytes(data[start + clue : end]) + start
    lengths = gather(data, guesses + _LENGTH_AT, length).astype(np.intp)
    likely = (lengths > 0) & (lengths <= _MAX_SNAP_LENGTH)
    return guesses[likely], lengths[likely] + form.header_bytes


def _places_of_first_two_bytes(data: Column) -> Column:
    """Where the first two bytes of `data` recur. Comparing 16-bit words halves the search."""
    size = (len(data) - 1) // 2 * 2
    if size <= 0:
        return np.zeros(0, np.intp)
    even, odd = data[:size].view(np.uint16), data[1 : size + 1].view(np.uint16)
    at_odd = odd == even[0]
    words = np.flatnonzero((even == even[0]) | at_odd)
    places: Column = 2 * words + at_odd.take(words)
    return places


def _packets(data: Column, records: Column, form: _Form) -> Packets:
    fields = gather(data, records, np.dtype("V12")).view(f"{form.order}u4").reshape(-1, 3)
    times = in_seconds(
        fields[:, 0].astype(np.uint64) * np.uint64(form.ticks) + fields[:, 1], form.ticks
    )
    starts, lengths = records + form.header_bytes, fields[:, 2].astype(np.intp)
    return Packets(data, starts, lengths, np.full(len(records), form.link_type), times)


def pack_records(frames: Sequence[tuple[float, bytes]]) -> tuple[bytes, Column]:
    """Records to follow FILE_HEADER, and the size of each."""
    records = []
    for time, frame in frames:
        kept = frame[:_MAX_SNAP_LENGTH]
        stamp = divmod(round(time * MICROSECONDS), MICROSECONDS)
        records.append(RECORD_HEADER.pack(*stamp, len(kept), len(frame)) + kept)
    return b"".join(records), np.array([len(record) for record in records], np.intp)


def records_of_rows(
    rows: Column, seconds: Column, nanoseconds: Column, headers: Column
) -> tuple[bytes, Column]:
    """The same for frames that each fill a row of bytes, after room for a record's header.

    `headers` has the columns "kept" and "length". Rows are whole words.
    """
    sizes = headers["kept"].astype(np.intp) + RECORD_HEADER.size
    words = rows.view("<u4")
    words[:, 0], words[:, 1] = seconds, nanoseconds // 1000
    words[:, 2], words[:, 3] = headers["kept"], headers["length"]
    small = np.min_scalar_type(rows.shape[1])
    used = np.arange(rows.shape[1], dtype=small) < sizes.astype(small)[:, None]
    return rows[used].tobytes(), sizes


def unpack_records(records: bytes, sizes: Column) -> Packets:
    """What `read_pcap` will find in these records once they are written."""
    data = np.frombuffer(records + bytes(PADDING), np.uint8)
    offsets = np.cumsum(sizes) - sizes
    return _packets(data, offsets, FORMS[FILE_HEADER[:4]])
