"""The parsing of one sensor's cells into floats, with counts of the cells that are not numbers."""

import math
from collections.abc import Sequence

import numpy as np

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.number_parsing import parse_number_and_unit, parse_plain_number
from forewarn_models.arrays import Floats
from forewarn_models.kernels import decimals

ON_MARKER, OFF_MARKER = math.inf, -math.inf
"""The values stored for words like ON and OFF, until the whole column shows what they mean.

They become 1 and 0, unless the column holds numbers other than those. Then they become missing.
"""

_MAX_TEXT_CELLS_PER_NUMBER = 20
"""A sensor that is down for most of the file is kept, but remarks with a rare number are not."""
_MIN_STATES_PER_TEXT_CELL = 100
"""A column without numbers must be nearly all on/off words, since remarks may also say "no"."""


class ValueParser:
    """A parser of one sensor's cells, which also counts the kinds of cell that it has seen."""

    def __init__(self) -> None:
        self.decimal_mark: str | None = None
        self.unit = ""
        """The first unit that was written after a number."""
        self.number_count = 0
        self.state_count = 0
        """Words for on and off."""
        self.placeholder_count = 0
        """Known placeholders for a missing value, such as #N/A."""
        self.text_count = 0
        """All other cells that are not empty."""
        self.is_analog = False
        """Whether there was a number other than 0 and 1."""
        self.first_non_number: tuple[int, str] | None = None
        """The line number and text of the first cell that was neither empty nor a number."""

    @property
    def is_empty(self) -> bool:
        return not (self.number_count or self.state_count or self.text_count)

    @property
    def is_numeric(self) -> bool:
        """Whether the cells are readings rather than text. An empty column counts as numeric."""
        if self.number_count:
            return self.number_count * _MAX_TEXT_CELLS_PER_NUMBER >= self.text_count
        return self.text_count * _MIN_STATES_PER_TEXT_CELL <= self.state_count

    @property
    def unreadable_count(self) -> int:
        """The number of cells that are not empty but are read as missing."""
        states = self.state_count if self.is_analog else 0
        return self.placeholder_count + self.text_count + states

    def parse(self, cells: Sequence[str], line_numbers: Sequence[int]) -> Floats:
        """Returns a number, `ON_MARKER`, `OFF_MARKER` or NaN for each cell."""
        values = self._parse_plain_numbers(cells)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            if cell := cells[row].strip():
                values[row] = self._parse_other_cell(cell, line_numbers[row])
        numbers = values[np.isfinite(values)]
        self.number_count += len(numbers)
        self.is_analog = self.is_analog or bool(((numbers != 0) & (numbers != 1)).any())
        return values

    def _parse_plain_numbers(self, cells: Sequence[str]) -> Floats:
        """Returns the value of each cell that `float` can read, or NaN. This is the fast path."""
        has_decimal_comma = self.decimal_mark == ","
        joined, values = "\n".join(cells) + "\n", np.empty(len(cells))
        if joined.isascii() and decimals.parse_lines(joined.encode(), has_decimal_comma, values):
            return values
        # `float` would read 1_0 as 10, and a thousands point as a decimal point.
        if "_" in joined or (has_decimal_comma and "." in joined):
            cells = [
                "" if "_" in cell or (has_decimal_comma and "." in cell) else cell for cell in cells
            ]
        if has_decimal_comma:
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.array(cells, np.float64)
        except ValueError:
            values_by_cell = {cell: parse_plain_number(cell, ".") for cell in set(cells)}
            return np.array([values_by_cell[cell] for cell in cells])

    def _parse_other_cell(self, cell: str, line_number: int) -> float:
        if parsed := parse_number_and_unit(cell, self.decimal_mark or "."):
            value, unit = parsed
            self.unit = self.unit or unit
            if unit in ("", self.unit):  # In a column of watts, 1.2 kW must not be read as 1.2 W.
                return value
        self.first_non_number = self.first_non_number or (line_number, cell)
        word = cell.lower()
        if word in vocabulary.ON_WORDS or word in vocabulary.OFF_WORDS:
            self.state_count += 1
            return ON_MARKER if word in vocabulary.ON_WORDS else OFF_MARKER
        if vocabulary.MISSING_VALUE.fullmatch(word):
            self.placeholder_count += 1
        else:
            self.text_count += 1
        return math.nan
