"""`polytrace agent`: one switch's marker on named interfaces."""

import argparse
import json
import sys
from pathlib import Path

from polytrace.commands.options import add_lone_marker_options, lone_marker_from
from polytrace.support.control import Message, ask
from polytrace.support.errors import InputError, RunError
from polytrace.support.notices import say
from polytrace.switch_agents.agents import AGENT_HELP, AUTO, CHOICES, Port


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("interfaces", nargs="*", metavar="IFACE", help="the switch's ports")
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("--id", type=int, metavar="N", help="the ID that this switch folds in")
    mode.add_argument(
        "--counters",
        type=Path,
        metavar="SOCKET",
        help="print the counters of the agent that runs with --control SOCKET, and exit",
    )
    parser.add_argument(
        "--edge",
        action="append",
        default=[],
        metavar="IFACE",
        help="a port that faces hosts: marks that arrive on it are reset (repeatable)",
    )
    parser.add_argument("--agent", choices=CHOICES, default=AUTO, help=AGENT_HELP)
    parser.add_argument("--ipv6", action="store_true", help="mark IPv6 too, which takes 16 bytes")
    parser.add_argument("--control", type=Path, metavar="SOCKET", help="serve counters here")
    parser.add_argument("--json", action="store_true", help="print counters as JSON")
    add_lone_marker_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    report = _ask_running(arguments.counters) if arguments.counters else _run(arguments)
    if arguments.json:
        print(json.dumps(report))
    else:
        print(f"switch {report['switch']}")
        for name, packets in report["counters"].items():
            print(f"  {name:<10}{packets:>12}")
    return 0


def _ask_running(path: Path) -> Message:
    try:
        return ask(path, {"command": "counters"})
    except RunError as error:
        raise InputError(f"{error}; is an agent running with --control, as this user?") from None


def _run(arguments: argparse.Namespace) -> Message:
    names = dict.fromkeys([*arguments.interfaces, *arguments.edge])
    if not names:
        raise InputError("name at least one interface to mark on")
    settings = lone_marker_from(arguments, arguments.ipv6)
    ports = [Port(name, edge=name in arguments.edge) for name in names]
    if sys.platform != "linux":
        raise InputError("agents need Linux")
    from polytrace.switch_agents import standalone
    from polytrace.testbed.machine import this_machine

    kind = this_machine().choose_agent(arguments.agent)
    return standalone.run(kind, settings, ports, arguments.control, say)
