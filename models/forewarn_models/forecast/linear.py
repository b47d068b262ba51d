"""The linear model that corrects the pretrained forecast: its features and weights."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forewarn_models.arrays import Floats, Indices, Stateful, saved_as
from forewarn_models.forecast.interpolation import LeadInterpolation
from forewarn_models.forecast.series import Series
from forewarn_models.kernels import least_squares, linear_features
from forewarn_models.random_numbers import fixed_normal
from forewarn_models.settings import HORIZON_FRAMES

WINDOW_FRAMES = 48
"""The past frames that the features are computed from."""
MAX_SCALED_CHANGE = 8.0
"""Changes are clipped to this many `change_scale`s, so that an error code does little harm."""
LAG_EDGES = (1, 2, 3, 5, 8, 13, 21, 33, WINDOW_FRAMES)
"""Each lag feature is the mean of the frames whose age lies between two of these edges."""
LAG_COUNT = len(LAG_EDGES) - 1
NETWORK_HORIZONS = 3
"""Each network supplies its forecast at this many horizons: 5, 10 and 15 frames."""
KEPT_LEADS = np.array([1, 5, 10, 15])
"""The frames ahead at which pretrained forecasts and errors are kept."""
BETWEEN_KEPT_LEADS = LeadInterpolation(KEPT_LEADS, np.arange(1, HORIZON_FRAMES + 1))
DAY_S = 86_400


@dataclass(frozen=True)
class FeatureTuning:
    """The tuned numbers of `LinearModel`'s features. Stored weights are valid only for these."""

    # Each trend is tested on the means of consecutive blocks of this many frames.
    short_block_frames: int = 3
    long_block_frames: int = 12

    trend_steps: int = 3
    """The steps between blocks that must all go the same way. A jump makes only one step."""

    # The size, in `change_scale`s, that every step must exceed for a trend to count.
    short_step_threshold: float = 1.4
    long_step_threshold: float = 2.4

    min_evenness: float = 0.25
    """A trend's smallest step must exceed this share of its largest. It counts fully at double."""
    lag_gain: float = 2
    """The sensor's own lags are multiplied by this before tanh or arcsinh."""
    max_neighbours: int = 6
    """How many other sensors' lags a sensor's forecast uses. This bounds the cost of a fit."""
    neighbour_divisor: float = 3
    """Neighbours' lags are divided by this before tanh, so that only large changes saturate."""
    max_network_change: float = 4 * MAX_SCALED_CHANGE
    """A network's forecast changes are clipped to this many `change_scale`s."""

    # The random layer is narrower above `large_machine_sensors`, to save memory and time.
    random_units: int = 48
    large_machine_sensors: int = 32
    large_machine_random_units: int = 12

    random_weight_gain: float = 1.2
    """The standard deviation of the random weights, times the root of the number of inputs."""

    # The sizes of the random layer's level and constant inputs. The time of day has size 1.
    level_gain: float = 2
    bias_input: float = 3


TUNING = FeatureTuning()

# Where each group of features ends. Simpler fits use only the first groups.
PRETRAINED_END = NETWORK_HORIZONS
TANH_LAGS_END = PRETRAINED_END + LAG_COUNT // 2
LAGS_END = TANH_LAGS_END + LAG_COUNT
NETWORK_END = LAGS_END + NETWORK_HORIZONS

_OWN_INPUTS = LAG_COUNT + 4
"""The random layer takes the lags, the level, three from `_clock`, and a lag of each neighbour."""
_KERNEL_COLUMNS = 16


def _padded(matrix: Floats) -> Floats:
    """Returns the matrix with columns of zeros added, as the kernel takes it."""
    padding = (0, 0), (0, -matrix.shape[1] % _KERNEL_COLUMNS)
    return np.ascontiguousarray(np.pad(matrix, padding), np.float32)


def _build_filters() -> Floats:
    """Returns the matrix that turns a window into lags, and steps between blocks."""
    age = np.arange(WINDOW_FRAMES)[::-1]

    def mean(newest: int, oldest: int) -> Floats:
        return ((age >= newest) & (age < oldest)) / (oldest - newest)

    lags = [mean(*edges) for edges in pairwise(LAG_EDGES)]
    steps = [
        (mean(n * size, (n + 1) * size) - mean((n + 1) * size, (n + 2) * size)) / threshold
        for n in range(TUNING.trend_steps)
        for size, threshold in (
            (TUNING.short_block_frames, TUNING.short_step_threshold),
            (TUNING.long_block_frames, TUNING.long_step_threshold),
        )
    ]
    return _padded(np.column_stack([*lags, *steps]))


_FILTERS = _build_filters()


@cache
def _projection(inputs: int, units: int) -> Floats:
    """Returns the random layer's weights. Stored weights depend on them."""
    sigma = TUNING.random_weight_gain / inputs**0.5
    return _padded(fixed_normal(sigma, (inputs, units)))


def _neighbour_indices(sensors: int) -> Indices:
    """Returns, for each sensor, the indices of the sensors that are listed nearest to it.

    Configs and files tend to list related sensors together.
    """
    others = min(TUNING.max_neighbours, sensors - 1)
    first = np.clip(np.arange(sensors) - others // 2, 0, sensors - 1 - others)
    neighbours = first[:, None] + np.arange(others)
    return np.asarray(neighbours + (neighbours >= np.arange(sensors)[:, None]), np.int64)


def _clock(times: Floats) -> Floats:
    """Returns the time of day as a sine and a cosine, and a constant for the layer's bias."""
    angles, clock = times * (2 * np.pi / DAY_S), np.empty((len(times), 3), np.float32)
    clock[:, 0], clock[:, 1], clock[:, 2] = np.sin(angles), np.cos(angles), TUNING.bias_input
    return clock


def predict(features: Floats, weights: Floats) -> Floats:
    """Returns each sensor's features times its weights, by output, window and sensor."""
    sensors, windows, _ = features.shape
    predictions = np.empty((weights.shape[2], windows, sensors))
    least_squares.predict(features, weights, predictions)
    return predictions


class ForecastInputs(NamedTuple):
    """A batch of windows, with all that `LinearModel` needs to forecast from them."""

    series: Series
    rows: Indices
    """The rows of the series at which the windows end."""
    stride: int
    pretrained_changes: Floats
    """The pretrained network's forecast changes, by kept lead, window and sensor."""
    pretrained_margins: Floats
    """Half the width of its 90% intervals, indexed likewise."""

    @property
    def uncorrected_changes(self) -> Floats:
        """The pretrained forecast's changes, by frame ahead, window and sensor."""
        return BETWEEN_KEPT_LEADS(self.pretrained_changes)


class LinearModel(Stateful):
    """A linear model of the pretrained network's error in each sensor's next 15 frames.

    The features are changes from the last value, in units of the sensor's `change_scale`:

    - The pretrained forecast itself.
    - The sensor's own lags, both unchanged and passed through tanh.
    - The forecasts and hidden state of a bundle's network. Without a network, a fixed random layer
      over the lags, the level, the neighbours and the time of day is used instead.
    - The lags of neighbouring sensors.

    The correction fades out during a steady and unusually steep trend. It is fitted on healthy
    data, in which a sensor returns to its level, and so would forecast a return during a fault too.
    """

    SAVED = saved_as(
        centre="centre",
        spread="spread",
        pace="change_scale",
        unrest="step_scale",
        weights="weights",
    )

    def __init__(self, sensors: int, hidden: int = 0) -> None:
        self.centre: Floats = np.zeros(sensors)
        self.spread: Floats = np.ones(sensors)
        self.change_scale: Floats = np.ones(sensors)
        """The typical size of each sensor's change over 15 frames."""
        self.step_scale: Floats = np.zeros(sensors)
        """The typical size of each sensor's change from one frame to the next."""
        self._neighbours = _neighbour_indices(sensors)
        self._hidden = hidden
        is_large = sensors > TUNING.large_machine_sensors
        random_units = TUNING.large_machine_random_units if is_large else TUNING.random_units
        units = hidden or random_units
        self._random_weights = _projection(_OWN_INPUTS + self._neighbours.shape[1], random_units)
        self.size = NETWORK_END + 1 + 2 * self._neighbours.shape[1] + units
        self.weights = np.zeros((sensors, self.size, HORIZON_FRAMES), np.float32)

    def features(self, inputs: ForecastInputs) -> Floats:
        """Returns the features, by sensor, window and feature."""
        series, rows = inputs.series, inputs.rows
        network_features = series.network_features[rows, : None if self._hidden else 0]
        features = np.empty((series.sensors, len(rows), self.size), np.float32)
        linear_features.compute(
            series.values,
            rows.astype(np.int64),
            series.run_length[rows],
            _clock(series.times[rows]),
            np.ascontiguousarray(inputs.pretrained_changes[1:].swapaxes(0, 1), np.float32),
            np.ascontiguousarray(network_features, np.float32),
            self.centre,
            self.spread,
            self.change_scale,
            self._neighbours,
            _FILTERS,
            self._random_weights,
            features,
            inputs.stride,
            MAX_SCALED_CHANGE,
            TUNING.max_network_change,
            TUNING.lag_gain,
            TUNING.neighbour_divisor,
            TUNING.level_gain,
            TUNING.min_evenness,
        )
        return features

    def correction(self, inputs: ForecastInputs) -> Floats:
        """Returns the correction in the sensors' units, by frame ahead, window and sensor."""
        return predict(self.features(inputs), self.weights) * self.change_scale
