"""Provokes alarms amid kills, outages, a full disk and clock leaps, and checks what SCADA got.

Each provocation is a register value that is never used again, so its event can be told from any
other. The value stands until the agent has judged it, however often the agent dies meanwhile.
"""

import itertools
import random
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import click

from benchmarks.markdown import table
from benchmarks.plant import Site, site
from tests.rig.agents import oven_config, set_offset
from tests.rig.disks import fill, small_disk
from tests.rig.modbus import ScriptedDevice
from tests.rig.proxy import Proxy
from tests.rig.waiting import eventually

LIMIT = 100
LEAPS = (-3e8, -86_400, -90, 90, 86_400, 3e8)
OUTAGES = ("cut", "stall", "swallow", "deaf", "stopped")


@dataclass(frozen=True)
class Verdict:
    faults: Counter[str]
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
        self._can_fill = place.stack.enter_context(small_disk(self._disk))
        self._scada = place.broker.subscribe("forewarn/test/events")
        self._proxy = place.own(Proxy(place.broker.port))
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
            for _ in range(self._random.randint(1, 4)):
                self._provoke()
                self._await_judgement()
            self._provoke()
            self._kill()
            self._await_judgement()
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
            self._place.broker.start()
        self._proxy.mode = mode
        self._faults["outages"] += mode != "pass"
        if mode == "stopped":
            self._place.broker.stop()

    def _provoke(self) -> None:
        number = len(self._provoked) + 1
        self._provoked.append(LIMIT + number if number % 2 else LIMIT - number)
        self._polled.clear()
        self._plc.registers[0] = self._provoked[-1] % 2**16

    def _await_judgement(self) -> None:
        eventually(lambda: self._daemon.latest("oven", "heat") == self._provoked[-1])

    def _kill(self) -> None:
        """Mostly within the milliseconds between the reading and the broker's answer."""
        self._polled.wait(30)
        time.sleep(self._random.uniform(0, self._random.choice([0.002, 0.005, 0.3])))
        self._restart()
        if self._random.random() < 0.1:  # and again, while it starts
            time.sleep(self._random.uniform(0.2, 1))
            self._restart()

    def _restart(self) -> None:
        self._daemon.kill()
        assert "Traceback" not in self._daemon.log, self._daemon.log
        self._faults["kills"] += 1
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
    figures = {
        name: verdict.faults[name] for name in ("kills", "outages", "full disks", "clock leaps")
    }
    figures |= {
        "events provoked": verdict.provoked,
        "lost": verdict.lost,
        "reordered": verdict.reordered,
        "resent under the same id": verdict.resent,
        "other duplicates": verdict.doubled,
    }
    table(list(figures), [figures.values()])
    if not verdict.faults["full disks"]:
        click.echo("The disk was never full: mounting a small tmpfs needs root.", err=True)


if __name__ == "__main__":
    main()
