"""Tests of ranges of time, of the choice among several time columns, and of zones in the header."""

import pytest

from forewarn.errors import InputError
from history_fixtures import read as read

RANGES = {
    "hyphen": ["2025-03-04 23:00-23:30", "2025-03-04 23:30-24:00", "2025-03-05 00:00-00:30"],
    "ends at midnight": [
        "2025-03-04 23:00-23:30",
        "2025-03-04 23:30-00:00",
        "2025-03-05 0:00-0:30",
    ],
    "last minute": ["2025-03-04 23:00-23:29", "2025-03-04 23:30-23:59", "2025-03-05 00:00-00:29"],
    "date after": ["23:00-23:30 4 Mar 2025", "23:30-24:00 4 Mar 2025", "00:00-00:30 5 Mar 2025"],
    "am or pm at the end": [
        "2025-03-04 11:00-11:30 PM",
        "2025-03-04 11:30-12:00 AM",
        "2025-03-05 12:00-12:30 AM",
    ],
    "zone at the end": [
        "2025-03-05 00:00-00:30 CET",
        "2025-03-05 00:30-01:00 CET",
        "2025-03-05 01:00-01:30 CET",
    ],
    "offset on both sides": [
        "2025-03-04T18:00-05:00/2025-03-04T18:30-05:00",
        "2025-03-04T18:30-05:00/2025-03-04T19:00-05:00",
        "2025-03-04T19:00-05:00/2025-03-04T19:30-05:00",
    ],
    "whole times": [
        "04.03.2025 23:00 - 04.03.2025 23:30",
        "04.03.2025 23:30 - 05.03.2025 00:00",
        "05.03.2025 00:00 - 05.03.2025 00:30",
    ],
}
STARTS = ["2025-03-04T23:00:00Z", "2025-03-04T23:30:00Z", "2025-03-05T00:00:00Z"]


def table(header, rows):
    return "\n".join([header, *(f"{row},{number}.5" for number, row in enumerate(rows))])


@pytest.mark.parametrize("kind", RANGES)
def test_a_range_is_placed_at_its_start(read, kind):
    history = read(table("Period,flow", RANGES[kind]))
    assert (history.times, history.by_column) == (STARTS, {"flow": [0.5, 1.5, 2.5]})
    assert "times are ranges" in history.notes


@pytest.mark.parametrize("seconds", ["", ":00"])
@pytest.mark.parametrize(
    "mark", ["-", " - ", " -", "\u2013", " \u2013 ", " to ", " bis ", "~", "/"]
)
def test_ranges_beside_a_date_column_whose_ends_could_be_offsets(read, mark, seconds):
    rows = [f"2025-03-04,0{hour}:00{seconds}{mark}0{hour + 1}:00{seconds}" for hour in range(4)]
    history = read(table("Date,Time,flow", rows))
    assert history.times == [f"2025-03-04T0{hour}:00:00Z" for hour in range(4)]


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (["04 00:00-01:00", "04 01:00-03:00", "04 03:00-03:30"], ["00:00", "01:00", "03:00"]),
        (["04 06:00-14:00", "05 06:00-14:00"], ["06:00", "06:00"]),
        (["04 00:00-05:00", "04 00:30-05:00", "04 01:00-05:00"], ["05:00", "05:30", "06:00"]),
        (["04 04:00-05:00", "04 05:00-05:00"], ["09:00", "10:00"]),
        (["04 00:00:00-03:30", "04 00:30:00-03:30"], ["03:30", "04:00"]),
        (["09 01:00-05:00", "09 03:00-04:00"], ["06:00", "07:00"]),
        (["08 00:00-05:00", "09 00:00-05:00", "10 00:00-04:00"], ["05:00", "05:00", "04:00"]),
    ],
)
def test_the_whole_column_tells_ranges_from_offsets(read, cells, times):
    history = read(table("time,flow", [f"2025-03-{cell}" for cell in cells]))
    assert [time[11:16] for time in history.times] == times


def test_one_range_or_offset_in_every_row_depends_on_the_heading(read):
    rows = ["2025-03-04 06:00-07:00", "2025-03-05 06:00-07:00"]
    assert read(table("Interval,flow", rows)).times[0] == "2025-03-04T06:00:00Z"
    history = read(table("Time,flow", rows))
    assert history.times[0] == "2025-03-04T13:00:00Z"
    assert "is taken as a time with a UTC offset" in history.notes


@pytest.mark.parametrize("cell", ["{}-{}", "0{} - 0{}", "0{}00-0{}00", "{}.00\u2013{}.00"])
def test_ranges_without_colons_beside_a_date(read, cell):
    rows = [f"2025-03-04,{cell.format(hour, hour + 1)}" for hour in (6, 7)]
    history = read(table("Date,Hours,flow", rows))
    assert history.times == ["2025-03-04T06:00:00Z", "2025-03-04T07:00:00Z"]


def test_ranges_of_dates(read):
    rows = ["2025-03-03 - 2025-03-09", "2025-03-10 - 2025-03-16"]
    assert read(table("Week,flow", rows)).times == ["2025-03-03T00:00:00Z", "2025-03-10T00:00:00Z"]


DAYS = range(13, 21)
PEAKS = [f"{day * 7 % 24:02}:{day * 13 % 60:02}" for day in DAYS]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Day,Peak time", "2025-03-{day},2025-03-{day} {peak}"),
        ("Peak time,Day", "2025-03-{day} {peak},{day}/03/2025"),
        ("Time,Date", "2025-03-{day} {peak},2025-03-{day}"),
        ("Picco,Quando", "2025-03-{day} {peak},2025-03-{day} 00:00"),
        ("Date,Sunrise", "2025-03-{day},{peak}"),
        ("Date,Peak,Time", "2025-03-{day},7.5,{peak}"),
        ("Day,Peak,Peak time", "2025-03-{day} 00:00,7.5,2025-03-{day} {peak}"),
        ("Year,Month,Day,Peak time", "2025,3,{day},2025-03-{day} {peak}"),
        ("Exported,Day", "2025-04-01 08:00,2025-03-{day}"),
        ("Last service,timestamp", "2025-02-{service} 08:00,{unix}"),
        ("Batch start,Logged", "2025-02-{service} 08:00,2025-03-{day} 00:00"),
    ],
)
def test_the_clock_is_chosen_among_several_times(read, header, row):
    rows = [
        row.format(day=day, peak=peak, service=10 + day // 4, unix=1_740_700_800 + day * 86_400)
        for day, peak in zip(DAYS, PEAKS, strict=True)
    ]
    assert read(table(f"{header},load", rows)).times == [f"2025-03-{n}T00:00:00Z" for n in DAYS]


def test_the_choice_of_clock_is_reported_and_can_be_overruled(read):
    rows = [f"2025-03-{n},2025-03-{n} {peak}" for n, peak in zip(DAYS, PEAKS, strict=True)]
    content = table("Day,Peak time,load", rows)
    assert "taken from 'Day', not 'Peak time' (--time-column" in read(content).notes
    assert read(content, time_column="Peak time").times[0] == "2025-03-13T19:49:00Z"


def test_a_date_that_many_rows_share_is_not_their_clock(read):
    rows = [f"2025-03-{13 + n // 4},2025-03-{13 + n // 4} 0{n % 4}:1{n}" for n in range(8)]
    assert read(table("Date,Measured,load", rows)).times[1] == "2025-03-13T01:11:00Z"


def test_a_unix_time_beside_its_date_is_the_clock(read):
    rows = [f"2025-03-04,{1_741_082_400 + 900 * row}" for row in range(8)]
    assert read(table("Date,timestamp,load", rows)).times[1] == "2025-03-04T10:15:00Z"


def test_a_daily_reading_keeps_its_time_of_day(read):
    rows = [f"2025-03-{day},08:{day}" for day in DAYS]
    assert read(table("Date,Time,load", rows)).times[0] == "2025-03-13T08:13:00Z"


@pytest.mark.parametrize(
    ("statement", "time"),
    [
        ("Time Zone,540", "03:00"),
        ("Time Zone,-300", "17:00"),
        ("Time Zone,+330,min", "06:30"),
        ("Time zone (minutes),60", "11:00"),
        ("Time zone: 540 minutes from UTC", "03:00"),
        ("Time Zone,9", "03:00"),
        ("Time Zone,0", "12:00"),
        ("UTC offset [h],-3.5", "15:30"),
        ("GMT Offset: +5.75 hours", "06:15"),
        ("timezone_offset,32400", "03:00"),
        ("tz_offset_minutes,120", "10:00"),
        ("Time Zone,9,Interval,60,s", "03:00"),
        ("Site,Time Zone,Elevation\nNorth,-7,1600", "19:00"),
        ("latitude,utc_offset_seconds,elevation\n52.5,3600,38", "11:00"),
        ("Time zone,+0900", "03:00"),
        ("Time zone,9:00", "03:00"),
        ("Time zone,UTC+5.5", "06:30"),
        ("Time zone,GMT-05:00", "17:00"),
        ("Time zone,Etc/GMT+5", "17:00"),
    ],
)
def test_a_zone_in_the_header(read, statement, time):
    content = f"{statement}\n\n" + table("time,flow", ["2025-03-04 12:00", "2025-03-04 12:01"])
    history = read(content)
    assert history.times[0] == f"2025-03-04T{time}:00Z"
    assert "as the header says (--timezone overrides)" in history.notes
    assert read(content, timezone="UTC").times[0] == "2025-03-04T12:00:00Z"


@pytest.mark.parametrize("zone", ["37", "UTC+37", "Local", "(UTC+01:00) Amsterdam"])
def test_a_zone_that_is_no_offset_is_refused(read, zone):
    with pytest.raises(InputError, match="give --timezone"):
        read(f"Time zone,{zone}\n" + table("time,flow", ["2025-03-04 12:00", "2025-03-04 12:01"]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Reading time", "2025-03-{day},08:{day}"),
        ("Date,Operator,Time", "2025-03-{day},Kim,08:{day}"),
        ("Date,Start,End", "2025-03-{day},08:{day},16:00"),
        ("Date,hh:min", "2025-03-13,08:{day}"),
        ("Sampled,Received", "2025-03-13 08:{day}:00,2025-03-13 09:{day}"),
        ("Day", "2025-03-{day}T03:13-05:00"),
    ],
)
def test_a_rows_own_time_of_day_is_kept(read, header, row):
    rows = [row.format(day=day) for day in (13, 14, 17, 18, 23)]
    assert read(table(f"{header},load", rows)).times[0] == "2025-03-13T08:13:00Z"


@pytest.mark.parametrize(("tags", "by_tag"), [(10, True), (300, False)])
def test_the_named_clock_of_a_long_table_outranks_the_time_of_storage(read, tags, by_tag):
    keys = [(minute, tag) for minute in range(3) for tag in range(tags)]
    keys.sort(key=lambda key: key[::-1] if by_tag else key)
    rows = [
        f"2025-03-04 10:0{minute},t{tag},2025-03-04 11:{row // 60:02}:{row % 60:02}"
        for row, (minute, tag) in enumerate(keys)
    ]
    history = read(table("Timestamp,Tag,Inserted,Value", rows))
    assert history.times == [f"2025-03-04T10:0{minute}:00Z" for minute in range(3)]


@pytest.mark.parametrize(("setting", "hour"), [("15 min", 12), ("GMT+9:00", "03")])
def test_a_time_difference_is_a_zone_only_if_it_is_written_as_one(read, setting, hour):
    content = f"Time difference,{setting}\n" + table("time,flow", ["2025-03-04 12:00"])
    assert read(content).times == [f"2025-03-04T{hour}:00:00Z"]


@pytest.mark.parametrize("footer", ["Exported,2025-06-01 08:00", "Average,1,1"])
def test_a_footer_does_not_make_a_constant_time_the_clock(read, footer):
    rows = [f"2025-03-04 10:0{row},2025-01-20 10:00" for row in range(3)]
    history = read(table("Czas,Last service,load", rows) + f"\n{footer}")
    assert history.times == [f"2025-03-04T10:0{row}:00Z" for row in range(3)]
