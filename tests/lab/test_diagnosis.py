"""Journeys, verdicts and words, from observations of real labs that record_drops.py recorded."""

from dataclasses import replace

import pytest

from polytrace.switch_agents.lab.observations import Seen
from polytrace.testbed.lab.diagnosis.evidence import FlowTrace
from polytrace.testbed.lab.diagnosis.flow_tables import last_lookup
from polytrace.testbed.lab.diagnosis.verdict import Cause
from polytrace.testbed.lab.diagnosis.words import (
    describe_lookup,
    describe_verdict,
    details_of,
    fate_of,
)
from tests.lab import recordings
from tests.lab.record_drops import FAULTS

IN_S2 = "reach s1 > s2, and are dropped in s2 after coming in on port 1 (s2-eth1)"
IN_R1 = "reach s1 > r1, and are dropped in r1 after coming in on r1-eth0"
WAIT_FOR_H2 = "wait in h1, whose ARP requests for 10.0.0.2 are unanswered"
REFUSED = "reach s1 > r1 > s2, and are delivered to h2 and refused by it, likely by its firewall"

# Each recording's cause, node, `fate` and words.
VERDICTS = {
    "drop_rule": (
        *(Cause.FLOW_TABLE, "s2", "dropped"),
        f"{IN_S2}, by the rule priority=9,tcp,tp_dst=80 actions=drop",
    ),
    "drop_rule_under_python_agent": (
        *(Cause.FLOW_TABLE, "s2", "dropped"),
        f"{IN_S2}, by the rule priority=9,udp actions=drop",
    ),
    "miss_in_second_table": (
        *(Cause.FLOW_TABLE, "s2", "dropped"),
        f"{IN_S2}, by a table miss: no rule of table 3 matches",
    ),
    "absent_controller": (
        *(Cause.FLOW_TABLE, "s2", "dropped"),
        f"{IN_S2}, by a table miss: no rule of table 0 matches; "
        "s2 is not connected to its controller",
    ),
    "loop": (
        *(Cause.LOOP, "s2", "loop"),
        "reach s1 > s2 > s3 > s2, and are circling s2 > s3 > s2",
    ),
    "output_to_dead_link": (
        *(Cause.LINK_DOWN, "s2", "link_down"),
        "reach s1 > s2, and are sent on the link from s2 to s3 (s2-eth2), which is down",
    ),
    "drop_behind_patch_port": (
        *(Cause.FLOW_TABLE, "s3", "dropped"),
        "reach s1 > s2 > s3, and are dropped in s3 after coming in on a patch port, "
        "by the rule priority=9,in_port=9 actions=drop",
    ),
    "flood_meets_drop_rule": (
        *(Cause.FLOW_TABLE, "s2", "dropped"),
        f"{IN_S2}, by the rule priority=9 actions=drop",
    ),
    "arp_is_dropped": (
        *(Cause.UNANSWERED_ARP, "h1", "arp"),
        f"{WAIT_FOR_H2}, though probes sent without ARP do arrive",
    ),
    "arp_and_all_else_is_dropped": (
        *(Cause.FLOW_TABLE, "s2", "dropped"),
        f"{WAIT_FOR_H2}; sent without ARP, they {IN_S2}, by the rule priority=9 actions=drop",
    ),
    "full_queue": (
        *(Cause.LOST_ON_LINK, "s2", "lost"),
        "reach s1 > r1 > s2, and are lost on the link from s2 to h2 (s2-eth2), "
        "in its queue or a filter",
    ),
    "bridge_without_its_link": (
        *(Cause.UNKNOWN, "s2", "link_down"),
        "reach s1 > r1 > s2, and are dropped in s2 after coming in on s2-eth1; "
        "the link from s2 to h2 (s2-eth2) is down",
    ),
    "router_does_not_forward": (
        *(Cause.NOT_FORWARDING, "r1", "dropped"),
        f"{IN_R1}: it does not have 10.0.2.2, and does not forward",
    ),
    "router_has_no_route": (
        *(Cause.NO_ROUTE, "r1", "no_route"),
        f"{IN_R1}: it has no route to 10.0.3.1",
    ),
    "source_has_no_route": (
        *(Cause.NO_ROUTE, "h1", "no_route"),
        "are dropped in h1: it has no route to 10.0.2.2",
    ),
    "router_waits_for_arp": (
        *(Cause.UNANSWERED_ARP, "r1", "arp"),
        "reach s1 > r1, and wait in r1, whose ARP requests for 10.0.2.77 are unanswered",
    ),
    "router_firewall": (
        *(Cause.FORWARD_FIREWALL, "r1", "dropped"),
        f"{IN_R1}: it has a route, so likely by its firewall",
    ),
    "receiver_firewall": (Cause.INPUT_FIREWALL, "h2", "refused", REFUSED),
    "firewall_behind_nat": (
        *(Cause.UNKNOWN_BEHIND_NAT, "r1", "dropped"),
        f"{IN_R1}: its NAT rules may change their destination; see its routes and firewall",
    ),
    "firewall_after_nat": (Cause.INPUT_FIREWALL, "h2", "refused", REFUSED),
    "ipv6_neighbour_is_absent": (
        *(Cause.UNANSWERED_ARP, "h1", "arp"),
        "wait in h1, whose neighbour solicitations for fd00::7 are unanswered",
    ),
}


def journey_of(name):
    return recordings.load(name).journeys()[0]


def verdict_with(name, **evidence):
    """The verdict on a recording in which some of the evidence has been replaced."""
    recording = recordings.load(name)
    return replace(recording, packets=(replace(recording.packets[0], **evidence),)).verdict()


def test_every_fault_has_a_recording_and_a_verdict():
    assert set(FAULTS) == {file.stem for file in recordings.FOLDER.iterdir()} == set(VERDICTS)


@pytest.mark.parametrize("name", VERDICTS)
def test_the_verdict_and_its_words(name):
    verdict = recordings.load(name).verdict()
    found = verdict.cause, verdict.node, fate_of(verdict), describe_verdict(verdict)
    assert found == VERDICTS[name]


@pytest.mark.parametrize(
    ("name", "details"),
    [
        ("miss_in_second_table", {"interface": "s2-eth1", "port": 1, "table": 3, "rule": None}),
        ("loop", {"loop": ["s2", "s3", "s2"]}),
        ("output_to_dead_link", {"between": ["s2", "s3"]}),
        ("router_waits_for_arp", {"address": "10.0.2.77"}),
        ("receiver_firewall", {}),
    ],
)
def test_the_fields_of_the_event(name, details):
    assert details_of(recordings.load(name).verdict()) == details


def test_a_journey_gives_the_ports_of_each_visit():
    journey = journey_of("receiver_firewall")
    assert [(visit.sent_by.name, visit.came_in_on.name) for visit in journey.visits[1:]] == [
        ("h1-eth0", "s1-eth1"),
        ("s1-eth2", "r1-eth0"),
        ("r1-eth1", "s2-eth1"),
        ("s2-eth2", "h2-eth0"),
    ]
    assert (journey.way_to("h2"), journey.way_to("r1")) == (["s1", "r1", "s2"], None)


def test_a_flooded_packets_journey_is_a_tree_and_ends_where_it_came_nearest():
    journey = journey_of("flood_meets_drop_rule")
    onward = {visit.node: sorted(each.node for each in visit.after) for visit in journey.visits}
    assert onward == {"h1": ["s1"], "s1": ["s2", "s3"], "s2": [], "s3": ["h3"], "h3": []}
    assert journey.last_visit().node == "s2"


def test_a_journey_goes_on_through_nat():
    journey = journey_of("firewall_after_nat")
    destinations = [journey.addresses_at(visit)[1] for visit in journey.visits]
    assert destinations == ["10.9.9.9"] * 3 + ["10.0.2.2"] * 2


@pytest.mark.parametrize("name", ["drop_rule", "router_has_no_route", "router_firewall"])
def test_with_no_word_from_the_last_node_only_the_place_is_given(name):
    verdict = verdict_with(name, said=None)
    assert verdict.cause is Cause.UNKNOWN
    assert describe_verdict(verdict) in (IN_S2, IN_R1)


def test_an_open_vswitch_that_does_not_answer_is_named_and_no_rule_is_guessed():
    words = describe_verdict(verdict_with("drop_rule", said=FlowTrace(None)))
    assert words == f"{IN_S2}; Open vSwitch did not answer when asked for the rule"


def test_a_packet_that_left_a_port_and_entered_none_is_lost_on_that_link():
    *earlier, last = recordings.load("router_firewall").packets[0].observations
    assert last.kind == Seen.ENTERED
    verdict = verdict_with("router_firewall", observations=earlier)
    assert (verdict.cause, verdict.sent_on.name) == (Cause.LOST_ON_LINK, "s1-eth2")


def test_the_last_lookup_of_a_trace_is_the_one_that_counts():
    lookup = last_lookup("""Flow: udp,in_port=1

bridge("s1")
------------
 0. in_port=1, priority 5, cookie 0x1
    goto_table:2
 2. udp,nw_dst=10.0.0.2, priority 7
    dec_ttl
    output:9
     >> Nonexistent output port

Final flow: unchanged
Datapath actions: drop
""")
    assert (lookup.bridge, lookup.outputs, lookup.drops) == ("s1", [9], False)
    assert describe_lookup(lookup) == (
        "the rule priority=7,udp,nw_dst=10.0.0.2 actions=dec_ttl,output:9 of table 2 "
        "(Nonexistent output port)"
    )
