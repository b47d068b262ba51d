"""The pretrained forecasting network, which is the same for every sensor of every machine."""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.series import Series
from forewarn_models.network import Network, packaged_network
from forewarn_models.settings import MAX_HORIZON_FRAMES

CONTEXT_FRAMES = 512
"""The past frames that the network is given."""
LEADS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 90, MAX_HORIZON_FRAMES])
"""The frames ahead that the network forecasts. Those between them are interpolated."""
AT_15_FRAMES = LEADS.tolist().index(15)
QUANTILES = (0.05, 0.95)


@dataclass(frozen=True)
class EncodingTuning:
    """The tuned numbers of `encode`. The network must be trained again if one changes."""

    recent_frames: int = 32
    """The newest frames, which are also given in units of their own mean step."""

    # The past is clipped to `max_deviation` times the recent range, less its `ignored_outliers`.
    # Otherwise a stop or an error code would leave the present variation too small to see.
    max_deviation: float = 20
    ignored_outliers: int = 3

    # A window's scale is the root mean square of its last `scale_frames`, plus a little of the
    # whole window's, so that a sensor that has been calm can be forecast to move again.
    scale_frames: int = 128
    whole_window_share: float = 0.02

    block_frames: tuple[int, ...] = (16,) * 24 + (2,) * 32 + (1,) * 64
    """The window is averaged in blocks of these lengths, from the oldest to the newest."""
    step_ages: tuple[int, ...] = (0, 4, 16, 32, 64, 128)
    """The mean step is given for the frames between each two of these ages."""
    min_step: float = 0.003
    """This share of the scale is added to mean steps, which are divided by and logged."""
    max_input: float = 4
    """Inputs are clipped to this, since the largest input sets the precision of the others."""


TUNING = EncodingTuning()


def _mean_filters(edges: Indices, length: int) -> Floats:
    """Returns the matrix that averages the positions between each two of `edges`."""
    position = np.arange(length)[:, None]
    inside = (position >= edges[:-1]) & (position < edges[1:])
    return np.asarray(inside / inside.sum(axis=0), np.float32)


_BLOCK_MEANS = _mean_filters(np.cumsum([0, *TUNING.block_frames]), CONTEXT_FRAMES)
_STEP_FRAMES = TUNING.step_ages[-1]
_STEP_MEANS = _mean_filters(_STEP_FRAMES - np.array(TUNING.step_ages[::-1]), _STEP_FRAMES)
_SCALE_WEIGHTS = np.full(CONTEXT_FRAMES, TUNING.whole_window_share / CONTEXT_FRAMES)
_SCALE_WEIGHTS[-TUNING.scale_frames :] += 1 / TUNING.scale_frames


def encode(past: Floats, known_frames: Indices) -> tuple[Floats, Floats]:
    """Returns the network's inputs, and the scale of its outputs, for windows of one sensor each.

    `past` is by window and frame. The frames before the last `known_frames` are only padding.
    A scale is negative where the window was mirrored so that it ends in a fall. The network then
    needs to learn only one direction, and forecasts a rise exactly as it does a fall.
    """
    deviations = past - past[:, -1:]
    recent = deviations[:, -TUNING.recent_frames :]
    bound = TUNING.max_deviation * np.sort(abs(recent))[:, -1 - TUNING.ignored_outliers, None]
    np.minimum(np.maximum(deviations, -bound, out=deviations), bound, out=deviations)
    scale = np.copysign(np.sqrt(deviations**2 @ _SCALE_WEIGHTS), recent.sum(axis=1))[:, None]
    scaled = (deviations / np.where(scale, scale, 1)).astype(np.float32)

    steps = scaled[:, -_STEP_FRAMES:] - scaled[:, -_STEP_FRAMES - 1 : -1]
    newest = slice(-TUNING.recent_frames, None)
    recent_step = abs(steps[:, newest]).mean(axis=1, keepdims=True) + TUNING.min_step
    known_share = np.minimum(known_frames[:, None] + 1.0, CONTEXT_FRAMES) / CONTEXT_FRAMES
    sizes = np.hstack([abs(steps) @ _STEP_MEANS + TUNING.min_step, known_share], dtype=np.float32)
    details = np.hstack([scaled[:, newest], steps[:, newest]]) / recent_step
    inputs = np.hstack([scaled @ _BLOCK_MEANS, np.arcsinh(details) / 2, 1 + np.log(sizes) / 2])
    return np.minimum(np.maximum(inputs, -TUNING.max_input), TUNING.max_input), scale


class PretrainedForecaster:
    """A small network that forecasts any sensor from its own past, with no training on the device.

    It was trained on generated signals only, by `forewarn_models.pretrain`. For each of `LEADS`
    it gives the expected change and the two `QUANTILES`.

    Cost: one call for all sensors, of 260,000 multiplications each.
    Weakness: it knows nothing of the other sensors, or of cycles longer than its 512 frames.
    """

    def __init__(self, network: Network | None = None) -> None:
        self._network = network or packaged_network("forecaster")

    def __call__(self, series: Series, rows: Indices) -> Floats:
        """Returns `forecast` for every sensor at these rows, by row, output, lead and sensor."""
        past = series.past(rows, CONTEXT_FRAMES).transpose(0, 2, 1).reshape(-1, CONTEXT_FRAMES)
        outputs = self.forecast(past, series.run_length[rows].ravel())
        return outputs.reshape(len(rows), -1, *outputs.shape[1:]).transpose(0, 2, 3, 1)

    def forecast(self, past: Floats, known_frames: Indices) -> Floats:
        """Returns the forecasts by window, output and lead. `encode` describes the arguments.

        The first output is the change, and the second is half the width of its 90% interval.
        """
        inputs, scale = encode(past, known_frames)
        outputs = (self._network(inputs) * scale).reshape(len(past), 3, len(LEADS))
        outputs[:, 1] = abs(outputs[:, 2] - outputs[:, 1]) / 2
        return outputs[:, :2]
