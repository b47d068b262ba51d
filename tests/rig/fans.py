"""A simulated fan with an air filter and a bearing, for tests of wear and of time to a limit."""

import numpy as np

from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline

from .pipelines import assessments_and_events, machine, samples_at

DAY = 86_400
SENSORS = {
    "speed": {"unit": "rpm"},
    "ambient": {"unit": "°C"},
    "filter_dp": {"unit": "Pa"},
    "current": {"unit": "A"},
    "bearing_temp": {"unit": "°C"},
    "vibration": {"unit": "mm/s"},
}
NOISE = np.array([3, 0.3, 4, 0.1, 0.3, 0.05])
BLOCKED = {"blocked": {"sensor": "filter_dp", "above": 600}}


def days_of(length, step=900):
    return np.arange(0, length * DAY, step) / DAY


def ramp(days, start, per_day):
    return np.maximum(days - start, 0) * per_day


def fan_rows(days, seed=0, load=1.0, season=0.0, **offsets):
    """The speed changes every two hours, and the weather daily. `offsets` are added by sensor."""
    random = np.random.default_rng(seed)
    turns = np.concatenate([random.permutation([0.8, 0.9, 1, 1.1]) for _ in range(3000)])
    share = load * turns[(days * 12).astype(int)]
    ambient = 15 + 4 * np.sin(2 * np.pi * days) + season
    values = {
        "speed": 1500 * share,
        "ambient": ambient,
        "filter_dp": 200 * share**2,
        "current": 20 * share**2.5,
        "bearing_temp": ambient + 30 * share + 0.01 * (ambient - 15) ** 2,
        "vibration": 2 * share,
    }
    rows = np.column_stack([each + offsets.get(name, 0) for name, each in values.items()])
    return rows + NOISE * random.normal(size=rows.shape)


def fan(context=("speed", "ambient"), step=900, sensors=SENSORS, **settings):
    """Returns the fan's settings. Its anomaly detector is off, to save time."""
    sensors = {
        name: keys | {"role": "context"} if name in context else keys
        for name, keys in sensors.items()
    }
    defaults = {"step": f"{step}s", "learn": "2d", "anomaly": {"enabled": False}}
    keys = {key: value for key, value in (defaults | settings).items() if value is not None}
    return machine(sensors, **keys)


def fan_pipeline(settings):
    return Pipeline([MachineMonitor("m", settings)])


def follow(pipeline, days, rows):
    """Returns the assessment of each row, and the events of the wear alarm."""
    results = pipeline.run(samples_at(np.round(days * DAY), rows))
    assessments, events = assessments_and_events(results)
    return assessments, [each for each in events if each.key.kind == "wear"]
