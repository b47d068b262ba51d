"""Tests that every detector must pass, followed by tests of single detectors."""

import numpy as np
import pytest

from forewarn_models.arrays import pack, unpack
from forewarn_models.detectors.forecast_error import ForecastErrorDetector
from forewarn_models.detectors.shift import ShiftDetector
from forewarn_models.detectors.spread import SpreadDetector
from forewarn_models.detectors.thesis import ThesisDetector
from rig.pipelines import default_detector

LEARN, FRAMES = 400, 1200
FACTORIES = {
    "default": lambda: default_detector(3, LEARN),
    "thesis": lambda: ThesisDetector(3, LEARN, trees=10),
    "forecast_error": lambda: ForecastErrorDetector(LEARN),
    "spread": lambda: SpreadDetector(LEARN),
    "shift": lambda: ShiftDetector(LEARN),
}
every_detector = pytest.mark.parametrize("name", FACTORIES)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=(FRAMES, 3))


def with_values(rows, where, to):
    rows[where] = to
    return rows


def noise_with_interpolated_gap():
    rows = noise()
    rows[600:900] = np.linspace([2.5, -2, 1], rows[900], 300)
    return rows


def last_digit_flicker():
    rows = np.full((FRAMES, 3), 20.0)
    rows[700:] += 0.1 * (noise()[700:] > 0)
    return rows


TIME = np.arange(FRAMES)[:, None]
HEALTHY_STREAMS = {
    "constant": np.full((FRAMES, 3), 7.0),
    "zero": np.zeros((FRAMES, 3)),
    "quantised": (0.3 * noise()).round(),
    "near float precision": 1e9 + 1e-7 * noise(),
    "ranges a millionfold apart": noise() * [1e-3, 1, 1e3],
    "scattered NaN": with_values(noise(), noise(1) > 1.5, np.nan),
    "a dead sensor": with_values(noise(), np.s_[:, 1], np.nan),
    "a sensor that dies": with_values(noise(), np.s_[700:, 1], np.nan),
    "a sensor that comes late": with_values(noise() + 500, np.s_[:600, 1], np.nan),
    "lone sentinels": with_values(noise(), np.s_[500::150, 0], 1e300),
    "weather": noise() + 6 * np.sin(TIME / 900),
    "barely moved": last_digit_flicker(),
    "interpolation": noise_with_interpolated_gap(),
}


def detect_all(detector, rows):
    return [detector.update(row) for row in rows]


@every_detector
@pytest.mark.parametrize("case", HEALTHY_STREAMS)
@pytest.mark.filterwarnings("error")
def test_unusual_but_healthy_streams_raise_no_alarm(name, case):
    detections = list(filter(None, detect_all(FACTORIES[name](), HEALTHY_STREAMS[case])))
    assert len(detections) > 450
    assert np.isfinite([detection.score for detection in detections]).all()
    assert all(0 < d.p_value <= 1 for d in detections if d.p_value is not None)
    if name != "thesis":  # that preset flags a fixed share of any stream
        assert not any(detection.active for detection in detections)


@every_detector
def test_no_frame_is_scored_while_learning(name):
    detector, rows = FACTORIES[name](), noise()
    assert detect_all(detector, rows[: LEARN // 2]) == [None] * (LEARN // 2)
    assert detector.progress == 0.5
    assert detect_all(detector, rows[LEARN // 2 : LEARN]) == [None] * (LEARN // 2)
    assert detector.progress == 1
    assert detector.update(rows[LEARN]) is not None
    assert detector.update(np.full(3, np.nan)) is None


@every_detector
def test_a_gross_fault_is_found_and_named(name):
    rows = noise()
    rows[800:, 0] += 30
    detections = detect_all(FACTORIES[name](), rows)[800:860]
    first = next(detection for detection in detections if detection.active)
    assert first.suspects[0].sensor == 0
    assert first.suspects[0].share > 0.7
    assert first.suspects[0].value > first.suspects[0].expected + 15


@every_detector
@pytest.mark.parametrize("restart", [3, 250, 400, 777, 830])
def test_a_restart_gives_the_same_scores_as_no_restart(name, restart):
    rows = with_values(noise(), noise(1) > 2, np.nan)
    rows[800:900, 0] += 9
    first, second = FACTORIES[name](), FACTORIES[name]()
    detect_all(first, rows[:restart])
    second.restore(unpack(pack(first.state())))
    assert detect_all(first, rows[restart:]) == detect_all(second, rows[restart:])


@every_detector
def test_state_that_does_not_fit_is_refused(name):
    state = FACTORIES[name]().state()
    largest = max(state, key=lambda key: state[key].size)
    with pytest.raises(ValueError):
        FACTORIES[name]().restore(state | {largest: state[largest][1:]})


def test_only_persistent_forecast_errors_raise_the_alarm():
    rows = noise()
    rows[600:602] += 20
    rows[800:900] += 6
    active = np.array(
        [bool(d and d.active) for d in detect_all(FACTORIES["forecast_error"](), rows)]
    )
    assert not active[:800].any() and active[810:900].all() and not active[930:].any()


def test_spread_finds_a_period_of_higher_variance_at_the_same_level():
    rows = noise()
    rows[700:900] *= 2.5
    detections = detect_all(FACTORIES["spread"](), rows)
    assert all(d.active for d in detections[760:900]) and not detections[1000].active
    assert detections[850].suspects[0].spread_ratio == pytest.approx(2.5, rel=0.25)


@pytest.mark.parametrize("seed", range(5))
def test_a_shift_is_located_despite_spikes_and_reported_once(seed):
    rows = noise(seed)
    rows[733:] += 3
    rows[::41] = 100
    detections = detect_all(FACTORIES["shift"](), rows)
    dates = {now - d.frames_ago for now, d in enumerate(detections) if d and d.active}
    assert len(dates) == 1 and abs(dates.pop() - 733) <= 2


def test_the_thesis_preset_flags_a_fixed_share_of_frames_and_learns_a_lasting_fault():
    rows = np.random.default_rng(0).normal(size=(6000, 3))
    rows[5000:] += 10
    detections = detect_all(ThesisDetector(3, 500, significance=0.02), rows)
    assert np.mean([d.active for d in detections[500:5000]]) == pytest.approx(0.02, abs=0.008)
    assert detections[5000].active
    assert np.mean([d.active for d in detections[5100:5300]]) < 0.2
