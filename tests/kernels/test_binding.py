"""A kernel refuses arguments that do not fit its signature, and so never reads out of bounds."""

import numpy as np
import pytest

from forewarn_models.kernels.statistics import accumulate, running_means

READ_ONLY = np.zeros((3, 2))
READ_ONLY.flags.writeable = False


@pytest.mark.parametrize(
    "values",
    [
        np.zeros((3, 3)),
        np.zeros(2),
        np.zeros((3, 2, 1)),
        np.zeros((3, 2), "f"),
        np.zeros((3, 2), ">d"),
        np.zeros((3, 4))[:, ::2],
        np.zeros(49, "B")[1:].view("d").reshape(3, 2),
        READ_ONLY,
    ],
)
def test_an_array_of_the_wrong_kind_is_refused(values):
    with pytest.raises(ValueError):
        running_means(values, np.zeros(2), 0, 10)


@pytest.mark.parametrize("numbers", [(0,), (0, 10, 1), (0, "ten")])
def test_wrong_numbers_are_refused(numbers):
    with pytest.raises(TypeError):
        running_means(np.zeros((3, 2)), np.zeros(2), *numbers)


@pytest.mark.parametrize("ends", [[-1, 2], [2, 1], [1, 4]])
def test_an_index_out_of_range_is_refused(ends):
    rows = np.zeros((3, 1))
    with pytest.raises(IndexError):
        accumulate(rows, rows, rows, np.array(ends), np.zeros((4, 1)), np.zeros((4, 2, 1)))
