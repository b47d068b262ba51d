"""The text of a new config: its tables in order, and the comments that explain them.

A line of TOML that is commented out is valid as soon as its `# ` is removed. So it is never
wrapped, and its explanation stands at its end.
"""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from forewarn.commissioning.new_config import toml_text as toml
from forewarn.commissioning.new_config.draft import (
    DATA_DIR,
    ConfigDraft,
    DeviceDraft,
    MachineDraft,
    SensorDraft,
)
from forewarn.config.mqtt import MqttSettings
from forewarn.config.names import usable_name
from forewarn.config.schema import DEFAULT_LEARN_FRAMES, Condition, LimitAlarm, Machine
from forewarn.config.web import WebSettings
from forewarn_bridge.settings import Device

Lines = Sequence[str]
_DEFAULT_STEP_S = Machine(sensors={}).step
_NOTES_BY_DEVICE_KEY = {
    "unit": "the Modbus unit id, or slave address",
    "parity": "N for none, E for even, O for odd",
    "request": "this is sent at each interval, to ask for a reading",
    "security": "encrypt, sign or none",
    "server_fingerprint": "the trusted certificate",
    "interval": "the time between readings",
    "stale_after": "an alarm is raised after this long without a value",
}
_NOTES_BY_ROLE = {
    "setpoint": "A `setpoint` explains the others, and judging pauses after it changes.",
    "context": "A `context` sensor explains the others, and is never blamed.",
    "counter": "A `counter` is watched as a rate.",
    "angle": "An `angle` wraps around at a full turn.",
    "event": "An `event` raises an alarm while it is not 0.",
}


def format_config(draft: ConfigDraft) -> str:
    sections = [
        _opening(draft),
        _agent(draft),
        _broker(draft.broker),
        _page(draft.page),
        *(
            _device(each) if draft.is_live else _future_device(each, draft)
            for each in draft.devices
        ),
        _machine(draft),
        _sensors(draft),
        *_alarms(draft),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def _setting(name: str, content: object, note: str = "", is_used: bool = True) -> str:
    return toml.with_note(_line(toml.assignment(name, content), is_used), note)


def _line(text: str, is_used: bool) -> str:
    return text if is_used else f"# {text}"


def _opening(draft: ConfigDraft) -> Lines:
    return [
        *toml.paragraph(f"Written by `forewarn init`, from {' and '.join(draft.sources)}."),
        "# Edit it freely, and then run `forewarn check`. Forewarn's docs/config.md describes",
        "# every key. Paths are relative to this file.",
    ]


def _agent(draft: ConfigDraft) -> Lines:
    return [
        toml.header("agent"),
        _setting("id", draft.agent_id, f"the MQTT topics start with forewarn/{draft.agent_id}/"),
        _setting("data_dir", DATA_DIR, "the folder for the database and for what the agent learns"),
    ]


def _broker(broker: MqttSettings | None) -> Lines:
    is_used = broker is not None
    host, port = (broker or MqttSettings(host="127.0.0.1")).address
    header = _line(toml.header("mqtt"), is_used)
    lines = [
        toml.with_note(header, "the broker; without this table, alarms are only stored"),
        _setting("host", host, is_used=is_used),
        _setting("port", port, is_used=is_used),
    ]
    if is_used:
        lines += [
            _setting("tls", True, "if the broker requires TLS", is_used=False),
            _setting("username", "forewarn", "if it requires a login", is_used=False),
            _setting("password_file", "password", "a file that holds the password", is_used=False),
        ]
    return lines


def _page(page: WebSettings | None) -> Lines:
    header = _line(toml.header("web"), is_used=page is not None)
    return [
        toml.with_note(header, "the operator page; without this table, there is none"),
        _setting("listen", (page or WebSettings()).listen, is_used=page is not None),
    ]


def _device(device: DeviceDraft) -> Lines:
    failure = f"It gave no readings: {device.failure}." if device.failure else ""
    return [*toml.paragraph(failure), *toml.paragraph(device.note), *_device_table(device)]


def _device_table(device: DeviceDraft) -> Lines:
    notes = _NOTES_BY_DEVICE_KEY
    if device.is_placeholder:
        notes = notes | {"host": "PLACEHOLDER: replace it with the device's address"}
    keys = toml.changed_keys(device.settings, always=_keys_to_show(device.settings))
    return [
        toml.header("devices", device.name),
        *(_setting(name, content, notes.get(name, "")) for name, content in keys.items()),
    ]


def _keys_to_show(device: Device) -> list[str]:
    """Returns the keys that are written even with their default, since they often need changing."""
    taken = (*device.driver.address_keys, *device.driver.device_keys)
    return [key for key in ("port", "baud", "parity", "unit", "security") if key in taken]


def _future_device(device: DeviceDraft, draft: ConfigDraft) -> Lines:
    """Returns the comments that say how to make a config for history files read a device."""
    name, sensor = next(iter(draft.machine.watched.items()))
    if "field" in device.settings.driver.sensor_keys:
        example, place = replace(sensor, device=device.name, field=1), "`field` in a line"
    elif "node" in device.settings.driver.sensor_keys:
        example, place = replace(sensor, device=device.name, node="ns=3;s=Flow"), "`node`"
    else:
        example, place = replace(sensor, device=device.name, register=40001), "`register`"
    advice = (
        "As it stands, this config is for history files. To watch the machine live, uncomment and "
        f"edit the table below, and give every sensor its `device` and its {place}. If the device "
        "sends raw numbers such as tenths, add `scale`, and write `invalid` in those raw numbers."
    )
    if renamed := [each for each in draft.machine.watched if usable_name(each) != each]:
        advice += (
            " A live sensor's name has at most 100 characters and no /, + or #, so rename "
            f"{', '.join(map(repr, renamed))}."
        )
    return [
        *toml.paragraph(advice),
        *toml.paragraph(f"For example: {toml.assignment(usable_name(name), example)}"),
        "",
        *toml.commented_out(_device_table(device)),
    ]


def _machine(draft: ConfigDraft) -> Lines:
    machine, step = draft.machine, draft.machine.step or _DEFAULT_STEP_S
    step_note = machine.step_note or "samples are averaged into frames of this length"
    learn = toml.duration(DEFAULT_LEARN_FRAMES * step)
    lines = [
        toml.header("machines", draft.machine_name),
        _setting("step", toml.duration(step), step_note),
        _setting("learn", learn, "the default: anomalies start after this much running", False),
        _running_when(machine),
    ]
    if machine.settle is not None:
        note = "the pause in judging after a start, or after a change of set-point"
        lines.append(_setting("settle", toml.duration(machine.settle), note))
    return lines


def _running_when(machine: MachineDraft) -> str:
    if not (condition := machine.running_when):
        example = toml.assignment("running_when", Condition(sensor="speed", above=10))
        return f"# To ignore a machine's stops, add a line such as: {example}"
    if condition.sensor not in machine.watched:
        return _setting("running_when", condition, "add this sensor first", is_used=False)
    return _setting("running_when", condition, "otherwise it counts as stopped")


def _sensors(draft: ConfigDraft) -> Lines:
    machine = draft.machine
    lines = [*toml.paragraph(_sensor_legend(machine))]
    lines.append(toml.header("machines", draft.machine_name, "sensors"))
    lines += _sensor_lines([each for each in machine.sensors if not each.is_left_out])
    if left_out := [each for each in machine.sensors if each.is_left_out]:
        lines += ["", "# These are left out. Uncomment one to watch it."]
        lines += _sensor_lines(left_out)
    for remark in machine.remarks:
        lines += ["", *toml.paragraph(remark)]
    return lines


def _sensor_legend(machine: MachineDraft) -> str:
    """Returns a sentence for each key and role that the sensors use."""
    sensors = machine.watched.values()
    roles = {sensor.role for sensor in sensors}
    sentences = ["A sensor with no `role` is a measurement, which is checked for anomalies."]
    sentences += [note for role, note in _NOTES_BY_ROLE.items() if role in roles]
    if any(sensor.register or sensor.address is not None for sensor in sensors):
        sentences.append(
            "A register is an int16 unless `type` says otherwise, and is multiplied by any `scale`."
        )
    if any(sensor.valid for sensor in sensors):
        sentences.append("A value outside `valid` counts as missing.")
    if any(sensor.invalid for sensor in sensors):
        sentences.append('`invalid` lists the raw numbers that mean "no reading".')
    return " ".join(sentences)


def _sensor_lines(sensors: Sequence[SensorDraft]) -> Iterator[str]:
    """Yields a line for each sensor, with the notes in a column as far as they fit."""
    lines = [
        (_line(toml.assignment(each.name, each.settings), not each.is_left_out), each.note)
        for each in sensors
    ]
    room = toml.LINE_WIDTH - max((len(f"  # {note}") for _, note in lines), default=0)
    widths = [len(line) for line, note in lines if note and len(line) <= room]
    for line, note in lines:
        yield toml.with_note(line, note, column=max(widths, default=0) + 2)


def _alarms(draft: ConfigDraft) -> Iterator[Lines]:
    machine, names = draft.machine, set(draft.machine.watched)
    limits = [each for each in machine.limits if each.alarm.sensor in machine.watched]
    if not limits:
        example = LimitAlarm(sensor=next(iter(machine.watched)), above=100, deadband=2)
        yield [
            "# An example of a limit alarm. The agent also predicts when a limit will be reached.",
            *_alarm(draft, example, "", names),
        ]
        return
    yield toml.paragraph(
        "Proposed limit alarms. Each lies a margin outside the usual readings of the history"
        f"{', while the machine ran' if machine.running_when else ''}. They show what is unusual, "
        "and not what is safe: compare each with the machine's real limits before you uncomment "
        "it. An alarm clears when the value is back inside its limit by `deadband`."
    )
    for limit in limits:
        yield _alarm(draft, limit.alarm, limit.note, names)


def _alarm(draft: ConfigDraft, alarm: LimitAlarm, note: str, taken: set[str]) -> Lines:
    """Returns an alarm as comments, and adds its name to `taken`."""
    name = usable_name(f"{alarm.sensor}_limit", taken)
    taken.add(name)
    if alarm.suppress_when and alarm.suppress_when.sensor not in draft.machine.watched:
        alarm = replace(alarm, suppress_when=None)
    return [
        f"# {toml.header('machines', draft.machine_name, 'alarms', name)}",
        *(
            _setting(key, content, note if key == "sensor" else "", is_used=False)
            for key, content in toml.changed_keys(alarm).items()
        ),
    ]
