"""The `system` alarms `frozen:NAME`, for a sensor or a whole device that repeats its values."""

from collections.abc import Iterator, Mapping
from itertools import compress

from forewarn.config.schema import Machine
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.records import SYSTEM, AlarmKey, Finding, SensorEvidence
from forewarn.core.signals.frozen import MIN_DEVICE_SENSORS, FrozenSensors
from forewarn.formatting import format_duration, format_quantity, json_number


def frozen_alarm_key(machine: str, name: str) -> AlarmKey:
    return AlarmKey(machine, f"frozen:{name}", "system")


class FrozenAlarms:
    """The `frozen` alarms of all machines. They are made together, since machines share devices.

    Each freeze raises one alarm, for the largest of these that it covers:

    - `system/frozen:DEVICE`: all the sensors of a device.
    - `MACHINE/frozen:DEVICE`: all of one machine's sensors on a device that others still read.
    - `MACHINE/frozen:MACHINE`: all the sensors of a recording, which has no devices.
    - `MACHINE/frozen:SENSOR`: one sensor.
    """

    def __init__(
        self, machines: Mapping[str, tuple[Machine, FrozenSensors]], board: AlarmBoard
    ) -> None:
        self._machines = machines
        self.keys = {name: set(self._possible_keys(name)) for name in machines}
        """The alarms that each machine's sensors can raise."""
        self._standing = {key for keys in self.keys.values() for key in keys if board.holds(key)}

    def findings(self, name: str) -> list[Finding]:
        """Returns the changes to the alarms, after a frame of the machine `name`."""
        if not (self._standing or self._machines[name][1].frozen.any()):
            return []
        holding = {finding.key: finding for finding in self._holding(name)}
        findings = [finding for key, finding in holding.items() if key not in self._standing]
        for key in sorted((self._standing & self.keys[name]) - holding.keys()):
            findings.append(Finding(key, False, self._why_cleared(name, key)))
        self._standing ^= {finding.key for finding in findings}
        return findings

    def _possible_keys(self, name: str) -> Iterator[AlarmKey]:
        machine, sensors = self._machines[name]
        for sensor in compress(machine.sensors, sensors.watched):
            yield frozen_alarm_key(name, sensor)
        for device in sensors.device_columns:
            yield frozen_alarm_key(name, device or name)
            if device:
                yield frozen_alarm_key(SYSTEM, device)

    def _holding(self, name: str) -> Iterator[Finding]:
        """Yields a finding for each of the machine's alarms whose condition holds."""
        machine, sensors = self._machines[name]
        names = list(machine.sensors)
        for device, columns in sensors.device_columns.items():
            if device and self._is_device_frozen(device):
                message = f"{device} is frozen: it answers, but none of its values changes"
                yield Finding(frozen_alarm_key(SYSTEM, device), True, message, "high")
            elif sensors.with_device[columns].all():
                pause = format_duration(sensors.unchanged_frames[columns].min() * machine.step)
                which = f"{len(columns)} sensors" + (f" on {device}" if device else "")
                message = f"{name} is frozen: none of its {which} has changed for {pause}"
                yield Finding(frozen_alarm_key(name, device or name), True, message, "high")
            else:
                for column in columns[sensors.frozen[columns]]:
                    yield self._sensor_finding(name, names[column], column)

    def _is_device_frozen(self, device: str) -> bool:
        readers = [each for _, each in self._machines.values() if device in each.device_columns]
        if not any(
            each.frozen[each.device_columns[device]].any() and each.is_still(device)
            for each in readers
        ):
            return False
        # The machines' frames end at different times, so the alarm waits for the last to recover.
        if frozen_alarm_key(SYSTEM, device) in self._standing:
            return True
        unusual = sum(each.count_unusual_pauses(device) for each in readers)
        return unusual >= MIN_DEVICE_SENSORS and all(each.is_still(device) for each in readers)

    def _sensor_finding(self, name: str, sensor: str, column: int) -> Finding:
        machine, sensors = self._machines[name]
        value = float(sensors.values[column])
        quantity = format_quantity(value, machine.sensors[sensor].unit)
        pause = format_duration(sensors.unchanged_frames[column] * machine.step)
        message = f"{sensor} is frozen at {quantity}: it has not changed for {pause}"
        evidence = (SensorEvidence(sensor, json_number(value), None, 1.0),)
        return Finding(frozen_alarm_key(name, sensor), True, message, sensors=evidence)

    def _why_cleared(self, name: str, key: AlarmKey) -> str:
        machine, sensors = self._machines[name]
        subject = key.alarm.removeprefix("frozen:")
        if subject in machine.sensors:
            is_frozen = bool(sensors.frozen[list(machine.sensors).index(subject)])
        else:
            is_frozen = subject in sensors.device_columns and sensors.is_still(subject)
        return "Its whole device is frozen" if is_frozen else f"{subject} changes again"
