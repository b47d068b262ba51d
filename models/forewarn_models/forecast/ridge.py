"""The online ridge regression that fits a `LinearModel` on the device, in constant memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices, State, Stateful, saved_as
from forewarn_models.forecast import format_1
from forewarn_models.forecast.intervals import IntervalCalibration
from forewarn_models.forecast.linear import (
    KEPT_LEADS,
    MAX_SCALED_CHANGE,
    NETWORK_END,
    PRETRAINED_END,
    TANH_LAGS_END,
    ForecastInputs,
    LinearModel,
    predict,
)
from forewarn_models.kernels import least_squares
from forewarn_models.quantiles import interpolated_quantile
from forewarn_models.settings import HORIZON_FRAMES


@dataclass(frozen=True)
class RidgeTuning:
    """The tuned numbers of `OnlineRidge`. A scaled change is in units of `change_scale`."""

    # Learning.
    memory_frames: int = 20_000
    """The time constant over which old frames lose weight: two weeks, at one frame a minute."""
    memory_after_drift_frames: int = 200
    """On drift, all history is given the weight of this many frames: less than one block."""
    max_target: float = 1e6
    """Scaled changes are clipped to this, so that float32 sums stay finite."""
    outlier_size: float = 5
    """Beyond this many scales, a row is weighted down in the fit and clipped in the scales.
    Otherwise one error code or trip would outweigh weeks of ordinary frames.
    """

    # Penalties.
    own_feature_penalty: float = 0.01
    """The penalty on the sensor's own features, as a share of each feature's sum of squares."""
    min_diagonal: float = 1e-4
    """This is added to the diagonal, so that a feature that is always 0 leaves it solvable."""

    # Blending the candidates.
    scored_horizons: tuple[int, ...] = (5, 10, 15)
    """The frames ahead at which the candidates are compared."""
    max_scored_error: float = 4 * MAX_SCALED_CHANGE
    """Scaled errors are clipped to this, so that one outlier does not decide the comparison."""
    loss_memory_frames: int = 1500
    """The time constant over which old losses lose weight: about a day, at one frame a minute."""
    blend_exponent: int = 25
    """A candidate's weight is (best loss / its loss) to this power: a tenth if it is 10% worse."""

    min_margin_steps: float = 0.1
    """This many usual steps are added to the network's margins, which are 0 for a constant past."""
    uncertain_correction_share: float = 1.5
    """The margins grow by this share of the correction, in quadrature, since it may be wrong."""

    # The sensors' scales.
    initial_change_quantile: float = 0.7
    """The quantile of absolute changes that is the first `change_scale`: about one sigma."""

    # A constant sensor's first `change_scale` is its level divided by `constant_scale_divisor`, or
    # `zero_sensor_scale` if its level is 0.
    constant_scale_divisor: int = 1000
    zero_sensor_scale: float = 1e-3

    # The first `spread` and `step_scale`, as multiples of the first `change_scale`.
    initial_spread_ratio: float = 2
    initial_step_ratio: float = 0.25

    max_scale_rate: float = 0.9
    """The most weight that one block has in a scale, so that a constant block cannot make it 0."""


TUNING = RidgeTuning()
_SCORED = np.array(TUNING.scored_horizons) - 1


class RidgeVariant(NamedTuple):
    """One way to solve the ridge regression: the features to use, and their penalty."""

    feature_count: int | None
    """How many features to use, counted from the first. None means all."""
    penalty: float
    """The penalty on features from `NETWORK_END` on, as a share of their sums of squares."""
    prior_frames: float
    """This divided by the frames learned is added to all penalties, so that an early fit stays
    close to the pretrained forecast."""


VARIANTS = (
    RidgeVariant(feature_count=TANH_LAGS_END, penalty=0, prior_frames=1000),
    RidgeVariant(feature_count=NETWORK_END, penalty=0, prior_frames=300),
    RidgeVariant(feature_count=None, penalty=0.5, prior_frames=1000),
    RidgeVariant(feature_count=None, penalty=0.004, prior_frames=100),
)
"""From the simplest, which needs least data, to the most flexible."""


class OnlineRidge(Stateful):
    """An online ridge regression for each sensor, which corrects the pretrained forecast.

    It keeps the normal equations, and solves them once for each of `VARIANTS`. Each new block of
    frames is first used to score the latest solutions, and only then added to the equations. The
    weights in use are a blend of those solutions, the previous weights and no correction. A
    candidate that scored worse than the best gets almost no share. The same held-out errors
    calibrate the intervals.

    Cost: for each sensor and block, four solves of at most about 100 unknowns.
    Weakness: it cannot forecast a change that leaves no trace in the last 48 frames.
    """

    SAVED = saved_as(
        linear="linear",
        intervals="_intervals",
        gram="_gram",
        moments="_moments",
        count="_effective_rows",
        fits="_fits",
        losses="_losses",
    )

    def __init__(self, sensors: int, hidden: int = 0, stride: int = 1) -> None:
        self._stride = stride
        """Windows overlap more at a longer stride, so each counts as that much less evidence."""
        self.linear = LinearModel(sensors, hidden)
        size = self.linear.size
        self._intervals = IntervalCalibration(sensors)
        self._gram = np.zeros((sensors, size * (size + 1) // 2), np.float32)
        """The lower triangle of each sensor's matrix, row after row."""
        self._moments = np.zeros((sensors, size, HORIZON_FRAMES), np.float32)
        self._effective_rows = np.zeros(sensors)
        self._fits = np.zeros((sensors, size, len(VARIANTS), len(_SCORED)), np.float32)
        """Each variant's latest solution, at the horizons that it will be scored on."""
        self._losses = np.zeros((len(VARIANTS) + 2, sensors))

    def forecast(self, inputs: ForecastInputs) -> tuple[Floats, Floats]:
        """Returns the changes and their margins, by frame ahead, window and sensor."""
        correction = self.linear.correction(inputs)
        uncalibrated = self._uncalibrated_margins(inputs, correction[KEPT_LEADS - 1])
        return inputs.uncorrected_changes + correction, self._intervals.margins(uncalibrated)

    def _uncalibrated_margins(self, inputs: ForecastInputs, correction: Floats) -> Floats:
        """Returns the network's margins at the kept leads, widened so that they are never 0."""
        floor = TUNING.min_margin_steps * self.linear.step_scale + 1e-30
        doubt = TUNING.uncertain_correction_share * correction
        margins: Floats = np.sqrt(inputs.pretrained_margins**2 + doubt**2) + floor
        return margins

    def learn(self, inputs: ForecastInputs, changes: Floats, healthy: Flags, unseen: Flags) -> None:
        """Scores the latest solutions on a block of windows, then adds the block to the equations.

        `changes` is what followed each window, by frame ahead, window and sensor; NaN if unknown.
        Only the `unseen` windows are scored, and only the `healthy` ones are added.
        """
        known = np.asarray(np.isfinite(changes).all(axis=0))
        usable = known & healthy[:, None]
        changes = np.where(known, changes, 0)
        levels, linear = inputs.series.values[inputs.rows], self.linear
        new = (self._effective_rows == 0) & usable.any(axis=0)
        if new.any():
            self._initialise_scales(levels, changes, usable, new)
        features = linear.features(inputs)
        residuals = changes - inputs.uncorrected_changes
        targets = (residuals / linear.change_scale).clip(-TUNING.max_target, TUNING.max_target)

        scaled_correction = predict(features, linear.weights)
        correction = scaled_correction[KEPT_LEADS - 1] * linear.change_scale
        errors = np.where(known, residuals[KEPT_LEADS - 1] - correction, np.nan)
        margins = self._uncalibrated_margins(inputs, correction)
        varying = inputs.pretrained_margins[-1] > 0
        self._intervals.add(errors[:, unseen], margins[:, unseen], varying[unseen])
        self._update_losses(features, scaled_correction, targets, known & unseen[:, None])

        extent = np.maximum(abs(targets).max(axis=0), abs(features[..., PRETRAINED_END - 1]).T)
        weights = usable / np.maximum(extent / TUNING.outlier_size, 1) ** 2
        added = usable.sum(axis=0)
        decay = 1 - added / TUNING.memory_frames
        least_squares.accumulate(features, targets, weights, decay, self._gram, self._moments)
        self._effective_rows = self._effective_rows * decay + added
        self._update_scales(levels, changes, usable, added)

    def refit(self) -> None:
        """Solves the equations, blends the candidates, and calibrates the intervals."""
        losses = self._losses + 1e-9
        shares = (losses.min(axis=0) / losses) ** TUNING.blend_exponent
        shares = (shares / shares.sum(axis=0)).astype(np.float32)[..., None, None]
        weights = shares[len(VARIANTS)] * self.linear.weights
        for n, variant in enumerate(VARIANTS):
            fit = self._solve(variant)
            weights[:, : fit.shape[1]] += shares[n] * fit
            self._fits[:, : fit.shape[1], n] = fit[..., _SCORED]
        self.linear.weights = weights
        self._intervals.refit()

    def discount_history(self) -> None:
        """Reduces the weight of everything learned, so that the next few blocks outweigh it."""
        share = np.minimum(
            TUNING.memory_after_drift_frames / np.maximum(self._effective_rows, 1), 1
        )
        self._gram *= share[:, None]
        self._moments *= share[:, None, None]
        self._effective_rows *= share

    def _solve(self, variant: RidgeVariant) -> Floats:
        """Returns the weights of the variant's features, by sensor, feature and frame ahead."""
        size = variant.feature_count or self.linear.size
        own = np.arange(size) < NETWORK_END
        rows = np.maximum(self._effective_rows, 1)[:, None]
        small_sample_penalty = variant.prior_frames * self._stride / rows
        penalties = (
            np.where(own, TUNING.own_feature_penalty, variant.penalty) + small_sample_penalty
        )
        weights = np.empty((len(rows), size, HORIZON_FRAMES), np.float32)
        least_squares.solve(self._gram, self._moments, penalties, TUNING.min_diagonal, weights)
        return weights

    def _update_losses(
        self, features: Floats, in_use: Floats, targets: Floats, counted: Flags
    ) -> None:
        """Adds each candidate's squared error on windows that it was not fitted on.

        The candidates are the variants, the scaled correction `in_use`, and no correction.
        """
        fitted = predict(features, self._fits.reshape(*self._fits.shape[:2], -1))
        errors = np.concatenate([fitted, in_use[_SCORED], np.zeros((len(_SCORED), *counted.shape))])
        errors = errors.reshape(-1, len(_SCORED), *counted.shape) - targets[_SCORED]
        squares = np.minimum(errors**2, TUNING.max_scored_error**2).sum(axis=1)
        losses = np.einsum("cws,ws->cs", squares, counted.astype(float))
        self._losses = self._losses * (1 - len(counted) / TUNING.loss_memory_frames) + losses

    def restore(self, state: State) -> None:
        if format_1.is_format_1(state):
            state = format_1.migrate_ridge(state)
        state = format_1.compact_ridge(state, _SCORED)
        # The kernels take arrays in C order, which a bundle's files need not have.
        super().restore({key: np.asarray(array, order="C") for key, array in state.items()})

    def _initialise_scales(
        self, levels: Floats, changes: Floats, usable: Flags, new: Flags
    ) -> None:
        """Sets a first estimate of the scales of the sensors that are seen for the first time."""
        linear = self.linear
        for sensor in np.flatnonzero(new):
            rows = usable[:, sensor]
            linear.centre[sensor] = centre = interpolated_quantile(levels[rows, sensor], 0.5)
            sizes = abs(changes[-1, rows, sensor])
            change_scale = (
                interpolated_quantile(sizes, TUNING.initial_change_quantile)
                or abs(centre) / TUNING.constant_scale_divisor
                or TUNING.zero_sensor_scale
            )
            linear.change_scale[sensor] = change_scale
            linear.spread[sensor] = TUNING.initial_spread_ratio * change_scale
            linear.step_scale[sensor] = TUNING.initial_step_ratio * change_scale

    def _update_scales(
        self, levels: Floats, changes: Floats, usable: Flags, added: Indices
    ) -> None:
        """Updates the scales as slowly as the equations decay, to keep the two consistent."""
        linear = self.linear
        rate = np.minimum(added / np.maximum(self._effective_rows, 1), TUNING.max_scale_rate)
        shares = usable / np.maximum(added, 1)

        def moving_mean(old: Floats | float, values: Floats) -> Floats:
            return np.asarray(old + rate * (np.einsum("ws,ws->s", shares, values) - old))

        def moving_rms(old: Floats, values: Floats) -> Floats:
            clipped = np.minimum(abs(values), TUNING.outlier_size * old)
            return np.sqrt(moving_mean(old**2, clipped**2)) + 1e-30

        max_deviation = MAX_SCALED_CHANGE * linear.spread
        deviation = (levels - linear.centre).clip(-max_deviation, max_deviation)
        linear.centre = linear.centre + moving_mean(0, deviation)
        linear.spread = moving_rms(linear.spread, deviation)
        linear.change_scale = moving_rms(linear.change_scale, changes[-1])
        steps = np.minimum(abs(changes[0]), MAX_SCALED_CHANGE * linear.change_scale)
        linear.step_scale = moving_mean(linear.step_scale, steps)
