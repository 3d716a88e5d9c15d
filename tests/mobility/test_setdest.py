"""Checks the geometry against the hop counts that ns-2's setdest writes into its own files.

Put any of them in ../shared/setdest. They are kept outside the repository.
"""

import itertools
import re
from collections import deque

import networkx as nx
import pytest

from polytrace.topologies.movements.files import read_movement
from polytrace.topologies.movements.links import link_schedule
from tests.conftest import CHECKOUT

FILES = sorted((CHECKOUT.parent / "shared" / "setdest").glob("*"))
HOP_COUNT = re.compile(r'(?m)^(?:\$ns_ at (\S+) ")?\$god_ set-dist (\d+) (\d+) (\d+)')
UNREACHABLE = 16777215
ROUNDING = 1e-6


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_every_hop_count_and_link_change_agrees(path):
    found = HOP_COUNT.findall(path.read_text())
    counts = sorted((float(t or 0), int(a) + 1, int(b) + 1, int(hops)) for t, a, b, hops in found)
    schedule = link_schedule(read_movement(path), 250, counts[-1][0] + 10 * ROUNDING)
    graph = nx.Graph(list(set(schedule.topology.links) - schedule.down_at_start))
    graph.add_nodes_from(schedule.topology.names)
    due = deque(schedule.changes)
    for time, lines in itertools.groupby(counts, key=lambda count: count[0]):
        while due and due[0].time <= time + ROUNDING:
            change = due.popleft()
            assert change.time == pytest.approx(time, abs=ROUNDING)
            for link, up in change.states.items():
                (graph.add_edge if up else graph.remove_edge)(*link)
        for _, one, other, hops in lines:
            assert nx.shortest_path_length(graph, one).get(other, UNREACHABLE) == hops
