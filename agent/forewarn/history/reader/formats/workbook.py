"""The sheets of an xlsx workbook, read as rows of text cells."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import IO, Any

from forewarn.history.reader.formats.table_source import Rows, Source, TableSource
from forewarn.history.reader.report import convert_library_errors

_DAMAGED = "the workbook is damaged ({}); save it again"


def read_sheets(source: Source, file: IO[bytes]) -> Iterator[TableSource]:
    import openpyxl

    # openpyxl warns of styles and extensions, which do not affect the readings.
    warnings.filterwarnings("ignore", module="openpyxl")
    with convert_library_errors(source.name, _DAMAGED):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    with closing(book):
        for sheet in book.worksheets:
            name = f"{source.name}[{sheet.title}]" if len(book.worksheets) > 1 else source.name
            yield replace(source, name=name).as_table(partial(_read_rows, name, sheet))


def _read_rows(source_name: str, sheet: Any) -> Rows:
    with convert_library_errors(source_name, _DAMAGED):
        sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the table.
        for line_number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if any(cells := [_cell_text(value) for value in values]):
                yield line_number, cells


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # With exactly three decimals, 1.234 could be read as 1234. An exponent rules that out.
        return f"{value}e0" if f"{value}"[-4:-3] == "." else f"{value}"
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)
