"""Captures of floods, whose marks come from the real markers."""

import ipaddress
import random
from dataclasses import replace
from itertools import pairwise

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import layout_for
from polytrace.algebra.marking import Marker, MarkerSettings, carry, carry_packed
from polytrace.algebra.packed.mark import packed_option
from polytrace.collector.capture.pcap import FILE_HEADER, pack_records
from polytrace.collector.settings import CollectorSettings
from polytrace.support.frames import hop_by_hop_option, is_ipv6, udp_frame
from tests.collector.samples import Decoded

VICTIM = "10.0.0.1"
TREE = f"*->{VICTIM}"
PATHS = [(31, 21, 11, 1), (32, 21, 11, 1), (47, 46, 45, 44, 43, 42, 41, 12, 1), (21, 11, 1)]
"""The last one's attacker sits on the paths of the first two."""


class Flood:
    """`switches` has settings for those that differ from the rest, such as a liar."""

    def __init__(self, settings=None, victim=VICTIM, seed=1, switches=None):
        self.settings = settings or DecoderSettings()
        self.frames, self.victim, self.now = [], victim, 1_700_000_000.0
        self._rng, self._markers, self._switches = random.Random(seed), {}, switches or {}
        self._seed = seed

    def send(self, rates, seconds, source=None, victim=None):
        """`rates` has each path's packets a second. With no `source`, each packet forges one."""
        total = sum(rates.values())
        for path in self._rng.choices([*rates], [*rates.values()], k=round(total * seconds)):
            self.now += 1 / total
            self.frames.append((self.now, self._frame(path, source, victim or self.victim)))
        return self

    def pcap(self):
        return FILE_HEADER + pack_records(sorted(self.frames))[0]

    def decode(self, read_size=1 << 30, stated=None, **settings):
        settings = CollectorSettings(stated or self.settings, by_destination=True, **settings)
        decoded = Decoded(self.pcap(), settings, read_size)
        decoded.events += [event.to_json() for event in decoded.tracker.finish()]
        return decoded.events

    def _frame(self, path, source, victim):
        forged = self._rng.getrandbits(128 if is_ipv6(victim) else 32)
        kind = ipaddress.IPv6Address if is_ipv6(victim) else ipaddress.IPv4Address
        markers = [self._marker(switch) for switch in path]
        if not path:
            option = b""
        elif self.settings.width:
            option = packed_option(carry_packed(markers, forged))
        else:
            option = layout_for(self.settings.prime).pack(carry(markers))
        options = hop_by_hop_option(option) if is_ipv6(victim) else option
        return udp_frame(source or str(kind(forged)), victim, options=options)

    def _marker(self, switch):
        if switch not in self._markers:
            given = self.settings
            usual = MarkerSettings(switch, given.scheme, given.prime, self._seed, width=given.width)
            self._markers[switch] = Marker(replace(usual, **self._switches.get(switch, {})))
        return self._markers[switch]


def of_kind(events, kind):
    return [event for event in events if event["event"] == kind]


def entry_paths(events):
    """The paths that were said to begin where traffic enters."""
    return {tuple(each["path"]) for each in of_kind(events, "path") if each["source_reached"]}


def last_shares(events):
    return {tuple(each["path"]): each["share"] for each in of_kind(events, "tree")[-1]["entries"]}


def map_of(paths):
    neighbours = {switch: set() for path in paths for switch in path}
    for path in paths:
        for one, other in pairwise(path):
            neighbours[one].add(other)
            neighbours[other].add(one)
    return {
        "neighbours": {key: sorted(near) for key, near in neighbours.items()},
        "sinks": {"*": 1},
    }
