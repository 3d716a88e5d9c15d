"""Random labs must behave the same untraced, traced and untraced again.

POLYTRACE_LABS=200 runs that many seeds.
"""

import contextlib
import os
import re
import socket
import struct
from collections import defaultdict
from functools import partial

import pytest

import polytrace
from polytrace.support.frames import internet_checksum
from polytrace.support.processes import wait_for
from polytrace.support.sockets import force_receive_buffer
from tests.lab.building import configure, inside, send_over_tcp
from tests.lab.machine import on_machine
from tests.lab.random_labs import RandomLab

pytestmark = pytest.mark.live

SEEDS = range(int(os.environ.get("POLYTRACE_LABS", 6)))
MTU_DISCOVER, IPV6_MTU_DISCOVER, NEVER_DF, ALWAYS_DF = 10, 23, 0, 3
JUMBO = 7500


def sizes_around(lab, change):
    near = {mtu + change + step for mtu in lab.mtus for step in (-15, -7, 0, 1, 4, 5, 8, 16, 21)}
    return sorted({84, 1000, *near})


class Pinger:
    """Needs no timeout to call a packet lost: small ones that were sent after it have come back.

    On the kernel datapath, small ones can overtake a packet that waits for Open vSwitch's daemon.
    So an answer that comes later is still added to the list that its `ping` returned.
    """

    def __init__(self, host, address):
        self._is_ipv6 = ":" in address
        family, protocol = (socket.AF_INET6, 58) if self._is_ipv6 else (socket.AF_INET, 1)
        with inside(host):
            self._socket = socket.socket(family, socket.SOCK_RAW, protocol)
        force_receive_buffer(self._socket, 1 << 22)
        self._socket.settimeout(0.05)
        self._address, self._number = address, 0
        self._answers = defaultdict(list)

    def ping(self, size, discovery):
        """The length of each answer, and the type, code and MTU of each error."""
        option = (41, IPV6_MTU_DISCOVER) if self._is_ipv6 else (0, MTU_DISCOVER)
        self._socket.setsockopt(*option, discovery)
        try:
            number = self._send(size)
        except OSError as error:
            return [error.strerror]
        return self.answers_since(number)

    def answers_since(self, number=None):
        def small_ping_returns(first):
            # The userspace datapath drops what follows an oversized packet in the same batch.
            self._send(48)
            with contextlib.suppress(TimeoutError):
                while ((answer := self._receive())[0] or 0) < first:
                    self._answers[number if answer[0] is None else answer[0]].append(answer[1])
                return True

        for _ in range(2):
            wait_for(partial(small_ping_returns, self._number + 1), "h2 to answer")
        return self._answers[number]

    def close(self):
        self._socket.close()

    def _send(self, size):
        self._number += 1
        request, header = (128, 40) if self._is_ipv6 else (8, 20)
        body = struct.pack("!BxxxHH", request, 7, self._number).ljust(size - header, b"\0")
        checksum = internet_checksum(body + bytes(len(body) % 2)).to_bytes(2, "big")
        self._socket.sendto(body[:2] + checksum + body[4:], (self._address, 0))
        return self._number

    def _receive(self):
        packet = self._socket.recv(1 << 16)
        body = packet if self._is_ipv6 else packet[(packet[0] & 15) * 4 :]
        kind, code, number = struct.unpack_from("!BB4xH", body)
        if kind in (0, 129):
            return number, len(body)
        return (None, (kind, code, number)) if kind < 128 else (0, "neighbour discovery")


def forget_mtus(lab):
    for host in lab.net.hosts:
        with inside(host), open("/proc/sys/net/ipv4/route/flush", "w") as flush:
            flush.write("1")


def datagrams(lab, pinger, sizes):
    with inside(lab.net["h2"]):
        receiver = socket.socket(type=socket.SOCK_DGRAM)
    with inside(lab.net["h1"]):
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with receiver, sender:
        receiver.bind((lab.address, 0))
        receiver.setblocking(False)
        sender.setsockopt(socket.IPPROTO_IP, MTU_DISCOVER, NEVER_DF)
        arrived = []
        for size in sizes:
            sender.sendto(bytes(size - 28), receiver.getsockname())
            pinger.answers_since()
            with contextlib.suppress(BlockingIOError):
                arrived.append(len(receiver.recv(1 << 16)))
    return arrived


def ipv6_outcomes(lab, change, segment):
    """Routers fragment nothing here, so each size is sent again after any Packet Too Big."""
    h1, h2 = lab.net["h1"], lab.net["h2"]
    with contextlib.closing(Pinger(h1, lab.ipv6_address)) as pinger:
        pinger.answers_since()
        for host in (h1, h2):
            configure(host, "ip -6 route flush cache")
        sizes = [*sizes_around(lab, change), 20_000]
        found = [pinger.ping(size, way) for size in sizes for way in (ALWAYS_DF, NEVER_DF)]
    for host in (h1, h2):
        configure(host, "ip -6 route flush cache")
    send_over_tcp(h1, h2, address=lab.ipv6_address, segment=segment)
    return found, configure(h1, f"traceroute -n -q 1 -N 1 -w 5 {lab.ipv6_address}").count("fd00")


def outcomes(lab, change=0):
    h1, h2, found = lab.net["h1"], lab.net["h2"], {}
    with contextlib.closing(Pinger(h1, lab.address)) as pinger:
        pinger.answers_since()
        for discovery in (ALWAYS_DF, NEVER_DF):
            for size in [*sizes_around(lab, change), 20_000]:
                forget_mtus(lab)
                found["ping", discovery, size] = pinger.ping(size, discovery)
        forget_mtus(lab)
        found["udp"] = datagrams(lab, pinger, [*sizes_around(lab, change)[::3], 20_000])
    hops = configure(h1, f"traceroute -n -q 1 -N 1 -w 5 {lab.address}")
    found["traceroute"] = re.findall(r"^ *\d+ +(\S+)", hops, re.MULTILINE)
    assert found["traceroute"][-1] == lab.address
    forget_mtus(lab)
    # Nothing reports a layer 2 bottleneck, so such labs hold TCP to a size that fits.
    segment = 1200 if lab.parts & {"narrow switch link", "vxlan"} else None
    send_over_tcp(h1, h2, address=lab.address, segment=segment)
    if lab.has_ipv6:
        found["ipv6"] = ipv6_outcomes(lab, change, segment)
    return found


def round_of_outcomes(lab, later, catch_up=lambda: None):
    found = outcomes(lab)
    if later == "rename":
        lab.rename_a_port()
        catch_up()
        found["renamed"] = outcomes(lab)
    elif later == "jumbo":
        lab.set_mtus(JUMBO)
        catch_up()
        found["jumbo"] = outcomes(lab, JUMBO)
        lab.set_mtus(0)
        catch_up()
    return found


def configuration(lab):
    """Links, routes, qdiscs and offloads, less what the kernel changes by itself and renames."""
    found = {}
    for node in [*lab.net.hosts, lab.net.switches[0]]:
        script = "ip -d link; ip -4 route show table all; tc qdisc"
        script += "".join(f"; ethtool -k {name}" for name in node.intfNames())
        text = re.sub(r"\w+-(eth|new)\d+", "PORT", configure(node, script))
        shifting = r"NO-CARRIER,|,LOWER_UP|state \w+|linkdown |_timer +[\d.]+|qdisc noqueue.*\n"
        found[node.name] = re.sub(shifting, "", text)
    return found


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_lab_behaves_the_same_when_traced(seed, tmp_path):
    def work():
        lab = RandomLab(seed)
        lab.start()
        later = lab.rng.choice([None, "rename", "jumbo"])
        options = lab.rng.choice(
            [{}, {"prime": 4294967291}, {"mark": "packed"}, {"mark": "packed", "routers": True}]
        )
        options["ipv6"] = lab.rng.choice([None, lab.has_ipv6])
        print(lab.has_ipv6, lab.way, lab.parts, later, options)
        untraced = round_of_outcomes(lab, later)
        before = configuration(lab)
        with polytrace.trace(lab.net, **options) as tracing:
            assert round_of_outcomes(lab, later, tracing.counters) == untraced
            path = [tracing.names[hop] for hop in tracing.path("h1", lab.address)]
            if lab.has_ipv6 and (options["ipv6"] or "mark" in options):
                assert [tracing.names[hop] for hop in tracing.path("h1", lab.ipv6_address)] == path
        assert configuration(lab) == before
        assert round_of_outcomes(lab, later) == untraced
        events = list(tracing.events())
        print(*map(tracing.describe, events), sep="\n")
        assert path == [name for name in lab.way if name[0] == "s" or options.get("routers")]
        lines = {re.sub(r" \(.*?\)", "", tracing.describe(event)).strip() for event in events}
        whole = {line for line in lines if "..." not in line}
        for ends, way in (("h1->h2", path), ("h2->h1", path[::-1])):
            assert {line for line in whole if ends in line} <= {
                f"{ends}  path     {' > '.join(way)}"
            }
        # A gateway answers a packet that is too big for its tunnel in the name of the far host.
        assert whole == lines or "vxlan" in lab.parts
        counters = tracing.counters()
        assert counters["collector"]["marks"] > 100
        assert not any(counts["dropped"] for counts in counters["switches"].values())

    on_machine(work, tmp_path)
