"""A mobile run's measures in words, for the end of its summary."""

from collections.abc import Iterator, Mapping
from typing import Any

from polytrace.collector.output.wording import counted
from polytrace.experiments.mobility.measures import ON_TIME_SECONDS


def measure_lines(measures: Mapping[str, Any], simulated: bool) -> Iterator[str]:
    """Takes run.json's `mobility`. The mean cost of a change is printed as for any other run."""
    if measures["held_share"] is None:
        yield "no route ever joined a flow's ends, so there was nothing to trace"
    else:
        yield (
            f"the sink held the true path for {measures['held_share']:.1%} of the time with a route"
        )
        yield (
            f"there was a route for {measures['routed_share']:.1%} of the time, "
            f"with {counted(measures['partitions'], 'partition')}"
        )
    if changes := measures["changes"]:
        yield (
            f"of {counted(changes, 'change')}, {measures['one_node_changes']:,} "
            f"({measures['one_node_share']:.0%}) added or removed just one node, and "
            f"{measures['overtaking_changes']:,} ({measures['overtaking_share']:.0%}) "
            "came before the last was decoded"
        )
    if measures["link_changes"] and not simulated:
        yield (
            f"{measures['on_time_share']:.1%} of "
            f"{counted(measures['link_changes'], 'link change')} "
            f"were made within {ON_TIME_SECONDS * 1000:.0f} ms of their time; "
            f"the latest was {measures['late_seconds_max'] * 1000:,.0f} ms late"
        )
