import pytest

from polytrace.algebra.schemes import Uniform
from polytrace.collector.events import event_from_json
from polytrace.collector.output.summary import why_no_path
from polytrace.collector.output.wording import describe_event
from polytrace.support.frames import udp_frame
from tests.collector.samples import BEFORE, SINK, SOURCE, Decoded, frames, marks, pcap, table

NAMES = {1: "Denver", 2: "Kansas City"}
CHANGE = {"event": "change", "path": [1, 3, 4], "position": 2, "marks": 3}


@pytest.mark.parametrize(
    ("event", "text"),
    [
        ({"event": "path", "path": [1, 3], "marks": 4}, "f  path     Denver > 3  (4 marks)"),
        (
            {"event": "path", "path": [3], "marks": 1, "source_reached": False, "lane": 2},
            "f lane 2  path     ... > 3  (1 mark)",
        ),
        (
            CHANGE | {"kind": "replace", "removed": [2], "added": [3]},
            "f  replace  Denver > [-Kansas City +3] > 4  (3 marks)",
        ),
        (
            CHANGE | {"kind": "delete", "removed": [9], "added": []},
            "f  delete   Denver > [-9] > 3 > 4  (3 marks)",
        ),
        (
            {"event": "new", "link": [1, 5], "n": None, "at": 9},
            "f  new      link: Denver > 5, n: null",
        ),
        ({"event": "path", "flow": "\x1b[2J", "path": 5}, "\\x1b[2J  path     path: 5"),
    ],
)
def test_events_in_words(event, text):
    assert describe_event(event_from_json({"flow": "f"} | event), NAMES) == text


LONG_PATH = list(range(1, 21))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pcap([]), "there were no packets"),
        (pcap([bytes(60)]), "no packet is IPv4"),
        (pcap([udp_frame(SOURCE, SINK)]), "no packet carries a mark"),
        (pcap([each[:38] for each in frames(BEFORE, 9)]), "snap length"),
        (pcap(frames(BEFORE, 4)), "busiest flow has 4, and a path of 3 switches takes 5"),
        (pcap(frames(LONG_PATH, 20, scheme=Uniform())), "pass the --scheme"),
        (table(("f", mark) for mark in marks(BEFORE, 9, prime=257)), "--prime"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_the_cause_is_named_when_nothing_is_decoded(data, cause):
    decoded = Decoded(data)
    assert cause in why_no_path(decoded.tracker, "row" if isinstance(data, str) else "packet")
