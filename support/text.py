"""Reads the text that people save, and makes their text safe to print."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from polytrace.support.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Characters that show nothing themselves, but act on a terminal or on the text around them.
_INVISIBLE = (
    r"\x00-\x1f\x7f-\x9f"  # terminal controls
    r"\u2028\u2029"  # line and paragraph separators
    r"\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"  # bidirectional controls
    r"\ud800-\udfff\ufffe\uffff"  # not valid in UTF-8 or XML
    # The rest of Unicode's "default ignorable" characters, and its annotation marks.
    r"\xad\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200d\u2060-\u2065\u206a-\u206f\u3164"
    r"\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb\U0001bca0-\U0001bca3\U0001d173-\U0001d17a"
    r"\U000e0000-\U000e0fff"
)
# Joiners, word breaks and variation selectors, with which Persian, Sinhala, Khmer, Mongolian,
# Japanese and emoji are spelled. After an ASCII letter, they only make two names look alike.
_SPELLING_AIDS = r"\u034f\u180b-\u180f\u200b-\u200d\ufe00-\ufe0f\U000e0100-\U000e01ef"
# Compiled on first use, which most commands never reach.
_SPELLING_OR_INVISIBLE = (
    rf"[^ -~{_INVISIBLE}][{_SPELLING_AIDS}]{{1,2}}"
    r"|[0-9#*]\ufe0f\u20e3"  # the emoji of a key
    r"|\U0001f3f4[\U000e0061-\U000e007a]{5}\U000e007f"  # the emoji of a region's flag
    rf"|(?P<invisible>[{_INVISIBLE}])"
)
# Spreadsheets in East Asian locales also take the full-width signs.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes announce; UTF-8 otherwise."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[0] and head[2] and head[1] == head[3] == 0:
        return "utf-16-le"
    if len(head) >= 4 and head[1] and head[3] and head[0] == head[2] == 0:
        return "utf-16-be"
    return "utf-8-sig"


def decode_text(data: bytes, name: str) -> str:
    """Text with Unix line ends. A legacy code page is refused, as it cannot be told which."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        shown = encoding.removesuffix("-sig").upper()
        raise InputError(
            f"{name}, line {line}: byte 0x{error.object[error.start]:02x} is not {shown}; "
            "save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_limited(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return data


def read_text(path: Path, limit: int) -> str:
    return decode_text(read_limited(path, limit), str(path))


def printable(text: str) -> str:
    """Spells out invisible characters, so that a name cannot drive a terminal or reorder a line.

    The result is one line, and cleaning it again changes nothing.
    """
    if text.isascii() and text.isprintable():
        return text
    return re.sub(_SPELLING_OR_INVISIBLE, _spelled_out, text)


def _spelled_out(match: re.Match[str]) -> str:
    return ascii(match[0])[1:-1] if match["invisible"] else match[0]


def printable_lines(message: str) -> str:
    """Like `printable`, for a message that has line breaks of its own."""
    return "\n".join(map(printable, message.split("\n")))


def csv_cell(value: object) -> object:
    """Makes text safe for a CSV file, and leaves numbers and None to the writer.

    A spreadsheet would run text that starts like a formula, so such text gets an apostrophe.
    """
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Puts the file or line at fault before the message of an InputError."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{printable(subject[:300])}{joint}{error}") from None
