"""Tests of LabVIEW measurement files and TwinCAT Scope exports."""

import pytest

from forewarn.errors import InputError
from history_fixtures import read as read


def labview(x_columns, *segments):
    """Returns a file in which `|` stands for the separator."""
    return (
        f"LabVIEW Measurement|\nWriter_Version|2\nSeparator|Tab\nX_Columns|{x_columns}\n"
        "Date|2025/03/04\nTime|09:59:58.25\n***End_of_Header***|\n|\n" + "|\n".join(segments)
    )


def segment(rows, time="10:00:00", first_x=0, is_multi=False):
    def both(key, first, second):
        return f"{key}|{first}|{'|' if is_multi else ''}{second}|\n"

    return (
        "Channels|2||\n"
        + both("Date", "2025/03/04", "2025/03/04")
        + both("Time", f"{time}.0000000000000000000", f"{time}.0000140000000000000")
        + both("Y_Unit_Label", "Volts", "g")
        + both("X_Dimension", "Time", "Time")
        + both("X0", f"{first_x:E}", f"{first_x:E}")
        + both("Delta_X", "2.000000", "2.000000")
        + f"***End_of_Header***||\nX_Value|a|{'X_Value|' if is_multi else ''}b|Comment\n"
        + "".join(f"{row}\n" for row in rows)
    )


LABVIEW = {
    "one x column": labview("One", segment(["0.0|1.125|5|start", "2.0|2.125|6", "4.0|3.125|7"])),
    "no x column": labview("No", segment(["|1.125|5", "|2.125|6", "|3.125|7"])),
    "an x column each": labview(
        "Multi", segment(["0|1.125|0|5", "2|2.125|2|6", "4|3.125|4|7"], is_multi=True)
    ),
    "x restarts": labview(
        "One", segment(["0|1.125|5", "2|2.125|6"]), segment(["0|3.125|7"], "10:00:04")
    ),
    "x goes on": labview(
        "One", segment(["0|1.125|5", "2|2.125|6"]), segment(["4|3.125|7"], "10:00:04", 4)
    ),
    "x goes on from the same time": labview(
        "One", segment(["0|1.125|5", "2|2.125|6"]), segment(["4|3.125|7"], first_x=4)
    ),
    "segments without x": labview(
        "No", segment(["|1.125|5", "|2.125|6"]), segment(["|3.125|7"], "10:00:04")
    ),
    "a later file of a series": labview(
        "One", segment(["600|1.125|5", "602|2.125|6", "604|3.125|7"], first_x=600)
    ),
    "seconds since 1904": labview(
        "One",
        segment(["3823927200|1.125|5", "3823927202|2.125|6", "3823927204|3.125|7"], "11:00:00"),
    ),
}


@pytest.mark.parametrize(("separator", "mark"), [("\t", "."), ("\t", ","), (",", ".")])
@pytest.mark.parametrize("kind", LABVIEW)
def test_each_kind_of_labview_file_gives_the_same_rows(read, kind, separator, mark):
    history = read(LABVIEW[kind].replace(".", mark).replace("|", separator))
    assert history.times == [f"2025-03-04T10:00:0{second}Z" for second in (0, 2, 4)]
    assert history.by_column == {"a": [1.125, 2.125, 3.125], "b": [5, 6, 7]}
    assert history.units == {"a": "Volts", "b": "g"}


def test_labview_times_are_local_unless_they_count_from_1904(read):
    def start(kind):
        return read(LABVIEW[kind].replace("|", "\t"), timezone="Europe/Berlin").times[0]

    assert start("one x column") == "2025-03-04T09:00:00Z"
    assert start("seconds since 1904") == "2025-03-04T10:00:00Z"


def test_a_labview_spectrum_is_refused(read):
    spectrum = LABVIEW["one x column"].replace("X_Dimension|Time", "X_Dimension|Frequency")
    with pytest.raises(InputError, match="X values are not times"):
        read(spectrum.replace("|", "\t"))


START = 133_855_560_000_000_000
"""2025-03-04 10:00 UTC as a Windows file time."""
TWINCAT_TITLE = (
    "Name|Press 4\nFile|C:\\scope\\press\n"
    f"Starttime of export|{START}|Dienstag, 4 März 2025|11:00:00.000\n\n\n"
)
TWINCAT_PROPERTIES = (
    "Name|force|Name|speed\nSymbolComment||SymbolComment|of the ram\n"
    "Data-Type|REAL64|Data-Type|INT16\nSampleTime[ms]|500|SampleTime[ms]|1000\n"
    "Offset|0|Offset|0\nUnit|kN (Force)|Unit|(None)\nUnit Offset|0|Unit Offset|0\n\n"
)
TWINCAT = {
    "the slow channel ends early": TWINCAT_PROPERTIES
    + "0|1.125|0|5\n500|2.125|1000|6\n1000|3.125||",
    "the slow channel repeats": TWINCAT_PROPERTIES
    + "0|1.125|0|5|\n500|2.125|0|5|\n1000|3.125|1000|6|\nEOF\n",
    "full timestamps": TWINCAT_PROPERTIES
    + f"{START}|1.125|{START}|5\n{START + 5_000_000}|2.125|{START + 10**7}|6\n"
    + f"{START + 10**7}|3.125",
    "one time column": "Name|force|speed\nUnit|kN (Force)|(None)\n"
    "0|1.125|5\n500|2.125|\n1000|3.125|6",
}


@pytest.mark.parametrize(("separator", "mark"), [("\t", ","), (";", ","), (",", ".")])
@pytest.mark.parametrize("kind", TWINCAT)
def test_each_kind_of_twincat_export_gives_the_same_rows(read, kind, separator, mark):
    history = read((TWINCAT_TITLE + TWINCAT[kind].replace(".", mark)).replace("|", separator))
    assert [time[11:] for time in history.times] == ["10:00:00Z", "10:00:00.500Z", "10:00:01Z"]
    assert history.times[0].startswith("2025-03-04")
    assert history.by_column == {"force": [1.125, 2.125, 3.125], "speed": [5, None, 6]}
    assert history.units == {"force": "kN"}


def test_a_twincat_export_without_its_start_has_no_date(read):
    history = read(TWINCAT["the slow channel repeats"].replace("|", "\t"))
    assert history.times[0] == "2000-01-01T00:00:00Z"
    assert "its times count from 2000-01-01" in history.notes


@pytest.mark.parametrize("title", ["Name,Oven,Name,Line 2", "Name,Oven\nSampleTime[ms],1000"])
def test_a_table_with_its_own_header_is_no_twincat_export(read, title):
    history = read(f"{title}\nTime,a,b,c\n0,1,2,3\n1,4,5,6\n")
    assert (history.columns, history.period) == (["a", "b", "c"], 1)
