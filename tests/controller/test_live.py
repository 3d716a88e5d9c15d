"""The controller's process on each framework, with Open vSwitch."""

import json
import re
import sys

import pytest

from polytrace.support.errors import InputError
from polytrace.support.namespaces import entered_network
from polytrace.support.processes import run_tool, wait_for
from polytrace.testbed.layout import HostPlan, NetworkLayout
from polytrace.testbed.machine import this_machine
from polytrace.testbed.network import Network
from polytrace.testbed.sandbox import RUNTIME_FOLDER
from polytrace.testbed.services import start_controller
from polytrace.topologies import load_topology
from tests.lab.machine import RYU_PYTHON, need, on_machine

pytestmark = pytest.mark.live


class Grid:
    """Switches 1 2 3 over 4 5 6 over 7 8 9, with hosts on 1 and 3."""

    def __init__(self, framework, truth):
        if framework == "ryu":
            sys.executable = str(RYU_PYTHON)
        self.source, self.sink = HostPlan(1, (1,)), HostPlan(2, (3,))
        layout = NetworkLayout(load_topology("grid:3x3"), [self.source, self.sink])
        self.ends = {"from": self.source.address, "to": self.sink.address}
        wiring = layout.wiring() | {"flows": [{**self.ends, "name": "there"}]}
        flags = [f"--framework={framework}", f"--truth={truth}"]
        self.truth = truth
        self.controller = start_controller(RUNTIME_FOLDER, wiring, flags)
        self.network = Network(layout, this_machine().choose_datapath())
        self.controller.wait_ready()
        self.network.start()
        self.settle(switches=9)

    def ask(self, command, **fields):
        return self.controller.ask({"command": command, **self.ends, **fields})

    def settle(self, switches, timeout=30):
        def is_settled():
            status = self.ask("status")
            return status["settled"] and len(status["switches"]) == switches

        wait_for(is_settled, f"{switches} switches", timeout)

    def dump(self, what, switch):
        return run_tool("ovs-ofctl", "-O", "OpenFlow13", f"dump-{what}", f"s{switch}")

    def cookies(self):
        return [sorted(re.findall(r"cookie=\w+", self.dump("flows", s))) for s in range(1, 10)]

    def fill(self, switch):
        limit = f"flow_limit={self.dump('flows', switch).count('cookie=')}"
        table = ["--id=@t", "create", "Flow_Table", limit, "overflow_policy=refuse"]
        run_tool("ovs-vsctl", "--", *table, "--", "set", "Bridge", f"s{switch}", "flow_tables:0=@t")

    def logged(self):
        return [json.loads(line)["path"] for line in self.truth.read_text().splitlines()]

    def ping(self):
        with entered_network(self.network.namespace(self.source)):
            run_tool("ping", "-c1", "-i0.2", "-w10", self.sink.address)


@pytest.mark.parametrize("framework", ["os-ken", "ryu"])
def test_refusals_a_lost_switch_and_a_restart(framework, tmp_path):
    if framework == "ryu":
        need("ryu")
    short, middle, long = [1, 2, 3], [1, 4, 5, 6, 3], [1, 4, 7, 8, 9, 6, 3]

    def work():
        grid = Grid(framework, tmp_path / "truth.jsonl")
        grid.ask("route", paths=[short])
        grid.fill(5)
        before = grid.cookies()
        with pytest.raises(InputError, match=r"switch 5 refused a rule \(table full\)"):
            grid.ask("route", paths=[short, middle])
        assert (grid.cookies(), grid.logged()) == (before, [short])
        assert "group_id" not in grid.dump("groups", 1)
        grid.ping()

        # Its links stay up, so only the closed connection tells; the next echo is 10 s away.
        grid.network.set_controlled(2, False)
        grid.settle(switches=8, timeout=4)
        assert grid.logged() == [short, long]
        grid.ping()

        grid.network.set_controlled(2, True)
        grid.settle(switches=9)
        grid.ask("route", paths=[short, long])
        (old_group,) = re.findall(r"group_id=\d+", grid.dump("groups", 1))
        grid.controller.kill()
        grid.controller.start_again()
        wait_for(lambda: old_group not in grid.dump("groups", 1), "the old group to go")
        assert grid.dump("groups", 1).count("group_id") == 1
        grid.ping()

    on_machine(work, tmp_path)


def started_ring(size):
    from mininet.net import Mininet

    from polytrace.testbed.mn.nodes import AutoSwitch, RoutingController, mininet_topo

    topo = mininet_topo(load_topology(f"ring:{size}"))
    net = Mininet(topo, switch=AutoSwitch, controller=RoutingController)
    net.start()
    net.controllers[0].wait_settled(net.switches)
    return net


def ping(host, address):
    assert " 1 received" in host.cmd(f"ping -c1 -W5 {address}"), (host, address)


def test_a_miss_that_a_switch_has_cached_does_not_take_the_first_packet_of_a_route(tmp_path):
    def work():
        # Each port of a new network sends some IPv6 of its own, which misses at its peer.
        net = started_ring(8)
        for number, host in enumerate(net.hosts, 1):
            host.cmd(f"ip address add fd00::{number}/64 dev {host.intf()} nodad")
        for source, destination in (1, 3), (5, 7), (2, 6), (4, 8), (3, 5), (7, 1):
            ping(net[f"h{source}"], f"fd00::{destination}")

    on_machine(work, tmp_path)


def test_ipv6_that_hosts_add_is_routed_moved_and_outlives_the_controller(tmp_path):
    def work():
        net = started_ring(4)
        controller, (h1, h2, h3, _) = net.controllers[0], net.hosts

        def paths():
            routes = controller._ask({"command": "status"})["routes"]
            return {(route["from"], route["to"]): route["paths"] for route in routes}

        # h1 and h2 have their routes before they have IPv6, and h3 uses IPv6 first.
        ping(h1, h2.IP())
        for number, host in enumerate((h1, h2, h3), 1):
            host.cmd(f"ip address add fd00::{number}/64 dev {host.intf()} nodad")
        ping(h1, "fd00::2")
        ping(h1, "fd00::3")
        net["h4"].cmd("ip address add fd00::3/64 dev h4-eth0")
        wait_for(lambda: "dadfailed" in net["h4"].cmd("ip address"), "the duplicate to be found")
        wait_for(lambda: "tentative" not in h1.cmd("ip a") + h3.cmd("ip a"), "link-local addresses")
        ping(h1, re.search(r"fe80:[\w:]+", h3.cmd("ip address"))[0] + "%h1-eth0")

        controller.wait_settled(net.switches)
        controller._ask({"command": "reroute", "from": "fd00::1", "to": "fd00::2"})
        controller.reroute(h1, h3, via=[net["s1"], net["s4"], net["s3"]])
        assert paths()[h1.IP(), h2.IP()] == [[1, 4, 3, 2]]
        assert paths()[h1.IP(), "fd00::3"] == [[1, 4, 3]]
        ping(h1, h3.IP())
        wait_for(lambda: (h1.IP(), h3.IP()) in paths(), "h3's IPv4 address to be learned")

        # Only the controller can answer for a host that ignores solicitations.
        h2.cmd("ip address del fd00::2/64 dev h2-eth0")
        h3.cmd("ping -c1 -W0.1 fd00::2")
        wait_for(lambda: h2.MAC() in h3.cmd("ip neighbour show fd00::2"), "an answer")

        controller.wait_settled(net.switches)
        controller._service.kill()
        h1.cmd("ip neighbour flush all")
        ping(h1, "fd00::3")

    on_machine(work, tmp_path)
