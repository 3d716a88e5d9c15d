"""What a sweep prints when it ends: a short table of means, and the verdict."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from polytrace.collector.output.wording import counted
from polytrace.experiments.estimates import Estimate
from polytrace.experiments.sweep.grid import Sweep
from polytrace.experiments.sweep.means import MEASURES, combinations_of, fraction
from polytrace.experiments.sweep.outcomes import Measures
from polytrace.experiments.sweep.table import shortened, shown
from polytrace.support.text import printable

_AVERAGED = ("first_marks", "change_marks", "goodput_links", "slots")
_MOST_COMBINATIONS_SHOWN = 40
_MOST_PROBLEMS_SHOWN = 3


def summary(sweep: Sweep, done: Mapping[int, Measures]) -> Iterator[str]:
    if sweep.size // len(sweep.seeds) <= _MOST_COMBINATIONS_SHOWN:
        yield from _aligned(list(_means(sweep, done)), words=len(sweep.keys))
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


def _means(sweep: Sweep, done: Mapping[int, Measures]) -> Iterator[list[str]]:
    combinations = list(combinations_of(sweep, done))
    names = [name for name in _AVERAGED if any(each.estimate(name) for each in combinations)]
    titles = [*sweep.keys, "passed", "decoded"]
    for name in names:
        titles += [name.replace("_", " "), "routes" if MEASURES[name].phase else "runs"]
    yield titles
    for each in combinations:
        row = [shortened(shown(each.choices.get(key))) for key in sweep.keys]
        row.append(f"{each.passed}/{len(each.runs)}")
        row.append(fraction(each.total("decoded") or 0, each.total("routes")))
        for name in names:
            row += [_with_margin(each.estimate(name)), fraction(*each.basis(name))]
        yield row


def _with_margin(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    margin = "" if estimate.high is None else f" ± {estimate.high - estimate.value:.1f}"
    return f"{estimate.value:.1f}{margin}"


def _aligned(rows: Sequence[Sequence[str]], words: int) -> Iterator[str]:
    """The first `words` columns stand to the left, and the numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(
            text.ljust(width) if place < words else text.rjust(width)
            for place, (text, width) in enumerate(zip(row, widths, strict=True))
        )
