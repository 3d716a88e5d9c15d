"""`polytrace compare`: our schemes beside models of their peers, on the same paths."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from polytrace.algebra.mark import NARROW_PRIME, WIDE_PRIME
from polytrace.algebra.mark_choice import PACKED, choose_width
from polytrace.algebra.packed.mark import MAX_PACKED_ID
from polytrace.algebra.schemes import SCHEMES
from polytrace.commands.options import (
    add_decoding_options,
    add_mark_options,
    add_marking_options,
    scheme_from,
)
from polytrace.support.errors import InputError
from polytrace.support.outputs import new_results_folder
from polytrace.support.plugins import load_scheme, parameters_from, scheme_parameters

if TYPE_CHECKING:
    from polytrace.experiments.compare.study import Study

_TRIALS, _FLOOD_TRIALS = 30, 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "By default the packed mark is compared, and the polynomial one under all four built-in "
        "schemes. A flag that only the polynomial mark takes leaves the packed one out."
    )
    parser.add_argument(
        "--topology",
        default="zoo:Abilene",
        metavar="T",
        help="a built-in, zoo:NAME, sndlib:NAME or a file (default zoo:Abilene)",
    )
    parser.add_argument(
        "--between",
        nargs=2,
        metavar=("SOURCE", "SINK"),
        help="the path's ends, by name or ID (default: the farthest pair that can be rerouted)",
    )
    parser.add_argument(
        "--attackers",
        type=int,
        nargs="+",
        metavar="N",
        help="compare the packets needed for the tree of a flood, with each number of attackers",
    )
    parser.add_argument(
        "--trials",
        type=int,
        metavar="N",
        help=f"flows, each rerouted once (default {_TRIALS}); or floods (default {_FLOOD_TRIALS})",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="random seed (default 0)")
    parser.add_argument(
        "--confirm",
        action="store_true",
        help="make PINT and edge sampling check a path against later packets, as polytrace does",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write CSV, JSON and a figure to a new folder"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of the table")
    add_mark_options(parser, width="default: what the largest ID needs")
    add_marking_options(parser)
    add_decoding_options(parser, parameters=True)


def execute(arguments: argparse.Namespace) -> int:
    from polytrace.experiments.compare import flood_outputs, outputs
    from polytrace.experiments.compare.floods import FloodStudy

    study = _study(arguments)
    if arguments.attackers:
        floods = FloodStudy(study, sorted(set(arguments.attackers)))
        jobs = [(method, count) for method in floods.methods() for count in floods.attackers]
        return _compare(arguments, floods, jobs, flood_outputs)
    return _compare(arguments, study, [(method,) for method in study.methods()], outputs)


def _compare(
    arguments: argparse.Namespace, study: Any, jobs: Sequence[tuple[Any, ...]], outputs: ModuleType
) -> int:
    """Runs the study on each job's arguments, and shows the results by the module `outputs`."""
    from rich.console import Console
    from rich.progress import track

    folder = arguments.out and new_results_folder(arguments.out, "compare")
    progress = track(jobs, "Tuning and measuring", console=Console(stderr=True))
    results = [study.run(*job) for job in progress]
    print((outputs.as_json if arguments.json else outputs.table)(study, results))
    if folder:
        outputs.write_files(study, results, folder)
        print(f"Wrote comparison.csv, .json, .svg, .pdf and .png in {folder}", file=sys.stderr)
    return 1 if any(result.wrong for result in results) else 0


def _study(arguments: argparse.Namespace) -> "Study":
    from polytrace.experiments.compare.study import Study
    from polytrace.topologies import load_topology

    topology = load_topology(arguments.topology)
    ends = tuple(map(topology.find, arguments.between or ()))
    if ends and ends[0] == ends[1]:
        raise InputError("--between takes two different switches")
    parameters = scheme_parameters(arguments)
    names = [arguments.scheme] if arguments.scheme else SCHEMES
    if arguments.mark == PACKED:
        names = []
    fitting_prime = NARROW_PRIME if max(topology.names) < NARROW_PRIME else WIDE_PRIME
    usual_trials = _FLOOD_TRIALS if arguments.attackers else _TRIALS
    return Study(
        topology,
        {name: load_scheme(name, **parameters) for name in names},
        (ends[0], ends[1]) if ends else None,
        usual_trials if arguments.trials is None else arguments.trials,
        arguments.seed,
        Study.checks if arguments.checks is None else arguments.checks,
        arguments.decoder or Study.decoder,
        fitting_prime if arguments.prime is None else arguments.prime,
        arguments.confirm,
        _width(arguments, max(topology.names)),
        parameters,
        parameters_from(arguments.decoder_param),
    )


def _width(arguments: argparse.Namespace, largest_id: int) -> int | None:
    """None if the packed mark takes no part."""
    others = {name: getattr(arguments, name) for name in ("prime", "checks", "decoder")}
    chosen = [*others.values(), arguments.scheme, *scheme_parameters(arguments).values()]
    is_open = all(value is None for value in chosen) and largest_id <= MAX_PACKED_ID
    mark = arguments.mark or (PACKED if is_open else None)
    scheme = scheme_from(arguments) if mark == PACKED else None
    return choose_width(mark, largest_id, width=arguments.width, scheme=scheme, **others)
