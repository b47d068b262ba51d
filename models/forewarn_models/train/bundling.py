"""The top level of training, which turns a dataset into a bundle."""

from collections.abc import Sequence
from datetime import UTC, datetime

from forewarn_models.arrays import Floats
from forewarn_models.bundle import Bundle, Manifest
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.train import forecasters
from forewarn_models.train.context import TrainingContext
from forewarn_models.train.dataset import Dataset
from forewarn_models.train.options import TrainingOptions
from forewarn_models.train.predictors import train_predictors
from forewarn_models.train.selection import learnable_events


def train(data: Dataset, options: TrainingOptions, spread: Sequence[Floats] = ()) -> Bundle:
    """Trains a forecaster and a predictor for each event, and returns them as a bundle.

    If `spread` holds any recordings, the spread LSTM is also trained, on all of them together.
    """
    scaling = Scaling.fit(data.series, data.split[0])
    events = learnable_events(data, options)
    files: dict[str, bytes] = {}
    if spread:
        from forewarn_models.train.spread_lstm import train_spread

        files = train_spread(spread, options)
    hindcast, errors = forecasters.choose_forecaster(data, scaling, options)
    files |= hindcast.files
    comparison = ", ".join(f"{name} {error:.3f}" for name, error in errors.items())
    options.report(f"Forecaster: {hindcast.name}. Held-out RMSE at 15 frames: {comparison}.")

    predictors = train_predictors(TrainingContext(data, scaling, hindcast, options), events)

    first, last = (
        datetime.fromtimestamp(time, UTC).isoformat()
        for time in data.series.times[[0, data.series.size - 1]]
    )
    manifest = Manifest(
        sensors=data.sensors,
        setpoints=data.setpoints,
        counters=data.counters,
        angles=data.angles,
        events=tuple(data.events),
        step=data.series.step,
        window=options.window,
        horizon=options.horizon,
        scaling=scaling.to_manifest(),
        period=(first, last),
        forecaster=hindcast.name,
        hidden=hindcast.hidden,
        errors=forecasters.reference_errors(hindcast),
        predictors=predictors.models,
        limits=data.limits,
        scores={"forecast": {name: round(e, 4) for name, e in errors.items()}} | predictors.scores,
    )
    return Bundle(manifest, files | predictors.files)
