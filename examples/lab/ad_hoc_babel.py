"""An ad hoc network routed by Babel, in which a relay walks out of range. Run it with sudo.

It needs babeld, nft and brctl. One bridge stands for the air, and nft decides who hears whom.
"""

import math
import shutil
import subprocess
import sys
import tempfile
from itertools import permutations

from mininet.net import Mininet
from mininet.nodelib import LinuxBridge

import polytrace

RANGE = 250
places = {"n0": (0, 0), "n1": (200, 0), "n2": (400, 130), "n3": (400, -130), "n4": (600, 0)}

AIR = """table bridge polytrace_air {
    set heard { type ifname . ifname; }
    chain air {
        type filter hook forward priority 0;
        iifname . oifname @heard accept;
        iifname "air-*" drop;
    }
}"""


def nft(script):
    subprocess.run(["nft", "-f", "-"], input=script, text=True, check=True)


def update_air():
    """Lets frames pass between the nodes that are in range of each other, and no others."""
    pairs = [pair for pair in permutations(places, 2) if math.dist(*map(places.get, pair)) <= RANGE]
    heard = ", ".join(f'"air-{one}" . "air-{other}"' for one, other in pairs)
    nft(f"flush set bridge polytrace_air heard; add element bridge polytrace_air heard {{{heard}}}")


def start_babel(node, folder):
    """Hellos go five times a second, and not every 4 s, so that a lost link is noticed soon."""
    node.cmd("sysctl -w net.ipv4.ip_forward=1")
    files = ["-I", "", "-S", f"{folder}/{node}", "-c", "/dev/null"]
    return node.popen(["babeld", "-w", "-h", "0.2", "-M", "0", *files, node.defaultIntf().name])


if not shutil.which("babeld"):
    sys.exit("this example needs babeld: sudo apt install babeld")

net = Mininet(switch=LinuxBridge, controller=None)
air = net.addSwitch("air", dpid="100")
for number, name in enumerate(places, 1):
    net.addLink(net.addHost(name, ip=f"10.0.0.{number}/32"), air, intfName2=f"air-{name}")
net.start()
nft(AIR)
programs, folder = [], tempfile.TemporaryDirectory()
try:
    update_air()
    with polytrace.trace(net, mark="packed", routers=True) as tracing:
        programs += [start_babel(node, folder.name) for node in net.hosts]
        route = [tracing.names[hop] for hop in tracing.path("n0", "n4", 60, protocol="icmp")]
        print("Babel's route:", " > ".join(route))
        programs.append(net["n0"].popen(["ping", "-q", "-i", "0.05", "-w", "60", net["n4"].IP()]))

        relay = route[2]
        print(relay, "walks away")
        places[relay] = (400, 1000)
        update_air()
        for event in tracing.events(timeout=60):
            if event["event"] == "change" and event["flow"] == "10.0.0.1->10.0.0.5":
                print(tracing.describe(event))
                break
finally:
    for program in programs:
        program.terminate()
        program.wait()
    nft("delete table bridge polytrace_air")
    net.stop()
    folder.cleanup()
