from forewarn_models.arrays import Floats, Indices

def encode(
    values: Floats,
    rows: Indices,
    run_lengths: Indices,
    inputs: Floats,
    scales: Floats,
    blocks: Indices,
    step_ages: Indices,
    recent_frames: int,
    max_deviation: float,
    ignored_outliers: int,
    scale_frames: int,
    whole_window_share: float,
    min_step: float,
    max_input: float,
    /,
) -> int:
    """Writes the network's `inputs`, and the `scales` of its outputs, by window and sensor.

    The windows end at `rows` of a `Series`, whose run lengths there are given. The inputs are the
    means of blocks, the recent values and steps in more detail, the mean steps at several ages, and
    the share of the window that is known. `EncodingTuning` describes the other arguments.
    """

def decode(outputs: Floats, scales: Floats, forecasts: Floats, /) -> int:
    """Writes the changes, and then half the widths of their intervals, by lead, window and sensor.

    `outputs` is by window and sensor, and holds each lead's change and then its two quantiles.
    """
