"""The output that `[modbus_server]` turns on."""

import contextlib
import logging
import threading
import time
from typing import TYPE_CHECKING

from forewarn.config.schema import Config
from forewarn.core.alarms.commands import AgentApi
from forewarn.core.conditions.outputs import OutputProblem, OutputStatus
from forewarn.core.payloads import Payload
from forewarn.daemon.outputs.base import Output
from forewarn.daemon.outputs.listening import listen_problem
from forewarn.daemon.own_alarms import own_alarms
from forewarn.errors import InputError
from forewarn.modbus_server.address_map import Names
from forewarn.modbus_server.image import Image, build_image
from forewarn.modbus_server.map_in_use import MapInUse
from forewarn.modbus_server.server import ModbusServer
from forewarn.workers import Worker

if TYPE_CHECKING:
    from forewarn.store.store import Store

log = logging.getLogger(__name__)

BEAT_S = 1.0
SENSORS_PER_BEAT = 2000
"""The status costs the loop time for each sensor. So while no alarm changes, a config with more
sensors than this has it fetched less often than at every beat."""
_STARTING = OutputProblem("starting", transient=True)


class ModbusServerOutput(Output):
    """The output that gives the Modbus server a new image at each beat of the heartbeat.

    The beats wait for the agent's status, so they stop when its loop is stuck.
    """

    title = "The Modbus server"

    def __init__(self, config: Config, store: "Store", api: AgentApi) -> None:
        self._store, self._api = store, api
        self._server: ModbusServer | None = None
        self._listen_problem = _STARTING
        self._heartbeat = self._status_beat = self._seen_alarm_changes = 0
        self._status: Payload | None = None
        self.reconfigure(config)
        self._next_beat_at = time.monotonic()
        self._worker = Worker("modbus image", self._run)

    def status(self) -> OutputStatus:
        server = self._server
        texts = [*self._map.problems(), self._worker.failure]
        problems = [OutputProblem(text) for text in texts if text]
        problems += [] if server else [self._listen_problem]
        return OutputStatus(self._settings.listen, bool(server), tuple(problems))

    def reconfigure(self, config: Config) -> bool:
        """Adopts any config. Clients stay connected unless the address changes."""
        assert config.modbus_server
        self._settings = config.modbus_server
        self._map = MapInUse(Names.of(config, own_alarms(config)), self._store)
        sensors = sum(len(machine.sensors) for machine in config.machines.values())
        self._beats_per_status = sensors / SENSORS_PER_BEAT
        return True

    def stop(self) -> None:
        self._worker.stop.set()

    def close(self) -> None:
        self.stop()
        self._worker.join(0.5)  # no longer, since it may be waiting for the loop that calls this
        self._close_server()

    def _run(self, stop: threading.Event) -> None:
        with contextlib.suppress(InputError):  # the loop did not answer, so there is no beat
            status = self._recent_status()
            if not stop.is_set():
                self._heartbeat += 1
                self._map.sync()
                self._serve(build_image(status, self._heartbeat, self._map.addresses))
        self._next_beat_at = max(self._next_beat_at + BEAT_S, time.monotonic())
        if stop.wait(self._next_beat_at - time.monotonic()):
            self._close_server()

    def _recent_status(self) -> Payload:
        changes = self._store.alarm_changes
        is_old = self._heartbeat - self._status_beat >= self._beats_per_status
        if self._status is None or is_old or changes != self._seen_alarm_changes:
            self._status = self._api.status()
            self._status_beat, self._seen_alarm_changes = self._heartbeat, changes
        return self._status

    def _serve(self, image: Image) -> None:
        settings, server = self._settings, self._server
        if server and server.address == settings.address:
            server.publish(image)
            return
        self._close_server()
        try:
            self._server = ModbusServer(settings.address, image)
        except OSError as error:
            problem = listen_problem(error, "modbus_server.listen")
            if problem != self._listen_problem:
                log.warning("the Modbus server at %s: %s", settings.listen, problem.text)
            self._listen_problem = problem
        else:
            self._listen_problem = _STARTING

    def _close_server(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()
