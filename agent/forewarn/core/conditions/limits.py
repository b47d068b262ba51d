"""Limit alarms, checked on every sample."""

import math

import numpy as np

from forewarn.config.schema import LimitAlarm, Machine
from forewarn.core.records import MAX_SENSORS_IN_MESSAGE, AlarmKey, Finding, SensorEvidence
from forewarn.core.signals.angles import nearest_turn
from forewarn.core.signals.bound_condition import BoundCondition
from forewarn.formatting import format_quantity, json_number
from forewarn_models.arrays import Floats, changed_rows
from forewarn_models.predictors.rule import BoundLimit

DELAY_TOLERANCE_S = 1e-6
"""Times are rounded, which must not make a delay last one sample longer."""


class LimitRule:
    """The rule of one limit alarm, with its deadband, its delays and its suppression."""

    def __init__(self, key: AlarmKey, alarm: LimitAlarm, machine: Machine) -> None:
        self.key = key
        self._alarm = alarm
        self._names = list(machine.sensors)
        self._machine = machine
        self._limit = BoundLimit(alarm.limit, self._names)
        is_band = math.isfinite(self._limit.low + self._limit.high)
        angles = [name for name in alarm.limit.sensors if machine.sensors[name].role == "angle"]
        self._angle_columns = machine.column_indices(angles) if is_band and angles else []
        """The angles for which the limit is an arc of the circle."""
        self._violating = np.zeros(len(self._limit.columns), bool)
        """Which of the limit's sensors broke it. The alarm cannot clear while one is missing."""
        self._suppress_when = alarm.suppress_when and BoundCondition(alarm.suppress_when, machine)
        self._pending_since: float | None = None
        """When the condition began to differ from the last finding. The delays count from then."""
        self.is_settled = False
        """Whether another check can find nothing, until one of `changed_rows` comes."""

    def changed_rows(self, values: Floats) -> set[int]:
        """Returns the first row of values, and each in which `check` would see something new."""
        if len(values) == 1:
            return {0}
        excess = self._limit.excess(self._near_arc(values))
        seen = [excess > 0, excess > -self._alarm.deadband, np.isnan(excess)]
        if self._suppress_when:
            seen.append(self._suppress_when.holds(values))
        return {0} | changed_rows(*seen)

    def check(self, time: float, values: Floats, last: Finding | None) -> Finding | None:
        """Returns a finding if the condition has changed since `last`.

        A missing value neither raises nor clears the alarm.
        """
        finding = self._find_change(time, values, last)
        self.is_settled = finding is None and self._pending_since is None
        return finding

    def _find_change(self, time: float, values: Floats, last: Finding | None) -> Finding | None:
        held, suppressed = (last.holds, last.suppressed) if last else (False, False)
        # A missing value does not suppress the alarm, since an extra alarm is the safer error.
        if self._suppress_when and self._suppress_when.holds(values):
            self._pending_since = None
            return None if suppressed else self._suppressed_finding(self._suppress_when.sensor)
        if suppressed:
            released = Finding(self.key, False, "No longer suppressed", self._alarm.priority)
            return self._find_change(time, values, released) or released

        values = self._near_arc(values)
        excess = self._limit.excess(values)
        outside = excess > (-self._alarm.deadband if held else 0)
        if outside.any():
            self._violating = outside | (self._violating & np.isnan(excess))
            if not self._has_delay_passed(time, not held, self._alarm.on_delay):
                return None
            return self._raised_finding(values, np.where(outside, excess, 0))
        # After a restart it is not known which sensors broke the limit, so all must be inside it.
        must_recover = self._violating if self._violating.any() else ~self._violating
        if (held or self._pending_since is not None) and np.isnan(excess[must_recover]).any():
            # Time without a value does not count towards the off-delay.
            self._pending_since = None if held else self._pending_since
            return None
        if not self._has_delay_passed(time, held, self._alarm.off_delay):
            return None
        self._violating = outside
        return self._cleared_finding(values, must_recover / must_recover.sum())

    def violation(self, values: Floats) -> Finding | None:
        """Returns a finding if these values break the limit, whatever the alarm's state."""
        values = self._near_arc(values)
        excess = self._limit.excess(values)
        outside = excess > 0
        return self._raised_finding(values, np.where(outside, excess, 0)) if outside.any() else None

    def _near_arc(self, values: Floats) -> Floats:
        """Returns the values with each angle as near as whole turns bring it to the limit's arc."""
        if not (columns := self._angle_columns):
            return values
        middle = self._limit.origin(values) + (self._limit.low + self._limit.high) / 2
        turned = values.copy()
        turned[..., columns] = nearest_turn(values[..., columns], middle)
        return turned

    def shift_clock(self, seconds: float) -> None:
        if self._pending_since is not None:
            self._pending_since += seconds

    def _has_delay_passed(self, time: float, differs: bool, delay: float) -> bool:
        if differs:
            if self._pending_since is None or time < self._pending_since:
                self._pending_since = time
            if time - self._pending_since < delay - DELAY_TOLERANCE_S:
                return False
        self._pending_since = None
        return differs

    def _suppressed_finding(self, sensor: str) -> Finding:
        message = f"Suppressed by design, because of {sensor}"
        return Finding(self.key, False, message, self._alarm.priority, suppressed=True)

    def _raised_finding(self, values: Floats, excess: Floats) -> Finding:
        sensors = self._evidence(values, excess / excess.sum())
        message = "; ".join(
            self._describe(evidence) for evidence in sensors[:MAX_SENSORS_IN_MESSAGE]
        )
        return Finding(self.key, True, message, self._alarm.priority, sensors)

    def _cleared_finding(self, values: Floats, shares: Floats) -> Finding:
        sensors = self._evidence(values, shares)
        names = ", ".join(sensor.name for sensor in sensors[:MAX_SENSORS_IN_MESSAGE])
        message = f"{names} back to normal"
        return Finding(self.key, False, message, self._alarm.priority, sensors)

    def _evidence(self, values: Floats, shares: Floats) -> tuple[SensorEvidence, ...]:
        """Lists the sensors by share. `expected` is the set-point, or else the nearer limit."""
        limit, setpoint = self._limit, self._alarm.setpoint
        evidence = []
        for position in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]:
            column = limit.columns[position]
            value = float(values[column])
            if setpoint is None:
                expected = limit.low if value - limit.low < limit.high - value else limit.high
            elif isinstance(setpoint, str):
                expected = float(values[self._names.index(setpoint)])
            else:
                expected = setpoint
            share = round(float(shares[position]), 3)
            evidence.append(
                SensorEvidence(
                    self._names[column], json_number(value), json_number(expected), share
                )
            )
        return tuple(evidence)

    def _describe(self, evidence: SensorEvidence) -> str:
        assert evidence.value is not None and evidence.expected is not None
        if self._machine.sensors[evidence.name].role == "event":
            return f"{evidence.name} is on"
        unit = self._machine.unit_of(evidence.name)
        side = "above" if evidence.value > evidence.expected else "below"
        if self._alarm.margin:
            margin = format_quantity(self._alarm.margin, unit)
            side = f"more than {margin} {side} its set-point of"
        else:
            side += " its limit of"
        value = f"{evidence.value:.6g} {unit}".rstrip()
        return f"{evidence.name} is {value}, {side} {format_quantity(evidence.expected, unit)}"
