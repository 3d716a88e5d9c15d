"""`polytrace topology`: shows how a topology was understood."""

import argparse
import json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "topology",
        metavar="T",
        help="line:N, ring:N, grid:RxC, tree:DEPTH,FANOUT, fattree:K, butterfly, combination:N,K, "
        "zoo:NAME, sndlib:NAME, backbone:NAME (zoo: lists the names), or a file: a link table, "
        "matrix, GraphML, GML, JSON, MiniEdit's .mn, or a Mininet Topo as FILE.py[:NAME]",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, which T can read back")


def execute(arguments: argparse.Namespace) -> int:
    from polytrace.topologies import load_topology
    from polytrace.topologies.hub import COLLECTIONS, names_in
    from polytrace.topologies.listing import in_columns, listing

    collection, colon, name = arguments.topology.lower().partition(":")
    if collection in COLLECTIONS and colon and not name:
        specs = [f"{collection}:{name}" for name in names_in(collection)]
        print(json.dumps(specs) if arguments.json else in_columns(specs))
        return 0
    topology = load_topology(arguments.topology)
    print(json.dumps(topology.to_json()) if arguments.json else listing(topology))
    return 0
