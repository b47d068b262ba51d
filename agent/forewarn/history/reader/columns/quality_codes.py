"""The meaning of quality columns, in which a historian marks unreliable readings."""

import re
from collections.abc import Callable
from functools import lru_cache

from forewarn.history.reader.cells import status_words, vocabulary
from forewarn.history.reader.cells.number_parsing import parse_number
from forewarn.history.reader.cells.status_words import STATUS_FLAGS
from forewarn.history.reader.cells.vocabulary import MACHINE_STATES, OFF_WORDS, ON_WORDS, normalize
from forewarn.history.reader.formats.header import Header

BadQualityTest = Callable[[str], bool]
"""A function that returns whether a quality cell marks its reading as bad."""
QualityColumns = dict[int, tuple[int, BadQualityTest]]
"""By value column: its quality column, and the test for that column's cells."""

_OPC_DA_GOOD = 192
_OPC_DA_MIN_ACCEPTED = 128
"""Lower codes are bad or uncertain. WinCC uses 128 for good."""
_OPC_DA_MAX_ACCEPTED = 255
_OPC_UA_UNCERTAIN = 0x4000_0000
"""OPC UA status codes from this one up are uncertain or bad."""


def find_wide_quality(header: Header, columns: list[int]) -> QualityColumns:
    """Returns the quality column of each column of a wide table that has one.

    A quality column applies to the column that its heading names, or else to the one before it. If
    the table has only one, with a general name like `Quality`, it applies to the whole row.
    """
    names = header.names
    numbers = [column for column in columns if header.kinds[column] == "number"]
    only_name = names[numbers[0]].lower() if len(numbers) == 1 else ""
    has_one_value = only_name in vocabulary.VALUE_HEADINGS and only_name != "state"
    tests = {
        column: is_bad
        for column in columns
        if _holds_quality(header, column, has_one_value)
        and (is_bad := _choose_test("", header.sample_cells(column), is_of_sensor=True))
    }
    values = [column for column in columns if column not in tests]
    if len(tests) == 1 and names[only := next(iter(tests))] in vocabulary.QUALITY_HEADINGS:
        readings = [column for column in values if not _holds_flags(header, column)]
        return dict.fromkeys(readings, (only, tests[only]))
    by_name = {names[column].removesuffix(".value"): column for column in values if names[column]}
    quality = {}
    for column, is_bad in tests.items():
        subject = re.sub(r"(?i)[\W_]*(quality|status)\W*", "", names[column])
        if (value_column := by_name.get(subject, column - 1)) not in tests:
            quality[value_column] = column, is_bad
    return quality


def find_long_quality(
    header: Header, candidates: list[int], value_columns: list[int], is_of_sensor: bool
) -> QualityColumns:
    """Returns the first of the candidates whose codes are known, as that of every value column."""
    names = header.names
    # Wonderware exports both its own codes and OPC's. The OPC column is tried first.
    for column in sorted(candidates, key=lambda column: "opc" not in names[column].lower()):
        if is_bad := _choose_test(names[column], header.sample_cells(column), is_of_sensor):
            return dict.fromkeys(value_columns, (column, is_bad))
    return {}


def _holds_flags(header: Header, column: int) -> bool:
    return header.kinds[column] == "text" and all(
        map(STATUS_FLAGS.match, header.sample_cells(column))
    )


def _holds_quality(header: Header, column: int, has_one_value: bool) -> bool:
    """Returns whether most of the column's cells state the quality of a reading.

    Beside several sensors, a bare OK under `Status` does not: it may be the machine's state.
    """
    name = header.names[column].lower()
    is_quality, is_status = "qualit" in name, "status" in name
    if not is_quality and header.kinds[column] not in ("text", "empty"):
        return False
    cells = header.sample_cells(column)
    known = {cell for cell in set(cells) if status_words.is_good(cell) or status_words.is_bad(cell)}

    def states_quality(cell: str) -> bool:
        if cell.startswith("{"):
            return is_quality or is_status or bool(known)
        is_flag = STATUS_FLAGS.match(cell) and (is_status or "flag" in name)
        if is_quality or is_flag or (is_status and has_one_value):
            return cell in known or cell == str(_OPC_DA_GOOD)
        return cell.lower().startswith("good")

    return sum(map(states_quality, cells)) * 2 > len(cells)


def _choose_test(
    heading: str, sample_cells: list[str], is_of_sensor: bool
) -> BadQualityTest | None:
    """Returns the test that suits a quality column's heading and cells.

    Returns None if the codes are unknown, since 0 means good to one vendor and bad to another.
    `is_of_sensor` is false if the column may give the state of a whole machine.
    """
    heading, cells = normalize(heading), {normalize(cell) for cell in sample_cells}
    if "questionable" in heading:
        return lambda cell: normalize(cell) in ON_WORDS or _parse_code(cell) == 1
    is_boolean_quality = cells and cells <= ON_WORDS | OFF_WORDS and "qual" in heading
    if "valid" in heading or "good" in heading or is_boolean_quality:
        return lru_cache(256)(_is_false_or_bad)
    if set(map(_parse_code, cells)) & {_OPC_DA_MIN_ACCEPTED, _OPC_DA_GOOD}:
        return lru_cache(256)(_is_bad_opc_da_code)
    has_flags = any(map(STATUS_FLAGS.match, cells))
    is_of_sensor = is_of_sensor or has_flags or "qual" in heading
    is_of_sensor = is_of_sensor and not any(cell.strip("{[(<") in MACHINE_STATES for cell in cells)
    has_good = any(map(status_words.is_good, cells))

    def is_bad(cell: str) -> bool:
        # Niagara has a word in braces for each kind of trouble, so any but a good one counts.
        if has_good and re.match(r"\s*\{\s*\w", cell):
            return not status_words.is_good(cell)
        return _is_bad_status(cell, is_of_sensor)

    is_known = not cells or has_flags or has_good or any(map(is_bad, cells))
    return lru_cache(256)(is_bad) if is_known else None


def _is_false_or_bad(cell: str) -> bool:
    return normalize(cell) in OFF_WORDS or _parse_code(cell) == 0 or _is_bad_status(cell)


def _is_bad_opc_da_code(cell: str) -> bool:
    code = _parse_code(cell)
    return code < _OPC_DA_MIN_ACCEPTED or code > _OPC_DA_MAX_ACCEPTED or _is_bad_status(cell)


def _is_bad_status(cell: str, is_of_sensor: bool = True) -> bool:
    """Returns whether the cell is a word like Bad, or an OPC UA code that is not good."""
    return status_words.is_bad(cell, is_of_sensor) or _parse_code(cell) >= _OPC_UA_UNCERTAIN


def _parse_code(cell: str) -> float:
    return int(cell, 16) if re.fullmatch(r"0x[\da-f]{1,8}", cell, re.I) else parse_number(cell)
