"""Reads GML. networkx's reader refuses most Topology Zoo files, for their parallel edges."""

import html
import re
from collections.abc import Iterator

from polytrace.support.errors import InputError
from polytrace.topologies.draft import Draft, quoted
from polytrace.topologies.limits import check_nesting
from polytrace.topologies.model import Topology

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[^\s\[\]"]+|[\[\]"]')
_KEY = re.compile(r"[^\W\d]\S*")
# html.unescape alone would also rewrite the "&reg" of "core&region".
_ENTITY = re.compile(r"&#?\w{1,32};")


def read_gml(text: str, name: str) -> Topology:
    draft = Draft(name)
    graphs = 0
    for place, values, offset in _blocks(text):
        try:
            if place == ("graph", "node"):
                draft.add_node(_required(values, "id", "a node"), values)
            elif place == ("graph", "edge"):
                draft.add_edge(*(_required(values, end, "an edge") for end in ("source", "target")))
            elif place == ("graph",) and (graphs := graphs + 1) > 1:
                raise InputError("a second graph ends here; keep one graph to a file")
        except InputError as error:
            raise _fault(text, offset, str(error)) from None
    if not graphs:
        raise InputError("not GML: there is no `graph [ ... ]`")
    return draft.finish()


def _blocks(text: str) -> Iterator[tuple[tuple[str, ...], dict[str, str], int]]:
    """Each `key [ ... ]` as it closes: the keys that lead to it, its plain values, its offset."""
    place: list[str] = []
    stack: list[dict[str, str]] = [{}]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if token == '"':
            raise _fault(text, match.start(), "a quotation mark is never closed")
        if key is None and token == "]" and place:
            yield tuple(place), stack.pop(), match.start()
            place.pop()
        elif key is None:
            if not _KEY.fullmatch(token):
                raise _fault(text, match.start(), f"expected a GML key, found {quoted(token)}")
            key = token.lower()
        elif token == "]":
            raise _fault(text, match.start(), f"{quoted(key)} has no value")
        else:
            if token == "[":
                place.append(key)
                stack.append({})
                check_nesting(len(place))
            elif token[0] in "\N{LEFT DOUBLE QUOTATION MARK}\N{DOUBLE LOW-9 QUOTATION MARK}":
                raise _fault(text, match.start(), 'GML needs straight quotes ("), not curly ones')
            else:
                stack[-1][key] = _ENTITY.sub(_unescape, token.strip('"'))
            key = None
    if place or key:
        raise InputError("the file ends early: a `]` or a value is missing")


def _unescape(entity: re.Match[str]) -> str:
    return html.unescape(entity[0])


def _required(values: dict[str, str], key: str, owner: str) -> str:
    if key not in values:
        raise InputError(f"{owner} has no {key}")
    return values[key]


def _fault(text: str, offset: int, problem: str) -> InputError:
    line = text.count("\n", 0, offset) + 1
    return InputError(f"line {line}: {problem}")
