"""Tells the user something on standard error, where it cannot spoil JSON on standard output."""

import sys

from polytrace.support.text import printable


def say(message: str) -> None:
    print(f"polytrace: {printable(message)}", file=sys.stderr, flush=True)
