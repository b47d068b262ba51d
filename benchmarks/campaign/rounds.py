"""The schedule of the faults, the alarms and the checks."""

import itertools
import random
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from benchmarks.campaign.agent import Agent
from benchmarks.campaign.broker import Broker, BrokerLink, JsonTopics, SparkplugHost
from benchmarks.campaign.destinations import MailDestination, WebhookDestination
from benchmarks.campaign.inputs import (
    INTERVAL_S,
    ComputedInput,
    Input,
    ModbusRtuInput,
    ModbusTcpInput,
    MqttInput,
    OpcUaInput,
    SerialLineInput,
)
from benchmarks.campaign.parts import Output, Part, await_no_problems
from benchmarks.campaign.servers import ModbusServerClient, PageClient
from benchmarks.plant import Site

CLOCK_OFFSETS_S = (-3e8, -86_400, -90, 90, 86_400, 3e8)
RELOADS = ("devices changed", "invalid", "sensor added or removed", "unchanged")
LONGEST_KILL_DELAYS_S = (0.002, 0.005, 0.3)
"""After a poll. With the first two, the kill often comes before the broker has the event."""
LOG_CHARACTERS = 10_000
"""How much of the end of the agent's log is shown with a failure."""


class Campaign:
    """A real agent with every input and output, and the faults that it meets.

    Each round has one kill. Half of the inputs and of the agent's servers fail for a part of a
    round, and the other half in the next. The other parts take turns in the same way, but their
    faults last for two whole rounds.
    """

    def __init__(self, site: Site, seed: int) -> None:
        self._random = random.Random(seed)
        self.faults: dict[str, Counter[str]] = defaultdict(Counter)
        """How often each part has met each kind of fault."""
        self._polled = threading.Event()
        self._rounds = itertools.count()
        self._reloads, self._offsets = itertools.cycle(RELOADS), self._in_turn(CLOCK_OFFSETS_S)
        self._timeout_changed = self._has_spare_sensor = False
        self.agent = Agent(site, self._config_tables)
        self.inputs: list[Input] = [
            ModbusTcpInput(site),
            ModbusRtuInput(site),
            SerialLineInput(site),
            OpcUaInput(site),
            MqttInput(site),
            ComputedInput(site, self._on_poll),
        ]
        broker = Broker(site)
        self._link = site.close_at_end(BrokerLink(site.broker.guarded_port))
        self.topics = JsonTopics(site, self.inputs)
        self.sparkplug = SparkplugHost(site, self.inputs)
        self.mail = MailDestination(site, self.inputs)
        self.webhook = WebhookDestination(site, self.inputs)
        self.modbus = ModbusServerClient(self.inputs, self.agent.disk.folder)
        self.page = PageClient(self.inputs, self.topics)
        destinations, self._servers = [self.mail, self.webhook], [self.modbus, self.page]
        self.outputs: list[Output] = [self.topics, self.sparkplug, *destinations, *self._servers]
        brief: list[Part] = [*self.inputs, *self._servers]
        lasting: list[Part] = [broker, self._link, *destinations, self.agent.disk]
        self._briefly_failing = self._halves(brief)
        self._long_failing = self._halves([part for part in lasting if part.faults()])
        self._next_fault = {part: self._in_turn(part.faults().items()) for part in brief + lasting}
        self.agent.start()

    @property
    def fault_count(self) -> int:
        return sum(kinds.total() for kinds in self.faults.values())

    def run_rounds(self, rounds: int) -> None:
        """Runs an even number of rounds. Every output must then catch up, without a restart."""
        try:
            self._await_normal_state()
            for _ in range(rounds // 2):
                with self._failing(next(self._long_failing)):
                    # These events are sent before the agent can notice that a link has gone silent.
                    self._provoke(self.inputs)
                    self._await_readings(self.inputs)
                    self._run_round(next(self._rounds))
                    self._run_round(next(self._rounds))
            await_no_problems(self.output_problems, pause_s=1)
            self.agent.check_health()
        except Exception as error:
            error.add_note(f"The agent's log ends:\n{self.agent.daemon.log[-LOG_CHARACTERS:]}")
            raise

    def output_problems(self) -> list[str]:
        return [f"{each.title}: {text}" for each in self.outputs for text in each.problems()]

    def _run_round(self, number: int) -> None:
        parts = next(self._briefly_failing)
        working = [each for each in self.inputs if each not in parts]
        broken = [each for each in self.inputs if each in parts]
        # A restart would hide a connection that never recovers, so most kills come afterwards.
        is_killed_meanwhile = number % 3 == 2
        with self._failing(parts):
            if self.agent.has_old_config:
                self.agent.reload()
            self.agent.await_status(
                lambda status: [
                    f"{each.title}: its fault raises no alarm"
                    for each in broken
                    if not each.is_reported_lost(status)
                ]
            )
            self._provoke(self.inputs)
            if number % 2:
                self._reload(next(self._reloads))
            if number % 3 == 1:
                self.agent.set_clock(next(self._offsets))
                self.faults["Clock"]["set"] += 1
            self._await_readings(working)
            if is_killed_meanwhile:
                self._provoke_and_kill(working, may_damage=number % 2 == 0)
        self._await_normal_state()
        if not is_killed_meanwhile:
            self._provoke_and_kill(self.inputs, may_damage=number % 2 == 0)
            self._await_normal_state()

    @contextmanager
    def _failing(self, parts: list[Part]) -> Iterator[None]:
        with ExitStack() as stack:
            for part in parts:
                kind, fault = next(self._next_fault[part])
                stack.enter_context(fault())
                self.faults[part.title][kind] += 1
            yield

    def _provoke(self, inputs: list[Input]) -> None:
        for each in inputs:
            each.provoke()

    def _await_readings(self, inputs: list[Input]) -> None:
        """An input keeps its value until the agent has processed it, whatever happens meanwhile."""
        self.agent.await_status(
            lambda status: [
                f"{each.title}: {each.value} is not read, or the input still counts as lost"
                for each in inputs
                if not each.is_read(status) or each.is_reported_lost(status)
            ]
        )

    def _await_normal_state(self) -> None:
        self._await_readings(self.inputs)
        await_no_problems(
            lambda: [
                f"{each.title}: {text}" for each in self._servers for text in each.state_problems()
            ]
        )

    def _on_poll(self, _request: object) -> None:
        self.agent.disk.keep_full()
        self._polled.set()

    def _provoke_and_kill(self, inputs: list[Input], may_damage: bool) -> None:
        self._provoke(inputs)
        self._polled.clear()
        self._polled.wait(10)
        time.sleep(self._random.uniform(0, self._random.choice(LONGEST_KILL_DELAYS_S)))
        self.agent.kill()
        self.faults["Agent"]["killed"] += 1
        if is_damaged := may_damage and not self.agent.disk.is_full:
            self._damage_a_page()
        self.agent.start()
        if self._random.random() < 0.15:
            time.sleep(self._random.uniform(0.2, 2))
            self.agent.kill()
            self.faults["Agent"]["killed while starting"] += 1
            self.agent.start()
        self._await_readings(inputs)
        if is_damaged:
            self.agent.disk.remove_damaged_database()

    def _damage_a_page(self) -> None:
        """Spares the only copy of an event that an output still needs: nothing could recover it."""
        told = self.mail.raisings_told(), self.webhook.raisings_told()

        def awaits_notification(event: dict) -> bool:
            return (event["kind"], event["change"]) == ("limit", "raised") and any(
                event["sensors"][0]["value"] not in each[event["machine"]] for each in told
            )

        seqs = {e["id"]: e["seq"] for e in self.topics.scada.events() if not awaits_notification(e)}
        kind, ids = self.agent.disk.damage_a_page(self._random, set(seqs))
        self.page.destroyed_seqs |= {seqs[each] for each in ids}
        self.faults["Database page"][kind] += 1

    def _reload(self, kind: str) -> None:
        self._timeout_changed ^= kind == "devices changed"
        self._has_spare_sensor ^= kind == "sensor added or removed"
        self.agent.reload(is_valid=kind != "invalid")
        self.faults["Reload"][kind] += 1

    def _config_tables(self) -> dict:
        timing = {"interval": f"{INTERVAL_S}s", "stale_after": "1s"}
        devices = {each.name: each.device | timing for each in self.inputs}
        machines = {
            each.name: {
                "step": "5s",
                "sensors": dict(each.sensors),
                "alarms": {"hot": {"sensor": each.name, "above": 0, "priority": "critical"}},
            }
            for each in self.inputs
        }
        if self._timeout_changed:
            devices["tcp"]["timeout"] = "400ms"
        if self._has_spare_sensor:
            machines["tcp"]["sensors"]["spare"] = {"device": "tcp", "address": 1}
        broker = {"host": "127.0.0.1", "port": self._link.port, "keepalive": "2s"}
        return {
            "devices": devices,
            "machines": machines,
            "mqtt": broker | {"sparkplug": {"group": "plant"}},
            "notify": {"mail": self.mail.settings, "webhook": self.webhook.settings},
            "modbus_server": self.modbus.settings,
            "web": self.page.settings,
        }

    def _in_turn(self, items) -> Iterator:
        """Yields all the items in a random order, over and over."""
        return itertools.cycle(self._random.sample(list(items), len(items)))

    def _halves(self, parts: list[Part]) -> Iterator[list[Part]]:
        """Yields a random half of the parts and then the other half, over and over."""
        while True:
            shuffled = self._random.sample(parts, len(parts))
            yield from (shuffled[::2], shuffled[1::2])
