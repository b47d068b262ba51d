"""Notes, marks and reasons for shelving, and the learning of what is marked normal."""

import contextlib
import csv
import io
import json
import shutil
import sqlite3

import numpy as np
import pytest
from click.testing import CliRunner

from forewarn.cli import alarm_commands
from forewarn.cli.alarms import alarms
from forewarn.config.schema import AlarmPolicy, StorageSettings
from forewarn.core.alarms.commands import Command
from forewarn.core.blocks import Assessments
from forewarn.core.payloads import alarm_from_payload, alarm_payload
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import AlarmKey, CommandSender
from forewarn.daemon.control import remarks
from forewarn.daemon.machine_monitors import MachineMonitors
from forewarn.errors import InputError
from forewarn.history.exporting import write_csv
from forewarn.store import marks, schema
from forewarn.store.frame_format import FrameLayout
from forewarn.store.learned_state import learned_path
from forewarn.store.reader import DatabaseReader
from forewarn.store.store import Store
from forewarn.uplink.short_payloads import shorter_alarms
from forewarn_models.arrays import pack, unpack
from rig.agents import write_config
from rig.page import LEARN_S, ScriptedAgent
from rig.pipelines import default_detector, machine, samples
from rig.pumps import BEARING_TEMP, LEVEL, NOISE, SENSORS, pump_rows, varying_speeds

LEARN = 800
ANOMALY, ANN = AlarmKey("m", "anomaly", "anomaly"), CommandSender("ann", "cli")
SPEEDS = varying_speeds(20_000)
ROWS = pump_rows(SPEEDS)


class Plant:
    """The agent's pipeline and store without its threads, watching a pump that can be biased."""

    def __init__(self, folder, minute=0, **settings):
        self.folder, self.minute = folder, minute
        self.open(**settings)

    def open(self, **settings):
        self.machine = machine(**{"sensors": SENSORS, "learn": f"{LEARN}m"} | settings)
        self.store = Store(self.folder)
        self.machines = MachineMonitors(self.store)
        self.findings = self.machines.configure({"m": self.machine})
        while catch_up := self.machines.next_to_catch_up():
            catch_up.learn_next_batch()
        self.pipeline = Pipeline(
            self.machines.monitors, AlarmPolicy(), self.store.alarms().values()
        )

    def restart(self, **settings):
        self.close()
        self.open(**settings)

    def close(self):
        self.store.close()

    def play(self, minutes, **biases):
        """Returns the `raised` events of anomalies."""
        columns = dict(zip(SENSORS, ROWS[self.minute : self.minute + minutes].T, strict=True))
        rows = [columns.get(n, np.zeros(minutes)) + biases.get(n, 0) for n in self.machine.sensors]
        last_seq, layout = self.store.counter("seq"), FrameLayout.of("m", self.machine)
        (block,) = samples(np.transpose(rows), 60, 60 * self.minute, size=minutes)
        self.minute += minutes
        for result in self.pipeline.feed(block):
            if isinstance(result, Assessments):
                for frame in result.frames:
                    self.store.import_frame(frame, layout)
            else:
                self.store.record([result])
        new = (each for each in self.events() if each["seq"] > last_seq)
        return [each for each in new if (each["kind"], each["change"]) == ("anomaly", "raised")]

    def episode(self, minutes=40, **biases):
        return self.play(minutes, **biases) + self.play(120)

    def events(self):
        with DatabaseReader.open(self.folder) as database:
            return list(database.events())

    def command(self, name, **keys):
        """Returns the events that it caused."""
        command, before = Command(command=name, by="ann", **keys), len(self.events())
        handler = remarks.Remarks(self.store, self.pipeline.board, self.machines.catch_ups.get)
        apply = (handler if command.seq else self.pipeline).apply_command
        self.store.record(apply(60 * self.minute, command, ANN))
        return self.events()[before:]

    def mark(self, raised, verdict="normal"):
        return self.command("mark", seq=raised["seq"], verdict=verdict)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    with contextlib.closing(Plant(tmp_path_factory.mktemp("learned"))) as plant:
        assert not plant.play(2 * LEARN)
        plant.machines.save()
    return plant.folder


@pytest.fixture
def plant(learned, tmp_path, closing):
    return closing(Plant(shutil.copytree(learned, tmp_path / "var"), 2 * LEARN))


def named(events):
    return [each["sensors"][0]["name"] for each in events]


def test_a_past_anomaly_is_learned_across_restarts_until_the_mark_is_undone(plant):
    (raised,) = plant.episode(flow=20)
    plant.play(3000)
    assert [each["change"] for each in plant.mark(raised)] == ["marked"]
    for verdict in ("none", "real"):
        assert not any(plant.episode(flow=20) for _ in range(8))
        plant.restart()
        assert not plant.episode(flow=20)
        plant.mark(raised, verdict)
        assert named(plant.episode(flow=20)) == ["flow"]
        plant.mark(raised)


@pytest.mark.parametrize(
    ("biases", "sensor"),
    [
        ({"bearing_temp": 30}, "bearing_temp"),
        ({"bearing_temp": -12}, "bearing_temp"),
        ({"level": 4}, "level"),
        ({"bearing_temp": 12, "level": 4}, "level"),
        ({"bearing_temp": 12, "flow": 25}, "flow"),
    ],
)
def test_other_faults_are_still_raised_and_named(plant, biases, sensor):
    plant.mark(*plant.episode(bearing_temp=12))
    assert not plant.play(30, bearing_temp=12)
    assert named(plant.episode(**biases))[:1] == [sensor]


def test_a_standing_anomaly_clears_at_once_and_is_never_accepted_behind_the_mark(plant):
    plant.restart(anomaly={"accept_after": "2h"})
    while not (raised := plant.play(1, level=6)):
        pass
    _, cleared = plant.mark(*raised)
    assert (cleared["change"], cleared["by"]) == ("cleared", "ann")
    assert not plant.play(4000, level=6)
    plant.mark(*raised, "none")
    assert named(plant.play(20, level=6)) == ["level"]


def test_the_start_of_a_second_fault_is_no_part_of_the_first(plant):
    (first,) = plant.play(80, flow=20)
    assert named(plant.episode(flow=20, level=6)) == ["level"]
    plant.mark(first)
    assert not plant.episode(flow=20)
    assert named(plant.episode(flow=20, level=6)) == ["level"]


def test_a_long_anomaly_is_learned_from_its_start_and_its_end(plant, monkeypatch):
    monkeypatch.setattr(remarks, "MAX_READ_FRAMES", 0)
    (raised,) = plant.play(900, level=np.linspace(5, 20, 900))
    plant.mark(raised)
    assert not plant.episode(level=20) + plant.episode(level=5)


def test_a_mark_outlives_the_learned_state_and_a_change_of_sensors(plant):
    plant.mark(*plant.episode(level=6))
    plant.play(1000)
    shutil.rmtree(plant.folder / "learned")
    sensors = {name: {} for name in ["spare", *reversed(SENSORS)] if name != "current"}
    plant.restart(sensors=sensors)
    assert not plant.episode(level=6)
    assert named(plant.episode(level=-6)) == ["level"]


@pytest.mark.parametrize(
    ("settings", "bias"),
    [
        ({"anomaly": {"preset": "thesis"}}, np.r_[np.zeros(39), 9000]),
        ({"sensors": {"level": {"detectors": ["forecast_error"]}}}, 6),
        ({"sensors": {"level": {"detectors": ["spread"]}}}, 3 * np.sin(np.arange(40) / 2)),
        ({"sensors": {"level": {"role": "angle"}, "flow": {}}, "anomaly": {}}, 20),
    ],
    ids=["thesis", "forecast_error", "spread", "angle"],
)
def test_other_detectors_and_angles_learn_too(tmp_path, closing, settings, bias):
    plant = closing(Plant(tmp_path, **{"anomaly": {"enabled": False}} | settings))

    def raised_by(size):
        return [each for each in plant.episode(level=size * bias) if named([each]) == ["level"]]

    plant.play(2 * LEARN)
    raised, *_ = raised_by(1)
    plant.mark(raised)
    plant.play(LEARN)  # the thesis detector forgets by then
    assert not raised_by(1)
    plant.play(LEARN)
    plant.mark(raised, "none")
    assert raised_by(1)
    plant.mark(raised)
    plant.play(LEARN)
    assert raised_by(3)


def test_a_mark_holds_after_another_sensor_has_drifted():
    rows, detector = ROWS.copy(), default_detector(6, LEARN)
    marked = rows[1000:1120].copy()
    marked[:, LEVEL] -= 10
    marked[80:, BEARING_TEMP] += 12
    rows[1500:1540, BEARING_TEMP] += 12
    detector.set_marks([detector.examples_of(marked, 84)])
    assert not detector.detect(rows[:2000]).active.any()
    assert default_detector(6, LEARN).detect(rows[:2000]).active.any()


def test_a_mark_on_one_sensor_is_not_lost_among_many():
    rows, detector = np.random.default_rng(0).normal(size=(1300, 800)), default_detector(800, 1000)
    rows[1100:1140, 0] += 8
    assert detector.detect(rows[:1200]).active.any()
    detector.set_marks([detector.examples_of(rows[1024:1150], 80)])
    rows[1200:1240, 0] += 8
    assert not detector.detect(rows[1200:]).active.any()


@pytest.mark.parametrize("seed", range(2))
def test_scores_do_not_depend_on_blocks_or_restarts(seed):
    random, rows = np.random.default_rng(seed), ROWS[:1800].copy()
    bias = 60 * NOISE * random.permutation([1, -1, 0, 0, 0, 0])
    for start in range(1000, 1800, 100):
        rows[start : start + 40] += random.uniform(0.5, 2) * bias
    rows[random.random(rows.shape) < 0.02] = np.nan

    def marked_detector():
        detector = default_detector(6, LEARN)
        detector.set_marks([detector.examples_of(rows[920:1060], 84)])
        return detector

    whole, detector, scores = marked_detector().detect(rows), marked_detector(), []
    cuts = sorted({*random.integers(1, 1800, 200), *range(1045, 1060)})
    for number, block in enumerate(np.split(rows, cuts)):
        scores.append(detector.detect(block).score)
        if number % 10 == 0:
            state, detector = unpack(pack(detector.state())), marked_detector()
            detector.restore(state)
    np.testing.assert_array_equal(np.concatenate(scores), whole.score)
    assert whole.active.sum() < default_detector(6, LEARN).detect(rows).active.sum()


def test_a_mark_that_cannot_be_learned_is_refused_and_not_recorded(plant, monkeypatch):
    (first,), (second,) = plant.episode(level=6), plant.episode(level=-6)
    plant.mark(first)
    before = plant.events()
    monkeypatch.setattr(marks, "MAX_MARKS", 1)
    with pytest.raises(InputError, match="no room for more than its 1 marks"):
        plant.mark(second)
    plant.store.tick(1000)
    while plant.store.apply_retention(StorageSettings(keep_frames=500)):
        pass
    with pytest.raises(InputError, match="no longer stored"):
        plant.mark(second)
    assert plant.events() == before
    assert not plant.episode(level=6)
    plant.restart(anomaly={"enabled": False})
    with pytest.raises(InputError, match="no longer configured"):
        plant.mark(second)


def test_a_mark_can_be_undone_after_its_events_are_gone(plant):
    (raised,) = plant.episode(level=6)
    plant.mark(raised)
    with contextlib.closing(sqlite3.connect(plant.folder / schema.DATABASE_FILE)) as database:
        database.executescript("DELETE FROM outbox; DELETE FROM events")
    plant.mark(raised, "none")
    assert plant.episode(level=6)


def test_a_mark_that_is_not_in_use_raises_an_alarm(plant):
    (raised,) = plant.episode(level=6)
    plant.mark(raised)
    plant.restart(step="2m")
    assert plant.findings[-1].holds and "another step" in plant.findings[-1].message
    (path,) = plant.folder.glob("marks/*/*")
    path.write_bytes(path.read_bytes()[:500])
    plant.restart()
    assert f"{path} cannot be read" in plant.findings[-1].message
    plant.pipeline.board.report(0, plant.findings[-1])
    assert [each["alarm"] for each in plant.mark(raised)] == ["anomaly", "marks"]
    assert not plant.episode(level=6)


def test_a_remark_carries_the_present_state_and_changes_none(plant):
    (raised,) = plant.episode(level=6)
    (shelved,) = plant.command("shelve", alarm="anomaly", duration="2h", reason="Cleaning")
    state = plant.pipeline.board.alarms[ANOMALY]
    plant.play(10)
    (noted,) = plant.command("note", seq=raised["seq"], text="Tank\nrefilled")
    (marked,) = plant.mark(raised, "real")
    assert (noted["note"], marked["verdict"]) == ("Tank\nrefilled", "real")
    for event in (noted, marked):
        assert event["raised_seq"] == raised["seq"] and event["reason"] == "Cleaning"
        assert event["since"] == shelved["time"] < event["time"]
        assert alarm_payload(alarm_from_payload(event)) == alarm_payload(state)  # as in a salvage
    assert plant.store.alarms()[ANOMALY] == state
    assert "reason" not in plant.command("unshelve", alarm="anomaly")[0]
    assert list(shorter_alarms(noted))[-1]["note"] == ""


def test_the_longest_note_fits_in_a_command_however_it_is_escaped():
    keys = {"command": "note", "seq": 2**53, "by": "😀" * 200, "text": "😀" * 1000}
    assert Command.parse(json.dumps(keys).encode()).text == keys["text"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"command": "note", "text": "x"}, "note needs seq"),
        ({"command": "note", "seq": 1, "text": "x" * 1001}, "1000"),
        ({"command": "note", "seq": 1, "text": "\x1b[2J"}, "text"),
        ({"command": "note", "seq": 1, "text": "\ud800"}, "not a command"),
        ({"command": "mark", "seq": 2**63, "verdict": "real"}, "seq"),
        ({"command": "mark", "seq": 1}, "mark needs verdict"),
        ({"command": "shelve", "alarm": "hot", "seq": 1}, "shelve takes no seq"),
        ({"command": "unshelve", "alarm": "hot", "reason": "x"}, "unshelve takes no reason"),
    ],
)
def test_a_bad_remark_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Command.parse(json.dumps(keys | {"by": "ann"}).encode())


def run_command(command, *arguments, config):
    arguments = [*map(str, arguments), "--config", str(config)]
    return CliRunner().invoke(command, arguments, catch_exceptions=False).stdout


def test_a_mark_is_learned_while_the_agent_is_not_running(plant, tmp_path):
    """No other machine is restored for it, which `other` would refuse."""
    learned_path(plant.folder, "other").write_bytes(pack({"format": np.array(99)}))
    (raised,) = plant.episode(level=6)
    plant.close()
    pump = {"sensors": SENSORS, "learn": f"{LEARN}m"}
    config = write_config(tmp_path, machines={"other": pump, "m": pump})
    assert "marked" in run_command(alarm_commands.mark, raised["seq"], "normal", config=config)
    assert json.loads(run_command(alarms, "--marks", "--json", config=config)) == {
        key: raised[key] for key in ("seq", "raised_at", "machine", "alarm", "kind")
    }
    plant.open()
    assert not plant.episode(level=6)


def test_the_commands_reach_a_running_agent(tmp_path, plc, closing, caplog):
    caplog.set_level("INFO")
    oven, config = closing(ScriptedAgent(tmp_path, plc)), tmp_path / "config.toml"

    def raised():
        lines = run_command(alarms, "--history", "--json", config=config).splitlines()
        events = [each for each in map(json.loads, lines) if each["change"] == "raised"]
        return {
            kind: [e["seq"] for e in events if e["kind"] == kind] for kind in ("anomaly", "limit")
        }

    oven.play(*[60] * (LEARN_S + 20), *[70] * 20)
    (seq,) = raised()["anomaly"]
    assert "It was marked as normal" in run_command(
        alarm_commands.mark, seq, "normal", config=config
    )
    oven.play(*[70] * 20, *[60] * 40, *[70] * 20)
    assert raised()["anomaly"] == [seq]
    oven.play(*[110] * 10)
    assert len(raised()["anomaly"]) == 2
    with pytest.raises(InputError, match="only an anomaly can be marked"):
        run_command(alarm_commands.mark, *raised()["limit"], "real", config=config)

    run_command(alarm_commands.note, seq, "Door\nwas open", "--by", "ann", config=config)
    run_command(alarm_commands.shelve, "hot", "--reason", "Test firing", config=config)
    from_scada = {"command": "mark", "seq": seq, "verdict": "real", "by": "hmi"}
    oven.agent.submit_mqtt_command(json.dumps(from_scada).encode())
    oven.play(60)
    history = run_command(alarms, "--history", config=config)
    assert f"(on seq {seq}) real (by hmi)" in history
    assert run_command(alarms, "--marks", config=config) == "Nothing is marked normal.\n"
    assert f"(seq {seq})" in history and f"(on seq {seq}) Door was open (by ann)" in history
    assert "(reason: Test firing)" in run_command(alarms, config=config)
    assert f"marked by hmi: (on seq {seq}) real" in caplog.text


def test_an_exported_note_stays_one_cell_of_text():
    write_csv(file := io.StringIO(), ["note"], [{"note": "Door\r=1+1"}, {"note": "=1+1\r\nopen"}])
    rows = list(csv.reader(io.StringIO(file.getvalue(), newline="")))
    assert rows == [["note"], ["Door\n=1+1"], ["'=1+1\nopen"]]
