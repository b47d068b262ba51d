"""How soon an alarm reaches a subscriber: on a quiet link, and behind 30 days of backlog."""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import click
import numpy as np

from benchmarks.markdown import print_table
from benchmarks.plant import (
    await_samples,
    await_scores,
    noisy_plant,
    open_site,
    prepare_learned_state,
    resident_megabytes,
)
from forewarn.config.loading import load_config
from forewarn.core.alarms.lifecycle import AlarmState
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Finding, Frame
from forewarn.store.frame_format import FrameLayout
from forewarn.store.store import Store
from tests.rig.mqtt import Subscriber
from tests.rig.proxy import Proxy
from tests.rig.tap import Tap
from tests.rig.waiting import eventually

SENSORS = 50
HOT, NORMAL = 2000, 1000
ALARMS_AN_HOUR = (1, 6)
"""Alarms an hour in the backlog, each raised and cleared. Six is the most that an operator can
handle from a whole plant.
"""


def arrival_times(scada: Subscriber, topic: str, **wanted: object) -> list[float]:
    """Returns when the matching messages arrived, as paho recorded on the monotonic clock."""
    return [
        message.timestamp
        for message in list(scada.messages)
        if message.topic.endswith(topic) and wanted.items() <= json.loads(message.payload).items()
    ]


def measure_latency(events: int) -> Iterator[list[object]]:
    """Measures the time from a sample to its event's arrival at the subscriber.

    Every sample raises or clears the alarm. Every tenth also closes a frame, which is then scored.
    """
    with open_site() as site:
        plant = noisy_plant(1, SENSORS, step="1s")
        config = site.configure(plant, interval="100ms")
        prepare_learned_state(config, plant)
        scada, device, read_times = site.broker.subscribe(), site.devices["m0"], []
        daemon = site.start(config)
        eventually(lambda: scada.payloads("telemetry"))

        def toggle(request) -> None:
            if len(read_times) < events:
                site.set_registers(next(plant.samples))
                device.registers[0] = NORMAL if len(read_times) % 2 else HOT
                read_times.append(request.time)

        device.script = toggle
        time.sleep(events / 10 + 2)
        eventually(lambda: len(arrival_times(scada, "/events", kind="limit")) == events)
        daemon.stop()
        delays = np.subtract(arrival_times(scada, "/events", kind="limit"), read_times)
    yield [events, *(f"{1000 * each:.1f}" for each in np.percentile(delays, [50, 99, 100]))]


def store_backlog(config_path: Path, frames: int, hourly: int) -> None:
    """Stores a backlog of one-minute frames, with `hourly` alarms an hour."""
    config, rng = load_config(config_path), np.random.default_rng(0)
    layout = FrameLayout("m0", 60, tuple(config.machines["m0"].sensors))
    start, key = (time.time() // 60 - frames) * 60, AlarmKey("m0", "old", "limit")
    with closing(Store(config.agent.data_dir)) as store:
        for number in range(frames):
            now, mean = start + 60 * number, rng.normal(100, 0.13, SENSORS)
            frame = Frame("m0", now, mean, mean - 2, mean + 2, np.full(SENSORS, 60))
            forecast, margin = rng.normal(100, 0.13, (15, SENSORS)), rng.random((15, SENSORS))
            store.add_frame(Assessment(frame, 1.0, 0.5, False, "s0", forecast, margin), layout)
            if number % (60 // hourly) == 0:
                raised = Alarm(Finding(key, True, "It is high"), AlarmState.UNACKNOWLEDGED, now)
                cleared = Alarm(Finding(key, False, "It is normal"), AlarmState.RETURNED, now + 30)
                store.record([Event("raised", raised), Event("cleared", cleared)])


def measure_delay_behind_events(round_trip: float, window: int, events: int = 8640) -> list[object]:
    """Measures how long a new alarm takes to arrive behind a backlog of events.

    The agent starts with the backlog, and raises an alarm with its first sample. The subscriber is
    mosquitto_sub, since one written in Python would be slower than the agent.
    """
    with open_site() as site:
        site.broker.restart(general=f"max_inflight_messages {window}")
        port, received = site.broker.port, site.folder / "received"
        mqtt = {"host": "127.0.0.1", "port": port}
        if round_trip:
            mqtt["port"] = site.close_at_end(Tap(port, round_trip)).port
        config = site.configure(noisy_plant(1, SENSORS), "100ms", mqtt=mqtt)
        old = Alarm(Finding(AlarmKey("m0", "old", "limit"), False, "It is normal"))
        with closing(Store(load_config(config).agent.data_dir)) as store:
            store.record([Event("cleared", old)] * events)
        site.devices["m0"].registers[0] = HOT
        listen = f"mosquitto_sub -h 127.0.0.1 -p {port} -i scada -q 1 -t # -F".split()
        with received.open("w") as file:
            site.stack.callback(subprocess.Popen([*listen, "%U %t %p"], stdout=file).kill)
        eventually(lambda: " as scada " in site.broker.log)
        site.start(config)
        while f'"seq":{events + 1},' not in received.read_text():
            time.sleep(1)
        lines = received.read_text().splitlines()

    def delay_of(*words: str) -> str:
        line = next(line for line in lines if all(word in line for word in words))
        return f"{float(line.split()[0]) - float(lines[0].split()[0]):.2f} s"

    state, event = delay_of("/m0/hot/limit", '"active":true'), delay_of("/events", '"alarm":"hot"')
    return [f"{1000 * round_trip:.0f} ms", window, state, event]


def measure_backlog(days: int, hourly: int) -> list[object]:
    """Measures how a backlog drains, and the delay of two alarms that are raised meanwhile.

    The first is raised at the moment of reconnection, and the second while the frames drain.
    """
    with open_site() as site:
        proxy = site.close_at_end(Proxy(site.broker.port))
        proxy.mode = "cut"
        config = site.configure(
            noisy_plant(1, SENSORS), "100ms", mqtt={"host": "127.0.0.1", "port": proxy.port}
        )
        store_backlog(config, days * 1440, hourly)
        scada = site.broker.subscribe()
        daemon = site.start(config)
        await_samples(daemon)
        await_scores(daemon)
        waiting, memory = daemon.status()["backlog"], [resident_megabytes(daemon.process.pid)]

        def remaining(what: str) -> int:
            time.sleep(0.2)
            memory.append(resident_megabytes(daemon.process.pid))
            return daemon.status()["backlog"][what]

        def set_register(value: int) -> float:
            site.devices["m0"].registers[0] = value
            return time.monotonic()

        proxy.mode = "pass"
        eventually(lambda: scada.messages)
        began = set_register(HOT)
        eventually(lambda: not remaining("events"), timeout=600)
        set_register(NORMAL)
        eventually(lambda: remaining("frames") < waiting["frames"] / 2, timeout=600)
        raised_again = set_register(HOT)
        eventually(lambda: not remaining("frames"), timeout=600)
        took = time.monotonic() - began
        daemon.stop()
        eventually(lambda: len(scada.payloads("telemetry")) >= waiting["frames"])
        seqs = [event["seq"] for event in scada.events()]
        assert seqs == list(range(1, len(seqs) + 1))
        state_arrival = arrival_times(scada, "/m0/hot/limit", active=True)[0]
        first, second = arrival_times(scada, "/events", alarm="hot", kind="limit", change="raised")
    return [
        "{events} events, {frames} frames".format(**waiting),
        f"{took:.0f} s",
        f"{memory[0]:.1f}, {max(memory):.1f}",
        *(
            f"{delay:.2f} s"
            for delay in (state_arrival - began, first - began, second - raised_again)
        ),
    ]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["latency", "backlog", "events"]))
@click.option("--events", default=2000, show_default=True)
@click.option("--days", default=30, show_default=True)
def main(parts: tuple[str, ...], events: int, days: int) -> None:
    if "latency" in parts or not parts:
        print_table(
            ["events", "median ms from sample to subscriber", "p99", "worst"],
            measure_latency(events),
        )
    if "backlog" in parts or not parts:
        rows = (measure_backlog(days, hourly) for hourly in ALARMS_AN_HOUR)
        delays = ["first alarm's state", "its event", "second alarm's event"]
        print_table(["backlog", "drained in", "MB before, peak", *delays], rows)
    if "events" in parts or not parts:
        header = ["added round trip", "broker's Receive Maximum", "alarm's state", "its event"]
        print_table(
            header,
            (
                measure_delay_behind_events(*link)
                for link in [(0, 20), (0, 10), (0.2, 20), (0.2, 500)]
            ),
        )


if __name__ == "__main__":
    main()
