"""Compiles the C source that ships in the package, and keeps the result for the next start.

Clang takes over a second, which would be most of a short command. So each object is stored under a
digest of all that went into it: the sources, the flags, clang and libbpf's headers.
"""

import contextlib
import functools
import hashlib
import os
import platform
import tempfile
from pathlib import Path
from typing import NamedTuple

from polytrace.support.errors import PrerequisiteError, RunError
from polytrace.support.processes import find_tool, run_tool

CACHE_FOLDER = Path("/var/cache/polytrace")
_KEPT_OBJECTS = 16
_INCLUDE_FOLDERS = (Path("/usr/local/include"), Path("/usr/include"))
_DIGEST_BYTES = 32


class Source(NamedTuple):
    """A C file, and text that is compiled as though it stood at the top of that file."""

    path: Path
    preamble: str = ""


MARKER_SOURCE = Source(Path(__file__).with_name("marker.c"))


def find_helpers_header() -> Path | None:
    headers = (folder / "bpf/bpf_helpers.h" for folder in _INCLUDE_FOLDERS)
    return next(filter(Path.exists, headers), None)


@functools.cache
def compiled(source: Source) -> bytes:
    """The ELF object for `source`, from the cache if it is there."""
    stored = CACHE_FOLDER / f"{source.path.stem}-{_digest_of_inputs(source)}.o"
    with contextlib.suppress(OSError):
        content = stored.read_bytes()
        # A machine that lost power may have left part of a file.
        if hashlib.sha256(elf := content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            return elf
    elf = run_clang(source)
    # A read-only or full disk only makes the next start slower.
    with contextlib.suppress(OSError):
        _store(stored, hashlib.sha256(elf).digest() + elf)
    return elf


def run_clang(source: Source, *more_flags: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="polytrace-") as folder:
        preamble, output = Path(folder, "preamble.h"), Path(folder, "program.o")
        preamble.write_text(source.preamble)
        files = "-include", str(preamble), "-c", str(source.path), "-o", str(output)
        try:
            run_tool("clang", *_flags(), *more_flags, *files, timeout=600)
        except RunError as error:
            complaint = next((line for line in str(error).splitlines() if "error" in line), error)
            words = str(complaint).rpartition("error: ")[2]
            raise PrerequisiteError(f"clang cannot compile {source.path.name}: {words}") from None
        return output.read_bytes()


def _flags() -> list[str]:
    # The BPF target does not search the folder where Debian keeps asm/types.h.
    architecture_headers = f"/usr/include/{platform.machine()}-linux-gnu"
    return ["-target", "bpf", "-mcpu=v2", "-O2", "-g", "-idirafter", architecture_headers]


def _digest_of_inputs(source: Source) -> str:
    clang = os.stat(find_tool("clang") or "clang")
    texts = [source.path, *sorted(source.path.parent.glob("*.h")), find_helpers_header()]
    contents = [path.read_bytes() for path in texts if path]
    inputs = source.preamble, _flags(), clang.st_size, clang.st_mtime_ns, contents
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:32]


def _store(path: Path, content: bytes) -> None:
    CACHE_FOLDER.mkdir(mode=0o755, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=CACHE_FOLDER, delete=False) as unfinished:
        unfinished.write(content)
    os.replace(unfinished.name, path)
    for old in sorted(CACHE_FOLDER.iterdir(), key=os.path.getmtime)[:-_KEPT_OBJECTS]:
        old.unlink()
