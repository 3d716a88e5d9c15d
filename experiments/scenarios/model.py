"""A checked scenario, with every switch named by its ID."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import Path
from polytrace.algebra.marking import MarkerSettings
from polytrace.collector.parsing.flow_names import tree_name
from polytrace.controller.routes import KEEP
from polytrace.support.frames import flow_name
from polytrace.switch_agents.coding.settings import MarkChoice
from polytrace.testbed.layout import HostPlan
from polytrace.testbed.shaping import Shaping
from polytrace.topologies import Topology
from polytrace.topologies.movements.links import LinkChange
from polytrace.topologies.movements.model import Movement

Link = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Flow:
    """Traffic between two hosts. With no `paths`, it starts on the `width` shortest.

    An attacker forges a random source address in each packet, and sends from `start` to `stop`,
    in seconds. The collector takes a flow that is `by_destination` with all others to its sink.
    """

    label: str
    source: HostPlan
    sink: HostPlan
    claimed_address: str
    traffic: str = "udp"
    rate: float = 1000
    paced: bool = True
    size: int = 200
    connections: int = 1
    paths: tuple[Path, ...] = ()
    width: int = 1
    prefill: Path = ()
    pretend: Path = ()
    is_attacker: bool = False
    start: float = 0.0
    stop: float | None = None
    by_destination: bool = False

    @property
    def name(self) -> str:
        """What the collector calls it. Senders that forge one address share a name."""
        if self.by_destination:
            return tree_name(self.sink.address)
        return flow_name(self.claimed_address, self.sink.address)

    @property
    def ends(self) -> dict[str, str]:
        """How a request to the controller names it."""
        return {"from": self.source.address, "to": self.sink.address}


@dataclass(frozen=True)
class Reroute:
    """With no `paths`, the controller picks at random. A multicast's one path is a stretch."""

    flow: Flow
    paths: tuple[Path, ...] = ()


@dataclass(frozen=True)
class SetLinks:
    """`states` says whether each link is to be up. All of them change at one moment."""

    states: Mapping[Link, bool]


@dataclass(frozen=True)
class SetSwitch:
    switch: int
    up: bool


@dataclass(frozen=True)
class Spoof:
    marker: MarkerSettings


@dataclass(frozen=True)
class Restart:
    """Kills the controller or the collector, and starts it again after `seconds`."""

    service: str
    seconds: float


@dataclass(frozen=True)
class Wait:
    seconds: float


Action = Reroute | SetLinks | SetSwitch | Spoof | Restart | Wait


@dataclass(frozen=True)
class Step:
    """Starts no sooner than `at` seconds; with `settle`, lasts until its routes are decoded."""

    action: Action
    at: float = 0.0
    settle: bool = True


@dataclass(frozen=True)
class Dwell:
    """The least that a flow stays on a decoded route before a reroute. `packets` is per path."""

    packets: int = 48
    seconds: float = 0.0


@dataclass(frozen=True)
class Decoding:
    """`arguments` are the same settings as flags of `collect` and `decode`.

    `parameters` are for a user's decoder.
    """

    settings: DecoderSettings
    decoder: str
    use_topology: bool
    arguments: tuple[str, ...]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    by_destination: bool = False


@dataclass(frozen=True)
class Fault:
    """`switch` corrupts packets with `probability`, in the share `awake` of the slots."""

    switch: int
    probability: float
    awake: float
    choice: str
    slots: int


@dataclass(frozen=True)
class Multicast:
    """With `must_deliver`, data is sent after a hunt even if no route avoids the suspects."""

    code: str
    one_way: bool
    paths: int | None
    data: bytes = field(repr=False)
    file_name: str | None
    must_deliver: bool
    mark_choice: MarkChoice
    compare_routing: bool
    fault: Fault | None


@dataclass(frozen=True)
class Mobility:
    """Nodes are linked within `range` metres. `changes` are in seconds from the run's start."""

    movement: Movement
    range: float
    seconds: float
    changes: tuple[LinkChange, ...]


@dataclass(frozen=True)
class Scenario:
    """`settings` is the scenario as written, with flags applied and main defaults filled in.

    With a `multicast`, there is one flow for each of its sinks. With `mobility`, the topology has
    every link that is ever up.
    """

    settings: Mapping[str, Any]
    topology: Topology
    seed: int
    expect: str
    agent: str
    datapath: str
    edge_reset: bool
    markers: Mapping[int, MarkerSettings]
    decoding: Decoding
    shaping: Mapping[Link, Shaping]
    flows: tuple[Flow, ...]
    timeline: tuple[Step, ...]
    multicast: Multicast | None = None
    dwell: Dwell = Dwell()
    routing: str = KEEP
    down_at_start: frozenset[Link] = frozenset()
    mobility: Mobility | None = None

    @property
    def hosts(self) -> list[HostPlan]:
        hosts = {host for flow in self.flows for host in (flow.source, flow.sink)}
        return sorted(hosts, key=lambda host: host.number)

    @property
    def sinks(self) -> list[HostPlan]:
        return list(dict.fromkeys(flow.sink for flow in self.flows))

    @property
    def collector_map(self) -> Topology:
        """The map that the collector may be given. Of moving nodes, it says only which exist."""
        if not self.mobility:
            return self.topology
        pairs = itertools.combinations(self.topology.names, 2)
        return Topology.of(self.topology.name, self.topology.switches, pairs)

    @property
    def common_rate_mbit(self) -> float | None:
        """None unless every link has the same rate limit."""
        rates = {self.shaping.get(link, Shaping()).rate_mbit for link in self.topology.links}
        return rates.pop() if len(rates) == 1 else None

    @property
    def may_lose_packets(self) -> bool:
        failures = any(isinstance(step.action, SetLinks | SetSwitch) for step in self.timeline)
        failures = failures or bool(self.down_at_start or self.mobility)
        return failures or any(shaping.may_drop for shaping in self.shaping.values())
