from forewarn_models.arrays import Floats

def predict(features: Floats, weights: Floats, predictions: Floats, /) -> int:
    """Writes `features @ weights` for each sensor, by output, window and sensor.

    `features` is by sensor, window and feature. There are at most 16 outputs.
    """

def accumulate(
    features: Floats,
    targets: Floats,
    weights: Floats,
    decay: Floats,
    gram: Floats,
    moments: Floats,
    /,
) -> int:
    """Multiplies each sensor's normal equations by its `decay`, and adds weighted windows to them.

    `targets` is by output, window and sensor, and `weights` by window and sensor. `gram` holds
    each sensor's lower triangle, in the order of `np.tril_indices`.
    """

def solve(
    gram: Floats, moments: Floats, penalties: Floats, min_diagonal: float, weights: Floats, /
) -> int:
    """Solves each sensor's equations for the first features, as many as `weights` has rows for.

    Each element of the diagonal grows by its share in `penalties`, and then by `min_diagonal`.
    """
