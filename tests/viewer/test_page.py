import itertools
import json
from xml.etree import ElementTree

import pytest
from selenium.webdriver import ActionChains, Keys

from polytrace.support.processes import wait_for
from tests.viewer.conftest import ROUTES
from tests.viewer.folders import edit_run, lines_of, simulated, write_lines

OLD, NEW = map(set, ROUTES)
MARKUP = "</script><img src=x onerror=alert(1)><!--$data"


def assert_labels_are_apart(page, least):
    boxes = page.boxes("#map .label")
    assert len(boxes) >= least
    for one, other in itertools.combinations(boxes, 2):
        across = min(one["right"], other["right"]) - max(one["left"], other["left"])
        down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
        # A box has blank room above and below its letters.
        assert across <= 1 or down <= 4


def test_a_change_is_a_diff_with_its_marks_and_delay(page, rerouted):
    page.open(rerouted)
    route = json.loads((rerouted / "run.json").read_text())["routes"][1]
    assert page.texts("#badges .badge") == ["Pass", "Simulated: no real packets"]
    assert page.text("#moment del") + page.text("#moment ins") == "\N{MINUS SIGN}s3+s5"
    assert page.texts("#moment b") == ["3 marks", f"{route['delay'] * 1000:.1f} ms"]
    assert (page.switches(".added"), page.switches(".removed")) == ({"s5"}, {"s3"})
    assert "marking.schemedeterministic" in page.texts("#tables tr")


def test_the_decoded_path_follows_the_true_one_as_the_timeline_is_stepped(page, rerouted):
    def drawn():
        return page.switches_under(".truth"), page.switches_under(".decoded")

    page.open(rerouted, "#1.1")
    assert drawn() == (OLD, set())
    page.click("#next")
    assert drawn() == (OLD, OLD)
    page.press(Keys.RIGHT)
    assert drawn() == (NEW, OLD)
    page.press(Keys.END)
    assert drawn() == (NEW, NEW)
    page.click("#log tr:nth-child(2)")
    assert drawn() == (OLD, OLD)
    ActionChains(page.browser).drag_and_drop_by_offset(page.element("#slider"), 250, 0).perform()
    assert page.text("#position") == "4 of 4"
    wait_for(lambda: page.browser.current_url.endswith("#1.4"), "the address to follow")


def test_zoom_pan_and_fit(page, rerouted):
    page.open(rerouted)
    before = page.boxes("#map .link")[0]
    page.click("#zoom-in")
    zoomed = page.boxes("#map .link")[0]
    assert zoomed["width"] == pytest.approx(1.5 * before["width"], rel=0.02)
    ActionChains(page.browser).drag_and_drop_by_offset(page.element("#map"), 40, 0).perform()
    page.settle()
    assert page.boxes("#map .link")[0]["left"] == pytest.approx(zoomed["left"] + 40, abs=1)
    page.click("#fit-all")
    assert page.boxes("#map .link")[0] == before


def test_markup_in_a_label_stays_text_in_the_page_and_the_saved_map(page, tmp_path):
    names = [MARKUP, "<b>bold</b>", "a & b", "__proto__"]
    nodes = [{"id": number, "name": name} for number, name in enumerate(names)]
    links = [{"source": number, "target": (number + 1) % 4} for number in range(4)]
    (tmp_path / "net.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    flow = {"name": MARKUP, "from": MARKUP, "to": "a & b"}
    folder = simulated(tmp_path / "run", tmp_path, topology="net.json", flows=[flow], changes=1)
    edit_run(folder, lambda run: run.update(problems=[MARKUP]))
    page.open(folder)
    assert page.switches() == set(names)
    assert page.texts("#problems li") == [MARKUP]
    assert MARKUP in page.texts("#moment .chain span")
    assert page.texts("img") == []
    assert len(page.texts("script")) == 2
    assert page.browser.execute_script("return performance.getEntriesByType('resource')") == []

    downloads = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)
    page.click("#save")
    saved = tmp_path / "polytrace-map.svg"
    wait_for(lambda: saved.exists() and saved.stat().st_size, "the download")
    texts = [element.text for element in ElementTree.parse(saved).iterfind(".//{*}text")]
    assert "simulated" in texts
    assert any("<b>bold</b>" in text for text in texts)


def test_the_policy_blocks_a_script_that_got_in(page, rerouted):
    page.open(rerouted)
    report = rerouted / "report.html"
    planted = "<script>document.body.id = 'ran'</script></body>"
    report.write_bytes(report.read_bytes().replace(b"</body>", planted.encode()))
    page.browser.refresh()
    assert page.texts("#ran") == []
    assert "Content Security Policy" in page.browser.get_log("browser")[0]["message"]


def test_a_lie_is_drawn_beside_the_truth(page, tmp_path):
    liar = {"switch": "s2", "claims_id": 999}
    page.open(simulated(tmp_path / "run", topology="line:4", switches=[liar]))
    assert page.texts("#badges .badge")[0] == "Fail"
    assert "misled" in page.text("#problems")
    assert page.switches(".liar") == {"s2"}
    assert page.texts("#moment mark") == ["ID 999", "s2"]
    assert len(page.texts("#map .switch.unknown")) == 1
    assert page.switches_under(".decoded.misled") >= {"s3", "s4"}


def test_a_wrong_event_is_where_the_page_opens(page, rerouted):
    events = lines_of(rerouted / "events.jsonl")
    events[0]["path"] = [1, 4, 7, 8, 9]
    write_lines(rerouted / "events.jsonl", events)
    edit_run(rerouted, lambda run: run["grades"][0].update(grade="wrong"))
    page.open(rerouted)
    assert page.text("#moment h2") == "Pathwrong"
    assert page.switches_under(".decoded.wrong") == {"s1", "s4", "s7", "s8", "s9"}
    assert page.switches_under(".truth") == OLD


def test_failures_show_while_they_last(page, tmp_path):
    steps = [
        {"action": "link_down", "link": ["s7", "s8"]},
        {"action": "link_up", "link": ["s7", "s8"]},
        {"action": "switch_down", "switch": "s4"},
    ]
    page.open(simulated(tmp_path / "run", flows=[{"route": ROUTES[0]}], timeline=steps), "#1.2")
    crosses = []
    for _ in steps:
        page.press(Keys.RIGHT)
        crosses.append(len(page.texts("#map .failed")))
    assert crosses == [1, 0, 1]
    assert "s4 (down)" in page.texts("#map .label")


def test_concurrent_paths_each_get_a_line(page, tmp_path):
    page.open(simulated(tmp_path / "run", topology="ring:6", flows=[{"paths": 2}]))
    assert len(set(page.each("#map .decoded", "getComputedStyle(e).stroke"))) == 2
    assert len(page.switches_under(".decoded")) == 6


def test_each_sink_of_the_butterfly_shows_its_own_subgraph(page, tmp_path):
    def lanes():
        return {"".join(filter(str.isalpha, text)) for text in page.texts("#moment dd")}

    page.open(simulated(tmp_path / "run", topology="butterfly"))
    assert lanes() == {"SC", "SCAB", "SEAB"}
    assert page.texts("#map rect.switch:not(.host)") == ["A (ID 4)"]
    assert page.switches(".host") == {"D1", "D2"}
    page.click("#flow option:nth-child(2)")
    assert lanes() == {"SE", "SCAB", "SEAB"}
    assert "D2 (sink)" in page.texts("#map .label")


def test_a_hunt_opens_at_its_last_suspects(page, tmp_path):
    page.open(simulated(tmp_path / "run", topology="butterfly", fault={"switch": "A"}))
    assert sorted(page.texts("#moment dd:last-child span")) == ["A", "B"]
    assert len(page.texts("#map .halo.suspect")) == 2
    assert "A (faulty)" in page.texts("#map .label")


def test_a_collected_folder_shows_its_events_without_a_verdict(page, rerouted):
    for name in ("run.json", "truth.jsonl"):
        (rerouted / name).unlink()
    notice = {"event": "my_notice", "flow": "10.0.0.1->10.0.0.2", "path": "not a list"}
    write_lines(rerouted / "events.jsonl", [*lines_of(rerouted / "events.jsonl"), notice])
    page.open(rerouted, "#1.3")
    assert page.texts("#badges .badge") == ["Collected, no verdict"]
    assert page.switches_under(".decoded") == {"1", "2", "5", "6", "9"}
    assert "path: not a list" in page.text("#moment")


def test_a_run_killed_at_its_start_says_so(page, rerouted):
    (rerouted / "run.json").write_text('{"format": 1}')
    for name in ("events.jsonl", "truth.jsonl"):
        (rerouted / name).unlink()
    page.open(rerouted)
    assert page.texts("#badges .badge") == ["Unfinished"]
    assert page.text("#moment h2") == "Nothing was recorded"


def test_one_of_a_thousand_flows_is_found_and_a_long_log_is_paged(page, rerouted):
    event = {"event": "path", "path": [1, 2, 3], "marks": 5}
    events = [event | {"flow": f"flow-{n:04}", "time": 1.0} for n in [*range(1000), *[777] * 500]]
    write_lines(rerouted / "events.jsonl", events)
    page.open(rerouted)
    assert len(page.texts("#flow option")) == 1001
    page.element("#flow-filter").send_keys("flow-0777")
    assert page.texts("#flow option") == ["flow-0777 · s1 → s3"]
    assert page.text("#position") == "501 of 501"
    assert len(page.texts("#log tr")) == 102
    page.each(".log", "e.scrollTo(0, 0)")
    page.click("#log .more")
    assert page.text("#position") == "400 of 501"


def test_a_narrow_dark_window_holds_the_page(page, tmp_path):
    page.open(simulated(tmp_path / "run", topology="sndlib:germany50"), width=380, theme="dark")
    assert page.each("html", "e.scrollWidth <= e.clientWidth") == [True]
    assert page.each("body", "getComputedStyle(e).backgroundColor") == ["rgb(15, 19, 25)"]
    assert_labels_are_apart(page, 8)


def test_labels_on_kdl_do_not_collide_at_any_zoom(page, tmp_path, zoo_folder):
    page.open(simulated(tmp_path / "run", zoo_folder, topology="Kdl.graphml", changes=1))
    page.click("#fit-all")
    assert len(page.switches()) == 754
    for _ in range(4):
        assert_labels_are_apart(page, 10)
        page.press("+")
