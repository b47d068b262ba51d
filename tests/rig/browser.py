"""Headless Chromium for the tests of the operator page and of the reports."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

FLAGS = (
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage",
    # Only loopback resolves, so a page that needed the internet would fail. `elsewhere.test`
    # is a foreign site whose name leads to this computer.
    "--host-resolver-rules=MAP elsewhere.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)  # fmt: skip


def chromium(logs_requests=False):
    """Starts Chromium.

    Its log "browser" has the errors. With `logs_requests`, its log "performance" has the requests.
    """
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    logs = {"browser": "SEVERE"} | ({"performance": "ALL"} if logs_requests else {})
    options.set_capability("goog:loggingPrefs", logs)
    for flag in (*FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    return webdriver.Chrome(options, Service(shutil.which("chromedriver")))


def resize(browser, width, height):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


def texts(browser, selector):
    """Returns the text of the matching elements, read in one step since a page may be changing."""
    script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
    return browser.execute_script(script, selector)


def drawn_values(browser, selector):
    """Returns the series of the first matching chart, bands first, or None until it is drawn."""
    script = "return document.querySelector(arguments[0])?.plot?.data.slice(1)"
    return browser.execute_script(script, selector)


def chart_colours(browser, selector):
    """Returns the colours that the matching charts have painted. Faint ones read back wrong."""
    script = """
        const colours = new Set();
        for (const canvas of document.querySelectorAll(`${arguments[0]} canvas`)) {
            const { width, height } = canvas;
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
            for (let n = 0; n < data.length; n += 4) {
                if (data[n + 3] > 128) colours.add(data.slice(n, n + 3).join());
            }
        }
        return [...colours].map((colour) => colour.split(",").map(Number));
    """
    return browser.execute_script(script, selector)
