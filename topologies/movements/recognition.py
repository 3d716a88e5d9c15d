"""Tells a movement file from a topology file, by its content."""

import itertools
import re

FLAT, SPATIAL = 3, 4
"""How many numbers a waypoint has."""
NS2, BONNMOTION = "ns-2", "BonnMotion"
_NS2_MOVEMENT = re.compile(r"(?m)^[^#\n]{0,80}\$\w{1,40}\(\d+\)\s+(set\s+[XY]_|setdest)\s")
_LINES_EXAMINED = 200


def movement_format(text: str) -> str | None:
    """Returns "ns-2" or "BonnMotion" if `text`, a whole file, describes movement, and else None.

    Edge lists and matrices are rows of numbers too, so a row of numbers counts only with a sign
    of BonnMotion that they do not have.
    """
    if _NS2_MOVEMENT.search(text):
        return NS2
    lines = filter(None, (line.partition("#")[0].split() for line in text.splitlines()))
    words = list(itertools.islice(lines, _LINES_EXAMINED))
    try:
        rows = [[float(word) for word in line] for line in words]
    except ValueError:
        return None
    for width in (FLAT, SPATIAL) if rows else ():
        if all(holds_waypoints(row, width) for row in rows) and _are_tracks(words, rows, width):
            return BONNMOTION
    return None


def holds_waypoints(row: list[float], width: int) -> bool:
    """Whether the numbers divide into waypoints of that width, with times that never fall."""
    return len(row) % width == 0 and row[::width] == sorted(row[::width])


def _are_tracks(words: list[list[str]], rows: list[list[float]], width: int) -> bool:
    """All nodes start at one time, and that is spelled 0.0 or some node has later waypoints.

    The lines of an adjacency list start differently, and a matrix has a row that never rises.
    """
    if len({row[0] for row in rows}) > 1:
        return any(len(row) > width for row in rows) and _has_fractions(rows, width)
    if all(len(row) == width for row in rows):
        return all(line[0] == "0.0" for line in words)
    rises = all(len(row) == width or row[-width] > row[0] for row in rows)
    return rises and (len(rows) > 1 or _has_fractions(rows, width))


def _has_fractions(rows: list[list[float]], width: int) -> bool:
    """Whether a coordinate is no whole number, in rows that are no square matrix of weights."""
    is_square = all(len(row) == len(rows) for row in rows)
    return not is_square and any(x % 1 for row in rows for x in row[1::width])
