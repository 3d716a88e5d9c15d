"""Takes packets to the tree of their destination, whatever their sources, and gives back events.

With `--flows destination` every packet goes to a tree. A lab's tracer sends only those whose source
address no host owns, and only once a destination has had many such addresses. Each kind of mark has
a decoder of its own, as it has in an ordinary flow.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polytrace.algebra.findings import TreeEntry, TreeFound
from polytrace.algebra.trees.decoder import Arrivals, DatedFinding, TreeDecoder
from polytrace.collector.batches import PACKED, Column, Marks
from polytrace.collector.events import Event, PathEvent, TreeEvent
from polytrace.collector.flows.finding_events import finding_event, loop_event
from polytrace.collector.parsing.address_keys import AddressKeys, shuffled_keys, source_keys
from polytrace.collector.parsing.flow_names import destination_of, tree_name
from polytrace.collector.settings import CollectorSettings

MOST_TREES = 1024
MOST_UNOWNED_FLOWS = 8
"""So many addresses that no host owns keep flows of their own to one destination."""
_SWEEP_PACKETS = 1 << 18


@dataclass
class _Destination:
    """`decoders` are by the marks' prime. `recent` counts the packets since the last sweep."""

    address: str
    decoders: dict[int, TreeDecoder] = field(default_factory=dict)
    marks: int = 0
    recent: int = 0

    @property
    def flow(self) -> str:
        return tree_name(self.address)


class TreeTracker:
    """`untraced` counts the marks whose destination found no room, and `forgotten` whole trees."""

    def __init__(self, settings: CollectorSettings) -> None:
        self.untraced = self.forgotten = 0
        self._settings = settings
        self._destinations: dict[int, _Destination] = {}
        self._next_sweep = _SWEEP_PACKETS
        self._owned: Column | None = None
        self._unowned_flows: dict[int, set[int]] = {}
        if settings.owned_addresses is not None:
            self.set_owned(settings.owned_addresses)

    def __bool__(self) -> bool:
        return bool(self._destinations)

    def set_owned(self, addresses: Iterable[str]) -> None:
        """Says which addresses a lab's hosts have now."""
        self._owned = source_keys(addresses)

    def feed(self, marks: Marks, packets_before: int, events: list[Event]) -> Column | None:
        """Takes the entries that belong to trees, and says which those were; None if none did."""
        if self._owned is None and not self._settings.by_destination:
            return None
        keys = AddressKeys(*marks.address_keys())
        taken = np.ones(len(marks.rows), np.bool_)
        if not self._settings.by_destination:
            taken = self._of_many_unowned(marks, keys)
        entries, found = np.flatnonzero(taken), list[Event]()
        numbers = marks.rows + packets_before + 1
        while len(entries):
            if numbers[entries[0]] > self._next_sweep:
                self._sweep(int(numbers[entries[0]]))
            before = np.searchsorted(numbers[entries], self._next_sweep, "right")
            for own in _by_destination(keys.destinations, entries[:before], _have_options(marks)):
                found += self._feed_destination(marks, keys, numbers, own)
            entries = entries[before:]
        events += sorted(found, key=lambda event: event.at or 0)
        return taken if taken.any() else None

    def pass_time(self, time: float) -> list[Event]:
        """The events that follow if no packet has come until `time`."""
        return [e for flow, each in self._decoders() for e in _events(flow, each.pass_time(time))]

    def finish(self) -> list[Event]:
        """The events that follow at the end of the input, such as each tree as it then stands."""
        found = [event for flow, each in self._decoders() for event in _events(flow, each.finish())]
        return sorted(found, key=lambda event: event.at or 0)

    def trees(self) -> Iterator[tuple[TreeEvent, tuple[TreeEntry, ...]]]:
        """Each tree as it stands now, with the paths on which traffic entered earlier."""
        for flow, decoder in self._decoders():
            yield _tree_event(flow, decoder.tree()), decoder.former_entries()

    def flow_counts(self) -> dict[str, dict[str, Any]]:
        """What the collector's status says of each destination."""
        return {
            each.flow: {
                "packets": max(decoder.packets for decoder in each.decoders.values()),
                "marks": each.marks,
                "unexplained": sum(decoder.unexplained for decoder in each.decoders.values()),
            }
            for each in self._destinations.values()
        }

    def traced(self) -> int:
        """How many destinations have had a path."""
        return len({flow for flow, decoder in self._decoders() if decoder.has_paths})

    def _decoders(self) -> Iterator[tuple[str, TreeDecoder]]:
        for destination in self._destinations.values():
            for prime in sorted(destination.decoders):
                yield destination.flow, destination.decoders[prime]

    def _of_many_unowned(self, marks: Marks, keys: AddressKeys) -> Column:
        """Which entries are from addresses that no host owns, to a destination that has many.

        The whole batch is counted first, so that a fast flood's first addresses get no flows.
        """
        assert self._owned is not None
        gathered: Column = ~np.isin(keys.sources, self._owned)
        has_option = _have_options(marks)
        for own in _by_destination(keys.destinations, np.flatnonzero(gathered), has_option):
            key, sources = keys.destinations.item(own[0]), keys.sources[own]
            with_flows = self._unowned_flows.get(key, set())
            if key not in self._destinations:
                wanted = with_flows | set(sources[has_option[own]].tolist())
                if len(wanted) <= MOST_UNOWNED_FLOWS:
                    self._unowned_flows[key], gathered[own] = wanted, False
                    continue
            gathered[own] = ~np.isin(sources, np.array([*with_flows], np.uint64))
        return gathered

    def _feed_destination(
        self, marks: Marks, keys: AddressKeys, numbers: Column, own: Column
    ) -> Iterator[Event]:
        """A packet with no mark option goes to each decoder that its destination has by then."""
        key, has_option = keys.destinations.item(own[0]), _have_options(marks, own)
        marked = int(np.count_nonzero(marks.hops[own]))
        if key not in self._destinations:
            if not has_option.any() or len(self._destinations) == MOST_TREES:
                self.untraced += marked
                return
            self._destinations[key] = _Destination(destination_of(marks.name_of(own[0])))
        destination, primes = self._destinations[key], marks.prime[own]
        destination.marks += marked
        destination.recent += marked
        kinds = (
            np.unique(primes[has_option]) if primes.min() < primes.max() else primes[has_option][:1]
        )
        for prime in sorted({*destination.decoders, *kinds.tolist()}):
            is_of_prime = has_option & (primes == prime)
            is_fed = is_of_prime | ~has_option
            if prime not in destination.decoders:
                destination.decoders[prime] = self._new_decoder(destination.address, prime)
                is_fed[: is_of_prime.argmax()] = False
            fed = own[is_fed]
            columns = marks.hops, marks.x, marks.y, marks.age, marks.times, numbers
            arrivals = Arrivals._make(
                [*(each[fed] for each in columns), shuffled_keys(keys.sources[fed])]
            )
            yield from _events(destination.flow, destination.decoders[prime].feed(arrivals))

    def _new_decoder(self, address: str, prime: int) -> TreeDecoder:
        settings, is_packed = self._settings, prime == PACKED
        decoding = settings.decoding_for(
            settings.sink_of(address), settings.decoding.prime if is_packed else prime
        )
        return TreeDecoder(decoding, is_packed, settings.list_packets)

    def _sweep(self, packet: int) -> None:
        """If there is no room for more trees, forgets the half that have had the fewest marks."""
        self._next_sweep = -(-packet // _SWEEP_PACKETS) * _SWEEP_PACKETS
        destinations = self._destinations
        if len(destinations) == MOST_TREES:
            for key in sorted(destinations, key=lambda k: destinations[k].recent)[
                : MOST_TREES // 2
            ]:
                del destinations[key]
                self.forgotten += 1
        for destination in destinations.values():
            destination.recent = 0


def _have_options(marks: Marks, entries: Column | slice = slice(None)) -> Column:
    """Whether each packet has crossed a switch that marks, even if none has started a mark."""
    has_option: Column = (marks.hops[entries] > 0) | (marks.age[entries] != 0)
    return has_option


def _by_destination(destinations: Column, entries: Column, has_option: Column) -> list[Column]:
    """Groups the entries, in the order in which their destinations first got a mark option."""
    keys = destinations[entries]
    if not len(keys) or keys.min() == keys.max():
        return [entries] if len(keys) else []
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
    entries = entries[order]
    firsts = np.minimum.reduceat(np.where(has_option[entries], entries, len(has_option)), starts)
    groups = np.split(entries, starts[1:])
    return [groups[place] for place in np.argsort(firsts, kind="stable").tolist()]


def _events(flow: str, findings: list[DatedFinding]) -> Iterator[Event]:
    for finding, at, time in findings:
        if isinstance(finding, TreeFound):
            yield _tree_event(flow, finding, at, time)
            continue
        yield (event := finding_event(finding, flow, 0, at, time))
        if isinstance(event, PathEvent) and (loop := loop_event(event)):
            yield loop


def _tree_event(
    flow: str, tree: TreeFound, at: int | None = None, time: float | None = None
) -> TreeEvent:
    return TreeEvent(flow=flow, at=at, time=time, **vars(tree))
