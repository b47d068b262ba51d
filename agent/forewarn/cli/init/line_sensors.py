"""The sensors of a `serial-lines` device: which fields its lines have, and their names."""

import re
from dataclasses import replace

from msgspec import structs

from forewarn.cli.init.connection import ask_to_retry
from forewarn.cli.init.naming import SensorNaming, from_flag
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.commissioning_output import format_records
from forewarn.cli.shared.output import print_note
from forewarn.commissioning.line_survey import LineSurvey, listen_to_lines
from forewarn.commissioning.new_config.draft import DeviceDraft, SensorDraft
from forewarn.config.schema import Sensor
from forewarn.errors import InputError
from forewarn.formatting import format_duration
from forewarn_bridge.lines.parsing import parse_number
from forewarn_bridge.settings import Device

_UNIT_AFTER_NUMBER = re.compile(r"[-+\d\s.,]*\d(?:[eE][-+]?\d+)?\s*([^\d.,+-]+[23]?)")


def find_sensors(
    questions: Questions, device: DeviceDraft
) -> tuple[DeviceDraft, list[SensorDraft]]:
    """Listens to the device, and has each field that holds a number named."""
    for option in ("registers", "order"):
        if questions.given(option):
            raise InputError(f"{questions.flag(option)} does not apply to serial-lines")
    flags = questions.given("sensors") or ()
    naming, named = SensorNaming(questions, flags), {flag.place: flag for flag in flags}
    heard, settings = _listen(questions, device.settings)
    numbers = [key for key, text in heard.fields.items() if parse_number(text) is not None]
    # With nothing heard, one field stands in, so that the other answers can be saved.
    keys = list(dict.fromkeys([*numbers, *named])) or ["1"]
    line_format = settings.format or heard.format
    note = f"It sent lines such as: {heard.lines[-1]}" if heard.lines else ""
    if heard.failure:
        note = f"It gave no readings: {heard.failure}."
    if not line_format:
        line_format = "delimited" if all(key.isdigit() for key in keys) else "key-value"
        note += " The format is a guess."
    sensors = []
    for key in keys:
        text = heard.fields.get(key)
        reading = "not read" if text is None else f"read {text}"
        proposed = _propose(key, text or "")
        if key in named:
            sensor = from_flag(proposed, named[key])
        else:
            sensor = _ask(naming, key, reading, proposed)
        sensors.append(replace(sensor, note=reading))
    settings = structs.replace(settings, format=line_format)
    return replace(device, settings=settings, note=note.strip(), failure=heard.failure), sensors


def _listen(questions: Questions, device: Device) -> tuple[LineSurvey, Device]:
    """Returns the last survey, and the device's settings, which the user may have changed."""
    if questions.given("no_probe"):
        return LineSurvey(), device
    while True:
        print_note(f"Listening to {device.bus} for up to {format_duration(device.stale_after)}.")
        heard = listen_to_lines(device)
        for table in format_records(heard.records()):
            print_note(table)
        if not heard.failure or not (changed := ask_to_retry(questions, device, heard.failure)):
            return heard, device
        device = changed


def _propose(key: str, text: str) -> Sensor:
    is_column = re.fullmatch(r"[1-9][0-9]*", key)
    unit = _UNIT_AFTER_NUMBER.fullmatch(text)
    return Sensor(field=int(key) if is_column else key, unit=unit[1] if unit else "")


def _ask(naming: SensorNaming, key: str, reading: str, proposed: Sensor) -> SensorDraft:
    name = f"field_{key}" if key.isdigit() else key
    sensor, is_named = naming.ask_name(f"Field {key} ({reading})", name, proposed)
    if not is_named:
        return sensor
    return replace(sensor, settings=naming.ask_key(naming.ask_key(proposed, "scale"), "unit"))
