"""Generated sensor signals, which are all that the pretrained networks learn from.

A signal is a sum of simple processes, as a sensor would report it. Arrays are indexed by frame and
signal, and times are in frames. The ranges of the random parameters are wide on purpose, and are
not taken from any recording.
"""

from collections.abc import Callable

import numpy as np

from forewarn_models.arrays import Flags, Floats

FRAMES = 2048
FRAMES_PER_DAY = (24, 48, 96, 144, 288, 720, 1440, 1440, 1440)
"""A day's length at the usual steps. A step of one minute is the most common."""
_TIME = np.arange(FRAMES)[:, None]


class Draws:
    """Random parameters and noise for a batch of signals. A parameter has one value a signal."""

    def __init__(self, rng: np.random.Generator, signals: int) -> None:
        self.rng = rng
        self.signals = signals
        self.shape = FRAMES, signals

    def uniform(self, low: float, high: float) -> Floats:
        return self.rng.uniform(low, high, self.signals)

    def log_uniform(self, low: float, high: float) -> Floats:
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def chance(self, probability: float) -> Flags:
        return self.uniform(0, 1) < probability

    def events(self, interval: Floats) -> Flags:
        """Returns frames that are chosen at random, on average `interval` apart."""
        return self.rng.random(self.shape) < 1 / interval

    def gaussian(self) -> Floats:
        return self.rng.standard_normal(self.shape)

    def wander(self, time_constant: Floats) -> Floats:
        """Returns noise of about unit size that changes slowly."""
        return lag(self.gaussian(), time_constant) * np.sqrt(2 * time_constant)

    def noise(self) -> Floats:
        """Returns white noise. Some has heavy tails, and some has calm and rough periods."""
        log_size = self.gaussian() * self.uniform(0, 1) * self.chance(0.4)
        log_size += self.wander(self.log_uniform(10, 500)) * self.uniform(0, 1) * self.chance(0.4)
        return self.gaussian() * np.exp(log_size)


def lag(values: Floats, time_constant: Floats) -> Floats:
    """Returns the response of a first-order lag."""
    rate, lagged = -np.expm1(-1 / time_constant), np.empty(values.shape)
    level = np.zeros(values.shape[1])
    for frame, value in enumerate(values):
        level = lagged[frame] = level + rate * (value - level)
    return lagged


def hold(values: Floats | Flags, updated: Flags) -> Floats:
    """Returns, for each frame, the value at the last frame that was `updated`."""
    last_update = np.maximum.accumulate(updated * _TIME)
    return np.take_along_axis(np.asarray(values, float), last_update, axis=0)


def standardise(values: Floats) -> Floats:
    return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9))


def lagged_noise(draw: Draws) -> Floats:
    return lag(draw.noise(), draw.log_uniform(1, 2000))


def smooth_noise(draw: Draws) -> Floats:
    return lag(lag(draw.noise(), draw.log_uniform(5, 2000)), draw.log_uniform(0.5, 100))


def resonance(draw: Draws) -> Floats:
    """Returns a damped oscillation that noise keeps exciting."""
    period = draw.log_uniform(3, 300)
    pole = np.exp((2j * np.pi - draw.log_uniform(0.1, 4)) / period)
    values = draw.noise().astype(complex)
    for frame in range(1, FRAMES):
        values[frame] += pole * values[frame - 1]
    return values.real


def steps(draw: Draws) -> Floats:
    """Returns changes of level, or between two levels, through up to two lags."""
    levels = draw.gaussian()
    levels = np.where(draw.chance(0.3), levels > draw.uniform(0, 1), levels)
    levels = hold(levels, draw.events(draw.log_uniform(10, 800)))
    return lag(lag(levels, draw.log_uniform(0.1, 150)), draw.log_uniform(0.03, 20))


def ramps(draw: Draws) -> Floats:
    """Returns straight rises and falls, with level periods between some of them."""
    slopes = draw.gaussian() * (draw.rng.random(draw.shape) < draw.uniform(0.2, 1.2))
    return np.cumsum(hold(slopes, draw.events(draw.log_uniform(15, 600))), axis=0)


def pulses(draw: Draws) -> Floats:
    """Returns disturbances that rise quickly and decay."""
    sizes = draw.events(draw.log_uniform(10, 600)) * (draw.gaussian() + draw.uniform(0, 4))
    decay = draw.log_uniform(0.3, 150)
    return lag(lag(sizes, decay), decay * draw.log_uniform(0.01, 1))


def cycles(draw: Draws) -> Floats:
    """Returns a repeated shape with a wandering period: a sine, a sawtooth or a batch's phases."""
    jitter = draw.wander(draw.log_uniform(1, 200)) * draw.log_uniform(0.005, 0.5)
    period = draw.log_uniform(2.5, 500)
    phase = (np.cumsum(np.exp(jitter) / period, axis=0) + draw.uniform(0, 1)) % 1
    phases = draw.rng.integers(2, 9, draw.signals)
    skewed = phase ** draw.log_uniform(0.3, 3)
    batch = np.take_along_axis(draw.gaussian(), (skewed * phases).astype(int), axis=0)
    shape = np.where(draw.chance(0.35), np.sin(2 * np.pi * phase), batch)
    shape = np.where(draw.chance(0.15), phase, shape)
    size = np.exp(draw.wander(2 * period) * draw.log_uniform(0.02, 0.6))
    return lag(shape * size, period * draw.log_uniform(0.002, 0.3))


def daily_cycle(draw: Draws) -> Floats:
    """Returns sunshine or a shift's load: a daily rise that clouds or pauses interrupt."""
    day = draw.rng.choice(FRAMES_PER_DAY, draw.signals)
    height = np.sin(2 * np.pi * (_TIME / day + draw.uniform(0, 1))) + draw.uniform(-0.3, 1)
    height = np.clip(height, 0, draw.log_uniform(0.1, 6))
    clouds = draw.wander(draw.log_uniform(2, 100)) + draw.wander(day / 2)
    clear = 1 + np.tanh(clouds * draw.log_uniform(0.03, 2) + draw.uniform(0, 2))
    return lag(height * clear, day * draw.log_uniform(0.002, 0.2))


def relay(draw: Draws) -> Floats:
    """Returns a thermostat's temperature or a tank's level, which a relay keeps in a band."""
    rate, sensor_rate = 1 / draw.log_uniform(3, 500), 1 / draw.log_uniform(1, 20)
    load = draw.uniform(0.15, 0.85) + standardise(steps(draw)) * draw.log_uniform(0.005, 0.3)
    band, noise = draw.log_uniform(0.01, 0.15), draw.noise() * draw.log_uniform(0.001, 0.2)
    level, measured, on = np.zeros((3, draw.signals))
    values, shows_relay = np.empty(draw.shape), draw.chance(0.2)
    for frame in range(FRAMES):
        on = np.where(abs(measured) > band, measured < 0, on)
        level = level + rate * (on - load[frame] - level + noise[frame])
        measured = measured + sensor_rate * (level - measured)
        values[frame] = np.where(shows_relay, on, measured)
    return values


def control_loop(draw: Draws) -> Floats:
    """Returns the value or the valve position of a PI loop with dead time and a limited valve."""
    time_constant = draw.log_uniform(2, 150)
    dead_time = np.ceil(time_constant * draw.log_uniform(0.02, 0.5)).astype(int)
    gain = time_constant / dead_time * draw.log_uniform(0.1, 1.5)
    integral_gain = gain / time_constant * draw.log_uniform(0.3, 3)
    setpoint = hold(draw.gaussian(), draw.events(draw.log_uniform(100, 5000))) * 0.4
    disturbance = np.where(draw.chance(0.5), steps(draw), lagged_noise(draw))
    disturbance = standardise(disturbance) * draw.log_uniform(0.02, 0.6)
    level, integral = np.zeros((2, draw.signals))
    values, valve = np.zeros((2, *draw.shape))
    signals = np.arange(draw.signals)
    for frame in range(FRAMES):
        error = setpoint[frame] - level
        integral = np.clip(integral + integral_gain * error, -1, 1)
        valve[frame] = np.clip(gain * error + integral, -1, 1)
        inflow = valve[frame - dead_time, signals] + disturbance[frame]
        level = values[frame] = level + (inflow - level) / time_constant
    return np.where(draw.chance(0.25), valve, values)


PROCESSES: dict[Callable[[Draws], Floats], float] = {
    lagged_noise: 3,
    smooth_noise: 2,
    resonance: 1.5,
    steps: 2,
    ramps: 0.7,
    pulses: 1.5,
    cycles: 2,
    daily_cycle: 1.5,
    relay: 1,
    control_loop: 1.5,
}
"""How often each process is used, relative to the others."""


def with_stops(draw: Draws, values: Floats) -> Floats:
    """Returns the values of a machine that stops now and then, and then drops or cools to rest."""
    running = hold(draw.rng.random(draw.shape) < 0.75, draw.events(draw.log_uniform(30, 1000)))
    share = lag(running, draw.log_uniform(0.1, 100))
    return share * (values + draw.log_uniform(1, 100))


def measure(draw: Draws, values: Floats) -> Floats:
    """Returns what a sensor reports: saturated, noisy, with outliers, rounded and with gaps."""
    values = np.minimum(values, np.where(draw.chance(0.1), draw.uniform(-0.5, 1.5), np.inf))
    values = values + draw.noise() * draw.log_uniform(0.001, 1) * draw.chance(0.8)
    outliers = draw.events(draw.log_uniform(30, 1000)) & draw.chance(0.1)
    values += outliers * draw.gaussian() * draw.log_uniform(0.3, 30)
    resolution = draw.log_uniform(0.005, 1.5)
    values = np.where(draw.chance(0.3), np.round(values / resolution) * resolution, values)
    gaps = draw.events(draw.log_uniform(2, 50)) & draw.chance(0.05)
    update_interval = np.where(draw.chance(0.05), draw.rng.integers(2, 16, draw.signals), 1)
    return hold(values, ~gaps & (_TIME % update_interval == 0))


def generate(rng: np.random.Generator, signals: int) -> Floats:
    """Returns `FRAMES` frames of each signal, which is a sum of one to three processes."""
    draw, total_weight = Draws(rng, signals), sum(PROCESSES.values())
    processes = np.hstack(
        [
            standardise(process(Draws(rng, int(np.ceil(signals * weight / total_weight)))))
            for process, weight in PROCESSES.items()
        ]
    )
    first, second, third = (rng.permutation(processes, axis=1)[:, :signals] for _ in range(3))
    total = first + second * draw.log_uniform(0.03, 1) * draw.chance(0.7)
    total += third * draw.log_uniform(0.03, 1) * draw.chance(0.4)
    total = np.where(draw.chance(0.15), with_stops(draw, total), total)
    return measure(draw, total) * np.where(draw.chance(0.5), 1, -1)
