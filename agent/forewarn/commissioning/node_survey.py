"""A survey of the variables of an OPC UA server, each with a first reading."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from forewarn.config.schema import Sensor
from forewarn.core.payloads import Payload
from forewarn.errors import InputError
from forewarn.formatting import json_number
from forewarn_bridge.opcua.addresses import NodeAddress, parse_node
from forewarn_bridge.opcua.browsing import Browser, FoundNode
from forewarn_bridge.opcua.failures import ServerError
from forewarn_bridge.opcua.session import Session, in_one_session
from forewarn_bridge.opcua.values import (
    elements_of,
    good_variant,
    raw_number,
    sensor_value,
    significant_digits,
    type_name,
)
from forewarn_bridge.readings import NoValueError
from forewarn_bridge.settings import Device

OBJECTS_FOLDER = NodeAddress(0, ObjectIds.ObjectsFolder)
MAX_UNIT_CHARACTERS = 20


@dataclass(frozen=True)
class Variable:
    """A variable of the server, and what it held."""

    address: NodeAddress
    path: tuple[str, ...]
    unit: str = ""
    value: ua.Variant | None = None
    problem: str | None = None
    """Why it has no value."""

    @cached_property
    def length(self) -> int:
        """The number of its elements, or 0 if it is not an array."""
        return len((self.value and elements_of(self.value)) or ())

    @property
    def may_be_sensor(self) -> bool:
        """Whether it holds numbers, or may do so when its status is good."""
        if not self.value:
            return True
        is_bytes = isinstance(self.value.Value, bytes)
        return not is_bytes and self._number(0 if self.length else None) is not None

    def describe_reading(self, sensor: Sensor) -> str:
        if not self.value:
            return self.problem or "not read"
        try:
            number = sensor_value(self.value, sensor)
        except NoValueError as problem:
            return str(problem)
        return f"read {number:.{significant_digits(self.value)}g} {sensor.unit}".rstrip()

    def record(self) -> Payload:
        size = f"[{self.length}]" if self.length else ""
        value = self.value
        return {
            "record": "node",
            "path": "/".join(self.path),
            "node": str(self.address),
            "type": value and type_name(value) + size,
            "value": value and json_number(self._number(None), significant_digits(value)),
            "unit": self.unit,
            "problem": self.problem,
        }

    def _number(self, index: int | None) -> float | None:
        try:
            return raw_number(self.value, index) if self.value else None
        except NoValueError:
            return None


@dataclass(frozen=True)
class NodeSurvey:
    """The variables that were found."""

    variables: Sequence[Variable] = ()
    is_incomplete: bool = False
    namespaces: Sequence[str] = ()
    """The URI of each of the server's namespaces, by its number."""

    def warnings(self) -> list[Payload]:
        message = (
            f"the server may have more than these {len(self.variables)} variables; "
            "give a folder's id in --node to list only what is under it"
        )
        return [{"record": "warning", "message": message}] if self.is_incomplete else []


def survey_nodes(device: Device, starts: Sequence[NodeAddress] = ()) -> NodeSurvey:
    """Looks under these nodes, or else in the whole server. Raises `ServerError`."""
    return in_one_session(device, partial(_survey, starts or [OBJECTS_FOLDER]))


def survey_device(device: Device, node: str | None = None) -> tuple[list[Payload], str | None]:
    """Returns records of the variables under `node`, and why the server gave none."""
    try:
        starts = [] if node is None else [parse_node(node)]
    except ValueError as error:
        raise InputError(f"--node: {error}") from error
    try:
        survey = survey_nodes(device, starts)
    except ServerError as error:
        return [], str(error)
    return [*(each.record() for each in survey.variables), *survey.warnings()], None


async def _survey(starts: Sequence[NodeAddress], session: Session) -> NodeSurvey:
    browser = Browser(session)
    found = await browser.find_variables(starts)
    results = await session.read([each.node for each in found])
    unit_nodes = [each.unit_node for each in found if each.unit_node]
    units = dict(zip(unit_nodes, map(_unit_text, await session.read(unit_nodes)), strict=True))
    variables = [
        _describe(session, each, result, units[each.unit_node] if each.unit_node else "")
        for each, result in zip(found, results, strict=True)
    ]
    return NodeSurvey(variables, browser.is_incomplete, session.namespaces)


def _describe(session: Session, found: FoundNode, result: ua.DataValue, unit: str) -> Variable:
    address = NodeAddress(found.node.NamespaceIndex, found.node.Identifier)
    variable = partial(Variable, address.with_uri(session.namespaces), found.path, unit)
    try:
        return variable(value=good_variant(result))
    except NoValueError as problem:
        return variable(problem=str(problem))


def _unit_text(result: ua.DataValue) -> str:
    unit = result.Value and result.Value.Value
    text = unit.DisplayName.Text if isinstance(unit, ua.EUInformation) else None
    return (text or "")[:MAX_UNIT_CHARACTERS]
