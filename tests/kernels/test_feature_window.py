import numpy as np
import pytest

from forewarn_models.detectors.residual.features import SPREAD_FRAMES, FeatureWindow
from forewarn_models.detectors.residual.tuning import TUNING


def mean(values):
    return np.nanmean(values) if 2 * np.isnan(values).sum() <= len(values) else np.nan


def reference(series):
    """Yields one sensor's level, past level, spread, newest value, present level and bend."""
    window, raw_steps = np.full(SPREAD_FRAMES + 2, np.nan), np.zeros(SPREAD_FRAMES)
    past, absent = np.nan, 0
    for value in series - series[~np.isnan(series)][0]:
        absent = absent + 1 if np.isnan(value) else 0
        window = np.append(window[1:], window[-1] if 0 < absent <= 5 else value)
        median, limit = np.median(window[-3:]), TUNING.glitch_steps * raw_steps.mean()
        raw_steps = np.append(raw_steps[1:], np.nan_to_num(abs(window[-2] - window[-3])))
        if abs(window[-2] - median) > limit:
            window[-2] = median
        checked = window[:-1]
        level = mean(checked[-TUNING.level_frames :])
        past = level if np.isnan(past) else past
        spread = (abs(np.diff(checked)).sum() - abs(checked[-1] - checked[0])) / SPREAD_FRAMES
        present, bend = mean(checked[-TUNING.raise_frames :]), np.ptp(np.diff(window[-5:]))
        yield level, past, spread, window[-1], present, bend
        past += (level - past) / TUNING.past_frames


@pytest.mark.parametrize("seed", range(3))
def test_the_features_are_as_by_numpy(seed):
    random = np.random.default_rng(seed)
    frames = (100 + random.normal(size=(300, 3))).round(1)
    frames[random.random(frames.shape) < 0.02] += 500
    frames[random.random(frames.shape) < 0.1] = np.nan
    frames[:7, 1] = frames[100:108, 2] = frames[200:230, 0] = np.nan

    window = FeatureWindow(3)
    blocks = [window.add(block) for block in np.split(frames, [1, 2, 104])]
    found = [
        np.array([*each.features, each.newest, each.present_level, each.bend]) for each in blocks
    ]
    expected = [list(reference(series)) for series in frames.T]
    np.testing.assert_allclose(np.hstack(found).T, expected, atol=1e-9)
    np.testing.assert_allclose(blocks[-1].resolution[-1], 0.1)
