"""Reads TOML tables key by key, so that each mistake gets a message that names it."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from polytrace.algebra.errors import SettingError
from polytrace.support.errors import InputError, suggestion
from polytrace.support.text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

T = TypeVar("T")
MAX_FILE_BYTES = 4 << 20
# Flags are flat and TOML keys belong to the last heading, so these often land in the wrong table.
_HOMES = {
    **dict.fromkeys(("topology", "seed", "changes", "expect"), "at the top, before any [table]"),
    "routing": "at the top, before any [table]",
    **dict.fromkeys(("nodes", "area", "speed", "pause", "range"), "under [mobility]"),
    **dict.fromkeys(("scheme", "q", "h0", "alpha", "prime", "agent"), "under [marking]"),
    **dict.fromkeys(("mark", "width"), "under [marking]"),
    **dict.fromkeys(("checks", "decoder", "use_topology"), "under [decoding]"),
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_FILE_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_typing_hint(text)}") from None


def _typing_hint(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return "; it has curly quotes, and TOML needs straight ones"
    if "\u00a0" in text:
        return "; it has no-break spaces, and TOML needs plain ones"
    return ""


class Table:
    """`where` begins each message, as in "lab.toml, [marking]"."""

    def __init__(self, values: object, where: str, keys: Iterable[str]) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"{where} must be a table of keys and values")
        self.values: Mapping[str, Any] = values
        self.where = where
        allowed = list(keys)
        for key in values:
            if key not in allowed:
                hint = suggestion(key, allowed) or f"; the keys here are {', '.join(allowed)}"
                if key in _HOMES:
                    hint = f"; {key!r} belongs {_HOMES[key]}"
                raise self.error(f"unknown key {key!r}{hint}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {message}" if self.where else message)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Says which table an error from elsewhere is about."""
        try:
            yield
        except (InputError, SettingError) as error:
            raise self.error(str(error)) from None

    def required(self, key: str) -> Any:
        if key not in self.values:
            raise self.error(f"{key!r} is missing")
        return self.values[key]

    def text(self, key: str, default: T) -> str | T:
        value: str | T = self._typed(key, default, (str,), "text in quotes")
        return value

    def flag(self, key: str, default: bool) -> bool:
        return bool(self._typed(key, default, (bool,), "true or false"))

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """The first choice is the default."""
        value = self.text(key, choices[0])
        if value not in choices:
            hint = suggestion(value, choices) or f"; choose from {', '.join(choices)}"
            raise self.error(f"{key} cannot be {value!r}{hint}")
        return value

    def integer(self, key: str, default: T, low: int, high: int) -> int | T:
        value: int | T = self._typed(key, default, (int,), "a whole number")
        self._check_range(key, low, high)
        return value

    def number(
        self, key: str, default: T, low: float = -math.inf, high: float = math.inf
    ) -> float | T:
        value: float | T = self._typed(key, default, (int, float), "a number")
        if key in self.values and isinstance(value, float) and not math.isfinite(value):
            raise self.error(f"{key} must be a finite number, not {value}")
        self._check_range(key, low, high)
        return value

    def array(self, key: str) -> list[Any]:
        values: list[Any] = self._typed(key, [], (list,), "a list in [brackets]")
        return values

    def table(self, key: str, keys: Iterable[str]) -> Table:
        return Table(self.values.get(key, {}), self.inside(f"[{key}]"), keys)

    def tables(self, key: str, keys: Sequence[str]) -> list[Table]:
        if isinstance(self.values.get(key), Mapping):
            raise self.error(f"write [[{key}]] with double brackets, once for each entry")
        return [
            Table(values, self.inside(f"[[{key}]] number {number}"), keys)
            for number, values in enumerate(self.array(key), 1)
        ]

    def inside(self, part: str) -> str:
        return f"{self.where}, {part}" if self.where else part

    def _typed(self, key: str, default: object, types: tuple[type, ...], wanted: str) -> Any:
        if key not in self.values:
            return default
        if type(self.values[key]) not in types:
            raise self.error(f"{key} must be {wanted}, not {self.values[key]!r:.80}")
        return self.values[key]

    def _check_range(self, key: str, low: float, high: float) -> None:
        if key in self.values and not low <= self.values[key] <= high:
            raise self.error(f"{key} must be from {low} to {high}, not {self.values[key]}")
