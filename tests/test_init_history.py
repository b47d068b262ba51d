"""Tests of `init` with history files: roles, proposed limits, and the union with addresses."""

import re
import shlex

import numpy as np
import pytest

from forewarn.commissioning.new_config.from_history import match_names
from forewarn.commissioning.new_config.limits import ReadingSample
from forewarn.formatting import format_time
from rig.agents import DATA, needs_data
from rig.in_process import forewarn, records
from rig.modbus import ScriptedDevice
from test_init import init, written

ROWS, FAULT = 5000, slice(4200, 4230)
FLOW = 'flow "A.1" m3/h'


def write_history(folder, rows=ROWS, period_s=60):
    """Writes history.csv, of a pump that stops twice, and whose bearing is hot during `FAULT`."""
    random, row = np.random.default_rng(0), np.arange(ROWS)
    running = (row >= 300) & ((row < 2500) | (row >= 3100))
    bearing = np.where(running, 60, 20) + random.normal(0, 1, ROWS)
    bearing[FAULT] += 30
    bearing[1000:1005] = 3276.7
    columns = {
        "record": row,
        "motor speed": running * random.normal(1450, 10, ROWS),
        "Bearing temp": bearing,
        FLOW: running * random.normal(30, 0.5, ROWS),
        "temp_setpoint": np.where(row < 2000, 55, 58),
        "energy_kwh": np.cumsum(running * random.uniform(1, 2, ROWS)),
        "spare": np.full(ROWS, 7),
    }
    header = ",".join('"{}"'.format(name.replace('"', '""')) for name in ("time", *columns))
    lines = [
        ",".join([format_time(1_767_225_600 + n * period_s), *(f"{v:.1f}" for v in values)])
        for n, values in enumerate(np.column_stack([*columns.values()])[:rows])
    ]
    (folder / "history.csv").write_text("\n".join([header, *lines, ""]))


@pytest.fixture
def folder(tmp_path):
    write_history(tmp_path)
    return tmp_path


def uncomment_limits(folder):
    path = folder / "config.toml"
    settings, limits = re.split(
        r"(?=^# \[machines\.machine\.alarms)", path.read_text(), maxsplit=1, flags=re.M
    )
    path.write_text(settings + re.sub(r"^# ", "", limits, flags=re.M))


def replay_events(*arguments):
    found = records("replay", *arguments)
    return [(r["time"], r["alarm"], r["kind"], r["message"]) for r in found if "change" in r]


def test_a_history_gives_the_machine_that_a_bare_replay_watches(folder):
    init(folder, "history.csv")
    forewarn("check", cwd=folder)
    _, machine = written(folder)
    assert {name: sensor.role for name, sensor in machine.sensors.items()} == {
        "motor speed": "measurement",
        "Bearing temp": "measurement",
        FLOW: "measurement",
        "temp_setpoint": "setpoint",
        "energy_kwh": "counter",
    }
    assert machine.sensors["Bearing temp"].invalid == (3276.7,)
    assert machine.running_when.sensor in ("motor speed", FLOW) and not machine.alarms
    text = (folder / "config.toml").read_text()
    assert re.search(r"^# record = .*numbers the rows", text, re.M)
    assert re.search(r"^# spare = .*it is 7 throughout", text, re.M)
    bare = replay_events(folder / "history.csv")
    assert bare and bare == replay_events(
        folder / "history.csv", "--config", folder / "config.toml"
    )


def test_uncommented_limits_catch_the_fault_and_ignore_stops_and_sentinels(folder):
    init(folder, "history.csv")
    # The fault is 30 of 4,095 readings, and noise adds a few.
    assert re.search(r"temp.*; 0\.[78]% break", (folder / "config.toml").read_text())
    uncomment_limits(folder)
    alarms = {alarm.sensor: alarm for alarm in written(folder)[1].alarms.values()}
    assert [*alarms] == ["motor speed", "Bearing temp", FLOW]
    bearing = alarms["Bearing temp"]
    assert 55 <= bearing.below <= 57 and 63 <= bearing.above <= 65 and bearing.deadband == 0.2
    events = records("replay", folder / "history.csv", "--config", folder / "config.toml")
    raised = [e for e in events if (e.get("kind"), e.get("change")) == ("limit", "raised")]
    fault_time = format_time(1_767_225_600 + 60 * FAULT.start)
    assert (fault_time, "Bearing temp_limit") in [(e["time"], e["alarm"]) for e in raised]
    assert len(raised) <= 6, "only the fault, and a few samples of noise"


def test_options_override_what_is_inferred(folder):
    options = ("--ignore", FLOW, "--context", "motor speed", "--running-when", "motor speed>0")
    init(folder, "history.csv", *options, "--step", "5m", "--settle", "10m")
    uncomment_limits(folder)
    _, machine = written(folder)
    assert FLOW not in machine.sensors and machine.sensors["motor speed"].role == "context"
    assert (machine.step, machine.settle, machine.running_when.above) == (300, 600, 0)
    (alarm,) = machine.alarms.values()
    assert 0 < alarm.suppress_when.below < 1, "a stopped motor reads exactly 0"


def test_a_short_history_shortens_learning_only_in_the_suggested_replay(tmp_path):
    write_history(tmp_path, rows=1000)
    output = init(tmp_path, "history.csv", "--timezone", "Europe/Berlin").stdout
    assert written(tmp_path)[1].learn is None
    (line,) = (line for line in output.splitlines() if "forewarn replay" in line)
    assert "--learn=" in line and "--timezone=Europe/Berlin" in line
    forewarn(*shlex.split(line, comments=True)[1:], cwd=tmp_path)


def test_the_comments_say_enough_to_add_the_device(folder):
    init(folder, "history.csv", "--ignore", FLOW, "--host", "localhost", "--unit", 4)
    path = folder / "config.toml"
    text = re.sub(
        r"^# \[devices.*?\n\n",
        lambda t: re.sub("(?m)^# ", "", t[0]),
        path.read_text(),
        flags=re.M | re.S,
    )
    located = r'\1 = { device = "plc", register = 40001, '
    text = re.sub(r"(?m)^(?!#|running_when)(.*) = \{", located, text).replace(", }", " }")
    path.write_text(text)
    device = written(folder)[0].devices["plc"]
    assert (device.host, device.unit) == ("localhost", 4)


def test_a_map_gives_the_addresses_and_the_history_the_rest(folder):
    (folder / "map.csv").write_text(
        "name,register,scale,unit,role\n"
        "MOTOR_SPEED,40001,,rpm,context\nbearing_temp,40002,0.1,°C,\nflow A.1 m3/h,40003,,,\n"
        "temp_setpoint,40004,,,\nrecord,40005,,,\nspare,40006,,,\nextra,40007,,,\n"
    )
    init(folder, "map.csv", "history.csv")
    uncomment_limits(folder)
    _, machine = written(folder)
    assert {n: (s.address, s.role, s.invalid) for n, s in machine.sensors.items()} == {
        "motor speed": (0, "context", ()),
        "Bearing temp": (1, "measurement", (32767,)),
        "flow A.1 m3_h": (2, "measurement", ()),
        "temp_setpoint": (3, "setpoint", ()),
        "spare": (5, "measurement", ()),
        "extra": (6, "measurement", ()),
    }
    assert machine.running_when and len(machine.alarms) == 3
    assert "they have no address: 'energy_kwh'" in (folder / "config.toml").read_text()


def test_a_probed_register_takes_the_role_of_its_column(folder, closing):
    server = closing(ScriptedDevice())
    device = ("--host", "127.0.0.1", "--port", server.port, "--sensor", "40003=energy_kwh")
    init(folder, "history.csv", *device)
    _, machine = written(folder)
    assert machine.sensors["energy_kwh"].role == "counter" and len(server.asked) == 1
    assert machine.running_when is None, "its sensor has no address"


def test_a_map_that_shares_no_name_with_the_history_is_refused(folder):
    (folder / "map.csv").write_text("name,address\nother,0\n")
    assert "no name in the register map" in init(folder, "history.csv", "map.csv", code=2).stderr


def test_names_are_matched_loosely_only_where_that_leaves_no_choice():
    columns = ["Oil Temp", "T1.1", "T11", "p_1", "P1"]
    assert match_names(["oil_temp", "t_11", "P1"], columns) == {"oil_temp": "Oil Temp", "P1": "P1"}


def test_a_bounded_sample_keeps_the_quantiles_of_a_drifting_sensor():
    sample = ReadingSample(capacity=5000)
    for block in np.array_split(np.linspace(0, 100, 1_000_000), 300):
        sample.add(block)
    assert 2000 < len(sample.values) <= 5000
    assert np.quantile(sample.values, [0.01, 0.5, 0.99]) == pytest.approx([1, 50, 99], abs=2)


@needs_data
def test_the_extruders_recording_gives_its_stops_its_sentinels_and_a_longer_step(tmp_path):
    init(tmp_path, DATA / "extruder")
    uncomment_limits(tmp_path)
    _, machine = written(tmp_path)
    assert machine.running_when and machine.step > 2 and machine.alarms
    assert 65535 in machine.sensors["mesure_pression_1"].invalid
    assert all(alarm.above < 65535 for alarm in machine.alarms.values())
