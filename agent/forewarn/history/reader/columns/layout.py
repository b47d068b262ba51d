"""The detection of a table's layout: which columns hold times, tags, values and quality codes.

There are three layouts. A wide table has one time and a column for each sensor. A long table has a
row for each reading, with a tag that names the sensor. A trend export has a time column before each
value column.
"""

import re
from dataclasses import dataclass, field

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.columns.quality_codes import (
    QualityColumns,
    find_long_quality,
    find_wide_quality,
)
from forewarn.history.reader.columns.tags import add_tag_columns, has_repeats
from forewarn.history.reader.formats import channels
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.report import quote, quote_list
from forewarn.history.reader.times.ranges import holds_ranges
from forewarn.history.reader.times.time_columns import find_time_format
from forewarn.history.reader.times.time_format import TimeFormat

_MIN_DISTINCT_ROW_NUMBER_SHARE = 0.9
"""Distinct row numbers as a share of the rows. It allows for a footer and damaged rows."""
_MAX_ROW_NUMBER_DIGITS = 18
"""The digits that always fit in 64 bits. A longer cell is no row number."""


@dataclass(frozen=True)
class Layout:
    """The role of each column of a table: time, value, tag, unit or quality."""

    time_format: TimeFormat
    value_columns: list[int]
    tag_columns: list[int] = field(default_factory=list)
    """The columns that name the sensor or machine of each row. Only a long table has any."""
    has_one_value_per_row: bool = False
    """Whether a long table's value columns are alternatives, as for integers and for floats."""
    unit_column: int | None = None
    quality: QualityColumns = field(default_factory=dict)


def find_layouts(header: Header) -> list[Layout]:
    """Returns the table's layout, or a layout for each time column of a trend export."""
    source = header.source
    if not source.options.time_column and (layouts := _find_trend_layouts(header)):
        source.remark("each value is read with the time column before it")
        return layouts
    time_format = find_time_format(header)
    columns = sorted(set(range(len(header.names))) - time_format.all_columns)
    row_numbers = [column for column in columns if _is_row_number_column(header, column)]
    columns = [column for column in columns if column not in row_numbers]
    if time_format.columns and (layout := _find_long_layout(header, time_format, columns)):
        if source.column_names is not channels.COLUMN_NAMES:
            tags = quote_list([header.names[column] for column in layout.tag_columns])
            source.remark(f"long layout, with tags in {tags} (see --tag-column)")
        return [layout]
    if row_numbers:
        source.remark(f"left out column {row_numbers[0] + 1}, which numbers the rows")
    quality = find_wide_quality(header, columns)
    quality_columns = {column for column, _ in quality.values()}
    value_columns = [column for column in columns if column not in quality_columns]
    return [Layout(time_format, value_columns, quality=quality)]


def _find_trend_layouts(header: Header) -> list[Layout]:
    """Returns a layout for each group of time, value and perhaps quality in a trend export.

    Returns no layouts if the columns do not repeat in such groups.
    """
    width = len(header.names)
    times = [column for column, kind in enumerate(header.kinds) if kind == "datetime"]
    if len(times) < 2 or times[0] != 0 or (group_width := times[1]) not in (2, 3):
        return []
    if times != list(range(0, width, group_width)) or times[-1] + 1 == width:
        return []
    if header.names[1] in vocabulary.TAG_HEADINGS and header.kinds[1] == "text":
        return []
    # A UTC column and a local one are the same time written twice.
    if len({bool(re.search("utc|gmt", header.names[column], re.I)) for column in times}) > 1:
        return []
    # After a plain `Timestamp`, a heading like `Time of peak` is not a second clock.
    headings = [header.names[column] for column in times]
    if vocabulary.names_clock(headings[0]) and any(map(vocabulary.TIME_OF_EVENT.search, headings)):
        return []
    layouts = []
    for time_column in times:
        columns = list(range(time_column + 1, min(time_column + group_width, width)))
        quality = find_wide_quality(header, columns)
        is_range = holds_ranges(header.names[time_column], header.sample_cells(time_column))
        time_format = TimeFormat((time_column,), is_range=is_range)
        layouts.append(Layout(time_format, list(quality) or columns, quality=quality))
    return layouts


def _find_long_layout(header: Header, time_format: TimeFormat, others: list[int]) -> Layout | None:
    """Returns the layout of a long table, or None if no column beside the time holds tags."""
    source, names, kinds = header.source, header.names, header.kinds
    if (given_tag := source.options.tag_column or "").lower() == "none" and given_tag not in names:
        return None
    given = [header.find_column(given_tag, "--tag-column")] if given_tag else []
    others = [column for column in others if column not in given]
    quality_columns = [column for column in others if names[column] in vocabulary.QUALITY_HEADINGS]
    units = [n for n in others if names[n] in vocabulary.UNIT_HEADINGS and kinds[n] != "number"][:1]
    columns = [column for column in others if column not in quality_columns + units]
    values = [column for column in columns if names[column] in vocabulary.VALUE_HEADINGS]
    numbers = [column for column in columns if kinds[column] == "number"]
    if set(numbers) - set(values):
        # Beside other numeric columns, one named State or one of text is not the value column.
        values = [
            column
            for column in values
            if kinds[column] != "text" and names[column].lower() != "state"
        ]
    tags = given + _find_tags_by_heading(header, columns, values)
    # A column named Unit may also name the machines.
    candidates = [column for column in columns if column not in values] + ([] if tags else units)
    tags = add_tag_columns(header, time_format, tags, candidates)
    numbers = [column for column in numbers if column not in tags]
    if not tags or not (values or numbers):
        return None
    names_only_machines = all(_names_machines(header, column) for column in tags)
    has_one_value = bool(values or len(numbers) == 1) and not names_only_machines
    if has_one_value:
        values = values or numbers
    else:
        values = [column for column in columns if column not in tags]
    if unused := [names[column] for column in numbers if column not in values]:
        source.remark(f"left out {quote_list(unused)}, beside the value column")
    quality = find_long_quality(header, quality_columns, values, has_one_value)
    if quality_columns and not quality:
        heading = quote(names[quality_columns[0]])
        source.remark(f"the codes in {heading} are unknown; all values are kept")
        values = values if has_one_value else sorted(values + quality_columns)
    unit_column = next((column for column in units if column not in tags), None)
    return Layout(time_format, values, tags, has_one_value, unit_column, quality)


def _find_tags_by_heading(header: Header, columns: list[int], values: list[int]) -> list[int]:
    """Returns the columns whose headings, with those of the `values`, show that they hold tags."""
    names, kinds = header.names, header.kinds
    texts = [column for column in columns if kinds[column] == "text" and column not in values]
    if "_value" in names:  # In InfluxDB, the field and all the tags together identify a series.
        return texts
    numbers = [column for column in columns if kinds[column] == "number"]
    machines = [column for column in columns if names[column] in vocabulary.MACHINE_HEADINGS]
    named = [n for n in columns if names[n] in vocabulary.TAG_HEADINGS or n in machines]
    tags = [column for column in named if column in texts]
    if values and not tags:
        return [column for column in named if column in numbers and has_repeats(header, column)][:1]
    return tags if values or machines or len(numbers) == 1 else []


def _names_machines(header: Header, tag_column: int) -> bool:
    """Returns whether the tags name machines. A bare number is no name for a sensor."""
    name, is_number = header.names[tag_column], header.kinds[tag_column] == "number"
    return name in vocabulary.MACHINE_HEADINGS or (
        is_number and name not in vocabulary.TAG_HEADINGS
    )


def _is_row_number_column(header: Header, column: int) -> bool:
    """Returns whether the column is one of the first two, and only counts the rows up or down."""
    name = header.names[column]
    if column > 1 or not header.names_row or (column and not name):
        return False
    if name not in vocabulary.ROW_NUMBER_HEADINGS:
        return False
    numbers = [
        int(cell)
        for cell in header.sample_cells(column)
        if cell.isdecimal() and len(cell) <= _MAX_ROW_NUMBER_DIGITS
    ]
    min_distinct = _MIN_DISTINCT_ROW_NUMBER_SHARE * len(header.data_rows)
    is_monotonic = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    return len(set(numbers)) > min_distinct and is_monotonic
