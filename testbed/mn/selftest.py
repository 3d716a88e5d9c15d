"""`mn --test polytrace`: checks decoded paths against the links that Mininet made."""

from typing import Any

from polytrace.support.errors import InputError, RunError
from polytrace.testbed.mn.names import find_node
from polytrace.testbed.mn.tracing import Tracing

_CONNECT_SECONDS = 30


def check_paths(net: Any, tracing: Tracing, names: tuple[object, ...]) -> bool:
    """Traces from the first of the hosts named, or of all hosts, to each other one and back."""
    hosts = [find_node(net.hosts, name, "host") for name in names] or net.hosts
    if len(hosts) < 2:
        raise InputError("the test needs two hosts or more")
    net.waitConnected(_CONNECT_SECONDS)
    pairs = [pair for other in hosts[1:] for pair in ((hosts[0], other), (other, hosts[0]))]
    passed = 0
    for source, destination in pairs:
        try:
            # This refuses a path that does not follow the lab's links from end to end.
            route = [tracing.names[hop] for hop in tracing.path(source, destination)]
        except RunError as error:
            print(error, flush=True)
            break
        passed += 1
        print(f"{source}->{destination}  {' > '.join(route)}  ok", flush=True)
    verdict = "PASS" if passed == len(pairs) else "FAIL"
    print(f"{verdict}  {passed} of {len(pairs)} paths decoded along real links", flush=True)
    return passed == len(pairs)
