"""A sliding view of a stream of records, so that a file of any size is read in fixed memory."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from polytrace.collector.batches import PADDING, Column

MAX_RECORD_BYTES = 16 << 20
_READ_BYTES = 2 << 20
_FIRST_READ_BYTES = 6 << 20
"""The flows that were running all begin here, and are quickest to start within one batch."""

Warn = Callable[[str], None]


class ByteSource(Protocol):
    def readinto1(self, buffer: memoryview, /) -> int:
        """Waits for some bytes, not for a full buffer, so that a pipe is decoded as it flows."""


class Window:
    """`view[start:end]` is read and not yet used; `data` is the same memory for numpy."""

    def __init__(self, stream: ByteSource, name: str, warn: Warn) -> None:
        self.name = name
        self.warn = warn
        self.data: Column = np.zeros(MAX_RECORD_BYTES + 2 * _READ_BYTES + PADDING, np.uint8)
        self.view = self.data.data
        self.start = self.end = 0
        self._dropped = 0
        self._stream = stream

    def __len__(self) -> int:
        return self.end - self.start

    @property
    def position(self) -> int:
        """How many bytes of the stream are used."""
        return self._dropped + self.start

    def read_more(self) -> bool:
        """False at the end of the stream. Offsets into the window do not survive it."""
        if self.start:
            size = len(self)
            self.view[:size] = self.view[self.start : self.end]
            self._dropped += self.start
            self.start, self.end = 0, size
        most = _READ_BYTES if self._dropped + self.end else _FIRST_READ_BYTES
        count = self._stream.readinto1(self.view[self.end : self.end + most])
        self.end += count
        return count > 0

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end of the stream."""
        while len(self) < size and self.read_more():
            pass
        return bytes(self.view[self.start : min(self.start + size, self.end)])

    def warn_if_cut(self, packets: int) -> None:
        if len(self):
            self.warn(f"{self.name} is cut off after {packets:,} whole packets; those are decoded")
