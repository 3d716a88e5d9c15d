"""A sweep: a base scenario, axes of values to lay over it, and seeds. Each cell is one run."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from polytrace.experiments.scenarios.reader import with_changes

Settings = Mapping[str, Any]
"""Values by dotted key, such as `marking.q`."""

LISTS_OF_ENTRIES = ("flows", "attackers", "links", "switches", "timeline")
SCENARIO_KEY = "scenario"
"""The grid key whose values are scenario files."""


class BaseScenario(NamedTuple):
    """`where` names the scenario in messages, and its files are relative to `folder`."""

    tables: Mapping[str, Any]
    where: str
    folder: Path


@dataclass(frozen=True)
class Axis:
    """Each choice sets one key or several. Files that it names are relative to `base`."""

    name: str
    choices: tuple[Settings, ...]
    base: Path

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for choice in self.choices for key in choice))


@dataclass(frozen=True)
class Cell:
    """`number` counts from 1, with the seed changing fastest and the first axis slowest."""

    number: int
    choices: Settings
    seed: int

    def __str__(self) -> str:
        settings = {**self.choices, "seed": self.seed}
        return ", ".join(f"{key} = {as_typed(value)}" for key, value in settings.items())


@dataclass(frozen=True)
class Sweep:
    """`scenarios` holds the grid's scenario files by name, or else the one base under "".

    A seed of None stands for each scenario's own.
    """

    scenarios: Mapping[str, BaseScenario]
    axes: tuple[Axis, ...]
    seeds: tuple[int | None, ...]
    simulated: bool

    @cached_property
    def size(self) -> int:
        return len(self.seeds) * math.prod(len(axis.choices) for axis in self.axes)

    @cached_property
    def keys(self) -> list[str]:
        return [key for axis in self.axes for key in axis.keys]

    def cell(self, number: int) -> Cell:
        rest, seed_place = divmod(number - 1, len(self.seeds))
        choices: dict[str, Any] = {}
        for axis in reversed(self.axes):
            rest, place = divmod(rest, len(axis.choices))
            choices = {**axis.choices[place], **choices}
        if (seed := self.seeds[seed_place]) is None:
            seed = self.base_scenario(choices).tables.get("seed", 1)
        return Cell(number, choices, seed)

    def base_scenario(self, choices: Settings) -> BaseScenario:
        return self.scenarios[choices.get(SCENARIO_KEY, "")]

    def combinations(self) -> Iterator[Cell]:
        """The first cell of each combination of choices."""
        return map(self.cell, range(1, self.size + 1, len(self.seeds)))

    def scenario_of(self, cell: Cell) -> dict[str, Any]:
        """The tables of the cell's scenario. A key such as `links.loss` is set in every entry."""
        data = with_changes(self.base_scenario(cell.choices).tables, {"seed": cell.seed})
        for dotted, value in cell.choices.items():
            if dotted == SCENARIO_KEY:
                continue
            table, _, key = dotted.partition(".")
            entries = data.get(table) or [{}]
            if key and table in LISTS_OF_ENTRIES and _is_list_of_tables(entries):
                data[table] = [{**entry, key: value} for entry in entries]
            else:
                data = with_changes(data, {dotted: value})
        return data

    def base_of(self, cell: Cell, key: str) -> Path:
        """The folder from which a file named under `key` is found."""
        axes = (axis for axis in self.axes if key in cell.choices and key in axis.keys)
        return next((axis.base for axis in axes), self.base_scenario(cell.choices).folder)


def as_typed(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _is_list_of_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)
