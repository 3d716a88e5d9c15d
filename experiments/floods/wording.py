"""What a run with trees shows beside its verdict."""

from collections.abc import Iterator, Mapping
from typing import Any

from polytrace.algebra.mark import MAX_AGE
from polytrace.collector.events import TreeEvent, event_from_json
from polytrace.collector.output.tree_table import tree_table
from polytrace.collector.output.wording import counted
from polytrace.collector.parsing.flow_names import destination_of

_MOST_PATHS_SHOWN = 12


def tree_lines(run: Mapping[str, Any], names: Mapping[int, str]) -> Iterator[str]:
    """The table of each last tree."""
    for record in run["trees"]:
        tree = event_from_json(record)
        assert isinstance(tree, TreeEvent)
        yield ""
        table = tree_table(tree, (), names, destination_of(tree.flow), _MOST_PATHS_SHOWN)
        yield from table.splitlines()


def comparison_lines(run: Mapping[str, Any]) -> Iterator[str]:
    """How the last trees compare with the truth."""
    errors = [
        abs(entry["share"] - entry["true_share"])
        for tree in run["trees"]
        for entry in tree["entries"]
        if "true_share" in entry and entry["share"] is not None
    ]
    if errors:
        paths = counted(len(errors), "path")
        yield f"shares: at most {100 * max(errors):.1f} points from the truth, over {paths}"
    if covered := run["summary"].get("covered"):
        yield (
            f"not awaited: {counted(covered, 'route')} within longer ones, {MAX_AGE} or "
            "more switches out, where only the rates of marks can show an entry"
        )
