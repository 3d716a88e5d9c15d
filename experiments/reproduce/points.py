"""One point of a figure."""

from typing import Literal, NamedTuple

from polytrace.experiments.estimates import Estimate

Origin = Literal["formula", "simulated", "live"]


class Point(NamedTuple):
    """`x` is the path length d, or in the figure of errors the field size p."""

    figure: str
    quantity: str
    setting: str
    series: str
    origin: Origin
    x: int
    estimate: Estimate
