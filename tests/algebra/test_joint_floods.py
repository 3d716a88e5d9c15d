import random
import tracemalloc

import pytest

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.joint import JointDecoder
from polytrace.algebra.mark import NARROW_PRIME, Mark
from polytrace.algebra.polynomial import search
from polytrace.algebra.polynomial.pool import CAPACITY
from polytrace.algebra.schemes import Deterministic, Uniform
from tests.algebra.following import Follower, some_path, whole_mark


def garbage(rng, lengths, prime=NARROW_PRIME):
    return Mark(rng.choice(lengths), rng.randrange(prime), rng.randrange(prime))


@pytest.mark.parametrize("scheme", [Deterministic(), Uniform()])
@pytest.mark.parametrize("lengths", [[1], [8], [126], range(1, 127)])
def test_a_flood_is_bounded_believed_by_no_one_and_got_over(scheme, lengths, monkeypatch):
    rng, follower, decoded = random.Random(1), Follower(scheme), []
    old, new = (1, 2, 3, 4, 5, 6, 7, 8), (1, 2, 3, 9, 5, 6, 7, 8)
    follower.until(old)
    list_decode = search.hidden_paths

    def counted(points, *arguments):
        decoded.append(len(points) ** 2)
        return list_decode(points, *arguments)

    monkeypatch.setattr(search, "hidden_paths", counted)
    follower.findings.clear()
    for _ in range(3000):
        follower.feed(old, garbage(rng, lengths))
    assert len(follower.decoder.identifier.pending) == CAPACITY
    assert sum(decoded) < 400 * 3000
    follower.send(old, 300)
    assert not follower.findings
    assert follower.decoder.counters()["forged"] >= 2990
    assert 1 <= len(follower.notices) <= 4
    assert follower.until(new) < 400


def test_a_first_path_after_a_flood():
    rng, follower, path = random.Random(2), Follower(), (1, 2, 3, 4, 5, 6, 7, 8)
    for _ in range(3000):
        follower.feed(path, garbage(rng, [8]))
    assert follower.until(path) < 20


@pytest.mark.parametrize("scheme", [Deterministic(), Uniform()])
@pytest.mark.parametrize("prime", [5, 7, 13, 257])
def test_chance_agreements_in_small_fields_break_nothing(scheme, prime):
    rng = random.Random(prime)
    for checks in 0, 1, 2:
        decoder = JointDecoder(DecoderSettings(scheme, prime, checks))
        for _ in range(400):
            age = rng.choice((None, None, 0, rng.randrange(16)))
            mark = garbage(rng, range(1, 7), prime)._replace(age=age)
            for finding in decoder.feed(mark):
                assert not hasattr(finding, "path") or finding.path in decoder.paths
            assert len(set(decoder.paths)) == len(decoder.paths) <= 16


@pytest.mark.parametrize(("scheme", "limit"), [(Deterministic(), 2500), (Uniform(), 3500)])
def test_a_young_decoder_is_small(scheme, limit):
    settings, path = DecoderSettings(scheme), some_path(random.Random(1), 10)
    marks = [whole_mark(path, x) for x in (7, 8, 9)]
    tracemalloc.start()
    decoders = [JointDecoder(settings) for _ in range(300)]
    for decoder in decoders:
        for mark in marks:
            decoder.feed(mark)
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert used / len(decoders) < limit
