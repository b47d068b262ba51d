"""Predictors that reduce a window to a few features for each sensor, and classify it by those."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from forewarn_models.arrays import Floats, State
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.predictors import neighbours
from forewarn_models.predictors.base import Risk, mask_if_stale, sigmoid
from forewarn_models.predictors.classifiers import (
    boosted_tree_logits,
    linear_logits,
    svm_decision_values,
)
from forewarn_models.predictors.rule import RuleAnalyzer

METHODS = ("jump", "trees", "cl-lnn", "rd-lnn")
_CLASSIFIERS = {"jump": linear_logits, "trees": boosted_tree_logits, "cl-lnn": boosted_tree_logits}


@dataclass(frozen=True)
class TabularTuning:
    """The tuned numbers of the tabular features. Trained predictors are valid only for these."""

    change_lags: tuple[int, ...] = (1, 2, 5, 15, 30)
    """The frames over which changes are measured, to show both sudden and slow ones."""
    roughness_frames: tuple[int, ...] = (6, 20)
    """The frames over which the mean absolute step is measured."""
    max_feature: float = 1e6
    """Features are clipped to this many spreads, so that they stay finite as float32."""
    jump_reference_steps: int = 20
    """The last step is compared with the mean size of this many steps before it."""
    jump_floor_divisor: int = 10
    """`change_scale` divided by this is added to that mean, so that it is never 0."""


TUNING = TabularTuning()


def summary_features(window: ForecastWindow, scaling: Scaling) -> Floats:
    """Returns each sensor's level, changes, roughness and last forecast value.

    There is a row for each window. Its columns are grouped by kind of feature, then by sensor.
    """
    past = (window.past[:, -1 - max(TUNING.change_lags) :] - scaling.centre) / scaling.spread
    now = past[:, -1]
    steps = abs(np.diff(past, axis=1))
    forecast = (window.forecast[:, -1] - scaling.centre) / scaling.spread
    kinds = [now, *(now - past[:, -1 - lag] for lag in TUNING.change_lags)]
    kinds += [*(steps[:, -frames:].mean(axis=1) for frames in TUNING.roughness_frames), forecast]
    return np.hstack(kinds).clip(-TUNING.max_feature, TUNING.max_feature).astype(np.float32)


def jump_features(window: ForecastWindow, scaling: Scaling) -> Floats:
    """Returns the last step relative to the twenty steps before it, by window and sensor."""
    steps = np.diff(window.past[:, -TUNING.jump_reference_steps - 2 :], axis=1)
    usual = abs(steps[:, :-1]).mean(axis=1) + scaling.change_scale / TUNING.jump_floor_divisor
    return np.asarray(np.arcsinh(steps[:, -1] / usual))


def append_rule_risk(features: Floats, rule_risk: Risk | None) -> Floats:
    if rule_risk is None:
        return features
    return np.column_stack([features, np.nan_to_num(rule_risk.probability)])


def compute_features(
    method: str, window: ForecastWindow, scaling: Scaling, arrays: State
) -> Floats:
    if method == "trees":
        return summary_features(window, scaling)
    if method == "jump":
        return jump_features(window, scaling)
    example_distances = neighbours.pairwise_distances(
        neighbours.second_differences(window.past, scaling.spread), arrays["examples"]
    )
    feature = neighbours.class_labels if method == "cl-lnn" else neighbours.relative_distances
    return np.ascontiguousarray(feature(example_distances, arrays["alarmed"]))


@dataclass(frozen=True)
class TabularPredictor:
    """A predictor of one alarm that runs a small classifier on features of the window.

    The methods are:

    - `jump`: a logistic function of the last step in one sensor, whose sudden rise or fall most
      often preceded the alarm. It has little to overfit, which suits few examples.
    - `trees`: boosted trees on levels and changes, and for a limit alarm also on the rule's risk.
    - `cl-lnn`: boosted trees on the labels of the nearest stored examples.
    - `rd-lnn`: an RBF SVM on the relative distances of the nearest stored examples.

    Cost: for the nearest-neighbour methods, a distance to every stored example for each sensor.
    Weakness: without a rule it cannot estimate when the alarm is due, and reports half the horizon.
    """

    alarm: str
    method: str
    arrays: State
    scaling: Scaling
    rule: RuleAnalyzer | None = None

    def assess(self, window: ForecastWindow) -> dict[str, Risk]:
        features = compute_features(self.method, window, self.scaling, self.arrays)
        count, sensors = window.ready.shape
        frames, required = np.full(count, float(self.arrays["lead"])), self.scaling.required > 0
        if self.method == "rd-lnn":
            logits = svm_decision_values(self.arrays, features)
            probability = mask_if_stale(sigmoid(logits), window, required)
            by_window = partial(self._svm_contributions, features, sensors)
            return {self.alarm: Risk(probability, frames, by_window)}

        rule_risk = self.rule.assess(window)[self.alarm] if self.rule else None
        logits, by_feature = _CLASSIFIERS[self.method](
            self.arrays, append_rule_risk(features, rule_risk)
        )
        by_sensor = by_feature[:, : features.shape[1]].reshape(count, -1, sensors).sum(axis=1)
        weights, rule_dominates = np.maximum(by_sensor, 0), np.zeros(count, bool)
        if rule_risk:
            rule_dominates = by_feature[:, -1] > weights.max(axis=1)
            frames = np.where(rule_dominates, rule_risk.frames_until_alarm, frames)

        def contributions(n: int) -> Floats:
            return rule_risk.contributions(n) if rule_risk and rule_dominates[n] else weights[n]

        probability = mask_if_stale(sigmoid(logits), window, required)
        return {self.alarm: Risk(probability, frames, contributions)}

    def _svm_contributions(self, features: Floats, sensors: int, window: int) -> Floats:
        """Returns the drop in the decision value when each sensor's features are set to usual.

        An SVM's decision value is not a sum over the features, so it cannot be split directly.
        """
        sensor_of_feature, usual = np.arange(features.shape[1]) % sensors, self.arrays["usual"]
        row = features[window, None]
        without = np.where(sensor_of_feature == np.arange(sensors)[:, None], usual, row)
        drops = svm_decision_values(self.arrays, row) - svm_decision_values(self.arrays, without)
        return np.maximum(drops, 0)
