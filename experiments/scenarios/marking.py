"""Reads how a scenario's switches mark, and how its collector decodes."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from polytrace.algebra.decoding import MAX_CHECKS, DecoderSettings
from polytrace.algebra.mark import NARROW_PRIME, WIDE_PRIME, layout_for
from polytrace.algebra.mark_choice import MARKS, PACKED, choose_width
from polytrace.algebra.marking import MarkerSettings
from polytrace.algebra.packed.mark import MAX_WIDTH
from polytrace.algebra.schemes import Scheme
from polytrace.collector.settings import BY_ADDRESSES, BY_DESTINATION, CollectorSettings
from polytrace.experiments.scenarios.flows import asks_for_ipv6
from polytrace.experiments.scenarios.model import Decoding
from polytrace.experiments.scenarios.references import switch_in
from polytrace.experiments.scenarios.tables import Table
from polytrace.support.plugins import (
    BUILT_IN_PARAMETERS,
    Parameters,
    anchored,
    is_plugin,
    load_decoder,
    load_scheme,
    parameter_words,
)
from polytrace.topologies import Topology

MARKING_KEYS = ("mark", "width", "scheme", "q", "h0", "alpha", "prime", "agent", "edge_reset")
DECODING_KEYS = ("checks", "decoder", "use_topology", "flows")
SPOOF_KEYS = ("claims_id", "scramble")


def plugin_table(scenario: Table, name: str, chooser: str, keys: Sequence[str]) -> Table:
    """Opens a table whose key `chooser` may name a user's code. Other keys are then for that."""
    values = scenario.values.get(name)
    if isinstance(values, dict) and is_plugin(str(values.get(chooser))):
        keys = [*keys, *(key for key in values if key.isidentifier())]
    return scenario.table(name, keys)


def _own_parameters(table: Table, usual_keys: Sequence[str]) -> dict[str, Any]:
    parameters = {key: value for key, value in table.values.items() if key not in usual_keys}
    for key, value in parameters.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError, RecursionError):
            raise table.error(
                f"{key} must be a finite number, text, true or false, or a list of those"
            ) from None
    return parameters


class MarkingReader:
    def __init__(self, marking: Table, topology: Topology, base: Path) -> None:
        self._marking = marking
        self._topology = topology
        self._base = base
        self._scheme_name = anchored(marking.text("scheme", "deterministic"), base)
        usual = {
            "q": marking.number("q", None),
            "h0": marking.integer("h0", None, 1, 15),
            "alpha": marking.number("alpha", None),
        }
        self._own_parameters = _own_parameters(marking, MARKING_KEYS)
        self._usual_parameters = {key: value for key, value in usual.items() if value is not None}
        self._parameters = self._usual_parameters | self._own_parameters
        self.scheme = self._scheme(marking, self._parameters)
        largest = max(topology.names, default=0)
        fitting = NARROW_PRIME if largest < NARROW_PRIME else WIDE_PRIME
        self.prime = marking.integer("prime", fitting, 2, WIDE_PRIME)
        mark, width = marking.choice("mark", MARKS), marking.integer("width", None, 1, MAX_WIDTH)
        prime = self.prime if "prime" in marking else None
        with marking.blamed():
            self.width = choose_width(mark, largest, width=width, scheme=self.scheme, prime=prime)
            layout_for(self.prime)
        if largest >= self.prime:
            raise marking.error(f"switch ID {largest} needs prime {WIDE_PRIME}")

    def filled_in(self) -> dict[str, Any]:
        """The [marking] table with the values that are in force."""
        if self.width:
            return {"mark": PACKED, "width": self.width, "scheme": self._scheme_name}
        known = {key: getattr(self.scheme, key, None) for key in BUILT_IN_PARAMETERS}
        parameters = {key: value for key, value in known.items() if isinstance(value, int | float)}
        if is_plugin(self._scheme_name):
            parameters |= self._parameters
        return {"scheme": self._scheme_name, **parameters, "prime": self.prime}

    def markers(self, scenario: Table, seed: int) -> dict[int, MarkerSettings]:
        ipv6 = asks_for_ipv6(scenario)
        markers = {
            switch: MarkerSettings(
                switch, self.scheme, self.prime, seed, width=self.width, ipv6=ipv6
            )
            for switch in self._topology.names
        }
        for table in scenario.tables("switches", ("switch", "q", *SPOOF_KEYS)):
            switch = switch_in(table, self._topology, table.required("switch"))
            marker = spoofing(table, self._topology, markers[switch])
            if "q" in table:
                if not is_plugin(self._scheme_name) and not hasattr(self.scheme, "q"):
                    raise table.error(f"the {self._scheme_name} scheme has no q")
                own = self._scheme(table, {**self._parameters, "q": table.number("q", None)})
                check_mix(table, self.width, scheme=own)
                marker = dataclasses.replace(marker, scheme=own)
            markers[switch] = marker
        return markers

    def decoding(self, table: Table, has_attackers: bool) -> Decoding:
        checks = table.integer("checks", DecoderSettings.checks, 0, MAX_CHECKS)
        decoder = anchored(table.text("decoder", "joint"), self._base)
        parameters = _own_parameters(table, DECODING_KEYS)
        with table.blamed():
            load_decoder(decoder, **parameters)
        check_mix(table, self.width, checks=checks, decoder=decoder)
        flows = table.choice("flows", (BY_ADDRESSES, BY_DESTINATION)[:: -1 if has_attackers else 1])
        if has_attackers and flows != BY_DESTINATION:
            raise table.error(
                f'attackers need flows = "{BY_DESTINATION}"; to see what addresses alone give, run '
                "`polytrace decode --flows addresses` on the results"
            )
        with table.blamed():
            CollectorSettings(decoder=decoder, by_destination=flows == BY_DESTINATION)
        flags = [*self._scheme_flags(), f"--checks={checks}", f"--decoder={decoder}"]
        flags += [f"--decoder-param={word}" for word in parameter_words(parameters)]
        return Decoding(
            DecoderSettings(self.scheme, self.prime, checks, width=self.width),
            decoder,
            table.flag("use_topology", False),
            (f"--width={self.width}",) if self.width else tuple(flags),
            parameters,
            by_destination=flows == BY_DESTINATION,
        )

    def _scheme_flags(self) -> list[str]:
        """A user's scheme gets only what it was given, as its attributes may mean other things."""
        flags = self.filled_in()
        if is_plugin(self._scheme_name):
            flags = {"scheme": self._scheme_name, **self._usual_parameters, "prime": self.prime}
        own = [f"--scheme-param={word}" for word in parameter_words(self._own_parameters)]
        return [*(f"--{flag}={value}" for flag, value in flags.items()), *own]

    def _scheme(self, table: Table, parameters: Parameters) -> Scheme:
        with table.blamed():
            return load_scheme(self._scheme_name, **parameters)


def check_mix(table: Table, width: int | None, largest_id: int = 0, **others: Any) -> None:
    """Refuses what the packed mark cannot work with, if that is the mark."""
    if width:
        with table.blamed():
            choose_width(PACKED, largest_id, width=width, **others)


def spoofing(table: Table, topology: Topology, marker: MarkerSettings) -> MarkerSettings:
    """`marker` with the table's misbehaviour; honest if the table asks for none."""
    claim = table.values.get("claims_id")
    if claim is not None and type(claim) is not int:
        claim = switch_in(table, topology, claim)
    scramble = table.number("scramble", 0.0, 0, 1)
    check_mix(table, marker.width, claim or 0, scramble=scramble)
    with table.blamed():
        return dataclasses.replace(marker, claimed_id=claim, scramble=scramble)
