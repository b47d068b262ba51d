"""Finds sentinels: numbers such as 65535 or -9999 that a device sends when it has no reading."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from forewarn.history.inference.sample import RowSample
from forewarn.history.reader import HistoryTable
from forewarn.history.validity import Validity, equals_any
from forewarn_models.arrays import Flags, Floats

_SCALES = (1, 10, 100)
UNSIGNED_MAXIMA = [code / scale for code, scale in product((2**16 - 1, 2**32 - 1), _SCALES)]
_INTEGER_LIMITS = (2**15 - 1, 2**15, 2**16 - 2, 2**31 - 1, 2**31)
_MAGNITUDES = [
    *(code / scale for code, scale in product(_INTEGER_LIMITS, _SCALES)),
    *(10**digits - last for digits, last in product(range(3, 10), (1, 0.1, 0.01))),
    *(10**power for power in range(9, 20)),
    888.8, 8888, 6999, 7999,
]  # fmt: skip
CODES = [*UNSIGNED_MAXIMA, *_MAGNITUDES, *(-code for code in _MAGNITUDES), -88.8, -99, -99.9, -127]
"""The ends of integer types, also with one or two decimals; rows of nines; powers of ten; and the
codes of common solar controllers, weather loggers and one-wire thermometers."""
_SMALLEST_CODE = min(map(abs, CODES)) - 0.1
MIN_HUGE = 1e20
"""Any number this large is a code too. Such are the largest float, and instruments' 9.9e37."""
MAX_CODES_PER_COLUMN = 16
"""A bound on memory, since a column may hold any number of different huge values."""

USUAL_QUANTILE = 0.005
"""A column's usual range leaves out this share of its values at each end."""
MIN_DISTANCE = 0.25
"""A code is a sentinel only if it is this share of its own size away from the usual range."""
WRAPPED_SHARE = 0.99
"""Values from this share of an unsigned maximum up are small negative numbers read as unsigned."""
ABSURD_RATIO = 100
"""Beside a sentinel, a value this many times the usual ones is a mean that includes one."""


def find_sentinels(history: HistoryTable, names: Sequence[str]) -> dict[str, Validity]:
    """Returns what must count as missing, for those of the columns that hold a sentinel."""
    columns = [history.columns.index(name) for name in names]
    codes: list[set[float]] = [set() for _ in names]
    sample = RowSample(history.row_count, len(names))
    lowest, highest = np.full((2, len(names)), np.nan)
    for times, block in history.blocks() if names else ():
        values = block[:, columns]
        sample.add(times, values)
        is_code = _is_code(values)
        for column in np.flatnonzero(is_code.any(axis=0)):
            found = np.unique(values[is_code[:, column], column])
            codes[column].update(found[: MAX_CODES_PER_COLUMN - len(codes[column])].tolist())
        values[is_code] = np.nan
        lowest = np.fmin(lowest, np.fmin.reduce(values))
        highest = np.fmax(highest, np.fmax.reduce(values))
    judged = (
        (name, _judge(sorted(codes[n]), sample.known(n), lowest[n], highest[n]))
        for n, name in enumerate(names)
        if codes[n]
    )
    return {name: validity for name, validity in judged if validity}


def _is_code(values: Floats) -> Flags:
    is_code = abs(values) >= _SMALLEST_CODE
    large = values[is_code]
    is_code[is_code] = equals_any(large, CODES) | (abs(large) >= MIN_HUGE)
    return is_code


def _judge(codes: list[float], sample: Floats, lowest: float, highest: float) -> Validity:
    """Tells which of a column's codes are sentinels. The extremes are those of its other values."""
    if np.isnan(lowest):
        return Validity(tuple(codes))
    unsigned = [code for code in codes if code > highest and code in UNSIGNED_MAXIMA]
    wrapped_from = WRAPPED_SHARE * min(unsigned, default=np.inf)
    unwrapped = sample[~_is_code(sample) & (sample < wrapped_from)]
    low, high = (
        np.quantile(unwrapped, [USUAL_QUANTILE, 1 - USUAL_QUANTILE])
        if len(unwrapped)
        else (lowest, highest)
    )
    absurd = ABSURD_RATIO * max(abs(low), abs(high))
    sentinels = tuple(
        code
        for code in codes
        if max(low - code, code - high) > MIN_DISTANCE * abs(code)
        and (not lowest < code < highest or 0 < absurd < abs(code))
    )
    if not sentinels:
        return Validity()
    # A column that is usually 0 has no size of its own, and so takes one from its sentinel.
    bound = float(f"{max(absurd, min(map(abs, sentinels)) / 10):.2g}")
    if not set(unsigned).isdisjoint(sentinels):
        bound = min(bound, wrapped_from)
    return Validity(sentinels, (-bound, bound) if max(-lowest, highest) > bound else None)
