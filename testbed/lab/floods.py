"""Names the hosts behind a flood with forged sources, and says when the flood starts and ends.

Marks show the switch at which packets enter, and no more. The agents add the rest: they report each
packet that leaves a host with a source address that no host owns. A host is named if it did that,
and hangs on the entry switch. Where the agents cannot see hosts, all that hang on it are named.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polytrace.algebra.findings import TreeEntry
from polytrace.algebra.mark import Path
from polytrace.collector.events import FloodEvent
from polytrace.collector.flows.trees import MOST_UNOWNED_FLOWS, TreeTracker
from polytrace.collector.lab_map import OUTSIDE
from polytrace.collector.output.review import PathReview
from polytrace.collector.output.wording import address_count
from polytrace.collector.parsing.flow_names import destination_of
from polytrace.support.frames import packed_address
from polytrace.switch_agents.lab.observations import Observations, address_key
from polytrace.testbed.lab.network.fabric import Fabric

_SENDER_MEMORY_SECONDS = 5.0


class _Senders(NamedTuple):
    """Hosts that were seen to forge, if `are_seen`. Otherwise any one of them may be the sender."""

    names: tuple[str, ...]
    are_seen: bool


class FloodWatch:
    """If `has_only_unowned` is false, the trees also hold packets whose sources are true."""

    def __init__(
        self, fabric: Fabric, trees: TreeTracker, review: PathReview, has_only_unowned: bool
    ) -> None:
        self._fabric = fabric
        self._trees = trees
        self._review = review
        self._has_only_unowned = has_only_unowned
        self._forged_at: dict[tuple[int, str], float] = {}
        """By destination's key and host: when the host last sent there from an unowned address."""
        self._told: dict[tuple[str, Path], FloodEvent] = {}

    def note_senders(self, unowned: Observations) -> bool:
        """Takes packets that left hosts from unowned addresses, and says if a sender is new."""
        now, is_news = time.monotonic(), False
        pairs = unowned["packet"]["destination"].astype(np.uint64) << 32 | unowned["port"]
        for pair in np.unique(pairs).tolist():
            if port := self._fabric.port(pair & 0xFFFFFFFF):
                is_news |= not self._has_forged(pair >> 32, port.node)
                self._forged_at[pair >> 32, port.node] = now
        return is_news

    def news(self, is_last: bool = False) -> list[FloodEvent]:
        """The floods that have started or ended. At the last call, also those that have grown."""
        events: list[FloodEvent] = []
        for tree, former in self._trees.trees():
            for entry in self._review.reviewed_entries(tree.flow, tree.entries):
                events += self._news_of(tree.flow, entry, is_last)
            for entry in former:
                if told := self._told.pop((tree.flow, entry.path), None):
                    events.append(self._event(tree.flow, entry, _senders_in(told), ended=True))
        return events

    def _news_of(self, flow: str, entry: TreeEntry, is_last: bool) -> Iterator[FloodEvent]:
        if not entry.source_reached:
            return
        senders, told = self._senders(flow, entry.path), self._told.get((flow, entry.path))
        if told is None:
            is_flood = senders.are_seen and entry.sources > MOST_UNOWNED_FLOWS
            is_news = self._has_only_unowned or is_flood
        elif senders.are_seen and not {*senders.names} <= {*told.senders}:
            is_news = True
        else:
            is_news, senders = is_last and entry.sources > told.addresses, _senders_in(told)
        if is_news:
            self._told[flow, entry.path] = event = self._event(flow, entry, senders)
            yield event

    def _has_forged(self, destination: int, host: str) -> bool:
        last = self._forged_at.get((destination, host))
        return last is not None and time.monotonic() - last < _SENDER_MEMORY_SECONDS

    def _senders(self, flow: str, path: Path) -> _Senders:
        lab_map, destination = self._review.map, destination_of(flow)
        entry = {name for name, switch in lab_map.ids.items() if switch == path[0]}
        # An ad hoc node is the first hop of its own packets, and so rules its neighbours out.
        own, beside = entry & lab_map.ad_hoc, lab_map.reach(entry) - lab_map.ad_hoc
        nearby = own | (beside - lab_map.ids.keys()) & (lab_map.hosts | {OUTSIDE})
        key = address_key(packed_address(destination))
        # A router does not mark the packets that it makes, so it may be next to the entry too.
        seen = [host for host in own | beside if self._has_forged(key, host)]
        possible = nearby - lab_map.owners.get(destination, set())
        return _Senders(tuple(sorted(seen or possible)), are_seen=bool(seen))

    def _event(
        self, flow: str, entry: TreeEntry, senders: _Senders, ended: bool = False
    ) -> FloodEvent:
        lab_map, destination = self._review.map, destination_of(flow)
        victim = min(lab_map.owners.get(destination) or [destination])
        way = " > ".join(self._fabric.titles.get(hop, str(hop)) for hop in entry.path)
        may_be_true = not senders.names or {OUTSIDE, *lab_map.carriers} & {*senders.names}
        reason = _in_words(senders, entry.sources, not may_be_true, victim, way, ended)
        return FloodEvent(
            flow=flow,
            path=entry.path,
            senders=tuple(filter(None, senders.names)),
            seen_sending=senders.are_seen,
            addresses=entry.sources,
            ended=ended,
            reason=reason,
        )


def _senders_in(told: FloodEvent) -> _Senders:
    return _Senders(told.senders, told.seen_sending)


def _in_words(
    senders: _Senders, addresses: int, are_forged: bool, victim: str, way: str, ended: bool
) -> str:
    """Addresses that come from a gateway or from outside the lab may well be their senders' own."""
    names = [name or "the outside" for name in senders.names]
    who = (" and " if senders.are_seen else " or ").join(names)
    count, noun = address_count(addresses), "address" if addresses == 1 else "addresses"
    sources = f"{count} forged {noun}" if are_forged else f"{count} {noun} that no host owns"
    if ended:
        whose = f"of {who} " if are_forged else ""
        return f"the packets {whose}from {sources} no longer reach {victim} by {way}"
    if not are_forged:
        whence = f"from {who}, " if who else ""
        return f"packets from {sources} reach {victim} {whence}by {way}"
    verb = "send" if senders.are_seen and len(names) > 1 else "sends"
    return f"{who} {verb} to {victim} from {sources}, by {way}"
