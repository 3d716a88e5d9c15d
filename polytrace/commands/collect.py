"""`polytrace collect`: decodes the packets that arrive on named interfaces."""

import argparse
import math
from pathlib import Path

from polytrace.algebra.mark import layout_for
from polytrace.choices import CollectorChoices
from polytrace.collector.events import Event
from polytrace.commands.collector_options import (
    add_collector_options,
    print_closing,
    print_events,
    say_what_is_missing,
)
from polytrace.commands.options import add_max_capture_option, capture_limit
from polytrace.support.errors import InputError
from polytrace.support.notices import say
from polytrace.support.outputs import new_results_folder

_FLOWS_AT_FIRST_HINT = 1000.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("interfaces", nargs="+", metavar="IFACE", help="where packets arrive")
    parser.add_argument(
        "--netns",
        action="append",
        metavar="PATH",
        help="network namespace, such as /run/netns/NAME; once for all, or once for each IFACE",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="folder for capture.pcap and events.jsonl (default: a new one under results/)",
    )
    parser.add_argument("--append", action="store_true", help="go on after an earlier collector")
    parser.add_argument("--control", type=Path, metavar="SOCKET", help="answer status requests")
    parser.add_argument("--count", type=int, metavar="N", help="end after N packets")
    parser.add_argument("--duration", type=float, metavar="SECONDS", help="end after this long")
    add_max_capture_option(parser)
    parser.add_argument("--json", action="store_true", help="print events as JSON Lines")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    add_collector_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    from polytrace.collector.live import LiveCollector, open_rings
    from polytrace.collector.output.recorder import Recorder
    from polytrace.collector.output.summary import summarize
    from polytrace.collector.output.tree_table import many_sources_hint, tree_tables

    _check(arguments)
    settings, names = CollectorChoices.among(arguments).settings()
    layout_for(settings.decoding.prime)
    limit = capture_limit(arguments)

    flows_at_next_hint = _FLOWS_AT_FIRST_HINT

    def show(events: list[Event]) -> None:
        nonlocal flows_at_next_hint
        if events and not arguments.quiet:
            print_events(events, names, arguments.json)
        # A flood should not have to end before the user hears how to trace it.
        if (flows := len(recorder.tracker.flow_counts)) >= flows_at_next_hint:
            flows_at_next_hint = 4 * flows
            if hint := many_sources_hint(recorder.tracker):
                flows_at_next_hint = math.inf
                say(hint)

    with open_rings(_interfaces(arguments)) as rings:
        folder = arguments.out or new_results_folder(None, "collect")
        with Recorder(folder, settings, arguments.append, limit) as recorder:

            def announce() -> None:
                if not arguments.quiet:
                    say(f"capturing on {', '.join(arguments.interfaces)} into {folder}")

            collector = LiveCollector(rings, recorder, show, say, arguments.count)
            collector.run(announce, arguments.control, arguments.duration)
            show(recorder.finish())
    if not arguments.quiet:
        lines = [f"\n{table}\n" for table in tree_tables(recorder.tracker, names)]
        print_closing([*lines, summarize(recorder.status(with_flows=False))], arguments.json)
        say_what_is_missing(recorder.tracker)
    return 0


def _check(arguments: argparse.Namespace) -> None:
    for name in ("count", "duration"):
        value = getattr(arguments, name)
        if value is not None and not 0 < value < float("inf"):
            raise InputError(f"--{name} must be above 0, not {value}")
    if arguments.append and arguments.out is None:
        raise InputError("--append needs --out, the folder to go on in")


def _interfaces(arguments: argparse.Namespace) -> list[tuple[str, str | None]]:
    names, namespaces = arguments.interfaces, arguments.netns or [None]
    if len(namespaces) == 1:
        namespaces = namespaces * len(names)
    if len(namespaces) != len(names):
        raise InputError(
            f"--netns is given {len(namespaces)} times for {len(names)} interfaces; "
            "give it once, or once for each"
        )
    return list(dict.fromkeys(zip(names, namespaces, strict=True)))
