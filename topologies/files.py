"""Reads a topology file in whichever format it has."""

import contextlib
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from polytrace.support.errors import InputError
from polytrace.support.text import decode_text, naming, printable, read_limited
from polytrace.topologies.edgelist import read_table
from polytrace.topologies.foreign import (
    READABLE,
    refuse_by_content,
    refuse_by_suffix,
    refuse_movement,
)
from polytrace.topologies.gml import read_gml
from polytrace.topologies.graphml import read_graphml
from polytrace.topologies.labs import P4_COUNTS, read_p4_text
from polytrace.topologies.limits import MAX_FILE_BYTES
from polytrace.topologies.model import Topology
from polytrace.topologies.nodelink import read_json

_Reader = Callable[[str, str], Topology]

_BY_CONTENT: dict[str, _Reader] = {
    r"\A\s*<": read_graphml,
    r"\A\s*[{\[]": read_json,
    r"(?im)^[ \t]*graph\s*\[": read_gml,
    P4_COUNTS: read_p4_text,
}
_BY_SUFFIX: dict[str, _Reader] = {
    ".graphml": read_graphml,
    ".xml": read_graphml,
    ".json": read_json,
    ".mn": read_json,
    ".gml": read_gml,
}
_GZIP_SIGNATURE = b"\x1f\x8b"
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", _GZIP_SIGNATURE, b"\xd0\xcf\x11\xe0")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,30})["']""")
_SNIFFED_CHARACTERS = 4096


def read_file(path: Path) -> Topology:
    return read_bytes(read_limited(path, MAX_FILE_BYTES), path)


def read_bytes(data: bytes, path: Path) -> Topology:
    """`path` names the topology, and tells the format where the content does not."""
    if data.startswith(_GZIP_SIGNATURE):
        # BonnMotion compresses what it writes, and unpacking that would not make it a topology.
        with naming(str(path)):
            refuse_movement(_unpacked_lines(data))
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise InputError(f"{path} is compressed or a workbook; unpack it, or save it as CSV")
    text = decode_text(_as_declared(data), str(path)).lstrip("\ufeff")
    with naming(str(path)):
        if "\0" in text:
            raise InputError(f"not a text file; {READABLE}")
        return _reader_for(text, path.suffix.lower())(text, printable(path.stem))


def _unpacked_lines(data: bytes) -> str:
    """The whole lines of a gzip file that fit the limit on a file's size, or none if damaged."""
    unpacker = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
    try:
        text = unpacker.decompress(data, MAX_FILE_BYTES).decode(errors="replace")
    except zlib.error:
        return ""
    return text if unpacker.eof else text.rpartition("\n")[0]


def _as_declared(data: bytes) -> bytes:
    """XML in a legacy code page says which. Editors often save it as UTF-8 all the same."""
    if declared := _DECLARED_ENCODING.match(data):
        for encoding in ("utf-8", declared[1].decode()):
            with contextlib.suppress(LookupError, ValueError):
                return data.decode(encoding).encode()
    return data


def _reader_for(text: str, suffix: str) -> _Reader:
    if not text.strip():
        raise InputError("the file is empty")
    head = text[:_SNIFFED_CHARACTERS]
    refuse_by_content(head)
    for pattern, reader in _BY_CONTENT.items():
        if re.search(pattern, head):
            return reader
    refuse_movement(text)
    refuse_by_suffix(suffix)
    return _BY_SUFFIX.get(suffix, read_table)
