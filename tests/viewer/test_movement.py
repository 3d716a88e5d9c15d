"""The report of a run in which the nodes move."""

import pytest

from polytrace.support.processes import wait_for
from tests.runs.folders import EXAMPLES
from tests.viewer.folders import edit_run, simulated

BY_N1, BY_N2 = {"n0", "n1", "n3"}, {"n0", "n2", "n3"}


@pytest.fixture
def walk(tmp_path):
    mobility = {"file": "walk.movements"}
    return simulated(
        tmp_path / "run", EXAMPLES / "mobility", mobility=mobility, flows=[{"rate": 10}]
    )


def set_clock(page, seconds):
    script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
    page.browser.execute_script(script, page.element("#clock"), seconds)


def metres_above_the_source(page, name):
    places = page.each("#map .switch", "[e.textContent, e.cx.baseVal.value, e.cy.baseVal.value]")
    at = {title.split()[0]: (x, y) for title, x, y in places}
    return (at["n0"][1] - at[name][1]) * 400 / (at["n3"][0] - at["n0"][0])


def test_the_clock_moves_the_nodes_with_their_links_and_paths(page, walk):
    def drawn():
        links = "".join(page.each("#map .link", "e.getAttribute('d')")).count("M")
        return links, page.switches_under(".truth"), page.switches_under(".decoded")

    page.open(walk)
    set_clock(page, 0.8)
    assert metres_above_the_source(page, "n1") == pytest.approx(60, abs=1)
    assert drawn() == (3, BY_N1, BY_N1)
    set_clock(page, 2.05)
    assert page.switches_under(".truth") == BY_N2
    assert len(page.boxes("#map .decoded.absent")) == 1
    set_clock(page, 3.5)
    assert drawn() == (2, BY_N2, BY_N2)
    set_clock(page, 5)
    assert metres_above_the_source(page, "n1") == pytest.approx(300, abs=1)
    assert drawn()[:2] == (0, set())
    assert page.text("#moment h2") == "Partition: no route"
    assert {"n0 (source)", "n3 (sink)"} <= set(page.texts("#map .label"))


def test_a_step_sets_the_clock_and_play_runs_it_to_the_end(page, walk):
    page.open(walk, "#1.2")
    page.click("#next")
    assert page.text("#clock-time") == "2.0 s"
    page.click("#play")
    wait_for(lambda: page.text("#clock-time") == "8.0 s", "the clock to reach the end")
    assert (page.text("#play"), page.text("#position")) == ("Play", "7 of 7")
    assert "time with a route75%" in page.texts("#tables tr")


def test_a_killed_run_still_moves(page, walk):
    edit_run(walk, lambda run: [run.pop(key) for key in ("mobility", "flows", "routes", "started")])
    page.open(walk)
    set_clock(page, 5)
    assert metres_above_the_source(page, "n2") == pytest.approx(-300, abs=1)


def test_links_that_start_down_or_change_together_are_crossed_out(page, tmp_path):
    step = {"at": 1, "action": "links", "up": [["s1", "s2"]], "down": [["s4", "s5"], ["s5", "s6"]]}
    links = [{"link": ["s1", "s2"], "up": False}]
    folder = simulated(tmp_path / "run", links=links, timeline=[step])
    for view, crosses in (("#1.1", 1), ("#1.99", 2)):
        page.open(folder, view)
        assert page.each("#map .failed", "e.getAttribute('d')")[0].count("M") == 2 * crosses
    assert not page.element("#clock-row").is_displayed()
