"""Provokes alarms amid faults of the agent, its disk and its broker, and checks what SCADA got.

Each provocation is a register value that is never used again, so its event can be told from any
other. The value stands until the agent has judged it, however often the agent dies meanwhile.
"""

import itertools
import random
import re
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import click

from benchmarks.markdown import table
from benchmarks.plant import Site, site
from tests.rig.agents import oven_config, set_offset
from tests.rig.damage import damage_page, pages_by_kind, read_page
from tests.rig.disks import fill, small_disk
from tests.rig.modbus import ScriptedDevice
from tests.rig.proxy import Proxy
from tests.rig.waiting import eventually

LIMIT = 100
LEAPS = (-3e8, -86_400, -90, 90, 86_400, 3e8)
OUTAGES = ("cut", "stall", "swallow", "deaf", "stopped")
BROKERS = {
    "denies events": ("topic deny forewarn/test/events", ""),
    "no retention": ("", "retain_available false"),
    # The upgrade lets the subscriber's session queue what comes while it reconnects.
    "QoS 0 only": ("max_qos 0", "upgrade_outgoing_qos true"),
    "small packets": ("", "max_packet_size 420"),
    "denies telemetry": ("topic deny forewarn/test/telemetry/#", ""),
    "two in flight": ("", "max_inflight_messages 2\nmax_keepalive 10"),
    "plain": ("", ""),
}
"""Mosquitto's settings for the agent's listener, or an access rule; and those for all listeners."""
FAULTS = ("kills", "outages", "full disks", "clock leaps", "damaged pages", "changes of broker")


@dataclass(frozen=True)
class Verdict:
    faults: Counter[str]
    damaged: Counter[str]
    """By kind of page."""
    provoked: int
    lost: int
    reordered: int
    resent: int
    """Copies under the same id, which are allowed."""
    doubled: int
    """Under another id, with other content, or never provoked."""


class Campaign:
    def __init__(self, place: Site, seed: int) -> None:
        self._place = place
        self._random = random.Random(seed)
        self._faults: Counter[str] = Counter()
        self._provoked: list[int] = []
        self._polled = threading.Event()
        self._hogging = False
        self._disk = place.folder / "var"
        self._can_fill = place.stack.enter_context(small_disk(self._disk, megabytes=24))
        self._broker_settings = ("allow_anonymous true", "")
        self._damaged: Counter[str] = Counter()
        self._scada = place.broker.subscribe("forewarn/test/events")
        self._proxy = place.own(Proxy(place.broker.guarded))
        self._plc = place.own(ScriptedDevice(script=self._on_poll))
        self._config = oven_config(
            place.folder, self._plc.port, self._proxy.port, mqtt='keepalive = "2s"'
        )
        self._offset = set_offset(place.folder / "offset", 0)
        self._daemon = place.start(self._config, offset=self._offset)
        eventually(self._daemon.status)

    def run(self, kills: int) -> Verdict:
        """Every kind of fault comes round in turn, each at its own pace."""
        for number in range(kills):
            if number % 3 != 2:
                self._link(OUTAGES[number // 3 % len(OUTAGES)] if number % 3 else "pass")
            if self._can_fill and number % 10 in (3, 8):
                self._hog(number % 10 == 3)
            if number % 4 == 2:
                set_offset(self._offset, self._random.choice(LEAPS))
                self._faults["clock leaps"] += 1
            if number % 2:
                self._change_broker(list(BROKERS)[number // 2 % len(BROKERS)])
            for _ in range(self._random.randint(1, 4)):
                self._provoke()
                self._await_judgement()
            self._provoke()
            self._kill(damage=not self._hogging and number % 2 == 0)
            self._await_judgement()
        self._change_broker("plain")
        self._link("pass")
        self._hog(False)
        with suppress(AssertionError):  # what has not come by then is lost
            eventually(lambda: self._provoked[-1] in self._values(), timeout=60)
        return self._verdict()

    def _on_poll(self, _asked: object) -> None:
        if self._hogging:  # as a runaway log would, it takes whatever is given up
            fill(self._disk)
        self._polled.set()

    def _hog(self, on: bool) -> None:
        self._hogging = on
        self._faults["full disks"] += on
        if not on:
            time.sleep(0.1)
            (self._disk / "hog").unlink(missing_ok=True)

    def _link(self, mode: str) -> None:
        if self._proxy.mode == "stopped":
            self._place.broker.start(*self._broker_settings)
        self._proxy.mode = mode
        self._faults["outages"] += mode != "pass"
        if mode == "stopped":
            self._place.broker.stop()

    def _change_broker(self, name: str) -> None:
        broker, (listener, general) = self._place.broker, BROKERS[name]
        if listener.startswith("topic deny"):
            listener = broker.rules(f"topic #\n{listener}")
        else:
            listener = f"allow_anonymous true\n{listener}"
        self._broker_settings = listener, general
        self._faults["changes of broker"] += 1
        if self._proxy.mode != "stopped":
            broker.restart(*self._broker_settings)

    def _damage_a_page(self) -> None:
        """Of the kind that has been spared longest. A page that holds the only copy of an event
        which SCADA has not had is left alone: no software could get that back."""
        path, received = self._disk / "forewarn.db", {e["id"] for e in self._scada.events()}
        pages = pages_by_kind(path)
        pages["events leaf"] = [
            number
            for number in pages["events leaf"]
            if received.issuperset(
                re.findall('"id":"(.{36})', read_page(path, number).decode("latin-1"))
            )
        ]
        kinds = [kind for kind, numbers in pages.items() if numbers and kind != "free"]
        kind = min(self._random.sample(kinds, len(kinds)), key=self._damaged.__getitem__)
        damage_page(path, self._random.choice(pages[kind]), self._random.choice(["noise", "zeros"]))
        self._damaged[kind] += 1
        self._faults["damaged pages"] += 1

    def _remove_salvaged_file(self) -> None:
        """As the manual tells the user to."""
        aside = self._disk / "forewarn.db.corrupt-1"
        eventually(lambda: aside.exists() and not list(self._disk.glob("*.unfinished")))
        for path in self._disk.glob(f"{aside.name}*"):
            path.unlink()

    def _provoke(self) -> None:
        number = len(self._provoked) + 1
        self._provoked.append(LIMIT + number if number % 2 else LIMIT - number)
        self._polled.clear()
        self._plc.registers[0] = self._provoked[-1] % 2**16

    def _await_judgement(self) -> None:
        eventually(lambda: self._daemon.latest("oven", "heat") == self._provoked[-1])

    def _kill(self, damage: bool) -> None:
        """Mostly within the milliseconds between the reading and the broker's answer."""
        self._polled.wait(30)
        time.sleep(self._random.uniform(0, self._random.choice([0.002, 0.005, 0.3])))
        self._restart(damage)
        if self._random.random() < 0.1:  # and again, while it starts
            time.sleep(self._random.uniform(0.2, 1))
            self._restart(damage=False)
        if damage:
            self._remove_salvaged_file()

    def _restart(self, damage: bool) -> None:
        self._daemon.kill()
        assert "Traceback" not in self._daemon.log, self._daemon.log
        self._faults["kills"] += 1
        if damage:
            self._damage_a_page()
        self._daemon = self._place.start(self._config, offset=self._offset)

    def _values(self) -> list[float]:
        return [e["sensors"][0]["value"] for e in self._scada.events(alarm="hot", kind="limit")]

    def _verdict(self) -> Verdict:
        """The agent's own alarms count too: no `seq` may be missing or out of order."""
        values, events, copies = (
            self._values(),
            self._scada.events(),
            self._scada.payloads("events"),
        )
        seqs, places = (
            [event["seq"] for event in events],
            {v: n for n, v in enumerate(self._provoked)},
        )
        order = [places[value] for value in values if value in places]
        return Verdict(
            self._faults,
            self._damaged,
            len(places),
            lost=max(len(places) - len(set(order)), max(seqs, default=0) - len(set(seqs))),
            reordered=max(_descents(order), _descents(seqs)),
            resent=len(copies) - len(events),
            doubled=len(values) - len(set(order)) + sum(copy not in events for copy in copies),
        )


def _descents(numbers: list[int]) -> int:
    return sum(later < earlier for earlier, later in itertools.pairwise(numbers))


def campaign(kills: int, seed: int) -> Verdict:
    with site() as place:
        return Campaign(place, seed).run(kills)


@click.command(help=__doc__)
@click.option("--kills", default=200, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(kills: int, seed: int) -> None:
    verdict = campaign(kills, seed)
    figures = {name: verdict.faults[name] for name in FAULTS}
    figures |= {
        "events provoked": verdict.provoked,
        "lost": verdict.lost,
        "reordered": verdict.reordered,
        "resent under the same id": verdict.resent,
        "other duplicates": verdict.doubled,
    }
    table(list(figures), [figures.values()])
    table(list(verdict.damaged), [verdict.damaged.values()])
    if not verdict.faults["full disks"]:
        click.echo("The disk was never full: mounting a small tmpfs needs root.", err=True)


if __name__ == "__main__":
    main()
