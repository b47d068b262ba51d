"""Tests of the history reader on JSON lines and JSON arrays."""

import gzip
import json

import pytest

from forewarn.errors import InputError
from forewarn.history.reader import HistoryTable
from history_fixtures import read as read
from rig.agents import forewarn

TIMES = ["2025-03-04T10:00:00Z", "2025-03-04T10:01:00Z"]
READINGS = [(TIMES[0], 1_741_082_400, 1.125, 2), (TIMES[1], 1_741_082_460, 2.125, None)]
VALUES = {"a": [1.125, 2.125], "b": [2, None]}
FLAT = [{"time": time, "a": a, "b": b} for time, _, a, b in READINGS]


def json_lines(records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


def telemetry(time, **values):
    results = {"score": 0.5, "p_value": None, "anomaly": False, "top_sensor": "a", "due": {}}
    return {"time": time, "values": values, "forecast": {"a": {"+5": 9}}, **results}


SHAPES = {
    "flat": lambda time, unix, a, b: [{"time": time, "a": a, "b": b}],
    "numbers as strings": lambda time, unix, a, b: [{"a": str(a), "b": b, "@timestamp": time}],
    "decimal commas": lambda time, unix, a, b: [
        {"t": time, "a": f"{a:.4f}".replace(".", ","), "b": b}
    ],
    "wrapped": lambda time, unix, a, b: [{"ts": unix * 1000, "values": {"a": a, "b": b}}],
    "telegraf": lambda time, unix, a, b: [
        {"fields": {"a": a, "b": b}, "name": "plc", "tags": {"host": "pi"}, "timestamp": unix}
    ],
    "long": lambda time, unix, a, b: [
        {"time": time, "tag": "a", "value": a, "quality": "Good"},
        {"time": time, "tag": "b", "value": b or 0, "quality": "Good" if b else "Bad"},
    ],
    "a list of readings": lambda time, unix, a, b: [
        {"timestamp": unix, "metrics": [{"name": "a", "value": a}, {"name": "b", "value": b}]}
    ],
    "kepware": lambda time, unix, a, b: [
        {
            "timestamp": unix * 1000 + 900,
            "values": [
                {"id": "a", "v": a, "q": True, "t": unix * 1000},
                {"id": "b", "v": b or 0, "q": bool(b), "t": unix * 1000},
            ],
        }
    ],
    "mosquitto": lambda time, unix, a, b: [
        {"tst": time, "topic": topic, "qos": 0, "payloadlen": 3, "payload": json.dumps(value)}
        for topic, value in (("a", a), ("b", b))
    ],
    "a key for each record": lambda time, unix, a, b: [
        {"time": time, "a": a},
        {"time": time, "b": b},
    ],
    "telemetry": lambda time, unix, a, b: [telemetry(time, a=a, b=b)],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_of_record_gives_the_same_rows(read, shape):
    history = read(json_lines(record for row in READINGS for record in SHAPES[shape](*row)))
    assert (history.times, history.by_column) == (TIMES, VALUES)


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(FLAT),
        json.dumps(FLAT, indent=2),
        json.dumps({"data": FLAT}, indent=2),
        "".join(json.dumps(record, indent=2) for record in FLAT),
        json_lines(FLAT).replace("\n", "\r\n\r\n").encode("utf-16"),
        gzip.compress(json_lines(FLAT).encode()),
        "// exported\n" + json.dumps(FLAT, indent=2),
    ],
    ids=["array", "indented", "wrapped", "indented objects", "utf-16", "gzip", "comment"],
)
def test_each_way_to_save_records_gives_the_same_rows(read, content):
    history = read(content)
    assert (history.times, history.by_column) == (TIMES, VALUES)


def test_nested_keys_are_joined_and_booleans_are_numbers(read):
    records = [{"time": t, "motor": {"on": t == TIMES[0], "rpm": 9}, "fft": [1, 2]} for t in TIMES]
    history = read(json_lines(records))
    assert history.by_column == {"motor.on": [1, 0], "motor.rpm": [9, 9]}
    assert history.text_columns == ["fft"]


def test_half_a_character_in_a_name_is_replaced(read):
    assert read(json_lines({"time": time, "a\ud800": 1} for time in TIMES)).columns == ["a?"]


def test_a_record_with_many_keys_or_a_long_text(read):
    values = {f"sensor {number}": number for number in range(2000)}
    history = read(json_lines({"note": "x" * 9000, "time": time, **values} for time in TIMES))
    assert history.values == [list(range(2000))] * 2


def test_the_decimal_option_does_not_change_json_numbers(read):
    assert read(json_lines(FLAT), decimal=",").by_column == VALUES


@pytest.mark.parametrize("write", [json_lines, json.dumps])
def test_a_long_file_with_a_key_that_appears_late(read, write):
    records = [{"time": 1_741_082_400 + row, "a": row, "pad": "x" * 900} for row in range(4000)]
    records[-1]["late"] = 7
    history = read(write(records))
    assert history.by_column == {"a": list(range(4000)), "late": [None] * 3999 + [7]}


def test_damaged_lines_are_skipped_and_counted(read):
    first, second = json_lines(FLAT).splitlines()
    cut, deep = first[:-9], '{"a":' * 5000
    history = read("\n".join([first[9:], first, cut, "[restarted]", deep, second, second[:-1]]))
    assert history.by_column == VALUES
    assert "not being a JSON object: 5 (first: " in history.notes


@pytest.mark.parametrize(
    "write",
    [
        lambda topic, payload: f"{topic} {json.dumps(payload)}",
        lambda topic, payload: json.dumps({"topic": topic, "qos": 1, "payload": payload}),
        lambda topic, payload: json.dumps({"topic": topic, "payload": json.dumps(payload)}),
    ],
    ids=["topic first", "object", "string"],
)
def test_the_telemetry_of_several_machines(read, write):
    messages = [("status", {"state": "online", "online": True})]
    for time in TIMES:
        messages += [
            ("telemetry/oven", telemetry(time, heat=200, door=None)),
            ("telemetry/pump", telemetry(time, heat=40, flow=3)),
            ("events", {"time": time, "seq": 4, "sensors": [{"name": "heat", "value": 1}]}),
        ]
    history = read("\n".join(write(f"forewarn/line1/{topic}", each) for topic, each in messages))
    filled = {name: values for name, values in history.by_column.items() if any(values)}
    assert filled == {"oven.heat": [200, 200], "pump.heat": [40, 40], "pump.flow": [3, 3]}
    assert "oven.door" in history.columns and "oven.flow" not in history.columns


def test_telemetry_without_topics_is_refused_only_if_machines_share_a_sensors_name(read):
    oven, pump = telemetry(TIMES[0], heat=200), telemetry(TIMES[0], flow=3)
    assert read(json_lines([oven, oven, pump])).by_column == {"heat": [200], "flow": [3]}
    with pytest.raises(InputError, match=r"line 2: .*several machines.*mosquitto_sub -v"):
        read(json_lines([oven, telemetry(TIMES[0], heat=40)]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps({"data": FLAT * 20_000}), "line 1: a JSON record is longer than 1,000,000"),
        (json.dumps({"data": FLAT * 90_000}), "line 1: a JSON record is longer than 1,000,000"),
        (json_lines([dict.fromkeys(range(10_001), 1)]), "more than 10,000 keys"),
        ('{"time": 1,\n' * 100, "is not a JSON object, nor are most lines"),
        (json_lines([{"a": 1}, {"a": 2}]), "no time column"),
        (json.dumps({"a": dict.fromkeys(TIMES, 1)}), "no JSON records"),
        (json.dumps({"time": dict(enumerate(TIMES)), "a": {0: 1, 1: 2}}), "no JSON records"),
        (json.dumps({"time": TIMES, "a": [1, 2]}), "no JSON records"),
    ],
    ids=range(8),
)
def test_json_that_is_not_records_or_is_too_large_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_folders_settings_file_is_not_read_as_a_record(tmp_path):
    (tmp_path / "log.json").write_text(json_lines(FLAT))
    (tmp_path / "about.json").write_text(json.dumps({"exported": TIMES[1], "version": 2}))
    history = HistoryTable([tmp_path])
    assert history.columns == ["a", "b"]
    assert any("about.json: skipped" in note for note in history.notes)


def test_what_convert_prints_as_json_is_read_back(tmp_path):
    (path := tmp_path / "log.csv").write_text(f"time,°C,b\n{TIMES[0]},1.125,\n{TIMES[1]},1e-09,3\n")
    as_json = forewarn("convert", path, "--json").stdout
    assert forewarn("convert", "/dev/stdin", input=as_json).stdout == path.read_text()
