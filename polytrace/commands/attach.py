"""`polytrace attach`: traces a lab that is already running, and leaves it as it was."""

import argparse
from pathlib import Path

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark_choice import MARKS
from polytrace.commands.options import add_ipv6_option, add_max_capture_option, capture_limit
from polytrace.support.outputs import new_results_folder
from polytrace.switch_agents.agents import AGENT_HELP, AUTO, CHOICES, require_basics
from polytrace.testbed.lab.options import LAB_FLOWS, TraceOptions
from polytrace.testbed.lab.probing.kinds import ProbedFlow

_DEFAULT_CAPTURE_MEGABYTES = 500


def configure(parser: argparse.ArgumentParser) -> None:
    probing = parser.add_mutually_exclusive_group()
    probing.add_argument(
        "--trace",
        nargs="+",
        metavar="WORD",
        help="SOURCE DESTINATION [icmp | tcp PORT | udp PORT] [ipv6]: probe once, print the path "
        "or where the probes die, and exit with 1 if there is no path",
    )
    probing.add_argument(
        "--watch",
        nargs="+",
        action="append",
        default=[],
        metavar="WORD",
        help="the same words: keep probing, and tell of changes, drops and recoveries (repeatable)",
    )
    lab = parser.add_mutually_exclusive_group()
    lab.add_argument(
        "--netns", metavar="PATTERN", help="a lab of named namespaces, such as 'lab-*'"
    )
    lab.add_argument("--pid", type=int, help="the Mininet's process, if several are running")
    parser.add_argument("--json", action="store_true", help="print events as JSON Lines")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="keep the capture, the events and a report here"
    )
    add_max_capture_option(parser, _DEFAULT_CAPTURE_MEGABYTES)
    parser.add_argument(
        "--no-routers", action="store_true", help="leave routers and bridging hosts out of paths"
    )
    parser.add_argument("--mark", choices=MARKS, help="default: packed")
    parser.add_argument(
        "--flows",
        choices=LAB_FLOWS,
        default=LAB_FLOWS[0],
        help="addresses: a flow for each pair; destination: one tree for all that reaches a host; "
        "auto (default): pairs, and a tree for the packets from many addresses that no host owns",
    )
    add_ipv6_option(parser)
    parser.add_argument("--agent", choices=CHOICES, default=AUTO, help=AGENT_HELP)


def execute(arguments: argparse.Namespace) -> int:
    asked = arguments.trace and ProbedFlow.from_words(arguments.trace, "--trace")
    watched = [ProbedFlow.from_words(words, "--watch") for words in arguments.watch]
    options = TraceOptions(
        DecoderSettings(),
        agent=arguments.agent,
        out=arguments.out,
        mark=arguments.mark,
        ipv6=arguments.ipv6,
        routers=False if arguments.no_routers else None,
        max_capture_bytes=capture_limit(arguments),
        only_for_probes=bool(asked),
        flows=arguments.flows,
    )
    require_basics(arguments.agent)
    from polytrace.testbed.lab.attach import follow, trace_once
    from polytrace.testbed.lab.network.running import NamedNamespaces, RunningMininet

    lab = (
        RunningMininet(arguments.pid)
        if arguments.netns is None
        else NamedNamespaces(arguments.netns)
    )
    if arguments.out is not None:
        new_results_folder(arguments.out, "attach")
    if asked:
        return 0 if trace_once(lab, options, asked, arguments.json) else 1
    follow(lab, options, watched, arguments.json)
    return 0
