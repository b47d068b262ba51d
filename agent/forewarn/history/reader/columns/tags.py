"""The detection of the columns that say which sensor or machine a row belongs to."""

import itertools
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from operator import itemgetter

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.number_parsing import is_reading, parse_number
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.formats.table_source import cell_at
from forewarn.history.reader.times.time_format import TimeFormat


@dataclass(frozen=True)
class _TagSettings:
    """The thresholds for recognising a column of tags from its cells."""

    max_distinct_time_share: float = 0.7
    """Distinct times as a share of a long table's rows. Two tags at each time already give 0.5."""
    min_distinct_time_and_tag_share: float = 0.95
    """Distinct pairs of time and tag as a share of the rows. It allows for a few repeated rows."""
    min_attendance: float = 0.6
    """The share of times at which a machine's number has a row. A reading's values recur less."""
    min_unnamed_attendance: float = 0.9
    """The same under an unknown heading, where a state that changes quickly is as likely."""
    min_turn_share: float = 0.25
    """The share of rows, in time order, that are of another machine than the row before."""
    max_paired_candidates: int = 6
    """How many columns are also tried in pairs, as for a site and a machine's number within it."""


_SETTINGS = _TagSettings()
_WHOLE_NUMBER = re.compile(r"\d+(\.0)?")
_NOT_MACHINES = (
    vocabulary.TIME_HEADINGS,
    vocabulary.MILLISECOND_HEADINGS,
    *vocabulary.TIME_PART_HEADINGS,
    vocabulary.STAGE_HEADINGS,
)


def add_tag_columns(
    header: Header, time_format: TimeFormat, tags: list[int], others: list[int]
) -> list[int]:
    """Returns `tags`, with those of the `others` that the cells show to hold tags too.

    Such a column tells apart rows that share a time, or is named as a machine and takes turns.
    """
    others = [n for n in others if n not in tags and _may_hold_tags(header, time_format, n)]
    header = _extend_sample(header, time_format, others)
    others.sort(key=lambda column: (not _is_named(header, column), header.kinds[column] != "text"))
    tags = tags + [column for column in others if _takes_turns(header, time_format, column)][:1]
    key = [*time_format.columns, *tags]
    if _distinct_share(header, key) <= _SETTINGS.max_distinct_time_share:
        others = [column for column in others if has_repeats(header, column)]
        pairs = itertools.combinations(others[: _SETTINGS.max_paired_candidates], 2)
        for added in itertools.chain(zip(others), pairs):
            if _separates_rows(header, key, added):
                return sorted({*tags, *added})
    return sorted(tags)


def has_repeats(header: Header, column: int) -> bool:
    cells = header.sample_cells(column)
    return len(set(cells)) < len(cells)


def _is_named(header: Header, column: int) -> bool:
    name = header.names[column]
    return (
        name in vocabulary.TAG_HEADINGS
        or name in vocabulary.SOURCE_HEADINGS
        or name in vocabulary.SOURCE_ID_HEADINGS
    )


def _may_hold_tags(header: Header, time_format: TimeFormat, column: int) -> bool:
    """Returns whether the column holds text, or numbers that may be those of machines."""
    if header.kinds[column] != "number":
        return header.kinds[column] == "text"
    cells = (cell_at(cells, column) for _, cells in header.data_rows)
    if not _WHOLE_NUMBER.fullmatch(next(filter(is_reading, cells), "")):
        return False
    # Times without a date restart with each run, and an unknown column then numbers the runs.
    is_ruled_out = any(header.names[column] in headings for headings in _NOT_MACHINES)
    return _is_named(header, column) or (time_format.has_date and not is_ruled_out)


def _extend_sample(header: Header, time_format: TimeFormat, candidates: list[int]) -> Header:
    """Adds the first rows of a second machine, if the file may list one machine after another.

    This reads on until a column changes that may name the machine. One with an unknown heading must
    come before the readings.
    """
    first = min(set(range(len(header.names))) - time_format.all_columns, default=0)
    is_first_likely = time_format.has_date and header.names[first] not in vocabulary.STAGE_HEADINGS
    last_line, last_cells = header.data_rows[-1]
    columns = [
        column
        for column in candidates
        if _is_named(header, column) or (column == first and is_first_likely)
        if column < len(last_cells) and len(set(header.sample_cells(column))) == 1
    ]
    if not columns:
        return header
    tag_of = itemgetter(*columns)
    last_tag, width = tag_of(last_cells), len(last_cells)
    with closing(header.source.rows()) as rows:
        changed = (
            (line_number, cells)
            for line_number, cells in rows
            if line_number > last_line and len(cells) == width and tag_of(cells) != last_tag
        )
        sample = list(itertools.islice(changed, len(header.data_rows)))
    return replace(header, data_rows=header.data_rows + sample)


def _takes_turns(header: Header, time_format: TimeFormat, column: int) -> bool:
    """Returns whether the column is named as a machine, and several report over the same period.

    The number of the pump that is on duty, or of the tank that is being filled, rarely changes.
    """
    name, is_text = header.names[column], header.kinds[column] == "text"
    bare_names = vocabulary.SOURCE_HEADINGS if is_text else vocabulary.MACHINE_HEADINGS
    is_id = name in vocabulary.SOURCE_ID_HEADINGS
    if not is_id and name not in bare_names:
        return False
    order = time_format.sample_times(header).argsort(kind="stable")
    cells = [cell for row in order if (cell := cell_at(header.data_rows[row][1], column))]
    values = set(cells)
    is_state = values == {"0", "1"} or any(cell in vocabulary.MACHINE_STATES for cell in values)
    if is_state and not is_id:
        return False
    changes = sum(cell != next_cell for cell, next_cell in itertools.pairwise(cells))
    return len(values) <= len(cells) / 2 and changes > len(cells) * _SETTINGS.min_turn_share


def _separates_rows(header: Header, key: list[int], added: Sequence[int]) -> bool:
    """Returns whether the `added` columns tell apart the rows that agree in the `key` columns."""
    if _distinct_share(header, [*key, *added]) < _SETTINGS.min_distinct_time_and_tag_share:
        return False
    if all(header.kinds[n] == "text" or header.names[n] in vocabulary.TAG_HEADINGS for n in added):
        return True
    unnamed = [n for n in added if header.kinds[n] == "number" and not _is_named(header, n)]
    # A flag, or a count of the samples within a second, starts from 0. Machines start from 1.
    if any(parse_number(cell) == 0 for n in unnamed for cell in set(header.sample_cells(n))):
        return False
    attendance = 1 / (_distinct_share(header, key) * len(set(header.sample_rows(added))))
    min_attendance = _SETTINGS.min_unnamed_attendance if unnamed else _SETTINGS.min_attendance
    return attendance >= min_attendance and _distinct_share(header, added) <= 1 / 2


def _distinct_share(header: Header, columns: Sequence[int]) -> float:
    rows = header.sample_rows(columns)
    return len(set(rows)) / len(rows) if rows else 1
