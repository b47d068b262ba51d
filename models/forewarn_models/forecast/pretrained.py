"""The pretrained forecasting network, which is the same for every sensor of every machine."""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.series import Series
from forewarn_models.kernels import pretrained as kernel
from forewarn_models.network import Network, packaged_network
from forewarn_models.settings import MAX_HORIZON_FRAMES

CONTEXT_FRAMES = 512
"""The past frames that the network is given."""
LEADS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 90, MAX_HORIZON_FRAMES])
"""The frames ahead that the network forecasts. Those between them are interpolated."""
AT_15_FRAMES = LEADS.tolist().index(15)
QUANTILES = (0.05, 0.95)
PIECE_WINDOWS = 1024
"""The rows times sensors that are forecast at once, which takes about 5 ms and 1 MB."""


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

    blocks: tuple[tuple[int, int], ...] = ((24, 16), (32, 2), (64, 1))
    """The window is averaged in so many blocks of so many frames, from the oldest to the newest.
    Each length is a power of 2."""
    step_ages: tuple[int, ...] = (0, 4, 16, 32, 64, 128)
    """The mean step is given for the frames between each two of these ages."""
    min_step: float = 0.003
    """This share of the scale is added to mean steps, which are divided by and logged."""
    max_input: float = 4
    """Inputs are clipped to this, since the largest input sets the precision of the others."""


TUNING = EncodingTuning()
_LAYOUT = np.array(TUNING.blocks, np.int64), np.array(TUNING.step_ages, np.int64)
_INPUTS = (
    sum(count for count, _ in TUNING.blocks) + 2 * TUNING.recent_frames + len(TUNING.step_ages)
)


def pieces_of(frames: int, sensors: int) -> list[slice]:
    """Splits frames into as many as are forecast at once."""
    size = max(PIECE_WINDOWS // sensors, 1)
    return [slice(first, first + size) for first in range(0, frames, size)]


def _encode_rows(values: Floats, rows: Indices, run_lengths: Indices) -> tuple[Floats, Floats]:
    inputs, scales = (
        np.empty((*run_lengths.shape, _INPUTS), np.float32),
        np.empty(run_lengths.shape),
    )
    kernel.encode(
        values,
        rows.astype(np.int64),
        run_lengths,
        inputs,
        scales,
        *_LAYOUT,
        TUNING.recent_frames,
        TUNING.max_deviation,
        TUNING.ignored_outliers,
        TUNING.scale_frames,
        TUNING.whole_window_share,
        TUNING.min_step,
        TUNING.max_input,
    )
    return inputs.reshape(-1, _INPUTS), scales


def encode(past: Floats, known_frames: Indices) -> tuple[Floats, Floats]:
    """Returns the network's inputs, and the scale of its outputs, for windows of one sensor each.

    `past` is by window and frame. The oldest of the last `known_frames` stands for earlier ones.
    A scale is negative where the window was mirrored so that it ends in a fall. The network then
    needs to learn only one direction, and forecasts a rise exactly as it does a fall.
    """
    values, last_row = np.ascontiguousarray(past.T, float), np.array([past.shape[1] - 1])
    inputs, scales = _encode_rows(values, last_row, known_frames[None].astype(np.uint16))
    return inputs, scales.T


class PretrainedForecaster:
    """A small network that forecasts any sensor from its own past, with no training on the device.

    It was trained on generated signals only, by `forewarn_models.pretrain`. For each of `LEADS`
    it gives the expected change and the two `QUANTILES`.

    Cost: 260,000 multiplications for each sensor and frame, unless the sensor is constant.
    Weakness: it knows nothing of the other sensors, or of cycles longer than its 512 frames.
    """

    def __init__(self, network: Network | None = None) -> None:
        self._network = network or packaged_network("forecaster")

    def __call__(self, series: Series, rows: Indices) -> Floats:
        """Returns `forecast` for every sensor at these rows, by output, lead, row and sensor."""
        return self._run(*_encode_rows(series.values, rows, series.run_length[rows]))

    def forecast(self, past: Floats, known_frames: Indices) -> Floats:
        """Returns the forecasts by window, output and lead. `encode` describes the arguments.

        The first output is the change, and the second is half the width of its 90% interval.
        """
        return self._run(*encode(past, known_frames))[..., 0].transpose(2, 0, 1)

    def _run(self, inputs: Floats, scales: Floats) -> Floats:
        # A constant window has a scale of 0, and so a forecast of 0 whatever the network says.
        varying = scales.ravel() != 0
        outputs = np.zeros((len(inputs), 3 * len(LEADS)), np.float32)
        if varying.all():
            outputs[:] = self._network(inputs)
        elif varying.any():
            outputs[varying] = self._network(inputs[varying])
        forecasts = np.empty((2, len(LEADS), *scales.shape))
        kernel.decode(outputs.reshape(*scales.shape, 3, len(LEADS)), scales, forecasts)
        return forecasts
