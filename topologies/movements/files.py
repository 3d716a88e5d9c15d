"""Reads a movement file in either format, packed with gzip or not."""

import gzip
import io
import re
import zlib
from pathlib import Path

from polytrace.support.errors import InputError
from polytrace.support.text import decode_text, naming, printable, read_limited
from polytrace.topologies.movements.bonnmotion import read_bonnmotion
from polytrace.topologies.movements.model import Movement
from polytrace.topologies.movements.ns2 import read_ns2

MAX_FILE_BYTES = 64 << 20
_GZIP_SIGNATURE = b"\x1f\x8b"
_TCL_VARIABLE = re.compile(r"(?m)^[^#\n$]*\$")
# What the same tools write beside a movement file, and what to name instead.
_OTHER_FILES = {
    r"\A\s*<": "this is XML; SUMO's traceExporter.py --ns2mobility-output converts its traces",
    r"(?m)^model=": "these are BonnMotion's parameters; name the .movements.gz file beside them",
    r"\Aset val\(x\) .*\nset val\(y\)": "these are parameters; name the .ns_movements file instead",
}


def read_movement(path: Path) -> Movement:
    data = read_limited(path, MAX_FILE_BYTES)
    if data.startswith(_GZIP_SIGNATURE):
        data = _unpacked(data, path)
    text = decode_text(data, str(path)).lstrip("\ufeff").rstrip("\x1a")
    with naming(str(path)):
        if "\0" in text:
            raise InputError("not a text file; polytrace reads BonnMotion's and ns-2's movements")
        for pattern, advice in _OTHER_FILES.items():
            if re.search(pattern, text[:4096]):
                raise InputError(advice)
        reader = read_ns2 if _TCL_VARIABLE.search(text) else read_bonnmotion
        return reader(text, printable(Path(path.name.removesuffix(".gz")).stem))


def _unpacked(data: bytes, path: Path) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    if len(unpacked) > MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return unpacked
