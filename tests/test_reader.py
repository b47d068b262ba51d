"""Tests of the history reader on kinds of export, each written as a few lines of text."""

import bz2
import gzip
import io
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from forewarn.errors import InputError
from history_fixtures import read as read

# Each export holds a = 1.5 and b = 2 at 14:05 UTC on 31 January 2024, and a = 2.5 and b = 3
# a minute later.
EXPORTS = {
    "german excel": "Datum;Uhrzeit;a;b;\n;;°C;bar;\n31.01.2024;14:05;1,5;2;\n"
    "31.01.2024;14:06;2,5;3;\nSumme;;4;5;\n",
    "french excel": "Horodatage;a;b\n31 janv. 2024 14:05;1,5;2\n31 janv. 2024 14:06;2,5;3\n",
    "quoted commas": 'time,a,b\n2024-01-31 14:05,"1,5",2\n2024-01-31 14:06,"2,5",3\n',
    "dated title": "Report\nFrom,2024-01-31 00:00,\n2024-02-01 08:00,,\n\ntime,a,b\n"
    "2024-01-31 14:05,1.5,2\n2024-01-31 14:06,2.5,3\n",
    "hobo": '"Plot Title: 1"\n"#","Date Time, GMT-05:00","a","b","Stopped"\n'
    "1,01/31/24 09:05:00 AM,1.5,2\n2,01/31/24 09:06:00 AM,2.5,3,Logged\n",
    "zone in title": "Time zone: Europe/Berlin\ntime,a,b\n2024-01-31 15:05,1.5,2\n"
    "2024-01-31 15:06,2.5,3\n",
    "pandas": ",time,a,b\n0,2024-01-31 15:05:00+01:00,1.5,2\n1,2024-01-31 15:06:00+01:00,2.5,3\n",
    "newest first": "time,a,b\n2024-01-31T14:06:00Z,2.5,3\n2024-01-31T14:05:00Z,1.5,2\n",
    "grafana": 'sep=,\n"Time","a","b"\n1706709900000,1.5 °C,2%\n1706709960000,2.5 °C,3%\n',
    "node-red": "time,a,b\nWed Jan 31 2024 15:05:00 GMT+0100 (Central European Time),1.5,2\n"
    "Wed Jan 31 2024 15:06:00 GMT+0100 (Central European Time),2.5,3\n",
    "spreadsheet days": "Time;a;b\n45322,58681;1,5;2\n45322,5875;2,5;3\n",
    "time as digits only": "timestamp,a,b\n20240131140500,1.5,2\n20240131140600,2.5,3\n",
    "a column for each part of the time": "Year,Month,Day,Hour,Minute,a,b\n"
    "2024,1,31,14,5,1.5,2\n2024,1,31,14,6,2.5,3\n",
    "separated by blanks": "date time a b\n2024-01-31 14:05:00   1.5  2\n"
    "2024-01-31 14:06:00   2.5  3\n",
    "page breaks": "date time a b\n\f\n2024-01-31 14:05 1.5 2\n\f\n2024-01-31 14:06 2.5 3\n",
    "cell of two lines": 'time,a,b,"long\nremark"\n2024-01-31 14:05,1.5,2,"x\ny"\n'
    "2024-01-31 14:06,2.5,3,z\n",
    "joined files": "time,a,b\n2024-01-31 14:05,1.5,2\ntime,a,b\n2024-01-31 14:06,2.5,3\n",
    "pi, tag by tag": "Tag,Timestamp,Value,Status\na,31-Jan-24 14:05:00,1.5,Good\n"
    "a,31-Jan-24 14:06:00,2.5,Good\nb,31-Jan-24 14:05:00,2,Good\nb,31-Jan-24 14:06:00,3,Good\n",
    "ignition": "tagpath,intvalue,floatvalue,dataintegrity,t_stamp\na,,1.5,192,1706709900000\n"
    "b,2,,192,1706709900000\na,,2.5,192,1706709960000\nb,3,,192,1706709960000\n",
    "wonderware": "DateTime,TagName,Value,vValue,Quality,OPCQuality\n"
    "2024-01-31 14:05:00.0000000,a,1.5,1.5,0,192\n2024-01-31 14:05:00.0000000,b,2,2,0,192\n"
    "2024-01-31 14:06:00.0000000,a,2.5,2.5,0,192\n2024-01-31 14:06:00.0000000,b,3,3,0,192\n",
    "factorytalk": ";Date,Time,Millitm,Tagname,Value,Status,Marker\n"
    "01/31/2024,14:05:00,000,a,1.5,,B\n01/31/2024,14:05:00,000,b,2,,B\n"
    "01/31/2024,14:06:00,000,a,2.5,,\n01/31/2024,14:06:00,000,b,3,,E\n",
    "influxdb": "#group,false,false,true,false,false,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
    "#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,_measurement\n"
    ",,0,2024-01-01T00:00:00Z,2024-01-31T14:05:00Z,1.5,a,m\n"
    ",,0,2024-01-01T00:00:00Z,2024-01-31T14:06:00Z,2.5,a,m\n"
    ",,1,2024-01-01T00:00:00Z,2024-01-31T14:05:00Z,2,b,m\n"
    ",,1,2024-01-01T00:00:00Z,2024-01-31T14:06:00Z,3,b,m\n",
    "long layout with unknown headings": "quando;cosa;quanto\n31/01/2024 14:05;a;1,5\n"
    "31/01/2024 14:05;b;2\n31/01/2024 14:06;a;2,5\n31/01/2024 14:06;b;3\n",
    "a time column for each value": "a Time;a;b Time;b\n31.01.2024 14:05;1,5;31.01.2024 14:05;2\n"
    "31.01.2024 14:06;2,5;31.01.2024 14:06;3\n",
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_each_kind_of_export_gives_the_same_rows(read, kind):
    history = read(EXPORTS[kind])
    assert history.columns == ["a", "b"]
    assert history.times == ["2024-01-31T14:05:00Z", "2024-01-31T14:06:00Z"]
    assert history.values == [[1.5, 2], [2.5, 3]]
    assert history.period == 60


def table(*rows, header="time;a"):
    return "\n".join([header, *rows])


def minute_table(*cells):
    """Returns a table of one sensor, with the cells one minute apart."""
    start = datetime(2024, 1, 31)
    return table(
        *(f"{start + timedelta(minutes=minute)};{cell}" for minute, cell in enumerate(cells))
    )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1.234", "7"], [1234.5, 1234, 7]),
        (["1,234.5", "1,234", "1'234"], [1234.5, 1234, 1234]),
        (["1\u202f234,5", "\u22122,5", "2,5-"], [1234.5, -2.5, -2.5]),
        (["Bad", "1.5", "#N/A", "inf", "1_0"], [None, 1.5, None, None, None]),
        (["ON", "off", "True", "0"], [1, 0, 1, 0]),
        (["21.5", "OFF", "22"], [21.5, None, 22]),
        (["900 W", "1.2 kW", "950 W"], [900, None, 950]),
    ],
)
def test_number_formats_and_on_off_words(read, cells, values):
    assert read(minute_table(*cells)).values == [[value] for value in values]


def test_later_rows_and_other_files_decide_the_decimal_mark(read):
    ambiguous = ["987", "1.012"] * 1500
    assert read(minute_table(*ambiguous, "1.012,5")).values[1] == [1012]
    assert read(minute_table(*ambiguous), table("2025-01-01 00:00;0,5")).values[1] == [1012]
    assert read(minute_table(*ambiguous), decimal=".").values[1] == [1.012]


def test_date_order_comes_from_the_dates_other_files_header_or_option(read):
    first = "01/02/2024 23:59;1"
    assert read(table(first, "02/02/2024 00:00;2")).times[0].startswith("2024-02-01")
    assert read(table(first, "01/03/2024 00:00;2")).times[0].startswith("2024-01-02")
    assert read(table(first), table("01/03/2024 00:00;2")).times[0].startswith("2024-01-02")
    assert read(table(first), table("20/03/2024 00:00;2")).times[0].startswith("2024-02-01")
    assert read(table(first, header="MM/DD/YYYY;a")).times[0].startswith("2024-01-02")
    assert read(table(first), date_order="dmy").times[0].startswith("2024-02-01")


@pytest.mark.parametrize(
    ("content", "read_options", "message"),
    [
        (table("01/02/2024 10:00;1"), {}, "line 2: .*--date-order dmy"),
        (table("13/02/2024 10:00;1"), {"date_order": "mdy"}, "line 2: 13/02/2024 cannot be"),
        (table("13/02/2024 10:00;1", "02/14/2024 10:00;1"), {}, "mixes two orders"),
        (minute_table("987", "1,012"), {}, "line 3: .*--decimal"),
        ("a,b\n1,2\n", {}, "no time column.*--step"),
        ("time,a\n05:00.0,1\n05:01.0,2\n", {"step": 1}, "line 2: cannot read '05:00.0'"),
        ("time,a\n2024-01-31 14:05,1,5\n", {}, "line 1: names 2 columns, but the rows have 3"),
        (table("2024-01-31 14:05 CST;1"), {}, "line 2: .*--timezone"),
        (minute_table(1), {"timezone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
        (minute_table(1), {"encoding": "klingon"}, "--encoding"),
        (
            minute_table(1, 2) + "\ntime;b\n2024-02-01 00:00;1",
            {},
            "line 4: a table with other columns",
        ),
        ("date,time,a\n2024-01-31,930,1\n", {}, "line 2: cannot read '930'"),
        ("a,2,time\n9\n", {}, "no time column"),
        ("", {}, "is empty"),
        ("time,a\n", {}, "no rows of readings"),
        ("1," * 600_000, {}, "line 1: is longer than"),
        ("1," * 20_000, {}, "more than 10,000 columns"),
        (bytes(range(256)) * 9, {}, "not a text file"),
        (gzip.compress(minute_table(*range(999)).encode())[:-99], {}, "cut short"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_ambiguous_or_damaged_files_are_refused_with_a_reason(read, content, read_options, message):
    with pytest.raises(InputError, match=message):
        read(content, **read_options)


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_is_read_at_any_compression_level(read, level):
    assert read(bz2.compress(minute_table(1, 2).encode(), level)).values == [[1], [2]]


def test_daily_rows_at_midnight_with_an_offset_are_read(read):
    history = read(table("29/06/2024 00:00 +01:00;1", "30/06/2024 00:00 +01:00;2"))
    assert history.times == ["2024-06-28T23:00:00Z", "2024-06-29T23:00:00Z"]


def test_times_at_and_across_midnight(read):
    history = read(table("1/30/2024 24:00;1", "1/31/2024 12:30 AM;2", "1/31/2024 12:30 PM;3"))
    assert history.times == [f"2024-01-31T{time}:00Z" for time in ("00:00", "00:30", "12:30")]
    assert read(table("23:59:59;1", "00:00:00;2")).times[1] == "2000-01-02T00:00:00Z"


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_repeated_at_the_end_of_summer_time(read, order):
    local_times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [
        f"2024-10-27 {time};{tag};{row}" for tag in "ab" for row, time in enumerate(local_times)
    ]
    history = read(table(*rows[::order], header="time;tag;value"), timezone="Europe/Berlin")
    assert history.values == [[row, row] for row in range(6)]
    assert (history.times[0], history.times[-1]) == ("2024-10-26T23:30:00Z", "2024-10-27T02:00:00Z")


def test_rows_that_share_a_minute_are_spread_over_that_minute(read):
    history = read(table(*(f"2024-01-31 14:0{row // 6};{row}" for row in range(18))))
    assert (len(history.times), history.times[7], history.period) == (
        18,
        "2024-01-31T14:01:10Z",
        10,
    )


def test_a_row_that_repeats_a_time_is_kept_only_if_its_value_differs(read):
    minutes_and_values = [(0, 1), (0, 1), (1, 2), (1, 3)]
    history = read(
        table(*(f"2024-01-31 14:0{minute};{value}" for minute, value in minutes_and_values))
    )
    assert history.values == [[1], [2], [3]]


def test_a_value_of_bad_quality_is_read_as_missing(read):
    rows = ["2024-01-31 14:05;a;1;192", "2024-01-31 14:06;a;0;24"]
    history = read(table(*rows, header="time;tag;value;quality"))
    assert history.values == [[1], [None]]
    assert "bad quality read as missing: 1" in history.notes


def test_machines_in_one_table_are_kept_apart(read):
    rows = [
        f"2024-01-31 14:0{row};M{machine};{machine};{row}" for row in (0, 1) for machine in (1, 2)
    ]
    history = read(table(*rows, header="time;line;a;b"))
    assert dict(zip(history.columns, history.values[1], strict=True)) == {
        "M1.a": 1,
        "M2.a": 2,
        "M1.b": 1,
        "M2.b": 1,
    }


def test_period_is_the_rounded_gap_between_one_sensors_readings(read):
    rows = [f"{1.7e9 + row * 59.98 + tag / 9};t{tag};1" for row in range(50) for tag in range(3)]
    assert read(table(*rows, header="time;tag;value")).period == 60


def test_without_a_time_column_a_damaged_row_leaves_a_gap(read):
    history = read("a,b\n1,2\n3,4,5,6\n5,6\n7,8\n9,9\n1,1\nTotal,9\n", step=2)
    assert history.times[:2] == ["2000-01-01T00:00:00Z", "2000-01-01T00:00:04Z"]
    assert len(history.times) == 5


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Kühler °C", "cp1252"), ("Температура воды", "cp1251"), ("温度", "utf-16-le")],
)
def test_encodings(read, name, encoding):
    assert read(table("2024-01-31 14:05;1", header=f"time;{name}").encode(encoding)).columns == [
        name
    ]


def test_a_workbook_in_a_zip(read):
    book, saved, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["Report"], [], ["Time", "a [bar]", "b"], [datetime(2024, 1, 31), 1.012, True]):
        book.active.append(row)
    book.active.append([datetime(2024, 1, 31, 0, 1), 987])
    book.save(saved)
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("log.xlsx", saved.getvalue())
        archive.writestr("readme.txt", "Exported for maintenance.")
    history = read(packed.getvalue())
    assert (history.values, history.units) == ([[1.012, 1], [987, None]], {"a [bar]": "bar"})
    assert "readme.txt: skipped" in history.notes
