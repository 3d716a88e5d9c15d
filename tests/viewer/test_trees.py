"""The report of a flood, in a browser."""

from polytrace.experiments.scenarios.tables import read_toml
from tests.runs.folders import EXAMPLES
from tests.viewer.folders import simulated


def flooded(folder, example):
    return simulated(folder / "run", **read_toml(EXAMPLES / "floods" / f"{example}.toml"))


def test_links_are_as_thick_as_their_traffic(page, tmp_path):
    page.open(flooded(tmp_path, "three-attackers"))
    drawn = page.each("#map .line.tree", "[e.textContent, getComputedStyle(e).strokeWidth]")
    widths = {round(float(title.split("%")[0])): float(width[:-2]) for title, width in drawn}
    assert sorted(widths) == [30, 40, 45, 60] and len(drawn) == 9
    assert [widths[share] for share in sorted(widths)] == sorted(set(widths.values()))
    assert "Seattle (45%)" in page.texts("#map .label")
    assert "All sources → New York · 3 attackers" in page.text("#only-flow")
    assert page.texts("#moment dt") == ["45%", "30%", "15%", "10%"]
    assert "1 address" in page.text("#moment")


def test_the_truth_and_the_tree_follow_attackers_that_stop(page, tmp_path):
    page.open(flooded(tmp_path, "come-and-go"), "#1.1")
    assert "Los Angeles" in page.switches_under(".truth")
    rows = page.texts("#log tr")
    stop = next(place for place, row in enumerate(rows, 1) if "Traffic stops" in row)
    page.open(tmp_path / "run", f"#1.{stop}")
    assert "Los Angeles" not in page.switches_under(".truth")
    page.open(tmp_path / "run", f"#1.{len(rows)}")
    assert page.switches_under(".tree") == page.switches_under(".truth")
    assert "Denver" not in page.switches_under(".tree")


def test_a_tree_that_stops_at_a_liar_says_so(page, tmp_path):
    page.open(flooded(tmp_path, "lying-switch"))
    assert "Unexplained so far" in page.text("#moment") and "estimated" in page.text("#moment")
    assert any("Indianapolis" in label and "passes" in label for label in page.texts("#map .label"))
    assert "Kansas City" not in page.switches_under(".tree")
