"""The random waypoint model, started in its steady state.

A node picks a place in the area and a speed, goes there in a straight line, pauses, and repeats.
Seen at a random time, it is likelier to be on a long trip, a slow trip or a long pause, because
those last longer. A model that starts every node on a fresh trip therefore slows down and crowds
toward the middle as it runs. Here the first trip or pause is drawn with those weights, and the node
starts at a random point of it, so that time 0 is like any later time.
"""

import math
import random
from dataclasses import dataclass

from polytrace.support.errors import InputError
from polytrace.topologies.movements.model import (
    MAX_WAYPOINTS,
    Movement,
    Waypoint,
    track_through,
)

_Point = tuple[float, float]
Span = tuple[float, float]
"""The least and the greatest of values that are drawn uniformly."""


@dataclass(frozen=True)
class RandomWaypoint:
    """Lengths are in metres and times in seconds. With a speed of 0, the nodes stand still."""

    nodes: int = 50
    area: tuple[float, float] = (1500, 300)
    speed: Span = (1, 20)
    pause: Span = (0, 0)

    def __post_init__(self) -> None:
        least, greatest = self.speed
        if least == 0 < greatest:
            raise InputError(
                "speeds that start at 0 have no steady state, as ever more nodes are caught on "
                f"slow trips; give a least speed, such as [{greatest / 20:g}, {greatest:g}]"
            )

    def movement(self, seconds: float, seed: int) -> Movement:
        """Each node draws by itself, so more nodes or a longer run leave its track as it was."""
        if self.speed[1] and self.nodes * seconds / self._mean_cycle() > MAX_WAYPOINTS / 2:
            raise InputError(
                f"the nodes would make over {MAX_WAYPOINTS // 2:,} trips; "
                "give them a larger area, a lower speed or fewer seconds"
            )
        tracks = {
            node: track_through(self._waypoints(random.Random(f"{seed} node {node}"), seconds))
            for node in range(self.nodes)
        }
        return Movement("random waypoint", tracks, seconds)

    def _waypoints(self, rng: random.Random, seconds: float) -> list[Waypoint]:
        chance_of_pause, (place, goal) = rng.random(), self._trip_under_way(rng)
        least, greatest = self.speed
        if not greatest:
            return [(0.0, *place, 0.0)]
        if chance_of_pause < sum(self.pause) / 2 / self._mean_cycle():
            place, goal, time = self._place(rng), self._place(rng), self._rest_of_pause(rng)
            waypoints = [(0.0, *place, 0.0), (time, *place, 0.0)]
            speed = rng.uniform(least, greatest)
        else:
            waypoints, time = [(0.0, *place, 0.0)], 0.0
            # A trip lasts in proportion to 1 / speed, which makes the speed's logarithm uniform.
            speed = least * (greatest / least) ** rng.random()
        while time < seconds:
            arrival = time + math.dist(place, goal) / speed
            time = arrival + rng.uniform(*self.pause)
            waypoints += [(arrival, *goal, 0.0), (time, *goal, 0.0)]
            place, goal, speed = goal, self._place(rng), rng.uniform(least, greatest)
        return waypoints

    def _place(self, rng: random.Random) -> _Point:
        return rng.uniform(0, self.area[0]), rng.uniform(0, self.area[1])

    def _trip_under_way(self, rng: random.Random) -> tuple[_Point, _Point]:
        """A place on a trip that is drawn in proportion to its length, and where the trip ends."""
        while True:
            start, goal = self._place(rng), self._place(rng)
            if rng.random() * math.hypot(*self.area) < math.dist(start, goal):
                done = rng.random()
                x, y = (near + done * (far - near) for near, far in zip(start, goal, strict=True))
                return (x, y), goal

    def _rest_of_pause(self, rng: random.Random) -> float:
        """What is left of a pause that is drawn in proportion to its length."""
        least, greatest = self.pause
        return rng.random() * math.sqrt(rng.uniform(least**2, greatest**2))

    def _mean_cycle(self) -> float:
        """The mean seconds of a trip and the pause after it."""
        least, greatest = self.speed
        slowness = (
            math.log(greatest / least) / (greatest - least) if greatest > least else 1 / least
        )
        return _mean_distance(*self.area) * slowness + sum(self.pause) / 2


def _mean_distance(a: float, b: float) -> float:
    """Between two random points of a rectangle with these sides."""
    diagonal = math.hypot(a, b)
    # Written so that no two large terms cancel, which they would in a long, thin rectangle.
    powers = 3 * diagonal - a**2 / (a + diagonal) - b**2 / (b + diagonal)
    return powers / 15 + (b**2 / a * math.asinh(a / b) + a**2 / b * math.asinh(b / a)) / 6
