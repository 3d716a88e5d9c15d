import itertools
import random

import pytest

from polytrace.algebra.findings import PathChanged, PathFound
from polytrace.algebra.mark import NARROW_PRIME, WIDE_PRIME
from polytrace.algebra.schemes import Capped, Geometric, Uniform
from tests.algebra.following import Follower, some_path, spliced

OLD = (11, 22, 33, 44, 55, 66)
NEW = (11, 22, 99, 44, 55, 66)
SMALL_ORDERS = [pow(3, 4096 * k, NARROW_PRIME) for k in range(16)]


def settled_on(path, **settings):
    follower = Follower(**settings)
    follower.send(path, len(path) + 40)
    assert follower.decoder.paths == (path,)
    return follower


@pytest.mark.parametrize("prime", [257, NARROW_PRIME, WIDE_PRIME])
@pytest.mark.parametrize("checks", [0, 2, 5])
@pytest.mark.parametrize("length", [1, 2, 9, 126])
def test_a_first_path_takes_its_length_plus_the_checks(length, checks, prime):
    path = some_path(random.Random(length), length, prime)
    follower = Follower(checks=checks, prime=prime)
    assert follower.until(path) == length + checks
    assert follower.findings == [PathFound(path, length + checks)]


def test_a_change_is_described_in_full():
    follower = settled_on(OLD)
    follower.until(spliced(OLD, 1, 0, [99]))
    assert follower.changes == [PathChanged("insert", 2, (), (99,), spliced(OLD, 1, 0, [99]), 3)]


@pytest.mark.parametrize(
    ("prime", "checks"), [(NARROW_PRIME, 2), (WIDE_PRIME, 2), (WIDE_PRIME, 0), (257, 4)]
)
def test_every_stretch_takes_its_new_switches_plus_the_checks(prime, checks):
    for start, added in itertools.product(range(7), range(5)):
        for removed in range(len(OLD) - start + 1):
            path = spliced(OLD, start, removed, range(100, 100 + added))
            if path and path != OLD:
                follower = settled_on(OLD, prime=prime, checks=checks, seed=start + added)
                assert follower.until(path) == added + max(checks, 1)
                assert [change.marks for change in follower.changes] == [added + max(checks, 1)]


@pytest.mark.parametrize("added", [1, 60, 120])
def test_long_stretches_of_long_paths(added):
    rng = random.Random(added)
    old = some_path(rng, 120)
    path = spliced(old, (120 - added) // 2, added, some_path(rng, added))
    assert settled_on(old).until(path) == added + 2


@pytest.mark.parametrize(("prime", "length"), [(5, 1), (5, 3), (7, 4), (11, 8), (13, 5)])
def test_tiny_fields(prime, length):
    path = tuple(range(length))
    follower = settled_on(path, prime=prime)
    assert follower.until(spliced(path, length - 1, 1, [prime - 1])) <= 2 * prime


def test_repeated_zero_and_one_as_x():
    path = (0, 5, 0, 7, 0)
    follower = Follower()
    follower.send_at(path, [9, 9, 0, 1, 9, 0, 20, 21, 22])
    assert not follower.findings
    follower.send_at(path, [23])
    assert follower.findings == [PathFound(path, 10)]
    follower.send_at((0, 5, 8, 7, 0), [0, 30, 30, 30, 30, 1])
    assert not follower.changes
    follower.send_at((0, 5, 8, 7, 0), [31])
    assert [change.added for change in follower.changes] == [(8,)]


def test_consecutive_ids_and_xs_of_small_order():
    rng, old = random.Random(1), tuple(range(1, 21))
    for _ in range(150):
        follower = Follower()
        follower.send_at(old, range(1000, 1030))
        path = old
        for place in rng.sample(range(0, 18, rng.choice((1, 2, 4, 8))), 2):
            path = spliced(
                path, place, rng.randint(0, 1), [rng.randint(0, 24)][: rng.randint(0, 1)]
            )
        follower.send_at(path, rng.sample(SMALL_ORDERS[:: rng.choice((1, 2, 4))], 4))
        follower.until(path, limit=30)


def test_reroutes_during_a_decode():
    rng = random.Random(2)
    for seed in range(150):
        follower = settled_on(OLD, seed=seed) if seed % 2 else Follower(seed=seed)
        path = OLD
        for _ in range(3):
            follower.send(path, rng.randint(1, 7))
            path = spliced(path, rng.randint(0, 4), rng.randint(1, 2), some_path(rng, 3))
        assert follower.until(path) <= len(path) + 2
        assert follower.decoder.counters()["forged"] == 0


def test_late_packets_make_one_change_and_nothing_else():
    rng = random.Random(3)
    for seed in range(200):
        follower = settled_on(OLD, seed=seed)
        order = [OLD] * rng.randint(1, 12) + [NEW] * 12
        rng.shuffle(order)
        for path in [*order, *[NEW] * 40]:
            follower.send(path)
        assert [finding.path for finding in follower.findings] == [OLD, NEW]


@pytest.mark.parametrize("delay", [3, 10, 18])
def test_a_burst_of_late_packets_is_no_change_back(delay):
    follower = settled_on(OLD)
    for path, count in (NEW, delay), (OLD, 32), (NEW, 50):
        follower.send(path, count)
    assert [finding.path for finding in follower.findings] == [OLD, NEW]
    assert follower.decoder.counters()["forged"] == 0


@pytest.mark.parametrize(("stay", "marks"), [(0, 33), (15, 33), (16, 3), (5000, 3)])
def test_a_return_is_reported(stay, marks):
    follower = settled_on(OLD)
    follower.until((1, 2, 3, 4, 5, 6, 7))
    follower.send((1, 2, 3, 4, 5, 6, 7), stay)
    assert follower.until(OLD) == follower.changes[-1].marks == marks


def test_copies_of_one_late_packet_are_no_return():
    follower = settled_on(OLD)
    follower.send(NEW, 50)
    follower.send_at(OLD, [77] * 30)
    assert follower.decoder.paths == (NEW,)


def test_one_late_packet_is_no_change_after_first_marks_at_weak_xs():
    follower = Follower()
    follower.send_at(OLD, [0, 1])
    for path, count in (NEW, 60), (OLD, 1), (NEW, 60):
        follower.send(path, count)
    assert [finding.path for finding in follower.findings] == [NEW]


def test_a_path_may_visit_a_switch_twice():
    assert settled_on(OLD).until((11, 22, 33, 22, 33, 44, 55, 66)) == 4


@pytest.mark.parametrize("with_age", [True, False])
@pytest.mark.parametrize("length", [10, 25])
@pytest.mark.parametrize("scheme", [Uniform(), Capped(), Geometric()])
def test_randomized_marks_get_advice_and_no_wrong_path(scheme, length, with_age):
    for seed in range(3):
        follower = Follower(scheme, seed, with_age, assume=Follower().settings.scheme)
        follower.send(some_path(random.Random(seed), length), 500)
        advice = [notice for notice in follower.notices if notice.event == "scheme_mismatch"]
        assert len(advice) == 1
        assert "--scheme" in advice[0].details["message"]
