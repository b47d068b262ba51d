"""The recognition of other tables in a file, such as notes or totals, beside that of readings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.kinds import LEADING_CELLS, TIME_KINDS, cell_kind
from forewarn.history.reader.cells.number_parsing import is_number, is_reading
from forewarn.history.reader.cells.timestamp_parsing import timestamp_kind
from forewarn.history.reader.formats.table_source import Row, filled_width

PASSED_OVER = "lines of other tables passed over"
MAX_DATA_LIKE_TITLE_ROWS = 5
"""How many rows of a title may look like data, by holding a date or a number."""
_DIGITS = re.compile(r"\d[-\d .,:/]*")
"""Matches most numbers and times, and is much faster than parsing them."""
_SAMPLE_ROWS = 20
"""The rows at the top of a section that show whether it holds readings."""


@dataclass
class Section:
    """A run of a file's rows: some rows of headings, and the rows under them."""

    headings: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    title: str = ""

    @cached_property
    def names(self) -> list[str]:
        """The cells of the row of headings that most likely names the columns, once all are in."""
        rows = [[cell.strip() for cell in cells] for _, cells in self.headings]
        return max(rows, key=lambda cells: (has_time_heading(cells), len(cells)), default=[])

    def is_row_of_readings(self, cells: Sequence[str]) -> bool:
        """Returns whether a row has a number, and a time or a number where its time would be."""
        kinds = [cell_kind(cell) for cell in cells[:LEADING_CELLS]]
        named = zip(self.names, kinds, strict=False)
        key = next((kind for name, kind in named if name in vocabulary.TIME_HEADINGS), kinds[0])
        return "number" in kinds and (key == "number" or not set(kinds).isdisjoint(TIME_KINDS))

    def is_commentary(self, cells: Sequence[str], sensor_names: Sequence[str] = ()) -> bool:
        """Returns whether the title or the names, with a row, show a table of events or totals.

        A table that names one of `sensor_names` may continue the readings, unless it has a title.
        """
        if self.title in vocabulary.REMARK_HEADINGS:
            return True
        names = [n.casefold() for n in self.names if n and n not in vocabulary.TIME_HEADINGS]
        if not names or not set(names).isdisjoint(sensor_names):
            return False
        return all(name in vocabulary.SUMMARY_LABELS for name in names) or any(
            name in vocabulary.REMARK_HEADINGS and cell_kind(cell) == "text"
            for name, cell in zip(self.names, cells, strict=False)
        )


class _Rank(NamedTuple):
    """A section's results on the criteria for the table of readings, the most important first."""

    has_readings: bool
    is_timed: bool
    has_several_rows: bool
    is_long: bool
    is_not_commentary: bool


def has_time_heading(cells: Sequence[str]) -> bool:
    return any(cell in vocabulary.TIME_HEADINGS for cell in cells[:LEADING_CELLS])


def is_heading_row(cells: Sequence[str]) -> bool:
    """Returns whether the row has several cells of text, and no number or time."""
    cells = cells[:LEADING_CELLS]
    if any(_DIGITS.fullmatch(cell) or is_number(cell) or timestamp_kind(cell) for cell in cells):
        return False
    return sum(cell_kind(cell) == "text" for cell in cells) > 1


def filled_cells(cells: Sequence[str]) -> tuple[str, ...]:
    """Returns what is compared to find a repeated header."""
    return tuple(cell.strip().casefold() for cell in cells if cell.strip())


def title_in(cells: Sequence[str]) -> str:
    """Returns the text of a row that has only one, and otherwise ""."""
    filled = [cell for cell in cells if cell.strip()]
    return filled[0] if len(filled) == 1 else ""


def find_readings(head: list[Row]) -> tuple[list[Row], list[Row]]:
    """Returns the rows of the first table of readings in `head`, and those of tables before it."""
    sections = _split_into_sections(head)
    if len(sections) == 1:
        return head, []
    ranks = list(map(_rank, sections))
    # Titles come first, so a tie goes to the last section. But of two long tables of readings, the
    # first is taken, and the second is refused when it is reached.
    best = max(ranks)
    ties = [index for index, rank in enumerate(ranks) if rank == best]
    index = ties[0] if best.is_long else ties[-1]
    is_largest = len(sections[index].rows) == max(len(section.rows) for section in sections)
    if not best.has_readings or not (best.is_timed or is_largest):
        return head, []
    passed_over = []
    for section in sections[:index]:
        rows = [row for row in section.rows if not _is_setting(row[1])]
        passed_over += [*section.headings[-1:], *rows] if rows and section.headings else []
    return sections[index].headings + sections[index].rows, passed_over


def _is_setting(cells: Sequence[str]) -> bool:
    """Returns whether the row may start with a setting's name, as in `Calibrated,2024-01-31`."""
    return cell_kind(cells[0]) in ("text", "empty")


def _rank(section: Section) -> _Rank:
    sample = (cells for _, cells in section.rows[:_SAMPLE_ROWS])
    readings = list(filter(section.is_row_of_readings, sample))
    timed_count = sum(
        any(map(timestamp_kind, cells[:LEADING_CELLS])) and not _is_setting(cells)
        for cells in readings
    )
    return _Rank(
        has_readings=bool(readings),
        is_timed=has_time_heading(section.names) or timed_count > MAX_DATA_LIKE_TITLE_ROWS,
        has_several_rows=len(readings) > 1,
        is_not_commentary=bool(readings) and not section.is_commentary(readings[0]),
        is_long=len(readings) > MAX_DATA_LIKE_TITLE_ROWS,
    )


def _split_into_sections(head: list[Row]) -> list[Section]:
    """Splits the rows at each new heading that names a time, or after which the rows look new."""
    sections, seen = [Section()], set[tuple[str, ...]]()
    pending = Section()
    last_cells: list[str] = []
    for index, row in enumerate(head):
        cells = row[1]
        if is_heading_row(cells) and filled_cells(cells) not in seen:
            seen.add(filled_cells(cells))
            if not pending.headings:
                pending.title = title_in(head[index - 1][1]) if index else ""
            pending.headings.append(row)
            continue
        if pending.headings:
            last = sections[-1]
            if has_time_heading(pending.names) or _is_new_table(last, last_cells, pending, cells):
                sections.append(pending)
            else:
                last.rows += pending.headings
            pending = Section()
        sections[-1].rows.append(row)
        last_cells = last_cells if title_in(cells) else cells
    return [section for section in sections if section.rows] or [Section()]


def _is_new_table(last: Section, last_row: list[str], new: Section, new_row: list[str]) -> bool:
    """Returns whether headings that name no time start a table, and are not units or a message."""
    if has_time_heading(last.names) and all(_is_setting(cells) for _, cells in last.rows):
        return False
    return (
        filled_width(new.names) >= filled_width(new_row)
        and any(map(is_reading, new_row[:LEADING_CELLS]))
        and _shape(new_row) != _shape(last_row)
    )


def _shape(cells: Sequence[str]) -> tuple[object, ...]:
    """Returns what the rows of one table have in common, whichever readings are missing."""
    kinds = [cell_kind(cell) for cell in cells[:LEADING_CELLS]]
    return len(cells), kinds[:1], "number" in kinds, not set(kinds).isdisjoint(TIME_KINDS)
