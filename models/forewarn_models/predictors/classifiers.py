"""Inference for trained classifiers from their stored arrays, without scikit-learn."""

import numpy as np

from forewarn_models.arrays import Floats, State


def linear_logits(arrays: State, features: Floats) -> tuple[Floats, Floats]:
    """Returns each row's logit, and each feature's contribution to that logit."""
    contributions = features * arrays["weights"]
    return arrays["bias"] + contributions.sum(axis=1), contributions


def boosted_tree_logits(arrays: State, features: Floats) -> tuple[Floats, Floats]:
    """Returns each row's logit, and each feature's contribution to that logit.

    All trees' nodes are in one table. A leaf is its own child, so every walk takes `depth` steps.
    """
    rows = np.arange(len(features))[:, None]
    nodes = np.tile(arrays["roots"], (len(features), 1))
    contributions = np.zeros(features.shape)
    value = arrays["value"]
    for _ in range(int(arrays["depth"])):
        split_feature = arrays["feature"][nodes]
        side = features[rows, split_feature].astype(np.float32) > arrays["threshold"][nodes]
        children = arrays["children"][nodes, side.astype(int)]
        np.add.at(contributions, (rows, split_feature), value[children] - value[nodes])
        nodes = children
    return arrays["bias"] + value[nodes].sum(axis=1), contributions


def svm_decision_values(arrays: State, features: Floats) -> Floats:
    """Returns each row's decision value under a support vector machine with an RBF kernel."""
    support, gamma = arrays["support"], arrays["gamma"]
    features = (features - arrays["usual"]) / arrays["spread"]
    squares = (features**2).sum(axis=1)[:, None] + (support**2).sum(axis=1)
    # A product for each row, since one for all would round differently for each number of rows.
    products = (features[:, None] @ support.T)[:, 0]
    kernel_terms = arrays["dual"] * np.exp(-gamma * np.maximum(squares - 2 * products, 0))
    return np.asarray(arrays["bias"] + kernel_terms.sum(axis=1))
