"""The filter follows any packet that it is told to, and not only probes."""

import socket
from collections import defaultdict

import pytest

import polytrace
from polytrace.switch_agents.lab.observations import Seen, frame_of
from polytrace.testbed.lab.diagnosis.evidence import PortObservation
from polytrace.testbed.lab.diagnosis.journey import Journey
from tests.lab.building import TWO_SUBNETS, configure, lab, linux_bridge, route
from tests.lab.machine import on_machine

pytestmark = pytest.mark.live


def journeys_of_pings(net, tracing, addresses):
    """Follows one flow, pings its destination twice, and gives each followed packet's journey."""
    tracer, by_content = tracing._tracer, defaultdict(list)
    agents = tracer._fabric.agents

    def take(followed):
        for each in followed:
            seen = PortObservation(Seen(each["kind"]), agents.places[each["port"]], frame_of(each))
            by_content[int(each["packet"]["content"])].append(seen)

    tracer._monitor.followers.append(take)
    tracer._after_step(lambda: agents.follow_flows([tuple(map(socket.inet_aton, addresses))]))
    configure(net["h1"], f"ping -c 2 -i 0.01 -W 20 {addresses[1]}")
    tracer.catch_up()
    return [Journey(tracer._fabric.model, "h1", addresses, seen) for seen in by_content.values()]


@pytest.mark.parametrize("agent", ["ebpf", "python"])
def test_each_of_a_users_own_packets_has_a_journey_and_other_flows_have_none(agent, tmp_path):
    def work():
        with (
            lab("h1-s1 s1-s2 s2-h2", linux_bridge) as net,
            polytrace.trace(net, agent=agent) as tracing,
        ):
            journeys = journeys_of_pings(net, tracing, ("10.0.0.1", "10.0.0.2"))
            return [journey.way_to("h2") for journey in journeys]

    assert on_machine(work, tmp_path) == [["s1", "s2"]] * 2


def test_a_flows_packets_are_followed_on_through_nat(tmp_path):
    def work():
        with lab("h1-s1 s1-r1 r1-s2 s2-h2", linux_bridge, TWO_SUBNETS) as net:
            route(net["r1"], "10.0.1.1/24", "10.0.2.1/24")
            chain = "chain out { type nat hook postrouting priority 100; masquerade random; }"
            configure(net["r1"], f"nft 'table ip nat {{ {chain}; }}'")
            with polytrace.trace(net) as tracing:
                journeys = journeys_of_pings(net, tracing, ("10.0.1.2", "10.0.2.2"))
        return [(j.way_to("h2"), j.addresses_at(j.last_visit())) for j in journeys]

    assert on_machine(work, tmp_path) == [(["s1", "r1", "s2"], ("10.0.2.1", "10.0.2.2"))] * 2
