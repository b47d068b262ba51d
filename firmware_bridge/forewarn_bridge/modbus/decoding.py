"""Between the bytes on the wire and numbers."""

import struct

from forewarn_bridge.settings import DataType, Order, Source

BIT_TABLES = ("coil", "discrete")
FORMATS: dict[DataType, struct.Struct] = {
    "int16": struct.Struct(">h"),
    "uint16": struct.Struct(">H"),
    "int32": struct.Struct(">i"),
    "uint32": struct.Struct(">I"),
    "int64": struct.Struct(">q"),
    "uint64": struct.Struct(">Q"),
    "float16": struct.Struct(">e"),
    "float32": struct.Struct(">f"),
    "float64": struct.Struct(">d"),
}


def width(source: Source) -> int:
    """How many addresses the value takes."""
    return 1 if source.table in BIT_TABLES else FORMATS[source.type].size // 2


def reorder(data: bytes, order: Order) -> bytes:
    """Convert between the device's byte order and big-endian, either way."""
    if order == "ABCD":
        return data
    if order == "DCBA":
        return data[::-1]
    words = [data[at : at + 2] for at in range(0, len(data), 2)]
    return b"".join(words[::-1] if order == "CDAB" else [word[::-1] for word in words])


def decode(data: bytes, offset: int, source: Source) -> float:
    """The raw number that starts `offset` addresses into a reply's data."""
    if source.table in BIT_TABLES:
        return data[offset // 8] >> offset % 8 & 1
    layout = FORMATS[source.type]
    own = data[2 * offset : 2 * offset + layout.size]
    number: float = layout.unpack(reorder(own, source.order))[0]
    return number
