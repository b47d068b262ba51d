"""The construction of a predictor from a bundle's files, and of its latch."""

from collections.abc import Callable

from forewarn_models.bundle import Bundle, BundleError, Model
from forewarn_models.predictors import analyzer, tabular
from forewarn_models.predictors.base import Predictor
from forewarn_models.predictors.latch import WarningLatch
from forewarn_models.predictors.multilabel import MultiLabelPredictor
from forewarn_models.predictors.resnet import ResnetAnalyzer
from forewarn_models.predictors.rule import BoundLimit, RuleAnalyzer

LIMIT_METHODS: dict[str, Callable[[str, BoundLimit, int], Predictor]] = {
    "analyzer": analyzer.PretrainedAnalyzer,
    "rule": RuleAnalyzer,
}
"""The methods that have no files, and are built from an alarm's name, its limit and a horizon."""


def create_latch(method: str, threshold: float, horizon: int) -> WarningLatch:
    if method == "analyzer":
        return WarningLatch(threshold, horizon, analyzer.RELEASE_SHARE)
    return WarningLatch(threshold, horizon)


def load_predictor(bundle: Bundle, model: Model) -> Predictor:
    manifest, scaling, alarm = bundle.manifest, bundle.scaling, model.outputs[0]
    bound_limit = BoundLimit(model.limit, manifest.sensors) if model.limit else None
    if model.method in LIMIT_METHODS and bound_limit:
        return LIMIT_METHODS[model.method](alarm, bound_limit, manifest.horizon)
    if model.method == "resnet":
        network, openmax = bundle.network(model.name), bundle.arrays(model.name)
        return ResnetAnalyzer(alarm, network, openmax, scaling, manifest.horizon)
    if model.method == "multilabel":
        setpoints = [manifest.sensors.index(name) for name in manifest.setpoints]
        network = bundle.network(model.name)
        return MultiLabelPredictor(
            model.outputs, network, scaling, setpoints, manifest.horizon, model.reads_alarm_states
        )
    if model.method in tabular.METHODS:
        rule = RuleAnalyzer(alarm, bound_limit, manifest.horizon) if bound_limit else None
        return tabular.TabularPredictor(
            alarm, model.method, bundle.arrays(model.name), scaling, rule
        )
    raise BundleError(f"this release does not know the method '{model.method}'; upgrade Forewarn")
