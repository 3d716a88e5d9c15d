"""A topology as text for the terminal."""

import shutil
import sys
from collections.abc import Sequence

import networkx as nx
from rich.cells import cell_len

from polytrace.algebra.mark import NARROW_PRIME, WIDE_PRIME
from polytrace.support.text import printable
from polytrace.topologies.model import Topology

_WIDEST_ALIGNED_NAME = 40


def listing(topology: Topology) -> str:
    names = {switch_id: printable(name) for switch_id, name in topology.names.items()}
    rows = [("ID", "Name", "Linked to")] + [
        (str(switch_id), name, ", ".join(names[n] for n in topology.neighbours[switch_id]) or "-")
        for switch_id, name in names.items()
    ]
    id_width = max(len(row[0]) for row in rows)
    name_width = min(max(cell_len(row[1]) for row in rows), _WIDEST_ALIGNED_NAME)
    table = [
        f"{number:>{id_width}}  {name}{' ' * (name_width - cell_len(name))}  {linked}"
        for number, name, linked in rows
    ]
    return "\n".join([*_summary(topology), "", *table])


def in_columns(words: Sequence[str]) -> str:
    """As `ls` does it: one a line, unless a person is reading."""
    width = max(map(len, words), default=0) + 2
    count = max(1, shutil.get_terminal_size().columns // width) if sys.stdout.isatty() else 1
    rows = (words[start : start + count] for start in range(0, len(words), count))
    return "\n".join("".join(word.ljust(width) for word in row).rstrip() for row in rows)


def _summary(topology: Topology) -> list[str]:
    switches, links = len(topology.switches), len(topology.links)
    lines = [
        f"{printable(topology.name)}: {switches:,} switch{'' if switches == 1 else 'es'}, "
        f"{links:,} link{'' if links == 1 else 's'}"
    ]
    graph: nx.Graph[int] = nx.Graph(topology.links)
    graph.add_nodes_from(topology.names)
    sizes = [len(part) for part in nx.connected_components(graph)]
    if len(sizes) > 1:
        lines.append(
            f"It falls into {len(sizes):,} parts; the largest has {max(sizes):,} switches."
        )
    if max(topology.names) >= NARROW_PRIME:
        lines.append(f"IDs above {NARROW_PRIME - 1} need the wide mark: --prime {WIDE_PRIME}.")
    return lines
