"""What a host's or a router's own tables say of a packet."""

import json
import re
from contextlib import suppress
from typing import NamedTuple

from polytrace.support.errors import PrerequisiteError, RunError
from polytrace.support.processes import run_tool
from polytrace.switch_agents.lab.namespace import Namespace

_REFUSING = ("unreachable", "prohibit", "blackhole")
_UNRESOLVED = {"INCOMPLETE", "FAILED"}
_RULE_LISTINGS = (
    ("nft", "list", "ruleset"),
    *((f"{tool}{kind}-save",) for tool in ("iptables", "ip6tables") for kind in ("", "-legacy")),
)


class NextHop(NamedTuple):
    interface: str
    address: str
    is_resolved: bool


def next_hop(
    namespace: Namespace, destination: str, source: str | None = None, came_in_on: str | None = None
) -> NextHop | None:
    """None if there is no route. The last two describe a packet that is being forwarded."""
    forwarded = ["from", source, "iif", came_in_on] if source and came_in_on else []
    with namespace.entered():
        try:
            (route,) = json.loads(run_tool("ip", "-json", "route", "get", destination, *forwarded))
            address = route.get("gateway") or route.get("via", {}).get("host", destination)
            query = "neigh", "show", "to", address, "dev", route["dev"]
            neighbours = json.loads(run_tool("ip", "-json", *query))
        except RunError:
            return None
    if route.get("type") in _REFUSING:
        return None
    states = {state for neighbour in neighbours for state in neighbour.get("state", [])}
    return NextHop(route["dev"], address, not states & _UNRESOLVED)


def translates_destinations(namespace: Namespace) -> bool:
    """Whether it has DNAT rules. What they made of a packet that was dropped is not kept."""
    with namespace.entered():
        for listing in _RULE_LISTINGS:
            with suppress(PrerequisiteError, RunError):
                if re.search(r"\b(dnat|DNAT)\b", run_tool(*listing)):
                    return True
    return False
