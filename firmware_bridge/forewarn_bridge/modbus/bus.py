"""Polls the Modbus units that share a connection."""

import math
from collections.abc import Iterator, Sequence

from forewarn_bridge.modbus.decoding import decode
from forewarn_bridge.modbus.master import Master, Refused
from forewarn_bridge.modbus.planning import plan
from forewarn_bridge.readings import NoValue, Reading, scaled
from forewarn_bridge.settings import ModbusDevice, Source


class Unit:
    def __init__(self, name: str, device: ModbusDevice, sources: Sequence[Source]) -> None:
        self.name = name
        self.device = device
        self.sources = sources
        self.requests = plan(device, sources)

    def read(self, master: Master) -> Reading:
        values = [math.nan] * len(self.sources)
        problems = {}
        for request in self.requests:
            try:
                data = master.read(self.device, request)
            except (OSError, Refused) as error:
                return Reading.failed(self.name, len(values), str(error))
            for start, _, position in request.spans:
                source = self.sources[position]
                try:
                    values[position] = scaled(decode(data, start - request.start, source), source)
                except NoValue as problem:
                    problems[position] = str(problem)
        return Reading(self.name, values, problems)


class ModbusBus:
    def __init__(self, name: str, master: Master, units: Sequence[Unit]) -> None:
        self.name = name
        self.interval: float = min(unit.device.interval for unit in units)
        self._master = master
        self._units = units

    def poll(self, now: float) -> Iterator[Reading]:
        for unit in self._units:
            yield unit.read(self._master)

    def close(self) -> None:
        self._master.close()
