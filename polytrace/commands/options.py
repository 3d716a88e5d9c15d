"""Flags that several commands share. Each defaults to None, so a scenario's value can stand."""

import argparse

from polytrace.algebra.mark import NARROW_PRIME, layout_for
from polytrace.algebra.mark_choice import MARKS, PACKED, choose_width
from polytrace.algebra.marking import MarkerSettings
from polytrace.algebra.schemes import Scheme
from polytrace.support.errors import InputError
from polytrace.support.plugins import load_scheme, scheme_parameters

_LONE_WIDTH = 8
"""A switch that is set up alone does not know the largest ID, and all must choose alike."""


def add_mark_options(parser: argparse.ArgumentParser, width: str | None = None) -> None:
    """`width` describes its default, for the commands that take one."""
    group = parser.add_argument_group("the mark")
    group.add_argument(
        "--mark",
        choices=MARKS,
        help="polynomial, the paper's, or packed, which shows a short path in every packet",
    )
    if width:
        group.add_argument(
            "--width",
            type=int,
            metavar="BITS",
            help=f"of an ID in the packed mark, 1 to 16, the same on all switches ({width})",
        )


def add_ipv6_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ipv6",
        action=argparse.BooleanOptionalAction,
        help="trace IPv6 too (default: under the packed mark)",
    )


def add_marking_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("marking")
    group.add_argument(
        "--scheme",
        metavar="S",
        help="deterministic (default), uniform, capped, geometric, or your own as FILE.py:NAME",
    )
    group.add_argument(
        "--q",
        type=float,
        help="marking probability (default: deterministic 1, uniform 0.04, capped 0.2)",
    )
    group.add_argument("--h0", type=int, help="last switch that may start a mark (default 5)")
    group.add_argument("--alpha", type=float, help="base of the geometric scheme (default 0.5)")
    group.add_argument(
        "--scheme-param",
        action="append",
        metavar="NAME=VALUE",
        help="any other parameter of your own scheme; may be repeated",
    )
    group.add_argument(
        "--prime",
        type=int,
        metavar="P",
        help="field size: 65537 (default), or 4294967291 for 32-bit IDs",
    )


def add_decoding_options(parser: argparse.ArgumentParser, parameters: bool = False) -> None:
    """`parameters` says that the command can pass some to a user's decoder."""
    group = parser.add_argument_group("decoding")
    group.add_argument(
        "--checks",
        type=int,
        metavar="N",
        help="spare marks that must agree before a result is reported (default 2)",
    )
    group.add_argument(
        "--decoder",
        metavar="D",
        help="joint (default), segregating, incremental, or your own as FILE.py:NAME",
    )
    if parameters:
        group.add_argument(
            "--decoder-param",
            action="append",
            metavar="NAME=VALUE",
            help="a parameter of your own decoder; may be repeated",
        )


def scheme_from(arguments: argparse.Namespace) -> Scheme:
    return load_scheme(arguments.scheme or "deterministic", **scheme_parameters(arguments))


def add_lone_marker_options(parser: argparse.ArgumentParser) -> None:
    """For the commands that set up one switch, which they name by `--id`."""
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    add_mark_options(parser, width=f"default {_LONE_WIDTH}")
    add_marking_options(parser)


def lone_marker_from(arguments: argparse.Namespace, ipv6: bool = False) -> MarkerSettings:
    scheme, width = scheme_from(arguments), arguments.width
    prime = layout_for(NARROW_PRIME if arguments.prime is None else arguments.prime).prime
    if arguments.mark == PACKED and width is None:
        width = _LONE_WIDTH
    width = choose_width(arguments.mark, arguments.id, width=width, scheme=scheme, prime=prime)
    return MarkerSettings(arguments.id, scheme, prime, arguments.seed or 0, width=width, ipv6=ipv6)


def add_max_capture_option(parser: argparse.ArgumentParser, default: float | None = None) -> None:
    stated = "" if default is None else f" (default: {default:g})"
    parser.add_argument(
        "--max-capture",
        type=float,
        default=default,
        metavar="MB",
        help=f"stop adding to capture.pcap at this size, and go on decoding{stated}",
    )


def capture_limit(arguments: argparse.Namespace) -> int | None:
    """The value of `--max-capture` in bytes, or None if there is no limit."""
    if (megabytes := arguments.max_capture) is None:
        return None
    if not 0 < megabytes < float("inf"):
        raise InputError(f"--max-capture must be above 0, not {megabytes}")
    return int(megabytes * 1e6)
