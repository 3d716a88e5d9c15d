"""Senders along one route give marks that nest, but only randomized marking is a mismatch."""

import random

import pytest

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.findings import Notice
from polytrace.algebra.joint import JointDecoder
from polytrace.algebra.schemes import Capped, Geometric, Uniform
from tests.algebra.streams import Stream

ROUTE = tuple(range(101, 125))


def decode(senders, seed, count=1500):
    """`senders` are pairs of a stream of marks and its connection. They send in random order."""
    decoder, rng, findings = JointDecoder(DecoderSettings()), random.Random(seed), []
    for number, (marks, connection) in enumerate(rng.choices(senders, k=count)):
        findings += decoder.feed(next(marks), number / 4000, connection)
    notices = [finding for finding in findings if isinstance(finding, Notice)]
    return decoder, [each.details["message"] for each in notices if each.event == "scheme_mismatch"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("lengths", "with_age", "with_ports"),
    [
        ((24, 21, 16, 12, 7), True, True),
        ((24, 21, 16, 12, 7), True, False),
        ((24, 21, 16, 12, 7), False, False),
        ((19, 18, 17, 16, 15), True, True),
        ((19, 18, 17, 16, 15), False, True),
        ((16, 15, 14, 13, 12), True, False),
    ],
)
def test_senders_along_one_route_are_all_traced(lengths, with_age, with_ports, seed):
    stream, paths = Stream(seed=seed, with_age=with_age), [ROUTE[-hops:] for hops in lengths]
    senders = [(stream.marks(path), with_ports * len(path)) for path in paths]
    decoder, advice = decode(senders, seed)
    assert not advice
    assert set(decoder.paths) == set(paths)
    assert decoder.counters()["forged"] == 0


@pytest.mark.parametrize("with_age", [True, False])
@pytest.mark.parametrize("connections", [1, 2, 5, 1000])
@pytest.mark.parametrize("scheme", [Uniform(), Capped(), Geometric()])
def test_randomized_marks_get_advice_on_any_number_of_connections(scheme, connections, with_age):
    for seed in range(3):
        marks = Stream(scheme, seed=seed, with_age=with_age).marks(ROUTE)
        decoder, advice = decode([(marks, port) for port in range(1, connections + 1)], seed, 600)
        assert len(advice) == 1 and "--scheme" in advice[0]
        assert set(decoder.paths) <= {ROUTE}


def test_adjacent_senders_that_nothing_tells_apart_are_named_as_a_doubt():
    stream = Stream(with_age=False)
    _, (advice,) = decode([(stream.marks(ROUTE[-hops:]), 0) for hops in range(5, 10)], seed=1)
    assert "unless a sender at each uses the same address and ports" in advice
