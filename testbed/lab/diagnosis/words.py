"""Puts a verdict into English, and into the fields of a `drop` event. No I/O.

Each sentence goes on from a plural subject, such as "UDP probes".
"""

from polytrace.support.frames import is_ipv6
from polytrace.testbed.lab.diagnosis.flow_tables import TableLookup
from polytrace.testbed.lab.diagnosis.verdict import Cause, NamedPort, Verdict
from polytrace.testbed.lab.network.openvswitch import explain_missing_datapath

_FATES = {
    Cause.LOOP: "loop",
    Cause.LINK_DOWN: "link_down",
    Cause.LOST_ON_LINK: "lost",
    Cause.LOST_IN_TUNNEL: "lost",
    Cause.LEFT_LAB: "left_lab",
    Cause.NO_ROUTE: "no_route",
    Cause.UNANSWERED_ARP: "arp",
    Cause.INPUT_FIREWALL: "refused",
}


def fate_of(verdict: Verdict) -> str:
    """The `fate` of the event, which groups the causes as docs/attach.md lists them."""
    return "link_down" if verdict.dead_link else _FATES.get(verdict.cause, "dropped")


def details_of(verdict: Verdict) -> dict[str, object]:
    """The fields of the event that only some verdicts have."""
    details: dict[str, object] = {}
    if verdict.came_in_on:
        details |= {"interface": verdict.came_in_on.name, "port": verdict.came_in_on.number}
    if verdict.lookup:
        details |= {"table": verdict.lookup.table, "rule": verdict.lookup.rule}
    if verdict.loop:
        details["loop"] = list(verdict.loop)
    if verdict.cause is Cause.UNANSWERED_ARP:
        details["address"] = verdict.address
    died_on = verdict.sent_on if verdict.cause in (Cause.LINK_DOWN, Cause.LOST_ON_LINK) else None
    if link := died_on or verdict.dead_link or verdict.cutting_link:
        details["between"] = [link.node, link.facing]
    return details


def describe_verdict(verdict: Verdict) -> str:
    """The nodes that the packets reach, and how they end."""
    text = f"reach {' > '.join(verdict.way)}, and " if verdict.way else ""
    text += _ending(verdict)
    if verdict.dead_link:
        text += f"; {_link(verdict.dead_link)} is down"
    if verdict.cutting_link:
        text += f"; no way is left, since {_link(verdict.cutting_link)} is down"
    if verdict.arrives_without_arp:
        text += f", though probes {_sent_without_arp(verdict)} do arrive"
    if waiting := verdict.unanswered_arp:
        return f"{describe_verdict(waiting)}; {_sent_without_arp(waiting)}, they {text}"
    return text


def describe_lookup(lookup: TableLookup) -> str:
    """Names the rule of a flow table that decided a packet's fate, or the table miss."""
    if lookup.rule is None:
        return f"a table miss: no rule of table {lookup.table} matches"
    text = f"{'the table-miss rule' if lookup.is_miss else 'the rule'} {lookup.rule}"
    text += f" of table {lookup.table}" if lookup.table else ""
    text += ", and the controller did not send them on" if lookup.asks_controller else ""
    return text + "".join(f" ({remark})" for remark in lookup.remarks)


def _ending(verdict: Verdict) -> str:
    node, port = verdict.node, verdict.sent_on
    match verdict.cause:
        case Cause.LOOP:
            return f"are circling {' > '.join(verdict.loop)}"
        case Cause.LINK_DOWN if port:
            return f"are sent on {_link(port)}, which is down"
        case Cause.LOST_ON_LINK if port:
            return f"are lost on {_link(port)}, in its queue or a filter"
        case Cause.LOST_IN_TUNNEL if port:
            return f"enter the tunnel {port.name} and do not come out"
        case Cause.LEFT_LAB if port:
            return f"leave the lab by {port.name} of {node}"
        case Cause.UNKNOWN_AT_EITHER_END if port:
            return f"are dropped in {port.node} or {node}"
        case Cause.INPUT_FIREWALL:
            return f"are delivered to {node} and refused by it, likely by its firewall"
        case Cause.UNANSWERED_ARP:
            requests = "neighbour solicitations" if _is_ipv6(verdict) else "ARP requests"
            return f"wait in {node}, whose {requests} for {verdict.address} are unanswered"
    return _place_in_node(verdict) + _cause_in_node(verdict)


def _place_in_node(verdict: Verdict) -> str:
    if verdict.was_flooded:
        return f"are flooded by {verdict.node}, to no avail"
    text = f"are dropped in {verdict.node}"
    if verdict.came_by_patch_port:
        return f"{text} after coming in on a patch port"
    if port := verdict.came_in_on:
        entry = f"port {port.number} ({port.name})" if port.number else port.name
        return f"{text} after coming in on {entry}"
    return text


def _cause_in_node(verdict: Verdict) -> str:
    match verdict.cause:
        case Cause.FLOW_TABLE if verdict.lookup:
            unconnected = f"; {verdict.node} is not connected to its controller"
            return (
                f", by {describe_lookup(verdict.lookup)}" + unconnected * verdict.lacks_controller
            )
        case Cause.NO_KERNEL_DATAPATH | Cause.NO_USERSPACE_DATAPATH:
            in_userspace = verdict.cause is Cause.NO_USERSPACE_DATAPATH
            return f": {explain_missing_datapath(verdict.node, in_userspace)}"
        case Cause.NOT_FORWARDING:
            return f": it does not have {verdict.address}, and does not forward"
        case Cause.NO_ROUTE:
            return f": it has no route to {verdict.address}"
        case Cause.FORWARD_FIREWALL:
            return ": it has a route, so likely by its firewall"
        case Cause.UNKNOWN_BEHIND_NAT:
            return ": its NAT rules may change their destination; see its routes and firewall"
        case Cause.UNKNOWN_WITHOUT_FLOW_TRACE:
            return "; Open vSwitch did not answer when asked for the rule"
    return ""


def _link(port: NamedPort) -> str:
    return f"the link from {port.node} to {port.facing or 'the outside'} ({port.name})"


def _is_ipv6(waiting: Verdict) -> bool:
    return is_ipv6(waiting.address or "")


def _sent_without_arp(waiting: Verdict) -> str:
    return "sent without them" if _is_ipv6(waiting) else "sent without ARP"
