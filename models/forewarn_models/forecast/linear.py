"""The linear model that corrects the pretrained forecast: its features and weights."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forewarn_models.arrays import Floats, Indices, Stateful, interpolation_matrix, saved_as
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
BETWEEN_KEPT_LEADS = interpolation_matrix(KEPT_LEADS, np.arange(1, HORIZON_FRAMES + 1))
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

# The rows of `_FILTERS` after the lags. The steps alternate between short and long blocks.
_STEPS = slice(LAG_COUNT, None)
_NEWEST_STEPS = slice(LAG_COUNT, LAG_COUNT + 2)

_NEIGHBOUR_LAGS = slice(2, 6, 3)
"""The two lags that are taken from each neighbour: ages of 3 to 4, and 13 to 20 frames."""

# The random layer's inputs after the sensor's own lags. One lag of each neighbour comes last.
_LEVEL_INPUT = LAG_COUNT
_TIME_INPUTS = slice(LAG_COUNT + 1, LAG_COUNT + 4)
_FIRST_NEIGHBOUR_INPUT = LAG_COUNT + 4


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
    return np.stack([*lags, *steps])


_FILTERS = _build_filters()


@cache
def _projection(inputs: int, units: int) -> Floats:
    """Returns the random layer's weights. Stored weights depend on them."""
    sigma = TUNING.random_weight_gain / inputs**0.5
    return fixed_normal(sigma, (inputs, units))


def _neighbour_indices(sensors: int) -> Indices:
    """Returns, for each sensor, the indices of the sensors that are listed nearest to it.

    Configs and files tend to list related sensors together.
    """
    others = min(TUNING.max_neighbours, sensors - 1)
    first = np.clip(np.arange(sensors) - others // 2, 0, sensors - 1 - others)
    neighbours = first[:, None] + np.arange(others)
    return neighbours + (neighbours >= np.arange(sensors)[:, None])


class ForecastInputs(NamedTuple):
    """A batch of windows, with all that `LinearModel` needs to forecast from them."""

    past: Floats
    """By window, frame and sensor."""
    times: Floats
    pretrained_changes: Floats
    """The pretrained network's forecast changes, by window, kept lead and sensor."""
    pretrained_margins: Floats
    """Half the width of its 90% intervals, indexed likewise."""
    network_features: Floats
    """By window: a trained network's changes at 5, 10 and 15 frames, then its hidden state."""

    @property
    def uncorrected_changes(self) -> Floats:
        """The pretrained forecast's changes, by window, frame ahead and sensor."""
        return BETWEEN_KEPT_LEADS @ self.pretrained_changes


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
        self._units = hidden or random_units
        self.size = NETWORK_END + 1 + 2 * self._neighbours.shape[1] + self._units
        self.weights = np.zeros((sensors, self.size, HORIZON_FRAMES), np.float32)

    def features(self, inputs: ForecastInputs) -> Floats:
        """Returns the features, by sensor, window and feature."""
        past, network_features = inputs.past, inputs.network_features
        count, _, sensors = past.shape
        last = past[:, -1:]
        scaled = (past[:, -WINDOW_FRAMES:] - last) / self.change_scale
        filtered = (_FILTERS @ scaled).transpose(2, 0, 1)
        lags = np.maximum(filtered[..., :LAG_COUNT], -MAX_SCALED_CHANGE)
        lags = np.minimum(lags, MAX_SCALED_CHANGE)
        out = np.zeros((sensors, count, self.size), np.float32)
        out[..., :PRETRAINED_END] = self._scale_changes(inputs.pretrained_changes[:, 1:])
        out[..., TANH_LAGS_END:LAGS_END] = lags
        out[..., PRETRAINED_END:TANH_LAGS_END] = np.tanh(TUNING.lag_gain * lags[..., ::2])
        out[..., NETWORK_END] = 1  # the intercept
        neighbours = lags[self._neighbours, :, _NEIGHBOUR_LAGS].transpose(0, 2, 1, 3)
        neighbours = neighbours.reshape(sensors, count, -1)
        out[..., NETWORK_END + 1 : -self._units] = np.tanh(neighbours / TUNING.neighbour_divisor)
        if self._hidden:
            state_start = NETWORK_HORIZONS * sensors
            changes = network_features[:, :state_start].reshape(count, NETWORK_HORIZONS, sensors)
            out[..., LAGS_END:NETWORK_END] = self._scale_changes(changes)
            out[..., -self._units :] = network_features[:, state_start:]
        else:
            out[..., -self._units :] = self._random_layer(lags, neighbours, last, inputs.times)

        if abs(filtered[..., _NEWEST_STEPS]).max() > 1:
            out *= _absence_of_trend(filtered)
        return out

    def _scale_changes(self, changes: Floats) -> Floats:
        """Returns a network's forecast changes as features, by sensor, window and horizon."""
        scaled = (changes / self.change_scale).transpose(2, 0, 1)
        return np.minimum(np.maximum(scaled, -TUNING.max_network_change), TUNING.max_network_change)

    def _random_layer(
        self, lags: Floats, neighbours: Floats, last: Floats, times: Floats
    ) -> Floats:
        inputs = np.empty((*lags.shape[:2], _FIRST_NEIGHBOUR_INPUT + neighbours.shape[2] // 2))
        inputs[..., :LAG_COUNT] = TUNING.lag_gain * lags
        inputs[..., _FIRST_NEIGHBOUR_INPUT:] = neighbours[..., ::2]
        inputs[..., _LEVEL_INPUT] = ((last[:, 0] - self.centre) / self.spread).T
        inputs[..., _TIME_INPUTS] = 0
        np.arcsinh(inputs, out=inputs)
        inputs[..., _LEVEL_INPUT] *= TUNING.level_gain
        inputs[..., _TIME_INPUTS] = (
            np.sin(times[:, None] * _ANGULAR_FREQUENCIES + _PHASES) * _AMPLITUDES
        )
        return np.tanh(inputs @ _projection(inputs.shape[2], self._units))

    def correction(self, features: Floats) -> Floats:
        """Returns the correction in the sensors' units, by window, frame ahead and sensor."""
        correction: Floats = (features @ self.weights).transpose(1, 2, 0) * self.change_scale
        return correction

    def changes(self, inputs: ForecastInputs) -> Floats:
        """Returns the pretrained forecast's changes with the correction added."""
        return inputs.uncorrected_changes + self.correction(self.features(inputs))


def _absence_of_trend(filtered: Floats) -> Floats:
    """Returns 1 for a window with no trend, and less down to 0 as a trend is steady and steep."""
    steps = filtered[..., _STEPS].reshape(*filtered.shape[:2], TUNING.trend_steps, 2)
    smallest_step = np.maximum(steps.min(axis=2), -steps.max(axis=2))
    evenness = smallest_step / (abs(steps).max(axis=2) + 1e-9)
    strength = np.minimum(smallest_step - 1, evenness / TUNING.min_evenness - 1)
    absence: Floats = (1 - np.minimum(np.maximum(strength, 0), 1)).prod(axis=2, keepdims=True)
    return absence


# The time of day as a sine and a cosine, and a constant for the layer's bias.
_ANGULAR_FREQUENCIES = np.array([1, 1, 0]) * 2 * np.pi / DAY_S
_PHASES = np.array([0, 1, 1]) * np.pi / 2
_AMPLITUDES = np.array([1, 1, TUNING.bias_input])
