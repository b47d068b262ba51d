"""The parsing of one cell as a number, with its decimal mark, thousands separators and unit."""

import math
import re
import unicodedata
from functools import lru_cache

from forewarn.history.reader.cells import status_words, vocabulary

_MAX_NUMBER_CHARS = 64
"""A longer cell is taken as text without trying the patterns on it."""
_NUMBER = re.compile(r"([-+]?) *((?:\d[\d.,' ]*)?\d[.,]?|[.,]\d+)([eE][-+]?\d+)? *(-?) ?(\D.*)?")
"""The groups are the sign, the digits, the exponent, a trailing minus and the unit."""
_DIGITS_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{thousands}' ])\d{{3}}(\2\d{{3}})*"
        # Indian grouping, as in 1,23,456:
        rf"|[1-9]\d?([{thousands}]\d\d)+[{thousands}]\d{{3}})([{mark}]\d*)?"
    )
    for mark, thousands in (".,", ",.")
}
_TO_ASCII_PUNCTUATION = str.maketrans("\u2212\u2013\u2019", "--'")


@lru_cache(4096)
def parse_number_and_unit(cell: str, decimal_mark: str) -> tuple[float, str] | None:
    """Returns the number in the cell and the unit after it, which dashboards often add.

    Returns None if the cell is not a finite number when read with this decimal mark.
    """
    if len(cell) > _MAX_NUMBER_CHARS:
        return None
    text = unicodedata.normalize("NFKC", cell).translate(_TO_ASCII_PUNCTUATION).strip().lstrip("'")
    if text[:1] + text[-1:] == "()":  # Accounting formats write -1.5 as (1.5).
        text = f"-{text[1:-1]}"
    if (status := status_words.STATUS_FLAGS.search(text)) and status_words.is_good(status[0]):
        text = text[: status.start()].strip()
    if not (match := _NUMBER.fullmatch(text)):
        return None
    sign, digits, exponent, trailing_minus, unit = match.groups("")
    if not _DIGITS_BY_DECIMAL_MARK[decimal_mark].fullmatch(digits):
        return None
    if unit and not vocabulary.UNIT.fullmatch(unit):
        return None
    thousands_separator = f"[^\\d{decimal_mark}]"
    if (trailing_minus and (sign or unit)) or (exponent and re.search(thousands_separator, digits)):
        return None
    digits = re.sub(thousands_separator, "", digits).replace(",", ".")
    value = float(f"{sign or trailing_minus}{digits}{exponent}")
    return (value, unit) if math.isfinite(value) else None


def parse_number(cell: str) -> float:
    """Returns the number in the cell, or NaN.

    A decimal point is tried before a decimal comma, so this suits only cells that cannot be read
    both ways, such as quality codes and numeric times.
    """
    parsed = parse_number_and_unit(cell, ".") or parse_number_and_unit(cell, ",")
    return parsed[0] if parsed else math.nan


def parse_plain_number(cell: str, decimal_mark: str = ",") -> float:
    """Returns the number in a cell with no unit or thousands separator, or NaN. This is quick."""
    try:
        return float(cell.replace(decimal_mark, "."))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    return not math.isnan(parse_number(cell))


def is_reading(cell: str) -> bool:
    """Returns whether the cell is a number or a word for on or off."""
    word = cell.strip().lower()
    return is_number(cell) or word in vocabulary.ON_WORDS or word in vocabulary.OFF_WORDS
