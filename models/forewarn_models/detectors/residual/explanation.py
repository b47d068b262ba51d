"""The default detector's account of a frame: the sensors to name, and the values expected."""

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.detectors.base import SuspectSensor, top_contributors
from forewarn_models.detectors.residual.deviations import CAUSE_TOLERANCES, Deviations
from forewarn_models.detectors.residual.features import LEVEL, PAST, SPREAD, FeatureWindow
from forewarn_models.detectors.residual.model import JUMP, SYMPTOMS, NormalModel

MIN_CORRELATION = 0.6
MAX_REASONS = 2
"""An expected value is explained by at most this many sensors, with at least that correlation."""

Suspects = tuple[SuspectSensor, ...]


def faulty_sensors(deviations: Deviations, window: FeatureWindow) -> Suspects:
    """Returns the causes of an anomaly, each with its expected value and the reasons for that."""
    model, features, causes = deviations.model, deviations.features, deviations.causes
    level = window.present_level()
    level = np.where(np.isnan(level), features[LEVEL], level)
    trusted = level.copy()
    trusted[list(causes)] = np.nan
    from_others, from_state = model.predicted(trusted), model.predicted(level)
    sizes = {sensor: float(abs(each).max()) for sensor, each in causes.items()}
    total = sum(size**2 for size in sizes.values()) or 1

    def suspect(sensor: int) -> SuspectSensor:
        symptom = int(abs(causes[sensor]).argmax())
        reasons = () if model.wanders[sensor] else _reasons(model, sensor, trusted)
        from_past = model.wanders[sensor] and symptom == JUMP
        expected = from_others if reasons else features[PAST] if from_past else from_state
        origin, usual_spread = window.origin[sensor], model.ranges.spread[sensor]
        return SuspectSensor(
            sensor,
            float(origin + level[sensor]),
            float(origin + expected[sensor]),
            share=sizes[sensor] ** 2 / total,
            symptom=SYMPTOMS[symptom],
            spread_ratio=float(np.nan_to_num(features[SPREAD, sensor]) / (usual_spread or np.inf)),
            tolerances=sizes[sensor],
            reasons=reasons,
        )

    return tuple(map(suspect, causes))


def worst_sensor(deviations: Deviations, window: FeatureWindow) -> Suspects:
    """Returns the sensor that is nearest to an anomaly, for a frame that has none."""
    return (_named(int(deviations.sizes.argmax()), 1.0, deviations.model, window),)


def sensors_in_new_state(model: NormalModel, window: FeatureWindow) -> Suspects:
    """Returns the sensors, context included, that are farthest from their usual levels."""
    distances = abs(np.nan_to_num(model.ranges.standardise(window.present_level())))
    return tuple(_named(*each, model, window) for each in top_contributors(distances))


def expected_values(deviations: Deviations, window: FeatureWindow, faulty: Suspects) -> Floats:
    """Returns each sensor's expected value in the newest frame.

    A deviating sensor would spoil those of its neighbours. It is left out even before an alarm.
    """
    values = window.newest.copy()
    if faulty or deviations.sizes.max() > CAUSE_TOLERANCES:
        values[list(deviations.causes)] = np.nan
    expected: Floats = window.origin + deviations.model.expected(values, deviations.features[PAST])
    for suspect in faulty:
        expected[suspect.sensor] = suspect.expected
    return expected


def _named(sensor: int, share: float, model: NormalModel, window: FeatureWindow) -> SuspectSensor:
    """Returns a sensor with its newest value, and its mean level as the expected one."""
    value, usual = window.newest.item(sensor), model.ranges.mean.item(sensor)
    origin = window.origin.item(sensor)
    return SuspectSensor(sensor, origin + value, origin + usual, share)


def _reasons(model: NormalModel, sensor: int, trusted_levels: Floats) -> tuple[int, ...]:
    """Returns the trusted sensors that move most closely with `sensor`, context first."""
    strength = np.where(np.isnan(trusted_levels), 0, model.correlations[sensor])
    related = np.flatnonzero(strength >= MIN_CORRELATION)
    order = np.argsort(-(strength + model.ranges.context)[related], kind="stable")
    return tuple(related[order][:MAX_REASONS].tolist())
