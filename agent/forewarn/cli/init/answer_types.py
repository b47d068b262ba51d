"""The parameter types of `init`, each of which checks both a flag and the answer to a question."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import click

from forewarn.config.names import NAME_RULE, usable_name

if TYPE_CHECKING:
    from forewarn.commissioning.register_survey import Location
    from forewarn_bridge.opcua.addresses import NodeAddress

T = TypeVar("T")
NONE = "none"
"""The answer that turns an optional part off."""
SENSOR_KEYS = (
    "type", "order", "scale", "offset", "unit", "role", "register_bits", "exponent_address",
    "line_kind", "index",
)  # fmt: skip
"""The config keys that --sensor can set."""
_ESCAPED_CHARACTERS = {"r": "\r", "n": "\n", "t": "\t", "0": "\0", "e": "\x1b", "\\": "\\"}


class Parsed(click.ParamType[T], Generic[T]):
    """A parameter type made of a function that raises `ValueError` for bad text."""

    name = "text"

    def __init__(self, parse: Callable[[str], T]) -> None:
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> T:
        try:
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class SensorFlag(NamedTuple):
    """What one --sensor says."""

    place: str
    """A register, a field of a line, or the id of an OPC UA node."""
    name: str
    keys: dict[str, str]


def parse_name(text: str) -> str:
    if usable_name(text) != text:
        raise ValueError(NAME_RULE)
    return text


def parse_machine_name(text: str) -> str:
    if text == "system":
        raise ValueError("this name is taken by the agent's own alarms")
    return parse_name(text)


def parse_host(text: str) -> str:
    # The message does not quote the text, which may be a URL with a password in it.
    is_name = re.fullmatch(r"[\w.-]+", text)
    is_ipv6 = re.fullmatch(r"[\da-fA-F.]*(:[\da-fA-F.]*){2,}(%\w+)?", text)
    if not is_name and not is_ipv6:
        raise ValueError("give only a host name or an IP address, with no port, login or URL")
    return text


def parse_serial_port(text: str) -> str:
    if not text.startswith("/") or not text.isprintable():
        raise ValueError("give the port's whole path, such as /dev/ttyUSB0")
    return text


def parse_request(text: str) -> str:
    """Returns the text with each backslash escape replaced by its character."""

    def unescape(found: re.Match[str]) -> str:
        if len(code := found[1]) > 1:
            return chr(int(code[1:], 16))
        if code not in _ESCAPED_CHARACTERS:
            raise ValueError(r"after a backslash, write r, n, t, 0, e, \ or a code such as x05")
        return _ESCAPED_CHARACTERS[code]

    request = re.sub(r"\\(x[\da-fA-F]{2}|u[\da-fA-F]{4}|.?)", unescape, text)
    if not 1 <= len(request) <= 100:
        raise ValueError("a request has 1 to 100 characters")
    return request


def parse_url(text: str) -> str:
    """Returns the whole URL of an OPC UA server. Its scheme and port may be left out."""
    from forewarn_bridge.opcua import addresses

    return addresses.parse_url(text if "://" in text else f"opc.tcp://{text}").url


def parse_fingerprint(text: str) -> str:
    from forewarn_bridge.opcua import addresses

    return addresses.parse_fingerprint(text)


def parse_node(text: str) -> "NodeAddress":
    from forewarn_bridge.opcua import addresses

    return addresses.parse_node(text)


def parse_file(text: str) -> Path:
    """Returns the whole path, since the config may be in another folder."""
    # The message does not quote the text, in case a password was typed in place of its file.
    if not os.path.isfile(path := os.path.expanduser(text)):  # noqa: PTH111, PTH113 (never raise)
        raise ValueError("there is no such file; give the path of one")
    return Path(path).absolute()


def parse_broker(text: str) -> tuple[str, int]:
    """Returns the host and the port. The host is empty for no broker."""
    if text == NONE:
        return "", 0
    found = re.fullmatch(r"(?:([\w.-]+)|\[([\da-fA-F:.]+)\])(?::([0-9]{1,5}))?", text)
    if not found or not 1 <= (port := int(found[3] or 1883)) <= 65535:
        raise ValueError(
            "write it like broker.local or 10.0.0.5:1883; a login goes in the config afterwards"
        )
    return found[1] or found[2], port


def parse_page(text: str) -> str:
    """Returns the address to listen on, or an empty text for no page."""
    if text == NONE:
        return ""
    found = re.fullmatch(r"(?:127\.0\.0\.1:|localhost:)?([0-9]{1,5})", text)
    if not found or not 1 <= int(found[1]) <= 65535:
        raise ValueError(
            "give a port, such as 8080; to reach the page from other computers, "
            "set web.listen and web.password_file in the config afterwards"
        )
    return f"127.0.0.1:{int(found[1])}"


def parse_registers(text: str) -> "list[Location]":
    from forewarn.commissioning.register_survey import parse_locations

    return parse_locations(text)


def parse_sensor_flag(text: str) -> SensorFlag:
    first, *pairs = re.split(r",\s*(?=\w+=)", text)
    is_node_id = re.match(r"(nsu?=[^;]+;)?[isgb]=.+=", first)
    place, equals, name = first.rpartition("=") if is_node_id else first.partition("=")
    keys = dict(pair.split("=", maxsplit=1) for pair in pairs)
    if not place or not equals:
        raise ValueError("write it like 40001=melt_temp, or 40001=melt_temp,scale=0.1,unit=°C")
    if unknown := [key for key in keys if key not in SENSOR_KEYS]:
        raise ValueError(f"'{unknown[0]}' is not one of {', '.join(SENSOR_KEYS)}")
    return SensorFlag(place, parse_name(name), keys)
