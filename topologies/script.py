"""Reads a Mininet Topo by running the user's Python file, as `mn --custom` does."""

import functools
import json
import re
import subprocess
from pathlib import Path

from polytrace.support.errors import InputError
from polytrace.support.processes import python_command
from polytrace.support.text import naming, printable, read_limited
from polytrace.topologies.draft import note
from polytrace.topologies.labs import from_lab
from polytrace.topologies.limits import MAX_FILE_BYTES, MAX_SCRIPT_SECONDS
from polytrace.topologies.model import Topology

_SCRIPT = re.compile(r"(.+?\.py)(?::([^/\\=]*(?:=.*)?))?", re.IGNORECASE)


def split_script(spec: str) -> tuple[str, str] | None:
    """The file and the choice in `FILE.py:CHOICE`. No other spec ever runs code."""
    match = _SCRIPT.fullmatch(spec)
    return (match[1], match[2] or "") if match else None


def read_script(path: Path, choice: str) -> Topology:
    content = read_limited(path, MAX_FILE_BYTES)
    with naming(str(path)):
        return _run(path.absolute(), choice, content)


# A sweep asks once for each of its runs. `_content` makes an edited file run again.
@functools.lru_cache(maxsize=256)
def _run(path: Path, choice: str, _content: bytes) -> Topology:
    command = python_command("polytrace.topologies.script_process", str(path), choice)
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, timeout=MAX_SCRIPT_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"it gave no Topo within the limit of {MAX_SCRIPT_SECONDS} s") from None
    if not done.stdout:
        raise InputError(f"it ended with status {done.returncode} before it gave a Topo")
    answer = json.loads(done.stdout)
    if "error" in answer:
        raise InputError(printable(answer["error"]))
    name = printable(f"{path.stem}:{choice}" if choice else path.stem)
    for doubt in answer["doubts"]:
        note(f"{path.name}, {doubt}")
    return from_lab(name, answer["switches"], set(answer["hosts"]), answer["links"])
