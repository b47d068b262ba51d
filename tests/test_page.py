"""The operator page in headless Chromium, served by a real agent on a scripted clock."""

import queue
import threading
import time
import urllib.request

import numpy as np
import pytest
from selenium.webdriver.common.by import By

from forewarn.config.loading import load_config
from forewarn.core.blocks import Assessments
from forewarn.core.monitor import MachineMonitor
from forewarn.daemon.agent import Agent
from forewarn.daemon.runtime.clock import ScriptedClock
from forewarn.store.reader import DatabaseReader
from rig.agents import write_config
from rig.browser import chart_colours, chromium, drawn_values, resize, texts
from rig.waiting import eventually, free_port

LEARN_S = 400
HOSTILE_NAME = "<img src=x onerror=document.title='owned'>\"&?%"


class ScriptedAgent:
    """An agent in this process, whose clock advances one second for each sample played."""

    def __init__(self, folder, plc, machine="oven", sensor="heat", alarm="hot", **tables):
        sensors = {
            name: {"device": "plc", "address": n, "scale": 0.1, "unit": "<b>°C"}
            for n, name in enumerate([sensor, "draught"])
        }
        oven = {"step": "1s", "learn": f"{LEARN_S}s", "sensors": sensors}
        path = write_config(
            folder,
            devices={"plc": {"type": "modbus-tcp", "host": "127.0.0.1", "port": plc.port}},
            machines={
                machine: oven | {"alarms": {alarm: {"sensor": sensor, "above": 100}}},
                "kiln": {"sensors": {"flue": {"device": "plc", "address": 1}}},
            },
            **{"web": {"listen": "127.0.0.1:0"}} | tables,
        )
        self._plc, self._rows, self._played = plc, queue.SimpleQueue(), 0
        self._noise = np.random.default_rng(0)
        self.agent = Agent(
            load_config(path), ScriptedClock(now := time.time() // 1, self._clock_times(now))
        )
        self.url = self.agent.outputs.running["page"].server.url
        self._thread = threading.Thread(target=self.agent.run)
        self._thread.start()

    def _clock_times(self, start):
        for second, registers in enumerate(iter(self._rows.get, None)):
            self._plc.registers = registers
            yield start + second

    def play(self, *heats, draught=30):
        for heat in heats:
            self._rows.put([round(10 * self._noise.normal(mean, 0.3)) for mean in (heat, draught)])
        self._played += len(heats)
        eventually(lambda: self.agent.status()["devices"]["plc"]["polls"] == self._played, 120)

    def close(self):
        self._rows.put(None)
        self.agent.stop()
        self._thread.join()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    browser.get("about:blank")
    browser.get_log("browser")
    resize(browser, 1280, 800)
    return browser


def chart_labels(page, area):
    """Returns each chart's description, which names what it draws."""
    script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.ariaLabel)"
    return page.execute_script(script, f"{area} time-chart")


def wait_for_text(page, selector, words=""):
    eventually(lambda: any(words in text for text in texts(page, selector)))


def press(page, label):
    wait_for_text(page, "button", label)
    page.find_element(By.XPATH, f"//button[contains(., '{label}')]").click()


def colours(page):
    """Returns the colours on the page that are not shades of grey."""
    found = page.execute_script("""
        return [...document.querySelectorAll("body *:not([hidden])")]
            .map((element) => getComputedStyle(element))
            .flatMap((style) => [style.color, style.backgroundColor])
            .map((colour) => colour.match(/\\d+/g)?.slice(0, 3).map(Number) ?? [0]);
    """)
    found += chart_colours(page, "time-chart")
    return {tuple(colour) for colour in found if max(colour) - min(colour) > 20}


def test_a_machine_goes_from_learning_through_a_warning_to_an_alarm(tmp_path, plc, closing, page):
    plant = closing(ScriptedAgent(tmp_path, plc))
    plant.play(*[80] * (LEARN_S // 2 + 2))
    page.get(plant.url)
    wait_for_text(page, "nav button", "ovenlearning 50%")
    wait_for_text(page, "#detail", "Anomaly scorelearning")
    assert 0.5 <= page.find_element(By.TAG_NAME, "progress").get_property("value") < 0.51

    # Slow waves teach the forecaster that a rise tends to continue.
    plant.play(*(80 + 8 * np.sin(np.arange(LEARN_S) / 20) ** 3), *[80] * 100)
    wait_for_text(page, "nav button", "ovenhealthy")
    assert "forecast; actual; 90% interval; hot: 100" in chart_labels(page, "#detail")[0]
    high, low, _, forecast, actual = drawn_values(page, "#detail time-chart")
    assert low[-1] < forecast[-1] < high[-1] and actual[-1] is None
    assert page.execute_script("return detail.querySelector('time-chart').plot.scales.y.max") > 100
    assert not colours(page)

    plant.play(*np.arange(80, 98.5, 0.7))
    wait_for_text(page, "nav .warning", "ovenwarning")
    wait_for_text(page, "#alarms .warning", "Predictedoven / hotin ")
    wait_for_text(page, "#sensors .soon", "heathot in ")
    assert colours(page)
    eventually(lambda: [176, 67, 0] in chart_colours(page, "#detail time-chart"))  # the forecast

    plant.play(*[105] * 3)
    wait_for_text(page, "nav .alarm", "ovenalarm")
    wait_for_text(page, "#detail .alarm", "heatIn alarm: hot")
    assert len(texts(page, "#sensors button:not(.alarm, .soon, .warning)")) == 1

    press(page, "Acknowledge")  # the limit alarm's button, which is listed first
    eventually(lambda: not any("oven / hot" in row for row in texts(page, "#alarms .returned")))
    wait_for_text(page, "#alarms .acknowledged", "Alarmoven / hot")

    plant.play(*[80] * 60, draught=60)
    wait_for_text(page, "#detail .warning", "Anomaly score")
    wait_for_text(page, "#detail .words", "%")
    wait_for_text(page, "#sensors .warning", "Unusual")
    plant.play(105, draught=60)
    press(page, "Accept as normal")
    page.switch_to.alert.accept()
    wait_for_text(page, "#alarms", "Accepted as the new normal. Limits still broken: hot")
    assert page.get_log("browser") == []


def test_expected_values_are_drawn_and_are_in_the_status_and_the_metrics(
    tmp_path, plc, closing, page, monkeypatch
):
    def assess(monitor, frames, frozen_findings):
        assessments = Assessments.unknown(frames, list(monitor.machine.sensors))
        assessments.expected[:, 0] = 75 if monitor.name == "oven" else np.nan
        return assessments, []

    monkeypatch.setattr(MachineMonitor, "assess", assess)
    plant = closing(ScriptedAgent(tmp_path, plc))
    plant.play(*[80] * 60)
    page.get(plant.url)
    eventually(lambda: "expected" in str(chart_labels(page, "#detail")))
    expected, _ = eventually(lambda: drawn_values(page, "#detail time-chart"))
    assert set(expected) == {75}
    assert ["expected" in label for label in chart_labels(page, "#sensors")] == [True, False]
    machines = plant.agent.status()["machines"]
    assert machines["oven"]["expected"] == {"heat": 75, "draught": None}
    assert machines["kiln"]["expected"] is None
    with urllib.request.urlopen(f"{plant.url}metrics", timeout=30) as reply:
        assert b'forewarn_sensor_expected{machine="oven",sensor="heat"} 75.0' in reply.read()


def test_an_operator_acknowledges_and_shelves_on_a_tablet(tmp_path, plc, closing, page):
    (tmp_path / "password").write_text("sesame\n")
    web = {"listen": "127.0.0.1:0", "password_file": "password"}
    plant = closing(ScriptedAgent(tmp_path, plc, web=web, alarms={"longest_shelf": "2h"}))
    plant.play(120, 120)
    resize(page, 768, 1024)
    page.get(plant.url.replace("//", "//ada:sesame@"))
    raised = eventually(lambda: texts(page, "#alarms time"))
    plant.play(*[120] * 5)
    press(page, "Acknowledge")
    wait_for_text(page, "#alarms .acknowledged", "oven / hot")
    assert texts(page, "#alarms time") == raised
    assert page.execute_script("return document.documentElement.scrollWidth") <= 768
    assert min(button.size["height"] for button in page.find_elements(By.TAG_NAME, "button")) >= 44

    page.find_element(By.CSS_SELECTOR, "option[value='8h']").click()
    press(page, "Shelve")
    wait_for_text(page, "#refusal", "Not done: shelve for 1 s to 2 h")
    page.find_element(By.CSS_SELECTOR, "option[value='15m']").click()
    press(page, "Shelve")
    wait_for_text(page, "#alarms", "shelved until")
    wait_for_text(page, "nav .silenced", "ovenshelved, past a limit")
    wait_for_text(page, "#alarms .silenced", "Still past its limit: heat is 1")
    wait_for_text(page, "#sensors .silenced", "Past a limit: hot, shelved")
    assert texts(page, "#alarms time") == raised
    press(page, "Unshelve")
    wait_for_text(page, "#alarms .unacknowledged", "oven / hot")
    with DatabaseReader.open(tmp_path / "var") as reader:
        actions = [(e["change"], e["by"], e["via"]) for e in reader.events() if "by" in e]
    assert actions == [
        (change, "ada", "page") for change in ("acknowledged", "shelved", "unshelved")
    ]


def test_names_are_never_markup_and_can_be_selected_and_filtered(tmp_path, plc, closing, page):
    plant = closing(
        ScriptedAgent(tmp_path, plc, machine=HOSTILE_NAME, sensor=HOSTILE_NAME, alarm=HOSTILE_NAME)
    )
    plant.play(120, 120, 120)
    page.get(plant.url)
    for part in ("nav", "#alarms h3", "#alarms p", "#detail .name", "#sensors"):
        wait_for_text(page, part, HOSTILE_NAME)
    assert f"{HOSTILE_NAME}: 100" in chart_labels(page, "#detail")[0]
    wait_for_text(page, "#sensors b", "<b>°C")
    assert not texts(page, "img, b b")
    press(page, "Acknowledge")
    wait_for_text(page, "#alarms .acknowledged")

    press(page, "draught")
    wait_for_text(page, "#detail .name", "draught")
    press(page, "kiln")
    eventually(lambda: texts(page, "#sensors .name") == ["flue"])
    press(page, "onerror")
    wait_for_text(page, "#sensors", "draught")
    page.find_element(By.ID, "filter").send_keys("DRAU")
    assert texts(page, "#sensors .name") == ["draught"]
    assert "owned" not in page.title


def test_lost_connections_are_listed_and_an_unresponsive_agent_is_marked_stale(
    tmp_path, plc, closing, page
):
    plc.port = free_port()  # where nothing answers
    plant = closing(ScriptedAgent(tmp_path, plc, mqtt={"host": "127.0.0.1", "port": free_port()}))
    plant.play(*[80] * 8)
    page.get(plant.url)
    for words in ("Devices: 0 of 1", "plc: ", "Broker: ", "Unsent: 1 events"):
        wait_for_text(page, "#health .fault", words)
    wait_for_text(page, "nav .fault", "ovenno data")
    wait_for_text(page, "#sensors b", "no value")
    assert not page.find_element(By.ID, "stale").is_displayed()

    plant.close()
    eventually(page.find_element(By.ID, "stale").is_displayed)
    assert page.title.startswith("Stale")
    assert page.find_element(By.TAG_NAME, "main").get_property("inert")

    closing(ScriptedAgent(tmp_path, plc, web={"listen": plant.url.split("/")[2]}))
    eventually(lambda: not page.find_element(By.ID, "stale").is_displayed())


def test_another_site_can_neither_read_nor_act(tmp_path, plc, closing, page):
    plant = closing(ScriptedAgent(tmp_path, plc))
    plant.play(120, 120)
    foreign = plant.url.replace("127.0.0.1", "elsewhere.test")
    page.get(f"{foreign}api/status")
    assert "use localhost" in page.page_source

    # From here on the browser stands in for a site with no Content Security Policy.
    page.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})
    page.refresh()
    script = """
        const body = JSON.stringify({ command: "acknowledge", alarm: "hot" });
        const headers = { "Content-Type": "application/json" };
        const post = (url, more) => fetch(`${url}api/commands`, { method: "POST", body, ...more });
        const tries = [post(arguments[0], { mode: "no-cors" }), post(arguments[0], { headers })];
        return Promise.all([...tries, post("/", { headers })].map((each) =>
            each.then((reply) => reply.status || reply.type, () => "blocked")));
    """
    assert page.execute_script(script, plant.url) == ["opaque", "blocked", 403]
    page.execute_cdp_cmd("Page.setBypassCSP", {"enabled": False})
    assert [alarm["state"] for alarm in plant.agent.status()["alarms"]] == ["unacknowledged"]
