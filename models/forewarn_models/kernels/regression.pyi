from forewarn_models.arrays import Floats, Indices

def fill_missing(states: Floats, weights: Floats, levels: Floats, /) -> int:
    """Replaces each NaN in the rows of `levels` by the value that leaves it no residual."""

def find_residuals(
    states: Floats, weights: Floats, levels: Floats, nearest: Indices, residuals: Floats, /
) -> int:
    """Writes each row's nearest state, and the product of its distance from that and `weights`."""
