"""The page's overview in headless Chromium, served by a real agent on a scripted clock."""

import contextlib
import time
import urllib.request

import numpy as np
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.blocks import Assessments
from forewarn.core.monitor import MachineMonitor
from forewarn.core.records import AlarmKey, Finding, SensorEvidence
from forewarn.store.reader import DatabaseReader
from forewarn.store.store import Store
from rig.agents import forewarn
from rig.browser import chart_colours, drawn_values, resize, texts
from rig.page import (
    HOSTILE_NAME,
    LEARN_S,
    PHONE,
    ScriptedAgent,
    chart_labels,
    choose,
    is_within_width,
    press,
    wait_for_text,
)
from rig.waiting import eventually, free_port


def colours(page):
    """Returns the colours on the page that are not shades of grey."""
    found = page.execute_script("""
        return [...document.querySelectorAll("body *")]
            .filter((element) => element.checkVisibility() && !element.matches(":empty"))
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
    wait_for_text(page, "#machines a", "ovenlearning 50%")
    wait_for_text(page, "#detail", "Anomaly scorelearning")
    assert 0.5 <= page.find_element(By.TAG_NAME, "progress").get_property("value") < 0.51

    # Slow waves teach the forecaster that a rise tends to continue.
    plant.play(*(80 + 8 * np.sin(np.arange(LEARN_S) / 20) ** 3), *[80] * 100)
    wait_for_text(page, "#machines a", "ovenhealthy")
    assert "forecast; actual; 90% interval; hot: 100" in chart_labels(page, "#detail")[0]
    high, low, _, forecast, actual = drawn_values(page, "#detail time-chart")
    assert low[-1] < forecast[-1] < high[-1] and actual[-1] is None
    assert page.execute_script("return detail.querySelector('time-chart').plot.scales.y.max") > 100
    assert not colours(page)

    plant.play(*np.arange(80, 98.5, 0.7))
    wait_for_text(page, "#machines .medium", "ovenwarning")
    wait_for_text(page, "#alarms .medium", "oven / hotPredictedin ")
    wait_for_text(page, "#sensors .medium", "heathot in ")
    assert colours(page)
    eventually(lambda: [117, 87, 0] in chart_colours(page, "#detail time-chart"))  # the forecast

    plant.play(*[105] * 3)
    wait_for_text(page, "#machines .medium", "ovenalarm")
    wait_for_text(page, "#detail .medium", "heatIn alarm: hot")
    assert len(texts(page, "#sensors a:not(.medium)")) == 1

    press(page, "Acknowledge", "#alarms")  # the limit alarm's button, which is listed first
    eventually(lambda: not any("oven / hot" in row for row in texts(page, "#alarms .returned")))
    wait_for_text(page, "#alarms .acknowledged", "oven / hotLimit")

    plant.play(*[80] * 60, draught=60)
    wait_for_text(page, "#detail .medium", "Anomaly score")
    wait_for_text(page, "#detail .words", "%")
    wait_for_text(page, "#sensors .medium", "Unusual")
    plant.play(105, draught=60)
    press(page, "oven / anomaly")
    press(page, "Accept as the new normal")
    page.switch_to.alert.accept()
    wait_for_text(page, "#alarm-events", "Accepted as the new normal. Limits still broken: hot")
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
    buttons = page.find_elements(By.CSS_SELECTOR, "#overview button")
    assert min(button.size["height"] for button in buttons) >= 44

    press(page, "Shelve")
    page.find_element(By.NAME, "reason").send_keys("<i>probe</i> loose")
    choose(page, "dialog", "8h")
    press(page, "Shelve", "dialog")
    wait_for_text(page, "dialog .refusal", "Not done: shelve for 1 s to 2 h")
    choose(page, "dialog", "15m")
    press(page, "Shelve", "dialog")
    wait_for_text(page, "#alarms .state", "shelved until")
    wait_for_text(page, "#alarms .state", ": <i>probe</i> loose")
    wait_for_text(page, "#machines .silenced", "ovenshelved, past a limit")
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


def large_machine(sensors):
    """Returns a machine whose sensors all read one register, with alarms of rising priority."""
    priorities = ["low"] * 9 + ["medium", "critical", "high"]
    return {
        "step": "1m",
        "learn": "1d",
        "sensors": {
            f"zone{n}": {"device": "plc", "address": 0, "scale": 0.1, "offset": n}
            for n in range(sensors)
        },
        "alarms": {
            f"hot{n}": {"sensor": f"zone{sensors - 1 - n}", "above": 0, "priority": priority}
            for n, priority in enumerate(priorities)
        },
    }


def column(page, name):
    return texts(page, f"#sensors td.{name}")


def test_a_large_machine_is_ordered_by_priority_and_its_table_sorts(tmp_path, plc, closing, page):
    plant = closing(ScriptedAgent(tmp_path, plc, oven=large_machine(1000)))
    plant.play(80, 80)
    page.get(plant.url)
    eventually(lambda: len(column(page, "name")) == 1000)
    assert texts(page, "#alarms .priority")[:5] == ["Critical", "High", "High", "Medium", "Low"]
    assert texts(page, "#detail .name")[0] == "zone989"
    assert column(page, "name")[:3] == ["zone989", "zone988", "zone990"]
    looks = page.execute_script("""
        return ["critical", "high", "medium", "low"].map((priority) => {
            const mark = document.querySelector(`#alarms .mark-${priority}`);
            const { clipPath, backgroundColor } = getComputedStyle(mark);
            return [clipPath, backgroundColor, getComputedStyle(mark, "::before").content];
        })
    """)
    assert [len(set(aspect)) for aspect in zip(*looks, strict=True)] == [4, 4, 4]
    rows_in_view = """
        const bottom = Math.min(alarms.getBoundingClientRect().bottom, innerHeight);
        return [...alarms.children].filter((row) => row.getBoundingClientRect().bottom <= bottom)
    """
    assert len(page.execute_script(rows_in_view)) >= 8

    press(page, "Sensor", "#sensors")
    eventually(lambda: column(page, "name")[:3] == ["zone0", "zone1", "zone2"])
    press(page, "Value", "#sensors")
    wait_for_text(page, "#sensors [aria-sort]", "Value")
    press(page, "Value", "#sensors")
    eventually(lambda: column(page, "name")[:2] == ["zone999", "zone998"])
    resize(page, *PHONE)
    assert is_within_width(page)


def test_every_sensor_that_an_anomaly_names_is_marked(tmp_path, plc, closing, page):
    shares = {"zone7": 0.8, "zone55": 0.15, "zone99": 0.05}
    evidence = tuple(SensorEvidence(name, 1, 0, share) for name, share in shares.items())
    finding = Finding(AlarmKey("oven", "anomaly", "anomaly"), True, "Unusual", sensors=evidence)

    def prepare(config):
        with contextlib.closing(Store(config.agent.data_dir)) as store:
            store.record(AlarmBoard(config.alarms).report(time.time(), finding))

    plant = closing(ScriptedAgent(tmp_path, plc, oven=large_machine(100), prepare=prepare))
    plant.play(80, 80)
    page.get(f"{plant.url}#/overview?layout=trends")
    for name, share in shares.items():
        words = f"Unusual ({share:.0%} of the anomaly)"
        wait_for_text(page, "#sensors a", words)
        assert any(card.startswith(name) and words in card for card in texts(page, "#sensors a"))


def test_the_keyboard_alone_shelves_an_alarm_and_keeps_its_place(tmp_path, plc, closing, page):
    def keys(*pressed):
        ActionChains(page).send_keys(*pressed).perform()

    def focused():
        return page.execute_script("return document.activeElement.ariaLabel")

    alarms = {
        "hot": {"sensor": "heat", "above": 100},
        "fire": {"sensor": "heat", "above": 200, "priority": "critical"},
    }
    plant = closing(ScriptedAgent(tmp_path, plc, oven={"alarms": alarms}))
    plant.play(120, 120)
    page.get(plant.url)
    wait_for_text(page, "#alarms", "oven / hot")
    eventually(lambda: keys(Keys.TAB) or focused() == "Shelve oven / hot")
    plant.play(220, 220)
    eventually(lambda: texts(page, "#alarms .priority")[0] == "Critical")
    assert focused() == "Shelve oven / hot"
    keys(Keys.ENTER, "known", Keys.ENTER)
    wait_for_text(page, "#alarms .silenced", "known")
    assert "oven / fire" in texts(page, "#alarms .unacknowledged")[0]


def test_the_labels_of_close_limits_do_not_overlap(tmp_path, plc, closing, page):
    alarms = {f"hot{n}": {"sensor": "heat", "above": 100 + n / 10} for n in range(2)}
    plant = closing(ScriptedAgent(tmp_path, plc, oven={"alarms": alarms}))
    plant.play(80, 80, 80)
    page.get(plant.url)
    eventually(lambda: "hot1" in str(chart_labels(page, "#detail")))
    eventually(lambda: drawn_values(page, "#detail time-chart"))
    first, second = page.execute_script("""
        const { plot } = detail.querySelector("time-chart"), lefts = [];
        plot.ctx.fillText = (text, x) => text.startsWith("hot") && lefts.push(x);
        plot.batch(() => plot.redraw());
        return lefts;
    """)
    assert second - first > 40


def test_a_viewer_gets_no_buttons_and_an_ended_session_asks_for_a_login(
    tmp_path, plc, closing, page
):
    def prepare(config):
        path = tmp_path / "config.toml"
        forewarn("user", "add", "vic", "--role", "viewer", "--config", path, input="open sesame 1")

    web = {"listen": "127.0.0.1:0", "users_file": "users"}
    plant = closing(ScriptedAgent(tmp_path, plc, web=web, prepare=prepare))
    plant.play(120, 120)
    page.get(f"{plant.url}#/alarm?machine=oven&alarm=hot&kind=limit")
    page.find_element(By.CSS_SELECTOR, "input").send_keys("vic\topen sesame 1\n")
    wait_for_text(page, "#alarm-summary", "oven / hot")
    assert texts(page, "#user") == ["vic (viewer)"]
    assert not texts(page, "#alarm-summary button")
    assert not page.find_element(By.ID, "note-form").is_displayed()
    page.delete_all_cookies()
    eventually(lambda: page.find_elements(By.CSS_SELECTOR, "[type=password]"))


def test_names_are_never_markup_and_can_be_selected_and_filtered(tmp_path, plc, closing, page):
    plant = closing(
        ScriptedAgent(tmp_path, plc, machine=HOSTILE_NAME, sensor=HOSTILE_NAME, alarm=HOSTILE_NAME)
    )
    plant.play(120, 120, 120)
    page.get(plant.url)
    for part in ("#machines", "#alarms h3", "#alarms p", "#detail .name", "#sensors"):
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
    wait_for_text(page, "#detail .caption", "kilnflue")
    press(page, "onerror", "#machines")
    wait_for_text(page, "#sensors", "draught")
    page.find_element(By.ID, "filter").send_keys("DRAU")
    assert texts(page, "#sensors .name") == ["draught"]
    for view, part in (("History", ".name"), ("Journal", "td"), ("Health", "td")):
        press(page, view, "#views")
        wait_for_text(page, f"#{view.lower()} {part}", HOSTILE_NAME)
    press(page, HOSTILE_NAME, "#rates")
    press(page, HOSTILE_NAME, "#journal td")
    wait_for_text(page, "#alarm-charts .name", HOSTILE_NAME)
    assert not texts(page, "img, b b") and "owned" not in page.title

    page.get(f"{plant.url}#kiln")  # a link to release 1.0's page
    eventually(lambda: texts(page, "#detail .name")[:1] == ["flue"])


def test_lost_connections_are_listed_and_an_unresponsive_agent_is_marked_stale(
    tmp_path, plc, closing, page
):
    plc.port = free_port()  # where nothing answers
    plant = closing(ScriptedAgent(tmp_path, plc, mqtt={"host": "127.0.0.1", "port": free_port()}))
    plant.play(*[80] * 8)
    page.get(plant.url)
    for words in ("Devices: 0 of 1", "plc: ", "Broker: ", "Unsent: 1 events"):
        wait_for_text(page, "#connections .fault", words)
    wait_for_text(page, "#machines .fault", "ovenno data")
    wait_for_text(page, "#sensors b", "no value")
    assert not page.find_element(By.ID, "stale").is_displayed()

    plant.close()
    eventually(page.find_element(By.ID, "stale").is_displayed)
    assert page.title.startswith("Stale")
    assert page.find_element(By.TAG_NAME, "main").get_property("inert")

    closing(ScriptedAgent(tmp_path, plc, web={"listen": plant.url.split("/")[2]}))
    eventually(lambda: not page.find_element(By.ID, "stale").is_displayed())

    # A page that cannot draw is stale too, and goes on trying.
    page.execute_script("document.createElement = null")
    eventually(lambda: page.execute_script("return !stale.hidden"))
    page.execute_script("delete document.createElement")
    eventually(lambda: page.execute_script("return stale.hidden"))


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
