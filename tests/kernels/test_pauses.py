import numpy as np
import pytest

from forewarn.core.signals.frozen import TUNING, FrozenSensors
from forewarn.core.signals.run_state import Phase
from rig.pipelines import machine

SENSORS, LEARN, WAIT, STILL = 6, 100, 15, 7


def reference(frames, is_off):
    """Yields which sensors are frozen, and their longest pauses, after each frame."""
    last, low, high = np.full((3, SENSORS), np.nan)
    unchanged, repeats, longest, changes, paused = np.zeros((5, SENSORS))
    frozen, explained = np.zeros((2, SENSORS), bool)
    rests = np.full((TUNING.rest_values, SENSORS), np.nan)

    def at_rest():
        return (last == 0) | (last == low) | (last == high) | (rests == last).any(axis=0)

    for count, (values, off) in enumerate(zip(frames, is_off, strict=True), 1):
        changed = abs(values - last) > 0
        ended, resting = changed & (unchanged > 0), at_rest()
        pause = np.where(ended & ~(resting | explained | frozen), repeats, 0)
        paused += pause
        grown = TUNING.wait_growth * np.maximum(longest, WAIT / TUNING.wait_in_pauses)
        longest = np.where(ended & frozen, grown, np.maximum(longest, pause))
        rested = (
            ended & ~resting & (unchanged >= TUNING.min_rest_frames) & (explained | (repeats > 0))
        )
        rests = np.where(rested, np.vstack([last, rests[:-1]]), rests)
        repeats = np.where(ended, 0, repeats) + ((values == last) & ~off)
        frozen, explained = frozen & ~ended, explained & ~ended | (values == last) & off
        unchanged, changes = np.where(changed, 0, unchanged + 1), changes + changed
        last, low, high = (
            np.where(np.isnan(values), last, values),
            np.fmin(low, values),
            np.fmax(high, values),
        )
        if count % STILL == 0:
            longest[changed] *= 0.5 ** (STILL * 60 / TUNING.pause_half_life_s)

        together = (
            (abs(unchanged - unchanged[:, None]) <= STILL)
            & (unchanged >= STILL // 2)
            & (changes > 0)
        )
        stopped = (together & (last == 0)).sum(axis=1) > TUNING.stopped_share * together.sum(axis=1)
        excused = (repeats >= STILL) & ~frozen & (at_rest() | stopped)
        explained, repeats = explained | excused, np.where(excused, 0, repeats)
        least = np.where(longest >= TUNING.coarse_pause_frames, TUNING.min_coarse_wait_s / 60, WAIT)
        noisy = (changes >= TUNING.min_changes) & (paused <= TUNING.max_mean_pause_frames * changes)
        overdue = repeats >= np.maximum(TUNING.wait_in_pauses * longest, least)
        frozen = frozen | overdue & noisy & (count >= LEARN)
        yield frozen, longest.copy()


@pytest.mark.parametrize("seed", range(3))
def test_pauses_are_followed_as_by_numpy(seed):
    random = np.random.default_rng(seed)
    frames = np.round(50 + random.normal(size=(1500, SENSORS)) * [1, 1, 3, 30, 30, 30])
    for start in random.integers(150, 1400, 30):
        held = np.ix_(range(start, start + random.integers(5, 70)), random.integers(0, SENSORS, 2))
        frames[held] = frames[held][0] * (random.random(2) > 0.2)
    frames[random.random(frames.shape) < 0.02] = np.nan
    is_off = np.arange(1500) % 400 > 370

    # Each sensor has its own device, so that no device is blamed.
    own_devices = {f"s{n}": {"device": f"d{n}"} for n in range(SENSORS)}
    sensors, ever_frozen = FrozenSensors(machine(own_devices, learn=f"{LEARN}m")), 0
    for row, (frozen, longest) in enumerate(reference(frames, is_off)):
        sensors.update(frames[[row]], np.where(is_off[[row]], Phase.STOPPED, Phase.STEADY))
        assert sensors.frozen.tolist() == frozen.tolist()
        assert np.allclose(sensors.state()["longest"], longest)
        ever_frozen += frozen.any()
    assert ever_frozen > 20
