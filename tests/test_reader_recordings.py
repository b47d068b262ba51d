"""Tests of the history reader on real exports, and of the `convert` command."""

import math
import subprocess

import pytest

from forewarn.formatting import format_time
from forewarn.history.reader import HistoryTable, ReadOptions
from rig.agents import DATA, command, forewarn, needs_data, records


@needs_data
@pytest.mark.parametrize(
    ("path", "rows", "period", "start", "column", "value"),
    [
        ("exports/campbell_toa5.dat", 7115, 900, "2024-04-06T13:30", "AirTF_Max", 10.87),
        ("exports/machine_temperature.csv", 22_695, 300, "2013-12-02T21:15", "value", 73.96732207),
        ("exports/sma_utf16.csv", 288, 300, "2016-05-10T00:00", "Total yield", 7585.897),
        ("exports/solar_controller_tab_latin1.csv", 1440, 60, "2017-01-06T00:00", "Version", 1.06),
        ("exports/wincc_hmi_long.csv", 66, 5, "2023-02-10T17:45", "Tag6", 6429),
        ("extruder/CSV_FILES.zip", 85_642, 2, "2024-03-01T07:51", "cgn_temp_z5", 87.5),
        ("paper_mill/data.zip", 18_398, 120, "1999-05-01T00:00", "x1", 0.37666549),
        ("pronto", 24_120, 1, "2000-01-01T00:00", "AirIn", 121.0535965),
        ("pump", 15_011, 60, "2018-04-12T09:55", "sensor_00", 2.448669),
        ("skab/other/1.csv", 745, 1, "2020-03-01T15:44", "Current", 1.27794),
        ("solar", 175_641, 60, "2018-04-01T00:00", "Temperatur Sensor 1 [ °C]", 2.9),
        ("waterworks", 139_566, 60, "2016-08-03T09:49", "EVENT", 0),
    ],
)
def test_real_exports_give_the_known_rows_period_and_first_value(
    path, rows, period, start, column, value
):
    history = HistoryTable([DATA / path], ReadOptions(step=1))
    time, values = next(history.rows())
    assert (sum(1 for _ in history.rows()), history.period) == (rows, period)
    assert (format_time(time)[:16], values[history.columns.index(column)]) == (start, value)


CASES = DATA.parent / "cases/history"


@pytest.mark.skipif(not CASES.is_dir(), reason="the shared history cases are absent")
@pytest.mark.parametrize(
    ("name", "rows", "last_time", "column", "row", "value"),
    [
        ("time_range.csv", 12, "03-04T05:30:00", "Flow", 1, 11.5),
        ("second_time_column.csv", 12, "03-24T00:00:00", "Mean load", 1, 41),
        ("machines_with_repeated_times.csv", 4, "03-04T10:30:00", "2.Power", 1, 604),
        ("notes_table_before_data.csv", 12, "03-04T10:11:00", "Pressure (kPa)", 1, 101.1),
        ("labview.lvm", 12, "03-04T10:00:11", "Bath", 1, 21.1),
        ("long_preamble.csv", 12, "03-04T10:11:00", "Current", 1, 7.1),
        ("zone_in_minutes.csv", 12, "03-04T01:11:00", "CH2", 1, 31.2),
        ("space_after_sign.csv", 12, "03-04T10:11:00", "Weight", 0, -12.5),
        ("status_in_braces.csv", 12, "03-04T10:11:00", "Value (°C)", 5, math.nan),
        ("sentinel.csv", 12, "03-04T10:11:00", "Zone 1", 4, 65535),
        ("record_counter.csv", 12, "03-04T10:11:00", "RECORD", 1, 5121),
        ("lines.jsonl", 12, "03-04T10:11:00", "level", 1, 4),
    ],
)
def test_files_in_the_shapes_of_other_loggers(name, rows, last_time, column, row, value):
    history = HistoryTable([CASES / name])
    times, values = zip(*history.rows(), strict=True)
    assert (len(times), format_time(times[-1])) == (rows, f"2025-{last_time}Z")
    assert values[row][history.columns.index(column)] == pytest.approx(value, nan_ok=True)


@needs_data
def test_units_are_read_from_the_header():
    assert HistoryTable([DATA / "exports/sma_utf16.csv"]).units == {
        "Total yield": "kWh",
        "Power": "kW",
    }
    assert HistoryTable([DATA / "exports/campbell_toa5.dat"]).units["AirTF_Max"] == "°F"


@needs_data
@pytest.mark.parametrize("name", ["machine_temperature.csv", "wincc_hmi_long.csv"])
def test_converting_twice_changes_nothing(name):
    once = forewarn("convert", DATA / "exports" / name).stdout
    assert forewarn("convert", "/dev/stdin", input=once).stdout == once


def test_convert_with_a_step_an_event_and_ignored_columns(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("=heat,trip,spare,state\n1,1,0,run\n2,0,0,run\n")
    flags = ["--event", "trip", "--ignore", "spare", "--ignore", "state"]
    clean = forewarn("convert", path, "--step", "30s", *flags).stdout
    assert clean == "time,'=heat,trip\n2000-01-01T00:00:00Z,1,1\n2000-01-01T00:00:30Z,2,0\n"
    path.write_text(clean)
    assert records("convert", path, "--step", "1m", "--event", "trip") == [
        {"time": "2000-01-01T00:00:00Z", "=heat": 1.5, "trip": 1}
    ]
    assert "did you mean 'trip'" in forewarn("convert", path, "--event", "trap", code=2).stderr


def test_convert_ends_without_an_error_when_its_output_is_closed(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,a\n" + "".join(f"{1_700_000_000 + at},1\n" for at in range(20_000)))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command("convert", path), **pipes) as process:
        process.stdout.close()
        assert b"pipe" not in process.stderr.read().replace(bytes(path), b"")
    assert process.returncode == 0
