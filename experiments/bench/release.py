"""Takes a past release out of git, so that today's code can be run beside it."""

import subprocess
from pathlib import Path

from polytrace.support.errors import PrerequisiteError
from polytrace.support.processes import find_tool

_CHECKOUT = Path(__file__).resolve().parents[2]


def unpack_release(commit: str, folder: Path) -> None:
    """Lays the release out in a new `folder`, so that a Python started there imports it."""
    command = ["git", "-C", str(_CHECKOUT), "archive", commit]
    archive = subprocess.run(command, capture_output=True) if find_tool("git") else None
    if archive is None or archive.returncode:
        raise PrerequisiteError(f"release {commit} is needed: use a git clone with its history")
    folder.mkdir()
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    for package in folder.glob("*/__init__.py"):
        if (name := package.parent.name) != "polytrace":
            (folder / "polytrace" / name).symlink_to(f"../{name}")
