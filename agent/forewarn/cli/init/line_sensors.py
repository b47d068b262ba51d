"""The sensors of a `serial-lines` device: which fields its lines have, and their names."""

import re
from dataclasses import replace

from msgspec import structs

from forewarn.cli.init.connection import ask_to_retry
from forewarn.cli.init.naming import SensorNaming, from_flag
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.commissioning_output import format_records
from forewarn.cli.shared.output import print_note
from forewarn.commissioning.line_survey import LineSurvey, Place, listen_to_lines
from forewarn.commissioning.new_config.draft import DeviceDraft, SensorDraft
from forewarn.config.names import printable
from forewarn.config.schema import Sensor
from forewarn.errors import InputError
from forewarn.formatting import format_duration
from forewarn_bridge.lines.driver import for_probing
from forewarn_bridge.lines.parsing import parse_number, parse_unit
from forewarn_bridge.settings import Device


def find_sensors(
    questions: Questions, device: DeviceDraft
) -> tuple[DeviceDraft, list[SensorDraft]]:
    """Listens to the device, and has each field that holds a number named."""
    questions.refuse(["registers", "order"], "does not apply to serial-lines")
    flags = questions.given("sensors") or ()
    naming = SensorNaming(questions, flags)
    named = {Place(flag.keys.get("line_kind"), flag.place): flag for flag in flags}
    survey, settings = _listen(questions, device.settings)
    places = _choose_places(survey, list(named), settings)
    line_format = settings.format or survey.format
    note = f"It sent lines such as: {survey.lines[-1]}" if survey.fields else ""
    if not line_format:
        line_format = "delimited" if all(each.field.isdigit() for each in places) else "key-value"
        note += " The format is a guess."
    sensors = []
    for place in places:
        if line_format == "nmea" and not (place.line_kind and place.field.isdigit()):
            raise InputError(
                f"--sensor {printable(place.field)}: for NMEA, give the field's number and the "
                "sentence's name, as in 3=wind_speed,line_kind=MWV"
            )
        text = survey.text_at(place)
        reading = "not read" if text is None else f"read {text}"
        proposed = _propose(place, text or "")
        if place in named:
            sensor = from_flag(proposed, named[place])
        else:
            sensor = _ask(naming, place, reading, proposed)
        sensors.append(replace(sensor, note=reading))
    settings = structs.replace(settings, format=line_format)
    return replace(device, settings=settings, note=note.strip(), failure=survey.failure), sensors


def _choose_places(survey: LineSurvey, named: list[Place], device: Device) -> list[Place]:
    """Returns each place that held a number, and those that --sensor names."""
    # A flag may name a place in other words, as MWV does for WIMWV.
    renamed = {heard: place for place in named for heard in survey.places_meant_by(place)}
    numbers = [place for place, text in survey.fields.items() if parse_number(text) is not None]
    places = dict.fromkeys([*(renamed.get(place, place) for place in numbers), *named])
    # With nothing heard, one field stands in, so that the other answers can be saved.
    return list(places) or [Place("GGA" if device.format == "nmea" else None, "1")]


def _listen(questions: Questions, device: Device) -> tuple[LineSurvey, Device]:
    """Returns the last survey, and the device's settings, which the user may have changed."""
    if questions.given("no_probe"):
        return LineSurvey(), device
    while True:
        longest = format_duration(for_probing(device).stale_after)
        print_note(f"Listening to {device.bus} for up to {longest}.")
        survey = listen_to_lines(device)
        for table in format_records(survey.records()):
            print_note(table)
        if not survey.failure or not (changed := ask_to_retry(questions, device, survey.failure)):
            return survey, device
        device = changed


def _propose(place: Place, text: str) -> Sensor:
    is_column = re.fullmatch(r"[1-9][0-9]*", place.field)
    return Sensor(
        line_kind=place.line_kind,
        field=int(place.field) if is_column else place.field,
        unit=parse_unit(text),
    )


def _ask(naming: SensorNaming, place: Place, reading: str, proposed: Sensor) -> SensorDraft:
    kind, key = place
    if kind:
        label, name = f"{kind}, field {key}", f"{kind}_{key}"
    else:
        label, name = f"Field {key}", f"field_{key}" if key.isdigit() else key
    sensor, is_named = naming.ask_name(f"{label} ({reading})", name, proposed)
    if not is_named:
        return sensor
    return replace(sensor, settings=naming.ask_keys(proposed, "scale", "unit"))
