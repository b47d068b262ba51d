"""The drivers for the four Modbus device types."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

from msgspec.structs import replace

from forewarn_bridge.driver import (
    AnySource,
    Driver,
    PlannedRead,
    PolledDevice,
    ProbeResult,
    SettingError,
)
from forewarn_bridge.modbus.bus import ModbusBus
from forewarn_bridge.modbus.data_types import BYTES_BY_TYPE
from forewarn_bridge.modbus.decoding import BIT_TABLES, address_count, parse_register_number
from forewarn_bridge.modbus.master import ModbusMaster
from forewarn_bridge.modbus.planning import plan_exponent_checks, plan_requests
from forewarn_bridge.modbus.unit import ModbusUnit, PollData
from forewarn_bridge.settings import Device, SensorSource

TURNAROUND_S = 0.01
"""The time that the request plan allows a serial device to begin its response."""


class ModbusDriver(Driver):
    """The base class of the Modbus drivers, which differ only in how they reach a device."""

    shares_bus = True
    device_keys: ClassVar[tuple[str, ...]] = (
        "unit", "timeout", "max_registers", "max_gap", "one_per_request", "connect_delay",
        "request_delay",
    )  # fmt: skip
    sensor_keys = (
        "table", "address", "register", "type", "order", "bit", "register_bits", "exponent_address",
    )  # fmt: skip

    def build_bus(self, devices: Sequence[PolledDevice]) -> ModbusBus:
        first = devices[0].settings
        units = [ModbusUnit(*device) for device in devices]
        return ModbusBus(first.bus, ModbusMaster(first), units)

    def default_port(self, device: Device) -> int:
        return 502

    def check_device(self, device: Device) -> None:
        if not 0 < device.timeout <= 60:
            raise SettingError("timeout", "must be above 0 and at most 60s")
        for pause in ("connect_delay", "request_delay"):
            if getattr(device, pause) > 60:
                raise SettingError(pause, "must be at most 60s")
        if self.serial and device.unit == 0:
            raise SettingError("unit", "0 is the broadcast address, which nothing answers")

    def resolve_source(self, name: str, source: AnySource, device: Device) -> AnySource:
        """Returns the source with its `table` and `address` filled in from any `register`."""
        source = _resolve_register_number(source)
        _check_register_bits(source)
        _check_location(source, device)
        return source

    def plan(self, device: PolledDevice) -> Iterator[PlannedRead]:
        settings = device.settings
        requests = plan_requests(settings, device.sources)
        checks = plan_exponent_checks(settings, requests)
        for request in (*checks.before, *requests, *checks.after):
            seconds = request.transmission_time_s(settings) + settings.request_delay
            record: dict[str, object] = {
                "record": "request",
                "unit": settings.unit,
                "table": request.table,
                "address": request.start,
                "count": request.count,
                "wire_ms": round(1000 * seconds, 1) or None,
            }
            positions = list(dict.fromkeys(span.position for span in request.spans))
            yield PlannedRead(record, positions, seconds + TURNAROUND_S * self.serial)

    def probe(self, device: PolledDevice) -> list[ProbeResult]:
        """Returns each sensor's value, its raw registers and the latency of its request."""
        unit, data = ModbusUnit(*device), PollData()
        latencies_ms: dict[int, float] = {}
        with contextlib.closing(ModbusMaster(device.settings)) as master:
            try:
                for response in unit.send_requests(master):
                    if not latencies_ms:
                        master.check_answered_once(device.settings)
                    data.add(response)
                    for span in response.request.spans:
                        latencies_ms[span.position] = round(1000 * response.latency_s, 1)
            except OSError as error:
                for position, source in enumerate(device.sources):
                    if position not in data.words or source.exponent_address is not None:
                        data.problems.setdefault(position, str(error))
        reading = unit.decode(data)
        return [
            ProbeResult(
                raw=_format_raw(data, position),
                value=None if math.isnan(value) else value,
                latency_ms=latencies_ms.get(position),
                problem=reading.problems.get(position),
            )
            for position, value in enumerate(reading.values)
        ]


class ModbusTcpDriver(ModbusDriver):
    """The driver for Modbus TCP."""

    serial = False
    device_keys = (*ModbusDriver.device_keys, "close_after_poll")


class ModbusRtuOverTcpDriver(ModbusDriver):
    """The driver for Modbus RTU frames that a serial server passes over TCP unchanged."""

    serial = False
    device_keys = (*ModbusDriver.device_keys, "echo", "close_after_poll")


class ModbusSerialDriver(ModbusDriver):
    """The driver for Modbus RTU and Modbus ASCII on a serial port."""

    serial = True
    device_keys = (*ModbusDriver.device_keys, "echo")


def _format_raw(data: PollData, position: int) -> str | None:
    """Returns a sensor's words in hexadecimal, followed by those of its exponent."""
    if position not in data.words:
        return None
    raw = data.words[position].hex(" ", 2).upper()
    if exponent := data.exponent_words.get(position):
        return f"{raw}, exponent {exponent.hex(' ', 2).upper()}"
    return raw


def _resolve_register_number(source: AnySource) -> AnySource:
    if (register := source.register) is None:
        return source
    if source.address is not None:
        raise SettingError("", "give address or register, not both")
    try:
        table, address = parse_register_number(register)
    except ValueError as error:
        raise SettingError("register", str(error)) from error
    if source.table not in ("holding", table):
        raise SettingError("table", f"register {register} is in {table}; leave table out")
    return replace(source, table=table, address=address)


def _check_register_bits(source: SensorSource) -> None:
    if source.register_bits == 16:
        return
    if source.table in BIT_TABLES:
        raise SettingError("register_bits", "is for a holding or input register")
    if 8 * BYTES_BY_TYPE[source.type] % source.register_bits:
        raise SettingError(
            "type",
            f"{source.type} does not fill 32-bit registers; set one such as float32 or int32",
        )


def _check_location(source: SensorSource, device: Device) -> None:
    count = address_count(source)
    if source.address is None:
        raise SettingError("address", "is missing; add it, or register as in the manual")
    if source.address + count > 65536:
        raise SettingError("address", f"a {source.type} here runs past address 65535")
    if count > device.max_registers:
        raise SettingError("type", f"takes more registers than {source.device}'s max_registers")
    if source.bit is not None:
        bits = 8 * BYTES_BY_TYPE[source.type]
        if source.table in BIT_TABLES or "int" not in source.type:
            raise SettingError("bit", "is for an int or a uint in a holding or input register")
        if source.bit >= bits:
            raise SettingError("bit", f"a {source.type} has bits 0 to {bits - 1}")
    if source.exponent_address is not None:
        if source.table in BIT_TABLES or source.bit is not None:
            raise SettingError("exponent_address", "is for a number, and not for one bit")
        if source.address <= source.exponent_address < source.address + count:
            raise SettingError(
                "exponent_address", "is an address of the value itself; it is counted from 0"
            )
