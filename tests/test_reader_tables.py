"""Tests of files with several machines, several tables, a long preamble or status flags."""

from datetime import datetime, timedelta

import pytest

from forewarn.errors import InputError
from history_fixtures import read as read


def at(minute, second=0):
    return datetime(2025, 3, 4, 10) + timedelta(minutes=minute, seconds=second)


def lines(*parts):
    """Joins lines, and lists of lines, into the text of a file."""
    return "\n".join(line for part in parts for line in ([part] if isinstance(part, str) else part))


@pytest.mark.parametrize(("by_machine", "count"), [(False, 4), (True, 4), (True, 1300)])
@pytest.mark.parametrize(
    ("heading", "machines"),
    [
        ("Turbine", ["1", "2", "3"]),
        ("Turbine", ["T1", "T2"]),
        ("Unit", ["7", "8"]),
        ("Unit", ["A", "B"]),
        ("ID", ["101", "205"]),
        ("device_id", ["0", "1"]),
        ("Molen", ["11", "12", "13"]),
        ("Molen", ["Noord", "Zuid"]),
    ],
)
def test_machines_that_share_times_are_kept_apart(read, heading, machines, by_machine, count):
    rows = [(minute, n) for minute in range(count) for n in range(len(machines))]
    rows.sort(key=lambda row: row[::-1] if by_machine else row)
    body = [f"{at(minute)},{machines[n]},{1000 * n + minute},{n}.5" for minute, n in rows]
    history = read(lines(f"Time,{heading},Power,Wind", body))
    assert history.by_column == {
        **{
            f"{name}.Power": [1000 * n + m for m in range(count)] for n, name in enumerate(machines)
        },
        **{f"{name}.Wind": [n + 0.5] * count for n, name in enumerate(machines)},
    }


@pytest.mark.parametrize(("heading", "prefix"), [("pump_no", ""), ("id", ""), ("Pump", "P")])
def test_named_machines_need_not_share_times(read, heading, prefix):
    body = [f"{at(minute, n)},{prefix}{n},{n}.5,{minute}" for minute in range(3) for n in (1, 2)]
    history = read(lines(f"time,{heading},flow,head", body))
    assert history.by_column[f"{prefix}2.flow"] == [None, 2.5] * 3


def test_a_machine_is_named_by_two_columns_or_beside_a_tag(read):
    keys = [(minute, a, b) for minute in range(3) for a in (1, 2) for b in (1, 2)]
    body = [f"{at(minute)},{a},{b},{a}{b}.5" for minute, a, b in keys]
    assert read(lines("time,Site,Turbine,Power", body)).by_column["2.1.Power"] == [21.5] * 3
    body = [f"{at(minute)},{a},t{b},{a}{b}.5" for minute, a, b in keys]
    assert read(lines("time,Turbine,tag,value", body)).by_column["2.t1"] == [21.5] * 3


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Second", lambda row: row % 2 * 30),
        ("Motor", lambda row: 1400 + row * 7 % 50),
        ("Pump", lambda row: row // 10 % 2),
    ],
)
def test_a_reading_beside_coarse_times_is_no_machine(read, heading, cell):
    body = [f"{at(row // 2)},{cell(row)},{row}.5" for row in range(80)]
    history = read(lines(f"time,{heading},flow", body))
    assert (history.columns, history.period) == ([heading, "flow"], 30)
    assert "give --tag-column" in history.notes


def test_the_tag_column_can_be_given_or_ruled_out(read):
    body = [f"{at(row)},{row % 2},{row}.5" for row in range(4)]
    content = lines("time,side,flow", body)
    assert read(content).columns == ["side", "flow"]
    assert read(content, tag_column="side").by_column["1.flow"] == [None, 1.5, None, 3.5]
    with pytest.raises(InputError, match="--tag-column: no column 'sid'; did you mean 'side'"):
        read(content, tag_column="sid")
    body = [f"{at(row // 2)},{row % 2},{row}.5" for row in range(8)]
    assert read(lines("time,side,flow", body), tag_column="none").columns == ["side", "flow"]


NAMES = "Time,flow,level"
OTHER_TABLES = {
    "notes": ["Time,Note", *(f"{at(n - 60)},Battery {n}% used" for n in range(40))],
    "padded notes": ["Notes,,", "Time,Note,", *(f"{at(n - 60)},Door open," for n in range(40))],
    "alarms": ["Time,Alarm,Limit", *(f"{at(n - 60)},Too hot,{n}" for n in range(40))],
    "events": ["Time,Code,Text", *(f"{at(n - 60)},{n},Door open" for n in range(3))],
    "notes without names": ["Notes:", *(f"{at(n - 60)},Door open," for n in range(3))],
    "foreign notes": ["Quando,Nota", *(f"{at(n - 60)},Porta aperta" for n in range(40))],
    "channels": ["Channel,Gain,Offset", *(f"{n},1.5,0.25" for n in range(40))],
    "statistics": ["Sensor,Min,Max", "flow,0.5,9.5", "level,0,9"],
    "daily summary": ["Daily summary", "Date,flow,level", "2025-03-03,7,8", "2025-03-04,7,8"],
    "daily extremes": ["Date,Min,Max", "2025-03-03,7,8", "2025-03-04,7,8"],
}


def readings(count):
    return [f"{at(row)},{row}.5,{row}" for row in range(count)]


@pytest.mark.parametrize(("place", "count"), [("before", 8), ("after", 8), ("after", 2100)])
@pytest.mark.parametrize("kind", OTHER_TABLES)
def test_other_tables_are_passed_over(read, kind, place, count):
    tables = [OTHER_TABLES[kind], "", [NAMES, *readings(count)]]
    history = read(lines(*(tables if place == "before" else tables[::-1])))
    assert history.columns == ["flow", "level"]
    assert history.values == [[row + 0.5, row] for row in range(count)]
    assert "other tables passed over" in history.notes or "titles or units" in history.notes


def test_the_readings_go_on_after_a_message_or_a_repeated_header(read):
    rows = readings(9)
    notes = OTHER_TABLES["notes"]
    history = read(lines(NAMES, rows[:3], "Link lost,retrying", rows[3:6], notes, NAMES, rows[6:]))
    assert history.by_column["level"] == list(range(9))


@pytest.mark.parametrize("names", ["Time,speed,torque", "Time,flow,Alarm", "Quando,uno,due"])
def test_a_second_table_of_readings_is_refused(read, names):
    with pytest.raises(InputError, match="line 10: a table with other columns"):
        read(lines(NAMES, readings(8), names, readings(30)))


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "setting", ["Setting {0}|{0}", "# gain {0} = 0.{0}", "{0}|1.5|2|3", "k{0}|2024-01-31 10:00|{0}"]
)
def test_a_preamble_of_nearly_a_thousand_lines(read, setting, separator):
    preamble = [setting.format(number).replace("|", separator) for number in range(998)]
    history = read(lines(preamble, lines(NAMES, readings(4)).replace(",", separator)))
    assert history.by_column == {"flow": [0.5, 1.5, 2.5, 3.5], "level": [0, 1, 2, 3]}


def test_a_longer_preamble_is_refused_with_the_limit(read):
    with pytest.raises(InputError, match="first 1,000 lines"):
        read(lines([f"Setting {number},1" for number in range(3000)], NAMES, readings(4)))


def test_signs_may_stand_apart_from_their_numbers(read):
    cells = ["-  12,5", "+ 13,5 kg", "\u2212 1.400,5", "2,5 -", "- ", "- - 1"]
    history = read(lines("time;weight", [f"{at(row)};{cell}" for row, cell in enumerate(cells)]))
    assert history.by_column["weight"] == [-12.5, 13.5, -1400.5, -2.5, None, None]


GOOD = ["{ok}", "[OK]", "{ok} @ 10", "{alarm,unackedAlarm}", "{overridden}", "{ }", "(Good)"]
BAD = [
    "{fault}",
    "[FAULT]",
    "{alarm,down}",
    "{overridden stale}",
    "{null}",
    "<Bad>",
    "{no data}",
    "{odd}",
]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time;Status;flow", "{time};{status};7"),
        ("time;flow;flow status;level", "{time};7;{status};1"),
        ("time;flow status;flow;level", "{time};{status};7;1"),
        ("time;Trend Flags;Status;flow", "{time};{{ }};{status};7"),
        ("time;flow;Flags", "{time};7;{status}"),
        ("time;tag;value;status", "{time};flow;7;{status}"),
    ],
)
def test_flags_in_brackets_mark_a_value_as_missing(read, header, row):
    body = [row.format(time=at(n), status=status) for n, status in enumerate(GOOD + BAD)]
    history = read(lines(header, body))
    assert history.by_column["flow"] == [7] * len(GOOD) + [None] * len(BAD)
    assert set(history.by_column.get("level", [1])) == {1}


def test_flags_may_follow_the_value_in_its_cell(read):
    cells = ["21.5 °C {ok}", "0.0 °C {fault,stale}", "22.5 {overridden} @ 8"]
    history = read(lines("time;heat", [f"{at(row)};{cell}" for row, cell in enumerate(cells)]))
    assert history.by_column["heat"] == [21.5, None, 22.5]


def test_a_fault_of_the_machine_keeps_its_readings_but_one_of_the_sensor_does_not(read):
    body = [f"{at(row)},{status},{row},1" for row, status in enumerate(["OK", "OK", "Fault"])]
    assert read(lines("time,Status,flow,level", body)).by_column["flow"] == [0, 1, 2]
    body = [line.removesuffix(",1") for line in body]
    assert read(lines("time,Status,Value", body)).by_column["Value"] == [0, 1, None]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Recipe", lambda row: (row + 1) // 2 % 3 + 1),
        ("Fase", lambda row: (row + 1) // 2 % 3 + 1),
        ("Shift No", lambda row: row % 2 + 1),
        ("Heartbeat", lambda row: row % 2),
        ("Frac", lambda row: row % 2 * 500),
    ],
)
def test_a_state_or_a_count_that_tells_apart_coarse_times_is_no_machine(read, heading, cell):
    body = [f"{at(row // 2)},{cell(row)},{row}.5" for row in range(60)]
    history = read(lines(f"time,{heading},flow", body))
    assert history.by_column["flow"] == [row + 0.5 for row in range(60)]
    assert history.period == 30


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Trial", lambda n: f"{n % 30},{1 + n // 30}"),
        ("Trial", lambda n: f"{at(n % 20):%H:%M},{1 + n // 20}"),
        ("Batch", lambda n: f"{at(n % 30)},{1 + n // 30}"),
        ("Pump No", lambda n: f"{at(n)},{1 + n // 10 % 2}"),
        ("Motor", lambda n: f"{at(n)},{['Run', 'Stop'][n % 2]}"),
    ],
)
def test_runs_and_duties_of_one_machine_are_not_kept_apart(read, heading, row):
    history = read(lines(f"time,{heading},flow,head", [f"{row(n)},{n}.5,1" for n in range(60)]))
    assert history.by_column["flow"] == [n + 0.5 for n in range(60)]


def test_named_machines_with_unequal_times_may_follow_each_other(read):
    body = [f"{at(minute, n)},{n},{n}.5,{minute}" for n in (1, 2) for minute in range(9)]
    assert read(lines("time,Pump No,flow,head", body)).by_column["2.flow"] == [None, 2.5] * 9


@pytest.mark.parametrize("place", [2, 9])
@pytest.mark.parametrize(
    "interruption",
    [
        "Logger restarted,battery low,check",
        "ALARM\nHigh level,tank A",
        f"Link lost,retrying\n{at(0)},,",
        NAMES.upper(),
    ],
)
def test_no_reading_is_lost_after_an_interruption(read, interruption, place):
    rows = readings(20)
    history = read(lines(NAMES, rows[:place], interruption, rows[place:]))
    assert history.by_column["level"] == list(range(20))


def test_readings_with_a_column_of_remarks_outrank_a_short_table(read):
    body = [f"{at(row)},{row},Normal" for row in range(12)]
    history = read(lines("Date,Gain", "2025-03-01,5", "2025-03-02,5", "Time,flow,Alarm", body))
    assert history.by_column == {"flow": list(range(12))}


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("time,Status,flow,level", "{},{},7,1", "[RUN] [STOP] [FAULT]"),
        ("time,Status,flow,level", "{},{},7,1", "(OK) (Warning) (High)"),
        ("time,flow,Mode", "{},7,{}", "[Normal] [Normal] [Down]"),
        ("time,Value,Status", "{},7,{}", "OK OK Commissioning"),
        ("time,Tag,Value,Status", "{},flow,7,{}", "Running Stopped Fault"),
    ],
)
def test_a_status_that_is_not_about_the_sensor_keeps_its_values(read, header, row, words):
    body = [row.format(at(n), word) for n, word in enumerate(words.split())]
    assert [values[0] for values in read(lines(header, body)).values] == [7, 7, 7]


def test_a_message_does_not_split_a_table_with_unknown_headings(read):
    rows = [f"{at(row)},{row},{'door open' if row < 9 else ''}" for row in range(20)]
    history = read(lines("when,flow,Comment", rows[:9], "Restart,by user", rows[9:]))
    assert history.by_column == {"flow": list(range(20))}


def test_a_pump_that_is_on_and_off_within_one_time_is_no_machine(read):
    body = [f"{at(row // 2)},{['ON', 'OFF'][row % 2]},{row}" for row in range(8)]
    assert read(lines("time,Pump,flow", body)).by_column["Pump"] == [1, 0] * 4


def test_a_title_that_is_repeated_early_hides_no_rows(read):
    header, rows = ["Device,Serial,Firmware", "DL2,1234,1.2", "Czas,flow,level"], readings(9)
    assert read(lines(header, rows[:3], header, rows[3:])).by_column["level"] == list(range(9))


def test_machines_are_kept_apart_if_the_first_row_names_none(read):
    body = [f"{at(1 + row // 2)},{1 + row % 2},{row}.5" for row in range(40)]
    history = read(lines("time,Turbine,Power", f"{at(0)},,7.5", body))
    assert history.by_column["2.Power"] == [row + 0.5 for row in range(1, 40, 2)]
