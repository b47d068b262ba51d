"""Tests of the simulated extruder, and of serving a history file over Modbus."""

import itertools
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from pymodbus.client import ModbusTcpClient

from forewarn_bridge.simulator.air_filter import FILTER_COLUMNS, AirFilter
from forewarn_bridge.simulator.extruder import COLUMNS, Extruder
from forewarn_bridge.simulator.faults import Disturbance, random_disturbances
from forewarn_bridge.simulator.screw import Load
from rig.agents import command, forewarn


def simulate_hour(kind, **settings):
    disturbances = iter([Disturbance(kind, start_s=600, rise_s=2400, **settings)])
    rows = np.array(list(itertools.islice(Extruder(0, disturbances), 3800)))
    return dict(zip(COLUMNS, rows.T, strict=True))


def test_cold_melt_leaves_the_zones_alone():
    values = simulate_hour("cold_melt", size_c=-30)
    assert values["melt_temp"][:600].min() > 185 > 170 > values["melt_temp"][-1]
    assert np.abs(values["zone_3"] - 190).max() < 3


def test_a_recipe_change_and_a_zone_fault_each_move_the_zone():
    assert simulate_hour("recipe", size_c=5)["die_4"][-60:].mean() == pytest.approx(205, abs=1)
    assert simulate_hour("zone_off", size_c=15, zone=1)["zone_2"][-1] > 200


@pytest.mark.parametrize("kind", ["heater", "thermocouple"])
def test_a_failing_part_shows_before_its_fault_bit(kind):
    values = simulate_hour(kind)
    assert values["die_2_heater"].argmax() == 2999
    assert values["die_2"][2400:2990].std() > 1.4 * values["die_2"][:600].std()


@pytest.fixture(scope="module")
def loads_then_drag():
    """The means of each minute: 20 at 40 rpm, 20 at 80 rpm, and a drag from minute 50 to 74."""
    drag = Disturbance("drag", start_s=3000, rise_s=240, hold_s=600)
    extruder = Extruder(0, iter([drag]), iter([Load(40, 1200), Load(80, 9000)]))
    rows = np.array(list(itertools.islice(extruder, 74 * 60))).reshape(74, 60, -1)
    return pd.DataFrame(rows.mean(axis=1), columns=extruder.columns)


def test_current_pressure_and_melt_follow_the_load(loads_then_drag):
    rise = loads_then_drag[30:40].mean() - loads_then_drag[10:20].mean()
    assert rise["screw_speed"] == pytest.approx(40, abs=0.1)
    assert rise["motor_current"] > 20 and rise["melt_pressure"] > 45 and rise["melt_temp"] > 1
    assert not loads_then_drag["screw_drag"][:50].any()


def test_drag_breaks_only_the_relation_of_the_current_to_the_load(loads_then_drag):
    healthy, peak = loads_then_drag[:50], loads_then_drag[55:64]
    change = peak.mean() - healthy[:20].mean()
    assert change["motor_current"] > 15 and peak["screw_drag"].all()
    assert abs(change["screw_speed"]) < 0.1 and abs(change["melt_pressure"]) < 2
    assert peak["motor_current"].max() < healthy["motor_current"].max()
    steps = loads_then_drag["motor_current"].diff().abs()
    assert steps[50:].max() < steps[:50].max()


def test_drag_is_among_the_random_faults_only_if_asked_for():
    for with_drag in (False, True):
        first = itertools.islice(random_disturbances(0, with_drag=with_drag), 8)
        assert ("drag" in {disturbance.kind for disturbance in first}) == with_drag


def test_a_recording_has_the_screw_only_if_the_load_varies(tmp_path):
    forewarn("simulate", "--record", tmp_path / "steady.csv", "--days", 0.01)
    forewarn("simulate", "--record", tmp_path / "loads.csv", "--days", 0.07, "--varying-load")
    steady, loads = (pd.read_csv(tmp_path / name) for name in ("steady.csv", "loads.csv"))
    assert list(steady) == ["time", *COLUMNS]
    assert loads["zone_1"][: len(steady)].equals(steady["zone_1"])
    assert np.ptp(loads["screw_speed"]) > 9


def test_seeds_give_different_faults():
    assert (
        next(random_disturbances(1)) == next(random_disturbances(1)) != next(random_disturbances(2))
    )


def test_a_file_is_served_as_registers(tmp_path):
    (tmp_path / "h.csv").write_text("time,a,b\n2025-01-01 00:00,1.5,-2\n2025-01-01 00:01,3,4\n")
    arguments = command("simulate", "--csv", tmp_path / "h.csv", "--port", 0, "--speed", 0.01)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as server:
        port = next(found[1] for line in server.stderr if (found := re.search(r":(\d+)\. ", line)))
        with ModbusTcpClient("127.0.0.1", port=int(port)) as client:
            words = client.read_holding_registers(0, count=8).registers
        server.terminate()
    assert client.convert_from_registers(words, client.DATATYPE.FLOAT64) == [1.5, -2]
    assert server.returncode == 0


def test_the_filter_clogs_over_weeks_and_is_replaced(tmp_path):
    air_filter = AirFilter(0)
    peaks = [
        max(air_filter.sample(3600 * (24 * day + hour))[1] for hour in range(24))
        for day in range(37)
    ]
    assert np.argmax(np.array(peaks) > 600) in (31, 32)
    assert peaks[3] == pytest.approx(peaks[36], abs=15)
    assert peaks[30] - peaks[20] > 1.5 * (peaks[20] - peaks[10])
    forewarn("simulate", "--record", tmp_path / "wear.csv", "--days", 0.01, "--wear")
    assert list(pd.read_csv(tmp_path / "wear.csv")) == ["time", *COLUMNS, *FILTER_COLUMNS]
