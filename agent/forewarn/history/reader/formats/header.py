"""The detection of a table's header: where the data starts, and the names and units above it."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

from forewarn.errors import InputError, suggest_name
from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.kinds import LEADING_CELLS, TIME_KINDS, CellKind, cell_kind
from forewarn.history.reader.cells.number_parsing import is_number, is_reading
from forewarn.history.reader.cells.timestamp_parsing import timestamp_kind
from forewarn.history.reader.formats.other_tables import (
    MAX_DATA_LIKE_TITLE_ROWS,
    PASSED_OVER,
    find_readings,
    has_time_heading,
)
from forewarn.history.reader.formats.table_source import (
    HEAD_LINES,
    MAX_COLUMNS,
    Row,
    TableSource,
    cell_at,
    filled_width,
)
from forewarn.history.reader.report import NoTableError


@dataclass(frozen=True)
class _HeaderSettings:
    """The sample sizes and thresholds for telling titles, names and units from data."""

    max_head_cells: int = 200_000
    """A very wide table is judged on fewer rows, to limit memory."""
    min_timed_row_share: float = 1 / 3
    """Above this share of rows with a time, the rows without one are taken as titles or totals.

    It is low because a short table may have as many lines of title or of totals as of data.
    """
    skipped_top_share: float = 1 / 3
    """The share of rows at the top that is not used for column kinds, since it may be a title."""
    kind_sample_rows: int = 40
    """Column kinds are judged on up to this many evenly spaced rows, to keep wide tables quick."""
    width_quantile: float = 0.75
    """The quantile of row widths taken as the table's, so that a few long rows add no column."""
    min_unit_share_of_units_row: float = 0.25
    """The share of a units row that must look like units. Only common units are recognised."""
    max_unit_share_of_names_row: float = 0.6
    """From this share of cells that look like units, a row is unlikely to be the names row."""
    row_number_sample_rows: int = 20
    """The rows that must count 1, 2, 3 for an unnamed first column to be taken as row numbers."""


_SETTINGS = _HeaderSettings()


@dataclass(frozen=True)
class Header:
    """The names, units and kinds of a table's columns, with the first rows of the table."""

    source: TableSource
    names: list[str]
    """Each column's name, or "" if it has none."""
    units: list[str]
    kinds: list[CellKind]
    """The kind of cell that each column mostly holds."""
    rows_above_data: list[Row]
    names_row: Row | None
    """The row in `rows_above_data` that holds the column names."""
    data_rows: list[Row]
    """The first rows of data, from which the layout is detected."""

    def sample_cells(self, column: int) -> list[str]:
        """Returns the column's non-empty cells in the first rows of data."""
        return [text for _, cells in self.data_rows if (text := cell_at(cells, column))]

    def sample_rows(self, columns: Sequence[int]) -> list[tuple[str, ...]]:
        """Returns the cells of these columns in each of the first rows that reaches them."""
        last = max(columns)
        rows = (cells for _, cells in self.data_rows if len(cells) > last)
        return [tuple(cells[column] for column in columns) for cells in rows]

    def find_column(self, name: str, option: str) -> int:
        """Returns the column that an option names, or raises `InputError`."""
        if name not in self.names:
            advice = suggest_name(name, filter(None, self.names))
            raise InputError(f"{self.source.name}: {option}: no column '{name}'; {advice}")
        return self.names.index(name)

    def full_heading(self, column: int) -> str:
        """Returns the column's name, joined with every cell between the name and the data."""
        above = self.rows_above_data
        rows = above[above.index(self.names_row) :] if self.names_row else []
        return " ".join(cell_at(cells, column) for _, cells in rows).strip()


def find_header(source: TableSource) -> Header:
    """Returns the header of the source's table of readings."""
    head = read_head(source)
    table, passed_over = (head, []) if source.column_names else find_readings(head)
    kinds = _detect_column_kinds(table, may_have_title=table is head)
    start = 0 if source.column_names and kinds else _find_data_start(head, table, kinds)
    if start is None:
        raise NoTableError(
            f"{source.name}: has no rows of readings up to line {head[-1][0]:,}; "
            "check the export's time range, or give --separator"
        )
    if passed_over:
        line_number, cells = passed_over[0]
        example = source.at(line_number, " ".join(cells).strip())
        source.report.add_count(PASSED_OVER, example, len(passed_over))
    data_rows, passed_lines = table[start:], {line_number for line_number, _ in passed_over}
    above = [row for row in head if row[0] < data_rows[0][0]]
    names_row = _find_names_row([row for row in above if row[0] not in passed_lines], kinds)
    if source.column_names:
        above = [names_row := (0, source.column_names)]
    names = _read_names(source, names_row, kinds, data_rows) if names_row else []
    width = max(len(kinds), filled_width(names))
    names = (names + [""] * width)[:width]
    kinds += ["empty"] * (width - len(kinds))
    below_names = above[above.index(names_row) + 1 :] if names_row else []
    unit_cells = max((cells for _, cells in below_names), key=_unit_share, default=[])
    if _unit_share(unit_cells) < _SETTINGS.min_unit_share_of_units_row:
        unit_cells = []
    units = [
        cell_at(unit_cells, column).strip("[]() ") or _unit_in_name(name)
        for column, name in enumerate(names)
    ]
    names = _qualify_duplicate_names(names, above)
    return Header(source, names, units, kinds, above, names_row, data_rows)


def read_head(source: TableSource) -> list[Row]:
    """Returns the rows at the top of the source, from which its layout is detected."""
    head, cell_count = [], 0
    with closing(source.rows()) as rows:
        for line_number, cells in itertools.islice(rows, HEAD_LINES):
            if len(cells) > MAX_COLUMNS:
                raise InputError(
                    f"{source.at(line_number)}: has more than {MAX_COLUMNS:,} columns; export fewer"
                )
            head.append((line_number, cells))
            if (cell_count := cell_count + len(cells)) > _SETTINGS.max_head_cells:
                break
    if not head:
        raise NoTableError(f"{source.name}: is empty; export it again")
    return head


def _detect_column_kinds(head: list[Row], may_have_title: bool) -> list[CellKind]:
    """Returns the commonest kind of cell in each column.

    Only the later rows that hold a number or a time are used, since they are past any title.
    """
    rows, timed_rows = [], []
    for _, cells in head:
        if any(map(timestamp_kind, cells[:LEADING_CELLS])):
            timed_rows.append(cells)
        elif not any(map(is_reading, cells[:LEADING_CELLS])):
            continue
        rows.append(cells)
    if not rows:
        return []
    if len(timed_rows) > MAX_DATA_LIKE_TITLE_ROWS:
        rows = rows[rows.index(timed_rows[0]) :]  # A long list of settings may come first.
    rows = timed_rows if len(timed_rows) / len(rows) > _SETTINGS.min_timed_row_share else rows
    rows = rows[int(len(rows) * _SETTINGS.skipped_top_share) if may_have_title else 0 :]
    rows = rows[:: len(rows) // _SETTINGS.kind_sample_rows + 1]
    width = sorted(map(filled_width, rows))[int(len(rows) * _SETTINGS.width_quantile)]
    kinds: list[CellKind] = []
    for column in range(max(width, Counter(map(len, rows)).most_common(1)[0][0])):
        counts = Counter(cell_kind(cell_at(cells, column)) for cells in reversed(rows))
        del counts["empty"]
        if counts["datetime"]:  # Spreadsheets leave the time off at midnight.
            counts["datetime"] += counts.pop("date", 0)
        kinds.append(counts.most_common(1)[0][0] if counts else "empty")
    while kinds and kinds[-1] == "empty":
        kinds.pop()
    return kinds


def _find_data_start(head: list[Row], table: list[Row], kinds: list[CellKind]) -> int | None:
    """Returns the index in `table` of the first row of data, or None if there is no data."""
    time_columns = [column for column, kind in enumerate(kinds) if kind in TIME_KINDS][:1]
    number_columns = [column for column, kind in enumerate(kinds) if kind == "number"]

    def looks_like_data(cells: list[str]) -> bool:
        if time_columns:
            return bool(timestamp_kind(cell_at(cells, time_columns[0])))
        counts = Counter(cell_kind(cell_at(cells, column)) for column in number_columns)
        mostly_numbers = counts["number"] > counts["text"]
        return mostly_numbers and cell_kind(cells[0]) in (kinds[0], "empty")

    def looks_like_names(cells: list[str]) -> bool:
        columns = time_columns + number_columns
        counts = Counter(cell_kind(cell_at(cells, column)) for column in columns)
        return counts["text"] == counts.total() > 0 and len(cells) >= len(kinds)

    data_like = (row for row, (_, cells) in enumerate(table) if kinds and looks_like_data(cells))
    if not (candidates := list(itertools.islice(data_like, MAX_DATA_LIKE_TITLE_ROWS + 1))):
        return None
    first = candidates[0]
    # A title line that holds a date or a number looks like data. If a new row of names follows
    # soon, the data starts after that row.
    if not any(looks_like_names(cells) and has_time_heading(cells) for _, cells in table[:first]):
        for row in range(first, candidates[-1]):
            line_number, cells = table[row]
            is_repeated = any(cells == other for number, other in head if number < line_number)
            if looks_like_names(cells) and not is_repeated:
                return next(later for later in candidates if later > row)
    return first


def _find_names_row(rows_above_data: list[Row], kinds: list[CellKind]) -> Row | None:
    """Returns the row that is the likeliest to hold the column names."""
    columns = [column for column, kind in enumerate(kinds) if kind not in TIME_KINDS]

    def score(row: Row) -> tuple[float, ...]:
        """Returns the row's results on five criteria, the most important first."""
        line_number, cells = row
        names = [
            name
            for column in columns
            if (name := cell_at(cells, column)) and not timestamp_kind(name)
        ]
        # A single letter such as A or C is as likely to be a name as a unit.
        longer_names = [name for name in names if not name.isalpha() or len(name) > 1]
        has_known_heading = has_time_heading(cells) or cells[0] in vocabulary.TAG_HEADINGS
        return (
            len(names) * 2 >= len(columns),
            _unit_share(longer_names) < _SETTINGS.max_unit_share_of_names_row,
            # The units row of a Campbell logger starts with TS, which is also a time heading.
            has_known_heading and cells[:2] != ["TS", "RN"],
            len({name for name in names if not is_number(name)}),
            # Of rows with a first cell, the last wins, because titles come before the names.
            # Of rows without one, the first wins, because the names come before the data types.
            line_number if cell_at(cells, 0) else -line_number,
        )

    rows = [row for row in rows_above_data if filled_width(row[1]) >= min(2, len(kinds))]
    rows = [row for row in rows if not row[1][0].lower().startswith(("sep=", "```"))]
    return max(rows, key=score, default=None)


def _read_names(
    source: TableSource, names_row: Row, kinds: list[CellKind], data_rows: list[Row]
) -> list[str]:
    """Returns the row's names, lined up with the columns of data.

    The first column may lack a name if it holds times or row numbers. Any other shortage of names
    is an error, since each name might then belong to a neighbouring column.
    """
    # An apostrophe stops a spreadsheet from running a name as a formula.
    names = [re.sub(r"^'(?=[-=+@])", "", cell.strip()) for cell in names_row[1]]
    if names[0].startswith(("#", ";")):
        names[0] = names[0][1:].strip()
    if source.separator == " " and names[:1] == [""] and len(names) > len(kinds):
        return names[1:]  # The empty name is what remains of a leading "#" or ";".
    if len(names) >= len(kinds) or source.separator is None:
        return names
    first_cells = [cells[0] for _, cells in data_rows[: _SETTINGS.row_number_sample_rows]]
    has_row_labels = not has_time_heading(names[:1]) and (
        kinds[0] in TIME_KINDS
        or first_cells == [str(number) for number in range(1, len(first_cells) + 1)]
    )
    if len(names) + 1 == len(kinds) and (has_row_labels or kinds[:2] == ["date", "time_of_day"]):
        return ["", *names]
    raise InputError(
        f"{source.at(names_row[0])}: names {len(names)} columns, but the rows have {len(kinds)}; "
        "name them all, or if commas serve as decimal marks too, export with semicolons"
    )


def _qualify_duplicate_names(names: list[str], rows_above_data: list[Row]) -> list[str]:
    """Returns the names, with duplicates prefixed from another header row, such as one of devices.

    The names are returned unchanged if no header row tells all the duplicates apart.
    """
    counts = Counter(names)
    duplicates = [column for column, name in enumerate(names) if name and counts[name] > 1]
    for _, cells in rows_above_data if duplicates else []:
        prefix, qualified = "", []
        for column, name in enumerate(names):
            # A merged cell is saved only in its first column.
            prefix = cell_at(cells, column) or prefix
            qualified.append(f"{prefix} {name}".strip() if name and counts[name] > 1 else name)
        if len({qualified[column] for column in duplicates}) == len(duplicates):
            return qualified
    return names


def _unit_share(cells: Sequence[str]) -> float:
    """Returns the share of the non-empty cells that look like units."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = [cell for cell in filled if cell[0] in "[(" or vocabulary.UNIT.fullmatch(cell)]
    return len(units) / max(1, len(filled))


def _unit_in_name(name: str) -> str:
    """Returns the unit in a name like "Flow [l/h]", "Flow (l/h)" or "Flow, l/h", or else ""."""
    if match := re.search(r"\[([^\[\]]*[^\[\]\d])\]$", name):
        return match[1].strip()
    candidates = re.findall(r"(?:\(|, )([^(),]+)", name)
    return next(
        (text.strip() for text in candidates if vocabulary.UNIT.fullmatch(text.strip())), ""
    )
