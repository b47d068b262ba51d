from forewarn_models.arrays import Floats, Indices

def accumulate(
    values: Floats, lows: Floats, highs: Floats, ends: Indices, open: Floats, closed: Floats, /
) -> int:
    """Adds rows to the sum, count, lowest and highest of each column, skipping NaN values.

    `open` holds those four for the group that is being added to. A group is closed before each of
    the rows in `ends`, and goes into `closed`, which is by statistic, group and column.
    """

def running_means(values: Floats, means: Floats, count: int, max_count: float, /) -> int:
    """Moves `means`, which are of `count` rows so far, along the rows of `values`.

    Each row is replaced by the means up to it. From `max_count` rows on, they are exponential.
    """
