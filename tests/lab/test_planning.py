"""From a survey to a plan and a map, on labs that exist only as data."""

import itertools
import random
from ipaddress import ip_interface

import pytest

from polytrace.collector.events import event_from_json
from polytrace.collector.output.review import PathReview
from polytrace.switch_agents.lab.rules import UNLIMITED, Place, Role
from polytrace.switch_agents.netlink import Link
from polytrace.testbed.lab.network.mapping import map_lab
from polytrace.testbed.lab.network.model import model_lab
from polytrace.testbed.lab.network.names import NamedNode
from polytrace.testbed.lab.network.plan import plan_tracing
from polytrace.testbed.lab.network.survey import Interface

HOME = 1


def model_of(links, forwarding=(), bonded=(), mtus=None):
    """Names in s are Linux bridges. Host hN has 10.0.N.1 on its first link, then 10.1.N.1."""
    names = sorted(set(links.replace("-", " ").split()))
    namespace = {name: HOME if name[0] == "s" else 2 + i for i, name in enumerate(names)}
    indexes, interfaces, masters = itertools.count(2), {}, {}
    for name in (name for name in names if name[0] == "s" or name in bonded):
        place = masters[name] = Place(namespace[name], next(indexes))
        kind = "bond" if name in bonded else "bridge"
        interfaces[place] = Interface(place, Link(name, place.ifindex, 1500, kind=kind))
    ports = {name: itertools.count() for name in names}
    for link in links.split():
        ends = [(name, Place(namespace[name], next(indexes))) for name in link.split("-")]
        for (name, place), (_, peer) in zip(ends, ends[::-1], strict=True):
            port = next(ports[name])
            own = () if name[0] == "s" else (ip_interface(f"10.{port}.{name[1:]}.1/24"),)
            master = masters[name].ifindex if name in masters else 0
            device = Link(f"{name}-eth{port}", place.ifindex, (mtus or {}).get(link, 1500))
            device = device._replace(
                kind="veth", master=master, forwards=(4,) * (name in forwarding)
            )
            interfaces[place] = Interface(place, device, own, peer, was_given_address=bool(own))
    named = [(NamedNode(name, "", name[0] == "s"), namespace[name]) for name in names]
    return model_lab(named, interfaces, [], HOME)


def switch_ids(model):
    return {name: int(name[1:]) for name in model.nodes if name[0] == "s"}


@pytest.mark.parametrize(
    ("links", "options", "routers"),
    [
        ("h1-s1 h2-s1 h3-s1", {"forwarding": ["h3"]}, {"h3"}),
        ("h1-s1 h2-s1 h3-s1", {"forwarding": ["h1", "h2", "h3"]}, set()),
        ("h1-s1 h3-s1 h3-s2 h2-s2", {"forwarding": ["h1", "h2", "h3"]}, {"h3"}),
        ("h1-s1 h1-s2 h2-s1", {}, set()),
        ("h1-s1 h1-s2 h2-s1", {"bonded": ["h1"]}, set()),
    ],
)
def test_a_router_is_a_node_that_was_set_up_to_forward(links, options, routers):
    assert {
        node.name for node in model_of(links, **options).nodes.values() if node.is_router
    } == routers


def test_no_plan_sends_a_marked_packet_where_it_does_not_fit():
    for rng in map(random.Random, range(1000)):
        names = [f"{rng.choice('sh')}{number}" for number in range(1, rng.randrange(3, 12))]
        links = [f"{name}-{rng.choice(names[:i])}" for i, name in enumerate(names) if i]
        mtus = {link: rng.choice([576, 1400, 1500, 9000]) for link in links}
        model = model_of(" ".join(links), rng.sample(names, 2), mtus=mtus)
        numbers = {name: number for number, name in enumerate(model.nodes, 1)}
        plan = plan_tracing(model, switch_ids(model), numbers, hooks_hosts=True)
        assert plan.start_mtu == UNLIMITED and not plan.without_offload
        for place, port in model.ports.items():
            rule, peer = plan.rules.ports[place], port.interface.peer
            is_even = len({each.interface.link.mtu for each in model.nodes[port.node].ports}) == 1
            assert (place in plan.widened) == (port.node[0] == "s" and is_even)
            assert (place in plan.widened) != (Role.HIDES in rule.role)
            if peer not in plan.widened:
                assert (rule.marked_mtu, rule.next_node) == (
                    port.interface.link.mtu,
                    numbers[port.facing],
                )


def reviewed(*events):
    model = model_of("h1-s1 s1-s2 s2-h3 h3-s3 s3-h2 s3-s4 s4-h4", forwarding=["h3"])
    review = PathReview(map_lab(model, switch_ids(model)))
    usual = {"event": "path", "flow": "10.0.1.1->10.0.2.1", "source_reached": True, "at": 1}
    typed = (event_from_json(usual | {"marks": 1} | event) for event in events)
    return [told.to_json() for event in typed for told in review(event)]


@pytest.mark.parametrize(
    ("path", "kept", "reason"),
    [
        ([1, 2, 3], [1, 2, 3], None),
        ([1, 2, 2, 3], [1, 2, 2, 3], None),
        ([2, 3], [2, 3], "no link leads from h1 to s2"),
        ([3], [3], "h3 may have tunnelled"),
        ([1, 3], [3], "no link leads from s1 to s3"),
        ([9, 1, 2, 3], [1, 2, 3], "has no switch 9"),
        ([1, 2, 3, 4], [], "no link leads from s4 to h2"),
    ],
)
def test_only_the_end_of_a_path_that_the_lab_allows_is_kept(path, kept, reason):
    (event,) = reviewed({"path": path})
    assert event["path"] == kept
    assert event.get("source_reached", False) is (reason is None)
    assert reason is None or reason in event["reason"]


def test_a_change_from_part_of_a_path_to_the_whole_is_told_as_a_path():
    change = {"event": "change", "kind": "insert", "position": 1, "removed": [], "added": [1]}
    _, event = reviewed({"path": [2, 3]}, change | {"path": [1, 2, 3]})
    assert (event["event"], event["path"], "added" in event) == ("path", [1, 2, 3], False)
