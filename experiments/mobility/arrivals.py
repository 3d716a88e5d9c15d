"""Counts the packets that reached a sink while each route was installed, from the capture.

The receivers' tallies will not do: TCP counts writes, and after a break sends many in one packet.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from polytrace.collector.batches import Column
from polytrace.collector.reading import MarkReader
from polytrace.collector.settings import CollectorSettings
from polytrace.experiments.runs.judge import TrueRoute


def packets_by_route(routes: Sequence[TrueRoute], capture: Path) -> Counter[TrueRoute]:
    """`routes` are in the order of their installation, and each replaces its flow's last."""
    routes_of: dict[str, list[TrueRoute]] = defaultdict(list)
    for route in routes:
        routes_of[route.flow].append(route)
    packets: Counter[TrueRoute] = Counter()
    for flow, times in _arrival_times(capture):
        own = routes_of[flow]
        installed = np.searchsorted([route.time for route in own], times, "right")
        packets.update(dict(zip(own, np.bincount(installed)[1:].tolist(), strict=False)))
    return packets


def _arrival_times(capture: Path) -> Iterator[tuple[str, Column]]:
    """A flow comes again for each batch of the capture that has packets of it."""
    with capture.open("rb") as stream:
        reader = MarkReader(stream, str(capture), warn=lambda _: None)
        for batch in reader.batches(CollectorSettings()):
            order = np.lexsort((batch.flow_low, batch.flow_high))
            is_new = (np.diff(batch.flow_high[order]) != 0) | (np.diff(batch.flow_low[order]) != 0)
            for entries in np.split(order, np.flatnonzero(is_new) + 1) if len(order) else ():
                yield batch.name_of(entries[0]), batch.times[entries]
