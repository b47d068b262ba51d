"""From a dataset to a bundle."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.bundle import Bundle, Manifest, Model
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.recursive import STRIDE, RecursiveForecaster
from forewarn_models.foresight import look_ahead
from forewarn_models.predictors.resnet import joined
from forewarn_models.train import networks, resnet
from forewarn_models.train.dataset import Dataset, TooLittleData, thinned
from forewarn_models.train.networks import keras


@dataclass(frozen=True)
class Options:
    horizon: int = 15
    window: int = 48
    units: int = 64
    filters: int = 16
    epochs: int = 20
    seed: int = 0


def train(data: Dataset, options: Options) -> Bundle:
    scaling = Scaling.fit(data.series, data.split[0])
    lstm = _train_lstm(data, scaling, options)
    files = {"forecaster.tflite": networks.quantise(lstm)}
    forecaster = RecursiveForecaster(networks.as_network(lstm), scaling)
    predictors = []
    for number, event in enumerate(data.events):
        name = f"resnet-{number}"
        files[f"{name}.tflite"] = networks.quantise(_train_resnet(data, event, forecaster, options))
        predictors.append(
            Model(name=name, method="resnet", outputs=(event,), thresholds={event: 0.9})
        )
    first, last = (
        datetime.fromtimestamp(time, UTC).isoformat()
        for time in data.series.times[[0, data.series.size - 1]]
    )
    manifest = Manifest(
        sensors=data.sensors,
        setpoints=data.setpoints,
        step=data.series.step,
        window=options.window,
        horizon=options.horizon,
        scaling={name: row.tolist() for name, row in asdict(scaling).items()},
        period=(first, last),
        forecaster=Model(name="forecaster", method="lstm"),
        predictors=tuple(predictors),
    )
    return Bundle(manifest, files)


def _train_lstm(data: Dataset, scaling: Scaling, options: Options) -> Any:
    def examples(rows: Indices) -> tuple[Floats, Floats]:
        rows = thinned(rows, 20_000, np.random.default_rng(options.seed))
        past = data.series.past(rows, options.window)
        changes = (data.series.future(rows, STRIDE) - past[:, -1:]) / scaling.pace
        return scaling.encode(past), np.nan_to_num(changes).reshape(len(rows), -1)

    networks.reseed(options.seed)
    window = keras.Input((options.window, 2 * len(data.sensors)))
    hidden = keras.layers.LSTM(options.units)(window)
    model = keras.Model(window, keras.layers.Dense(STRIDE * len(data.sensors))(hidden))
    training, validation = map(examples, data.split)
    networks.fit(model, "huber", training, validation, options.epochs, "LSTM")
    return model


def _train_resnet(
    data: Dataset, event: str, forecaster: RecursiveForecaster, options: Options
) -> Any:
    def examples(rows: Indices) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(options.seed)
        coming = data.coming(event, rows, options.horizon).any(axis=1)
        if not coming.any():
            raise TooLittleData(f"'{event}' must occur both early and late in the data")
        rows = np.concatenate([thinned(rows[coming], 2000, rng), thinned(rows[~coming], 6000, rng)])
        outlook = look_ahead(forecaster, data.series, rows, options.window)
        labels = data.coming(event, rows, options.horizon).any(axis=1)
        return joined(outlook, forecaster.scaling), np.asarray(labels, np.float32)

    training, validation = map(examples, data.split)
    networks.reseed(options.seed)
    model = resnet.build(training[0].shape[1:], options.filters)
    loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    networks.fit(model, loss, training, validation, options.epochs, f"ResNet for {event}")
    return model
