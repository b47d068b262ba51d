"""Classifiers that scikit-learn has fitted, run from plain arrays."""

import numpy as np

from forewarn_models.arrays import Floats, State


def linear(arrays: State, features: Floats) -> tuple[Floats, Floats]:
    """The logit of each row, and each feature's part in it."""
    parts = features * arrays["weights"]
    return arrays["bias"] + parts.sum(axis=1), parts


def boosted_trees(arrays: State, features: Floats) -> tuple[Floats, Floats]:
    """The logit of each row, and each feature's part in it.

    All trees' nodes are in one table. A leaf is its own child, so every walk takes `depth` steps.
    """
    rows = np.arange(len(features))[:, None]
    nodes = np.tile(arrays["roots"], (len(features), 1))
    parts = np.zeros(features.shape)
    value = arrays["value"]
    for _ in range(int(arrays["depth"])):
        asked = arrays["feature"][nodes]
        side = features[rows, asked].astype(np.float32) > arrays["threshold"][nodes]
        following = arrays["children"][nodes, side.astype(int)]
        np.add.at(parts, (rows, asked), value[following] - value[nodes])
        nodes = following
    return arrays["bias"] + value[nodes].sum(axis=1), parts


def rbf_svm(arrays: State, features: Floats) -> Floats:
    """The decision value of each row."""
    support, gamma = arrays["support"], arrays["gamma"]
    features = (features - arrays["usual"]) / arrays["spread"]
    squares = (features**2).sum(axis=1)[:, None] + (support**2).sum(axis=1)
    pulls = arrays["dual"] * np.exp(-gamma * np.maximum(squares - 2 * features @ support.T, 0))
    return np.asarray(arrays["bias"] + pulls.sum(axis=1))
