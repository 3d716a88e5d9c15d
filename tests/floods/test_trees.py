"""`--flows destination` on captures whose marks come from the real markers."""

from dataclasses import replace

import pytest

from polytrace.algebra.decoding import DecoderSettings
from polytrace.algebra.mark import WIDE_PRIME
from polytrace.algebra.schemes import Capped, Deterministic, Geometric, Uniform
from polytrace.collector.events import event_from_json
from polytrace.collector.flows.trees import MOST_TREES
from polytrace.collector.state import NetworkState
from tests.floods.captures import PATHS, TREE, Flood, entry_paths, last_shares, map_of, of_kind

MARKINGS = {
    "deterministic": DecoderSettings(),
    "half marked": DecoderSettings(Deterministic(0.5)),
    "wide": DecoderSettings(prime=WIDE_PRIME),
    "uniform": DecoderSettings(Uniform(0.15)),
    "capped": DecoderSettings(Capped()),
    "geometric": DecoderSettings(Geometric()),
    "packed": DecoderSettings(width=12),
}
RATES = dict(zip(PATHS, (800, 600, 400, 200), strict=True))
LONG = tuple(range(120, 100, -1))


@pytest.mark.parametrize("victim", ["10.0.0.1", "fd00::1"])
@pytest.mark.parametrize("has_map", [False, True])
@pytest.mark.parametrize("marking", MARKINGS)
def test_the_tree_has_each_entry_with_its_share(marking, has_map, victim):
    events = (
        Flood(MARKINGS[marking], victim).send(RATES, 2).decode(**map_of(PATHS) if has_map else {})
    )
    assert {event["flow"] for event in events} == {f"*->{victim}"}
    assert {event["event"] for event in events} == {"path", "tree"}
    assert entry_paths(events) == set(PATHS)
    ends = {path[start:] for path in PATHS for start in range(len(path))}
    assert {tuple(event["path"]) for event in of_kind(events, "path")} <= ends
    assert last_shares(events) == pytest.approx({p: r / 2000 for p, r in RATES.items()}, abs=0.06)
    assert list(last_shares(events).values()) == sorted(last_shares(events).values())[::-1]
    assert events[-1]["unexplained"] == 0


@pytest.mark.parametrize("marking", ["deterministic", "uniform", "packed"])
def test_events_do_not_depend_on_how_the_input_is_cut(marking):
    flood = Flood(
        MARKINGS[marking], switches={} if marking == "packed" else {46: {"scramble": 0.3}}
    )
    flood.send(RATES, 0.4).send({PATHS[0]: 100, LONG: 100}, 3.5).send(
        {(5, 2): 50}, 1, victim="10.0.0.2"
    )
    assert flood.decode() == flood.decode(read_size=997) == flood.decode(read_size=20_011)


@pytest.mark.parametrize("marking", ["deterministic", "packed"])
def test_there_is_no_limit_of_sixteen_paths(marking):
    paths = [(200 + leaf, 100 + leaf // 10, 50, 1) for leaf in range(90)]
    events = Flood(MARKINGS[marking]).send(dict.fromkeys(paths, 40), 1).decode()
    state = NetworkState()
    for event in events:
        state.apply(event_from_json(event))
    assert set(state[TREE].whole_paths()) == set(last_shares(events)) == set(paths)
    assert len(of_kind(events, "path")) == 90
    assert state[TREE].tree.to_json() == events[-1]


@pytest.mark.parametrize("marking", ["deterministic", "uniform", "packed"])
def test_the_tree_follows_attackers_that_stop_start_and_move(marking):
    moved = (31, 22, 11, 1)
    flood = Flood(MARKINGS[marking]).send({PATHS[0]: 400, PATHS[1]: 400}, 2)
    flood.send({moved: 600, PATHS[3]: 200}, 4).send({moved: 2400, PATHS[1]: 800}, 4)
    events = flood.decode()
    ended = [tuple(event["path"]) for event in of_kind(events, "path_ended")]
    assert sorted(ended) == sorted([PATHS[0], PATHS[1], PATHS[3]])
    assert last_shares(events) == pytest.approx({moved: 0.75, PATHS[1]: 0.25}, abs=0.08)
    assert not of_kind(events, "change")


def test_marks_that_fit_nothing_are_unexplained_and_hide_no_other_path():
    flood = Flood(switches={31: {"scramble": 1}}).send({PATHS[0]: 9000, PATHS[1]: 1000}, 1)
    events = flood.decode()
    assert entry_paths(events) == {PATHS[1]}
    assert events[-1]["unexplained_share"] == pytest.approx(0.9, abs=0.02)
    assert last_shares(events) == pytest.approx({PATHS[1]: 0.1}, abs=0.02)
    assert "forged" not in str(events)


def test_randomized_marks_lead_up_to_a_lying_switch_and_claim_no_entry():
    flood = Flood(MARKINGS["uniform"], switches={43: {"scramble": 1}})
    events = flood.send({PATHS[2]: 3000, PATHS[0]: 1000}, 2).decode()
    assert entry_paths(events) == {PATHS[0]}
    assert last_shares(events) == pytest.approx({(42, 41, 12, 1): 0.75, PATHS[0]: 0.25}, abs=0.08)


def test_rates_show_the_entries_that_the_age_cannot():
    rates = {LONG: 2000, LONG[3:]: 4000}
    events = Flood(DecoderSettings(Uniform(0.06))).send(rates, 4).decode()
    assert entry_paths(events) == set(rates)
    assert last_shares(events) == pytest.approx({LONG: 1 / 3, LONG[3:]: 2 / 3}, abs=0.1)


def test_a_q_that_is_given_wrongly_makes_no_false_entry():
    path = LONG[-17:]
    flood = Flood(DecoderSettings(Uniform(0.2))).send({path: 10_000}, 4)
    events = flood.decode(stated=DecoderSettings(Uniform()))
    assert entry_paths(events) == {path}
    assert last_shares(events)[path] > 0.8


@pytest.mark.parametrize("scheme", [Uniform(0.1), Capped()])
def test_randomized_marks_with_no_scheme_given_make_no_false_entry(scheme):
    flood = (
        Flood(DecoderSettings(scheme)).send({LONG: 2000}, 1).send({LONG: 2000, PATHS[0]: 500}, 1)
    )
    events = flood.decode(stated=DecoderSettings(), **map_of([(*LONG, 1), PATHS[0]]))
    assert "--scheme" in of_kind(events, "scheme_mismatch")[0]["message"]
    assert entry_paths(events) == {PATHS[0]}


def test_packed_paths_are_unmixed_with_neither_map_nor_width():
    paths = [(*range(start, start + 12), 3, 2, 1) for start in range(100, 700, 100)]
    flood = Flood(MARKINGS["packed"]).send(dict.fromkeys(paths, 200), 1)
    assert entry_paths(flood.decode(stated=DecoderSettings())) == set(paths)


@pytest.mark.parametrize("marking", ["deterministic", "packed"])
def test_a_path_that_the_map_lacks_is_found_and_doubted(marking):
    events = Flood(MARKINGS[marking]).send(RATES, 0.5).decode(**map_of(PATHS[:2]))
    assert entry_paths(events) == set(PATHS)
    assert [event["link"] for event in of_kind(events, "impossible_link")] == [[12, 1]]


def test_addresses_are_counted_for_each_path():
    flood = Flood(MARKINGS["packed"]).send({PATHS[0]: 30_000}, 1).send({PATHS[1]: 700}, 1)
    events = flood.send({PATHS[3]: 500}, 0.5, source="10.0.0.7").decode()
    sources = {tuple(entry["path"]): entry["sources"] for entry in events[-1]["entries"]}
    assert sources == {PATHS[0]: pytest.approx(30_000, rel=0.04), PATHS[1]: 700, PATHS[3]: 1}


def test_packets_with_no_mark_are_counted_and_take_their_share():
    events = Flood().send({PATHS[0]: 100}, 0.1).send({PATHS[0]: 250, (): 750}, 2).decode()
    assert last_shares(events) == pytest.approx({PATHS[0]: 0.25}, abs=0.04)
    assert events[-1]["unmarked"] == pytest.approx(1500, abs=80)


def test_each_packet_is_listed_once_with_its_own_path():
    flood = Flood().send({PATHS[0]: 20}, 1).send({PATHS[1]: 20}, 1)
    listed = of_kind(flood.decode(list_packets=True), "packet")
    paths = [tuple(event["path"]) for event in sorted(listed, key=lambda event: event["packet"])]
    assert paths == [PATHS[0]] * 20 + [PATHS[1]] * 20


def test_a_scan_of_many_destinations_leaves_the_victim_traced():
    flood = Flood(MARKINGS["packed"]).send({PATHS[0]: 100}, 0.1)
    for number in range(MOST_TREES + 50):
        flood.send({PATHS[1]: 100_000}, 1e-5, victim=f"10.1.{number >> 8}.{number & 255}")
    events = flood.send({PATHS[3]: 100}, 0.1).decode()
    assert len({event["flow"] for event in events}) == MOST_TREES
    assert entry_paths(event for event in events if event["flow"] == TREE) == {PATHS[0], PATHS[3]}


def test_more_checks_ask_for_more_marks():
    flood = Flood().send({PATHS[0]: 100}, 1)
    needed = [flood.decode(stated=replace(flood.settings, checks=n))[0]["marks"] for n in (2, 5)]
    assert needed == [6, 9]
