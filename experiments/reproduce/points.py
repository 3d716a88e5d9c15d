"""One point of a figure."""

from typing import Literal, NamedTuple

from polytrace.experiments.estimates import Estimate

Origin = Literal["formula", "simulated", "live"]


class Point(NamedTuple):
    """`x` is the path length d, the field size p for errors, or for mobility a speed or rate."""

    figure: str
    quantity: str
    setting: str
    series: str
    origin: Origin
    x: int
    estimate: Estimate
