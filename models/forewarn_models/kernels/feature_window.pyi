from forewarn_models.arrays import Floats, Indices

def add_frames(
    frames: Floats,
    settings: Floats,
    values: Floats,
    raw_steps: Floats,
    origin: Floats,
    smallest_step: Floats,
    past: Floats,
    absent_frames: Indices,
    out: Floats,
    /,
) -> int:
    """Passes frames through a `FeatureWindow`, whose arrays it updates.

    `out` gets eight arrays by frame and sensor: the level, past level and spread; the newest value,
    present level and bend; and the smallest step and origin so far.
    """
