from forewarn_models.arrays import Flags, Floats

def add_frames(
    means: Floats,
    is_off: Flags,
    settings: Floats,
    watched: Flags,
    judged: Flags,
    frozen: Flags,
    explained: Flags,
    values: Floats,
    unchanged_frames: Floats,
    repeats: Floats,
    lowest: Floats,
    highest: Floats,
    longest_pause: Floats,
    changes: Floats,
    paused_frames: Floats,
    rest_values: Floats,
    /,
) -> int:
    """Updates the arrays of a `FrozenSensors`, and returns how many frames it took.

    It stops after a frame in which a sensor's freeze began or ended. `judged` gets the sensors
    that were still in that last frame, and had not been frozen before it.
    """
