"""The detection of the columns that say which sensor or machine a row belongs to."""

import itertools
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from operator import itemgetter

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.timestamp_parsing import UNDATED_START_S
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.formats.table_source import TableSource, cell_at
from forewarn.history.reader.times.time_columns import TimeFormat


@dataclass(frozen=True)
class _TagSettings:
    """The thresholds for recognising a column of tags from its cells."""

    max_distinct_time_share: float = 0.7
    """Distinct times as a share of a long table's rows. Two tags at each time already give 0.5."""
    min_distinct_time_and_tag_share: float = 0.95
    """Distinct pairs of time and tag as a share of the rows. It allows for a few repeated rows."""
    min_attendance: float = 0.6
    """The share of times at which a machine's number has a row. A reading's values recur less."""
    max_paired_candidates: int = 6
    """How many columns are also tried in pairs, as for a site and a machine's number within it."""


_SETTINGS = _TagSettings()
_WHOLE_NUMBER = re.compile(r"\d+(\.0)?")
_PARTS_OF_TIME = (
    vocabulary.TIME_HEADINGS,
    vocabulary.MILLISECOND_HEADINGS,
    *vocabulary.TIME_PART_HEADINGS,
)


def add_tag_columns(
    source: TableSource, header: Header, time_format: TimeFormat, tags: list[int], others: list[int]
) -> list[int]:
    """Returns `tags`, with those of the `others` that the cells show to hold tags too.

    Such a column tells apart rows that share a time, or is named as a machine and holds several.
    """
    others = [column for column in others if column not in tags and _may_hold_tags(header, column)]
    header = _extend_sample(source, header, time_format, others)
    others.sort(key=lambda column: (not _is_named(header, column), header.kinds[column] != "text"))
    tags = tags + [column for column in others if _names_several_sources(header, column)][:1]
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


def _may_hold_tags(header: Header, column: int) -> bool:
    """Returns whether the column holds text, or whole numbers that are not part of the time."""
    if header.kinds[column] != "number" or _is_named(header, column):
        return header.kinds[column] in ("text", "number")
    name = header.names[column]
    is_whole = _WHOLE_NUMBER.fullmatch(cell_at(header.data_rows[0][1], column))
    return bool(is_whole) and not any(name in headings for headings in _PARTS_OF_TIME)


def _extend_sample(
    source: TableSource, header: Header, time_format: TimeFormat, candidates: list[int]
) -> Header:
    """Adds the first rows of a second machine, if the file may list one machine after another.

    This reads on until a column changes that may name the machine. One with an unknown heading must
    come before the readings, and is no sign beside elapsed times, which restart with each run.
    """
    is_elapsed = time_format.scale and time_format.scale.origin_s == UNDATED_START_S
    first_column = min(set(range(len(header.names))) - time_format.all_columns, default=0)
    last_line, last_cells = header.data_rows[-1]
    columns = [
        column
        for column in candidates
        if _is_named(header, column) or (column == first_column and not is_elapsed)
        if column < len(last_cells) and len(set(header.sample_cells(column))) == 1
    ]
    if not columns:
        return header
    tag_of = itemgetter(*columns)
    last_tag, width = tag_of(last_cells), len(last_cells)
    with closing(source.rows()) as rows:
        changed = (
            (line_number, cells)
            for line_number, cells in rows
            if line_number > last_line and len(cells) == width and tag_of(cells) != last_tag
        )
        sample = list(itertools.islice(changed, len(header.data_rows)))
    return replace(header, data_rows=header.data_rows + sample)


def _names_several_sources(header: Header, column: int) -> bool:
    """Returns whether the column is named as a machine, and holds several even at unequal times."""
    if not _is_named(header, column):
        return False
    name, cells = header.names[column], header.sample_cells(column)
    if name in vocabulary.SOURCE_ID_HEADINGS:
        return 1 < len(set(cells)) <= len(cells) / 2
    if header.kinds[column] == "text":
        is_named = name in vocabulary.SOURCE_HEADINGS
    else:
        is_named = name in vocabulary.MACHINE_HEADINGS or name.lower() == "id"
    changes = sum(cell != next_cell for cell, next_cell in itertools.pairwise(cells))
    takes_turns = len(set(cells)) <= len(cells) / 2 < changes
    return is_named and takes_turns and set(cells) != {"0", "1"}


def _separates_rows(header: Header, key: list[int], added: Sequence[int]) -> bool:
    """Returns whether the `added` columns tell apart the rows that agree in the `key` columns."""
    if _distinct_share(header, [*key, *added]) < _SETTINGS.min_distinct_time_and_tag_share:
        return False
    if all(header.kinds[n] == "text" or header.names[n] in vocabulary.TAG_HEADINGS for n in added):
        return True
    attendance = 1 / (_distinct_share(header, key) * len(set(header.sample_rows(added))))
    return attendance >= _SETTINGS.min_attendance and _distinct_share(header, added) <= 1 / 2


def _distinct_share(header: Header, columns: Sequence[int]) -> float:
    rows = header.sample_rows(columns)
    return len(set(rows)) / len(rows) if rows else 1
