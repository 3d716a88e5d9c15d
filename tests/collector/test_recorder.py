import pytest

from polytrace.collector.capture.pcap import pack_records
from polytrace.collector.events import NoticeEvent
from polytrace.collector.output.recorder import Recorder
from polytrace.collector.settings import CollectorSettings
from polytrace.support.errors import InputError
from polytrace.support.frames import udp_frame
from tests.collector.samples import (
    AFTER,
    FLOW,
    REROUTE,
    SINK,
    SOURCE,
    Decoded,
    frames,
    outline,
    parse_lines,
    rerouted,
    timed,
)


def as_json(events):
    return [event.to_json() for event in events]


def record(folder, sent, **options):
    with Recorder(folder, CollectorSettings(), **options) as recorder:
        return as_json(recorder.feed_frames(timed(sent))), recorder.status()


def written(folder):
    capture = Decoded((folder / "capture.pcap").read_bytes())
    assert not capture.warnings
    return capture, parse_lines((folder / "events.jsonl").read_text())


def test_the_capture_gives_the_events_that_were_written(tmp_path):
    sent = [(1e9 + n / 7, f) for n, f in enumerate([*rerouted(), udp_frame(SOURCE, SINK), b"?"])]
    with Recorder(tmp_path / "new", CollectorSettings()) as recorder:
        events = [
            e for n in range(0, 48, 3) for e in as_json(recorder.feed_frames(sent[n : n + 3]))
        ]
        capture, lines = written(tmp_path / "new")
        status = recorder.status()
    assert outline(events) == REROUTE and events == lines == capture.events
    assert [status[name] for name in ("packets", "marks", "dropped", "events")] == [42, 40, 0, 2]
    assert status["flows"] == {FLOW: {"packets": 41, "marks": 40, "forged": 0}}


def test_thinning_out_spares_established_flows_and_samples_the_rest(tmp_path):
    forged = [each for n in range(200) for each in frames([5, 6, 7], 4, f"10.9.0.{n}")]
    with Recorder(tmp_path, CollectorSettings()) as recorder:
        events = as_json(recorder.feed_frames(timed(rerouted()[:20])))
        thinned = recorder.thin_out(*pack_records(timed(forged + rerouted()[20:])))
        events += as_json(recorder.feed_records(*thinned))
        status = recorder.status()
    assert status["flows"][FLOW]["marks"] == 40 and events[-1]["path"] == AFTER
    assert 700 < status["dropped"] < 800 and status["packets"] + status["dropped"] == 840
    assert written(tmp_path)[0].events == events


def test_results_are_never_overwritten(tmp_path):
    events, _ = record(tmp_path, rerouted())
    with pytest.raises(InputError, match=r"already exists.*--append"):
        record(tmp_path, [])
    capture, lines = written(tmp_path)
    assert capture.events == lines == events


def test_a_start_that_fails_leaves_nothing_in_the_way(tmp_path):
    with pytest.raises(InputError), Recorder(tmp_path, CollectorSettings()):
        raise InputError("the control socket cannot be made")
    assert outline(record(tmp_path, rerouted())[0]) == REROUTE


def test_a_failing_decoder_costs_no_packet(tmp_path):
    settings = CollectorSettings(decoder="tests.collector.test_tracker:Raising")
    with pytest.raises(InputError, match="Raising"), Recorder(tmp_path, settings) as recorder:
        recorder.feed_frames(timed(rerouted()))
    capture, lines = written(tmp_path)
    assert capture.outline == REROUTE and len(lines) == 1


def test_two_recorders_cannot_share_a_folder(tmp_path):
    with Recorder(tmp_path, CollectorSettings()), pytest.raises(InputError, match="another"):
        record(tmp_path, [], append=True)


def test_append_drops_torn_tails_and_goes_on_counting(tmp_path):
    record(tmp_path, rerouted())
    for name in ("capture.pcap", "events.jsonl"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-9])
    record(tmp_path, frames(AFTER, 10, seed=5), append=True)
    capture, lines = written(tmp_path)
    assert outline(lines) == [REROUTE[0], ("path", AFTER, 39 + 6)]
    assert capture.status["packets"] == 49


def test_append_starts_afresh_where_little_or_nothing_was_written(tmp_path):
    (tmp_path / "capture.pcap").write_bytes(b"\xd4\xc3")
    record(tmp_path, rerouted(), append=True)
    assert written(tmp_path)[0].outline == REROUTE


@pytest.mark.parametrize("name", ["capture.pcap", "events.jsonl"])
@pytest.mark.parametrize("text", ["my notes", "my notes\n"])
def test_append_leaves_other_files_alone(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="leaves it alone"):
        record(tmp_path, [], append=True)
    assert (tmp_path / name).read_text() == text


def test_a_capped_capture_holds_the_first_packets_and_decoding_goes_on(tmp_path):
    events, status = record(tmp_path, rerouted(), max_capture_bytes=2000)
    record(tmp_path, frames(AFTER, 6), append=True)
    capture, lines = written(tmp_path)
    assert 1700 < (tmp_path / "capture.pcap").stat().st_size <= 2000
    assert capture.events == events[:1]
    assert status["unrecorded"] == 40 - capture.status["packets"]
    assert outline(lines) == [*REROUTE, ("path", AFTER, 23 + 6)]


def test_a_review_changes_what_is_written_and_returned(tmp_path):
    def review(event):
        return [] if event.name == "path" else [event, NoticeEvent(event="doubt", at=event.at)]

    with Recorder(tmp_path, CollectorSettings(), review=review) as recorder:
        events = as_json(recorder.feed_frames(timed(rerouted())))
    assert [event["event"] for event in events] == ["change", "doubt"]
    assert parse_lines((tmp_path / "events.jsonl").read_text()) == events
