"""The description of how a table writes its times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.history.reader.cells.kinds import cell_kind
from forewarn.history.reader.cells.number_parsing import parse_number
from forewarn.history.reader.cells.timestamp_parsing import (
    UNDATED_START_S,
    AmbiguousDate,
    parse_timestamp,
)
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.formats.table_source import cell_at
from forewarn.history.reader.times.date_order import DATE_ORDERS
from forewarn_models.arrays import Floats

MIDNIGHT_SUFFIX = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")
"""The time 00:00, which spreadsheets append to the cells of a date column."""
ZONE_STEP_S = 900
"""UTC offsets, and the times at which clocks change, are whole quarters of an hour."""


@dataclass(frozen=True)
class TimeScale:
    """The unit and origin of a time that is written as a number, such as Unix milliseconds."""

    name: str
    unit_s: float
    origin_s: float = 0.0
    """The time that the number 0 stands for, in seconds since 1970."""
    is_utc: bool = True
    """False if the numbers are local times."""

    @property
    def is_elapsed(self) -> bool:
        """Whether the numbers count from the start of the recording, and so give no date."""
        return self.origin_s == UNDATED_START_S

    def to_seconds(self, numbers: Floats) -> Floats:
        """Returns the times as seconds since 1970."""
        return numbers * self.unit_s + self.origin_s


@dataclass(frozen=True)
class TimeFormat:
    """A description of which columns of a table give a row's time, and how they write it."""

    columns: tuple[int, ...] = ()
    """Empty if the table has no time column, and its rows are `--step` apart."""
    template: str = "{}"
    """The format string that joins the cells of those columns into one timestamp."""
    scale: TimeScale | None = None
    """The scale of a time that is written as a number, or None for a time written as text."""
    is_time_of_day: bool = False
    """Whether the times come without a date."""
    is_range: bool = False
    """Whether each cell gives a start and an end, as in 10:00-10:30."""
    milliseconds_column: int | None = None
    cross_check: tuple[int, TimeScale] | None = None
    """A column that repeats the time as a number, and its scale. It shows the date order."""

    @property
    def has_date(self) -> bool:
        return not (self.is_time_of_day or (self.scale and self.scale.is_elapsed))

    @property
    def all_columns(self) -> set[int]:
        """Every column that holds part of the time, and so is not a sensor."""
        extras = {self.milliseconds_column, self.cross_check and self.cross_check[0]}
        return {*self.columns, *(column for column in extras if column is not None)}

    def sample_times(self, header: Header) -> Floats:
        """Returns numbers that order the first rows by time, with NaN for a row that has none.

        The order of day and month is not known yet, so the one that fits most dates is used.
        """
        first_holds_text, texts = header.kinds[0] == "text", []
        for _, cells in header.data_rows:
            # A footer or a repeated title has no time, even if it holds a date.
            is_data = first_holds_text or cell_kind(cells[0]) != "text"
            parts = (cell_at(cells, column) if is_data else "" for column in self.columns)
            texts.append(self.template.format(*parts))
        by_order = times_by_date_order(texts)
        return np.asarray(by_order[np.isnan(by_order).sum(axis=1).argmin()])


def times_by_date_order(texts: Sequence[str]) -> Floats:
    """Returns a row for each date order, with each text as local seconds since 1970, or NaN.

    A bare number stays as it is.
    """
    times = np.empty((len(DATE_ORDERS), len(texts)))
    for index, text in enumerate(texts):
        date, time_of_day, _ = parse_timestamp(text) or (parse_number(text), 0, "")
        if isinstance(date, AmbiguousDate):
            times[:, index] = [date.midnight(order) for order in DATE_ORDERS]
        else:
            times[:, index] = date or 0
        times[:, index] += time_of_day or 0
    return times
