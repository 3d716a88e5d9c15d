"""Finds schemes and decoders by name, or in the user's code as `FILE.py:NAME` or `MODULE:NAME`."""

import contextlib
import functools
import importlib
import importlib.util
import inspect
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from polytrace.algebra.decoders import named_decoder
from polytrace.algebra.decoding import DecoderFactory
from polytrace.algebra.schemes import Scheme, named_scheme, probability_table
from polytrace.support.errors import InputError, suggestion

Parameters = Mapping[str, Any]
"""The keyword arguments for a scheme or a decoder."""

BUILT_IN_PARAMETERS = ("q", "h0", "alpha")
"""These have flags of their own."""

# A sweep's worker loads each run's files from a new folder, so the cache must forget.
_MOST_FILES_KEPT = 32


def is_plugin(name: str) -> bool:
    return ":" in name


def anchored(name: str, base: Path) -> str:
    """`name` with a relative FILE.py made absolute from `base`, so any process can load it."""
    source, _, attribute = name.rpartition(":")
    return f"{(base / source).resolve()}:{attribute}" if source.endswith(".py") else name


def load_scheme(name: str, /, **parameters: Any) -> Scheme:
    """Makes the scheme with its parameters, of which those that are None were not given.

    A user's scheme is refused a parameter that it does not take, unless it has that value anyway.
    """
    given = {key: value for key, value in parameters.items() if value is not None}
    if not is_plugin(name):
        _refuse_others("a built-in scheme", given, BUILT_IN_PARAMETERS)
        return named_scheme(name, **given)
    found = _load(name)
    taken = _keywords_of(found, given) if isinstance(found, type) else []
    try:
        keywords = {key: value for key, value in given.items() if key in taken}
        scheme: Scheme = found(**keywords) if isinstance(found, type) else found
        probability_table(scheme)
    except Exception as error:
        _refuse_others(name, given, taken)
        raise InputError(f"{name} does not work as a scheme: {error}") from error
    _refuse_others(name, [key for key in given if getattr(scheme, key, None) != given[key]], taken)
    return scheme


def load_decoder(name: str, /, **parameters: Any) -> DecoderFactory:
    """A user's decoder gets its parameters as keywords, after the settings."""
    if not is_plugin(name):
        factory = named_decoder(name)
        _refuse_others(f"the {name} decoder", parameters, [])
        return factory
    found: Any = _load(name)
    if not callable(found):
        raise InputError(f"{name} is not a decoder class")
    _refuse_others(name, parameters, _keywords_of(found, parameters, skipped=1))
    return functools.partial(found, **parameters)


def parameters_from(words: Iterable[str] | None) -> dict[str, Any]:
    """Reads flags of the form NAME=VALUE. A value is JSON, or a number, or else text."""
    parameters = {}
    for word in words or ():
        key, equals, text = word.partition("=")
        if not equals or not key.isidentifier():
            raise InputError(f"write a parameter as NAME=VALUE, not {word!r:.80}")
        parameters[key] = _value_of(text)
    return parameters


def scheme_parameters(choices: Any) -> dict[str, Any]:
    """What was given by --q, --h0, --alpha and --scheme-param. `choices` has a field for each."""
    parameters = parameters_from(choices.scheme_param)
    for key in BUILT_IN_PARAMETERS:
        if key in parameters:
            raise InputError(f"give {key} with --{key}, not with --scheme-param")
        if (value := getattr(choices, key)) is not None:
            parameters[key] = value
    return parameters


def parameter_words(parameters: Parameters) -> list[str]:
    """The reverse of `parameters_from`."""
    return [f"{key}={json.dumps(value)}" for key, value in parameters.items()]


def _value_of(text: str) -> Any:
    for read in (json.loads, float):
        with contextlib.suppress(ValueError, RecursionError):
            return read(text)
    return text


def _keywords_of(maker: Any, given: Iterable[str], skipped: int = 0) -> list[str]:
    """The keywords that `maker` takes after its first `skipped` arguments."""
    try:
        slots = list(inspect.signature(maker).parameters.values())
    except (TypeError, ValueError):
        return list(given)  # Compiled code may not tell, and then checks them itself.
    if any(slot.kind is slot.VAR_KEYWORD for slot in slots):
        return list(given)
    return [
        slot.name
        for slot in slots[skipped:]
        if slot.kind in (slot.POSITIONAL_OR_KEYWORD, slot.KEYWORD_ONLY)
    ]


def _refuse_others(owner: str, given: Iterable[str], taken: Sequence[str]) -> None:
    for key in given:
        if key not in taken:
            choices = f"; it takes {', '.join(taken) or 'none'}"
            raise InputError(
                f"{owner} takes no parameter {key!r}{suggestion(key, taken) or choices}"
            )


def _load(reference: str) -> Any:
    source, _, attribute = reference.rpartition(":")
    try:
        if source.endswith(".py"):
            return getattr(_import_file(Path(source).resolve()), attribute)
        return getattr(importlib.import_module(source), attribute)
    except Exception as error:
        raise InputError(f"cannot load {reference}: {type(error).__name__}: {error}") from error


@functools.lru_cache(_MOST_FILES_KEPT)
def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"polytrace_plugin_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    # Dataclasses look their module up by name while it runs.
    sys.modules[spec.name] = module
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
