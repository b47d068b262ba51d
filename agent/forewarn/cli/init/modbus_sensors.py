"""The sensors of a Modbus device: which registers to read, what they hold, and their names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from msgspec import structs

from forewarn.cli.init.answer_types import SensorFlag
from forewarn.cli.init.connection import ask_to_retry
from forewarn.cli.init.naming import SensorNaming, from_flag
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.commissioning_output import format_records
from forewarn.cli.shared.output import print_note
from forewarn.commissioning.new_config.draft import DeviceDraft, SensorDraft
from forewarn.commissioning.new_config.from_map import register_value
from forewarn.commissioning.register_survey import (
    LAST_ADDRESS,
    MAX_SURVEYED_ADDRESSES,
    Location,
    RegisterSurvey,
    parse_locations,
    survey_registers,
)
from forewarn.commissioning.register_types import Decoding, propose_decodings, register_records
from forewarn.config.schema import Sensor
from forewarn.errors import InputError
from forewarn_bridge.modbus.data_types import BYTES_BY_TYPE
from forewarn_bridge.modbus.decoding import BIT_TABLES, SensorDecoder, address_count
from forewarn_bridge.readings import NoValueError
from forewarn_bridge.settings import Device

DEFAULT_REGISTERS = "40001-40010"
SENTINEL_WORDS = {b"\x7f\xff": 32767, b"\x80\x00": -32768}
"""The ends of an int16's range, which devices send for a broken or unconnected sensor."""


def find_sensors(
    questions: Questions, device: DeviceDraft
) -> tuple[DeviceDraft, list[SensorDraft]]:
    """Reads the registers that the user chooses, and has them named."""
    flags = questions.given("sensors") or ()
    naming, named = SensorNaming(questions, flags), _by_location(flags)
    survey, settings = _survey(questions, device.settings, named)
    sensors = list(_name_registers(questions, naming, survey, named))
    return replace(device, settings=settings, failure=survey.failure), sensors


def _by_location(flags: tuple[SensorFlag, ...]) -> dict[Location, SensorFlag]:
    named = {}
    for flag in flags:
        try:
            location, *others = parse_locations(flag.place)
        except ValueError as error:
            raise InputError(f"--sensor: {error}") from error
        if others or location in named:
            raise InputError(f"--sensor: give each name one register of its own, not {flag.place}")
        named[location] = flag
    return named


def _survey(
    questions: Questions, device: Device, named: Mapping[Location, SensorFlag]
) -> tuple[RegisterSurvey, Device]:
    """Returns the last survey, and the device's settings, which the user may have changed."""
    locations = _choose_locations(questions, named)
    if questions.given("no_probe"):
        return RegisterSurvey(locations), device
    while True:
        print_note(f"Reading {device.bus}, unit {device.unit}. Nothing is written to it.")
        survey = survey_registers(device, locations)
        if survey.words:
            for table in format_records(register_records(survey, questions.given("order"))):
                print_note(table)
        elif not survey.failure:
            survey.failure = f"it refuses these registers ({survey.refusals[locations[0]]})"
        if not survey.failure or not (changed := ask_to_retry(questions, device, survey.failure)):
            return survey, device
        device = changed
        if survey.refusals and not named:
            locations = _ask_locations(questions, locations[0].register)


def _choose_locations(questions: Questions, named: Mapping[Location, SensorFlag]) -> list[Location]:
    locations = {each for ranges in questions.given("registers") or () for each in ranges}
    for location, flag in named.items():
        sensor = from_flag(_sensor_at(location), flag).settings
        locations.update(location.span(address_count(sensor)), _exponent_at(sensor, location))
    if len(locations) > MAX_SURVEYED_ADDRESSES:
        raise InputError(f"--register: over {MAX_SURVEYED_ADDRESSES} in all; use a register map")
    if any(each.address > LAST_ADDRESS for each in locations):
        raise InputError(f"--sensor: a value runs past address {LAST_ADDRESS}")
    return sorted(locations) or _ask_locations(questions, DEFAULT_REGISTERS)


def _ask_locations(questions: Questions, default: str) -> list[Location]:
    question = "Registers to read, numbered as in the manual"
    return list(questions.ask_for("registers", question, default))


def _name_registers(
    questions: Questions,
    naming: SensorNaming,
    survey: RegisterSurvey,
    named: Mapping[Location, SensorFlag],
) -> Iterator[SensorDraft]:
    """Yields a sensor for each value. Its type, proposed or chosen, says where the next starts."""
    order = questions.given("order")
    proposals, covered = propose_decodings(survey, order), set[Location]()
    if named:  # what was read only for the sake of a named sensor is no sensor itself
        covered.update(set(survey.locations).difference(*questions.given("registers") or ()))
    for at, flag in named.items():
        covered.update(_exponent_at(from_flag(_sensor_at(at), flag).settings, at))
    # A wide type that the user chooses takes the order of the device's other wide values.
    wide_order = order or next((each.order for each in proposals.values() if each.size > 2), "ABCD")
    for at in survey.locations:
        proposal = proposals.get(at, Decoding())
        if named.keys() & at.span(proposal.addresses)[1:]:
            proposal = Decoding()  # the user says that another value starts inside it
        if at in named:
            sensor = _from_flag(at, named[at], proposal, wide_order)
        elif at in covered:
            continue
        elif at in survey.refusals and survey.words:
            sensor = SensorDraft(f"refused_{at.register}", _sensor_at(at), is_left_out=True)
        else:
            sensor = _ask(naming, survey, at, proposal, wide_order)
        covered.update(at.span(address_count(sensor.settings)))
        yield _with_reading(sensor, survey, at)


def _sensor_at(at: Location) -> Sensor:
    # `table` is set only so that the sensor can be decoded. `_with_reading` drops it again.
    return Sensor(table=at.table, register=register_value(at.register))


def _exponent_at(sensor: Sensor, at: Location) -> list[Location]:
    """Returns the location of the exponent of the sensor at `at`, if it has one."""
    return [] if sensor.exponent_address is None else [Location(at.table, sensor.exponent_address)]


def _is_wide(sensor: Sensor) -> bool:
    return sensor.table not in BIT_TABLES and BYTES_BY_TYPE[sensor.type] > 2


def _from_flag(at: Location, flag: SensorFlag, proposal: Decoding, wide_order: str) -> SensorDraft:
    proposed = structs.replace(
        _sensor_at(at), type=proposal.type, register_bits=proposal.register_bits
    )
    sensor = from_flag(proposed, flag)
    if _is_wide(sensor.settings) and "order" not in flag.keys:
        return replace(sensor, settings=structs.replace(sensor.settings, order=wide_order))
    return sensor


def _ask(
    naming: SensorNaming, survey: RegisterSurvey, at: Location, proposal: Decoding, wide_order: str
) -> SensorDraft:
    proposed = structs.replace(_sensor_at(at), **proposal._asdict())
    label = f"{at.register} ({_describe_reading(proposed, survey, at)})"
    prefix = at.table if at.table in BIT_TABLES else "register"
    sensor, is_named = naming.ask_name(label, f"{prefix}_{at.register}", proposed)
    if not is_named or at.table in BIT_TABLES:
        return sensor
    settings = naming.ask_keys(proposed, "type")
    if _is_wide(settings):
        settings = naming.ask_keys(structs.replace(settings, order=wide_order), "order")
    else:
        settings = structs.replace(settings, order="ABCD")
    return replace(sensor, settings=naming.ask_keys(settings, "scale", "unit"))


def _with_reading(sensor: SensorDraft, survey: RegisterSurvey, at: Location) -> SensorDraft:
    """Returns the sensor with its reading as its note, and with any sentinel as `invalid`."""
    settings = sensor.settings
    note = _describe_reading(settings, survey, at)
    if settings.type == "int16" and (sentinel := SENTINEL_WORDS.get(survey.words.get(at, b""))):
        settings = structs.replace(settings, invalid=(sentinel,))
        note = f"read {sentinel}: is a sensor connected?"
    return replace(sensor, settings=structs.replace(settings, table="holding"), note=note)


def _describe_reading(sensor: Sensor, survey: RegisterSurvey, at: Location) -> str:
    if (data := survey.data(at.span(address_count(sensor)))) is None:
        return "the device refused it" if at in survey.refusals else "not read"
    if at.table not in BIT_TABLES and len(data) != BYTES_BY_TYPE[sensor.type]:
        return f"the device sent {8 * len(data)} bits, which do not make a {sensor.type}"
    if (exponent_words := survey.data(_exponent_at(sensor, at))) is None:
        return "its exponent was not read"
    try:
        value = SensorDecoder(sensor).decode(data, exponent_words or None)
    except NoValueError as problem:
        return str(problem)
    number = f"{value:.7g}" if sensor.type in ("float16", "float32") else f"{value:.15g}"
    return f"read {number} {sensor.unit}".rstrip()
