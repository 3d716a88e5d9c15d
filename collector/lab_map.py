"""What a lab is known to look like. It casts doubt on paths, and never adds a switch to one."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, NamedTuple

from polytrace.collector.settings import CollectorSettings

OUTSIDE = ""
"""Stands for whatever a hardware port leads to."""


class Doubt(NamedTuple):
    """Only the last `trusted` hops of a path hold."""

    trusted: int
    reason: str


@dataclass
class LabMap:
    """Nodes go by name, and those in `ids` are hops.

    `carriers` are the hosts that can pass packets on, and `owners` the nodes of each address.
    `hazards` say how a node may lose marks. A packet can cross from a switch to those it is
    `patched` to without being marked. The `ad_hoc` nodes are hops of their own packets too, so a
    path from or to one of them includes it.
    """

    ids: dict[str, int] = field(default_factory=dict)
    links: dict[str, set[str]] = field(default_factory=dict)
    hosts: set[str] = field(default_factory=set)
    carriers: set[str] = field(default_factory=set)
    owners: dict[str, set[str]] = field(default_factory=dict)
    hazards: dict[str, str] = field(default_factory=dict)
    patched: dict[str, set[str]] = field(default_factory=dict)
    ad_hoc: set[str] = field(default_factory=set)

    def link(self, one: str, other: str) -> None:
        self.links.setdefault(one, set()).add(other)
        self.links.setdefault(other, set()).add(one)

    def absorb(self, other: "LabMap") -> None:
        """Makes this a map of all that either has had."""
        for name in (each.name for each in fields(self)):
            own, theirs = getattr(self, name), getattr(other, name)
            if name in ("links", "owners", "patched"):
                theirs = {key: names | own.get(key, set()) for key, names in theirs.items()}
            own |= theirs

    @classmethod
    def union(cls, maps: Sequence["LabMap"]) -> "LabMap":
        """A map of all that any of these has had. Of a single map, that map itself."""
        if len(maps) == 1:
            return maps[0]
        united = cls()
        for each in maps:
            united.absorb(each)
        return united

    def to_json(self) -> dict[str, Any]:
        return {each.name: _plain(getattr(self, each.name)) for each in fields(self)}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "LabMap":
        def sets(key: str) -> dict[str, set[str]]:
            return {name: set(map(str, names)) for name, names in record[key].items()}

        return cls(
            {name: int(switch) for name, switch in record["ids"].items()},
            sets("links"),
            set(map(str, record["hosts"])),
            set(map(str, record["carriers"])),
            sets("owners"),
            {name: str(hazard) for name, hazard in record["hazards"].items()},
            sets("patched"),
            set(map(str, record.get("ad_hoc", ()))),
        )

    def reach(self, starts: Set[str]) -> set[str]:
        """The nodes that are one link away, or further only by hosts that are not hops."""
        found: set[str] = set()
        waiting = list(starts)
        while waiting:
            new = self.links.get(waiting.pop(), set()) - found
            found |= new
            waiting += (name for name in new if name in self.carriers and name not in self.ids)
        return found

    def end_hops(self, hosts: Set[str]) -> set[str]:
        """The hops at which a path from or to one of these hosts may end."""
        return (self.reach(hosts - self.ad_hoc) | self.ad_hoc & hosts) & self.ids.keys()

    def neighbours(self) -> dict[int, list[int]]:
        """Of each hop, by ID."""
        return {
            switch: sorted(self.ids[n] for n in self.reach({name}) - {name} if n in self.ids)
            for name, switch in self.ids.items()
        }

    def offered_to(self, settings: CollectorSettings) -> CollectorSettings:
        """The packed mark takes candidates from the map. The paper's is decoded without."""
        if settings.decoding.width is None or not self.ids:
            return settings
        lasts = {address: self.end_hops(to) for address, to in self.owners.items()}
        sinks = {address: self.ids[min(hops)] for address, hops in lasts.items() if len(hops) == 1}
        return replace(settings, neighbours=self.neighbours(), sinks=sinks)

    def senders_of(self, address: str, path: Sequence[int]) -> set[str]:
        """An address that no node has may be anyone's, and NAT lends its own to others."""
        owners = self.owners.get(address, set())
        # An ad hoc node lends nothing to a packet whose path begins with it, or lacks it.
        lenders = {
            name
            for name in owners & self.carriers
            if name not in self.ad_hoc or self.ids[name] in path[1:]
        }
        near = {self.ids.get(name) for name in lenders | self.reach(lenders)}
        return self.hosts | {OUTSIDE} if not owners or near & set(path) else owners

    def returns_by_routers(self, path: Sequence[int]) -> bool:
        """Whether it only comes back to switches from a router on them, which is no loop."""
        serving = Counter(
            self.ids.get(name)
            for host in self.carriers - self.ad_hoc
            for name in self.links.get(host, ())
        )
        repeated = {switch for switch in path if path.count(switch) > 1}
        # Each router that is no hop may hand a packet back to the same switch once.
        return repeated <= serving.keys() and all(
            times <= (serving[one] if one == other else 1)
            for (one, other), times in Counter(pairwise(path)).items()
        )

    def doubt(
        self, path: Sequence[int], senders: Set[str] | None, receivers: Set[str]
    ) -> Doubt | None:
        """`senders` is None for a path that does not claim to reach back to the source."""
        name_of = {switch: name for name, switch in self.ids.items()}
        later = receivers
        for trusted, switch in enumerate(reversed(path)):
            if switch not in name_of:
                return Doubt(trusted, f"the lab has no switch {switch}, so the mark was forged")
            is_receiver = not trusted and name_of[switch] in receivers & self.ad_hoc
            if later and not is_receiver and (reason := self._doubt_step({name_of[switch]}, later)):
                return Doubt(trusted, reason)
            later = {name_of[switch]}
        reason = self._doubt_start(senders, later) if senders is not None else None
        return Doubt(len(path), reason) if reason else None

    def _doubt_start(self, senders: Set[str], first: Set[str]) -> str | None:
        if not first & self.ad_hoc:
            return self._doubt_step(senders, first)
        if first & senders or first & self.reach(senders - self.ad_hoc):
            return None
        return (
            f"the marks begin at {min(first)}, which does not own the source address; "
            "it forged that address, or the mark was lost before it"
        )

    def _doubt_step(self, earlier: Set[str], later: Set[str]) -> str | None:
        reached = self.reach(earlier)
        for name in sorted(later):
            if entries := reached & self.patched.get(name, set()):
                return self.hazards.get(min(entries), f"{min(entries)} has a patch port")
        if reached & later:
            return None
        start = min(earlier) if len(earlier) == 1 else "any host"
        return f"no link leads from {start} to {min(later)}; {self._likely_cause(earlier, later)}"

    def _likely_cause(self, earlier: Set[str], later: Set[str]) -> str:
        import networkx as nx  # Slow to import, and seldom needed.

        graph = nx.Graph((one, other) for one, names in self.links.items() for other in names)
        graph.add_edges_from((one, other) for one, names in self.patched.items() for other in names)
        graph.add_nodes_from([*earlier, *later])
        graph.remove_nodes_from({OUTSIDE} - earlier)
        between = nx.multi_source_dijkstra_path(graph, set(earlier)).get(min(later), [])
        hazards = [self.hazards[name] for name in reversed(between) if name in self.hazards]
        general = "the mark was lost or forged on the way, or a switch rewrote the source address"
        return hazards[0] if hazards else general


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    return sorted(value) if isinstance(value, set) else value
