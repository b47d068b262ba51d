"""The kernels for decimal text agree exactly with Python's `float` and `%`."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forewarn_models.kernels import decimals


def format_rows(values, digits):
    text = np.empty(321 * values.size + 1, np.uint8)
    return text[: decimals.format_rows(values, np.array(digits), text)].tobytes().decode()


def reference_cell(value, digits):
    return "" if math.isnan(value) else f"{value:.{digits}g}" if digits else f"{value:.0f}"


@pytest.mark.parametrize("digits", [0, 1, 6, 9, 15])
def test_numbers_are_written_as_python_writes_them(digits):
    random = np.random.default_rng(digits)
    powers = 10.0 ** np.arange(-30, 30)
    ties = (random.integers(0, 10**digits + 1, 2000) + 0.5) * random.choice(powers, 2000)
    edges = np.concatenate([powers, powers * (1 - 0.5 / 10**digits), ties])
    values = np.concatenate(
        [
            [0, 0.5, 1.5, 2.5, np.nan, np.inf, 5e-324, np.finfo(float).max],
            edges,
            np.nextafter(edges, 0),
            np.nextafter(edges, np.inf),
            random.random(3000) * random.choice(powers, 3000),
            random.normal(200, 50, 1000).round(2),
        ]
    )
    table = np.column_stack([values, -values])
    expected = [f",{reference_cell(a, digits)},{reference_cell(b, 3)}" for a, b in table.tolist()]
    assert format_rows(table, [digits, 3]).split("\n") == [*expected, ""]


@pytest.mark.parametrize(("digits", "room"), [(16, 1000), (-1, 1000), (9, 100)])
def test_too_many_digits_or_too_little_room_is_refused(digits, room):
    with pytest.raises(IndexError):
        decimals.format_rows(np.ones((1, 1)), np.array([digits]), np.empty(room, np.uint8))


CELLS = st.from_regex(r"-?[0-9]{0,9}\.?[0-9]{0,9}", fullmatch=True) | st.text(
    "01-.,e _é", max_size=4
)


@given(st.lists(CELLS, max_size=3), st.booleans())
def test_plain_numbers_are_read_as_python_reads_them_and_others_are_refused(cells, decimal_comma):
    text, values = "".join(f"{cell}\n" for cell in cells), np.empty(len(cells))
    if decimal_comma:
        text = text.translate(str.maketrans(".,", ",."))
    are_plain = all(
        not cell or (re.fullmatch(r"-?\d*\.?\d*", cell) and 0 < sum(map(str.isdigit, cell)) <= 15)
        for cell in cells
    )
    assert decimals.parse_lines(text.encode(), decimal_comma, values) == are_plain
    if are_plain:
        assert repr(values.tolist()) == repr([float(cell or "nan") for cell in cells])


@pytest.mark.parametrize("text", [b"", b"1\n", b"1\n2", b"1\n2\n3\n"])
def test_another_number_of_lines_is_refused(text):
    assert not decimals.parse_lines(text, False, np.empty(2))
