from forewarn_models.arrays import Flags, Floats, Indices

def fill(
    values: Floats,
    seen: Flags,
    run_length: Indices,
    continues: Flags,
    max_filled: int,
    max_magnitude: float,
    /,
) -> int:
    """Completes the last rows of a `Series`, of which only `values` has been written.

    `continues` says for each of those rows whether it follows the row before with no break. A value
    that is NaN or reaches `max_magnitude` is replaced by the one before it. More than `max_filled`
    of them in a row are a break.
    """
