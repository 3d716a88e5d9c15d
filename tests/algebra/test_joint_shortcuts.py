"""Every quick way through the decoder must give what feeding mark by mark gives."""

import random

import numpy as np
import pytest

from polytrace.algebra.decoding import DecoderSettings, RestingDecoder
from polytrace.algebra.findings import PathFound
from polytrace.algebra.history.thresholds import LATE_MARKS
from polytrace.algebra.joint import JointDecoder, first_paths
from polytrace.algebra.mark import MAX_AGE, NARROW_PRIME, evaluate
from polytrace.algebra.schemes import Deterministic, Geometric, Uniform
from polytrace.algebra.sightings import Arrival
from tests.algebra.following import Follower, forger, some_path, spliced, whole_mark
from tests.algebra.streams import Stream, findings_of


def eventful_marks(rng, scheme, longest_phase):
    """Reroutes, returns, late packets, second paths and forgeries."""
    stream = Stream(scheme, seed=rng.getrandbits(16), with_age=rng.random() < 0.8)
    paths = [some_path(rng, rng.randint(4, 9))]
    for _ in range(7):
        tamper = forger(rng, rng.choice((0, 0, 0, 0, 0.02, 0.2)), rng.random() < 0.5)
        sources = [stream.marks(path) for path in paths[-2:]]
        mixed = rng.choice((0, 0, 0, 0, 8, 100))
        for number in range(rng.choice((2, 20, 40, longest_phase))):
            yield tamper(next(rng.choice(sources) if number < mixed else sources[-1]))
        added = some_path(rng, rng.choice((0, 1, 1, 1, 3)))
        changed = spliced(paths[-1], rng.randrange(3), rng.randint(0, 1), added) or paths[0]
        paths.append(rng.choice(paths) if rng.random() < 0.2 else changed)


def is_expected(mark, path, randomized):
    hops_fit = mark.hops <= len(path) if randomized else mark.hops == len(path)
    age_fits = mark.age in (None, min(len(path), MAX_AGE))
    return hops_fit and age_fits and evaluate(path[-mark.hops :], mark.x, NARROW_PRIME) == mark.y


@pytest.mark.parametrize(
    ("scheme", "flows", "longest_phase"),
    [(Deterministic(), 80, 150), (Uniform(0.1), 15, 700), (Geometric(), 15, 700)],
)
def test_skipping_is_feeding(scheme, flows, longest_phase):
    settings, skipped = DecoderSettings(scheme), 0
    for seed in range(flows):
        fed, lazy, owed = JointDecoder(settings), JointDecoder(settings), 0
        assert isinstance(lazy, RestingDecoder)
        resting = None
        for mark in eventful_marks(random.Random(seed), scheme, longest_phase):
            findings = list(fed.feed(mark))
            if resting and is_expected(mark, resting, settings.randomized):
                assert not findings and fed.resting_path() == resting
                owed, skipped = owed + 1, skipped + 1
                continue
            if owed:
                lazy.skip(owed)
            assert list(lazy.feed(mark)) == findings
            resting, owed = lazy.resting_path(), 0
        if owed:
            lazy.skip(owed)
        assert lazy.counters() == fed.counters()
    assert skipped > 100 * flows


def bursts_of_connections(rng, scheme):
    """Each keeps to a path for a while. Some move together, and some alone."""
    stream, time = Stream(scheme, seed=rng.getrandbits(16)), 0.0
    sources = [stream.marks((1, middle, 8, 9)) for middle in (2, 3, 4)]
    routes = dict.fromkeys((1, 2, 3), sources[0])
    for _ in range(30):
        port, time = rng.choice([*routes]), time + rng.choice((0, 0.1, 0.4, 2))
        if rng.random() < 0.3:
            routes |= dict.fromkeys(rng.choice((routes, [port])), rng.choice(sources))
        for _ in range(rng.choice((2, 20, 80))):
            yield next(routes[port]), (time := time + 0.001), port


@pytest.mark.parametrize(("scheme", "flows"), [(Deterministic(), 100), (Geometric(), 20)])
def test_skipping_is_feeding_with_times_and_ports(scheme, flows):
    settings, skipped = DecoderSettings(scheme), 0
    for seed in range(flows):
        fed, lazy, owed, heard = JointDecoder(settings), JointDecoder(settings), 0, {}
        for mark, time, port in bursts_of_connections(random.Random(seed), scheme):
            findings, resting = list(fed.feed(mark, time, port)), lazy.resting_path()
            if resting and is_expected(mark, resting, settings.randomized):
                heard.pop(port, None)
                heard[port], owed, skipped = time, owed + 1, skipped + 1
                continue
            lazy.skip(owed, heard)
            assert list(lazy.feed(mark, time, port)) == findings
            owed, heard = 0, {}
    assert skipped > 100 * flows


@pytest.mark.parametrize("scheme", [Deterministic(), Uniform(), Geometric()])
def test_a_decoder_rests_as_soon_as_a_change_is_settled(scheme):
    follower = Follower(scheme)
    for path in (1, 2, 3, 4, 5), (1, 2, 9, 4, 5), (1, 6, 7, 8, 4, 5):
        follower.until(path)
        if follower.decoder.history.partial and follower.decoder.history.others:
            # Short marks fit the old path too, so they are counted until enough rule it out.
            assert follower.decoder.resting_path() is None
            follower.send(path, 4 * LATE_MARKS)
        assert follower.decoder.resting_path() == path


def flawed(rng, marks):
    flaw, place = rng.randrange(12), rng.randrange(len(marks))
    mark = marks[place]
    flaws = [mark._replace(y=5), mark._replace(hops=3), mark._replace(age=14), marks[0]]
    if flaw < len(flaws):
        marks[place] = flaws[flaw]
    return marks


@pytest.mark.parametrize("checks", [0, 2])
def test_starting_many_is_feeding_each(checks):
    rng, settings, flows = random.Random(checks), DecoderSettings(checks=checks), []
    for _ in range(400):
        path, with_age = some_path(rng, rng.choice((1, 5, 20))), rng.random() < 0.5
        age = min(len(path), MAX_AGE) if with_age else None
        marks = [whole_mark(path, x)._replace(age=age) for x in rng.sample(range(300), 30)]
        flows.append(flawed(rng, marks))
    rows = [(m.hops, m.x, m.y, -1 if m.age is None else m.age) for marks in flows for m in marks]
    paths = first_paths(checks, 30 * np.arange(len(flows)), *np.array(rows, np.int32).T)
    assert 200 < sum(map(bool, paths)) < 380
    for path, marks in zip(paths, flows, strict=True):
        if path:
            decoder, used = JointDecoder(settings), len(path) + checks
            decoder.start(path, used, Arrival(1), {0: None})
            findings = [PathFound(path, used), *findings_of(decoder, marks[used:])]
            assert findings == findings_of(JointDecoder(settings), marks)
