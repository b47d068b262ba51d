import numpy as np
from numpy.typing import NDArray

from forewarn_models.arrays import Floats, Indices

def parse_lines(text: bytes, decimal_comma: bool, values: Floats, /) -> int:
    """Reads a number from each line, or NaN from an empty one. Returns whether it could.

    There must be a line for each of `values`. A number is an optional minus sign and up to 15
    digits, with at most one decimal mark.
    """

def format_rows(values: Floats, digits: Indices, text: NDArray[np.uint8], /) -> int:
    """Writes a line for each row, with a comma before each number. Returns the bytes written.

    A column's numbers have up to 15 significant `digits`, as with `%g`, or are rounded to whole
    numbers if its `digits` are 0. NaN is left out. `text` needs 320 bytes to spare at its end.
    """
