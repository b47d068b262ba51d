"""The decision whether 10:00-11:00 is a range of times, or a time that is 11 hours behind UTC."""

import itertools
import re
from collections.abc import Sequence

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.timestamp_parsing import (
    Timestamp,
    parse_range_start,
    parse_timestamp,
)

_DAY_MINUTES = 24 * 60
_OFFSETS_WEST_MINUTES = range(0, 12 * 60 + 1, 30)
"""Every zone west of Greenwich is a whole number of half hours behind UTC, and at most 12 hours."""
_RANGE_OR_OFFSET = re.compile(r"(?<![\d:])(\d\d?):(\d\d) ?-(\d\d?):(\d\d)(?![\d:])")
"""A time with seconds does not match, because a range is as precise at its end as at its start."""
BARE_RANGE = re.compile(r"(?<![^ ])(\d\d?)(?:[.h]?(\d\d))? ?[-\u2013] ?\d\d?(?:[.h]?\d\d)?$")
"""A range without colons, such as 6-7, 0600-0700 or 6.00-7.00. Its heading must name a time."""


def parse_start(text: str) -> Timestamp | None:
    """Returns the start of a cell in a column of ranges, which may have a single time too."""
    text = BARE_RANGE.sub(lambda match: f"{match[1]}:{match[2] or 0}", text.strip())
    return parse_range_start(text) or parse_timestamp(text)


def holds_ranges(heading: str, cells: Sequence[str]) -> bool:
    """Returns whether a time column's cells are ranges.

    An offset stays the same while the time advances. The end of a range advances with its start.
    """
    middle = cells[len(cells) // 2] if cells else ""
    if (start := parse_range_start(middle)) and start == parse_timestamp(middle):
        return True  # The cell cannot be read in any other way.
    matches = [match for cell in cells if (match := _RANGE_OR_OFFSET.search(cell))]
    if len(matches) * 2 <= len(cells):
        return False
    spans = sorted({(int(m[1]) * 60 + int(m[2]), int(m[3]) * 60 + int(m[4])) for m in matches})
    if sum(end not in _OFFSETS_WEST_MINUTES for _, end in spans) * 2 >= len(spans):
        return True
    if len(spans) == 1:
        return heading in vocabulary.RANGE_HEADINGS and spans[0][0] < spans[0][1]
    are_equally_long = len({(end - start) % _DAY_MINUTES for start, end in spans}) == 1
    follow_each_other = all(
        start < end <= next_start and next_end not in (next_start, end)
        for (start, end), (next_start, next_end) in itertools.pairwise(spans)
    )
    return are_equally_long or follow_each_other


def may_be_range(cells: Sequence[str]) -> bool:
    """Returns whether the cells all have one time like 06:00-07:00, so that nothing shows which."""
    spans = {match and match.groups() for match in map(_RANGE_OR_OFFSET.search, cells)}
    return len(spans) == 1 and None not in spans
