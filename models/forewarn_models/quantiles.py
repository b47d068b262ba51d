"""Quantiles for the code that runs in every agent.

`np.quantile`, `np.median` and `np.unique` import `numpy.ma`, which takes 1.4 MB.
"""

import numpy as np

from forewarn_models.arrays import Floats, Indices


def interpolated_quantile(values: Floats, share: float) -> float:
    """Returns what `np.quantile` does for one row of values, which is NaN if any of them is."""
    if np.isnan(values).any():
        return np.nan
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))


def quantile(rows: Floats, share: float) -> Floats:
    """Returns the quantile along the first axis, ignoring NaN, or 0 where all values are NaN."""
    counts = np.isfinite(rows).sum(axis=0)
    values = _at_ranks(rows, np.rint(share * np.maximum(counts - 1, 0)).astype(int))
    return np.where(counts, values, 0)


def median(rows: Floats) -> Floats:
    """Returns the median along the first axis, ignoring NaN, or NaN where all values are NaN."""
    counts = np.isfinite(rows).sum(axis=0)
    lower, upper = _at_ranks(rows, np.array([counts - 1, counts]) // 2)
    return np.asarray((lower + upper) / 2)


def _at_ranks(rows: Floats, ranks: Indices) -> Floats:
    """Returns the values that have these ranks along the first axis, where NaN ranks last."""
    columns = np.arange(rows[0].size).reshape(rows.shape[1:])
    return np.asarray(np.sort(rows, axis=0).take(ranks * columns.size + columns))
