"""Fifty agents on one Mosquitto, which stops while they raise alarms, and then comes back."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

import click

from benchmarks.markdown import table
from benchmarks.plant import await_samples, noisy_plant, site
from tests.rig.agents import write_config
from tests.rig.modbus import ScriptedDevice
from tests.rig.mqtt import Subscriber
from tests.rig.waiting import eventually

EVENTS, HOLD, STEP = 10, 6, 5
"""Each agent's events during the outage; the seconds between them; and the length of a frame."""


def by_agent(scada: Subscriber, topic: str, key: str) -> dict[str, list]:
    """The values of `key`, in the order in which they first came."""
    heard: dict[str, dict] = {}
    for message in list(scada.messages):
        _, agent, kind, *_ = message.topic.split("/")
        if kind == topic:
            heard.setdefault(agent, {})[json.loads(message.payload)[key]] = None
    return {agent: list(values) for agent, values in heard.items()}


def outage(agents: int) -> Iterator[list[object]]:
    with site() as place:
        scada, plc, daemons = place.broker.subscribe(), place.own(ScriptedDevice()), []
        for number in range(agents):
            (folder := place.folder / str(number)).mkdir()
            config = write_config(
                folder,
                agent={"id": f"agent{number}"},
                mqtt={"host": "127.0.0.1", "port": place.broker.port},
                devices={"m0": plc.settings},
                machines=noisy_plant(1, 11, step=f"{STEP}s").machines,
            )
            daemons.append(place.start(config))
            await_samples(daemons[-1])
        eventually(lambda: len(by_agent(scada, "telemetry", "time")) == agents)

        def provoked() -> int:
            """The outage raises an alarm of its own, too."""
            return len(scada.events(kind="limit"))

        place.broker.stop()
        for number in range(EVENTS):
            plc.registers[0] = 0 if number % 2 else 2000
            time.sleep(HOLD)
        place.broker.start()
        back = time.monotonic()
        with suppress(AssertionError):  # what has not come by then is lost
            eventually(lambda: time.sleep(0.2) or provoked() >= agents * EVENTS, 120)
        took = time.monotonic() - back
        time.sleep(2 * STEP)

        seqs, frames = by_agent(scada, "events", "seq"), by_agent(scada, "telemetry", "time")
    ends = [[datetime.fromisoformat(t) for t in (own[0], own[-1])] for own in frames.values()]
    due = sum(round((last - first).total_seconds() / STEP) + 1 for first, last in ends)
    yield [
        agents,
        f"{EVENTS * HOLD} s",
        f"{provoked()} of {agents * EVENTS}",
        sum(own != sorted(own) for own in seqs.values()),
        f"{sum(map(len, frames.values()))} of {due}",
        f"{took:.1f} s",
    ]


@click.command(help=__doc__)
@click.option("--agents", default=50, show_default=True)
def main(agents: int) -> None:
    header = ["agents", "outage", "events", "agents out of order", "frames", "last event after"]
    table(header, outage(agents))


if __name__ == "__main__":
    main()
