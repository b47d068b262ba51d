"""The fitting of the tabular predictors with scikit-learn, and their conversion to plain arrays."""

from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.svm import SVC

from forewarn_models.arrays import Flags, Floats, Indices, State, pack
from forewarn_models.bundle import Model
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.predictors import neighbours
from forewarn_models.predictors.classifiers import boosted_tree_logits
from forewarn_models.predictors.rule import RuleAnalyzer
from forewarn_models.predictors.tabular import (
    TabularPredictor,
    append_rule_risk,
    jump_features,
    summary_features,
)
from forewarn_models.train.context import Candidate, TrainingContext
from forewarn_models.train.dataset import batches
from forewarn_models.train.options import TrainingOptions
from forewarn_models.train.rule import create_rule, find_limit


@dataclass(frozen=True)
class TabularTrainingTuning:
    """The tuned numbers for fitting the tabular predictors."""

    folds: int = 4
    rare_event_share: float = 0.05
    """`jump`, `cl-lnn` and `rd-lnn` are skipped for an event that is due in more than this share of
    the rows, unless only one method was asked for."""
    batch_rows: int = 256
    """The rows that are scored at once. This bounds the memory for distances to the examples."""

    # The most rows to fit on. The nearest-neighbour methods store and search every one.
    positives_and_negatives: tuple[int, int] = (1500, 8000)
    lnn_positives_and_negatives: tuple[int, int] = (100, 400)

    # The `jump` method.
    jump_logit_slope: float = 3.0
    """The logit's rise for each unit of the feature. It sets how sharply the risk rises."""

    # A feature is scored by its mean F1 over several thresholds, which is steadier than its best.
    # They range from flagging a quarter as many rows as are positive to flagging twice as many.
    jump_top_rows_factor: int = 2
    jump_skipped_rows_divisor: int = 4

    # Boosted trees, shallow and subsampled to limit overfitting.
    trees: int = 100
    learning_rate: float = 0.1
    tree_depth: int = 3
    min_leaf_rows: int = 8
    row_share: float = 0.6

    # Each split considers a tenth of the features, but at least `min_split_features`.
    min_split_features: int = 12
    split_features_divisor: int = 10

    cl_lnn_miss_cost: float = 5.0
    """The weight of a positive example in CL-LNN, as in Lee and Seo (see `neighbours`)."""

    # The SVM.
    min_spread: float = 1e-3
    """The floor under the spreads that are divided by."""

    # Decision values are rescaled to give the negative rows this median and spread. Otherwise they
    # crowd together when the classes overlap, which leaves too small a range for `WarningLatch`.
    negative_logit_median: float = -4
    negative_logit_spread: float = 1.5


TUNING = TabularTrainingTuning()


def train_candidate(
    context: TrainingContext, event: str, name: str, method: str
) -> Candidate | None:
    """Fits and cross-validates one method. Returns None if the method does not suit the event.

    A fit takes seconds, so each quarter of the data is scored by a fit on the other three. The last
    quarter alone would hold too few of a rare event to choose a threshold by.
    """
    all_rows = np.arange(context.data.series.size)
    if method != "trees" and len(context.options.methods) > 1:
        ahead = context.labels(event, all_rows) & ~context.data.events[event]
        if ahead.mean() > TUNING.rare_event_share:
            return None
    limit = find_limit(context.data, event) if method == "trees" else None
    rule = create_rule(context, event, limit) if limit else None
    probabilities = np.full(len(all_rows), np.nan)
    gap = context.options.window + context.options.horizon
    for fold in np.array_split(all_rows, TUNING.folds):
        others = all_rows[(all_rows < fold[0] - gap) | (all_rows > fold[-1] + gap)]
        if arrays := _fit_sample(context, event, method, others, rule):
            predictor = TabularPredictor(event, method, arrays, context.scaling, rule)
            for rows in batches(fold, TUNING.batch_rows):
                risks = predictor.assess(context.hindcast.windows_at(rows))
                probabilities[rows] = risks[event].probability
    if not (final_arrays := _fit_sample(context, event, method, all_rows, rule)):
        return None
    model = Model(name=name, method=method, outputs=(event,), limit=limit)
    return Candidate(model, lambda: {f"{name}.npz": pack(final_arrays)}, probabilities, 0)


def _fit_sample(
    context: TrainingContext, event: str, method: str, rows: Indices, rule: RuleAnalyzer | None
) -> State | None:
    """Returns a predictor's arrays, fitted on a sample of `rows`; None if a class is too small."""
    sizes = (
        TUNING.lnn_positives_and_negatives if "lnn" in method else TUNING.positives_and_negatives
    )
    rows = context.sample_rows(event, rows, *sizes)
    labels = context.labels(event, rows)
    if min(labels.sum(), (~labels).sum()) < 2:
        return None
    window = context.hindcast.windows_at(rows)
    return fit_windows(method, window, labels, context.scaling, context.options, rule)


def fit_windows(
    method: str,
    window: ForecastWindow,
    labels: Flags,
    scaling: Scaling,
    options: TrainingOptions,
    rule: RuleAnalyzer | None = None,
) -> State:
    """Returns the arrays of a predictor that is fitted on all these windows."""
    arrays: State = {"lead": np.array((options.horizon + 1) // 2)}
    if method == "jump":
        return arrays | _fit_jump(jump_features(window, scaling), labels)
    if method == "trees":
        rule_risk = rule.assess(window)[rule.alarm] if rule else None
        features = append_rule_risk(summary_features(window, scaling), rule_risk)
        return arrays | fit_trees(features, labels, miss_cost=1, seed=options.seed)

    examples = neighbours.second_differences(window.past, scaling.spread)
    example_distances = neighbours.leave_one_out_distances(examples)
    arrays |= {"examples": examples, "alarmed": labels}
    if method == "cl-lnn":
        features = neighbours.class_labels(example_distances, labels)
        return arrays | fit_trees(features, labels, TUNING.cl_lnn_miss_cost, options.seed)
    return arrays | fit_svm(neighbours.relative_distances(example_distances, labels), labels)


def _fit_jump(features: Floats, labels: Flags) -> State:
    """Returns a linear classifier of the one feature whose extreme values hold most positives."""
    signed, positives = np.hstack([features, -features]), int(labels.sum())
    top = np.argsort(-signed, axis=0)[: TUNING.jump_top_rows_factor * positives]
    f1s = np.cumsum(labels[top], axis=0) / (np.arange(1, len(top) + 1)[:, None] + positives)
    best = int(f1s[positives // TUNING.jump_skipped_rows_divisor :].mean(axis=0).argmax())
    # The risk is 0.5 at the value that is exceeded in as many rows as are positive.
    cut = signed[top[positives - 1, best], best]
    weights = np.zeros(features.shape[1])
    slope = TUNING.jump_logit_slope
    weights[best % len(weights)] = slope if best < len(weights) else -slope
    return {"weights": weights, "bias": np.array(-slope * cut)}


def fit_trees(features: Floats, labels: Flags, miss_cost: float, seed: int) -> State:
    split_features = max(
        TUNING.min_split_features, features.shape[1] // TUNING.split_features_divisor
    )
    model = GradientBoostingClassifier(
        n_estimators=TUNING.trees,
        learning_rate=TUNING.learning_rate,
        max_depth=TUNING.tree_depth,
        min_samples_leaf=TUNING.min_leaf_rows,
        subsample=TUNING.row_share,
        max_features=min(features.shape[1], split_features),
        random_state=seed,
    ).fit(features, labels, sample_weight=np.where(labels, miss_cost, 1))
    trees = [stage[0].tree_ for stage in model.estimators_]
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children, values = [], []
    for root, tree in zip(roots, trees, strict=True):
        pairs = np.stack([tree.children_left, tree.children_right], axis=1)
        value, weight = model.learning_rate * tree.value.ravel(), tree.weighted_n_node_samples
        # scikit-learn stores final values only in the leaves, and contributions need every node's.
        for node in np.flatnonzero(pairs[:, 0] >= 0)[::-1]:
            value[node] = np.average(value[pairs[node]], weights=weight[pairs[node]])
        children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
        values.append(value)
    arrays = {
        "roots": roots,
        "children": np.concatenate(children),
        "value": np.concatenate(values),
        "feature": np.concatenate([tree.feature.clip(0) for tree in trees]),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "depth": np.array(TUNING.tree_depth),
        "bias": np.array(0.0),
    }
    bias = model.decision_function(features[:1]) - boosted_tree_logits(arrays, features[:1])[0]
    return arrays | {"bias": bias[0]}


def fit_svm(features: Floats, labels: Flags) -> State:
    """Returns an SVM whose classes have equal weight for each example, as in Lee and Seo.

    Many rare events give no sign beforehand. Weighting the positive examples up would make the SVM
    fit those too, and rank ordinary windows above the few that do show a sign.
    """
    usual, spread = np.median(features[~labels], axis=0), features.std(axis=0) + TUNING.min_spread
    features = (features - usual) / spread
    model = SVC(gamma=1 / features.shape[1]).fit(features, labels)
    negative_values = model.decision_function(features[~labels])
    gain = TUNING.negative_logit_spread / max(negative_values.std(), TUNING.min_spread)
    return {
        "support": model.support_vectors_.astype(np.float32),
        "dual": gain * model.dual_coef_[0],
        "bias": gain * (model.intercept_[0] - np.median(negative_values))
        + TUNING.negative_logit_median,
        "gamma": np.array(model.gamma),
        "usual": usual,
        "spread": spread,
    }
