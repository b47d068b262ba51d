"""The training of the forecasters, and the choice of the best on the later part of the data."""

import numpy as np

from forewarn_models.arrays import pack
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.pretrained import AT_15_FRAMES, PretrainedForecaster, pieces_of
from forewarn_models.forecast.recursive_network import RecursiveForecaster
from forewarn_models.scoring import rmse, skill
from forewarn_models.train import baselines
from forewarn_models.train.dataset import Dataset, batches
from forewarn_models.train.hindcast import Hindcast
from forewarn_models.train.options import NETWORK_FORECASTERS, TrainingOptions

MAX_COMPARISON_ROWS = 5000
"""This bounds the time that comparing the forecasters takes."""
MAX_NETWORK_ERROR_RATIO = 0.99
"""A network is used only if it brings the error below this share of the ridge's."""


def choose_forecaster(
    data: Dataset, scaling: Scaling, options: TrainingOptions
) -> tuple[Hindcast, dict[str, float]]:
    """Returns the best forecaster's hindcast, and every forecaster's score.

    A score is the RMSE at 15 frames, divided by that of repeating the last value.
    """
    training, validation = data.split
    rows = validation[:: 1 + len(validation) // MAX_COMPARISON_ROWS]
    truth = data.changes(rows)
    scores = {"persistence": 1.0}
    for name, fit in (("var", baselines.fit_var), ("plain ridge", baselines.fit_plain_ridge)):
        scores[name] = skill(fit(data.series, training)(rows) - truth, truth)

    pretrained = PretrainedForecaster()
    pieces = pieces_of(len(rows), len(data.sensors))
    alone = np.vstack([pretrained(data.series, rows[piece])[0, AT_15_FRAMES] for piece in pieces])
    scores["pretrained alone"] = skill(alone - truth, truth)
    best = Hindcast.run("ridge", data, options.window)
    scores["ridge"] = skill(best.errors(rows), truth)
    score_to_beat = np.inf if options.forecaster else MAX_NETWORK_ERROR_RATIO * scores["ridge"]
    for name in (name for name in NETWORK_FORECASTERS if options.forecaster in (None, name)):
        from forewarn_models.train import forecaster_network, networks

        model = forecaster_network.fit_network(name, data, scaling, options)
        network = RecursiveForecaster(
            networks.as_network(model), scaling, options.window, options.units
        )
        row_batches = batches(np.arange(data.series.size))
        data.series.network_features = np.vstack(
            [network.network_features(data.series, part) for part in row_batches]
        )
        at_15_frames = slice(2 * len(data.sensors), 3 * len(data.sensors))
        network_changes = data.series.network_features[rows, at_15_frames]
        scores[f"{name} alone"] = skill(network_changes - truth, truth)
        challenger = Hindcast.run(name, data, options.window, options.units)
        scores[name] = skill(challenger.errors(rows), truth)
        if not scores[name] >= score_to_beat:  # also if it is NaN, as when no sensor varies
            best, score_to_beat = challenger, scores[name]
            best.files = networks.convert_to_tflite("forecaster", model)
    best.files["forecaster.npz"] = pack(best.ridge.state())
    return best, scores


def reference_errors(hindcast: Hindcast) -> list[float]:
    """Returns each sensor's held-out RMSE at 15 frames, which drift is measured against."""
    return [float(error) for error in np.nan_to_num(rmse(hindcast.errors(hindcast.data.split[1])))]
