"""Sizes past which a topology is refused. The largest Topology Zoo network has 754 switches."""

from polytrace.algebra.mark import WIDE_PRIME
from polytrace.support.errors import InputError

MAX_SWITCH_ID = WIDE_PRIME - 1
MAX_SWITCHES = 100_000
MAX_LINKS = 500_000
MAX_NAME_LENGTH = 1_000
MAX_FILE_BYTES = 32 << 20
MAX_NESTING = 100
MAX_LINES = MAX_LINKS
MAX_LINE_LENGTH = 10_000
MAX_SCRIPT_SECONDS = 60


def check_size(switches: int = 0, links: int = 0) -> None:
    if switches > MAX_SWITCHES:
        raise InputError(f"more switches than the limit of {MAX_SWITCHES:,}")
    if links > MAX_LINKS:
        raise InputError(f"more links than the limit of {MAX_LINKS:,}")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels")
