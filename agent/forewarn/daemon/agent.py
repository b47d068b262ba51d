"""The agent's one loop. Pollers put work in its inbox; it runs the pipeline and fills the store."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from functools import partial

from forewarn.config.schema import Config
from forewarn.core.pipeline import Output, Pipeline
from forewarn.core.records import Event
from forewarn.daemon.clock import Clock
from forewarn.daemon.systemd import Notifier
from forewarn.daemon.wiring import Wiring
from forewarn.daemon.workers import Worker
from forewarn.store.frames import Layout
from forewarn.store.store import Store
from forewarn.uplink.link import FAREWELL, Link
from forewarn.uplink.topics import JsonSpeaker
from forewarn_bridge.readings import Bus, Reading
from forewarn_models.bundle import Bundle

log = logging.getLogger(__name__)
MAX_WAITING = 10_000


class Agent:
    def __init__(self, config: Config, clock: Clock) -> None:
        self._config = config
        self._clock = clock
        self._inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._running = True
        self._store = Store(config.agent.data_dir)
        self._wiring = Wiring(config)
        bundles = {name: Bundle.read(m.model) for name, m in config.machines.items() if m.model}
        self._pipeline = Pipeline(config.machines, bundles, self._store.alarms().values())
        speaker = JsonSpeaker(config.agent.id, self._store)
        self._links = [Link(config.mqtt, speaker)] if config.mqtt else []

    def stop(self) -> None:
        """Ends `run`, after the work already in the inbox. Safe in a signal handler."""
        self._inbox.put(lambda: setattr(self, "_running", False))

    def run(self) -> None:
        notifier = Notifier()
        pollers = [Worker(bus.name, partial(self._poll, bus)) for bus in self._wiring.buses()]
        uplinks = [Worker("uplink", link.run) for link in self._links]
        notifier.send("READY=1")
        try:
            while self._running:
                if notifier.hungry():
                    notifier.feed("watching")
                try:
                    self._inbox.get(timeout=0.5)()
                except queue.Empty:
                    continue
        finally:
            notifier.send("STOPPING=1")
            for worker in pollers + uplinks:
                worker.stop.set()
            for link, worker in zip(self._links, uplinks, strict=True):
                link.wake()
                worker.join(FAREWELL + 1)
                link.close()
            self._store.close()

    def _poll(self, bus: Bus, stop: threading.Event) -> None:
        try:
            for tick in self._clock.ticks(bus.interval, stop):
                for reading in bus.poll(tick):
                    while self._clock.patient and self._inbox.qsize() > 100 and not stop.is_set():
                        time.sleep(0.001)
                    if self._inbox.qsize() < MAX_WAITING:
                        self._inbox.put(partial(self._take, tick, reading))
        finally:
            bus.close()

    def _take(self, tick: float, reading: Reading) -> None:
        for sample in self._wiring.samples(tick, reading):
            self._keep(self._pipeline.feed(sample))

    def _keep(self, output: Output) -> None:
        if not output:
            return
        events = [item for item in output if isinstance(item, Event)]
        if events:
            self._store.add_events(events)
        for item in output:
            if isinstance(item, Event):
                log.info("%s %s: %s", "/".join(item.key), item.change, item.alarm.finding.message)
            else:
                machine = self._config.machines[item.frame.machine]
                layout = Layout(item.frame.machine, machine.step, tuple(machine.sensors))
                self._store.add_frame(item, layout)
        for link in self._links:
            link.wake()
