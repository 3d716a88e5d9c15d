"""Small Mininet labs, written as a user would."""

import socket
import struct
import threading
from contextlib import contextmanager
from functools import partial

import polytrace
from polytrace.support.namespaces import entered_network
from polytrace.support.processes import run_tool

TWO_SUBNETS = {
    "h1": {"ip": "10.0.1.2/24", "defaultRoute": "via 10.0.1.1"},
    "h2": {"ip": "10.0.2.2/24", "defaultRoute": "via 10.0.2.1"},
}


def linux_bridge(name, **params):
    from polytrace.experiments.bench.throughput import PlainBridge

    return PlainBridge(name, **params)


def learning_ovs(name, **params):
    return polytrace.AutoSwitch(name, failMode="standalone", **params)


programmed_ovs = partial(polytrace.AutoSwitch, failMode="secure")


@contextmanager
def lab(links, switch=learning_ovs, nodes=None, **options):
    """`links` as "h1-s1 s1-h2". Names in s are switches, and `nodes` has anyone's parameters."""
    from mininet.net import Mininet

    nodes = nodes or {}
    net = Mininet(switch=switch, controller=None, **options)
    for name in sorted(set(links.replace("-", " ").split())):
        (net.addSwitch if name[0] == "s" else net.addHost)(name, **nodes.get(name, {}))
    for link in links.split():
        net.addLink(*link.split("-"))
    net.start()
    yield net
    net.stop()


def inside(node):
    return entered_network(f"/proc/{node.pid}/ns/net")


def configure(node, script):
    """Unlike `node.cmd`, this fails if a command does."""
    with inside(node):
        return run_tool("sh", "-ec", script)


def route(node, *addresses):
    """Gives its interfaces these addresses, in order, and turns forwarding on."""
    for name, address in zip(node.intfNames(), addresses, strict=False):
        node.setIP(address, intf=name)
    configure(node, "sysctl -qw net.ipv4.ip_forward=1")


def firewall(node, hook, rule):
    chain = f"chain c {{ type filter hook {hook} priority 0; {rule}; }}"
    configure(node, f"nft flush ruleset; nft 'table inet t {{ {chain}; }}'")


def add_flows(switch, *flows):
    run_tool("ovs-ofctl", "-O", "OpenFlow13", "add-flows", switch, "-", stdin="\n".join(flows))
    run_tool("ovs-appctl", "revalidator/purge")


def named_path(tracing, *ends, **probe):
    return " ".join(tracing.names[hop] for hop in tracing.path(*ends, **probe))


def send_over_tcp(source, destination, size=300_000, address=None, segment=None):
    with inside(destination):
        address = address or destination.IP()
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        server = socket.create_server((address, 0), family=family)
    if segment:
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, segment)
    with inside(source):
        client = socket.create_connection(server.getsockname()[:2], timeout=30)
    content = (bytes(range(251)) * (size // 251 + 1))[:size]
    with server, client, server.accept()[0] as accepted, accepted.makefile("rb") as stream:
        accepted.settimeout(30)
        threading.Thread(target=client.sendall, args=(content,)).start()
        assert stream.read(size) == content


@contextmanager
def sniffing(node, interface, ethertype=0x0800):
    """Gives a function that returns the frames of that type seen there since its last call."""
    with inside(node):
        sniffer = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    sniffer.bind((interface, 3))
    sniffer.setblocking(False)

    def take():
        frames = []
        try:
            while True:
                frames.append(sniffer.recv(1 << 16))
        except BlockingIOError:
            return [
                frame for frame in frames if struct.unpack_from("!H", frame, 12) == (ethertype,)
            ]

    with sniffer:
        yield take
