"""Tests of the scale that a register map gives each sensor."""

import pytest

from forewarn.errors import InputError
from rig.agents import DATA
from rig.maps import keys_of, load_map

CASES = DATA.parent / "cases/maps"


@pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are absent")
@pytest.mark.parametrize(
    ("file", "name", "expected"),
    [
        ("factor_is_divisor.csv", "Battery voltage", ("holding", 259, "uint16", 0.01)),
        ("factor_is_divisor.csv", "Battery current", ("holding", 261, "int16", 0.1)),
        ("division_factor_ignored.csv", "Outdoor temperature", ("holding", 1, "int16", 0.1)),
        ("division_factor.csv", "Supply line (BT2)", ("input", 5, "int16", 0.1)),
        ("fraction_scale.csv", "Motor current", ("holding", 4, "uint16", 0.1)),
        ("fraction_scale.csv", "Run_stop state", ("holding", 5, "uint16", 1)),
    ],
)
def test_the_shared_cases_are_read_rightly(tmp_path, file, name, expected):
    sensors, _ = load_map(tmp_path, file=str(CASES / file))
    assert keys_of(sensors, "table", "address", "type", "scale")[name] == expected


@pytest.mark.parametrize(
    ("headings", "cells", "scale", "unit"),
    [
        ("Scale", "0,1", 0.1, ""),
        ("Scale", "1/10", 0.1, ""),
        ("Scale", "÷100", 0.01, ""),
        ("Scale", "x0.01", 0.01, ""),
        ("Scale", "10^-2", 0.01, ""),
        ("Scale", "10⁻³", 0.001, ""),
        ("Scale", "1E-3", 0.001, ""),
        ("Scaling", "100 = 1 Hz", 0.01, "Hz"),
        ("Scaling", "0.1 V", 0.1, "V"),
        ("Scaling", "value/10", 0.1, ""),
        ("Division factor", "60", 1 / 60, ""),
        ("Factor (divide by)", "10", 0.1, ""),
        ("Teiler;Einheit", "10;°C", 0.1, "°C"),
        ("Multiplier", "10", 10, ""),
        ("Scale;Divisor", "5;100", 0.05, ""),
        ("Decimal places", "2", 0.01, ""),
        ("Dec", "1", 0.1, ""),
        ("Exponent", "-1", 0.1, ""),
        ("Conversion index", "-2", 0.01, ""),
        ("Resolution", "0.01 A", 0.01, "A"),
        ("Resolution;Type", "0.01;float", 1, ""),
        ("Type;Format", "U32;FIX2", 0.01, ""),
        ("Unit", "0.1V", 0.1, "V"),
        ("Unit", "10 Wh", 10, "Wh"),
        ("Unit", "bar/100", 0.01, "bar"),
        ("Unit", "m3/10", 0.1, "m3"),
        ("Unit", "V:10", 0.1, "V"),
        ("Unit", "kWh/m2", 1, "kWh/m2"),
        ("Unit;Scale", "0.1 V;0.1", 0.1, "V"),
        ("Unit", "V 10^-2", 0.01, "V"),
        ("Unit", "100%", 1, "100%"),
        ("Unit", "1/min", 1, "1/min"),
        ("Unit", "m3/h", 1, "m3/h"),
        ("Unit", "0=Off, 1=On", 1, ""),
        ("Type;Scale;Range", "U16;10;0 to 655350", 10, ""),
    ],
)
def test_a_factor_that_shows_its_meaning_gives_no_warning(tmp_path, headings, cells, scale, unit):
    sensors, warnings = load_map(tmp_path, f"Name;Address;{headings}\nx;7;{cells}\n")
    assert (sensors["x"].scale, sensors["x"].unit, warnings) == (scale, unit, "")


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Type;Range", "U16;0 to 6553.5"),
        ("Type;Range", "S16;\N{MINUS SIGN}3276,8 … 3276,7"),
        ("Type;Range", "U16;[0, 6553]"),
        ("Range;Unit", "0.5~99.9 Hz;Hz"),
        ("Min;Max", "-40;120.5"),
        ("Unit;Note", "0.1 V;"),
    ],
)
def test_one_row_that_shows_a_factor_to_divide_settles_its_column(tmp_path, headings, cells):
    text = f"Name;Address;Factor;{headings}\nx;7;10;{cells}\ny;9;100;;\n"
    sensors, warnings = load_map(tmp_path, text)
    assert keys_of(sensors, "scale") == {"x": 0.1, "y": 0.01}
    assert "divide" in warnings and "ambiguous" not in warnings


@pytest.mark.parametrize(
    ("heading", "cell", "taken"),
    [
        ("Scale", "10", 10),
        ("Scale factor", "1000", 1000),
        ("Factor", "x100", 100),
        ("Gain", "10", 0.1),
    ],
)
def test_an_ambiguous_factor_is_warned_of_until_it_is_settled(tmp_path, heading, cell, taken):
    text = f"Name;Address;{heading};Range\nx;7;{cell};0-65535\ny;8;1;\n"
    sensors, warnings = load_map(tmp_path, text)
    assert keys_of(sensors, "scale") == {"x": taken, "y": 1}
    assert "'x': " in warnings and "ambiguous" in warnings and 'set factor = "' in warnings
    number = int(cell.lstrip("x"))
    for settings, scale in (
        ({"factor": "divide"}, 1 / number),
        ({"factor": "multiply"}, number),
        ({"machine": {"sensors": {"x": {"scale": 3}}}}, 3),
    ):
        sensors, warnings = load_map(tmp_path, **settings)
        assert (sensors["x"].scale, warnings) == (scale, "")


def test_decimals_do_not_scale_a_float_whose_type_the_config_gives(tmp_path):
    sensors, _ = load_map(tmp_path, "Title,Address,Decimals\nx,0,2\n", type="float32")
    assert sensors["x"].scale == 1


def test_rows_that_disagree_each_follow_their_own_range(tmp_path):
    rows = "a,0,10,0-6553.5\nb,1,0.1,0-6553.5\nc,2,100,0-655.35\nd,3,10,\n"
    sensors, warnings = load_map(tmp_path, f"title,address,scale,range\n{rows}")
    assert keys_of(sensors, "scale") == {"a": 0.1, "b": 0.1, "c": 0.01, "d": 0.1}
    assert "ambiguous" in warnings


def test_small_whole_factors_may_be_powers_of_ten(tmp_path):
    sensors, warnings = load_map(tmp_path, "name,address,scale\na,0,-2\nb,1,0\nc,2,1\n")
    assert keys_of(sensors, "scale") == {"a": 0.01, "b": 1, "c": 10} and "powers of ten" in warnings
    sensors, warnings = load_map(tmp_path, "name,address,scale\na,0,-1\n")
    assert sensors["a"].scale == -1 and 'factor = "exponent"' in warnings
    assert load_map(tmp_path, factor="exponent")[0]["a"].scale == 0.1


@pytest.mark.parametrize(
    ("heading", "cell", "warning"),
    [
        ("Kerroin", "10", "'Kerroin' could change values"),
        ("Step", "0.5", "'Step' could change values"),
        ("Conversion", "see table 4", "'Conversion' could change values"),
        ("Swap words", "yes", "'Swap words' could change values"),
        ("Slave ID", "3", "'Slave ID' could change values"),
        ("Resolution", "12 bit", "'Resolution' could change values"),
        ("Bits", "12", "'Bits' could change values"),
        ("Scale,Gain", "1,10", "'Gain' could change values"),
        ("Notes", "Value weight: Volt*10", "mentions a factor"),
        ("Description", "in 0.1 °C", "mentions a factor"),
        ("Value (x0.1)", "", "'Value (x0.1)' mentions a factor"),
        ("Remarks", "BCD coded", "mentions BCD"),
        ("Type,Remarks", "float,low word first", "byte order"),
        ("Unit", "°C x 10", "ambiguous"),
        ("Unit", "10x°C", "ambiguous"),
        ("Unit", "m3/h x 60", "ambiguous"),
        ("Unit", "Litres/minutex100", "mentions a factor"),
        ("Unit", "m3/hX10", "mentions a factor"),
        ("Unit", "Vx0.1", "mentions a factor"),
        ("Scale", "1,5", "beyond the last heading"),
    ],
)
def test_what_could_change_a_value_is_not_passed_over_quietly(tmp_path, heading, cell, warning):
    sensors, warnings = load_map(tmp_path, f"Name,Address,{heading}\nx,7,{cell}\n")
    assert sensors["x"].scale == 1 and warning in warnings


def test_a_factor_in_a_title_is_warned_of(tmp_path):
    sensors, warnings = load_map(tmp_path, "Values are multiplied by 10\nName,Address\nx,7\n")
    assert sensors["x"].scale == 1 and "by 10' mentions a factor" in warnings


def test_a_factor_in_a_remark_or_a_unit_is_applied_once_the_user_says_what_it_does(tmp_path):
    text = """\
Name,Address,Notes,Unit
a,0,Value weight: Volt*10
b,1,in 0.01 A
c,2,,l/minx100
d,3,,10xV
Aux10,4,,lux
"""
    sensors, warnings = load_map(tmp_path, text, factor="divide")
    assert keys_of(sensors, "scale") == {"a": 0.1, "b": 0.01, "c": 0.01, "d": 0.1, "Aux10": 1}
    assert not warnings


def test_columns_that_cannot_change_a_value_give_no_warning(tmp_path):
    headings = "No.,Name,Address,Default,Min,Max,Area,Accuracy,Since version,R/W,Comment"
    text = f"{headings}\n1,x,7,10,0,100,boiler,0.5%,1.10,RW,at the flange\n"
    sensors, warnings = load_map(tmp_path, text)
    assert (sensors["x"].scale, sensors["x"].valid, warnings) == (1, None, "")


def test_the_user_can_give_a_column_its_meaning(tmp_path):
    text = "Nimi,Osoite,Kerroin,Scale\nx,7,10,5\n"
    columns = {"Nimi": "name", "osoite": "address", "Kerroin": "divisor", "Scale": "ignore"}
    sensors, warnings = load_map(tmp_path, text, columns=columns)
    assert (sensors["x"].address, sensors["x"].scale, warnings) == (7, 0.1, "")
    with pytest.raises(InputError, match="did you mean 'divisor'"):
        load_map(tmp_path, columns=columns | {"Kerroin": "divisior"})
    with pytest.raises(InputError, match="no column 'Keroin'; did you mean 'Kerroin'"):
        load_map(tmp_path, columns=columns | {"Keroin": "divisor"})


def test_a_tag_list_scales_by_its_raw_and_scaled_ranges(tmp_path):
    text = (
        "Tag Name,Address,Data Type,Scan Rate,Scaling,Raw Low,Raw High,Scaled Low,Scaled High,"
        "Scaled Data Type,Eng Units\nlevel,400011,Word,100,Linear,4000,20000,0,8,Double,m\n"
    )
    sensors, warnings = load_map(tmp_path, text)
    assert keys_of(sensors, "address", "scale", "offset") == {"level": (10, 0.0005, -2)}
    assert not warnings


@pytest.mark.parametrize("first", [40_000, 40_001])
def test_a_sunspec_value_takes_its_power_of_ten_from_the_named_row(tmp_path, first):
    rows = [
        (69, "ID", "uint16", ""),
        (71, "A", "uint16", "A_SF"),
        (75, "A_SF", "sunssf", ""),
        (83, "W", "int16", "W_SF"),
        (84, "W_SF", "sunssf", ""),
        (300, "W", "int16", "W_SF"),
        (301, "W_SF", "sunssf", ""),
    ]
    text = "".join(f"{first + at},{first + at},{','.join(cells)}\n" for at, *cells in rows)
    sensors, _ = load_map(tmp_path, f"Start,End,Name,Type,Scale Factor\n{text}")
    assert keys_of(sensors, "address", "exponent_address", "invalid") == {
        "ID": (40_069, None, (65_535,)),
        "A": (40_071, 40_075, (65_535,)),
        "W": (40_083, 40_084, (-32_768,)),
        f"W_{first + 300}": (40_300, 40_301, (-32_768,)),
    }


def test_a_scale_factor_register_is_found_by_its_name(tmp_path):
    text = "title,address\nAC_VA,0\nAC_VA_SF,1\nAC_VAR,2\nAC_VAR_SF,3\nStatus,4\n"
    sensors, warnings = load_map(tmp_path, text)
    assert keys_of(sensors, "exponent_address") == {"AC_VA": 1, "AC_VAR": 3, "Status": None}
    assert "named like them" in warnings
