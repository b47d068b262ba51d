"""Fixed random numbers, read from a file because `numpy.random` takes 2.3 MB to import.

They must never change, since stored weights depend on them. They are the first 4,096 of
`RandomState(0).standard_normal` and of `default_rng(0).random`, and repeat after that.
"""

from pathlib import Path

import numpy as np

from forewarn_models.arrays import Floats, unpack

_NUMBERS = unpack(Path(__file__).with_suffix(".npz").read_bytes())


def fixed_normal(sigma: float, shape: tuple[int, ...]) -> Floats:
    return np.asarray(sigma * np.resize(_NUMBERS["normal"], shape))


def fixed_uniform(low: float, high: float, shape: tuple[int, ...]) -> Floats:
    return np.asarray(low + (high - low) * np.resize(_NUMBERS["uniform"], shape))
