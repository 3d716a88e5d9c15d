"""The marks that no known path explains."""

from dataclasses import dataclass, field

from polytrace.algebra.polynomial.equation import Equation

CAPACITY = 512
HORIZON = 4096
"""After this many further marks, an unexplained one is given up on."""
LAGGING_MARKS = 16
"""For this many marks, more of a route that was too brief to decode may still come."""


@dataclass(slots=True)
class Pool:
    """`marks` are by their number in the flow, oldest first.

    `lost_lately` counts marks given up on since the last path: each a chance to be fooled.
    """

    marks: dict[int, Equation] = field(default_factory=dict)
    of_brief_routes: frozenset[int] = frozenset()
    newest: int = 0
    given_up: int = 0
    lost_lately: int = 0

    def add(self, mark: Equation) -> None:
        number = mark.arrival.number
        if number > self.newest + LAGGING_MARKS or len(self.marks) >= CAPACITY:
            for old in self.of_brief_routes:
                self.marks.pop(old, None)
            self.of_brief_routes = frozenset()
        self.newest, self.marks[number] = number, mark
        while len(self.marks) > CAPACITY or next(iter(self.marks)) < number - HORIZON:
            del self.marks[next(iter(self.marks))]
            self.given_up, self.lost_lately = self.given_up + 1, self.lost_lately + 1

    def note_brief_route(self, since: int, until: int, most: int) -> None:
        """A few marks between two paths come from a route too brief to decode, not a forger."""
        between = {number for number in self.marks if since < number < until}
        if (until - since) // 3 <= len(between) <= most + LAGGING_MARKS:
            self.of_brief_routes = frozenset(between | (self.of_brief_routes & self.marks.keys()))
