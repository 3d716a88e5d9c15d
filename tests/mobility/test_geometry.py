"""Links from the nodes' places, and the random waypoint model's steady state."""

import itertools
import math

import numpy as np
import pytest

from polytrace.support.errors import InputError
from polytrace.topologies.movements.bonnmotion import read_bonnmotion
from polytrace.topologies.movements.links import link_schedule
from polytrace.topologies.movements.model import positions_at
from polytrace.topologies.movements.waypoint import RandomWaypoint


def schedule(*lines, seconds=100):
    return link_schedule(read_bonnmotion("\n".join(lines), "test"), 250, seconds)


def test_a_node_that_passes_by_is_linked_between_the_two_crossings():
    found = schedule("0 0 0", "0 -500 150 100 500 150")
    assert found.down_at_start == {(1, 2)}
    assert found.changes == ((30, {(1, 2): True}), (70, {(1, 2): False}))
    assert found.topology.names == {1: "n0", 2: "n1"}


def test_links_that_change_at_one_moment_are_one_change():
    found = schedule("0 0 0", "0 500 0", "0 100 0 100 400 0")
    assert found.changes == ((50, {(1, 3): False, (2, 3): True}),)


def test_nodes_one_range_apart_stay_linked_as_they_move():
    found = schedule("0 0.1 0 33 77.7 0 100 1000.1 0", "0 250.1 0 33 327.7 0 100 1250.1 0")
    assert (found.topology.links, found.down_at_start, found.changes) == (((1, 2),), set(), ())


def test_a_jump_makes_no_link_on_its_way():
    found = schedule("0 0 0", "0 1000 0", "0 2000 0", "0 0 9 5 0 9 5 2000 9")
    assert found.changes == ((5, {(1, 4): False, (3, 4): True}),)
    assert (2, 4) not in found.topology.links


def test_height_counts():
    assert not schedule("#3D", "0 0 0 0", "0 200 0 200").topology.links


def test_the_schedule_agrees_with_distances_at_every_sampled_time():
    movement = RandomWaypoint(12, (900, 500), (5, 30), (0, 4)).movement(120, seed=3)
    found = link_schedule(movement, 250, 120)
    times = np.arange(0.005, 120, 0.05)
    at = {node + 1: positions_at(track, times) for node, track in movement.tracks.items()}
    for link in itertools.combinations(at, 2):
        linked = np.full(len(times), link in set(found.topology.links) - found.down_at_start)
        for time, states in found.changes:
            if link in states:
                linked[times > time] = states[link]
        assert (linked == (np.linalg.norm(at[link[0]] - at[link[1]], axis=0) <= 250)).all()
    assert len(found.changes) > 100


@pytest.mark.parametrize("pause", [(0, 0), (10, 90)])
def test_the_waypoint_model_is_at_the_start_as_it_is_later(pause):
    tracks = RandomWaypoint(3000, (1500, 300), (1, 20), pause).movement(1501, 1).tracks.values()

    def speeds_and_offsets(time):
        places = np.array([positions_at(track, np.array([time, time + 0.01])) for track in tracks])
        speeds = np.linalg.norm(places[..., 1] - places[..., 0], axis=1) * 100
        return speeds, speeds == 0, abs(places[:, 0, 0] - 750)

    late = speeds_and_offsets(1500)
    for time in (0, 30):
        for early, later in zip(speeds_and_offsets(time), late, strict=True):
            assert abs(early.mean() - later.mean()) <= 4 * later.std() * math.sqrt(2 / len(tracks))
    # Fresh trips would have a mean of 10.5 m/s.
    assert late[0][late[0] > 0].mean() == pytest.approx(19 / math.log(20), rel=0.06)


def test_a_longer_run_with_more_nodes_keeps_the_same_tracks():
    short, long = RandomWaypoint(3).movement(50, 7), RandomWaypoint(9).movement(500, 7)
    assert (long.tracks[2][: len(short.tracks[2])] == short.tracks[2]).all()


def test_speeds_from_zero_are_refused():
    with pytest.raises(InputError, match=r"no steady state.*\[1, 20\]"):
        RandomWaypoint(speed=(0, 20))
