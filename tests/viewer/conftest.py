import os
import shutil

import pytest

from polytrace.viewer import write_report
from tests.viewer.folders import simulated

_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
]
ROUTES = [["s1", "s2", "s3", "s6", "s9"], ["s1", "s2", "s5", "s6", "s9"]]


@pytest.fixture(scope="session")
def _rerouted(tmp_path_factory):
    return simulated(
        tmp_path_factory.mktemp("report") / "run",
        flows=[{"route": ROUTES[0]}],
        timeline=[{"action": "reroute", "route": ROUTES[1]}],
    )


@pytest.fixture
def rerouted(_rerouted, tmp_path):
    """A run on grid:3x3 in which s5 takes the place of s3."""
    return shutil.copytree(_rerouted, tmp_path / "run")


@pytest.fixture(scope="session")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in _FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, folder, view="", width=1280, theme="light"):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        features = [{"name": "prefers-color-scheme", "value": theme}]
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        self.browser.get("about:blank")
        self.browser.get(write_report(folder).as_uri() + view)
        self.settle()

    def settle(self):
        self.browser.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        )

    def element(self, selector):
        return self.browser.find_element("css selector", selector)

    def click(self, selector):
        self.element(selector).click()
        self.settle()

    def press(self, keys):
        self.element("body").send_keys(keys)
        self.settle()

    def each(self, selector, expression):
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
        return self.browser.execute_script(script, selector)

    def texts(self, selector):
        return self.each(selector, "e.textContent")

    def text(self, selector):
        return "".join(self.texts(selector))

    def boxes(self, selector):
        return self.each(selector, "e.getBoundingClientRect().toJSON()")

    def switches(self, selector=""):
        return {title.rpartition(" (")[0] for title in self.texts(f"#map .switch{selector}")}

    def switches_under(self, line):
        """The switches whose centres lie on the strokes that `line` selects."""
        covers = (
            f"[...document.querySelectorAll('#map {line}')].some((line) => "
            "line.isPointInStroke(new DOMPoint(e.cx.baseVal.value, e.cy.baseVal.value)))"
        )
        titles = self.each("#map circle.switch", f"{covers} && e.textContent")
        return {title.rpartition(" (")[0] for title in titles if title}


@pytest.fixture
def page(browser):
    """A script's error, or anything that the page's policy blocks, fails the test."""
    yield Page(browser)
    assert browser.get_log("browser") == []
