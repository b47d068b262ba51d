"""The two substitutes for NumPy's functions, which save memory, against the originals."""

import io

import numpy as np
import pytest

from forewarn_models.arrays import pack, unpack, write_packed
from forewarn_models.quantiles import interpolated_quantile


def test_a_state_written_in_pieces_reads_back_like_a_packed_one():
    large = np.random.default_rng(0).normal(size=(400, 3, 70)).astype(np.float32)
    state = {
        "part/large": large,
        "transposed": large.T,
        "strided": large[::2, 1],
        "number": np.array(3),
        "flags": np.array([True, False]),
        "names": np.array(["a", "größe"]),
        "no names": np.array([], str),
    }
    write_packed(file := io.BytesIO(), state)
    written, packed = unpack(file.getvalue()), unpack(pack(state))
    assert written.keys() == packed.keys()
    for key, array in packed.items():
        np.testing.assert_array_equal(written[key], array, strict=True)


@pytest.mark.parametrize("values", [[4.0], [2.0, 2.0, 2.0], [9.0, -1.0, 3.5, 0.0], [1.0, np.nan]])
def test_the_interpolated_quantile_is_numpys(values):
    for share in (0, 0.3, 0.5, 0.99, 1):
        found = interpolated_quantile(np.array(values), share)
        np.testing.assert_allclose(found, np.quantile(values, share), rtol=1e-12)
