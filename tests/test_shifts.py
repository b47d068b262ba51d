"""The `shift` detector's false alarm budget. test_detectors.py has what all detectors share."""

import numpy as np
import pytest

from forewarn_models.detectors.shift import ShiftDetector
from rig.pipelines import changes, machine, run

DAY, WEEK = 1440, 10_080


def wandering(autocorrelation, frames):
    values = np.random.default_rng(0).normal(size=frames)
    for frame in range(1, frames):
        values[frame] += autocorrelation * values[frame - 1]
    return values


def onsets(detector, values):
    detections = (detector.update(value) for value in values[:, None])
    active = np.array([bool(each and each.active) for each in detections])
    return (np.flatnonzero(active[1:] & ~active[:-1]) + 1).tolist()


@pytest.mark.parametrize("autocorrelation", [0.9, 0.99, 1])
def test_a_wandering_sensor_keeps_to_the_budget_and_a_step_is_still_found(autocorrelation):
    values = wandering(autocorrelation, DAY + WEEK + 100)
    values[-100:] += 25
    *false, last = onsets(ShiftDetector(DAY, WEEK), values)
    assert len(false) <= 1
    assert DAY + WEEK + 29 <= last <= DAY + WEEK + 40


def test_the_budget_comes_from_the_config():
    def count_events(budget):
        anomaly = {"enabled": False, "false_alarms_per_week": budget}
        settings = machine({"a": {"detectors": ["shift"]}}, learn="12h", anomaly=anomaly)
        return len(changes(run(settings, wandering(1, 2 * DAY), 60)[1], "shift"))

    assert count_events(1) == 0 < count_events(1000)


def test_a_shift_does_not_hide_the_shift_back():
    values = wandering(0, 2 * DAY)
    values[1700:2100] += 6
    assert len(onsets(ShiftDetector(DAY), values)) == 2


def test_a_wild_fault_does_not_hide_shifts_for_long():
    values = wandering(0, 3 * DAY)
    values[1500:1700] *= 1e6
    values[-100:] += 15
    assert onsets(ShiftDetector(DAY), values)[-1] > len(values) - 100


def test_changes_of_setpoint_do_not_hide_a_smaller_shift():
    detector, values = ShiftDetector(DAY), wandering(0, 2 * DAY)
    onsets(detector, values[:DAY])
    values[-100:] += 5
    found = []
    for recipe, part in enumerate(np.split(values[DAY:], 6)):
        detector.interrupt(rebase=True)
        found.append(len(onsets(detector, part + 100 * recipe)))
    assert found == [0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize("accepted_after", [10, 45], ids=["not yet reported", "reported"])
def test_an_accepted_step_is_not_reported_but_the_next_one_is(accepted_after):
    detector, values, cut = ShiftDetector(400), wandering(0, 1000), 500 + accepted_after
    values[500:] += 8
    values[800:] += 8
    onsets(detector, values[:cut])
    detector.accept()
    assert detector.progress == 1
    assert not detector.update(values[cut : cut + 1]).active
    (onset,) = onsets(detector, values[cut + 1 :])
    assert 825 <= cut + onset <= 840
