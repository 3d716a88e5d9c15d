"""Reads results folders, and checks them without the product's own judge."""

import itertools
import json

import networkx as nx

from tests.conftest import CHECKOUT

EXAMPLES = CHECKOUT / "examples"


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Folder:
    def __init__(self, path):
        self.path = path
        self.run = json.loads((path / "run.json").read_text())
        self.events = lines((path / "events.jsonl").read_text())
        self.truth = lines((path / "truth.jsonl").read_text())

    def of_kind(self, *kinds):
        return [event for event in self.events if event["event"] in kinds]

    @property
    def decoded(self):
        return [event["path"] for event in self.of_kind("path", "change")]

    @property
    def installed(self):
        return [record["path"] for record in self.truth]

    def assert_each_change_follows(self):
        for before, change in itertools.pairwise(self.of_kind("path", "change")):
            start = change["position"] - 1
            path = list(before["path"])
            assert path[start : start + len(change["removed"])] == change["removed"]
            path[start : start + len(change["removed"])] = change["added"]
            assert path == change["path"]


def hurried():
    """A scenario whose slow flow moves on before most of its 19 routes can be decoded."""
    routes = sorted(nx.all_shortest_paths(nx.grid_2d_graph(4, 4), (0, 0), (3, 3)))
    first, *later = ([4 * row + column + 1 for row, column in route] for route in routes[:19])
    text = f'topology = "grid:4x4"\n[[flows]]\nroute = {first}\nrate = 50\n'
    for number, route in enumerate(later):
        text += f'[[timeline]]\naction = "reroute"\nroute = {route}\nsettle = false\n'
        text += f'[[timeline]]\naction = "wait"\nseconds = {(0.1, 0.1, 0.8)[number % 3]}\n'
        text += "settle = false\n"
    return text
