"""The sensors of an OPC UA server: the trust in it, the choice of variables, and their names."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
from msgspec import structs

from forewarn.cli.init.answer_types import SensorFlag
from forewarn.cli.init.connection import ask_to_retry
from forewarn.cli.init.naming import SensorNaming, from_flag
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.commissioning_output import format_cell
from forewarn.cli.shared.output import print_note
from forewarn.commissioning.new_config.draft import DATA_DIR, DeviceDraft, SensorDraft
from forewarn.commissioning.node_survey import NodeSurvey, Variable, survey_nodes
from forewarn.config.checks import MAX_SENSORS_PER_MACHINE
from forewarn.config.names import printable
from forewarn.config.schema import Sensor
from forewarn.errors import InputError
from forewarn.formatting import format_table
from forewarn_bridge.opcua.addresses import NodeAddress, parse_node
from forewarn_bridge.opcua.endpoints import UntrustedError
from forewarn_bridge.opcua.failures import ServerError
from forewarn_bridge.settings import Device

MAX_NAMING_QUESTIONS = 30
"""With more values than this, the proposed names are kept without asking."""
MAX_EXPANDED_ELEMENTS = 32
"""An array up to this long gets a sensor for each element."""
PLACEHOLDER = SensorDraft(
    "server_state",
    Sensor(node="i=2259"),
    note="PLACEHOLDER: `forewarn probe --node i=85` lists more",
)
"""The sensor that stands in if nothing was found, so that the other answers can be saved."""


def find_sensors(
    questions: Questions, device: DeviceDraft
) -> tuple[DeviceDraft, list[SensorDraft]]:
    """Browses the server, and has the chosen variables named."""
    questions.refuse(["registers", "order"], "does not apply to opcua")
    flags = questions.given("sensors") or ()
    naming, named = SensorNaming(questions, flags), [_address_in(flag) for flag in flags]
    asked_for = list(questions.given("nodes") or ())
    survey, settings, failure = _survey(questions, device.settings, [*named, *asked_for])
    sensors = [_from_flag(flag, survey) for flag in flags]
    if not survey.variables:  # each --node is then taken for a variable
        others = [Variable(address, (str(address.identifier),)) for address in asked_for]
    elif flags and not asked_for:
        others = []
    else:
        taken = {sensor.settings.node for sensor in sensors}
        others = [each for each in survey.variables if str(each.address) not in taken]
        others = _choose(questions, [each for each in others if each.may_be_sensor])
    sensors += _name_variables(naming, others)
    return replace(device, settings=settings, failure=failure), sensors or [PLACEHOLDER]


def _address_in(flag: SensorFlag) -> NodeAddress:
    try:
        return parse_node(flag.place)
    except ValueError as error:
        raise InputError(f"--sensor {printable(flag.place)}: {error}") from error


def _survey(
    questions: Questions, device: Device, starts: Sequence[NodeAddress]
) -> tuple[NodeSurvey, Device, str | None]:
    """Returns the survey, the settings as the user has changed them, and why the survey failed."""
    if questions.given("no_probe"):
        return NodeSurvey(), device, None
    data_dir = Path(questions.given("out") or "-").absolute().parent / DATA_DIR
    while True:
        print_note(f"Browsing {device.bus}. Nothing is written to it.")
        try:
            survey = survey_nodes(device.driver.resolve_device(device, data_dir), starts)
        except UntrustedError as error:
            if _ask_to_trust(questions, error):
                device = structs.replace(device, server_fingerprint=error.fingerprint)
                continue
            failure = "its certificate is not trusted"
        except ServerError as error:
            failure = str(error)
        else:
            for warning in survey.warnings():
                print_note(f"Warning: {warning['message']}.")
            if any(each.may_be_sensor for each in survey.variables):
                return survey, device, None
            failure = "it shows no variable that holds a number; check --node and the user's rights"
        if not (changed := ask_to_retry(questions, device, failure)):
            return NodeSurvey(), device, failure
        device = changed


def _ask_to_trust(questions: Questions, error: UntrustedError) -> bool:
    """Returns whether the user trusts the certificate. No default ever does."""
    if not questions.may_ask or questions.given("server_fingerprint"):
        problem = "does not match" if questions.given("server_fingerprint") else "is missing"
        raise InputError(
            f"--server-fingerprint {problem}; the server's certificate is {error.description}. "
            f"If that is its own, give --server-fingerprint {error.fingerprint}"
        )
    print_note(f"The server shows the certificate {error.description}.")
    print_note(f"Its SHA-256 fingerprint is {error.fingerprint}.")
    question = "Compare either with the server's own settings. Trust it? Type yes or no"
    return bool(questions.ask(question, click.BOOL, "no", "--server-fingerprint"))


def _from_flag(flag: SensorFlag, survey: NodeSurvey) -> SensorDraft:
    address = _address_in(flag).with_uri(survey.namespaces)
    variable = next((each for each in survey.variables if each.address == address), None)
    if survey.variables and not variable:
        raise InputError(f"--sensor {printable(flag.place)}: it is not a variable; use --node")
    variable = variable or Variable(address, ())
    sensor = from_flag(Sensor(node=str(address), unit=variable.unit), flag)
    return replace(sensor, note=variable.describe_reading(sensor.settings))


def _choose(questions: Questions, variables: list[Variable]) -> list[Variable]:
    """Lists the variables with a number each, and returns those that the user picks."""
    if len(variables) < 2:
        return variables
    if questions.may_ask:
        print_note(_numbered_table(variables))
    question = "Variables to watch, by number, such as 1-4,9"
    return questions.ask(question, partial(_parse_choice, variables), "all", "--node")


def _numbered_table(variables: Sequence[Variable]) -> str:
    columns = ["path", "type", "value", "unit", "problem"]
    rows = [
        [str(number), *(format_cell(record[key]) for key in columns)]
        for number, record in enumerate((each.record() for each in variables), start=1)
    ]
    return "\n".join(format_table([["number", *columns], *rows])) + "\n"


def _parse_choice(variables: Sequence[Variable], text: str) -> list[Variable]:
    count, numbers = len(variables), set[int]()
    for part in (f"1-{count}" if text == "all" else text).split(","):
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
        if not found or not 1 <= int(found[1]) <= (last := int(found[2] or found[1])) <= count:
            raise ValueError(f"write all, or numbers from 1 to {count}, as in 1-4,9")
        numbers.update(range(int(found[1]), last + 1))
    chosen = [variables[number - 1] for number in sorted(numbers)]
    if (values := sum(len(_indexes(each)) for each in chosen)) > MAX_SENSORS_PER_MACHINE:
        raise ValueError(
            f"that makes {values} sensors, and a machine has at most {MAX_SENSORS_PER_MACHINE}; "
            "choose fewer variables, or a folder of them"
        )
    return chosen


def _name_variables(naming: SensorNaming, variables: Sequence[Variable]) -> Iterator[SensorDraft]:
    values = [
        (variable, name, index)
        for variable, name in zip(variables, _short_names(variables), strict=True)
        for index in _indexes(variable)
    ]
    for variable, name, index in values:
        proposed = Sensor(node=str(variable.address), index=index, unit=variable.unit)
        label, proposal = "/".join(variable.path), name
        if index is not None:
            label, proposal = f"{label}[{index}]", f"{name}_{index}"
        if len(values) > MAX_NAMING_QUESTIONS:
            sensor = SensorDraft(naming.take_name(proposal), proposed)
        else:
            label = f"{label} ({variable.describe_reading(proposed)})"
            sensor, is_named = naming.ask_name(label, proposal, proposed)
            if is_named:
                sensor = replace(sensor, settings=naming.ask_keys(proposed, "scale", "unit"))
        note = variable.describe_reading(sensor.settings)
        if variable.length > MAX_EXPANDED_ELEMENTS:
            note += f"; the first of {variable.length} elements"
        yield replace(sensor, note=note)


def _indexes(variable: Variable) -> Sequence[int | None]:
    if not variable.length:
        return [None]
    return range(variable.length if variable.length <= MAX_EXPANDED_ELEMENTS else 1)


def _short_names(variables: Sequence[Variable]) -> list[str]:
    """Returns each variable's name, after as many of its folders' names as tell it from others."""
    endings = Counter(each.path[start:] for each in variables for start in range(len(each.path)))

    def shortest(path: tuple[str, ...]) -> tuple[str, ...]:
        candidates = (path[start:] for start in reversed(range(len(path))))
        return next((ending for ending in candidates if endings[ending] == 1), path)

    return [".".join(shortest(each.path)) for each in variables]
