"""Local nearest-neighbour features for rare, sudden events, after Lee and Seo.

Each sensor's window of second differences is compared with that sensor's windows in recorded
examples, so that no sensor drowns the others and each can be named as a cause.
"""

import numpy as np

from forewarn_models.arrays import Flags, Floats

LENGTH = 5


def jolts(past: Floats, spread: Floats) -> Floats:
    """By sensor, window and frame: the size of each change in the size of the change."""
    first = abs(np.diff(past[:, -LENGTH - 2 :] / spread, axis=1))
    return np.minimum(abs(np.diff(first, axis=1)), 1e4).transpose(2, 0, 1).astype(np.float32)


def distances(windows: Floats, examples: Floats) -> Floats:
    """By sensor, window and example."""
    squares = (windows**2).sum(axis=2)[:, :, None] + (examples**2).sum(axis=2)[:, None]
    return np.asarray(np.sqrt(np.maximum(squares - 2 * windows @ examples.transpose(0, 2, 1), 0)))


def class_labels(apart: Floats, alarmed: Flags) -> Floats:
    """CL-LNN, by window and sensor: whether the nearest example came before the alarm."""
    nearer = apart[:, :, alarmed].min(axis=2) < apart[:, :, ~alarmed].min(axis=2)
    return np.asarray(nearer.T, np.float32)


def relative_distances(apart: Floats, alarmed: Flags) -> Floats:
    """RD-LNN, by window: for each class and then each sensor, how unusual the nearest example's
    distance is among that class's distances.

    The paper turns this score into a normal probability. That is next to 0 for nearly every
    window, which leaves a kernel nothing to tell apart, so the score is kept as it is.
    """
    features = []
    for members in (~alarmed, alarmed):
        ordered = np.sort(apart[:, :, members], axis=2)
        quarter = ordered.shape[2] // 4
        middle = ordered[:, :, quarter : max(3 * quarter, 1)]
        median = middle[:, :, middle.shape[2] // 2]
        score = (ordered[:, :, 0] - median) / (middle.std(axis=2) + 1e-6)
        features.append(np.arcsinh(score).T)
    return np.hstack(features)
