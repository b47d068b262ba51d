"""Local nearest-neighbour (LNN) features for rare, sudden events, after Lee and Seo's article on
the early detection of failures in paper manufacturing machinery.

Each sensor's window of second differences is compared with that sensor's windows in recorded
examples, so that no sensor drowns the others and each can be named as a cause.
"""

import numpy as np

from forewarn_models.arrays import Flags, Floats

WINDOW_FRAMES = 5
"""The number of second differences in one window."""
MAX_SECOND_DIFFERENCE = 1e4
"""Values are clipped to this many spreads, so that their squares stay finite as float32."""


def second_differences(past: Floats, spread: Floats, frames: int = WINDOW_FRAMES) -> Floats:
    """Returns the absolute differences of the absolute differences, by sensor, window and frame."""
    first = abs(np.diff(past[:, -frames - 2 :] / spread, axis=1))
    second = np.minimum(abs(np.diff(first, axis=1)), MAX_SECOND_DIFFERENCE)
    return second.transpose(2, 0, 1).astype(np.float32, order="C")


def pairwise_distances(windows: Floats, examples: Floats) -> Floats:
    """Returns the Euclidean distances, by sensor, window and example."""
    squares = (windows**2).sum(axis=2)[:, :, None] + (examples**2).sum(axis=2)[:, None]
    # A product for each window, since one for all would round differently for each number of them.
    products = (windows[:, :, None] @ examples.transpose(0, 2, 1)[:, None])[:, :, 0]
    return np.asarray(np.sqrt(np.maximum(squares - 2 * products, 0)))


def leave_one_out_distances(examples: Floats) -> Floats:
    """Returns the distances between the examples, such that none is its own neighbour."""
    distances = pairwise_distances(examples, examples)
    np.einsum("see->se", distances)[:] = distances.max()
    return distances


def class_labels(example_distances: Floats, is_positive: Flags) -> Floats:
    """Returns the CL-LNN features: by window and sensor, 1 if the nearest example is positive.

    A positive example is one that the alarm followed.
    """
    to_positive = example_distances[:, :, is_positive].min(axis=2)
    to_negative = example_distances[:, :, ~is_positive].min(axis=2)
    return np.asarray((to_positive < to_negative).T, np.float32)


def relative_distances(example_distances: Floats, is_positive: Flags) -> Floats:
    """Returns the RD-LNN features, by window, with a column for each class and sensor.

    A feature is a robust z-score of the nearest example's distance among that class's distances.
    Lee and Seo convert the score to a normal probability. That is almost 0 for most windows, which
    hides their differences from the kernel, so the score is not converted here.
    """
    features = []
    for members in (~is_positive, is_positive):
        ordered = np.sort(example_distances.compress(members, axis=2), axis=2)
        quarter = ordered.shape[2] // 4
        middle = ordered[:, :, quarter : max(3 * quarter, 1)]
        median = middle[:, :, middle.shape[2] // 2]
        score = (ordered[:, :, 0] - median) / (middle.std(axis=2) + 1e-6)
        features.append(np.arcsinh(score).T)
    return np.hstack(features)
