from collections import Counter

from polytrace.algebra.coding.generations import CodedPacket, source_rows
from polytrace.algebra.coding.gf256 import combination
from polytrace.algebra.mark import NARROW, Mark, evaluate
from polytrace.algebra.marking import MarkerSettings
from polytrace.support.frames import internet_checksum, udp_frame
from polytrace.switch_agents.coding.buffer import MOST_ROUNDS_HELD, MOST_ROUNDS_LATE
from polytrace.switch_agents.coding.datagrams import read_datagram
from polytrace.switch_agents.coding.handler import Coding
from polytrace.switch_agents.coding.settings import CodingSettings, Inlet, Junction, MarkChoice
from polytrace.switch_agents.reference import FrameMarker

LABELS, ONWARD = (b"\2left.", b"\2right"), b"\2after"
JUNCTION = Junction(ONWARD, (Inlet(LABELS[0], 3, {0: 1}), Inlet(LABELS[1], 7, {0: 2})))
ROWS = source_rows(0, [b"a" * 30, b"b" * 30])
PATHS = (11, 22), (11, 33)


def agent(**settings):
    marker = FrameMarker(MarkerSettings(44))
    return Coding(CodingSettings((JUNCTION,), **settings), marker), marker.counts


def frame(side, number, label=None, row=None):
    mark = NARROW.pack(Mark(2, 5, evaluate(PATHS[side], 5, NARROW.prime), 2))
    payload = CodedPacket(1, number, 0, 2, row or ROWS[side]).pack()
    return udp_frame("10.0.0.1", "239.0.0.1", payload, mark, macs=(bytes(6), label or LABELS[side]))


def mixed(coding, number):
    assert coding.handle("out", frame(0, number), 0) == []
    [(_, sent)] = coding.handle("out", frame(1, number), 0)
    return read_datagram(sent)


def test_payloads_combine_and_one_mark_goes_on_in_its_lane():
    coding, _ = agent()
    for number in range(20):
        sent = mixed(coding, number)
        assert sent.packet.link[:6] == ONWARD
        assert internet_checksum(sent.packet.header) == 0
        assert sent.coded.row == combination((3, 7), ROWS)
        path = (*PATHS[sent.mark.lane - 1], 44)
        assert sent.mark[:4] == (3, 5, evaluate(path, 5, NARROW.prime), 3)


def test_the_choice_of_mark_varies_by_slot():
    coding, _ = agent(choice=MarkChoice((1.0, 0.2), slot_rounds=500))
    slots = [Counter(mixed(coding, 500 * s + n).mark.lane for n in range(500)) for s in range(3)]
    assert slots[0] == slots[2] == {1: 500}
    assert 70 < slots[1][1] < 130


def test_a_lone_input_leaves_when_its_time_is_up_and_its_late_partner_is_refused():
    coding, counts = agent(hold_seconds=0.5)
    coding.handle("out", frame(1, 0), 10.0)
    assert coding.deadline() == 10.5
    assert coding.wake(10.4) == []
    [(port, sent)] = coding.wake(10.5)
    assert (port, read_datagram(sent).coded.row) == ("out", combination((7,), ROWS[1:]))
    assert coding.handle("out", frame(0, 0), 10.6) == []
    assert (coding.deadline(), counts["incomplete"], counts["refused"]) == (None, 1, 1)


def test_a_whole_round_releases_earlier_ones_in_order():
    coding, _ = agent()
    coding.handle("out", frame(0, 0), 0)
    coding.handle("out", frame(0, 1), 0)
    sent = coding.handle("out", frame(1, 1), 0)
    assert [read_datagram(each).coded.round for _, each in sent] == [0, 1]


def test_a_round_that_was_overtaken_is_still_coded_but_only_once():
    coding, counts = agent()
    assert [mixed(coding, number).coded.round for number in (5, 0, 6, 1)] == [5, 0, 6, 1]
    assert coding.handle("out", frame(0, 0), 0) == []
    mixed(coding, 3 + MOST_ROUNDS_LATE)
    assert coding.handle("out", frame(0, 2), 0) == []
    assert (counts["coded"], counts["refused"]) == (5, 2)


def test_a_stalled_input_costs_bounded_memory():
    coding, counts = agent()
    sent = sum(len(coding.handle("out", frame(0, number), 0)) for number in range(1000))
    assert counts["most_held"] == MOST_ROUNDS_HELD
    assert sent + len(coding.wake(1)) == 1000


def test_frames_that_do_not_fit_are_refused():
    coding, counts = agent()
    coding.handle("out", frame(0, 0), 0)
    assert coding.handle("out", frame(1, 0, row=ROWS[1] + b"more"), 0) == []
    for length in range(6, 60):
        assert coding.handle("out", frame(1, 0)[:length], 0) == []
    assert counts["refused"] == 55


def test_corruption_spares_headers_marks_and_coding_vectors():
    coding, _ = agent(corruption=1.0)
    [(_, sent)] = coding.handle("out", frame(0, 0, label=b"\2other"), 0)
    datagram = read_datagram(sent)
    assert datagram.mark.y == evaluate((11, 22, 44), 5, NARROW.prime)
    assert datagram.coded.row[:2] == ROWS[0][:2]
    assert datagram.coded.row != ROWS[0]
