"""What `decode` and `collect` share: their flags, and how they print."""

import argparse
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from polytrace.collector.events import Event, json_lines
from polytrace.collector.output.wording import describe_event
from polytrace.collector.settings import BY_ADDRESSES, BY_DESTINATION, BY_PORTS, DEFAULT_MAX_FLOWS
from polytrace.commands.options import add_decoding_options, add_marking_options
from polytrace.support.notices import say

if TYPE_CHECKING:
    from polytrace.collector.flows.tracker import FlowTracker


def add_collector_options(parser: argparse.ArgumentParser) -> None:
    add_marking_options(parser)
    add_decoding_options(parser, parameters=True)
    group = parser.add_argument_group("topology")
    group.add_argument(
        "--topology", metavar="T", help="names the switches; with --sink, also shortens decoding"
    )
    group.add_argument(
        "--sink",
        action="append",
        metavar="[ADDRESS=]ID",
        help="the last switch of every path, or of those to ADDRESS; may be repeated",
    )
    group.add_argument(
        "--width",
        type=int,
        metavar="BITS",
        help="of an ID in packed marks; never needed, but the map is searched at this width first",
    )
    group = parser.add_argument_group("flows")
    group.add_argument(
        "--flows",
        choices=(BY_ADDRESSES, BY_PORTS, BY_DESTINATION),
        help="a flow is an address pair (default), or that with protocol and ports, or all that "
        "reaches a destination, which traces a flood with forged sources",
    )
    group.add_argument(
        "--max-flows",
        type=int,
        metavar="N",
        help=f"traced flows that nothing may push out (default {DEFAULT_MAX_FLOWS})",
    )


def print_events(events: list[Event], names: Mapping[int, str], as_json: bool) -> None:
    if as_json:
        sys.stdout.write(json_lines(events))
    else:
        sys.stdout.writelines(f"{each.at:>8}  {describe_event(each, names)}\n" for each in events)
    sys.stdout.flush()


def print_closing(lines: Iterable[str], as_json: bool) -> None:
    print(*lines, sep="\n", file=sys.stderr if as_json else sys.stdout, flush=True)


def say_what_is_missing(tracker: "FlowTracker", unit: str = "packet") -> None:
    """Says why many sources, or all, gave no path."""
    from polytrace.collector.output.summary import why_no_path
    from polytrace.collector.output.tree_table import many_sources_hint

    if hint := many_sources_hint(tracker):
        say(hint)
    elif cause := why_no_path(tracker, unit):
        say(f"no path was decoded: {cause}")
