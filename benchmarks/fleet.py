"""Fifty agents on one Mosquitto, which stops while they raise alarms, and then comes back."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

import click

from benchmarks.markdown import print_table
from benchmarks.plant import await_samples, noisy_plant, open_site
from tests.rig.agents import write_config
from tests.rig.modbus import ScriptedDevice
from tests.rig.mqtt import Subscriber
from tests.rig.waiting import eventually

EVENTS_PER_AGENT = 10
"""The number of limit events that each agent raises or clears during the outage."""
EVENT_INTERVAL_S = 6
STEP_S = 5
"""The length of a frame."""


def values_by_agent(scada: Subscriber, topic: str, key: str) -> dict[str, list]:
    """Returns each agent's distinct values of `key` on a topic, in order of first arrival."""
    received: dict[str, dict] = {}
    for message in list(scada.messages):
        _, agent, kind, *_ = message.topic.split("/")
        if kind == topic:
            received.setdefault(agent, {})[json.loads(message.payload)[key]] = None
    return {agent: list(values) for agent, values in received.items()}


def measure_outage(agents: int) -> Iterator[list[object]]:
    """Runs the agents through one broker outage, and yields the table's only row."""
    with open_site() as site:
        scada, plc = site.broker.subscribe(), site.close_at_end(ScriptedDevice())
        for number in range(agents):
            (folder := site.folder / str(number)).mkdir()
            config = write_config(
                folder,
                agent={"id": f"agent{number}"},
                mqtt={"host": "127.0.0.1", "port": site.broker.port},
                devices={"m0": plc.settings},
                machines=noisy_plant(1, 11, step=f"{STEP_S}s").machines,
            )
            await_samples(site.start(config))
        eventually(lambda: len(values_by_agent(scada, "telemetry", "time")) == agents)

        def count_limit_events() -> int:
            """Counts only limit events, because the outage also raises a system alarm."""
            return len(scada.events(kind="limit"))

        site.broker.stop()
        for number in range(EVENTS_PER_AGENT):
            plc.registers[0] = 0 if number % 2 else 2000
            time.sleep(EVENT_INTERVAL_S)
        site.broker.start()
        restarted = time.monotonic()
        with suppress(AssertionError):  # events that miss the timeout count as lost
            eventually(
                lambda: time.sleep(0.2) or count_limit_events() >= agents * EVENTS_PER_AGENT, 120
            )
        delivery_s = time.monotonic() - restarted
        time.sleep(2 * STEP_S)

        seqs = values_by_agent(scada, "events", "seq")
        frames = values_by_agent(scada, "telemetry", "time")
    ends = [[datetime.fromisoformat(t) for t in (times[0], times[-1])] for times in frames.values()]
    expected_frames = sum(
        round((last - first).total_seconds() / STEP_S) + 1 for first, last in ends
    )
    yield [
        agents,
        f"{EVENTS_PER_AGENT * EVENT_INTERVAL_S} s",
        f"{count_limit_events()} of {agents * EVENTS_PER_AGENT}",
        sum(numbers != sorted(numbers) for numbers in seqs.values()),
        f"{sum(map(len, frames.values()))} of {expected_frames}",
        f"{delivery_s:.1f} s",
    ]


@click.command(help=__doc__)
@click.option("--agents", default=50, show_default=True)
def main(agents: int) -> None:
    header = ["agents", "outage", "events", "agents out of order", "frames", "last event after"]
    print_table(header, measure_outage(agents))


if __name__ == "__main__":
    main()
