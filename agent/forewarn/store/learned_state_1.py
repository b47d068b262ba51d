"""The migration of learned state from format 1, whose default detector was another one.

The present detector learns from the stored frames. If those are too few, it also learns from frames
that are rebuilt from format 1, which holds a summary of up to 630 blocks of 16 frames that raised
no alarm. The other learners of format 1 are restored as they are.
"""

import numpy as np

from forewarn.core.monitor import MachineMonitor
from forewarn.core.signals.detectors import MACHINE_ANOMALY
from forewarn.store.learned_state import saved_part
from forewarn_models.arrays import Floats, State, extract_state
from forewarn_models.detectors.residual.detector import ResidualDetector
from forewarn_models.quantiles import quantile

BLOCK_FRAMES = 16
LEVEL, NOISE = 4, 5
"""Where a block's summary holds the median level, and the noise's standard deviation."""


def finish_learning(monitor: MachineMonitor, state: State) -> None:
    """Ends the default detector's learning period, if the earlier one had ended its own."""
    machine, alarm = monitor.machine, monitor.machine_alarm
    if not (alarm and isinstance(alarm.detector, ResidualDetector) and alarm.detector.progress < 1):
        return
    measurements = machine.learned_names(machine.watched_sensors)
    signature = repr((MACHINE_ANOMALY, "AdaptiveDetector", measurements, machine.step))
    earlier = extract_state(saved_part(state, signature), "detector")
    if earlier.get("ready"):
        context = ((0, 0), (0, len(alarm.sensors) - len(measurements)))
        alarm.detector.learn_from(np.pad(_rebuild_frames(earlier), context, constant_values=np.nan))


def _rebuild_frames(earlier: State) -> Floats:
    """Returns frames that pass through each block's level, with each sensor's usual noise."""
    ring, count = earlier["normality/blocks"].astype(float), int(earlier["normality/learned"])
    blocks = ring[np.arange(max(0, count - len(ring)), count) % len(ring)]
    levels = earlier["recent/origin"] + blocks[:, LEVEL]
    share = np.arange(BLOCK_FRAMES)[:, None] / BLOCK_FRAMES
    frames = (levels[:-1, None] + share * np.diff(levels, axis=0)[:, None]).reshape(
        -1, ring.shape[2]
    )
    noise = np.random.default_rng(0).normal(size=frames.shape) * quantile(blocks[:, NOISE], 0.5)
    return np.asarray(frames + noise)
