"""Reads GraphML, as networkx, yEd, Gephi and the Topology Zoo write it.

networkx's reader expands entities, holds the whole tree in memory, and takes yEd's groups for
nodes, so this one works on the XML parser's events.
"""

from dataclasses import dataclass, field
from xml.parsers import expat

from polytrace.support.errors import InputError
from polytrace.topologies.draft import Draft, quoted
from polytrace.topologies.limits import check_nesting
from polytrace.topologies.model import Topology


def read_graphml(text: str, name: str) -> Topology:
    reader = _Reader(Draft(name))
    # A pasted file often has blank lines before its declaration, which XML forbids.
    body = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.characters
    parser.StartDoctypeDeclHandler = _refuse_declarations
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        problem = f"not valid XML: {expat.ErrorString(error.code)}"
        raise InputError(f"line {error.lineno + skipped_lines}: {problem}") from None
    except InputError as error:
        raise InputError(f"line {parser.CurrentLineNumber + skipped_lines}: {error}") from None
    if linked := reader.groups & reader.ends:
        raise InputError(
            f"a link ends at {quoted(min(linked))}, which is a group; link a switch inside it"
        )
    return reader.draft.finish()


def _refuse_declarations(_name: str, _system: object, _public: object, has_subset: int) -> None:
    if has_subset:
        raise InputError("XML entity declarations are not allowed; remove the DOCTYPE")


@dataclass
class _OpenNode:
    key: str
    values: dict[str, str]


@dataclass
class _Reader:
    draft: Draft
    groups: set[str] = field(default_factory=set)
    ends: set[str] = field(default_factory=set)
    _tags: list[str] = field(default_factory=list)
    _nodes: list[_OpenNode] = field(default_factory=list)
    _attribute_names: dict[str, str] = field(default_factory=dict)
    _attribute: str = ""
    _text: list[str] = field(default_factory=list)
    _graphs: int = 0

    def start(self, qualified_tag: str, attributes: dict[str, str]) -> None:
        tag = qualified_tag.rpartition(":")[2]
        parent = self._tags[-1] if self._tags else None
        self._tags.append(tag)
        check_nesting(len(self._tags))
        self._take_text(parent)
        match parent, tag:
            case None, root if root != "graphml":
                raise InputError(f"not GraphML: the document is a <{root[:40]}>")
            case "graphml", "key" if attributes.get("for", "all") in ("node", "all"):
                # A key's <default> is passed over: no two switches share an ID, name or place.
                key = _required(attributes, "id", tag)
                self._attribute_names[key] = attributes.get("attr.name", key)
            case "graphml", "graph":
                self._graphs += 1
                if self._graphs > 1:
                    raise InputError("a second graph starts here; keep one graph to a file")
            case "graph", "node":
                self._nodes.append(_OpenNode(_required(attributes, "id", tag), {}))
            case "graph", "edge":
                ends = [_required(attributes, end, tag) for end in ("source", "target")]
                self.draft.add_edge(*ends)
                self.ends.update(ends)
            case "graph", "hyperedge":
                raise InputError("a hyperedge is not a link between two switches")
            case "node", "graph" if self._nodes:
                self.groups.add(self._nodes[-1].key)
            case "node", "data":
                key = _required(attributes, "key", tag)
                self._attribute = self._attribute_names.get(key, key)

    def characters(self, text: str) -> None:
        self._text.append(text)

    def end(self, _qualified_tag: str) -> None:
        tag = self._tags.pop()
        text = self._take_text(tag)
        match self._tags[-1] if self._tags else None, tag:
            case "node", "data" if self._nodes and text:
                self._nodes[-1].values[self._attribute] = text
            case "graph", "node":
                node = self._nodes.pop()
                if node.key not in self.groups:
                    self.draft.add_node(node.key, node.values)

    def _take_text(self, owner: str | None) -> str:
        """The text since the last tag. yEd's label has child elements after its text."""
        text = "".join(self._text).strip()
        self._text.clear()
        if text and owner == "NodeLabel" and self._nodes:
            self._nodes[-1].values.setdefault("label", text)
        return text


def _required(attributes: dict[str, str], name: str, tag: str) -> str:
    if name not in attributes:
        raise InputError(f"<{tag}> has no {name}")
    return attributes[name]
