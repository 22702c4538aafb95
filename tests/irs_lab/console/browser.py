"""The page in Debian's Chromium, as a user handles it."""

import re
import shutil
import time
from contextlib import contextmanager

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys


@contextmanager
def started_chromium():
    driver = shutil.which("chromedriver")  # Unless it is named, Selenium would download one.
    assert driver, "These tests need the packages chromium and chromium-driver."
    options = webdriver.ChromeOptions()
    for flag in (
        *("headless", "no-sandbox", "disable-dev-shm-usage", "disable-background-networking"),
        *("no-proxy-server", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "localhost,127.0.0.1")
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
            yield browser


def until(holds, instead=lambda: None):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline, instead()
        time.sleep(0.05)


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, url, width=1366, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": width < 500})
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.browser.get(url)
        self.says("#link", "Live")

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def says(self, selector, text):
        until(lambda: text in self[selector].text, lambda: self[selector].text)

    def holds(self, selector, value):
        until(lambda: self[selector].get_property("value") == value)

    def script(self, source, *arguments):
        return self.browser.execute_script(source, *arguments)

    def click(self, selector):
        until(self[selector].is_enabled)
        self.centre(self[selector]).click()

    def centre(self, element):
        self.script("arguments[0].scrollIntoView({block: 'center'})", element)
        return element

    def type(self, selector, text, end=Keys.ENTER):
        until(self[selector].is_enabled)
        self[selector].send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.BACKSPACE, text, end)

    def press(self, *keys):
        self.browser.switch_to.active_element.send_keys(*keys)

    def start(self, experiment, **fields):
        self.click(f"label:has([value={experiment}])")
        for name, text in fields.items():
            self.type(f"#{experiment} [name={name}]", text, Keys.TAB)
        self.click(f"#{experiment} button")

    def settle(self):
        """Wait until all that was done is answered, and shown."""
        self.browser.execute_async_script("""
            const url = document.querySelector("script").src.replace("main.js", "server.js");
            const done = arguments[0], wait = (ms) => new Promise((end) => setTimeout(end, ms));
            const polls = () => performance.getEntriesByType("resource")
                .filter((one) => one.name.endsWith("/page/state")).length;
            import(url).then(async ({ isCurrent }) => {
                while (!isCurrent(Infinity)) await wait(20);
                performance.clearResourceTimings();
                while (polls() < 3) await wait(20);
            }).then(done);
        """)

    def swipe(self, selector, start, by):
        """With a finger, from a point given in shares of the element, by so many pixels."""
        box = self.script(
            "return arguments[0].getBoundingClientRect()", self.centre(self[selector])
        )
        x, y = box["x"] + start[0] * box["width"], box["y"] + start[1] * box["height"]

        def touch(kind, *points):
            event = {"type": kind, "touchPoints": list(points)}
            self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)

        touch("touchStart", {"x": x, "y": y})
        for part in np.linspace(0, 1, 9)[1:]:
            touch("touchMove", {"x": x + part * by[0], "y": y + part * by[1]})
        touch("touchEnd")

    def saved(self, button, path):
        where = {"behavior": "allow", "downloadPath": str(path.parent)}
        self.browser.execute_cdp_cmd("Browser.setDownloadBehavior", where)
        self.click(button)
        until(lambda: path.exists() and path.stat().st_size)
        return path

    def charted(self, selector):
        """How many points the first curve has."""
        trace = f'return document.querySelector("{selector} .trace")?.getAttribute("d") ?? ""'
        return len(re.findall("[ML]", self.script(trace)))

    def badged_cells(self):
        """Those of a 16 x 16 board that are drawn with a fault's red."""
        return self.script("""
            const canvas = document.querySelector("canvas"), size = canvas.width / 16, found = [];
            for (let y = 0; y < 16; y++) for (let x = 0; x < 16; x++) {
                const { data } = canvas.getContext("2d").getImageData(
                    x * size + 2, y * canvas.height / 16 + 2, size - 4, canvas.height / 16 - 4);
                if (data.some((red, n) => n % 4 == 0 && red > 190 && data[n + 1] < 40))
                    found.push([y, x]);
            }
            return found;
        """)

    def at_cell(self, row, column, shape=(16, 16), actions=None, tile=0):
        canvas = self.browser.find_elements("css selector", "canvas")[tile]
        x = ((column + 0.5) / shape[1] - 0.5) * canvas.size["width"]
        y = ((row + 0.5) / shape[0] - 0.5) * canvas.size["height"]
        actions = actions or ActionChains(self.browser, duration=0)
        return actions.move_to_element_with_offset(canvas, round(x), round(y))

    def light_cells(self):
        """The cells of a 16 x 16 board, as they are drawn."""
        return self.browser.execute_script("""
            const canvas = document.querySelector("canvas"), sixteen = [...Array(16).keys()];
            const red = (y, x) => canvas.getContext("2d").getImageData(
                (x + 0.5) * canvas.width / 16, (y + 0.5) * canvas.height / 16, 1, 1).data[0];
            return sixteen.map(y => sixteen.map(x => Number(red(y, x) > 128)));
        """)

    def drop(self, name, text):
        script = """
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([arguments[1]], arguments[0]));
            document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
        """
        self.browser.execute_script(script, name, text)


def lit(table):
    return np.argwhere(table).tolist()
