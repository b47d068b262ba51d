"""The decision whether 01/02/2024 is in January or February, from the dates of all the files."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.errors import InputError
from forewarn.history.reader.cells.timestamp_parsing import DAY_S, AmbiguousDate
from forewarn.history.reader.report import ReadReport
from forewarn_models.arrays import Floats

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
"""Each order of day, month and year, with its name for the user."""
_DATE_FORMAT = re.compile(
    r"\b(dd?|tt|jj|mm?|yy|yyyy)[-/.](dd?|tt|jj|mm?)[-/.](y+|j+|a+|dd)\b", re.I
)


@dataclass(frozen=True)
class _DateOrderSettings:
    """The thresholds for deciding the order of day and month."""

    max_overnight_gap_s: float = 18 * 3600
    """The longest pause after which the next day's rows still count as continuing the recording."""
    cross_check_tolerance_s: float = 0.6 * DAY_S
    """How far a date may be from a numeric time. Zones are up to 14 hours from UTC."""
    rows_per_garbled_date: int = 1000
    """One row in this many may have an impossible date without ruling an order out.

    Otherwise one garbled date would outweigh weeks of consecutive days.
    """


_SETTINGS = _DateOrderSettings()


@dataclass
class _DateUsage:
    """An ambiguous date, with the number of rows that have it and the times of day they span."""

    date: AmbiguousDate
    first_line_number: int
    row_count: int = 0
    earliest_s: float = math.inf
    latest_s: float = -math.inf


class AmbiguousDates:
    """The dates like 01/02/24 in one table, and the order of their parts once it is decided.

    A parsed row refers to its date by a key, counted from 1. Rows with other dates have the key 0.
    """

    def __init__(self, source_name: str) -> None:
        self.source_name = source_name
        self.usages: list[_DateUsage] = []
        """The date with the key k is at index k - 1."""
        self.order = ""
        """One of `DATE_ORDERS`, once it is decided."""
        self.reason = ""
        """Why the order was chosen, in words for the user."""
        self._keys: dict[AmbiguousDate, int] = {}

    def key_for(self, date: AmbiguousDate, line_number: int) -> int:
        """Returns the date's key, adding the date if it is new."""
        if date not in self._keys:
            self.usages.append(_DateUsage(date, line_number))
            self._keys[date] = len(self.usages)
        return self._keys[date]

    def add_rows(self, keys: Floats, times_of_day: Floats) -> None:
        for key in np.unique(keys[keys > 0]):
            usage, times = self.usages[int(key) - 1], times_of_day[keys == key]
            usage.row_count += len(times)
            usage.earliest_s = min(usage.earliest_s, times.min())
            usage.latest_s = max(usage.latest_s, times.max())

    def set_order_from_numeric_time(self, key: int, midnight: float) -> None:
        """Sets the order if only one puts the date near the midnight that a numeric time gives."""
        date = self.usages[key - 1].date
        fitting = [
            order
            for order in DATE_ORDERS
            if abs(date.midnight(order) - midnight) < _SETTINGS.cross_check_tolerance_s
        ]
        if len(fitting) == 1:
            self.order, self.reason = fitting[0], "as the numeric time column shows"

    def set_order_from_header(self, header_text: str) -> None:
        """Sets the order if the header holds a format such as dd/MM/yyyy or TT.MM.JJ."""
        if match := _DATE_FORMAT.search(header_text):
            self.order = {"m": "mdy", "y": "ymd"}.get(match[1][0].lower(), "dmy")
            self.reason = "as the header says"

    def midnights_by_key(self) -> Floats:
        """Returns each date as seconds since 1970, or NaN if it does not exist. Key 0 gives 0."""
        return np.array([0, *(usage.date.midnight(self.order) for usage in self.usages)])

    def dates_impossible_in(self, order: str) -> list[_DateUsage]:
        """Returns the dates that are impossible in this order, but possible in another."""
        return [
            usage
            for usage in self.usages
            if math.isnan(usage.date.midnight(order))
            and not all(math.isnan(usage.date.midnight(other)) for other in DATE_ORDERS)
        ]


def resolve_date_orders(
    tables: Sequence[AmbiguousDates], given_order: str | None, report: ReadReport
) -> None:
    """Sets the date order of each table, or raises `InputError` if that cannot be done.

    The first of these that gives an order is used: `--date-order`, the table's header or numeric
    time column, its own dates, the other tables with the same date separator, and a default.
    """
    tables = [table for table in tables if table.usages]
    for table in tables:
        if given_order:
            table.order = given_order
        elif not table.order or table.dates_impossible_in(table.order):
            table.order, table.reason = _deduce_order([table])
    for table in tables:
        if not table.order:
            separator = table.usages[0].date.separator
            similar = [other for other in tables if other.usages[0].date.separator == separator]
            order_and_reason = _order_from_other_tables(similar) or _default_order(table)
            for other in similar:
                if not other.order:
                    other.order, other.reason = order_and_reason
        _check_dates_fit_order(table, is_order_given=bool(given_order))
        if not given_order:
            report.add_remark(
                table.source_name, f"dates are {DATE_ORDERS[table.order]}, {table.reason}"
            )


def _deduce_order(tables: Sequence[AmbiguousDates]) -> tuple[str, str]:
    """Returns the order that the dates themselves show, or "", and the reason."""
    usages = [usage for table in tables for usage in table.usages]
    conflicts = {
        order: sum(
            usage.row_count for table in tables for usage in table.dates_impossible_in(order)
        )
        for order in DATE_ORDERS
    }
    max_conflicts = min(conflicts.values()) + _tolerated_garbled_rows(usages)
    crossings = {
        order: _count_midnight_crossings(usages, order)
        for order in DATE_ORDERS
        if conflicts[order] <= max_conflicts
    }
    best = [order for order in crossings if crossings[order] == max(crossings.values())]
    if len(best) == 1 < len(crossings):
        return best[0], "as the steps across midnight show"
    # A two-digit year comes first only with dashes: hardly anyone writes 24/01/31.
    if usages[0].date.separator != "-" and len(best) > 1:
        best = [order for order in best if order != "ymd"]
    fewest_conflicts = min(conflicts[order] for order in best)
    best = [order for order in best if conflicts[order] == fewest_conflicts]
    if len(best) == 1:
        return best[0], "as no other usual order fits them"
    return "", ""


def _tolerated_garbled_rows(usages: list[_DateUsage]) -> int:
    return sum(usage.row_count for usage in usages) // _SETTINGS.rows_per_garbled_date


def _count_midnight_crossings(usages: list[_DateUsage], order: str) -> int:
    """Returns how often, in this order, one day's rows are continued on the very next day."""
    midnights = ((usage.date.midnight(order), usage) for usage in usages)
    days = sorted(
        (midnight + usage.earliest_s, midnight + usage.latest_s, midnight)
        for midnight, usage in midnights
        if not math.isnan(midnight)
    )
    return sum(
        next_midnight - midnight == DAY_S and next_start - end <= _SETTINGS.max_overnight_gap_s
        for (_, end, midnight), (next_start, _, next_midnight) in itertools.pairwise(days)
    )


def _order_from_other_tables(tables: Sequence[AmbiguousDates]) -> tuple[str, str] | None:
    """Returns the order on which the decided tables agree, and the reason.

    If no table is decided, the order is deduced from the dates of all the tables together.
    """
    decided = {table.order for table in tables if table.order}
    if len(decided) > 1:
        return None
    order = decided.pop() if decided else _deduce_order(tables)[0]
    return (order, "as the other files show") if order else None


def _default_order(table: AmbiguousDates) -> tuple[str, str]:
    """Returns day first and the reason if that is a safe guess, and otherwise raises an error."""
    dates = [usage.date for usage in table.usages]
    if dates[0].separator == ".":
        return "dmy", "as is usual with dots (--date-order changes that)"
    if all(date.first == date.second for date in dates):
        return "dmy", "though day and month are equal"
    example = next(usage for usage in table.usages if usage.date.first != usage.date.second)
    fitting = [order for order in DATE_ORDERS if not table.dates_impossible_in(order)]
    if len(fitting) < 2:
        return "dmy", ""  # The table mixes two orders, which `_check_dates_fit_order` refuses.
    flags = " or ".join(f"--date-order {order} ({DATE_ORDERS[order]})" for order in fitting)
    raise InputError(
        f"{table.source_name}, line {example.first_line_number}: "
        f"nothing shows which is the day and which the month in {example.date}; give {flags}"
    )


def _check_dates_fit_order(table: AmbiguousDates, is_order_given: bool) -> None:
    conflicts = table.dates_impossible_in(table.order)
    if sum(usage.row_count for usage in conflicts) > _tolerated_garbled_rows(table.usages):
        advice = (
            "check --date-order"
            if is_order_given
            else "the file mixes two orders, so export it again"
        )
        raise InputError(
            f"{table.source_name}, line {conflicts[0].first_line_number}: "
            f"{conflicts[0].date} cannot be {DATE_ORDERS[table.order]}; {advice}"
        )
