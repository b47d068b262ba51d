"""How to reach a device, and where in it a sensor's value lies.

The docstring under each field is its entry in the config reference.
"""

from typing import Annotated, Literal, NewType

from msgspec import Meta, Struct

Seconds = NewType("Seconds", float)
Table = Literal["holding", "input", "coil", "discrete"]
DataType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"
]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]


class Device(Struct, frozen=True, kw_only=True):
    """Every device."""

    type: str
    """`modbus-tcp`."""
    interval: Seconds = Seconds(1.0)
    """Time between polls."""
    stale_after: Seconds = Seconds(5.0)
    """How long the device, or one of its sensors, may give no value before a `system` alarm."""


class ModbusDevice(Device, frozen=True, kw_only=True):
    """Every Modbus device."""

    unit: Annotated[int, Meta(ge=0, le=255)] = 1
    """The unit id (slave address)."""
    timeout: Seconds = Seconds(0.5)
    """How long to wait for a reply."""
    max_registers: Annotated[int, Meta(ge=1, le=125)] = 125
    """The most registers in one request."""
    max_gap: Annotated[int, Meta(ge=0, le=125)] = 16
    """The most unused addresses to read through in order to save a request."""


class NetworkModbus(ModbusDevice, frozen=True, kw_only=True):
    """`modbus-tcp`."""

    host: Annotated[str, Meta(min_length=1)]
    """Name or address. Devices with the same host and port share one connection."""
    port: Annotated[int, Meta(ge=1, le=65535)] = 502
    """TCP port."""

    @property
    def bus(self) -> str:
        return f"{self.host}:{self.port}"


AnyDevice = NetworkModbus
DEVICE_TYPES: dict[str, type[AnyDevice]] = {"modbus-tcp": NetworkModbus}


class Source(Struct, frozen=True, kw_only=True):
    """Where a sensor's value comes from."""

    device: str = ""
    """The device to read. A config without devices, for history files, leaves it out."""
    table: Table = "holding"
    """The Modbus table."""
    address: Annotated[int, Meta(ge=0, le=65535)] | None = None
    """The address as on the wire, counted from 0."""
    type: DataType = "int16"
    """How the registers encode the number. Coils and discrete inputs ignore it."""
    order: Order = "ABCD"
    """Byte order: `ABCD` is big-endian, `CDAB` swaps words, `BADC` swaps bytes, `DCBA` both."""
    scale: float = 1.0
    """The value is raw × scale + offset."""
    offset: float = 0.0
    """See `scale`."""
    invalid: tuple[float, ...] = ()
    """Raw values that mean "no reading", compared before scaling."""
