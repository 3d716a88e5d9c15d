import dataclasses

import numpy as np
import pytest

from polytrace.topologies import Topology, load_topology
from polytrace.topologies.builtin import FAMILIES
from polytrace.topologies.model import Switch
from polytrace.viewer.layout import lay_out


def chain_at(*positions):
    switches = [Switch(number, str(number), place) for number, place in enumerate(positions)]
    return Topology.of("chain", switches, [(n, n + 1) for n in range(len(positions) - 1)])


def link_lengths(topology):
    places = dict(zip(topology.names, lay_out(topology).points, strict=True))
    return np.array([np.linalg.norm(places[one] - places[other]) for one, other in topology.links])


def closest_pair(points):
    """As a share of the drawing's size."""
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.diag([np.inf] * len(points))
    return distances.min() / np.ptp(points, axis=0).max()


@pytest.mark.parametrize("spec", [family.example for family in FAMILIES.values()])
def test_every_built_in_has_its_own_shape(spec):
    layout = lay_out(topology := load_topology(spec))
    assert (layout.kind, len(layout.points)) == ("built-in", len(topology.switches))
    assert closest_pair(layout.points) > 0.1


@pytest.mark.parametrize("spec", ["grid:3x7", "ring:9", "line:40"])
@pytest.mark.parametrize("name", [None, "a file", "grid:2x2"])
def test_regular_graphs_get_even_links_under_any_name(spec, name):
    topology = load_topology(spec)
    lengths = link_lengths(dataclasses.replace(topology, name=name or spec))
    assert lengths.max() < 1.2 * lengths.min()


def test_a_fat_tree_has_three_rows():
    heights = lay_out(load_topology("fattree:4")).points[:, 1]
    assert list(np.unique(heights, return_counts=True)[1]) == [4, 8, 8]


def test_components_leaves_and_lone_switches_stand_apart():
    links = [(0, leaf) for leaf in range(1, 12)] + [(12, 13), (14, 15), (15, 16), (16, 14)]
    topology = Topology.of("parts", [Switch(n, str(n)) for n in range(20)], links)
    assert closest_pair(lay_out(topology).points) > 0.04


def test_north_is_up_and_a_switch_without_coordinates_goes_between_its_neighbours():
    layout = lay_out(chain_at((0, 0), None, (20, 10)))
    south_west, middle, north_east = layout.points
    assert (layout.kind, layout.guessed) == ("geographic", [1])
    assert north_east[0] > south_west[0] and north_east[1] < south_west[1]
    assert middle == pytest.approx((south_west + north_east) / 2)


def test_switches_at_one_place_are_parted():
    assert closest_pair(lay_out(chain_at(*[(5, 5)] * 6, (9, 9))).points) > 0.015


def test_a_network_across_the_date_line_stays_in_one_piece():
    across = lay_out(chain_at((170, 0), (179, 0), (-175, 0))).points[:, 0]
    assert list(np.diff(across)) == pytest.approx([9, 6])


def test_too_few_coordinates_are_not_used():
    assert lay_out(chain_at((0, 0), None, None, None, (9, 9))).kind == "distance"
    assert lay_out(chain_at((3, 3), (3, 3))).kind == "distance"


@pytest.mark.parametrize("name", ["Geant2012", "Interoute", "Ntt", "UsCarrier", "Kdl"])
def test_no_switch_of_a_real_network_hides_another(zoo_folder, name):
    layout = lay_out(load_topology(f"{name}.graphml", zoo_folder))
    assert layout.kind == "geographic"
    assert closest_pair(layout.points) > 0.004
