"""What a user chose for a collector, by flag or by argument, and the settings that follow."""

import argparse
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, get_args, get_origin

from polytrace.algebra.decoding import DecoderSettings
from polytrace.collector.output.review import PathReview
from polytrace.collector.settings import (
    ANY_DESTINATION,
    BY_DESTINATION,
    BY_PORTS,
    CollectorSettings,
)
from polytrace.support.errors import InputError
from polytrace.support.frames import ipv6_spelling
from polytrace.support.notices import say
from polytrace.support.plugins import (
    anchored,
    is_plugin,
    load_scheme,
    parameters_from,
    scheme_parameters,
)
from polytrace.support.text import read_text

if TYPE_CHECKING:
    from polytrace.topologies import Topology

_MAX_RUN_FILE_BYTES = 64 << 20
# Choosing the first of a group sets a run's values for the whole group aside.
_GROUPS = (
    ("scheme", "q", "h0", "alpha", "scheme_param"),
    ("decoder", "decoder_param"),
    ("topology", "sink"),
)


class StoredRun(NamedTuple):
    """The names of its switches and, for a lab, the check that its paths were held to."""

    names: Mapping[int, str] = {}
    review: PathReview | None = None


@dataclass(frozen=True)
class CollectorChoices:
    """One field for each flag that `decode` and `collect` share. None is "not given"."""

    scheme: str | None = None
    q: float | None = None
    h0: int | None = None
    alpha: float | None = None
    prime: int | None = None
    width: int | None = None
    checks: int | None = None
    decoder: str | None = None
    topology: str | None = None
    sink: list[str] | None = None
    flows: str | None = None
    max_flows: int | None = None
    scheme_param: list[str] | None = None
    decoder_param: list[str] | None = None

    @classmethod
    def among(cls, arguments: argparse.Namespace) -> "CollectorChoices":
        return cls(**{field.name: getattr(arguments, field.name) for field in fields(cls)})

    def settings(self) -> tuple[CollectorSettings, Mapping[int, str]]:
        """The settings, and the names of the switches."""
        topology = None
        if self.topology is not None:
            from polytrace.topologies import load_topology

            topology = load_topology(self.topology)
        sinks = _sinks(self.sink or [], topology)
        scheme = load_scheme(self.scheme or "deterministic", **scheme_parameters(self))
        settings = CollectorSettings(
            DecoderSettings(scheme, **self._given("prime", "checks", "width")),
            neighbours=topology.neighbours if topology and sinks else None,
            sinks=sinks,
            by_ports=self.flows == BY_PORTS,
            by_destination=self.flows == BY_DESTINATION,
            decoder_parameters=parameters_from(self.decoder_param),
            **self._given("decoder", "max_flows"),
        )
        return settings, topology.names if topology else {}

    def completed_by(self, run_file: Path) -> tuple["CollectorChoices", StoredRun]:
        """Takes what was not given from a run.json."""
        if not run_file.is_file():
            return self, StoredRun()
        try:
            run = json.loads(read_text(run_file, _MAX_RUN_FILE_BYTES))
            recorded = _recorded_flags(run.get("collector_arguments", []))
            names = {switch: name for name, switch in run.get("ids", {}).items()}
            review = PathReview.from_json(run["lab"]) if "lab" in run else None
        except (
            InputError,
            LookupError,
            ValueError,
            TypeError,
            AttributeError,
            RecursionError,
        ) as error:
            say(f"not using {run_file}: {error}")
            return self, StoredRun()
        return self._adopting(recorded, run_file), StoredRun(names, review)

    def _adopting(self, recorded: dict[str, Any], run_file: Path) -> "CollectorChoices":
        for leader, *others in _GROUPS:
            chosen = getattr(self, leader)
            # A run records a plugin's file by its full path, and a user seldom types that.
            if chosen and recorded.get(leader) not in (chosen, anchored(chosen, Path())):
                recorded = {name: value for name, value in recorded.items() if name not in others}
        adopted = {name: value for name, value in recorded.items() if getattr(self, name) is None}
        for name in ("scheme_param", "decoder_param"):
            if name in recorded:
                adopted[name] = recorded[name] + (getattr(self, name) or [])
        for name in ("scheme", "decoder"):
            # A results folder may come from anyone, so it must not choose code to run.
            if is_plugin(reference := str(adopted.get(name))):
                raise InputError(
                    f"{run_file} names the code {reference!r}; "
                    f"to run it, pass it yourself with --{name}"
                )
        if "topology" in adopted:
            adopted["topology"] = _recorded_topology(adopted["topology"], run_file)
        if adopted:
            say(f"settings that were not given come from {run_file}")
        return replace(self, **adopted)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def _recorded_topology(spec: str, run_file: Path) -> str:
    from polytrace.topologies.spec import runs_code

    if (copy := run_file.parent / spec).is_file():
        spec = str(copy)
    if runs_code(spec):
        raise InputError(
            f"{run_file} names the code {spec!r}; to run it, pass it yourself with --topology"
        )
    return spec


class _RaisingParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def _recorded_flags(words: list[object]) -> dict[str, Any]:
    """run.json stores the choices as the flags that the collector ran with."""
    parser = _RaisingParser(add_help=False, allow_abbrev=False)
    for field in fields(CollectorChoices):
        flag, (kind, _) = f"--{field.name.replace('_', '-')}", get_args(field.type)
        if get_origin(kind) is list:
            parser.add_argument(flag, action="append")
        else:
            parser.add_argument(flag, type=kind)
    flags, _ = parser.parse_known_args([str(word) for word in words])
    return {name: value for name, value in vars(flags).items() if value is not None}


def _sinks(words: list[str], topology: "Topology | None") -> dict[str, int]:
    if topology is None:
        if words:
            raise InputError("--sink needs --topology, the network that the sink is part of")
        return {}
    sinks: dict[str, int] = {}
    for word in words:
        address, equals, switch = word.partition("=")
        if not equals or word in topology.names.values():
            address, switch = ANY_DESTINATION, word
        # The flag takes an ID, so a number is one even where another switch has it for a name.
        is_id = switch.isdecimal() and len(switch) <= 10 and int(switch) in topology.names
        sink = topology.find(int(switch) if is_id else switch)
        address = ipv6_spelling(address.strip("[]")) or address
        if sinks.setdefault(address, sink) != sink:
            raise InputError("two sinks for one destination; write each as --sink ADDRESS=ID")
    return sinks
