"""The recognition of other tables in a file, such as notes or totals, beside that of readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.kinds import LEADING_CELLS, TIME_KINDS, cell_kind
from forewarn.history.reader.cells.number_parsing import is_number
from forewarn.history.reader.cells.timestamp_parsing import timestamp_kind
from forewarn.history.reader.formats.table_source import Row

PASSED_OVER = "lines of other tables passed over"
MAX_DATA_LIKE_TITLE_ROWS = 5
"""How many rows of a title may look like data, by holding a date or a number."""


@dataclass
class Section:
    """A run of a file's rows: some rows of headings, and the rows under them."""

    headings: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    title: str = ""

    @property
    def names(self) -> list[str]:
        """The cells of the row of headings that most likely names the columns."""
        rows = [[cell.strip() for cell in cells] for _, cells in self.headings]
        return max(rows, key=lambda cells: (has_time_heading(cells), len(cells)), default=[])

    def is_reading(self, cells: Sequence[str]) -> bool:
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
        names = [name for name in self.names if name and name not in vocabulary.TIME_HEADINGS]
        if not names or not set(names).isdisjoint(sensor_names):
            return False
        return all(name in vocabulary.SUMMARY_LABELS for name in names) or any(
            name in vocabulary.REMARK_HEADINGS and cell_kind(cell) == "text"
            for name, cell in zip(self.names, cells, strict=False)
        )


def has_time_heading(cells: Sequence[str]) -> bool:
    return any(cell in vocabulary.TIME_HEADINGS for cell in cells[:LEADING_CELLS])


def is_heading_row(cells: Sequence[str]) -> bool:
    """Returns whether the row has several cells of text, and no number or time."""
    cells = cells[:LEADING_CELLS]
    if any(is_number(cell) or timestamp_kind(cell) for cell in cells):
        return False
    return sum(cell_kind(cell) == "text" for cell in cells) > 1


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
    best_rank = max(ranks)
    if not best_rank[-1]:
        return head, []
    # Of two tables of readings, the first is taken. The second is refused when it is reached.
    index = next(index for index, rank in enumerate(ranks) if rank[:-1] == best_rank[:-1])
    passed_over = []
    for section in sections[:index]:
        # Settings start with their name, as in "Time zone,UTC". The header may need them.
        rows = [row for row in section.rows if cell_kind(row[1][0]) in (*TIME_KINDS, "number")]
        passed_over += [*section.headings[-1:], *rows] if rows and section.headings else []
    return sections[index].headings + sections[index].rows, passed_over


def _rank(section: Section) -> tuple[bool, bool, bool, bool, int]:
    """Returns a section's results on the criteria for readings, the most important first."""
    sample = (cells for _, cells in section.rows[: 4 * MAX_DATA_LIKE_TITLE_ROWS])
    readings = list(filter(section.is_reading, sample))
    timed_count = sum(any(map(timestamp_kind, cells[:LEADING_CELLS])) for cells in readings)
    is_named = bool(readings) and has_time_heading(section.names)
    return (
        is_named or timed_count > MAX_DATA_LIKE_TITLE_ROWS,
        len(readings) > 1,
        bool(readings) and not section.is_commentary(readings[0]),
        is_named or len(readings) > MAX_DATA_LIKE_TITLE_ROWS,
        len(readings),
    )


def _split_into_sections(head: list[Row]) -> list[Section]:
    """Splits the rows at each new heading that names a time, or after which the rows look new."""
    sections, seen = [Section()], set[tuple[str, ...]]()
    pending = Section()
    last_cells: list[str] = []
    for index, row in enumerate(head):
        cells = row[1]
        if tuple(cells) not in seen and is_heading_row(cells):
            seen.add(tuple(cells))
            if not pending.headings:
                pending.title = title_in(head[index - 1][1]) if index else ""
            pending.headings.append(row)
            continue
        if pending.headings:
            if has_time_heading(pending.names) or _shape(cells) != _shape(last_cells):
                sections.append(pending)
            else:
                sections[-1].rows += pending.headings
            pending = Section()
        sections[-1].rows.append(row)
        last_cells = cells
    return [section for section in sections if section.rows] or [Section()]


def _shape(cells: Sequence[str]) -> tuple[object, ...]:
    """Returns what the rows of one table have in common, whichever readings are missing."""
    kinds = [cell_kind(cell) for cell in cells[:LEADING_CELLS]]
    return len(cells), kinds[:1], "number" in kinds, not set(kinds).isdisjoint(TIME_KINDS)
