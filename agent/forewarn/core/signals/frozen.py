"""Finds frozen sensors: those that used to vary, and now repeat one value."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.signals.run_state import Phase, Phases
from forewarn.formatting import SECONDS_PER_UNIT
from forewarn_models.arrays import Flags, Floats, Indices, Stateful, saved_as

STATE_NAME = "frozen"
"""The name under which learned state is stored. It must not change."""


@dataclass(frozen=True)
class FrozenTuning:
    """The tuned numbers of `FrozenSensors`. A pause is a run of frames that repeat one value."""

    min_wait_s: float = 900.0
    """The shortest pause that is a freeze. Analysers hold their output while they calibrate."""
    min_wait_frames: int = 12
    """The same for long steps, at which a few frames can be equal by chance."""
    wait_in_pauses: float = 10.0
    """A freeze lasts this many times the sensor's longest pause. Healthy sensors often beat their
    own record by a factor of three to five."""
    coarse_pause_frames: int = 20
    """A sensor that has paused this long has a coarse resolution, or is often held."""
    min_coarse_wait_s: float = 12 * SECONDS_PER_UNIT["h"]
    """The shortest freeze of such a sensor. A controlled temperature in whole degrees stays at its
    set-point for hours."""
    unusual_in_pauses: float = 2.0
    """A pause this many times the longest is no freeze alone, but supports that of its device."""
    wait_growth: float = 2.0
    """Each freeze that ends multiplies the sensor's wait by this, so that one which holds its last
    value every night soon stops raising alarms."""
    pause_half_life_s: float = 14 * SECONDS_PER_UNIT["d"]
    """How fast the longest pause is forgotten. One that comes monthly is still remembered."""
    max_learning_s: float = SECONDS_PER_UNIT["d"]
    """Pauses are only learned during the learning period, or this long if that is shorter."""
    min_changes: int = 100
    """The changes of value that it takes to know how long a sensor's pauses are."""
    max_mean_pause_frames: float = 10.0
    """A sensor whose pauses are longer than this on average is often still, and is not judged."""
    rest_values: int = 4
    """How many values at which it has rested are kept for each sensor: off, idle and two more."""
    min_rest_frames: int = 10
    """A pause this long makes its value a rest value. Shorter ones come from rounding."""
    stopped_share: float = 1 / 3
    """If more than this share of the sensors that paused together read 0, the machine has stopped.
    In a device that freezes, fewer are at 0 by chance."""


TUNING = FrozenTuning()
MIN_DEVICE_SENSORS = 2
"""It takes this many sensors with an unusual pause to blame their device."""


class FrozenSensors(Stateful):
    """A tracker of which of a machine's sensors are frozen, alone or with their whole device.

    A sensor is frozen when it has repeated one value for far longer than it ever did before.
    Repeats do not count while the machine is off, or at a rest value: 0, the lowest or highest
    value so far (an end stop), or one at which the sensor has rested before. Frames in which it is
    missing neither count nor end a freeze.

    Only a frame's mean is used, since that is stored exactly, and catch-up must give the same
    results. Every array has one entry for each of the machine's sensors.

    Cost: about 100 bytes a sensor.
    Weakness: a sensor that fails to 0 or to an end of its range is taken to be at rest.
    """

    SAVED = saved_as(
        frozen="frozen",
        with_device="with_device",
        values="values",
        unchanged="unchanged_frames",
        repeats="_repeats",
        explained="_explained",
        lowest="_lowest",
        highest="_highest",
        rests="_rest_values",
        longest="_longest_pause",
        changes="_changes",
        paused="_paused_frames",
        frames="_frames",
    )

    def __init__(self, machine: Machine) -> None:
        size, step = len(machine.sensors), machine.step
        ignored = machine.sensors_with_role("setpoint", "event")
        self.signature = repr((STATE_NAME, list(machine.sensors), ignored, step))
        self.watched = np.ones(size, bool)
        self.watched[machine.column_indices(ignored)] = False
        devices = np.array([sensor.device for sensor in machine.sensors.values()])
        self.device_columns: dict[str, Indices] = {
            device: np.flatnonzero(self.watched & (devices == device))
            for device in dict.fromkeys(devices[self.watched].tolist())
        }
        """The watched sensors of each device. Those of a recording have the device ""."""
        self._min_wait = max(TUNING.min_wait_frames, math.ceil(TUNING.min_wait_s / step))
        self._still_frames = self._min_wait // 2
        """A sensor that has not changed for this many frames is still. It is less than the wait,
        since sensors that stop together do not all stop in the same frame."""
        self._min_coarse_wait = TUNING.min_coarse_wait_s / step
        self._learn_frames = min(machine.learn_frames, TUNING.max_learning_s / step)
        self._pause_decay = 0.5 ** (self._still_frames * step / TUNING.pause_half_life_s)

        self.frozen = np.zeros(size, bool)
        """Which sensors are frozen now, alone or with their device."""
        self.with_device = np.zeros(size, bool)
        """Which of those are frozen with all of the machine's sensors on their device."""
        self.values = np.full(size, np.nan)
        """The last value that was not missing."""
        self.unchanged_frames = np.zeros(size)
        """The frames since the value changed, including those in which it was missing."""
        self._repeats = np.zeros(size)
        """Those of the unchanged frames that count towards a freeze."""
        self._explained = np.zeros(size, bool)
        """Whether the present pause is due to a rest value or a stop, and so is not learned."""
        self._lowest, self._highest = np.full(size, np.nan), np.full(size, np.nan)
        self._rest_values = np.full((TUNING.rest_values, size), np.nan)
        self._longest_pause = np.zeros(size)
        self._changes, self._paused_frames = np.zeros(size), np.zeros(size)
        self._frames = 0

    def update(
        self, means: Floats, phases: Phases, on_change: Callable[[int], None] = lambda _: None
    ) -> None:
        for row, values in enumerate(means):
            self._update(values, phases[row])
            on_change(row)

    def _update(self, values: Floats, phase: Phase) -> None:
        changed = (values < self.values) | (values > self.values)
        if len(ended := (changed & (self.unchanged_frames > 0)).nonzero()[0]):
            self._end_pauses(ended)
        repeated = values == self.values
        if phase in (Phase.STOPPED, Phase.STARTING):
            self._explained |= repeated
        else:
            self._repeats += repeated
        self.unchanged_frames += 1
        self.unchanged_frames[changed] = 0
        self._changes += changed
        np.copyto(self.values, values, where=values == values)
        np.fmin(self._lowest, values, out=self._lowest)
        np.fmax(self._highest, values, out=self._highest)
        self._frames += 1
        if self._frames % self._still_frames == 0:
            self._longest_pause[changed] *= self._pause_decay
        if len(still := (self._repeats >= self._still_frames).nonzero()[0]):
            self._judge(still[~self.frozen[still]])

    def is_still(self, device: str) -> bool:
        """Returns whether none of the device's sensors has changed lately."""
        unchanged = self.unchanged_frames[self.device_columns[device]]
        return bool(unchanged.min() >= self._still_frames)

    def count_unusual_pauses(self, device: str) -> int:
        """Returns how many of the device's sensors have been still for longer than is usual."""
        columns = self.device_columns[device]
        usual = TUNING.unusual_in_pauses * self._longest_pause[columns]
        unusual = self._repeats[columns] >= np.maximum(usual, self._still_frames)
        return int(np.count_nonzero(unusual & self._is_noisy(columns)))

    def _judge(self, columns: Indices) -> None:
        """Decides, for each of these still sensors, whether it is at rest, frozen, or neither."""
        if not len(columns):
            return
        explained = self._is_at_rest(columns) | self._has_stopped_with_machine(columns)
        self._explained[columns[explained]] = True
        self._repeats[columns[explained]] = 0
        if self._frames < self._learn_frames:
            return
        overdue = self._repeats[columns] >= self._wait(columns)
        self.frozen[columns] = overdue & self._is_noisy(columns)
        if not (self.frozen & ~self.with_device).any():
            return
        for device, members in self.device_columns.items():
            if (
                self.frozen[members].any()
                and self.is_still(device)
                and self.count_unusual_pauses(device) >= MIN_DEVICE_SENSORS
            ):
                self.frozen[members] = self.with_device[members] = True

    def _wait(self, columns: Indices) -> Floats:
        """Returns the repeats after which each of these sensors is frozen."""
        longest = self._longest_pause[columns]
        is_coarse = longest >= TUNING.coarse_pause_frames
        least = np.where(is_coarse, self._min_coarse_wait, self._min_wait)
        return np.maximum(TUNING.wait_in_pauses * longest, least)

    def _is_noisy(self, columns: Indices) -> Flags:
        changes = self._changes[columns]
        seldom_still = self._paused_frames[columns] <= TUNING.max_mean_pause_frames * changes
        return self.watched[columns] & (changes >= TUNING.min_changes) & seldom_still

    def _is_at_rest(self, columns: Indices) -> Flags:
        values = self.values[columns]
        at_end_stop = (values == self._lowest[columns]) | (values == self._highest[columns])
        rested_before = (self._rest_values[:, columns] == values).any(axis=0)
        return np.asarray((values == 0) | at_end_stop | rested_before)

    def _has_stopped_with_machine(self, columns: Indices) -> Flags:
        """Returns which of these sensors paused at about the time that others fell to 0."""
        paused = (self.unchanged_frames >= self._still_frames // 2) & (self._changes > 0)
        at_zero = paused & (self.values == 0)
        if not at_zero.any():
            return np.zeros(len(columns), bool)

        def count_paused_together(among: Flags) -> Indices:
            lengths, own = np.sort(self.unchanged_frames[among]), self.unchanged_frames[columns]
            first = lengths.searchsorted(own - self._still_frames)
            return lengths.searchsorted(own + self._still_frames, "right") - first

        return count_paused_together(at_zero) > TUNING.stopped_share * count_paused_together(paused)

    def _end_pauses(self, columns: Indices) -> None:
        """Learns from the pauses of these sensors, which have just changed, and ends any freeze."""
        repeats, frozen = self._repeats[columns], self.frozen[columns]
        at_rest = self._is_at_rest(columns)
        pauses = np.where(at_rest | self._explained[columns] | frozen, 0, repeats)
        self._paused_frames[columns] += pauses
        if frozen.any():
            least = self._min_wait / TUNING.wait_in_pauses
            longest = np.maximum(self._longest_pause[columns[frozen]], least)
            pauses[frozen] = TUNING.wait_growth * longest
            self._release_devices(columns)
        self._longest_pause[columns] = np.maximum(self._longest_pause[columns], pauses)
        is_long = self.unchanged_frames[columns] >= TUNING.min_rest_frames
        if len(rested := columns[is_long & ~at_rest & ((repeats > 0) | self._explained[columns])]):
            self._rest_values[1:, rested] = self._rest_values[:-1, rested]
            self._rest_values[0, rested] = self.values[rested]
        self._repeats[columns] = 0
        self.frozen[columns] = self._explained[columns] = False

    def _release_devices(self, changed: Indices) -> None:
        """Ends the freeze of the devices of these sensors.

        Their other sensors start to wait again, since a slow one may not change at once.
        """
        for members in self.device_columns.values():
            if self.with_device[members].any() and np.isin(members, changed).any():
                self.frozen[members] = self.with_device[members] = False
                self._repeats[members], self._explained[members] = 0, True
