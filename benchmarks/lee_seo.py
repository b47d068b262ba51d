"""CL-LNN and RD-LNN as Lee and Seo describe them, to compare Forewarn's versions with.

The first version of their article leaves out the window and the number of examples. Those are from
the revised version, as reprinted in PAPERmaking! 6(2), 2020.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import norm
from sklearn.ensemble import AdaBoostClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from forewarn_models.predictors import neighbours

WINDOW_ROWS = 20
NORMAL_EXAMPLES = 200
TEST_BREAKS, TEST_NORMAL_ROWS = 25, 1796
MISS_COST = 5
SVM_COST, SVM_GAMMA = 1, 0.5

# They boost C5.0 trees, which scikit-learn lacks. These two numbers for AdaBoost are not theirs.
BOOSTED_TREES, TREE_DEPTH = 10, 6


def fit(
    method: str, past: np.ndarray, labels: np.ndarray, spread: np.ndarray, window_rows: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Returns a function from windows to decision values, which are above 0 for a break."""
    examples = neighbours.second_differences(past, spread, window_rows)

    def features(distances: np.ndarray) -> np.ndarray:
        if method == "cl-lnn":
            return neighbours.class_labels(distances, labels)
        return norm.cdf(np.sinh(neighbours.relative_distances(distances, labels)))

    if method == "cl-lnn":
        tree = DecisionTreeClassifier(max_depth=TREE_DEPTH)
        model = AdaBoostClassifier(tree, n_estimators=BOOSTED_TREES, random_state=0)
        weights = np.where(labels, MISS_COST, 1)
    else:
        model, weights = SVC(C=SVM_COST, gamma=SVM_GAMMA), None
    model.fit(features(neighbours.leave_one_out_distances(examples)), labels, weights)

    def decision_values(past: np.ndarray) -> np.ndarray:
        windows = neighbours.second_differences(past, spread, window_rows)
        return model.decision_function(features(neighbours.pairwise_distances(windows, examples)))

    return decision_values
