"""What a sweep prints when it ends: a short table of means, and the verdict."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from polytrace.collector.output.wording import counted
from polytrace.experiments.estimates import Estimate
from polytrace.experiments.sweep.grid import Sweep
from polytrace.experiments.sweep.means import MEASURES, Combination, combinations_of, fraction
from polytrace.experiments.sweep.outcomes import Measures
from polytrace.experiments.sweep.table import shortened, shown
from polytrace.support.text import printable

_AVERAGED = ("first_marks", "change_marks", "goodput_links", "slots", "tree_packets")
# Each of these tables is shown if some run has its first measure.
_MOBILE_TABLES = (("held_share", "change_delay"), ("one_node_share", "overtaking_share"))
_MOST_COMBINATIONS_SHOWN = 40
_MOST_PROBLEMS_SHOWN = 3

_Column = Sequence[str]
"""A title, and then a cell for each combination."""


def summary(sweep: Sweep, done: Mapping[int, Measures]) -> Iterator[str]:
    if sweep.size // len(sweep.seeds) <= _MOST_COMBINATIONS_SHOWN:
        yield from _tables(sweep, list(combinations_of(sweep, done)))
        if len(sweep.seeds) > 1:
            yield "Means are over the decoded routes, with 95% intervals."
        else:
            yield "Means are over the decoded routes. For 95% intervals, give --seeds 2 or more."
        yield ""
    statuses = Counter(measures["status"] for measures in done.values())
    troubled = sorted(number for number, measures in done.items() if measures["status"] != "pass")
    verdict = ("FAIL" if troubled else "PASS") + " (simulated)" * sweep.simulated
    errors = f", {statuses['error']:,} ended in an error" * bool(statuses["error"])
    decoded, routes = (sum(run.get(n, 0) for run in done.values()) for n in ("decoded", "routes"))
    yield (
        f"{verdict}  {statuses['pass']:,} of {counted(sweep.size, 'run')} passed{errors}, "
        f"{decoded:,} of {counted(routes, 'route')} decoded"
    )
    if replaced := sum(run.get("replaced", 0) for run in done.values()):
        yield f"  not awaited: {counted(replaced, 'route')} replaced before being decoded"
    for number in troubled[:_MOST_PROBLEMS_SHOWN]:
        yield printable(f"  run {number} ({sweep.cell(number)}): {done[number]['problems']:.300}")


def _tables(sweep: Sweep, combinations: Sequence[Combination]) -> Iterator[str]:
    """The table that every sweep has, and then those of mobile runs."""

    def is_measured(name: str) -> bool:
        return any(each.estimate(name) for each in combinations)

    def table(columns: Sequence[_Column], names: Sequence[str]) -> Iterator[str]:
        settings = [
            [key, *(shortened(shown(each.choices.get(key))) for each in combinations)]
            for key in sweep.keys
        ]
        means = [c for name in filter(is_measured, names) for c in _columns(name, combinations)]
        return _aligned(list(zip(*settings, *columns, *means, strict=True)), len(settings))

    passed = ["passed", *(f"{each.passed}/{len(each.runs)}" for each in combinations)]
    decoded = ["decoded", *(fraction(*each.basis("decoded_share")) for each in combinations)]
    yield from table([passed, decoded], _AVERAGED)
    for names in _MOBILE_TABLES:
        if is_measured(names[0]):
            yield ""
            yield from table([], names)


def _columns(name: str, combinations: Sequence[Combination]) -> tuple[_Column, _Column]:
    """A measure with its margin, and the count behind it."""
    return (
        [name.replace("_", " "), *(_with_margin(name, c.estimate(name)) for c in combinations)],
        [f"{MEASURES[name].unit}s", *(fraction(*each.basis(name)) for each in combinations)],
    )


def _with_margin(name: str, estimate: Estimate | None) -> str:
    """An interval may be cut off at one end, so the margin is that of its longer side."""
    if estimate is None:
        return "-"
    form = ".1%" if MEASURES[name].is_share else ".3f" if name.endswith("_delay") else ".1f"
    value, low, high, _ = estimate
    if low is None or high is None:
        return f"{value:{form}}"
    return f"{value:{form}} ± {max(high - value, value - low):{form}}"


def _aligned(rows: Sequence[Sequence[str]], words: int) -> Iterator[str]:
    """The first `words` columns stand to the left, and the numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(
            text.ljust(width) if place < words else text.rjust(width)
            for place, (text, width) in enumerate(zip(row, widths, strict=True))
        )
