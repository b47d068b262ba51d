"""What each release stored still opens, whole.

Each folder of released/ was written by that release's own code, on a simulated machine, and
holds the formats that the release changed. Never make one again: when a format changes, migrate it,
and add a folder.
"""

import json
import re
import shutil
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from forewarn.config.loading import load_config
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.store import learned_state
from forewarn.store.catch_up import CatchUp
from forewarn.store.store import Store
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.linear import PRETRAINED_END
from forewarn_models.forecast.ridge import OnlineRidge
from rig.agents import records
from rig.fans import BLOCKED, days_of, fan, fan_pipeline, fan_rows, follow, ramp
from rig.pipelines import assessments_and_events, samples_at
from rig.waiting import eventually

RELEASED = Path(__file__).with_name("released")
each_database = pytest.mark.parametrize(
    "folder", sorted(path.parts[-3] for path in RELEASED.glob("*/data/*.db")), indirect=True
)
each_machine = pytest.mark.parametrize(
    ("folder", "name"),
    [("1.0", "boiler"), ("1.0", "pump"), ("1.1", "pump"), ("1.1/forecasts", "boiler")],
    indirect=["folder"],
)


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


@each_database
def test_its_frames_events_and_alarms_read_back(folder):
    config, stored = ("--config", folder / "config.toml"), expected(folder)
    frames = records("export", "frames", "--machine", "boiler", *config)
    assert (len(frames), frames[-1]) == (stored["frames"], stored["last_frame"])
    for now, then in zip(records("export", "events", *config), stored["events"], strict=True):
        assert then.items() <= now.items()
    assert {each["alarm"]: each["state"] for each in records("alarms", *config)} == stored["alarms"]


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


@each_machine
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
    if any(key.endswith("/ridge/widths") for key in stored):  # a ridge of format 1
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


def test_its_healthy_reference_and_trends_go_on():
    pipeline, folder = fan_pipeline(fan(alarms=BLOCKED)), RELEASED / "1.1" / "wear"
    wear, stored = pipeline.monitors["m"].wear, learned_state.read(folder / "fan.npz")
    assert learned_state.restore(wear.learners, stored) == wear.learners
    assert learned_state.snapshot(wear.learners, 0).keys() == stored.keys()
    assert {"health": wear.health, "due_s": wear.dates()["blocked"].due_s} == expected(folder)
    days = 24 + days_of(2)  # The filter has been clogging by 10 Pa a day since day 5.
    follow(pipeline, days, fan_rows(days, filter_dp=ramp(days, 5, 10)))
    worn = pipeline.board.finding(wear.key).sensors[0]
    assert (worn.name, worn.value - worn.expected) == ("filter_dp", pytest.approx(205, rel=0.1))


@each_database
def test_its_backlog_is_delivered(folder, broker, plc, start):
    config, scada = folder / "config.toml", broker.subscribe()
    text = config.read_text().replace("port = 1883", f"port = {broker.port}")
    config.write_text(text.replace("port = 5020", f"port = {plc.port}"))
    waiting = [event["id"] for event in expected(folder)["events"]]
    start(config)
    eventually(lambda: [event["id"] for event in scada.events()][: len(waiting)] == waiting)
