"""polytrace itself: the reference marker at every switch, and a real decoder at the sink."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace

from polytrace.algebra.decoding import DecoderFactory, DecoderSettings, NetworkMap
from polytrace.algebra.findings import Finding, Notice
from polytrace.algebra.mark import MAX_HOPS, Path, layout_for
from polytrace.algebra.marking import Marker, MarkerSettings, carry, carry_packed
from polytrace.algebra.packed.decoder import PackedDecoder
from polytrace.algebra.packed.mark import PACKED_LENGTH, longest_path
from polytrace.algebra.packed.network import PackedNetwork
from polytrace.algebra.packed.search import FlowEnds
from polytrace.experiments.compare.method import Flow, Method, PriorKnowledge, Report, Setting
from polytrace.support.plugins import Parameters


def polytrace_method(
    scheme_name: str, settings: DecoderSettings, make: DecoderFactory, parameters: Parameters
) -> Method:
    def open_flow(seed: int) -> Flow:
        # Flows that share a map share its allowance for searching, and trials must stand alone.
        decoder = make(replace(settings, network_map=copy.copy(settings.network_map)))

        @functools.cache
        def marker(switch_id: int) -> Marker:
            return Marker(MarkerSettings(switch_id, settings.scheme, settings.prime, seed))

        def send(path: Path) -> list[Report]:
            mark = carry(map(marker, path))
            return _reports(decoder.feed(mark) if mark.hops else ())

        return send

    return Method(
        f"polytrace {scheme_name}",
        PriorKnowledge.MAP if settings.network_map else PriorKnowledge.NOTHING,
        [Setting(parameters, open_flow)],
        header_bytes=layout_for(settings.prime).length,
        max_hops=MAX_HOPS,
        model=False,
    )


def packed_method(width: int, network_map: NetworkMap | None) -> Method:
    """The receiver is not told the width, and learns nothing from other trials."""

    def open_flow(_seed: int) -> Flow:
        decoder = PackedDecoder(PackedNetwork(), FlowEnds(network_map=copy.copy(network_map)))

        @functools.cache
        def marker(switch_id: int) -> Marker:
            return Marker(MarkerSettings(switch_id, width=width))

        return lambda path: _reports(decoder.feed(carry_packed(map(marker, path))))

    return Method(
        "polytrace packed",
        PriorKnowledge.MAP if network_map else PriorKnowledge.NOTHING,
        [Setting({"width": width}, open_flow)],
        header_bytes=PACKED_LENGTH,
        max_hops=longest_path(width),
        model=False,
    )


def _reports(findings: Sequence[Finding]) -> list[Report]:
    return [Report(f.path, f.source_reached) for f in findings if not isinstance(f, Notice)]
