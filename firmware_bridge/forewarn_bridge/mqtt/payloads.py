"""The decoding of MQTT payloads: plain numbers, JSON, and numbers packed into bits."""

import json
import re
import struct
from dataclasses import dataclass
from functools import cached_property

from forewarn_bridge.mqtt.paths import JsonDocument, JsonPath
from forewarn_bridge.readings import NoValueError
from forewarn_bridge.settings import SensorSource

MAX_PAYLOAD_BYTES = 1_000_000
"""A larger message is not read. This has room for a vibration waveform of 100,000 points."""
MAX_QUOTED_CHARACTERS = 64
"""How much of a value is shown. IO-Link's longest process data has this many hexadecimal digits."""

# A unit must be set apart from the digits, so that the hexadecimal "00EB" is not taken for 0.
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?:(?: |(?=[°%]))[^\d\s]+[23]?)?"
)
_BOOLEAN_WORDS = {"true": 1, "on": 1, "false": 0, "off": 0}
_NOT_FINITE_IN_C = re.compile(r"(?<=[:,\[]) ?-?(?:nan|inf)(?=\s*[,\]}])")
"""What `printf` writes for a failed measurement. It is not JSON, but firmware sends it."""


class UnreadableMessageError(Exception):
    """An error raised when a message says nothing about any value."""


@dataclass
class Message:
    """A message from the broker. It is decoded once, however many sensors read it."""

    topic: str
    payload: bytes
    """The payload, which is left out if it is too large."""
    size: int
    is_retained: bool = False
    """Whether the broker had stored it before the subscription, so that its age is unknown."""

    def text(self) -> str:
        """Returns the payload as text, or raises `UnreadableMessageError`."""
        if self.size > MAX_PAYLOAD_BYTES:
            raise UnreadableMessageError(
                f"its message has {self.size:,} bytes, over the limit of {MAX_PAYLOAD_BYTES:,}; "
                "publish the value in a smaller one"
            )
        if not self._text:
            raise UnreadableMessageError("its message is empty")
        return self._text

    def json(self) -> JsonDocument:
        """Returns the JSON in the payload, or raises `UnreadableMessageError`."""
        if isinstance(document := self._document_or_problem, str):
            raise UnreadableMessageError(document)
        return document

    @cached_property
    def _text(self) -> str:
        # Firmware in C often publishes the NUL that ends its string.
        return self.payload.decode("utf-8-sig", "replace").rstrip("\0").strip()

    @cached_property
    def _document_or_problem(self) -> JsonDocument | str:
        text = self.text()
        try:
            try:
                return JsonDocument(json.loads(text))
            except ValueError:
                return JsonDocument(json.loads(_NOT_FINITE_IN_C.sub("null", text), strict=False))
        except RecursionError:
            return "its message is nested too deeply"
        except ValueError:
            return f"its message is not JSON: {shorten(text)!r}"


def shorten(value: object) -> str:
    """Returns the start of a JSON value as text, without the content of a list or an object."""
    if isinstance(value, dict):
        return "{…}"
    if isinstance(value, list):
        items = value[:MAX_QUOTED_CHARACTERS]
        value = str(items) if all(isinstance(item, int | float) for item in items) else "[…]"
    text = value if isinstance(value, str) else json.dumps(value)
    text = text if len(text) <= MAX_QUOTED_CHARACTERS else f"{text[:MAX_QUOTED_CHARACTERS]}…"
    return text.encode(errors="replace").decode()  # JSON can hold half of a surrogate pair


def to_number(value: object) -> float:
    """Returns the number in a JSON value or in text. Raises `NoValueError` if it holds none."""
    if isinstance(value, str):
        text = value.strip().strip('"')
        if len(text) <= MAX_QUOTED_CHARACTERS and (found := _NUMBER.fullmatch(text)):
            return float(found[1])
        if text.lower() in _BOOLEAN_WORDS:
            return _BOOLEAN_WORDS[text.lower()]
        advice = "; if that is JSON, give the value's path as field" * text.startswith(("{", "["))
        raise NoValueError(f"it reads {shorten(value)!r}, which is no number{advice}")
    if isinstance(value, float) or (isinstance(value, int) and value.bit_length() <= 128):
        return value
    advice = "; give the path of one value in it" * isinstance(value, dict | list)
    raise NoValueError(f"it reads {shorten(value)}, which is no number{advice}")


def unpack_bits(value: object, source: SensorSource) -> float:
    """Returns the number in the sensor's bits of a JSON value, or raises `NoValueError`."""
    length = source.bit_length
    assert length, "only a sensor with a bit_length has bits"
    end = source.bit_offset + length
    if isinstance(value, int):
        whole = value
    elif end > 8 * len(data := _to_bytes(value)):
        raise NoValueError(f"it has {8 * len(data)} bits, but bit_offset and bit_length need {end}")
    else:
        whole = int.from_bytes(data)
    bits = (whole >> source.bit_offset) % (1 << length)
    if source.bit_type == "float":
        return float(struct.unpack(">f" if length == 32 else ">d", bits.to_bytes(length // 8))[0])
    is_negative = source.bit_type == "signed" and bits >> (length - 1)
    return bits - (1 << length) if is_negative else bits


def _to_bytes(value: object) -> bytes:
    try:
        if isinstance(value, str):
            return bytes.fromhex(value.removeprefix("0x"))
        if isinstance(value, list):
            return bytes(value)
    except (TypeError, ValueError):
        pass
    raise NoValueError(
        f"it reads {shorten(value)!r}, which is not hexadecimal text, bytes or a whole number"
    )


def is_ifm_process_data(path: JsonPath) -> bool:
    """Returns whether a path leads to the process data of an ifm IO-Link master.

    That is hexadecimal text which often looks decimal: "0164" means 356.
    """
    keys = [step for step in path if isinstance(step, str)]
    return len(keys) > 1 and keys[-1] == "data" and keys[-2].endswith(("/pdin", "/pdout"))
