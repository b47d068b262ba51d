"""What each release stored still opens, whole.

Each folder of released/ was written by that release's own code, on simulated machines, and holds
every format that the release stores. Its expected.json has what that code read back, and what it
made of the rows in next.csv. Never make a folder again: when a format changes, migrate it, and add
one.
"""

import json
import re
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forewarn.config.loading import load_config
from forewarn.config.schema import StorageSettings
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.daemon.own_alarms import own_alarms
from forewarn.modbus_server.address_map import MAP_FILE, Names
from forewarn.modbus_server.map_in_use import MapInUse
from forewarn.store import learned_state
from forewarn.store.catch_up import CatchUp
from forewarn.store.marks import MARKS_FOLDER, all_marks
from forewarn.store.store import Store
from forewarn.web.users.accounts import is_password_of
from forewarn.web.users.named_users import SessionCookie
from forewarn.web.users.sessions import Sessions
from forewarn.web.users.users_file import UsersFile
from forewarn_models.arrays import pack, unpack
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.linear import PRETRAINED_END
from forewarn_models.forecast.ridge import OnlineRidge
from rig.agents import forewarn
from rig.fans import DAY, days_of, fan_rows, ramp
from rig.in_process import records
from rig.pipelines import assessments_and_events, samples_at
from rig.waiting import eventually, free_port

RELEASED = Path(__file__).with_name("released")
START = 1_767_225_600
"""When each sample's history begins."""
each_release = pytest.mark.parametrize("folder", ["1.0", "1.1"], indirect=True)
each_machine = pytest.mark.parametrize("name", ["boiler", "pump"])
since_1_1 = pytest.mark.parametrize("folder", ["1.1"], indirect=True)


@pytest.fixture
def folder(request, tmp_path):
    return shutil.copytree(RELEASED / request.param, tmp_path / request.param)


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def new_monitor(folder, name):
    machine = load_config(folder / "config.toml").machines[name]
    return MachineMonitor(name, machine, machine.model and Bundle.read(machine.model))


def restarted(folder, name):
    """Returns a machine's monitor, as the agent has it after it has started on this data."""
    with closing(Store(folder / "data")) as store:
        catch_up = CatchUp(store, new_monitor(folder, name))
        while catch_up.monitor.catching_up:
            catch_up.learn_next_batch()
        catch_up.save()
    return catch_up.monitor


def next_rows(folder, monitor):
    return pd.read_csv(folder / "next.csv", index_col="time")[list(monitor.machine.sensors)]


def watch(monitor, rows):
    """Returns the assessments of these rows, and the events of the anomaly alarm."""
    samples = samples_at(rows.index, rows.to_numpy(), name=monitor.name)
    assessments, events = assessments_and_events(Pipeline([monitor]).run(samples))
    return assessments, [each for each in events if each.key.alarm == "anomaly"]


@each_release
def test_its_frames_events_and_alarms_read_back(folder):
    config, stored = ("--config", folder / "config.toml"), expected(folder)
    frames = records("export", "frames", "--machine", "boiler", *config)
    assert (len(frames), frames[-1]) == (stored["frames"], stored["last_frame"])
    for now, then in zip(records("export", "events", *config), stored["events"], strict=True):
        assert then.items() <= now.items()
    assert {each["alarm"]: each["state"] for each in records("alarms", *config)} == stored["alarms"]


@each_release
@each_machine
def test_its_bundle_and_learned_state_go_on_as_they_would_have(folder, name):
    monitor = restarted(folder, name)
    last = watch(monitor, next_rows(folder, monitor))[0][-1]
    now = {"score": last.score, "forecast": last.forecast[-1, 0], **last.risks}
    then = expected(folder)[name]
    if (folder.name, name) == ("1.0", "boiler"):  # That score came from another default detector.
        del now["score"], then["score"]
        # The rule measures distance in the forecast's intervals, which now come from the network.
        assert now.pop("hot") == pytest.approx(then.pop("hot"), abs=0.07)
    assert now == pytest.approx(then, 0.02, 0.02)


@pytest.mark.parametrize(
    ("folder", "name"),
    [("1.0", "boiler"), ("1.0", "pump"), ("1.1", "boiler"), ("1.1", "pump"), ("1.1", "fan")],
    indirect=["folder"],
)
def test_its_learned_state_is_saved_again_under_the_same_keys(folder, name):
    learners = new_monitor(folder, name).learners
    stored = learned_state.read(learned_state.learned_path(folder / "data", name))
    restored = learned_state.restore(learners, stored)
    saved = learned_state.snapshot(restored, 0)
    lost, added = stored.keys() - saved.keys(), saved.keys() - stored.keys()
    if stored["format"] == 1:
        replaced = {key.split("/")[0] for key in stored if "/normality/" in key}
        lost = {key for key in lost if key.split("/")[0] not in replaced}
        lost = {key for key in lost if not key.endswith("/worst")}  # nothing uses it now
        added = {key for key in added if not key.endswith("/second_fault_frames")}
        lost = {key for key in lost if not re.search("/ridge/(widths|errors|kept|level)$", key)}
        added = {key for key in added if not re.search("/intervals/|/kept$|/calibration ", key)}
    assert not lost and not added


def test_a_ridge_of_format_1_still_replaces_the_network_after_a_refit_with_no_new_rows():
    bundle = Bundle.read(RELEASED / "1.0" / "bundle")
    ridge = OnlineRidge(len(bundle.manifest.sensors), bundle.manifest.hidden)
    ridge.restore(bundle.arrays("forecaster"))
    ridge.refit()
    assert (ridge.linear.weights[:, PRETRAINED_END - 1, -1] < -0.3).all()


@pytest.mark.parametrize("folder", ["1.0"], indirect=True)
@pytest.mark.parametrize("with_frames", [True, False], ids=["with frames", "state alone"])
def test_the_default_detector_of_format_1_is_replaced_with_no_learning_period(folder, with_frames):
    if not with_frames:
        (folder / "data" / "forewarn.db").unlink()
    upgraded = restarted(folder, "boiler")
    assert learned_state.read(learned_state.learned_path(folder / "data", "boiler"))["format"] == 2
    for monitor in (upgraded, restarted(folder, "boiler")):
        assert monitor.progress == 1
        rows = next_rows(folder, monitor)  # They begin healthy, and then the heat rises.
        assessments, (raised,) = watch(monitor, rows)
        assert assessments[5].score is not None and not assessments[5].anomaly
        heat = raised.alarm.finding.sensors[0]
        assert (heat.name, heat.expected) == ("heat", pytest.approx(50, abs=1.5))


@since_1_1
def test_its_healthy_reference_and_trends_go_on(folder):
    monitor = restarted(folder, "fan")
    wear = monitor.wear
    assert {"health": wear.health, "due_s": wear.dates()["blocked"].due_s} == expected(folder)[
        "wear"
    ]
    days = 24 + days_of(2)  # The filter has been clogging by 10 Pa a day since day 5.
    rows, pipeline = fan_rows(days, filter_dp=ramp(days, 5, 10)), Pipeline([monitor])
    list(pipeline.run(samples_at(START + (days * DAY).round(), rows, name="fan")))
    worn = pipeline.board.finding(wear.key).sensors[0]
    assert (worn.name, worn.value - worn.expected) == ("filter_dp", pytest.approx(205, rel=0.1))


@since_1_1
def test_its_summaries_read_back_and_outlive_the_frames(folder):
    """The frames of the first hours have expired, and the last frames are not yet summarised."""
    stored = expected(folder)
    for keep_frames in (DAY, 1):
        with closing(Store(folder / "data")) as store:
            store.tick(2)
            while store.apply_retention(StorageSettings(keep_frames=keep_frames)):
                pass
            assert bool(store.last_frames("pump", 1)) == (keep_frames == DAY)
        for period, name in (("hour", "pump"), ("day", "fan")):
            options = "--summary", period, "--machine", name, "--config", folder / "config.toml"
            assert records("export", *options) == [pytest.approx(each) for each in stored[period]]


@since_1_1
def test_its_mark_still_excuses_the_same_anomaly(folder):
    def anomalous_in_the_rise():
        monitor = restarted(folder, "pump")
        assessments, _ = watch(monitor, next_rows(folder, monitor))
        return assessments[30].anomaly  # The pressure is 1 higher in rows 10 to 34.

    assert [mark.seq for mark in all_marks(folder / "data")] == [expected(folder)["marked_seq"]]
    assert not anomalous_in_the_rise()
    shutil.rmtree(folder / "data" / MARKS_FOLDER)
    assert anomalous_in_the_rise()


@since_1_1
def test_its_alarm_states_notification_position_and_modbus_addresses_are_kept(folder):
    config, stored = load_config(folder / "config.toml"), expected(folder)
    addresses = json.loads((folder / "data" / MAP_FILE).read_text())
    with closing(Store(folder / "data")) as store:
        states = {"/".join(key): alarm.state for key, alarm in store.alarms().items()}
        assert states.items() >= stored["alarm_states"].items()
        assert list(store.reader_position("chat")) == stored["chat_position"]
        served = MapInUse(Names.of(config, own_alarms(config)), store)
    assert not served.problems() and served.addresses.id == addresses["id"]
    assert served.addresses.machines == addresses["machines"]
    assert served.addresses.bits.items() >= addresses["bits"].items()


@since_1_1
def test_its_user_keeps_the_password_and_the_session(folder, monkeypatch):
    users, session = UsersFile(folder / "page.users").read(), expected(folder)["session"]
    assert users["ada"].role == "operator" and is_password_of(users["ada"], "only for tests")
    assert session["cookie"].split("=")[0] == SessionCookie("test", False).new().split("=")[0]
    monkeypatch.setattr(time, "time", lambda: session["time"] + DAY)
    assert Sessions(folder / "data").user_of(session["cookie"], users) == users["ada"]


@since_1_1
@pytest.mark.parametrize("newer", ["forewarn.db", "learned/pump-0b203c46.npz"])
def test_the_agent_refuses_data_of_a_newer_format_and_leaves_it_as_it_is(folder, newer):
    path = folder / "data" / newer
    if path.suffix == ".db":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA user_version = 99")
    else:
        learned_state.write(path, learned_state.read(path) | {"format": np.array(99)})
    before = path.read_bytes()
    refusal = forewarn("run", "--config", on_free_ports(folder), code=2, timeout=60).stderr
    assert f"{path} has format 99, newer than" in refusal and path.read_bytes() == before


@since_1_1
def test_a_mark_of_a_newer_format_is_reported_and_left_as_it_is(folder):
    (path,) = folder.glob(f"data/{MARKS_FOLDER}/*/*.npz")
    path.write_bytes(newer := pack(unpack(path.read_bytes()) | {"format": np.array(99)}))
    with closing(Store(folder / "data")) as store:
        finding = CatchUp(store, new_monitor(folder, "pump")).marks_finding
    assert finding.holds and str(path) in finding.message and path.read_bytes() == newer


def on_free_ports(folder, broker_port=None, plc_port=None):
    """Gives every address in the config and the notification's URL a port of this test's own."""
    for path in (config := folder / "config.toml", *folder.glob("*.url")):
        text = re.sub(r"(?<=127.0.0.1:)\d+", lambda _: str(free_port()), path.read_text())
        text = text.replace("port = 1883", f"port = {broker_port or free_port()}")
        path.write_text(text.replace("port = 5020", f"port = {plc_port or free_port()}"))
    return config


@each_release
def test_its_backlog_is_delivered(folder, broker, plc, start):
    config, scada = on_free_ports(folder, broker.port, plc.port), broker.subscribe()
    waiting = [event["id"] for event in expected(folder)["events"]]
    start(config)
    eventually(lambda: [event["id"] for event in scada.events()][: len(waiting)] == waiting)
