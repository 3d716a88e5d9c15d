"""The command line: picks a command, and turns failures into messages and exit codes."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from polytrace import __version__
from polytrace.algebra.errors import SettingError
from polytrace.support.errors import PolytraceError
from polytrace.support.text import printable, printable_lines

# Each name is a module of polytrace.commands with `configure(parser)` and `execute(arguments)`.
# Only the chosen one is imported, which keeps `--help` instant.
COMMANDS = {
    "attach": "trace a lab that is already running, and say where its packets die",
    "demo": "trace a real network through a few reroutes",
    "run": "run a scenario live in Mininet",
    "simulate": "run a scenario without root or a network",
    "decode": "decode paths from a capture or a CSV of marks",
    "topology": "show a topology's switches and links",
    "report": "write report.html for a results folder",
    "doctor": "name what is missing for live runs, and how to mend it",
    "shell": "open a Mininet prompt with tracing, in private namespaces",
    "plugin": "print the path of the file for `mn --custom`",
    "agent": "mark packets on named interfaces",
    "collect": "decode paths from packets arriving on named interfaces",
    "controller": "run the OpenFlow controller, or send it a request",
    "p4": "print the P4 library's include folder, or a switch's table entries",
    "dissector": "print the path of the Wireshark dissector",
    "reproduce": "make the paper's figures",
    "compare": "compare with models of PINT, edge sampling, INT and IOAM",
    "sweep": "run a grid of settings and seeds into one table",
    "bench": "measure speed beside baselines",
}

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
EXIT_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    _tolerate_any_locale()
    try:
        arguments = _parser(chosen=words[0] if words else None).parse_args(words or ["--help"])
        status: int = arguments.execute(arguments)
        sys.stdout.flush()
    except PolytraceError as error:
        return _fail(str(error), error.exit_status)
    except SettingError as error:
        return _fail(str(error), EXIT_BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", EXIT_INTERRUPTED)
    except BrokenPipeError:
        # Python flushes standard output once more at exit; give that somewhere to go.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_PIPE_CLOSED
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        return _fail(f"{subject}{error.strerror or error}", EXIT_BAD_INPUT)
    return status


class _Parser(argparse.ArgumentParser):
    """argparse repeats unknown arguments as they are, and a shell's `*` may have supplied them."""

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="polytrace",
        description="Tell a destination which switches its packets crossed, from 8 bytes a packet.",
        epilog="Start with `sudo polytrace demo`, or `polytrace simulate` without root.",
    )
    parser.add_argument("--version", action="version", version=f"polytrace {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"polytrace.commands.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser


def _tolerate_any_locale() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _fail(message: str, status: int) -> int:
    print(f"polytrace: {printable_lines(message)}", file=sys.stderr)
    return status
