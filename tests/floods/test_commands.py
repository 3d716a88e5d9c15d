"""What `decode`, `compare` and `bench` make of floods, as a user runs them."""

import csv
import json

import pytest

import polytrace
from polytrace.algebra.decoding import DecoderSettings
from tests.collector.samples import marks, parse_lines
from tests.floods.captures import PATHS, Flood, entry_paths

HONEST = (61, 12, 1)


def captured(folder, settings=None):
    flood = Flood(settings).send(dict(zip(PATHS[:3], (500, 300, 100), strict=True)), 1)
    flood.now -= 1
    (folder / "flood.pcap").write_bytes(flood.send({HONEST: 100}, 1, source="10.0.0.9").pcap())
    return folder / "flood.pcap"


def test_decode_names_the_flag_when_many_sources_gave_no_path(cli, tmp_path):
    done = cli("decode", captured(tmp_path))
    assert "10.0.0.9->10.0.0.1  path" in done.stdout
    assert "900 source addresses that sent to 10.0.0.1 gave no path" in done.stderr
    assert "--flows destination" in done.stderr


def test_decode_names_the_flag_when_each_source_has_a_line(cli, tmp_path):
    done = cli("decode", captured(tmp_path, DecoderSettings(width=7)))
    assert "had a single marked packet each" in done.stderr and "--flows destination" in done.stderr


def test_many_honest_sources_get_no_hint(cli, tmp_path):
    flood = Flood()
    for number in range(40):
        flood.send({HONEST: 100}, 0.1, source=f"10.0.1.{number}")
    (tmp_path / "calm.pcap").write_bytes(flood.pcap())
    assert cli("decode", "calm.pcap").stderr == ""


def test_the_table_gives_the_entries_heaviest_first(cli, tmp_path):
    done = cli("decode", captured(tmp_path), "--flows", "destination")
    rows = [line.split() for line in done.stdout.partition("enters at  path\n")[2].splitlines()[:4]]
    assert [row[3] for row in rows[:2]] == ["31", "32"]
    assert ["10.0%", "100", "1", "61", "61", ">", "12", ">", "1"] in rows
    assert done.stderr == ""


def test_the_table_keeps_a_flood_that_has_ended(cli, tmp_path):
    flood = Flood().send({PATHS[0]: 500}, 1).send({HONEST: 50}, 4, source="10.0.0.9")
    (tmp_path / "over.pcap").write_bytes(flood.pcap())
    table = cli("decode", "over.pcap", "--flows", "destination").stdout.partition("Paths to")[2]
    assert "ended 500 500 31 31 > 21 > 11 > 1" in " ".join(table.split())


def test_the_api_and_json_give_the_same_events(cli, tmp_path):
    events = list(polytrace.decode(captured(tmp_path), flows="destination"))
    assert entry_paths(events) == {*PATHS[:3], HONEST}
    assert (
        parse_lines(cli("decode", "flood.pcap", "--flows=destination", "--json").stdout) == events
    )
    with pytest.raises(polytrace.SettingError, match="choose from addresses, ports, destination"):
        list(polytrace.decode(tmp_path / "flood.pcap", flows="victim"))


def test_a_table_of_marks_goes_by_destination_too(cli, tmp_path):
    rows = [(path, mark) for path in PATHS[:2] for mark in marks(path, 12)]
    text = "".join(f"10.9.0.{n}->v,{m.hops},{m.x},{m.y}\n" for n, (_, m) in enumerate(rows))
    (tmp_path / "marks.csv").write_text("flow,hops,x,y\n" + text)
    events = parse_lines(cli("decode", "marks.csv", "--flows=destination", "--json").stdout)
    assert entry_paths(events) == set(PATHS[:2])
    assert [(e["share"], e["sources"]) for e in events[-1]["entries"]] == [(0.5, 12)] * 2


def test_another_decoder_is_refused(cli, tmp_path):
    done = cli(
        "decode", captured(tmp_path), "--flows=destination", "--decoder=segregating", status=2
    )
    assert "follows one path at a time" in done.stderr


def test_compare_gives_packets_against_attackers(cli, tmp_path):
    flags = "--attackers", 4, 2, "--trials", 2, "--scheme", "uniform", "--q", 0.2
    table = cli("compare", *flags, "--out", "out").stdout
    assert "simulated" in table and "edge sampling, p = 0.2" in table
    rows = json.loads((tmp_path / "out/comparison.json").read_text())["floods"]
    assert [row["attackers"] for row in rows] == [2, 4] * 5
    assert all(row["links_trials"] == 2 and not row["wrong"] for row in rows[:8])
    with (tmp_path / "out/comparison.csv").open() as stream:
        assert len(list(csv.DictReader(stream))) == len(rows)
    assert (tmp_path / "out/comparison.pdf").stat().st_size > 5000


def test_compare_refuses_more_attackers_than_switches(cli):
    assert "from 1 to 10 on zoo:Abilene" in cli("compare", "--attackers", 11, status=2).stderr


@pytest.mark.live
def test_the_benchmark_decodes_and_attaches(cli):
    rows = json.loads(cli("bench", "floods", "--quick", "--json").stdout)["rows"]
    assert [row["unit"] for row in rows if row["ours"] > 0] == ["s", "s", "s", "MB"]
