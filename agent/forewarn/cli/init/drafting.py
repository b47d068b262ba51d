"""The steps of `init`: it reads the files, and then asks about what they leave open."""

import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name

from msgspec import structs

from forewarn.cli.init.answer_types import NONE
from forewarn.cli.init.connection import DEVICE_OPTIONS, ask_device, placeholder_device
from forewarn.cli.init.map_options import MAP_OPTIONS
from forewarn.cli.init.map_sensors import read_map
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.machine_options import MachineOptions
from forewarn.cli.shared.output import print_note
from forewarn.cli.shared.report_output import format_file_names
from forewarn.commissioning.new_config.draft import (
    DEFAULT_DEVICE_NAME,
    ConfigDraft,
    DeviceDraft,
    MachineDraft,
    SensorDraft,
)
from forewarn.commissioning.new_config.from_history import (
    join_with_history,
    machine_from_history,
    match_names,
)
from forewarn.commissioning.new_config.from_map import devices_named_in
from forewarn.config.mqtt import MqttSettings
from forewarn.config.names import usable_name
from forewarn.config.register_maps.detection import is_register_map
from forewarn.config.web import WebSettings
from forewarn.errors import InputError, suggest_name
from forewarn.history.reader import ReadOptions
from forewarn_bridge.registry import protocol_of

SensorFinder = Callable[[Questions, DeviceDraft], tuple[DeviceDraft, list[SensorDraft]]]
SENSOR_FINDERS = {
    "modbus": "modbus_sensors:find_sensors",
    "lines": "line_sensors:find_sensors",
    "opcua": "opcua_sensors:find_sensors",
}
"""By protocol, the function that probes a device and has its values named. It returns the device
too, since the probe may correct its settings. Each is imported only when it is used."""
PROBE_OPTIONS = ("registers", "sensors", "nodes")
MAX_QUOTED_NAMES = 5


@dataclass(frozen=True)
class Sources:
    """The files that a config is made from, and how to read the history among them."""

    history_files: tuple[Path, ...]
    register_map: Path | None
    read_options: ReadOptions
    machine_options: MachineOptions

    @classmethod
    def sort(
        cls,
        files: Sequence[Path],
        register_map: Path | None,
        read_options: ReadOptions,
        machine_options: MachineOptions,
    ) -> "Sources":
        """Tells the register map from the history by content, unless it is named."""
        maps = [register_map] if register_map else list(filter(is_register_map, files))
        if len(maps) > 1:
            raise InputError(f"{maps[0]} and {maps[1]} are both register maps; give one")
        history_files = tuple(each for each in files if each not in maps)
        return cls(history_files, maps[0] if maps else None, read_options, machine_options)


def draft_config(sources: Sources, questions: Questions) -> ConfigDraft:
    """Reads the files first, so that a mistake in one of them costs no answers."""
    _check_options_fit(sources, questions)
    names: list[str] = []
    sensors: list[SensorDraft] = []
    warnings: list[str] = []
    if sources.register_map:
        sensors, warnings = read_map(sources.register_map, questions)
        names.append(f"the register map {sources.register_map.name}")
    history = _read_history(sources) if sources.history_files else None
    if history:
        names.append(f"the history {format_file_names(sources.history_files)}")

    if sources.register_map:
        if history:
            _check_names_match(sensors, history)
        devices = _ask_map_devices(questions, sensors)
    elif history and not any(map(questions.given, (*PROBE_OPTIONS, "interactive"))):
        questions.may_ask = False  # the history says all that a replay needs
        devices = [ask_device(questions, _device_name(questions), may_be_placeholder=True)]
    else:
        device, sensors = _probe(questions)
        devices = [device]
        was_read = not questions.given("no_probe") and not device.failure
        names.append("a probe of the device" if was_read else "a description of the device")

    sensors = [_on_device(each, devices[0].name) for each in sensors]
    if history:
        machine = join_with_history(sensors, history) if sensors else history
    else:
        step, settle = sources.read_options.step, sources.machine_options.settle
        machine = MachineDraft(tuple(sensors), step=step, settle=settle)
    if not machine.watched:
        raise InputError("every sensor is left out, so there is nothing to watch")
    machine = replace(machine, remarks=(*machine.remarks, *warnings))
    return _ask_about_the_agent(questions, names, machine, devices)


def _check_options_fit(sources: Sources, questions: Questions) -> None:
    if sources.register_map:
        questions.refuse(PROBE_OPTIONS, "does not go with a register map; pick with --rows")
    else:
        questions.refuse(MAP_OPTIONS, "is for a register map; name one with --map")
    has_column_options = replace(sources.machine_options, settle=None) != MachineOptions()
    if has_column_options and not sources.history_files:
        raise InputError("options such as --setpoint name a history's columns; give its files")


def _read_history(sources: Sources) -> MachineDraft:
    recording = sources.machine_options.open_recording(sources.history_files, sources.read_options)
    return machine_from_history(recording)


def _check_names_match(sensors: Sequence[SensorDraft], history: MachineDraft) -> None:
    in_map, columns = [each.name for each in sensors], [each.name for each in history.sensors]
    if not match_names(in_map, columns):
        raise InputError(
            f"no name in the register map ({', '.join(in_map[:MAX_QUOTED_NAMES])}) is a column of "
            f"the history ({', '.join(columns[:MAX_QUOTED_NAMES])}); rename them, or give one file"
        )


def _device_name(questions: Questions) -> str:
    return str(questions.given("device") or DEFAULT_DEVICE_NAME)


def _ask_map_devices(questions: Questions, sensors: Sequence[SensorDraft]) -> list[DeviceDraft]:
    """Returns the device that the user describes, and a placeholder for each other in the map."""
    in_map = devices_named_in(sensors)
    name = questions.given("device") or next(iter(in_map), DEFAULT_DEVICE_NAME)
    if name not in in_map and all(each.settings.device for each in sensors):
        raise InputError(f"--device: the map has no '{name}'; {suggest_name(name, in_map)}")
    if questions.may_ask:
        print_note(f"The register map has {len(sensors)} sensors. How is '{name}' connected?")
    device = ask_device(questions, name, may_be_placeholder=True)
    if protocol_of(device.settings.type) != "modbus":
        raise InputError(f"--type: a register map is for Modbus, not for {device.settings.type}")
    return [device, *(placeholder_device(each) for each in in_map if each != name)]


def _probe(questions: Questions) -> tuple[DeviceDraft, list[SensorDraft]]:
    if questions.may_ask:
        print_note("How is the device connected? Enter takes the answer in [ ], and Ctrl-C quits.")
    elif all(questions.given(option) is None for option in (*DEVICE_OPTIONS, *PROBE_OPTIONS)):
        raise InputError(
            "there is nothing to make a config from; give a history file, a register map, or a "
            "device with --host or --serial, or run init in a terminal"
        )
    device = ask_device(questions, _device_name(questions), may_be_placeholder=False)
    device_type = device.settings.type
    if (finder := SENSOR_FINDERS.get(protocol_of(device_type))) is None:
        raise InputError(f"--type: init cannot probe {device_type}; write its config by hand")
    find_sensors: SensorFinder = resolve_name(f"{__package__}.{finder}")
    return find_sensors(questions, device)


def _on_device(sensor: SensorDraft, device: str) -> SensorDraft:
    settings = sensor.settings
    return replace(sensor, settings=structs.replace(settings, device=settings.device or device))


def _ask_about_the_agent(
    questions: Questions,
    sources: Sequence[str],
    machine: MachineDraft,
    devices: Sequence[DeviceDraft],
) -> ConfigDraft:
    machine_name = questions.answer("machine_name", "The machine's name", "machine")
    host, port = questions.answer("broker", "MQTT broker, as HOST or HOST:PORT", NONE)
    agent_id = questions.given("agent_id") or usable_name(socket.gethostname().partition(".")[0])
    if host:
        agent_id = questions.answer("agent_id", "This agent's name in MQTT topics", agent_id)
    page = questions.answer("page", "Port for the operator page, such as 8080", NONE)
    return ConfigDraft(
        tuple(sources),
        agent_id,
        machine_name,
        machine,
        tuple(devices),
        broker=MqttSettings(host=host, port=port) if host else None,
        page=WebSettings(listen=page) if page else None,
    )
