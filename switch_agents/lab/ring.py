"""Reads observations from the kernel's BPF ring buffer in bulk. libbpf would call back for each."""

import mmap

import numpy as np

from polytrace.switch_agents.lab.observations import OBSERVATION, Observations

RING_BYTES = 16 << 20
RESERVED_BYTES = 2 << 20
"""Only followed packets may fill the last of the ring, so that a flood cannot hide their way."""
_RECORD = np.dtype([("length", "u4"), ("page", "u4"), ("observation", OBSERVATION)], align=True)
_BEING_WRITTEN = 1 << 31


class ObservationRing:
    def __init__(self, descriptor: int) -> None:
        page = mmap.PAGESIZE
        self._consumer = mmap.mmap(descriptor, page)
        # The kernel maps the data twice in a row, so no record is ever cut by the ring's end.
        size = page + 2 * RING_BYTES
        self._producer = mmap.mmap(descriptor, size, prot=mmap.PROT_READ, offset=page)

    def take(self) -> Observations:
        with memoryview(self._consumer).cast("Q") as taken:
            with memoryview(self._producer).cast("Q") as written:
                count = (written[0] - taken[0]) // _RECORD.itemsize
            start = mmap.PAGESIZE + taken[0] % RING_BYTES
            records = np.frombuffer(self._producer, _RECORD, count, start)
            unfinished = np.flatnonzero(records["length"] & _BEING_WRITTEN)
            count = int(unfinished[0]) if len(unfinished) else count
            copied = self._producer[start : start + count * _RECORD.itemsize]
            taken[0] += len(copied)
        return np.frombuffer(copied, _RECORD)["observation"]

    def close(self) -> None:
        self._consumer.close()
        self._producer.close()
