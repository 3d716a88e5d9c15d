"""What `run`, `simulate` and `demo` share: their flags, and the way from those to a verdict."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polytrace.commands.options import add_decoding_options, add_mark_options, add_marking_options
from polytrace.support.errors import InputError
from polytrace.support.outputs import new_results_folder
from polytrace.support.plugins import anchored, parameters_from, scheme_parameters
from polytrace.switch_agents.agents import AGENT_HELP, TESTBED_CHOICES

if TYPE_CHECKING:
    from polytrace.experiments.scenarios.model import Scenario

_KEYS_BY_FLAG = {
    "topology": "topology",
    "changes": "changes",
    "seed": "seed",
    "flows": "random_flows",
    "attackers": "random_attackers",
    "ipv6": "ipv6",
    "datapath": "datapath",
    **{flag: f"marking.{flag}" for flag in ("scheme", "prime", "agent")},
    **{flag: f"marking.{flag}" for flag in ("mark", "width")},
    **{flag: f"decoding.{flag}" for flag in ("checks", "decoder", "use_topology")},
    "routing": "routing",
    **{flag: f"mobility.{flag}" for flag in ("nodes", "speed", "range", "seconds")},
    "code": "multicast.code",
    "send": "multicast.file",
}


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="a new or empty folder (default: under results/)"
    )
    parser.add_argument("--json", action="store_true", help="print run.json and nothing else")


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", type=Path, metavar="SCENARIO.toml", help="flags override its values"
    )
    parser.add_argument(
        "--topology",
        metavar="T",
        help="line:8, ring:6, grid:4x4, fattree:4, butterfly, zoo:Abilene, sndlib:germany50, "
        "or a file (default grid:3x3)",
    )
    parser.add_argument("--changes", type=int, metavar="N", help="random reroutes (default 3)")
    parser.add_argument("--seed", type=int, metavar="N", help="for reroutes and marks (default 1)")
    parser.add_argument("--flows", type=int, metavar="N", help="flows between random switches")
    parser.add_argument(
        "--attackers",
        type=int,
        metavar="N",
        help="hosts at random switches that flood the first flow's sink from forged addresses",
    )
    parser.add_argument("--agent", choices=TESTBED_CHOICES, help=AGENT_HELP)
    parser.add_argument("--datapath", choices=("auto", "kernel", "user"), help="default auto")
    parser.add_argument(
        "--use-topology",
        action="store_true",
        default=None,
        help="give the collector the map, so that it needs fewer marks",
    )
    parser.add_argument("--ipv6", action="store_true", default=None, help="flows use IPv6")
    add_output_options(parser)
    add_mark_options(parser, width="default: what the largest ID needs")
    add_marking_options(parser)
    add_decoding_options(parser, parameters=True)
    mobile = parser.add_argument_group("mobile networks, in place of a topology")
    mobile.add_argument(
        "--mobility", metavar="M", help="waypoint, or a movement file of BonnMotion's or ns-2's"
    )
    mobile.add_argument("--nodes", type=int, metavar="N", help="for waypoint (default 50)")
    mobile.add_argument(
        "--speed", type=float, metavar="M/S", help="for waypoint (default: from 1 to 20)"
    )
    mobile.add_argument("--range", type=float, metavar="METRES", help="of a link (default 250)")
    mobile.add_argument(
        "--seconds", type=float, metavar="S", help="default: the file's length, or else 60"
    )
    mobile.add_argument(
        "--routing",
        choices=("keep", "shortest"),
        help="keep a route until it breaks (the default), or always take the shortest",
    )
    multicast = parser.add_argument_group("multicast, such as on --topology butterfly")
    multicast.add_argument("--send", metavar="FILE", help="each sink's copy goes in the results")
    multicast.add_argument(
        "--code",
        choices=("xor", "rlnc", "none"),
        help="XOR (the butterfly's default), random linear over GF(2^8), or plain routing",
    )


def scenario_from(arguments: argparse.Namespace) -> "Scenario":
    from polytrace.experiments.scenarios.reader import build_scenario, with_changes
    from polytrace.experiments.scenarios.tables import read_toml
    from polytrace.topologies.spec import file_in

    flags = {key: getattr(arguments, flag) for flag, key in _KEYS_BY_FLAG.items()}
    for table, parameters in (
        ("marking", scheme_parameters(arguments)),
        ("decoding", parameters_from(arguments.decoder_param)),
    ):
        flags |= {f"{table}.{key}": value for key, value in parameters.items()}
    path: Path | None = arguments.scenario
    if path is None:
        return build_scenario(with_changes(_moved_as({}, arguments.mobility), flags))
    if not path.exists() and ":" in str(path):
        raise InputError(f"{path} is not a scenario file; did you mean --topology {path}?")
    # A file named in the scenario is relative to it; one named by a flag, to where the user is.
    if arguments.topology and (found := file_in(arguments.topology)):
        flags["topology"] = f"{found[0].absolute()}{found[1]}"
    if arguments.send:
        flags["multicast.file"] = str(Path(arguments.send).absolute())
    for key in ("marking.scheme", "decoding.decoder"):
        flags[key] = flags[key] and anchored(flags[key], Path())
    tables = _moved_as(read_toml(path), arguments.mobility)
    return build_scenario(with_changes(tables, flags), str(path), path.parent)


def _moved_as(tables: dict[str, Any], movement: str | None) -> dict[str, Any]:
    """The scenario with the model or file of --mobility in the place of its own."""
    from polytrace.experiments.scenarios.mobility import MODEL_KEYS, WAYPOINT

    own = tables.get("mobility", {})
    if movement is None or not isinstance(own, dict):
        return tables
    if movement == WAYPOINT:
        chosen, displaced = {"model": WAYPOINT}, ["file"]
    else:
        chosen, displaced = {"file": str(Path(movement).absolute())}, list(MODEL_KEYS)
    kept = {key: value for key, value in own.items() if key not in displaced}
    return tables | {"mobility": kept | chosen}


def carry_out(scenario: "Scenario", arguments: argparse.Namespace, simulated: bool) -> int:
    from polytrace.experiments.runs.runner import run_scenario
    from polytrace.testbed.prerequisites import require_live

    if not simulated:
        require_live(scenario.agent, "`polytrace simulate` takes the same arguments, and works.")
    folder = new_results_folder(arguments.out, "simulate" if simulated else "run")
    record = run_scenario(scenario, folder, simulated, sys.stderr if arguments.json else sys.stdout)
    if arguments.json:
        print(json.dumps(record))
    return 0 if record["ok"] else 1
