"""Floods with forged sources in a lab, under `attach` and the API."""

import json
import random
import signal
import socket
import struct

import pytest

import polytrace
from polytrace.support.frames import udp_frame
from polytrace.support.processes import polytrace_command
from tests.lab.building import TWO_SUBNETS, configure, inside, lab, linux_bridge, route
from tests.lab.machine import on_machine, run
from tests.lab.test_attach import Program

pytestmark = pytest.mark.live

LINKS = "h1-s1 s1-s2 s2-s3 h2-s2 h3-s3 h4-s3"


def flood(attacker, first_hop, victim, count, seed=0):
    """Sends from addresses that the victim has no route to, so that it answers none."""
    rng = random.Random(seed)
    macs = [bytes.fromhex(mac.replace(":", "")) for mac in (attacker.MAC(), first_hop)]
    with inside(attacker), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        sender.bind((attacker.intfNames()[0], 0))
        for number in rng.sample(range(1 << 16), count):
            forged = socket.inet_ntoa(struct.pack("!BBH", 198, 18, number))
            source = f"2001:db8::{number:x}" if ":" in victim else forged
            sender.send(udp_frame(source, victim, macs=macs))


def floods_in(tracing, count):
    events = (event for event in tracing.events(timeout=30) if event["event"] == "flood")
    return [next(events) for _ in range(count)]


def test_attach_names_the_real_sender_in_a_few_lines(tmp_path):
    def work():
        with lab(LINKS, linux_bridge) as net:
            attach = Program(polytrace_command("attach", "--out", "kept"))
            attach.expect("attached")
            flood(net["h3"], net["h1"].MAC(), net["h1"].IP(), 4211)
            net["h4"].cmd("ping -c 1", net["h2"].IP())
            attach.expect("no longer reach h1")
            attach.process.send_signal(signal.SIGINT)
            attach.expect("detached")
            attach.process.wait()
            return attach.said, run(*polytrace_command("decode", "kept"))

    said, decoded = on_machine(work, tmp_path)
    text = "".join(said)
    assert "h3 sends to h1 from 4,211 forged addresses, by s3 > s2 > s1" in text
    assert "h4->h2  path     s3 > s2" in text and len(said) <= 14
    assert "4,211  s3         s3 > s2 > s1" in decoded and len(decoded.splitlines()) < 24
    kept = [json.loads(line) for line in (tmp_path / "kept/events.jsonl").read_text().splitlines()]
    assert {"tree", "flood", "path_ended"} <= {event["event"] for event in kept}


def test_attach_by_destination_ends_with_a_table(tmp_path):
    def work():
        with lab(LINKS, linux_bridge) as net:
            attach = Program(polytrace_command("attach", "--flows", "destination"))
            attach.expect("attached")
            net["h2"].cmd("ping -c 1", net["h1"].IP())
            flood(net["h3"], net["h1"].MAC(), net["h1"].IP(), 300)
            attach.expect("h3 sends to h1")
            attach.process.send_signal(signal.SIGINT)
            attach.expect("detached")
            attach.process.wait()
            return "".join(attach.said)

    said = on_machine(work, tmp_path)
    assert "*->h1  path     s2 > s1" in said and "h2 sends" not in said
    assert "300 300 s3 s3 > s2 > s1" in " ".join(said.partition("Paths to h1")[2].split())


@pytest.mark.parametrize(
    ("settings", "who"),
    [
        ({"mark": "polynomial"}, "h3 sends"),
        ({"mark": "packed", "agent": "python"}, "h3 or h4 sends"),
    ],
)
def test_a_sender_is_named_only_as_far_as_it_was_seen(tmp_path, settings, who):
    def work():
        with (
            lab(LINKS, linux_bridge) as net,
            polytrace.trace(net, flows="auto", **settings) as tracing,
        ):
            flood(net["h3"], net["h1"].MAC(), net["h1"].IP(), 100)
            return floods_in(tracing, 1)[0]

    event = on_machine(work, tmp_path)
    assert event["reason"].startswith(f"{who} to h1 from ") and event["path"] == [3, 2, 1]
    assert event.get("seen_sending", False) == (who == "h3 sends")


def test_an_ipv6_flood_is_traced(tmp_path):
    def work():
        with lab(LINKS, linux_bridge) as net:
            configure(net["h1"], "ip address add fd00::1/64 dev h1-eth0 nodad")
            with polytrace.trace(net, mark="packed", flows="auto") as tracing:
                flood(net["h4"], net["h1"].MAC(), "fd00::1", 200)
                return floods_in(tracing, 1)[0]

    event = on_machine(work, tmp_path)
    assert (event["flow"], event["senders"], event["path"]) == ("*->fd00::1", ["h4"], [3, 2, 1])


def test_a_router_on_the_way_is_not_blamed(tmp_path):
    def work():
        nodes = TWO_SUBNETS | {"h1": {"ip": "10.0.1.2/24"}}
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge, nodes) as net:
            route(net["r1"], "10.0.1.1/24", "10.0.2.1/24")
            configure(
                net["r1"],
                "sysctl -qw net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.r1-eth1.rp_filter=0",
            )
            configure(net["r1"], f"ip neighbour add 10.0.1.2 lladdr {net['h1'].MAC()} dev r1-eth0")
            with polytrace.trace(net, mark="packed", routers=True, flows="auto") as tracing:
                flood(net["h2"], net["r1"].MAC("r1-eth1"), "10.0.1.2", 200)
                return floods_in(tracing, 1)[0]["reason"]

    assert on_machine(work, tmp_path) == "h2 sends to h1 from 200 forged addresses, by s2 > r1 > s1"


@pytest.mark.parametrize(("flows", "count"), [("auto", 8), ("addresses", 40)])
def test_a_few_unowned_addresses_keep_their_flows_and_all_do_by_default(tmp_path, flows, count):
    def work():
        settings = {"flows": flows} if flows == "auto" else {}
        with (
            lab(LINKS, linux_bridge) as net,
            polytrace.trace(net, mark="packed", **settings) as tracing,
        ):
            flood(net["h3"], net["h1"].MAC(), net["h1"].IP(), count)
            return [event["flow"] for event in tracing.events()]

    named = on_machine(work, tmp_path)
    assert len(set(named)) == count and all(flow.startswith("198.18.") for flow in named)
