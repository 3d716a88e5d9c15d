"""Formats that are not read. Each could pass for a table, and give a network nobody meant."""

import re
from typing import NamedTuple

from polytrace.support.errors import InputError
from polytrace.topologies.movements.recognition import movement_format

READABLE = (
    "topologies are read from link tables, adjacency matrices, GraphML, GML, node-link JSON, "
    "MiniEdit and P4 files, and Mininet's Topo classes"
)


class _Format(NamedTuple):
    """`signature` is searched for in the file's first lines."""

    name: str
    suffixes: str
    signature: str | None
    advice: str = READABLE


def _by_networkx(reader: str) -> str:
    script = (
        f'import networkx as nx; nx.write_edgelist(nx.{reader}("FILE"), "links.csv", "#", ",", [])'
    )
    return f"convert it with: python3 -c '{script}'"


def _by_awk(program: str) -> str:
    return f"""convert it with: awk 'BEGIN {{print "source target"}} {program}' FILE > links.txt"""


_FORMATS = (
    _Format(
        "Graphviz",
        ".dot .gv",
        r"^(strict )?(di)?graph\b[^\n\[]*\{",
        "convert it with Graphviz's: gv2gml FILE > network.gml",
    ),
    _Format("Pajek", ".net", r"(?i:^\*vertices\s+\d)", _by_networkx("read_pajek")),
    _Format("GEXF", ".gexf", r"^\s*<gexf\b", _by_networkx("read_gexf")),
    _Format("an adjacency list", ".adjlist", None, _by_networkx("read_adjlist")),
    _Format(
        "Trivial Graph Format",
        ".tgf",
        r"\A(?:\d+ [^\d\s][^\n]*\n)+#\n\d+ \d",
        "save it from yEd as GraphML",
    ),
    _Format(
        "a Rocketfuel map",
        ".cch",
        r"^-?\d+ +@\S+[^\n]*\(\d+\)[^\n]*->",
        _by_awk("{for (i = 2; i <= NF; i++) if ($i ~ /^<[0-9]+>$/) print $1, substr($i, 2) + 0}"),
    ),
    _Format(
        "SNDlib's native format",
        "",
        r"^\?SNDlib native",
        "name the network as sndlib:NAME, or "
        + _by_awk("/^\\)/ {on = 0} on && NF > 4 {print $3, $4} /^LINKS/ {on = 1}"),
    ),
    _Format("SNDlib's XML", "", r"<network\b[^>]*sndlib", "name the network as sndlib:NAME"),
    _Format(
        "REPETITA's format",
        "",
        r"\ANODES \d+\s+label ",
        _by_awk("on && NF {print $2, $3} /^label src/ {on = 1}"),
    ),
    _Format(
        "BRITE's format",
        ".brite",
        r"\ATopology: *\( *\d+ Nodes",
        _by_awk("on && NF {print $2, $3} /^Edges/ {on = 1}"),
    ),
    _Format(
        "DIMACS",
        "",
        r"^p (edge|col|sp|max|min) \d+ \d+",
        _by_awk("/^[ae] / {print $2, $3}"),
    ),
    _Format(
        "Matrix Market",
        ".mtx",
        r"\A%%MatrixMarket matrix coordinate",
        _by_awk("!/^%/ && seen++ {print $1, $2}"),
    ),
    _Format("METIS", ".metis", None),
    _Format(
        "a containerlab topology",
        "",
        r"^\s*- +endpoints: *\[",
        """convert it with: sed -n 's/.*endpoints: *\\[\\(.*\\)\\].*/\\1/p' FILE > links.csv""",
    ),
    _Format("YAML", ".yaml .yml", None),
    _Format("TOML", ".toml", None, "a scenario goes after the command, with no --topology"),
    _Format(
        "a Python script",
        ".py",
        r"^(from mininet\b[\w.]* import|import mininet)\b",
        "to run it for its Topo, name it as FILE.py",
    ),
)


def refuse_by_content(head: str) -> None:
    for known in _FORMATS:
        if known.signature and re.search(known.signature, head, re.MULTILINE):
            raise InputError(f"this is {known.name}; {known.advice}")


def refuse_movement(text: str) -> None:
    """Refuses a whole file that tells how nodes move, and so has no fixed links."""
    if kind := movement_format(text):
        raise InputError(
            f"this is a movement file of {kind}, and no topology; "
            "name it in a scenario's [mobility] table (see docs/mobility.md)"
        )


def refuse_by_suffix(suffix: str) -> None:
    for known in _FORMATS:
        if suffix in known.suffixes.split():
            raise InputError(f"this is {known.name}; {known.advice}")
