"""`polytrace decode`: the events that a capture or a CSV of marks gives."""

import argparse
import gc
import os
import sys
from pathlib import Path

from polytrace.choices import CollectorChoices
from polytrace.commands.collector_options import (
    add_collector_options,
    print_closing,
    print_events,
    say_what_is_missing,
)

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
    from polytrace.collector.output.summary import packets_by_path, summarize
    from polytrace.collector.output.tree_table import tree_tables
    from polytrace.replay import open_replay

    gc.freeze()  # The imported modules hold no garbage.
    source = sys.stdin.fileno() if arguments.file == "-" else Path(arguments.file)
    with open_replay(source, CollectorChoices.among(arguments), arguments.packets) as replay:
        for events in replay.batches():
            print_events(events, replay.names, arguments.json)
    tracker = replay.tracker
    lines = [f"\n{table}\n" for table in tree_tables(tracker, replay.names, replay.review)]
    if arguments.packets or tracker.event_counts["shares"]:
        lines += packets_by_path(tracker, replay.names)
    print_closing(
        [*lines, summarize(tracker.status(with_flows=False), replay.unit)], arguments.json
    )
    say_what_is_missing(tracker, replay.unit)
    return 0
