"""Words for trees: a table of the paths to a destination, and the hint that leads users to it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from polytrace.algebra.findings import TreeEntry
from polytrace.collector.events import TreeEvent
from polytrace.collector.flows.tracker import FlowTracker
from polytrace.collector.output.review import PathReview
from polytrace.collector.output.wording import address_count, counted, entry_path, percentage
from polytrace.collector.parsing.flow_names import destination_of, source_of
from polytrace.support.text import printable

MANY_SOURCES = 20
_HEADINGS = ("share", "marks", "addresses", "enters at", "path")


def tree_tables(
    tracker: FlowTracker, names: Mapping[int, str], review: PathReview | None = None
) -> Iterator[str]:
    """A table for each of the tracker's trees. In a lab, `review` checks paths and names hosts."""
    for tree, former in tracker.trees.trees():
        destination = destination_of(tree.flow)
        if review:
            tree = replace(tree, entries=review.reviewed_entries(tree.flow, tree.entries))
            former = review.reviewed_entries(tree.flow, former)
            destination = min(review.map.owners.get(destination) or [destination])
        yield tree_table(tree, former, names, destination)


def tree_table(
    tree: TreeEvent,
    former: Sequence[TreeEntry],
    names: Mapping[int, str],
    destination: str,
    most: int | None = None,
) -> str:
    """The paths in use, heaviest first, then those that have ended, and what is not explained."""
    rows = [_row(entry, percentage(entry.share), names) for entry in tree.entries]
    rows += [_row(entry, "ended", names) for entry in former]
    title = f"Paths to {destination} after {counted(tree.packets, 'packet')}"
    lines = [f"{title}, by their {'estimated ' * tree.estimated}share of the latest traffic:"]
    lines += _aligned([_HEADINGS, *rows[:most]]) if rows else ["  none is known"]
    if most and len(rows) > most:
        lines.append(f"  ... and {counted(len(rows) - most, 'lighter path')}")
    lines += (f"  {remark}" for remark in _remarks(tree))
    return "\n".join(map(printable, lines))


def many_sources_hint(tracker: FlowTracker) -> str | None:
    """Names `--flows destination` if most of a destination's many sources sent too little."""
    brief: dict[str, set[str]] = defaultdict(set)
    others: dict[str, set[str]] = defaultdict(set)
    gave_no_path: dict[str, int] = defaultdict(int)
    flows = tracker.flow_counts.flows() if len(tracker.flow_counts) >= MANY_SOURCES else {}
    traced = tracker.traced_flows() if flows else set()
    for flow, counts in flows.items():
        if counts["marks"] and "->" in flow:
            destination, has_path = destination_of(flow), flow in traced
            is_brief = counts["marks"] == 1 or not has_path
            (brief if is_brief else others)[destination].add(source_of(flow))
            gave_no_path[destination] += not has_path
    victim = max(brief, key=lambda destination: len(brief[destination]), default=None)
    if victim is None or len(brief[victim]) < max(MANY_SOURCES, len(others[victim])):
        return None
    count = f"{'over ' * tracker.flow_counts.is_full}{len(brief[victim]):,}"
    is_pathless = 2 * gave_no_path[victim] > len(brief[victim])
    fate = "gave no path" if is_pathless else "had a single marked packet each"
    return printable(
        f"{count} source addresses that sent to {victim} {fate}, as in a flood with forged "
        "sources. --flows destination takes them together, and shows where the traffic enters"
    )


def _row(entry: TreeEntry, share: str, names: Mapping[int, str]) -> tuple[str, ...]:
    first = names.get(entry.path[0], str(entry.path[0])) if entry.source_reached else "?"
    return share, f"{entry.marks:,}", address_count(entry.sources), first, entry_path(entry, names)


def _aligned(rows: Iterable[tuple[str, ...]]) -> Iterator[str]:
    rows = [tuple(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *numbers, first, path in rows:
        cells = [cell.rjust(width) for cell, width in zip(numbers, widths, strict=False)]
        yield "  " + "  ".join([*cells, first.ljust(widths[-2]), path])


def _remarks(tree: TreeEvent) -> Iterator[str]:
    if not all(entry.source_reached for entry in tree.entries):
        yield "A ? means that traffic comes this way, and the marks do not show where it enters."
    if tree.unexplained:
        yield (
            f"Unexplained so far: {counted(tree.unexplained, 'mark')}, and "
            f"{percentage(tree.unexplained_share)} of the latest ones."
        )
    if tree.unmarked:
        yield f"{counted(tree.unmarked, 'packet')} had no mark, and cannot be traced."
