"""What inference takes each column of a history for, and which values it takes as missing."""

import numpy as np
import pytest

from forewarn.history.inference.statistics import measure_columns
from forewarn.history.reader import HistoryTable
from forewarn.history.validity import Validity
from rig.exports import ROWS, lagged, noise, opened, steps, times, write

ROW = np.arange(ROWS)
HEAT = 50 + noise(0)
LOCAL = times().tz_localize("UTC").tz_convert("Europe/Berlin")  # summer time begins in it
ON = (ROW // 70 % 3 > 0).astype(int)
WIND = 20 * noise(1) % 360


def with_values(column, values):
    changed = np.array(column, float)
    changed[list(values)] = list(values.values())
    return changed


def open_input():
    column = steps(420, 420, 420, -20, 420, 420, 420, 420, 420, 420)
    column[1200:1300] = 100 + 40 * noise(2, 100)
    return column


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("x", 7.0 + 0 * ROW, "constant"),
        ("x", np.nan + ROW, "empty"),
        ("x", HEAT, "copy"),
        ("x", 1.8 * HEAT + 32, "copy"),
        ("x", 5120 + ROW, "row number"),
        ("RECORD", (65000 + ROW) % 65536, "row number"),
        ("x", 1.77e9 + 60 * ROW, "clock"),
        ("x", 46108 + ROW / 1440, "clock"),
        ("x", LOCAL.strftime("%Y%m%d").astype(int), "clock"),
        ("x", LOCAL.hour, "clock"),
        ("x", LOCAL.strftime("%H%M").astype(int), "clock"),
        ("Betriebssekunden Pumpe", 60 * ON.cumsum(), "hour counter"),
        ("run_hours", (ON.cumsum() / 60).round(1), "hour counter"),
        ("x", (24 + 3 * noise(3)).round().cumsum() % 65536, "counter"),
        ("TotalFlow", (5 + noise(4)).cumsum(), "counter"),
        ("parts", (ON * 3).cumsum() % 1000, "counter"),
        ("WindDir", WIND, "angle"),
        ("yaw", WIND - 180, "angle"),
        ("x", ON, "state"),
        ("x", 100 * ON, "state"),
        ("x", with_values(ON, {70: 0.5, 210: 0.5}), "state"),
        ("PumpFault", ROW // 50 == 40, "alarm flag"),
        ("Störung", ROW // 50 == 40, "alarm flag"),
        ("heater_2", ROW // 50 == 40, "alarm flag"),
        ("x", ROW // 50 != 40, "alarm flag"),
        ("x", steps(0, 0, 0, 0, 12, 0, 0, 31, 0), "alarm flag"),
        ("error_code", steps(0, 1, 0, 2, 0), "alarm flag"),
        ("fan", steps(0, 0, 1), "state"),
        ("x", steps(180, 190, 175, 190, 200, 180), "setpoint"),
        ("Zone1_SP", steps(180, 181), "setpoint"),
        ("Sollwert Vorlauf", 45 + noise(5), "setpoint"),
        ("x", open_input(), "stuck"),
    ],
)
def test_a_column_s_kind_is_found(tmp_path, name, values, kind):
    assert opened(tmp_path, {"heat": HEAT, name: values}).columns[name].kind == kind


MEASUREMENTS = {
    "a second sensor of the same thing": ("x", HEAT + 0.01 * noise(1)),
    "a twin that fails once": ("x", with_values(HEAT, dict.fromkeys(range(2000, 2030), 80))),
    "a filter that clogs without noise": ("filter_dp", 100 + 0.1 * ROW),
    "a drift with noise": ("x", 0.05 * ROW + noise(2)),
    "a coarse thermometer": ("x", (20 + 2 * np.sin(ROW / 300)).round()),
    "a half-degree one that flickers": ("x", (40 + ROW / 1000 + 0.02 * noise(3)).round() / 2),
    "a still sensor that fails": ("x", steps(50, 50, 50, 0)),
    "a still sensor that fails and is repaired": ("x", steps(50, 50, 90, 50)),
    "a dip with a slow recovery": ("x", 9 - np.where(ROW > 500, (700 - ROW).clip(0) / 40, 0)),
    "a leak": ("x", (ROW - 2700).clip(0) * 0.1),
    "a sensor that freezes early": ("x", np.where(ROW < 300, 5 + noise(4), 5.5)),
    "a static pressure": ("duct_SP", 1.4 + 0.1 * noise(5)),
    "a control error": ("error", noise(6)),
    "a temperature in degrees": ("oven_deg", lagged(steps(20, 340, 20), 50) + noise(7)),
    "a valve that rests shut or open": ("x", lagged(steps(0, 0, 100, 0), 3).round(2)),
}


@pytest.mark.parametrize(("name", "values"), MEASUREMENTS.values(), ids=MEASUREMENTS)
def test_what_may_show_a_fault_stays_a_measurement(tmp_path, name, values):
    assert name in opened(tmp_path, {"heat": HEAT, name: values}).machine.watched_sensors


def test_one_jump_is_a_set_point_if_a_measurement_follows_it(tmp_path):
    asked = steps(180, 200)
    recording = opened(tmp_path, {"a": asked, "b": lagged(asked, 10) + noise(1)})
    assert recording.machine.sensors_with_role("setpoint") == ["a"]


def test_a_short_file_has_a_row_number_only_by_its_name(tmp_path):
    columns = {"RECORD": 5120 + ROW[:12], "x": 3 + ROW[:12], "y": 10.5 + ROW[:12]}
    assert list(opened(tmp_path, columns).machine.sensors) == ["x", "y"]


def test_all_columns_are_watched_if_none_would_be_left(tmp_path):
    assert opened(tmp_path, {"a": 0 * ROW, "b": ON}).machine.watched_sensors == ["a", "b"]


def test_a_flag_wins_and_its_column_is_the_original_of_any_copy(tmp_path):
    columns = {"a": HEAT, "b": HEAT, "c": ON, "d": ROW, "e": noise(1)}
    sensors = opened(tmp_path, columns, measurements=("b", "c"), counters=("d",)).machine.sensors
    roles = {name: sensor.role for name, sensor in sensors.items()}
    assert roles == {"b": "measurement", "c": "measurement", "d": "counter", "e": "measurement"}


def missing_rows(recording, name="x"):
    values = np.vstack([samples.values for samples in recording.samples()])
    return np.flatnonzero(np.isnan(values[:, list(recording.machine.sensors).index(name)])).tolist()


@pytest.mark.parametrize(
    "code",
    [65535, 32767, -32768, 3276.7, float(np.float32(3276.7)), -9999, 888.8, -99, 1e9, 9.9e37],
)
def test_a_sentinel_is_missing(tmp_path, code):
    assert missing_rows(opened(tmp_path, {"x": with_values(HEAT, {7: code, 2001: code})})) == [
        7,
        2001,
    ]


def test_wrapped_negatives_and_means_of_a_sentinel_are_missing_but_a_fault_is_not(tmp_path):
    wrapped = dict(zip(range(1000, 2400), 65535 - ROW % 7, strict=False))
    column = with_values(HEAT, {500: 700, 999: 32792.5, **wrapped})
    assert missing_rows(opened(tmp_path, {"x": column})) == list(range(999, 2400))


@pytest.mark.parametrize(
    "column",
    [
        (1000 + 3 * noise(1)).round() * ON,
        with_values(9000 + 500 * noise(2), {5: 9999}),
        with_values(HEAT, dict(enumerate(range(990, 1010)))),
        (30_000 + 20_000 * noise(3)).round().clip(0, 65535),
    ],
    ids=["a speed near 999", "a value near 9999", "a fault that passes 999", "a full range"],
)
def test_a_reading_that_looks_like_a_sentinel_is_kept(tmp_path, column):
    assert missing_rows(opened(tmp_path, {"x": column, "y": HEAT})) == []


@pytest.mark.parametrize(
    ("options", "missing"),
    [({"invalid": ("-1",)}, [2]), ({"invalid": ("none",)}, []), ({"no_infer": True}, [])],
)
def test_flags_replace_the_search_for_sentinels(tmp_path, options, missing):
    columns = {"x": with_values(HEAT, {1: 65535, 2: -1})}
    assert missing_rows(opened(tmp_path, columns, **options)) == missing


@pytest.mark.parametrize("seed", range(5))
def test_the_statistics_do_not_depend_on_the_blocks(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    values = random.integers(0, 4, (ROWS, 3)).astype(float)
    values[random.random(values.shape) < 0.3] = np.nan
    history = HistoryTable([write(tmp_path, dict(zip("abc", values.T, strict=True)))])
    validities = {"a": Validity((3,)), "b": Validity(valid=(1, 2)), "c": Validity()}
    whole, _ = measure_columns(history, validities)

    row_times, rows = map(np.concatenate, zip(*history.blocks(), strict=True))
    cuts = np.unique(random.integers(1, len(rows), 40))
    blocks = list(zip(np.split(row_times, cuts), np.split(rows, cuts), strict=True))
    monkeypatch.setattr(history, "blocks", lambda: blocks)
    for name, column in measure_columns(history, validities)[0].items():
        np.testing.assert_equal(vars(column), vars(whole[name]))
    assert whole["a"].invalid == {3: (values[:, 0] == 3).sum()}
    assert whole["b"].readings == np.isin(values[:, 1], (1, 2)).sum()


def odd_column(random, rows):
    ramp = np.arange(rows, dtype=float)
    shapes = [
        random.normal(size=rows),
        ramp,
        ramp // 7 % 2,
        np.zeros(rows),
        ramp // 40 * 5,
        random.choice([0, 65535, 65530, 1e308, -1e308, 3.4e38, 5e-324], rows),
    ]
    column = shapes[random.integers(len(shapes))].copy()
    column[random.random(rows) < random.choice([0, 0, 0.5, 0.99])] = np.nan
    column[: random.choice([0, 0, rows // 2, rows - 1])] = np.nan
    return column * random.choice([1, 1, -1])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(60))
def test_odd_columns_are_each_watched_or_left_out_with_a_note(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = random.choice([2, 3, 12, 51, 400, 12_000])
    names = ["speed", "running", "count", "hours", "x", "y", "dir", "sp"]
    columns = {name: odd_column(random, rows) for name in names} | {"heat": noise(seed, rows)}
    recording = opened(tmp_path, columns, step=random.choice(["s", "min"]))
    left_out = set(recording.columns) - set(recording.machine.sensors)
    assert set(recording.columns) == set(columns) and "heat" in recording.machine.watched_sensors
    assert bool(left_out) == any("left out" in each.text.lower() for each in recording.assumptions)
