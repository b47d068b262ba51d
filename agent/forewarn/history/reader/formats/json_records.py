"""JSON lines and JSON arrays, read as a table with a row for each record and a column for each key.

The keys of nested objects are joined with dots. A record that holds a list of objects gives a row
for each of them.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from forewarn.errors import InputError
from forewarn.history.reader.cells.vocabulary import TIME_HEADINGS
from forewarn.history.reader.formats.delimited_text import MAX_LINE_CHARS
from forewarn.history.reader.formats.table_source import MAX_COLUMNS, Rows, Source, TableSource
from forewarn.history.reader.report import NoTableError, ReadReport

_Object = dict[str, Any]
_Cells = dict[str, str]
"""The cells of one row, by column name."""

_MAX_DEPTH = 8
"""An object that is nested deeper is taken as text."""
_FIRST_WINDOW_CHARS = 4096
"""Enough for most records."""
_SAMPLE_LINES = 20
"""The lines at the top of a file that show whether it is JSON."""
_COMMENT_MARKS = ("#", "//", "```")
_TOPIC = r'(?:([^\s"{}\[\],;]+) +)?'
"""`mosquitto_sub -v` writes a message's topic before it."""
_RECORD_LINE = re.compile(rf'[\s,\[]*{_TOPIC}\{{\s*"')
_BEFORE_RECORD = re.compile(rf"[\s,\[\]\x1a\x1e]*+(?:{_TOPIC}(?=\{{))?")
_AFTER_DAMAGE = re.compile(r"\n|\}\s*,\s*(?=\{)|\Z")
_OWN_TOPIC = re.compile(r"forewarn/([^/]+)/(?:telemetry/([^/]+)|events|status|alarms/.+|commands)")
"""The groups are the agent and, for telemetry, the machine."""
_TELEMETRY_RESULTS = {"score", "p_value", "anomaly", "forecast", "expected", "risks", "health"}
"""Keys that the agent's telemetry has beside `values`. They are not readings."""
_WRAPPER_KEYS = {"values", "fields", "tags", "data", "payload"}
"""Keys that only group the readings, and so are left out of their names."""
_MQTT_KEYS = {"qos", "retain", "payloadlen", "mid", "_msgid"}
"""What `mosquitto_sub -F %j` and Node-RED record about a message."""
_KEPWARE_KEYS = {"v": "value", "q": "quality", "t": "timestamp"}
"""A reading's own `t` replaces the `timestamp` of the message."""
_CELLS_BY_CONSTANT = {None: "", True: "true", False: "false"}
# Numbers stay text, like the cells of any other table.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(text: str) -> bool:
    """Returns whether the start of a file is that of a JSON array or object, or of JSON lines."""
    stripped = (line.strip() for line in text.splitlines())
    lines = [line for line in stripped if line and not line.startswith(_COMMENT_MARKS)]
    del lines[_SAMPLE_LINES:]
    if re.match(r'\[?\s*\{\s*"', "".join(lines)) and not lines[0].endswith("}"):
        return True
    return sum(bool(_RECORD_LINE.match(line)) for line in lines) * 2 > len(lines)


def read_table(source: Source, read_text: Callable[[], Iterator[str]]) -> TableSource:
    """Returns the file as a table. It is read once here, since any record may add a key."""
    names: _Cells = {}
    row_count = 0
    for line_number, cells in _read_cells(source, read_text()):
        names |= cells
        row_count += 1
        if len(names) > MAX_COLUMNS:
            raise InputError(
                f"{source.at(line_number)}: has more than {MAX_COLUMNS:,} keys; export fewer"
            )
    # A lone object is more likely to hold settings, or a list for each column.
    has_time = any(key in TIME_HEADINGS and cell[:1].isdigit() for key, cell in names.items())
    if not names or (row_count == 1 and (source.name.lower().endswith(".json") or not has_time)):
        raise NoTableError(f"{source.name}: holds no JSON records of readings; write one per time")

    def rows() -> Rows:
        for line_number, cells in _read_cells(replace(source, report=ReadReport()), read_text()):
            yield line_number, [cells.get(key, "") for key in names]

    return source.as_table(rows, names=list(names))


def _read_cells(source: Source, chunks: Iterator[str]) -> Iterator[tuple[int, _Cells]]:
    """Yields the cells of each row, with the number of the line on which its record starts."""
    last_frame: _Cells = {}
    for line_number, record in _read_objects(source, chunks):
        if own_topic := _OWN_TOPIC.fullmatch(str(record.get("topic"))):
            if not own_topic[2]:
                where = source.at(line_number)
                source.report.add_count("messages skipped that are not telemetry", where)
                continue
            record = record if "values" in record else _as_object(record.get("payload"))
            record |= {"host": own_topic[1], "machine": own_topic[2]}
        elif "topic" in record and "payload" in record:
            record = {key: value for key, value in record.items() if key not in _MQTT_KEYS}
            record["payload"] = _as_object(record["payload"]) or record["payload"]
        if "values" not in record or not (own_topic or _TELEMETRY_RESULTS & record.keys()):
            yield from ((line_number, cells) for cells in _to_rows(record))
            continue
        source.remark("Forewarn's telemetry: only its `values` are read")
        keys = ("time", "host", "machine", "values")
        frame = _to_rows({key: record[key] for key in keys if key in record})[0]
        if "machine" not in frame and _are_of_two_machines(frame, last_frame):
            raise InputError(
                f"{source.at(line_number)}: has the telemetry of several machines, but not their "
                "names; record it with its topics, as `mosquitto_sub -v` does"
            )
        yield line_number, (last_frame := frame)


def _are_of_two_machines(frame: _Cells, other: _Cells) -> bool:
    """Returns whether two frames give a sensor different values at the same time."""
    is_same_time = frame.get("time") == other.get("time")
    return is_same_time and any(other.get(key, cell) != cell for key, cell in frame.items())


def _as_object(payload: object) -> _Object:
    """Returns the object that a message's payload is or spells, or else an empty one."""
    try:
        payload = _DECODER.decode(payload) if isinstance(payload, str) else payload
    except (ValueError, RecursionError):
        return {}
    return payload if isinstance(payload, dict) else {}


def _to_rows(record: _Object) -> list[_Cells]:
    cells: _Cells = {}
    lists: list[list[_Object]] = []
    _flatten(record, "", cells, lists)
    if not lists:
        return [cells]
    rows = []
    for item in itertools.chain(*lists):
        own: _Cells = {}
        _flatten(item, "", own, [])
        if own.keys() >= _KEPWARE_KEYS.keys():
            own = {_KEPWARE_KEYS.get(key, key): cell for key, cell in own.items()}
        rows.append(cells | own)
    return rows


def _flatten(
    record: _Object, prefix: str, cells: _Cells, lists: list[list[_Object]], depth: int = 1
) -> None:
    """Adds the record's values to `cells`, and its lists of objects to `lists`."""
    for key, value in record.items():
        if isinstance(value, str):
            cells[prefix + key] = value
        elif isinstance(value, dict) and depth < _MAX_DEPTH:
            is_wrapper = key in _WRAPPER_KEYS and value.keys().isdisjoint([*record, *cells])
            _flatten(value, prefix if is_wrapper else f"{prefix}{key}.", cells, lists, depth + 1)
        elif not isinstance(value, dict | list):
            cells[prefix + key] = _CELLS_BY_CONSTANT[value]
        elif depth <= 2 and isinstance(value, list) and all(isinstance(v, dict) for v in value):
            lists += [value] if value else []
        else:
            cells[prefix + key] = "a list or an object"


def _read_objects(source: Source, chunks: Iterator[str]) -> Iterator[tuple[int, _Object]]:
    """Yields each object with its line number, whether it has a line or is part of an array.

    Damaged text is skipped, up to the next line or the next object of the array.
    """
    text, position, line_number = "", 0, 1
    surplus = 0  # of objects over damaged lines
    for chunk in itertools.chain(chunks, [None]):
        text, position = text[position:] + (chunk or ""), 0
        # Until the file ends, enough text is held back to contain the longest record.
        limit = len(text) - (0 if chunk is None else 2 * MAX_LINE_CHARS)
        while position < limit:
            gap = _BEFORE_RECORD.match(text, position)
            assert gap
            line_number += text.count("\n", position, start := gap.end())
            if start == len(text):
                position = start
                break
            record, position = _decode(text, start)
            if position - start > MAX_LINE_CHARS:
                raise NoTableError(
                    f"{source.at(line_number)}: a JSON record is longer than "
                    f"{MAX_LINE_CHARS:,} characters; write one for each time"
                )
            if isinstance(record, dict):
                surplus += 1
                yield line_number, {"topic": gap[1], "payload": record} if gap[1] else record
            else:
                surplus -= 1
                position = next(_AFTER_DAMAGE.finditer(text, start)).end()
                where = source.at(line_number)
                example = source.at(line_number, text[start:position].strip())
                source.report.add_count("lines skipped for not being a JSON object", example)
                if surplus < -_SAMPLE_LINES:
                    raise NoTableError(f"{where}: is not a JSON object, nor are most lines above")
            line_number += text.count("\n", start, position)


def _decode(text: str, start: int) -> tuple[object, int]:
    """Returns the value that starts there, or None if it is damaged, and how far it was read.

    The decoder is given a window of the text, because its errors count all the lines before them.
    """
    size = _FIRST_WINDOW_CHARS
    while True:
        try:
            value, length = _DECODER.raw_decode(text[start : start + size])
        except json.JSONDecodeError as error:
            may_be_cut = error.pos > size // 2 or error.msg.startswith("Unterminated")
            if not may_be_cut or start + size >= len(text):
                return None, start + error.pos
            size *= 4
        except RecursionError:
            return None, start
        else:
            return value, start + length
