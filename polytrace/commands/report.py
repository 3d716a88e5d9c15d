"""`polytrace report`: writes report.html for a results folder."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="written by demo, run, simulate or collect"
    )
    parser.add_argument(
        "--topology", metavar="T", help="the network to draw, for a folder that collect wrote"
    )


def execute(arguments: argparse.Namespace) -> int:
    from polytrace.topologies import load_topology
    from polytrace.viewer import write_report

    topology = load_topology(arguments.topology) if arguments.topology else None
    print(write_report(arguments.folder, topology))
    return 0
