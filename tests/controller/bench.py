"""A router joined to simulated flow tables, with messages delivered one at a time."""

from collections import deque
from dataclasses import replace

from polytrace.controller.messages import (
    AddRule,
    AddSelectGroup,
    Barrier,
    DeleteGroup,
    DeleteRules,
    ListGroups,
    PacketOut,
)
from polytrace.controller.requests import answer
from polytrace.controller.router import Router, RouterSettings
from polytrace.experiments.runs.dataplane import DataPlane
from polytrace.support.frames import udp_frame
from polytrace.testbed.layout import HostPlan, NetworkLayout
from polytrace.topologies import load_topology


class Bench:
    def __init__(self, topology, first, last, discover=False, **settings):
        self.source, self.sink = HostPlan(1, (first,)), HostPlan(2, (last,))
        self.layout = NetworkLayout(load_topology(topology), [self.source, self.sink])
        self.ends = {"from": self.source.address, "to": self.sink.address}
        self.entry, self.exit = (ports[0] for ports in self.layout.host_ports.values())
        self.peers = {a: b for ends in self.layout.links.values() for a, b in (ends, ends[::-1])}
        self.plane = DataPlane(self.layout)
        self.truth, self.to_hosts = [], []
        self.queues = {switch: deque() for switch in self.layout.dpids}
        self.tables = {switch: {} for switch in self.layout.dpids}
        self.groups, self.away = set(), set()
        self.room = {}
        self.refuses = lambda message: False
        self.now = 0.0
        self.settings = RouterSettings(None if discover else self.layout.wiring(), **settings)
        self.start()

    def start(self, order=None):
        self.settings = replace(self.settings, nonce=self.settings.nonce + 1)
        self.router = Router(self.settings, self.truth.extend, list(self.truth), self.now)
        for switch in order or self.layout.dpids:
            self.connect(switch)
            self.flush()

    def connect(self, switch):
        self.away.discard(switch)
        ends = [*self.peers, self.entry, self.exit]
        ports = [e.port for e in ends if e.switch == switch and e not in self.plane.down_ports]
        self.send(self.router.switch_connected(switch, ports, self.now))

    def disconnect(self, switch, empty=False):
        self.away.add(switch)
        self.queues[switch].clear()
        if empty:
            self.plane.clear(switch)
            self.tables[switch].clear()
            self.groups = {group for group in self.groups if group[0] != switch}
        self.send(self.router.switch_disconnected(switch, self.now))

    def fill(self, switch, spare=0):
        self.room[switch] = len(self.tables[switch]) + spare

    def send(self, messages):
        for message in messages:
            if message.switch not in self.away:
                self.queues[message.switch].append(message)

    def deliver_one(self, switch):
        message = self.queues[switch].popleft()
        if isinstance(message, Barrier):
            self.send(self.router.barrier_answered(switch, message.token, self.now))
        elif isinstance(message, PacketOut):
            self._emit(message)
        elif isinstance(message, ListGroups):
            own = [group for at, group in self.groups if at == switch]
            self.send(self.router.groups_listed(switch, own))
        elif reason := self._store(message):
            self.send(self.router.message_refused(switch, message.token, reason, self.now))
        else:
            self.plane.apply(message)

    def _store(self, message):
        """Keeps account as a switch does, and gives the reason if it refuses."""
        table = self.tables[message.switch]
        match message:
            case AddRule() | AddSelectGroup() if self.refuses(message):
                return "unsupported"
            case AddRule(switch, fields, actions):
                place = message.priority, tuple(fields.items())
                if place not in table and len(table) >= self.room.get(switch, 1 << 30):
                    return "table full"
                if hasattr(actions[0], "group") and (switch, actions[0].group) not in self.groups:
                    return "bad out group"
                table[place] = message.cookie
            case DeleteRules(_, cookie, mask):
                for place in [place for place, own in table.items() if not (own ^ cookie) & mask]:
                    del table[place]
            case AddSelectGroup(switch, group):
                self.groups.add((switch, group))
            case DeleteGroup(switch, group):
                self.groups.discard((switch, group))
        return None

    def _emit(self, message):
        relabelled = any(hasattr(action, "field") for action in message.actions)
        for port in [action.port for action in message.actions if hasattr(action, "port")]:
            peer = self.peers.get((message.switch, port))
            if peer is None or relabelled:
                self.to_hosts.append(((message.switch, port), message.frame))
            else:
                self.send(self.router.packet_in(peer, message.frame, self.now))

    def busy(self):
        return [switch for switch, queue in self.queues.items() if queue]

    def flush(self):
        while busy := self.busy():
            self.deliver_one(busy[0])

    def ask(self, command, flush=True, **fields):
        result = answer(self.router, {"command": command, **self.ends, **fields}, self.now)
        self.send(result.messages)
        if flush:
            self.flush()
            return result.confirmed()
        return result.reply

    def wait(self, seconds):
        self.now += seconds
        self.send(self.router.tick(self.now))
        self.flush()

    def set_link(self, one, other, up):
        for end in self.layout.link_ends(one, other):
            (self.plane.down_ports.discard if up else self.plane.down_ports.add)(end)
            self.send(self.router.port_changed(end, up, self.now))
        self.flush()

    def packet_in(self, at, frame):
        self.send(self.router.packet_in(at, frame, self.now))
        self.flush()

    def datagram(self):
        macs = tuple(bytes.fromhex(h.mac.replace(":", "")) for h in (self.source, self.sink))
        return udp_frame(self.source.address, self.sink.address, b"hello", macs=macs)

    def logged(self):
        return [record["path"] for record in self.truth]

    def path(self, flow_hash=0):
        """The switches that a packet would cross now; None if it would not arrive."""
        trip = self.plane.follow(self.entry, self.sink.mac, flow_hash)
        arrives = (trip.exit, trip.destination_mac) == (self.exit, self.sink.mac)
        return list(trip.switches) if arrives else None
