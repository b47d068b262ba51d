"""The alarms that a config can raise, listed without building any monitor.

The list may hold an alarm that never comes, whose bit then stays 0. It must not lack one, which
`tests/test_modbus_map.py` checks against every key that an agent makes.
"""

import contextlib
from collections.abc import Iterable, Iterator

from forewarn.config.schema import Config, Machine
from forewarn.core.conditions.anomalies import NEW_STATE_ALARM
from forewarn.core.conditions.devices import device_alarm_key, sensor_alarm_key
from forewarn.core.conditions.frozen import frozen_alarm_key
from forewarn.core.conditions.wear import WEAR_ALARM
from forewarn.core.records import SYSTEM, AlarmKey
from forewarn.core.signals.detectors import MACHINE_ANOMALY
from forewarn_models.bundle import Bundle, BundleError
from forewarn_models.detectors.registry import detector_class


def possible_alarms(config: Config, own_alarms: Iterable[AlarmKey]) -> Iterator[AlarmKey]:
    """Yields the machines' alarms, the agent's own, and last the many of single sensors."""
    for name, machine in config.machines.items():
        yield from _machine_alarms(name, machine)
    yield from own_alarms
    for device in config.devices:
        yield from (device_alarm_key(device), frozen_alarm_key(SYSTEM, device))
    for name, machine in config.machines.items():
        for sensor in machine.sensors:
            yield from (sensor_alarm_key(name, sensor), frozen_alarm_key(name, sensor))


def _machine_alarms(name: str, machine: Machine) -> Iterator[AlarmKey]:
    yield AlarmKey(name, MACHINE_ANOMALY, "anomaly")
    yield AlarmKey(name, NEW_STATE_ALARM, "shift")
    yield AlarmKey(name, WEAR_ALARM, "wear")
    yield AlarmKey(name, "marks", "system")
    for alarm in machine.all_alarms:
        yield from (AlarmKey(name, alarm, "limit"), AlarmKey(name, alarm, "predicted"))
    for sensor_name, sensor in machine.sensors.items():
        for detector in sensor.detectors:
            is_shift = detector_class(detector).REPORTS_SHIFTS
            yield AlarmKey(name, f"{sensor_name}.{detector}", "shift" if is_shift else "anomaly")
    if machine.model:
        for alarm in ("bundle", "drift", "unfamiliar"):
            yield AlarmKey(name, alarm, "system")
        # A bundle may predict events that the config does not name.
        with contextlib.suppress(BundleError):
            for predictor in Bundle.read(machine.model).manifest.predictors:
                yield from (AlarmKey(name, event, "predicted") for event in predictor.thresholds)
    for device in dict.fromkeys(sensor.device for sensor in machine.sensors.values()):
        if device:
            yield frozen_alarm_key(name, device)
