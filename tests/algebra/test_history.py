"""What history makes of times, ports and packets that are proof alone."""

import itertools
import random

import pytest

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.findings import Notice, PathChanged
from polytrace.algebra.joint import JointDecoder
from polytrace.algebra.mark import Mark, evaluate
from polytrace.algebra.path_decoder import PathDecoder
from polytrace.algebra.schemes import Capped, Deterministic, Geometric, Uniform
from polytrace.algebra.sightings import whole_sighting
from tests.algebra.streams import Stream

PATHS = {"a": (1, 2, 3, 4), "b": (1, 5, 3, 4), "c": (1, 6, 7, 4), "d": (1, 8, 4)}
NAMES = {path: name for name, path in PATHS.items()}


class Exact:
    """A kind of mark that is the path itself."""

    def __init__(self):
        self.pending = {}

    def identify(self, mark, arrival, known):
        return [whole_sighting(mark, arrival, alone=True)]

    def annotate(self, findings):
        return findings


class Timeline:
    """In `story`, `a` is a path, `>a` a change, `+a` a concurrent path and `-a` an end."""

    def __init__(self, scheme=None, exact=False, seed=0):
        stream = Stream(scheme, seed=seed)
        self.marks = {name: stream.marks(path) for name, path in PATHS.items()}
        self.decoder = JointDecoder(DecoderSettings(stream.scheme))
        if exact:
            self.decoder = PathDecoder(Exact(), checks=2)
        self.exact, self.now, self.fed = exact, 0.0, 0
        self.told, self.places, self.findings = [], [], []

    def send(self, order, rate=None, port=0):
        for name in order:
            self.now += 1 / (rate or 1)
            self.arrive(name, rate and self.now, port)
        return self

    def arrive(self, name, time, port=0):
        self.fed += 1
        mark = PATHS[name] if self.exact else next(self.marks[name])
        for finding in self.decoder.feed(mark, time, port and 6 << 32 | 40000 << 16 | port):
            self.findings.append(finding)
            if isinstance(finding, Notice):
                if finding.event == "path_ended":
                    self.told.append("-" + NAMES[tuple(finding.details["path"])])
            elif finding.source_reached:
                sign = ">" if isinstance(finding, PathChanged) else "+" * finding.concurrent
                self.told.append(sign + NAMES[finding.path])
                self.places.append(self.fed)

    @property
    def story(self):
        return " ".join(self.told)

    def notices(self, event):
        return [f.details for f in self.findings if isinstance(f, Notice) and f.event == event]


@pytest.mark.parametrize("rate", [0.1, 1, 5])
@pytest.mark.parametrize("stay", [3, 5, 8, 20])
def test_every_slow_flap_shows_by_its_third_packet(rate, stay):
    flow = Timeline().send("a" * 10 + ("b" * stay + "a" * stay) * 10, rate)
    assert flow.story == "a" + " >b >a" * 10
    assert flow.places[1:] == [13 + stay * flap for flap in range(20)]


@pytest.mark.parametrize(("rate", "stay"), [(100, 20), (1000, 20), (1000, 50), (50_000, 1500)])
def test_every_quick_flap_shows(rate, stay):
    flow = Timeline().send("a" * 100 + ("b" * stay + "a" * stay) * 5, rate)
    assert flow.story == "a" + " >b >a" * 5


def test_a_clock_that_stands_still_leaves_it_to_the_counts():
    flow = Timeline()
    for name in "a" * 30 + "b" * 30 + "a" * 3:
        flow.arrive(name, 0.0)
    assert flow.story == "a >b >a"


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("rate", "after", "late"),
    [(50_000, 40, 6), (50_000, 2000, 6), (50_000, 40, 300), (10_000, 400, 50), (1000, 40, 6)],
)
def test_a_queue_that_drains_late_is_no_change_back(rate, after, late, exact):
    flow = Timeline(exact=exact).send("a" * 100 + "b" * after + "a" * late + "b" * 500, rate)
    assert flow.story == "a >b"


@pytest.mark.parametrize("scheme", [Deterministic(), Uniform(0.2), Capped(), Geometric()])
@pytest.mark.parametrize(("rate", "delay"), [(20, 0.2), (1000, 0.02), (5000, 0.2), (1000, 1.5)])
def test_a_move_to_a_quicker_path_is_one_change(scheme, rate, delay):
    before, after = round(rate * (delay + 5)) // 4 + 200, round(rate * delay) + 300
    arrivals = [(n / rate + delay, "a") for n in range(before)]
    arrivals += [((before + n + 0.5) / rate, "b") for n in range(after)]
    flow = Timeline(scheme)
    for time, name in sorted(arrivals):
        flow.arrive(name, time)
    assert flow.story == "a >b"


def lengths_in_time(steps, rate):
    """The whole paths that are reported for these runs of (path, hops, count), in order."""
    decoder, xs, found = JointDecoder(DecoderSettings(Uniform())), itertools.count(1000), []
    for path, hops, count in steps:
        for x in itertools.islice(xs, count):
            found += decoder.feed(
                Mark(hops, x, evaluate(path[-hops:], x, 65537), len(path)), x / rate
            )
    return [finding.path for finding in found]


@pytest.mark.parametrize("detour", [(1, 7, 3, 4, 5), (1, 7, 8, 3, 4, 5)])
def test_a_brief_return_shows_under_randomized_marking(detour):
    usual, last = (1, 2, 3, 4, 5), (1, 2, 3, 9, 5)
    runs = [(usual, 5, 70), (detour, len(detour), 22), (usual, 5, 15), (last, 5, 20)]
    assert lengths_in_time(runs, rate=250) == [usual, detour, usual, last]


def test_short_marks_that_fit_both_paths_do_not_make_late_packets_a_return():
    old, new = (1, 2, 3, 4, 5), (1, 7, 3, 4, 5)
    runs = [(old, 5, 70), (new, 5, 4), (new, 2, 18), (old, 5, 6), (new, 5, 40)]
    assert lengths_in_time(runs, rate=250) == [old, new]


@pytest.mark.parametrize("rate", [None, 1, 1000])
@pytest.mark.parametrize(("early", "late"), [(1, 2), (2, 1), (2, 2)])
def test_late_packets_that_complete_the_proof_of_an_earlier_path_are_no_change(rate, early, late):
    flow = Timeline().send("a" * early + "b" * 400 + "a" * late + "b" * 50, rate)
    assert flow.story == "b"
    assert flow.send("b" * 400 + "aaaa", rate).story == "b >a"


def test_slow_late_packets_and_then_a_queue_of_them_are_no_change_back():
    flow = Timeline().send("a" * 200, 70).send("bbb" + "ab" * 4, 500)
    flow.send("a" * 7, 90).send("a" * 60, 500_000).send("b" * 50, 70)
    assert flow.story == "a >b"


def test_a_mark_that_fits_both_paths_does_not_delay_a_return():
    old, new, both_fit = (1, 2, 3, 4), (1, 3, 65537 - 997, 4), 1000
    assert evaluate(old, both_fit, 65537) == evaluate(new, both_fit, 65537)
    decoder, times = JointDecoder(DecoderSettings()), []
    for number, path in enumerate([old] * 100 + [new] * 40 + [old] * 6000):
        x = both_fit if number == 2000 else 2000 + number
        if decoder.feed(Mark(4, x, evaluate(path, x, 65537)), number / 10_000):
            times.append(number / 10_000)
    assert len(times) == 3 and times[2] - times[1] < 0.26


@pytest.mark.parametrize("place", [0, 2, 6])
def test_one_mark_that_fits_by_chance_does_not_show_the_source(place):
    end, decoder = (2, 3, 4, 5), JointDecoder(DecoderSettings(Capped()))
    marks = [Mark(4, x, evaluate(end, x, 65537), 5) for x in range(1000, 1010)]
    marks[place] = marks[place]._replace(age=4)
    (found,) = [finding for mark in marks for finding in decoder.feed(mark)]
    assert (found.path, found.source_reached) == (end, False)


def test_late_packets_of_a_route_that_left_no_trace_are_no_change():
    old, brief, new = (1, 2, 3, 4, 5, 6), (5, 6), (7, 8, 9)
    decoder, xs, found = JointDecoder(DecoderSettings(Uniform())), iter(range(1000, 2000)), []
    for path, hops, count in (old, 6, 80), (brief, 1, 2), (new, 3, 6), (brief, 2, 6), (new, 3, 50):
        for x in itertools.islice(xs, count):
            found += decoder.feed(Mark(hops, x, evaluate(path[-hops:], x, 65537), len(path)))
    assert [finding.path for finding in found] == [old, new]


def test_paths_that_mixed_long_before_do_not_make_a_reroute_a_split():
    flow = Timeline().send("aaaa" + "bbba" * 4 + "b" * 65 + "aab" * 4 + "a" * 60)
    assert "+" not in flow.story and flow.decoder.paths == (PATHS["a"],)


def test_short_marks_of_earlier_routes_do_not_make_a_new_path_a_concurrent_one():
    brief, usual, new = (1, 2, 3, 8, 9), (4, 5, 6, 7), (1, 20, 21, 8, 9)
    decoder, xs, found = JointDecoder(DecoderSettings(Uniform())), iter(range(1000, 2000)), []
    visits = [(brief, 2, 1), (usual, 4, 40)] * 3
    for path, hops, count in *visits, (new, 5, 3), (usual, 4, 2), (new, 5, 60):
        for x in itertools.islice(xs, count):
            found += decoder.feed(Mark(hops, x, evaluate(path[-hops:], x, 65537), len(path)))
    assert [(type(each), each.path) for each in found[1:]][-1] == (PathChanged, new)


@pytest.mark.parametrize("rate", [None, 1, 1000])
def test_a_split_that_began_like_a_change_withdraws_it(rate):
    began_with_a_change = 0
    for seed in range(12):
        order = random.Random(seed).choices("ab", k=500)
        flow = Timeline(seed=seed).send("a" * 100, rate).send(order, rate)
        assert set(flow.decoder.paths) == {PATHS["a"], PATHS["b"]}
        changes = flow.story.count(">")
        assert flow.findings[-1].withdraws_change == bool(changes)
        assert changes <= (3 if rate == 1 else 1)
        began_with_a_change += bool(changes)
    assert began_with_a_change


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("burst", [1, 7, 45, 2000])
def test_connections_on_fixed_paths_are_concurrent_and_named(burst, exact):
    flow = Timeline(exact=exact)
    for _ in range(4 + 100 // burst):
        flow.send("a" * burst, 20_000, port=5001).send("b" * burst, 20_000, port=5002)
    assert flow.story in ("a +b", "b +a")
    assert {tuple(n["path"]): n["using"] for n in flow.notices("connections")} == {
        PATHS["a"]: ["40000->5001/tcp"],
        PATHS["b"]: ["40000->5002/tcp"],
    }


def two_connections(first, second, flow=None, rounds=20):
    flow = flow or Timeline()
    for _ in range(rounds):
        flow.send(first * 50, 1000, port=5001).send(second * 50, 1000, port=5002)
    return flow


def test_connections_that_move_together_make_one_change():
    assert two_connections("b", "b", two_connections("a", "a")).story == "a >b"


def test_one_connection_that_moves_away_makes_no_change():
    flow = two_connections("a", "b", two_connections("a", "a"))
    assert flow.story == "a +b"
    assert flow.notices("connections")[-1]["using"] == ["40000->5002/tcp"]


def test_one_of_two_connections_is_rerouted_and_then_ends():
    flow = two_connections("a", "c", two_connections("a", "b"))
    assert flow.story == "a +b >c" and flow.decoder.paths == (PATHS["a"], PATHS["c"])
    assert flow.send("a" * 1000, 1000, port=5001).story == "a +b >c"
    assert flow.send("a" * 5000, 1000, port=5001).story == "a +b >c -c"


@pytest.mark.parametrize("exact", [False, True])
def test_a_change_that_only_a_new_connection_shows_says_so(exact):
    flow = Timeline(exact=exact).send("a" * 50, 1000, port=5001)
    flow.now += 5
    flow.send("b" * 50, 1000, port=5002)
    assert flow.story == "a >b" and flow.findings[-1].new_connection
    assert two_connections("a", "b", flow).story == "a >b +a"


def test_a_port_for_each_packet_does_not_hide_a_reroute():
    flow = Timeline()
    for port, name in enumerate("a" * 300 + "b" * 3, 1):
        flow.send(name, 1000, port)
    assert flow.story == "a >b"


def test_sprayed_connections_are_given_no_path():
    rng, flow = random.Random(1), Timeline()
    for _ in range(2000):
        flow.send(rng.choice("ab"), 1000, rng.choice((5001, 5002)))
    assert len(flow.decoder.paths) == 2 and not flow.notices("connections")


@pytest.mark.parametrize("rate", [None, 1, 1000])
def test_one_exact_packet_is_a_path_or_a_change(rate):
    assert Timeline(exact=True).send("abcd", rate).story == "a >b >c >d"


def test_single_pings_between_reroutes_each_show():
    assert Timeline(exact=True).send("ab" * 10, 0.2).story == "a >b" + " >a >b" * 9


@pytest.mark.parametrize(("rate", "within"), [(None, 33), (1, 1), (1000, 33), (50_000, 600)])
def test_one_stray_packet_is_a_change_and_a_change_back(rate, within):
    flow = Timeline(exact=True).send("a" * 50 + "b" + "a" * within, rate)
    assert flow.story == "a >b >a"
    assert flow.send("a" * 20_000 + "b", rate).story == "a >b >a >b"


@pytest.mark.parametrize("rate", [None, 1, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_sprayed_exact_packets_are_all_counted(rate, seed):
    order = random.Random(seed).choices("abcd", k=300)
    flow = Timeline(exact=True).send(order, rate)
    assert set(flow.decoder.paths) == set(PATHS.values())
    assert flow.decoder.path_counts() == {path: order.count(n) for n, path in PATHS.items()}
    assert len(flow.told) < 30


def test_a_spray_over_more_paths_than_are_remembered_is_still_a_split():
    rng, decoder = random.Random(1), PathDecoder(Exact(), checks=2)
    found = [f for n in range(1000) for f in decoder.feed((1, rng.randrange(2, 26), 99), n / 1000)]
    assert sum(isinstance(finding, PathChanged) for finding in found) < 30
    assert len(decoder.paths) == 16


@pytest.mark.parametrize("length", [2, 3, 4, 6])
@pytest.mark.parametrize("scheme", [Uniform(), Capped(), Geometric()])
def test_without_age_the_end_of_a_path_is_not_left_standing_as_the_whole(scheme, length):
    path, fooled = tuple(range(1, length + 1)), 0
    for seed in range(15):
        marks, decoder = (
            Stream(scheme, seed=seed, with_age=False).marks(path),
            JointDecoder(DecoderSettings()),
        )
        order = [next(marks) for _ in range(150)]
        findings = [finding for mark in order for finding in decoder.feed(mark)]
        assert getattr(findings[-1], "event", None) == "scheme_mismatch", findings
        for cut in [f for f in findings if not isinstance(f, Notice) and f.path != path]:
            # Only where its marks came in a row, just as that shorter path would give them.
            hops = [mark.hops for mark in order[: cut.marks]]
            fooled += len(set(hops[hops.index(len(cut.path)) :])) > 1
    assert not fooled


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("burst", "pause"), [(10, 0.3), (50, 1), (10, 20)])
def test_connections_that_send_in_turns_with_pauses_do_not_flap(burst, pause, exact):
    flow = Timeline(exact=exact)
    for name, port in [("a", 5001), ("b", 5002)] * 12:
        flow.send(name * burst, 10_000, port).now += pause
    assert flow.story == "a >b +a"
    assert [each for each in flow.findings if getattr(each, "withdraws_change", False)]


@pytest.mark.parametrize("exact", [False, True])
def test_new_connections_on_a_route_that_flaps_show_each_change(exact):
    flow = Timeline(exact=exact)
    for port, name in enumerate("ab" * 4, 5001):
        flow.send(name * 20, 2, port).now += 2
    assert flow.story == "a" + " >b >a" * 3 + " >b"


def test_a_connection_that_was_idle_through_a_detour_does_not_make_it_a_split():
    flow = two_connections("a", "a")
    flow.send("b" * 1000, 1000, port=5001)
    assert two_connections("a", "a", flow).story == "a >b >a"


@pytest.mark.parametrize("start", ["a" + "b" * 15 + "ab", "aaabbbbbbabbbbbbbaab"])
def test_two_reroutes_with_late_packets_at_a_flows_start_are_no_split(start):
    flow = Timeline().send(start + "b" * 6 + "a" * 9 + "b" + "a" * 60)
    assert flow.story == "b >a"


def test_a_connection_that_moved_by_way_of_a_paths_end_has_moved():
    first, old, new = (1, 2, 3), (1, 4, 3), (6, 7, 8, 9)
    decoder, found = JointDecoder(DecoderSettings(Uniform())), []
    on_both = lambda path: [(path, 3, port) for port in (1, 2) * 300]  # noqa: E731
    end, whole = [(new, 2, 1)] * 4, [(new, 4, 1)] * 9
    steps = [*on_both(first), *end, *on_both(old), *end, *whole, *[(new, 4, 2)] * 9]
    for x, (path, hops, port) in enumerate(steps, 1000):
        mark = Mark(hops, x, evaluate(path[-hops:], x, 65537), len(path))
        found += decoder.feed(mark, x / 1000, port)
    assert [(type(each), each.path) for each in found[1:]] == [
        (PathChanged, old),
        (PathChanged, new),
    ]
