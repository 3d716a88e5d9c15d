"""Resolves what a user writes after `--topology`."""

import os
import re
from pathlib import Path

from polytrace.support.errors import InputError, suggestion
from polytrace.support.text import naming, printable
from polytrace.topologies.builtin import FAMILIES, built_in
from polytrace.topologies.files import read_file
from polytrace.topologies.hub import COLLECTIONS, from_hub
from polytrace.topologies.model import Topology
from polytrace.topologies.script import read_script, split_script

FORMS = (*(family.form for family in FAMILIES.values()), *(f"{c}:NAME" for c in COLLECTIONS))


def load_topology(spec: str, base: Path | None = None) -> Topology:
    """A built-in, a network such as `zoo:NAME`, or a file, whose relative name starts from `base`.

    `FILE.py` is run, so a spec that the user did not write must pass `runs_code` first.
    """
    head, _, rest = (part.strip() for part in spec.partition(":"))
    kind = head.lower()
    if found := file_in(spec, base):
        path, ending = found
        return read_script(path, ending[1:]) if runs_code(spec) else read_file(path)
    with naming(spec):
        if kind in FAMILIES:
            return built_in(kind, rest)
        if kind in COLLECTIONS:
            return from_hub(kind, rest)
    path, _ = _split(spec, base)
    if path.suffix or os.sep in spec:
        raise InputError(f"there is no topology file {printable(str(path))}")
    hint = suggestion(re.split(r"[:,0-9]", kind)[0], [*FAMILIES, *COLLECTIONS])
    raise InputError(f"{spec[:200]!r} is neither a file nor one of {', '.join(FORMS)}{hint}")


def runs_code(spec: str) -> bool:
    return split_script(spec) is not None


def file_in(spec: str, base: Path | None = None) -> tuple[Path, str] | None:
    """The file that `spec` names, if there is one, and the `:CHOICE` that follows a script."""
    kind, colon, _ = (part.strip() for part in spec.lower().partition(":"))
    path, ending = _split(spec, base)
    # A file may be called `ring`, which no built-in is; `./butterfly` reaches the other case.
    is_named = kind in FAMILIES or kind in COLLECTIONS
    if is_named and (colon or kind == "butterfly" or not os.path.isfile(path)):
        return None
    return (path, ending) if spec.strip() and os.path.exists(path) else None


def _split(spec: str, base: Path | None) -> tuple[Path, str]:
    name, choice = split_script(spec) or (spec, "")
    return (base or Path()) / os.path.expanduser(name), choice and f":{choice}"
