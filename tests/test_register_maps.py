"""Tests of reading register maps."""

import subprocess
import sys

import pytest

from forewarn.errors import InputError
from rig.maps import keys_of, load_map

REGISTER_MAP = """\
Meter X200;;;;;
Tag Name;Register;Data Type;Scale Factor;Units;Description
Temperatures;;;;;
inlet;40001;S16;0,1;°C;"at the flange; north"
flow;30011;FLOAT;;m³/h;
running;00003;BOOL;;-;
;;;;;
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_vendor_spreadsheet_loads_as_a_register_map(tmp_path, encoding):
    (tmp_path / "map.csv").write_text(REGISTER_MAP, encoding, newline="\r\n")
    machine = {"register_map": "map.csv", "sensors": {"flow": {"order": "CDAB"}}}
    sensors, _ = load_map(tmp_path, machine=machine)
    assert keys_of(sensors, "table", "address", "type", "order", "scale", "unit") == {
        "inlet": ("holding", 0, "int16", "ABCD", 0.1, "°C"),
        "flow": ("input", 10, "float32", "CDAB", 1, "m³/h"),
        "running": ("coil", 2, "int16", "ABCD", 1, ""),
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (";Register;", ";Address;", "line 4: 40001 looks like a manual's number"),
        ("S16", "S17", "line 4: 'S17' is not a known type"),
        ("0,1", "1,000", "line 4: '1,000' could be"),
        ("40001", "", "line 4: the address is missing"),
        ("Register", "Thing", "needs a header"),
    ],
)
def test_an_ambiguous_or_invalid_register_map_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_map(tmp_path, REGISTER_MAP.replace(old, new))


@pytest.mark.parametrize(
    "row",
    [
        "melt temp;40002;;1500.25",
        "melt\xa0temp;40002.0;N/A;1,500.25",
        '"melt\ntemp";40002,00;-;1.500,25',
        " melt  temp ;40\xa0002;1;1\xa0500,25",
    ],
)
def test_a_register_map_means_the_same_however_its_cells_are_formatted(tmp_path, row):
    sensor = load_map(tmp_path, f"name;register;scale;valid max\r{row}\r")[0]["melt temp"]
    assert (sensor.address, sensor.scale, sensor.valid[1]) == (1, 1, 1500.25)


def test_an_address_with_a_thousands_point_is_not_read_as_a_decimal(tmp_path):
    with pytest.raises(InputError, match=r"line 2: '12\.000' could be"):
        load_map(tmp_path, "name;address\nflow;12.000\n")


def test_the_reader_is_imported_only_for_a_map_and_openpyxl_only_for_a_workbook(tmp_path):
    load_map(tmp_path, REGISTER_MAP)
    script = """
import pathlib, sys
from forewarn.config.loading import load_config
assert "forewarn.config.register_maps.reader" not in sys.modules
assert load_config(pathlib.Path("config.toml")).machines["m"].sensors
assert "openpyxl" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
