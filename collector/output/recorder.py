"""Decodes frames as they come, and keeps them and their events in a results folder."""

import errno
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from polytrace.collector.batches import Column, Marks
from polytrace.collector.capture.pcap import FILE_HEADER, pack_records, unpack_records
from polytrace.collector.events import Event, json_lines
from polytrace.collector.flows.sampling import SAMPLE
from polytrace.collector.flows.tracker import FlowTracker
from polytrace.collector.output.repair import repair
from polytrace.collector.parsing.headers import read_marks
from polytrace.collector.settings import CollectorSettings
from polytrace.support.errors import InputError
from polytrace.support.outputs import RecordFile, alone_in, make_folder
from polytrace.support.results_folder import CAPTURE_FILE, EVENTS_FILE


class Recorder:
    """It decodes the very bytes that it writes, so the capture gives the same events again.

    Past `max_capture_bytes` the capture stops growing, and decoding goes on. `review` may put any
    number of events in the place of each, before they are written and returned.
    """

    def __init__(
        self,
        folder: Path,
        settings: CollectorSettings,
        append: bool = False,
        max_capture_bytes: int | None = None,
        review: Callable[[Event], list[Event]] | None = None,
    ) -> None:
        capture, events = folder / CAPTURE_FILE, folder / EVENTS_FILE
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; --out takes a folder")
        for path in (capture, events):
            if not append and path.exists() and path.stat().st_size:
                raise InputError(f"{path} already exists; choose another --out, or add --append")
        self.dropped = 0
        self.tracker = FlowTracker(settings)
        self._chance = np.random.default_rng(0)
        self._review = review
        self._limit = max_capture_bytes
        make_folder(folder)
        with ExitStack() as files:
            files.enter_context(alone_in(folder, "collector"))
            self._captured, last_at = repair(capture, events) if append else (0, 0)
            self.tracker.resume_after(max(self._captured, last_at))
            self._capture = files.enter_context(closing(RecordFile(capture, append)))
            self._events = files.enter_context(closing(RecordFile(events, append)))
            if not capture.stat().st_size:
                self._capture.write(FILE_HEADER)
            self._capture_bytes = capture.stat().st_size
            self._files = files.pop_all()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.close()
        if failure and not (self.tracker.packets or self._captured):
            # Files that hold nothing would only stand in the way of the next try.
            self._capture.path.unlink()
            self._events.path.unlink()

    def close(self) -> None:
        self._files.close()

    def feed_frames(self, frames: Sequence[tuple[float, bytes]]) -> list[Event]:
        """Takes (time, Ethernet frame) pairs, and gives the events that they settled."""
        return self.feed_records(*pack_records(frames))

    def feed_records(self, records: bytes, sizes: Column) -> list[Event]:
        """The same for frames that are pcap records already."""
        events: list[Event] = []
        if not len(sizes):
            return events
        marks = self._marks_in(records, sizes)
        kept = self._room_for(sizes)
        try:
            self.tracker.feed(marks, events)
        finally:
            events = self._reviewed(events)
            self._write(memoryview(records)[: sizes[:kept].sum()], events)
            self._captured += kept
        return events

    def finish(self) -> list[Event]:
        """Keeps and returns the events that follow at the end of the input."""
        self.add_events(events := self._reviewed(self.tracker.finish()))
        return events

    def add_events(self, events: list[Event]) -> None:
        """Keeps events that no packet of the capture settled."""
        self._write(memoryview(b""), events)

    def thin_out(self, records: bytes, sizes: Column) -> tuple[bytes, Column]:
        """For a caller that has fallen behind: drops most of the packets that are slow to decode.

        They never reach the capture, which so still gives the same events.
        """
        costly = self.tracker.costly_rows(self._marks_in(records, sizes))
        kept = np.ones(len(sizes), np.bool_)
        kept[costly] = self._chance.integers(SAMPLE, size=len(costly)) == 0
        self.dropped += len(kept) - int(np.count_nonzero(kept))
        return np.frombuffer(records, np.uint8)[np.repeat(kept, sizes)].tobytes(), sizes[kept]

    @property
    def unrecorded(self) -> int:
        """How many packets were decoded, but found no room in the capture."""
        return self.tracker.packets - self._captured

    def status(self, with_flows: bool = True) -> dict[str, Any]:
        own = {"dropped": self.dropped, "unrecorded": self.unrecorded}
        return own | self.tracker.status(with_flows)

    def _reviewed(self, events: list[Event]) -> list[Event]:
        return (
            [told for event in events for told in self._review(event)] if self._review else events
        )

    def _marks_in(self, records: bytes, sizes: Column) -> Marks:
        return read_marks(unpack_records(records, sizes), self.tracker.settings.by_ports)

    def _room_for(self, sizes: Column) -> int:
        # After a gap, a packet's place in the capture would no longer be its `at`.
        if self._captured < self.tracker.packets:
            return 0
        if self._limit is None:
            return len(sizes)
        return int(np.count_nonzero(np.cumsum(sizes) <= self._limit - self._capture_bytes))

    def _write(self, records: memoryview, events: list[Event]) -> None:
        """Packets first, so that no event is ever without its evidence; both or neither."""
        try:
            self._capture.write(records)
            if events:
                self._events.write(json_lines(events).encode())
        except OSError as error:
            os.truncate(self._capture.path, self._capture_bytes)
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(
                f"cannot write {error.filename}: {error.strerror}. The capture and the events "
                f"are whole up to packet {self._captured:,}; free some space to go on"
            ) from None
        self._capture_bytes += len(records)
