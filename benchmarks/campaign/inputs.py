"""A device of each kind, through which the campaign raises and clears an alarm."""

import json
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from asyncua.ua import StatusCodes

from benchmarks.campaign.parts import Faults, Link, changed, interrupted
from benchmarks.plant import Site
from tests.rig.lines import LineDevice, ended, sentence
from tests.rig.modbus import Pty, ScriptedDevice
from tests.rig.mqtt import Mosquitto
from tests.rig.opcua import OpcUaServer, node

INTERVAL_S = 0.25
DEVICE_FAILURE = 4
"""The code of a Modbus exception."""


class Input:
    """A device, a machine and a sensor of the same `name`, with the alarm `hot` above 0.

    The sensor is given the values 1, -2, 3, -4 and so on. Each raises or clears the alarm, and is
    never used again, so its event can be told from any other.
    """

    name: str
    title: str
    device: dict
    """The device's table in the config, but for the keys that all have."""
    sensors: dict[str, dict]

    def __init__(self) -> None:
        self.provoked: list[int] = []

    @property
    def value(self) -> int:
        return self.provoked[-1] if self.provoked else 0

    @property
    def raisings(self) -> list[int]:
        return self.provoked[::2]

    @property
    def is_raised(self) -> bool:
        return self.value > 0

    def provoke(self) -> None:
        number = len(self.provoked) + 1
        self.provoked.append(number if number % 2 else -number)
        self._show_value()

    def _show_value(self) -> None:
        """Puts `value` where the agent reads it."""
        raise NotImplementedError

    def faults(self) -> Faults:
        raise NotImplementedError

    def is_read(self, status: dict) -> bool:
        """Returns whether the agent has processed the present value."""
        return status["machines"][self.name]["values"][self.name] == self.value

    def is_reported_lost(self, status: dict) -> bool:
        names = f"device:{self.name}", f"sensor:{self.name}"
        return any(alarm["active"] and alarm["alarm"] in names for alarm in status["alarms"])


class _ModbusInput(Input):
    _server: ScriptedDevice

    def _show_value(self) -> None:
        self._server.registers[0] = self.value % 2**16

    def _script_fault(self, outcome: object) -> Callable:
        return lambda: changed(self._server, "script", lambda _request: outcome)


class ModbusTcpInput(_ModbusInput):
    """A Modbus TCP server."""

    name, title = "tcp", "Modbus TCP"

    def __init__(self, site: Site) -> None:
        super().__init__()
        self._server = site.close_at_end(ScriptedDevice())
        self._link = site.close_at_end(Link(self._server.port))
        self.device = self._server.settings | {"port": self._link.port}
        self.sensors = {self.name: {"device": self.name, "address": 0}}

    def faults(self) -> Faults:
        return self._link.faults() | {"exception": self._script_fault(DEVICE_FAILURE)}


class ComputedInput(_ModbusInput):
    """The quotient of two registers of a Modbus TCP server, which always answers.

    `on_poll` is called with each request.
    """

    name, title = "ratio", "Computed sensor"

    def __init__(self, site: Site, on_poll: Callable[[object], None]) -> None:
        super().__init__()
        self._server = site.close_at_end(ScriptedDevice(script=on_poll))
        self.device = self._server.settings
        self.sensors = {
            "dividend": {"device": self.name, "address": 0},
            "divisor": {"device": self.name, "address": 1},
            self.name: {"formula": "dividend / divisor"},
        }

    def faults(self) -> Faults:
        return {"division by zero": self._divide_by_zero}

    @contextmanager
    def _divide_by_zero(self) -> Iterator[None]:
        self._server.registers[1] = 0
        yield
        self._server.registers[1] = 1


class ModbusRtuInput(_ModbusInput):
    """A Modbus RTU device on a pseudo-terminal."""

    name, title = "rtu", "Modbus RTU"

    def __init__(self, site: Site) -> None:
        super().__init__()
        self._path = site.folder / "ttyUSB0"
        self._plug()
        site.stack.callback(self._unplug)
        self.device = self._server.settings
        self.sensors = {self.name: {"device": self.name, "address": 0}}

    def _plug(self) -> None:
        self._pty = Pty(self._path)
        self._server = ScriptedDevice("modbus-rtu", pty=self._pty)
        self._show_value()

    def _unplug(self) -> None:
        self._server.close()
        self._pty.unplug()

    def faults(self) -> Faults:
        return {
            "unplugged": partial(interrupted, self._unplug, self._plug),
            "silent": self._script_fault("silence"),
            "exception": self._script_fault(DEVICE_FAILURE),
            "garbage": lambda: changed(self._server, "reply", lambda *_: _garbage()),
        }


class SerialLineInput(Input):
    """A device that prints NMEA sentences on a pseudo-terminal."""

    name, title = "line", "Serial line"

    def __init__(self, site: Site) -> None:
        super().__init__()
        self._path = site.folder / "ttyUSB1"
        self._other_output: bytes | None = None
        self._plug()
        site.stack.callback(self._unplug)
        self.device = {"type": "serial-lines", "port": str(self._path), "format": "nmea"}
        self.sensors = {self.name: {"device": self.name, "line_kind": "MTW", "field": 1}}

    def _plug(self) -> None:
        self._pty = Pty(self._path)
        self._printer = LineDevice(self._pty, b"")
        self._show_value()

    def _unplug(self) -> None:
        self._printer.close()
        self._pty.unplug()

    def _show_value(self) -> None:
        line = ended(sentence(b"WIMTW,%d,C" % self.value))
        self._printer.data = line if self._other_output is None else self._other_output

    def faults(self) -> Faults:
        return {
            "unplugged": partial(interrupted, self._unplug, self._plug),
            "silent": partial(self._printing, b""),
            "garbage": lambda: self._printing(_garbage()),
            "wrong checksum": partial(self._printing, ended(b"$WIMTW,9999,C*00")),
        }

    @contextmanager
    def _printing(self, output: bytes) -> Iterator[None]:
        with changed(self, "_other_output", output):
            self._show_value()
            yield
        self._show_value()


class OpcUaInput(Input):
    """An OPC UA server, with encryption."""

    name, title = "opcua", "OPC UA"

    def __init__(self, site: Site) -> None:
        super().__init__()
        self._server = site.close_at_end(OpcUaServer(site.folder))
        self._server.add_variable("Heat", 0.0)
        self._quality = StatusCodes.Good
        self._link = site.close_at_end(Link(self._server.port))
        self.device = self._server.settings | {"url": f"opc.tcp://127.0.0.1:{self._link.port}"}
        self.sensors = {self.name: {"device": self.name, "node": node("Heat")}}

    def _show_value(self) -> None:
        self._server.set("Heat", float(self.value), status=self._quality)

    def faults(self) -> Faults:
        return self._link.faults() | {
            "server stopped": partial(interrupted, self._server.stop, self._server.restart),
            "bad quality": self._with_bad_quality,
        }

    @contextmanager
    def _with_bad_quality(self) -> Iterator[None]:
        with changed(self, "_quality", StatusCodes.BadSensorFailure):
            self._show_value()
            yield
        self._show_value()


class MqttInput(Input):
    """A sensor that publishes JSON to a broker of its own."""

    name, title = "mqtt", "MQTT input"

    def __init__(self, site: Site) -> None:
        super().__init__()
        (folder := site.folder / "input-broker").mkdir()
        self._broker = site.close_at_end(Mosquitto(folder).start())
        self._link = site.close_at_end(Link(self._broker.port))
        self._payload: Callable[[], bytes] = lambda: json.dumps({"heat": self.value}).encode()
        self.device = {"type": "mqtt", "host": "127.0.0.1", "port": self._link.port}
        self.sensors = {self.name: {"device": self.name, "topic": "hall", "field": "heat"}}
        client, stop = self._broker.subscribe("nothing").client, threading.Event()

        def publish() -> None:
            while not stop.wait(INTERVAL_S):
                client.publish("hall", self._payload())

        threading.Thread(target=publish, daemon=True).start()
        site.stack.callback(stop.set)

    def _show_value(self) -> None:
        """The next message has it."""

    def faults(self) -> Faults:
        return self._link.faults() | {
            "broker stopped": partial(interrupted, self._broker.stop, self._broker.start),
            "garbage as payload": partial(changed, self, "_payload", _garbage),
        }


def _garbage() -> bytes:
    return random.randbytes(random.randint(1, 100))
