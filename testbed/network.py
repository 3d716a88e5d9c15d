"""Builds a layout as a real Mininet network. Call only inside the sandbox, which cleans up."""

import os
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from mininet.log import error, setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController, Switch

from polytrace.algebra.mark import WIDE
from polytrace.controller.view import Endpoint
from polytrace.support.errors import PrerequisiteError
from polytrace.support.namespaces import entered_network
from polytrace.support.processes import run_tool
from polytrace.switch_agents.agents import Port
from polytrace.switch_agents.ipv6 import GROWTH_BYTES
from polytrace.testbed.headroom import cap_routes, ip_batch, set_checksum_offload, set_mtus
from polytrace.testbed.layout import SUBNET, HostPlan, NetworkLayout
from polytrace.testbed.machine import Datapath

HOST_MTU = 1500
_IPV6_DEFAULTS = Path("/proc/sys/net/ipv6/conf/default")
OPENFLOW_PORT = 6653


class _LocalController(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """Mininet would try it with telnet, and warn while the controller is still starting."""


class Bmv2Node(Switch):  # type: ignore[misc]
    """Only holds a switch's interfaces. bmv2.py starts it, once its marker's settings are known."""

    marks_itself = True

    def start(self, controllers: object) -> None:
        pass

    def stop(self, deleteIntfs: bool = True) -> None:
        """Only the prompt's `switch ... stop` keeps the interfaces."""
        if not deleteIntfs:
            error(f"{self.name} is a P4 switch, and cannot be stopped here; take its links down\n")
        super().stop(deleteIntfs)

    def dpctl(self, *words: str) -> str:
        return "a P4 switch has no OpenFlow tables\n"


def prepare_mininet() -> None:
    # Mininet reads its tools' output, which it knows only in English.
    os.environ["LC_ALL"] = "C"
    setLogLevel("error")
    # Mininet's own initialisation would change sysctls of the whole machine.
    Mininet.inited = True


class Network:
    def __init__(self, layout: NetworkLayout, datapath: Datapath | Literal["bmv2"]) -> None:
        self.layout = layout
        prepare_mininet()
        _disable_ipv6()
        has_ipv6 = any(host.ipv6 for host in layout.hosts)
        self.link_mtu = HOST_MTU + (GROWTH_BYTES if has_ipv6 else WIDE.length)
        self.net = Mininet(controller=None, ipBase=str(SUBNET))
        self.net.addController(_LocalController("c0", port=OPENFLOW_PORT))
        self._add_switches(datapath)
        for host in layout.hosts:
            self._add_host(host)
        self.net.build()
        for host in layout.hosts:
            self._prepare_host(host)
        names = [port.name for ports in self.ports().values() for port in ports]
        set_mtus(dict.fromkeys(names, self.link_mtu))

    def start(self) -> None:
        self.net.start()

    def ports(self) -> dict[int, list[Port]]:
        """The interfaces of each switch."""
        layout = self.layout
        ports: dict[int, list[Port]] = defaultdict(list)
        for groups, edge in ((layout.links.values(), False), (layout.host_ports.values(), True)):
            for ends in groups:
                for end in ends:
                    ports[end.switch].append(Port(layout.interface(end), edge))
        return ports

    def namespace(self, host: HostPlan) -> str:
        return f"/proc/{self.net[host.name].pid}/ns/net"

    def set_ports(self, states: Mapping[Endpoint, bool]) -> None:
        """Ports come up before any goes down, so that a repaired route can use the new links."""
        ip_batch(
            f"link set dev {self.layout.interface(end)} {'up' if states[end] else 'down'}"
            for end in sorted(states, key=lambda end: not states[end])
        )

    def set_controlled(self, switch: int, controlled: bool) -> None:
        """Connects a switch to the controller, or cuts it off."""
        bridge = self.layout.node_name(switch)
        if controlled:
            run_tool("ovs-vsctl", "set-controller", bridge, f"tcp:127.0.0.1:{OPENFLOW_PORT}")
        else:
            run_tool("ovs-vsctl", "del-controller", bridge)

    def _add_switches(self, datapath: str) -> None:
        layout = self.layout
        for switch, dpid in layout.dpids.items():
            self.net.addSwitch(
                layout.node_name(switch),
                cls=Bmv2Node if datapath == "bmv2" else OVSSwitch,
                dpid=f"{dpid:x}",
                datapath=datapath,
                protocols="OpenFlow13",
                batch=True,
            )
        for one, other in layout.links.values():
            names = layout.node_name(one.switch), layout.node_name(other.switch)
            self.net.addLink(*names, one.port, other.port)

    def _add_host(self, host: HostPlan) -> None:
        self.net.addHost(host.name, ip=None if host.ipv6 else f"{host.address}/{SUBNET.prefixlen}")
        with entered_network(self.namespace(host)):
            (_enable_quiet_ipv6 if host.ipv6 else _disable_ipv6)()
            # Forged sources, and hosts with two links, would fail the reverse-path check.
            for scope in ("all", "default"):
                Path(f"/proc/sys/net/ipv4/conf/{scope}/rp_filter").write_text("0")
        for index, end in enumerate(self.layout.host_ports[host]):
            switch = self.layout.node_name(end.switch)
            self.net.addLink(host.name, switch, index, end.port, addr1=host.mac)

    def _prepare_host(self, host: HostPlan) -> None:
        with entered_network(self.namespace(host)):
            set_mtus(dict.fromkeys(host.interfaces, self.link_mtu))
            cap_routes(dict.fromkeys(host.interfaces, HOST_MTU))
            for name in host.interfaces:
                set_checksum_offload(name, on=False)
            if host.ipv6:
                device = f"dev {host.interfaces[0]}"
                route = f"route add {host.subnet} {device} mtu {HOST_MTU}"
                ip_batch([f"address add {host.address}/128 {device} nodad", route])


def _disable_ipv6() -> None:
    """Keeps router solicitations and the like out of captures and counters."""
    if _IPV6_DEFAULTS.exists():
        (_IPV6_DEFAULTS / "disable_ipv6").write_text("1")


def _enable_quiet_ipv6() -> None:
    if not _IPV6_DEFAULTS.exists():
        raise PrerequisiteError(
            "this kernel has IPv6 switched off; `polytrace simulate` needs none"
        )
    for setting in ("disable_ipv6", "accept_dad", "router_solicitations"):
        (_IPV6_DEFAULTS / setting).write_text("0")
