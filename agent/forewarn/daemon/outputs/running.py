"""Starts, supervises and closes the outputs that the config turns on."""

import time
from collections.abc import Collection, Iterator

from forewarn.config.schema import Config
from forewarn.core.alarms.commands import AgentApi
from forewarn.core.conditions.outputs import OutputAlarm, OutputStatus
from forewarn.core.payloads import Payload
from forewarn.core.records import Finding
from forewarn.daemon.outputs.base import Output
from forewarn.daemon.outputs.registry import configured_outputs
from forewarn.store.store import Store

_BROKER_CONNECTIONS = ("broker", "sparkplug")


class Outputs:
    """The running outputs, which the main loop drives.

    It starts and closes them to match the config, collects their status, and yields the findings of
    each one's `system` alarm.
    """

    def __init__(self, store: Store, api: AgentApi) -> None:
        self._store = store
        self._api = api
        self.running: dict[str, Output] = {}
        self._alarms: dict[str, OutputAlarm] = {}

    def configure(self, config: Config) -> None:
        """Keeps each output that can adopt the config, and starts the others anew."""
        wanted = configured_outputs(config)
        kept = {n: o for n, o in self.running.items() if n in wanted and o.reconfigure(config)}
        _close_all([output for name, output in self.running.items() if name not in kept])
        self.running = {}
        self._alarms = {name: alarm for name, alarm in self._alarms.items() if name in wanted}
        # This is done here, since the last destination's position must go when it is removed.
        self._store.configure_readers(config.notify)
        for name, start in wanted.items():
            output = self.running[name] = kept.get(name) or start(config, self._store, self._api)
            self._alarms.setdefault(name, OutputAlarm(name, output.title))

    def findings(self) -> Iterator[Finding]:
        """Yields the condition of each output's alarm, once its delay has passed."""
        now = time.monotonic()  # connecting takes real time, however fast the demo's clock runs
        statuses = self._statuses()
        for name, status in statuses.items():
            other = self.running[name].shares_server_with
            if other and not status.connected and not statuses[other].connected:
                self._alarms[name].pause()
            elif finding := self._alarms[name].check(now, status):
                yield finding

    def status(self) -> Payload:
        """Returns each output's status. The key `broker` sums up all connections to the broker."""
        statuses, broker = self._statuses(), None
        if "broker" in statuses:
            problems = (statuses[name].problem for name in _BROKER_CONNECTIONS if name in statuses)
            broker = {
                "connected": statuses["broker"].connected,
                "problem": "; ".join(dict.fromkeys(filter(None, problems))) or None,
            }
        return {"broker": broker, "outputs": {n: each.payload() for n, each in statuses.items()}}

    def wake(self) -> None:
        """Tells each output that there is something new to send."""
        for output in self.running.values():
            output.wake()

    def close(self) -> None:
        _close_all(self.running.values())

    def _statuses(self) -> dict[str, OutputStatus]:
        return {name: output.status() for name, output in self.running.items()}


def _close_all(outputs: Collection[Output]) -> None:
    for output in outputs:
        output.stop()
    for output in outputs:
        output.close()
