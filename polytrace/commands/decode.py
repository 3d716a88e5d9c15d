"""`polytrace decode`: the events that a capture or a CSV of marks gives."""

import argparse
import gc
import os
import sys
from pathlib import Path

from polytrace.choices import CollectorChoices
from polytrace.commands.collector_options import add_collector_options, print_closing, print_events

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="pcap, pcapng or CSV, gzipped or not; a results folder; or - for standard input",
    )
    parser.add_argument("--json", action="store_true", help="print events as JSON Lines")
    parser.add_argument(
        "--packets", action="store_true", help="also list the path that each packet took"
    )
    add_collector_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    # Each flow's decoder is many small objects that last. At its default threshold, the garbage
    # collector searches them over and over for cycles.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # When numpy is imported, OpenBLAS starts a thread for each core, which spins and gets no work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from polytrace.collector.output.summary import packets_by_path, summarize, why_no_path
    from polytrace.replay import open_replay

    gc.freeze()  # The imported modules hold no garbage.
    source = sys.stdin.fileno() if arguments.file == "-" else Path(arguments.file)
    with open_replay(source, CollectorChoices.among(arguments), arguments.packets) as replay:
        for events in replay.batches():
            print_events(events, replay.names, arguments.json)
    summary = summarize(replay.tracker.status(with_flows=False), replay.unit)
    if arguments.packets or replay.tracker.event_counts["shares"]:
        summary = "\n".join([*packets_by_path(replay.tracker, replay.names), summary])
    print_closing(summary, why_no_path(replay.tracker, replay.unit), arguments.json)
    return 0
