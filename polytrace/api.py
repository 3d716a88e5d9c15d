"""`trace` and `decode`, the two ways in from Python. docs/api.md describes them."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polytrace.algebra.decoding import DecoderFactory, DecoderSettings
from polytrace.algebra.mark import NARROW_PRIME
from polytrace.algebra.mark_choice import POLYNOMIAL
from polytrace.algebra.schemes import Scheme
from polytrace.collector.events import Record
from polytrace.collector.settings import BY_ADDRESSES, BY_DESTINATION, BY_PORTS, check_flows
from polytrace.support.errors import PrerequisiteError
from polytrace.support.plugins import load_scheme
from polytrace.testbed.lab.options import TraceOptions, reference_to

if TYPE_CHECKING:
    from polytrace.testbed.mn.tracing import Tracing

_Place = str | os.PathLike[str]


def trace(
    net: Any,
    *,
    scheme: str | Scheme | type[Scheme] = "deterministic",
    decoder: str | DecoderFactory = "joint",
    checks: int = 2,
    prime: int = NARROW_PRIME,
    agent: str = "auto",
    seed: int = 0,
    out: _Place | None = None,
    mark: str = POLYNOMIAL,
    routers: bool = False,
    ipv6: bool | None = None,
    flows: str = BY_ADDRESSES,
) -> "Tracing":
    """Adds tracing to a started Mininet. Use the result in `with`, which takes it off again."""
    decoding = DecoderSettings(load_scheme(reference_to(scheme)), prime, checks)
    folder = None if out is None else Path(out)
    options = TraceOptions(
        decoding, reference_to(decoder), agent, seed, folder, mark, routers, ipv6, flows=flows
    )
    if sys.platform != "linux" or os.geteuid() != 0:
        raise PrerequisiteError("tracing needs Linux and root, as Mininet does")
    from polytrace.testbed.lab.tracer import Tracer
    from polytrace.testbed.mn.names import MininetNames
    from polytrace.testbed.mn.tracing import Tracing

    return Tracing(net, Tracer(MininetNames(net), options, is_starting=True))


def decode(
    file: _Place,
    *,
    scheme: str | Scheme | type[Scheme] | None = None,
    decoder: str | DecoderFactory | None = None,
    checks: int | None = None,
    prime: int | None = None,
    topology: _Place | None = None,
    sink: int | str | None = None,
    packets: bool = False,
    flows: str | None = None,
) -> Iterator[Record]:
    """The events of a capture, a CSV of marks or a results folder, as `polytrace decode` gives."""
    from polytrace.choices import CollectorChoices
    from polytrace.replay import open_replay

    choices = CollectorChoices(
        scheme=None if scheme is None else reference_to(scheme),
        decoder=None if decoder is None else reference_to(decoder),
        checks=checks,
        prime=prime,
        topology=None if topology is None else os.fspath(topology),
        sink=None if sink is None else [str(sink)],
        flows=flows and check_flows(flows, (BY_ADDRESSES, BY_PORTS, BY_DESTINATION)),
    )
    with open_replay(Path(file), choices, list_packets=packets) as replay:
        for events in replay.batches():
            yield from (event.to_json() for event in events)
