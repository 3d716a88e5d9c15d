"""Finds where a flood with forged sources enters, and blocks it there. Run it with sudo."""

import sys
from functools import partial

from mininet.net import Mininet
from mininet.topolib import TreeTopo

import polytrace

# Sends up to 15,000 empty datagrams in 30 s, each from a random address of 198.18.0.0/16.
# That range is set aside for tests, and the victim has no route to it, so it sends no answers.
FLOOD = """
import random, socket, struct, sys, time
victim, rng = sys.argv[1], random.Random(sys.argv[2])
raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
for _ in range(15_000):
    addresses = bytes([198, 18]) + rng.randbytes(2) + socket.inet_aton(victim)
    header = struct.pack("!B7xBBxx", 0x45, 64, socket.IPPROTO_UDP) + addresses
    raw.sendto(header + struct.pack("!4H", 4000, 9, 8, 0), (victim, 0))
    time.sleep(0.002)
"""


def block(host):
    """Lets only the host's own address in at its port. That is ingress filtering (BCP 38)."""
    link = host.defaultIntf().link
    far_end = link.intf2 if link.intf1.node is host else link.intf1
    switch = far_end.node
    port = f"in_port={switch.ports[far_end]}"
    switch.dpctl("add-flow", f"priority=20,{port},ip,nw_src={host.IP()},actions=normal")
    switch.dpctl("add-flow", f"priority=10,{port},ip,actions=drop")
    print(f"blocked forged addresses at {switch}, {port}")


net = Mininet(
    TreeTopo(depth=2, fanout=3),
    switch=partial(polytrace.AutoSwitch, failMode="standalone"),
    controller=None,
)
net.start()
try:
    with polytrace.trace(net, mark="packed", flows="auto") as tracing:
        victim, attackers = net["h1"], [net["h5"], net["h9"]]
        floods = [h.popen([sys.executable, "-c", FLOOD, victim.IP(), h.name]) for h in attackers]
        ended = 0
        # From here on, the script knows of the attackers only what the events say.
        for event in tracing.events(timeout=20):
            if event["event"] != "flood":
                continue
            print(tracing.describe(event))
            ended += event.get("ended", False)
            for name in () if event.get("ended") else event["senders"]:
                block(net[name])
            if ended == len(floods):
                break
        print("still sending:", sum(flood.poll() is None for flood in floods), "attackers")
        print("h5 can still ping h1:", " 0% packet loss" in net["h5"].cmd("ping -c 1", victim.IP()))
        for flood in floods:
            flood.terminate()
            flood.wait()
finally:
    net.stop()
