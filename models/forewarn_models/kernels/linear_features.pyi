from forewarn_models.arrays import Floats, Indices

def compute(
    values: Floats,
    rows: Indices,
    run_lengths: Indices,
    clock: Floats,
    pretrained_changes: Floats,
    network_features: Floats,
    centre: Floats,
    spread: Floats,
    change_scale: Floats,
    neighbours: Indices,
    filters: Floats,
    random_weights: Floats,
    features: Floats,
    stride: int,
    max_lag: float,
    max_network_change: float,
    lag_gain: float,
    neighbour_divisor: float,
    level_gain: float,
    min_evenness: float,
    /,
) -> int:
    """Writes the `features` of `LinearModel`, by sensor, window and feature.

    The windows end at `rows` of a `Series`, and their frames are `stride` rows apart. The next four
    arguments are by window. The random layer is used if `network_features` has no columns.
    `filters` and `random_weights` are padded with columns of zeros to a multiple of 16.
    `FeatureTuning` describes the last arguments.
    """
