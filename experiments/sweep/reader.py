"""Turns a sweep file and flags into a Sweep. The scenario's own reader checks the cells."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from polytrace.experiments.scenarios.marking import DECODING_KEYS, MARKING_KEYS
from polytrace.experiments.scenarios.reader import with_changes
from polytrace.experiments.scenarios.tables import Table, read_toml
from polytrace.experiments.sweep.grid import (
    SCENARIO_KEY,
    Axis,
    BaseScenario,
    Settings,
    Sweep,
    as_typed,
)
from polytrace.support.errors import InputError, suggestion
from polytrace.support.text import naming

if sys.version_info >= (3, 11):
    from tomllib import loads
else:
    from tomli import loads

SWEEP_FORMAT = 1
MAX_RUNS = 1_000_000
_MAX_NESTING = 20
_KEYS = ("format", "scenario", "seeds", "grid")
_FULL_KEYS = {
    **{key: f"marking.{key}" for key in MARKING_KEYS},
    **{key: f"decoding.{key}" for key in DECODING_KEYS},
}


def read_sweep(
    path: Path | None,
    varied: Sequence[Sequence[str]] = (),
    seeds: int | None = None,
    simulated: bool = True,
    mark: str | None = None,
) -> Sweep:
    """`path` is a sweep or a scenario. Each of `varied` is a key and its values, as typed."""
    table, base = _sweep_table(path), path.parent if path else Path()
    scenarios = {"": _scenario(table, path)}
    with table.blamed():
        axes = [_axis(key, values, base) for key, values in _grid(table)]
        # The scenario's reader checks the scenario's own seed.
        seed = scenarios[""].tables.get("seed", 1)
        own_seeds = _seeds(table.values["seeds"]) if "seeds" in table else (seed,)
    with naming("--vary"):
        typed = [_typed_axis(words) for words in varied]
    # A flag's axis takes the place of the file's.
    overridden = {axis.name: axis for axis in typed}
    axes = [overridden.get(axis.name, axis) for axis in axes]
    axes += [axis for axis in typed if not any(axis is other for other in axes)]
    chosen_seeds: tuple[int | None, ...] = own_seeds if seeds is None else _seeds(seeds)
    if files := next((axis for axis in axes if axis.name == SCENARIO_KEY), None):
        if scenarios[""].tables:
            raise table.error(
                "the grid varies the scenario, so give no other; "
                "to set a key in every scenario, give it one value in the grid"
            )
        scenarios = _scenario_files(files)
        if seeds is None and "seeds" not in table:
            chosen_seeds = (None,)
    sweep = Sweep(
        {
            name: each._replace(tables=with_changes(each.tables, {"marking.mark": mark}))
            for name, each in scenarios.items()
        },
        tuple(axes),
        chosen_seeds,
        simulated,
    )
    _refuse_repeats(sweep.keys, "the grid sets {} twice")
    if mark and "marking.mark" in sweep.keys:
        raise InputError("the grid varies marking.mark, so leave out --mark")
    if sweep.size > MAX_RUNS:
        raise InputError(f"the sweep has more runs than the limit of {MAX_RUNS:,}")
    return sweep


def _read(path: Path) -> dict[str, Any]:
    """Dotted keys can nest tables past what the code that copies them could follow."""
    level: list[Any] = [data := read_toml(path)]
    for _ in range(_MAX_NESTING):
        holders = (each.values() if isinstance(each, dict) else each for each in level)
        level = [inner for each in holders for inner in each if isinstance(inner, dict | list)]
    if level:
        raise InputError(f"{path} is nested too deeply")
    return data


def _sweep_table(path: Path | None) -> Table:
    data = _read(path) if path else {}
    if path and not data:
        raise InputError(f"{path} is empty")
    # Near misses count, so that a mistyped [grid] gets the right suggestion.
    if not any(key == "seeds" or suggestion(key, ("grid", "scenario")) for key in data):
        data = {"scenario": data}
    # Before the keys, since a later format's keys would be unknown here.
    version = Table(data, str(path), data).integer("format", SWEEP_FORMAT, 1, sys.maxsize)
    if version != SWEEP_FORMAT:
        raise InputError(
            f"{path} has format {version}, and this polytrace reads format {SWEEP_FORMAT}"
        )
    return Table(data, str(path or ""), _KEYS)


def _scenario(table: Table, path: Path | None) -> BaseScenario:
    given, folder = table.values.get("scenario", {}), path.parent if path else Path()
    if _is_file_name(given):
        with table.blamed():
            return _scenario_file(folder / given)
    if not isinstance(given, dict):
        raise table.error("scenario must be a file's name in quotes, or a [scenario] table")
    return BaseScenario(given, str(path or ""), folder)


def _scenario_files(axis: Axis) -> dict[str, BaseScenario]:
    names = [choice.get(SCENARIO_KEY) for choice in axis.choices]
    if not all(map(_is_file_name, names)):
        raise InputError("each value of scenario must be a scenario file's name")
    return {name: _scenario_file(axis.base / name) for name in map(str, names)}


def _scenario_file(path: Path) -> BaseScenario:
    return BaseScenario(_read(path), str(path), path.parent)


def _is_file_name(value: object) -> bool:
    return isinstance(value, str) and "\0" not in value


def _grid(table: Table) -> Iterator[tuple[str, Any]]:
    grid = table.values.get("grid", {})
    if not isinstance(grid, dict):
        raise InputError("write [grid], with one list of values for each key")
    for key, value in grid.items():
        yield from _dotted(key, value).items()


def _dotted(name: str, value: Any) -> Settings:
    """TOML reads `marking.q = 1` as a table; this gives the dotted key back."""
    if isinstance(value, dict):
        return {f"{name}.{key}": inner for key, inner in value.items()}
    return {name: value}


def _axis(name: str, values: Any, base: Path) -> Axis:
    if name in ("seed", "seeds"):
        raise InputError(f"{name} is not a grid key; use --seeds, or `seeds` above the first table")
    if name in _FULL_KEYS:
        raise InputError(f"unknown key {name!r}; did you mean {_FULL_KEYS[name]!r}?")
    if not isinstance(values, list) or not values:
        raise InputError(f"{name} needs a list of one value or more, not {as_typed(values):.80}")
    _refuse_repeats(map(as_typed, values), "{} stands twice among the values of ", name)
    return Axis(name, tuple(_dotted(name, value) for value in values), base)


def _typed_axis(words: Sequence[str]) -> Axis:
    name, *values = words
    if "=" in name or not values:
        raise InputError("give a key, then its values with spaces: --vary marking.q 0.1 0.2")
    return _axis(name, list(map(_typed_value, values)), Path())


def _typed_value(word: str) -> Any:
    """What TOML makes of it, or else text, so that `ring:6` needs no quotes."""
    try:
        return loads(f"value = {'0' * word.startswith('.')}{word}")["value"]
    except ValueError:
        return word


def _seeds(given: Any) -> tuple[int, ...]:
    if type(given) is int and 1 <= given <= MAX_RUNS:
        return tuple(range(1, given + 1))
    if isinstance(given, list) and given and all(type(seed) is int for seed in given):
        _refuse_repeats(map(str, given), "seed {} stands twice")
        return tuple(given)
    raise InputError(
        f"seeds must be a count from 1 to {MAX_RUNS:,} or a list of whole numbers, "
        f"not {as_typed(given):.80}"
    )


def _refuse_repeats(items: Iterable[str], message: str, ending: str = "") -> None:
    for item, count in Counter(items).items():
        if count > 1:
            raise InputError(message.format(item[:200]) + ending)
