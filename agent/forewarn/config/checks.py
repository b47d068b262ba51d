"""The config checks that the schema's types cannot express.

For example, a name must refer to something that exists, and related keys must agree.
"""

import importlib.util
import re
from collections.abc import Collection

from forewarn.config.devices import check_computed_sensor, check_devices
from forewarn.config.modbus_server import check_modbus_server
from forewarn.config.mqtt import MqttSettings
from forewarn.config.names import NAME_RULE, is_valid_name
from forewarn.config.notify import check_notify
from forewarn.config.schema import Condition, Config, LimitAlarm, Machine
from forewarn.config.tables import ConfigKeyError, prefix_error_keys
from forewarn.config.web import check_web
from forewarn.errors import suggest_name
from forewarn.extras import install_instructions
from forewarn.formatting import format_duration
from forewarn_bridge.mqtt.login import check_login
from forewarn_bridge.passwords import check_password_has_user
from forewarn_models.settings import MAX_HORIZON_FRAMES

MAX_SENSORS = 10_000
MAX_SENSORS_PER_MACHINE = 1000
MIN_LEARN_FRAMES = 50
MAX_LEARN_FRAMES = 1_000_000
MAX_THESIS_WINDOW_FRAMES = 20_000
"""The `thesis` preset keeps every frame of the learning period in its forest, in memory."""


def check_config(config: Config) -> None:
    """Raises `ConfigKeyError` for the first mistake in the config."""
    _check_name(config.agent.id, "agent.id")
    if not config.machines:
        raise ConfigKeyError("machines", "is empty; add [machines.NAME] with its sensors")
    if sum(len(machine.sensors) for machine in config.machines.values()) > MAX_SENSORS:
        raise ConfigKeyError(
            "machines", f"more than {MAX_SENSORS} sensors; share them among agents"
        )
    if config.mqtt:
        _check_mqtt(config.mqtt)
        _check_client_ids(config, config.mqtt)
    if config.web:
        check_web(config.web)
    for name in config.notify:
        _check_name(name, f"notify.{name}")
    check_notify(config.notify, config.machines)
    if config.modbus_server:
        check_modbus_server(config.modbus_server)
    if "system" in config.machines:
        raise ConfigKeyError("machines.system", "this name is taken by the agent's own alarms")
    for name in config.devices:
        _check_name(name, f"devices.{name}")
    check_devices(config.devices)
    for name, machine in config.machines.items():
        _check_name(name, f"machines.{name}")
        _check_machine(config, machine, f"machines.{name}")


def _check_name(name: str, key: str) -> None:
    if not is_valid_name(name):
        raise ConfigKeyError(key, NAME_RULE)


def _check_exists(name: str, known: Collection[str], noun: str, key: str) -> None:
    if name not in known:
        raise ConfigKeyError(key, f"there is no {noun} '{name}'; {suggest_name(name, known)}")


def _check_mqtt(mqtt: MqttSettings) -> None:
    if not 1 <= mqtt.keepalive <= 3600:
        raise ConfigKeyError("mqtt.keepalive", "must be from 1s to 1h")
    with prefix_error_keys("mqtt"):
        check_password_has_user(mqtt, mqtt.username)
        check_login(mqtt)
    if not re.fullmatch(r"/[!-~]{0,2000}", mqtt.websocket_path):
        raise ConfigKeyError(
            "mqtt.websocket_path", 'write it like "/mqtt", in ASCII and without spaces'
        )
    if mqtt.sparkplug:
        _check_name(mqtt.sparkplug.group, "mqtt.sparkplug.group")
        if mqtt.sparkplug.primary_host:
            _check_name(mqtt.sparkplug.primary_host, "mqtt.sparkplug.primary_host")


def _check_client_ids(config: Config, mqtt: MqttSettings) -> None:
    """A broker disconnects a client when another connects with the same id."""
    for name, device in config.devices.items():
        if (device.host, device.client_id) == (mqtt.host, mqtt.client_id_for(config.agent.id)):
            raise ConfigKeyError(
                f"devices.{name}.client_id", "[mqtt] has this id; choose another, or leave it out"
            )


def _check_machine(config: Config, machine: Machine, key: str) -> None:
    if machine.step < 1:
        raise ConfigKeyError(f"{key}.step", "must be 1s or more")
    if not MIN_LEARN_FRAMES <= machine.learn_frames <= MAX_LEARN_FRAMES:
        raise ConfigKeyError(
            f"{key}.learn",
            f"is {machine.learn_frames} frames; make it {MIN_LEARN_FRAMES} to {MAX_LEARN_FRAMES}",
        )
    if machine.horizon_frames is not None and not 1 <= machine.horizon_frames <= MAX_HORIZON_FRAMES:
        step = format_duration(machine.step)
        raise ConfigKeyError(
            f"{key}.horizon",
            f"is {machine.horizon_frames} frames of {step}; make it 1 to {MAX_HORIZON_FRAMES}",
        )
    if not 0 < len(machine.sensors) <= MAX_SENSORS_PER_MACHINE:
        raise ConfigKeyError(
            f"{key}.sensors", f"a machine has 1 to {MAX_SENSORS_PER_MACHINE} sensors"
        )
    for name, sensor in machine.sensors.items():
        # Without devices, the config is for history files, whose columns can have any name.
        if config.devices or sensor.device:
            _check_name(name, f"{key}.sensors.{name}")
            if sensor.formula is None:
                _check_sensor_device(config, sensor.device, f"{key}.sensors.{name}.device")
    if machine.formulas:
        _check_formulas(machine, key)
    if machine.running_when:
        _check_condition(machine, machine.running_when, f"{key}.running_when")
    _check_detectors(machine, key)
    for name, alarm in machine.alarms.items():
        _check_name(name, f"{key}.alarms.{name}")
        _check_alarm(machine, alarm, f"{key}.alarms.{name}")


def _check_sensor_device(config: Config, device: str, key: str) -> None:
    if not device:
        raise ConfigKeyError(key, f"is missing; {suggest_name('', config.devices)}")
    _check_exists(device, config.devices, "device", key)


def _check_formulas(machine: Machine, key: str) -> None:
    from forewarn.config.formulas import CycleError, Formula, FormulaError, parse_in_order

    for name, text in machine.formulas.items():
        with prefix_error_keys(f"{key}.sensors.{name}"):
            check_computed_sensor(machine.sensors[name])
        try:
            inputs = Formula.parse(text).inputs
        except FormulaError as error:
            raise ConfigKeyError(f"{key}.sensors.{name}.formula", str(error)) from error
        for each in inputs:
            _check_formula_input(machine, each, text, f"{key}.sensors.{name}.formula")
    try:
        parse_in_order(machine.formulas)
    except CycleError as error:
        raise ConfigKeyError(f"{key}.sensors.{error.sensor}.formula", str(error)) from error


def _check_formula_input(machine: Machine, name: str, formula: str, key: str) -> None:
    if name not in machine.sensors:
        for sensor in machine.sensors:  # such as TT-101, which is read as TT minus 101
            is_unquoted = sensor in formula.replace(f"'{sensor}'", "")
            if name in sensor and not sensor.isidentifier() and is_unquoted:
                raise ConfigKeyError(key, f"put the sensor's name in single quotes: '{sensor}'")
    _check_exists(name, machine.sensors, "sensor", key)


def _check_condition(machine: Machine, condition: Condition, key: str) -> None:
    _check_exists(condition.sensor, machine.sensors, "sensor", f"{key}.sensor")
    above, below = condition.above, condition.below
    if above is None and below is None:
        raise ConfigKeyError(key, "needs above or below")
    if above is not None and below is not None and above >= below:
        raise ConfigKeyError(
            key, "above is not lower than below, so it could never hold; swap them"
        )


def _check_detectors(machine: Machine, key: str) -> None:
    if machine.anomaly.engine == "rrcf" and not importlib.util.find_spec("rrcf"):
        raise ConfigKeyError(
            f"{key}.anomaly.engine", f"rrcf is not installed; {install_instructions('reference')}"
        )
    if machine.anomaly.preset == "thesis" and machine.learn_frames > MAX_THESIS_WINDOW_FRAMES:
        raise ConfigKeyError(
            f"{key}.learn", f"the thesis preset takes {MAX_THESIS_WINDOW_FRAMES} frames at most"
        )
    for name, sensor in machine.sensors.items():
        if sensor.schedule and sensor.role != "setpoint":
            raise ConfigKeyError(
                f"{key}.sensors.{name}.schedule", 'is for a sensor with role = "setpoint"'
            )
        if "spread_lstm" in sensor.detectors and not machine.model:
            raise ConfigKeyError(
                f"{key}.sensors.{name}.detectors", "spread_lstm needs the machine's model"
            )


def _check_alarm(machine: Machine, alarm: LimitAlarm, key: str) -> None:
    if bool(alarm.sensor) == bool(alarm.sensors):
        raise ConfigKeyError(key, "needs either sensor or sensors")
    sensors_key = f"{key}.sensor" if alarm.sensor else f"{key}.sensors"
    for sensor in alarm.limit.sensors:
        _check_exists(sensor, machine.sensors, "sensor", sensors_key)
    if isinstance(alarm.setpoint, str):
        _check_exists(alarm.setpoint, machine.sensors, "sensor", f"{key}.setpoint")
    if (alarm.setpoint is None) != (alarm.margin is None):
        raise ConfigKeyError(key, "setpoint and margin go together; add the other")
    if (alarm.setpoint is None) == (alarm.below is None and alarm.above is None):
        raise ConfigKeyError(key, "needs either below or above, or else setpoint and margin")
    if alarm.below is not None and alarm.above is not None and alarm.below > alarm.above:
        raise ConfigKeyError(key, "below is higher than above, so it would always be on; swap them")
    low, high = alarm.limit.low, alarm.limit.high
    if alarm.deadband and low is not None and high is not None and 2 * alarm.deadband >= high - low:
        raise ConfigKeyError(f"{key}.deadband", "is so wide that the alarm could never clear")
    if alarm.suppress_when:
        _check_condition(machine, alarm.suppress_when, f"{key}.suppress_when")
