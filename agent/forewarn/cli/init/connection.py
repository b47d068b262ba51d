"""The questions about how to reach a device."""

from collections.abc import Callable
from typing import Any, NamedTuple

import click
from msgspec.structs import replace

from forewarn.cli.init.answer_types import NONE
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.output import print_note
from forewarn.commissioning.new_config.draft import PLACEHOLDER_HOST, DeviceDraft
from forewarn.config.devices import check_device
from forewarn.errors import InputError
from forewarn.extras import require
from forewarn_bridge.driver import SettingError
from forewarn_bridge.registry import DEVICE_TYPES, driver_for
from forewarn_bridge.settings import Device


class ConnectionQuestion(NamedTuple):
    """A question, with the option that answers it and the device's key that it sets."""

    option: str
    key: str
    text: str
    has_default: bool = True


NETWORK_QUESTIONS = (
    ConnectionQuestion("host", "host", "Host name or IP address", has_default=False),
    ConnectionQuestion("port", "port", "TCP port"),
)
SERIAL_QUESTIONS = (
    ConnectionQuestion("serial", "port", "Serial port, such as /dev/ttyUSB0", has_default=False),
    ConnectionQuestion("baud", "baud", "Baud rate"),
    ConnectionQuestion("parity", "parity", "Parity: N, E or O"),
)
DRIVER_QUESTIONS = (
    ConnectionQuestion("unit", "unit", "Modbus unit id"),
    ConnectionQuestion(
        "url", "url", "Server URL, such as opc.tcp://192.168.1.20:4840", has_default=False
    ),
    ConnectionQuestion("security", "security", "Security: encrypt, sign or none"),
)
"""Each of these is asked if the device's driver takes its key."""
UNASKED_KEYS = (
    "data_bits", "stop_bits", "timeout", "interval", "format", "request", "server_fingerprint",
    "cert_file", "key_file", "user_cert_file", "user_key_file",
)  # fmt: skip
"""The keys that seldom need changing, and so have only an option of the same name."""
_ALL_QUESTIONS = (*NETWORK_QUESTIONS, *SERIAL_QUESTIONS, *DRIVER_QUESTIONS)
LOGIN_KEYS = ("username", "password_file")
DEVICE_OPTIONS = ("type", *(each.option for each in _ALL_QUESTIONS), *UNASKED_KEYS, *LOGIN_KEYS)
STALE_AFTER_INTERVALS = 5
"""A device may miss this many readings before it counts as lost, as with the default keys."""
LATER = "later"
"""The answer that leaves a device's address as a placeholder."""


def ask_device(questions: Questions, name: str, may_be_placeholder: bool) -> DeviceDraft:
    """Returns the device that the flags and the answers describe."""
    device_type = _ask_type(questions)
    if device_type == "mqtt":
        raise InputError(
            "--type: init does not set up MQTT input; write the device's table as in "
            "docs/mqtt-input.md, and then `forewarn probe --topic '#'` lists what is published"
        )
    if extra := driver_for(device_type).extra:
        require(*extra)
    asked, defaults = _questions_for(device_type), Device(type=device_type)
    others = [each.option for each in _ALL_QUESTIONS if each not in asked]
    questions.refuse(others, f"does not apply to {device_type}; leave it out, or give --type")
    if device_type != "opcua":
        questions.refuse(["nodes"], f"does not apply to {device_type}; leave it out, or give --url")
    keys: dict[str, Any] = {
        key: value
        for key in (*UNASKED_KEYS, *LOGIN_KEYS)
        if (value := questions.given(key)) is not None
    }
    if keys.get("interval", 0) > defaults.interval:
        keys["stale_after"] = STALE_AFTER_INTERVALS * keys["interval"]
    for option, key, text, has_default in asked:
        default = getattr(defaults, key) if has_default else None
        if option == "port":
            default = defaults.tcp_port
        if key == "host" and may_be_placeholder:
            default = LATER
        if key == "url" and may_be_placeholder:
            default = PLACEHOLDER_HOST
        keys[key] = questions.answer(option, text, default)
    if "username" in defaults.driver.device_keys and "user_cert_file" not in keys:
        keys |= _ask_login(questions.answer, replace(defaults, **keys))
    is_placeholder = may_be_placeholder and keys.get("host") == LATER
    if is_placeholder:
        keys["host"] = PLACEHOLDER_HOST
    device = _checked(questions, replace(defaults, **keys))
    return DeviceDraft(name, device, is_placeholder=is_placeholder)


def placeholder_device(name: str) -> DeviceDraft:
    return DeviceDraft(
        name, Device(type="modbus-tcp", host=PLACEHOLDER_HOST, port=502), is_placeholder=True
    )


def ask_to_retry(questions: Questions, device: Device, failure: str) -> Device | None:
    """Reports a failed probe. Returns the settings to try next, or None to go on without it."""
    print_note(f"No readings from {device.bus}: {failure}.")
    choices = click.Choice(["retry", "change", "save"])
    question = "Type retry, change (the connection), or save (the config without readings)"
    choice = questions.ask(question, choices, "save", "--no-probe")
    if choice == "change":
        keys = {
            key: questions.ask_for(option, text, getattr(device, key))
            for option, key, text, _ in _questions_for(device.type)
        }
        if "username" in device.driver.device_keys and not device.user_cert_file:
            keys |= _ask_login(questions.ask_for, device)
        return _checked(questions, replace(device, **keys))
    return device if choice == "retry" else None


def _ask_login(ask: Callable[[str, str, object], Any], present: Device) -> dict[str, Any]:
    """Returns the `LOGIN_KEYS`. The password itself is never asked for."""
    default = present.username or (None if present.password_file else NONE)
    username = ask("username", "User name", default)
    if username == NONE:
        return dict.fromkeys(LOGIN_KEYS)
    path = ask("password_file", "Path of a file that holds the password", present.password_file)
    return {"username": username, "password_file": path}


def _ask_type(questions: Questions) -> str:
    """Returns the device's type. It is not asked for if another flag makes it plain."""
    if not questions.given("type"):
        if questions.given("format") or questions.given("request"):
            return "serial-lines"
        if questions.given("url"):
            return "opcua"
        if questions.given("host"):
            return "modbus-tcp"
    default = "modbus-rtu" if questions.given("serial") else "modbus-tcp"
    return str(questions.answer("type", f"Protocol ({', '.join(DEVICE_TYPES)})", default))


def _questions_for(device_type: str) -> list[ConnectionQuestion]:
    driver = driver_for(device_type)
    candidates = (*(SERIAL_QUESTIONS if driver.serial else NETWORK_QUESTIONS), *DRIVER_QUESTIONS)
    return [each for each in candidates if each.key in (*driver.address_keys, *driver.device_keys)]


def _checked(questions: Questions, device: Device) -> Device:
    """Returns a device that the config's checks accept. A key that they refuse is asked again."""
    # The format of lines is detected later, so any will do here.
    needs_format = "format" in device.driver.device_keys and not device.format
    try:
        check_device(replace(device, format="delimited") if needs_format else device)
    except SettingError as error:
        asked = [each for each in _questions_for(device.type) if each.key == error.key]
        if not asked or not questions.may_ask:
            raise InputError(f"--{error.key.replace('_', '-')}: {error}") from error
        print_note(f"  {error}")
        answer = questions.ask_for(asked[0].option, asked[0].text)
        return _checked(questions, replace(device, **{error.key: answer}))
    return device
