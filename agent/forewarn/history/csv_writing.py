"""The writing of CSV files that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np

from forewarn.formatting import escape_formula
from forewarn_models.arrays import Floats
from forewarn_models.kernels import decimals

WHOLE = 0
"""In place of a number of significant digits: round to a whole number."""
_MAX_CELL_BYTES, _MAX_WHOLE_CELL_BYTES = 24, 320


def format_cells(cells: Iterable[object]) -> str:
    """Returns one row without its line end. No text in it can be run as a formula."""
    # Some versions of `csv` leave a lone CR unquoted, and a spreadsheet starts a row there.
    escaped = (
        escape_formula(cell).replace("\r\n", "\n").replace("\r", "\n")
        if isinstance(cell, str)
        else cell
        for cell in cells
    )
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(escaped)
    return buffer.getvalue()[:-1]


def format_number_rows(values: Floats, digits: int | Sequence[int]) -> list[str]:
    """Returns each row as text, with a comma before every cell. NaN is an empty cell.

    `digits` are the significant digits of all columns, or of each. They are at most 15.
    """
    by_column = np.full(values.shape[1], digits, np.int64)
    row_bytes = 1 + np.where(by_column == WHOLE, _MAX_WHOLE_CELL_BYTES, _MAX_CELL_BYTES).sum()
    text = np.empty(len(values) * int(row_bytes) + _MAX_WHOLE_CELL_BYTES, np.uint8)
    length = decimals.format_rows(np.ascontiguousarray(values, float), by_column, text)
    return str(text[:length].data, "ascii").splitlines()


def write_rows(file: TextIO, times: Floats, *parts: Sequence[str]) -> None:
    """Writes a line for each time: the time as in `format_time`, and its text in each part."""
    moments = np.rint(times * 1000).astype(np.int64).view("datetime64[ms]")
    cells = [f"{text}Z".replace(".000", "") for text in np.datetime_as_string(moments).tolist()]
    file.write("".join(map("".join, zip(cells, *parts, ["\n"] * len(cells), strict=True))))
