import json

import pytest


@pytest.mark.live
def test_tcp_is_measured_marked_and_unmarked(cli):
    rows = json.loads(cli("bench", "throughput", "--quick", "--json").stdout)["rows"]
    assert ["Linux bridges" in row["what"] for row in rows] == [True, False]
    assert all(row["ours"] > 0 and row["baseline"] > 0 for row in rows)


@pytest.mark.live
def test_attach_is_timed_beside_the_release_and_in_a_larger_lab(monkeypatch):
    from polytrace.experiments.bench import attach

    # A copy of the source may lack its history, so today's code stands in for the release.
    monkeypatch.setattr(attach, "unpack_release", lambda _, folder: folder.mkdir())
    small, large = attach.measure(quick=True)
    assert (small.baseline_name, large.baseline_name) == ("release 5fca321", "4 hosts")
    assert small.baseline > 0 and large.ours > 0 and large.baseline == small.ours > 0


def test_the_packed_decoder_is_measured_on_right_answers(cli):
    rows = json.loads(cli("bench", "packed", "--quick", "--json").stdout)["rows"]
    assert [row["unit"] for row in rows if row["ours"] > 0] == ["ms", "us"]


def test_a_quick_table_judges_nothing(cli):
    table = cli("bench", "startup", "--quick").stdout
    assert "bare Python" in table
    assert not {"met", "MISSED"} & set(table.split())


def test_a_mistyped_name_gets_a_suggestion(cli):
    assert "did you mean 'marker'" in cli("bench", "markr", status=2).stderr
