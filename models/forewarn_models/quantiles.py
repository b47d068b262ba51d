"""A quantile for the code that runs in every agent.

`np.quantile`, `np.median` and `np.unique` import `numpy.ma`, which takes 1.4 MB.
"""

import numpy as np

from forewarn_models.arrays import Floats


def interpolated_quantile(values: Floats, share: float) -> float:
    """Returns what `np.quantile` does for one row of values, which is NaN if any of them is."""
    if np.isnan(values).any():
        return np.nan
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))
