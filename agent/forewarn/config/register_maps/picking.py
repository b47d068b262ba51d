"""The user's choice among the rows of a map."""

import fnmatch
import re
from collections.abc import Sequence

from forewarn.config.register_maps.address_cells import parse_address
from forewarn.config.register_maps.cells import attempt, quote
from forewarn.config.register_maps.records import Row
from forewarn.errors import InputError, suggest_name

Picks = Sequence[int | str]
"""The entries of `rows`: names, addresses and ranges."""
MAX_PICKS = 1000


def pick_rows(rows: Sequence[Row], picks: Picks) -> dict[Row, bool]:
    """Returns the rows that the picks match, and whether each was asked for by itself.

    A row that only a wildcard or a range matches may be left out, as it is without picks.
    """
    if len(picks) > MAX_PICKS:
        raise InputError(f"rows: more than {MAX_PICKS} entries; use ranges, or names with *")
    by_label: dict[str, list[Row]] = {}
    for row in rows:
        for label in {row.title.casefold(), row.name.casefold()}:
            by_label.setdefault(label, []).append(row)
    picked: dict[Row, bool] = {}
    for pick in picks:
        text = " ".join(str(pick).split()).casefold()
        address = attempt(parse_address, text)
        if exact := by_label.get(text):
            picked |= dict.fromkeys(exact, len(exact) == 1)
        elif address and not address.span and (exact := _at(rows, address.number, 1)):
            exact = [row for row in exact if address.bit in (None, row.keys.get("bit"))] or exact
            picked |= dict.fromkeys(exact, len(exact) == 1)
        elif many := _at(rows, address.number, address.span or 1) if address else _like(rows, text):
            picked = dict.fromkeys(many, False) | picked
        else:
            hint = suggest_name(text, (row.name for row in rows))
            raise InputError(f"rows: no row has the name or address {quote(str(pick))}; {hint}")
    return picked


def _at(rows: Sequence[Row], first: int, count: int) -> list[Row]:
    """Returns the rows in a span of addresses. The column in use comes before any other."""
    span = range(first, first + count)
    in_use = [row for row in rows if row.numbers and row.numbers[0] in span]
    return in_use or [row for row in rows if any(number in span for number in row.numbers)]


def _like(rows: Sequence[Row], text: str) -> list[Row]:
    """Returns the rows whose name fits the text, in which only * is special."""
    pattern = re.compile(fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", text)))
    return [
        row for row in rows if any(map(pattern.match, (row.title.casefold(), row.name.casefold())))
    ]
