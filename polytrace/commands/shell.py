"""`polytrace shell`: Mininet's prompt with tracing, in private namespaces."""

import argparse
from pathlib import Path

from polytrace.algebra.decoding import DecoderSettings
from polytrace.commands.options import (
    add_decoding_options,
    add_ipv6_option,
    add_mark_options,
    add_marking_options,
    scheme_from,
)
from polytrace.support.errors import InputError
from polytrace.support.outputs import new_results_folder
from polytrace.switch_agents.agents import AGENT_HELP, AUTO, P4, TESTBED_CHOICES
from polytrace.testbed.lab.options import DEFAULT_TOPOLOGY, TraceOptions, mark_for_people


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--topology", default=DEFAULT_TOPOLOGY, metavar="T", help=f"default: {DEFAULT_TOPOLOGY}"
    )
    parser.add_argument("--agent", choices=TESTBED_CHOICES, default=AUTO, help=AGENT_HELP)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the capture and events here")
    add_ipv6_option(parser)
    add_mark_options(parser)
    add_marking_options(parser)
    add_decoding_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    from polytrace.testbed.prerequisites import require_live
    from polytrace.topologies import load_topology

    topology = load_topology(arguments.topology)
    given = {name: vars(arguments)[name] for name in ("prime", "checks")}
    decoding = DecoderSettings(
        scheme_from(arguments), **{name: v for name, v in given.items() if v is not None}
    )
    chosen = [name for name, value in vars(arguments).items() if value is not None]
    on_bmv2 = arguments.agent == P4
    if on_bmv2 and arguments.ipv6:
        raise InputError("the p4 agent does not mark IPv6; leave out --ipv6, or use --agent ebpf")
    options = TraceOptions(
        decoding,
        arguments.decoder or "joint",
        "ebpf" if on_bmv2 else arguments.agent,  # It still keeps marks from the hosts.
        arguments.seed,
        arguments.out,
        mark=arguments.mark or mark_for_people(chosen),
        routers=None,
        ipv6=False if on_bmv2 else arguments.ipv6,
    )
    options.width_for(max(topology.names))
    for switch in topology.switches:
        options.marker(switch.id)
    require_live(arguments.agent)
    if on_bmv2:
        require_live(options.agent)
    if arguments.out is not None:
        new_results_folder(arguments.out, "shell")
    from polytrace.testbed.mn.shell import run_shell
    from polytrace.testbed.sandbox import run_sandboxed

    run_sandboxed(lambda: run_shell(topology, options, on_bmv2), interactive=True)
    return 0
