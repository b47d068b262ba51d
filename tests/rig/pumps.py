"""A simulated pump whose sensors follow its speed, for tests of the default detector."""

import numpy as np

SENSORS = {
    "speed": {"unit": "rpm"},
    "flow": {"unit": "l/min"},
    "pressure": {"unit": "bar"},
    "current": {"unit": "A"},
    "bearing_temp": {"unit": "°C"},
    "level": {"unit": "%"},
}
SPEED, FLOW, PRESSURE, CURRENT, BEARING_TEMP, LEVEL = range(len(SENSORS))
NOISE = np.array([2, 0.5, 0.02, 0.1, 0.15, 0.5])


def varying_speeds(frames, seed=0, choices=(900, 1100, 1300, 1500)):
    """A speed for each frame. It changes about hourly."""
    random = np.random.default_rng(seed)
    turns = np.concatenate([random.permutation(choices) for _ in range(frames // 40)])
    return np.repeat(turns, random.integers(40, 80, len(turns)))[:frames].astype(float)


def pump_rows(speeds, seed=0):
    """Pressure and current are curved in the speed, the bearing lags, and the level is apart."""
    share = np.asarray(speeds) / 1500
    temperature = 20 + 45 * share
    for now in range(1, len(share)):
        temperature[now] += 0.7 * (temperature[now - 1] - temperature[now])
    columns = [speeds, 200 * share, 6 * share**2, 30 * share**2.5, temperature, 60 + 0 * share]
    noise = np.random.default_rng(seed).normal(size=(len(share), len(SENSORS)))
    return np.column_stack(columns) + NOISE * noise
