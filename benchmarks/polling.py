"""Whether polling holds 1 Hz: with 1,000 sensors, and among dead units. Servers keep the score."""

import itertools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import click
import numpy as np

from benchmarks.markdown import table
from benchmarks.plant import await_samples, await_scores, noisy_plant, site, teach
from tests.rig.agents import write_config
from tests.rig.modbus import Asked, Pty, ScriptedDevice
from tests.rig.waiting import eventually

LIVE_UNIT = 7
# The transport; the seconds for which a dead unit holds the line; and what is then answered.
GATEWAYS = {
    "TCP gateway that stays silent": ("modbus-tcp", 0, "silence"),
    "TCP gateway, busy for 1 s, then exception 11": ("modbus-tcp", 1, 11),
    "TCP gateway, busy for 3 s, then exception 11": ("modbus-tcp", 3, 11),
    "RTU over TCP": ("modbus-rtu-over-tcp", 0, "silence"),
    "RTU on a pty": ("modbus-rtu", 0, "silence"),
}


def thousand_sensors(seconds: int) -> Iterator[list[object]]:
    """Jitter is how much later in its second a request comes than that device's earliest."""
    with site() as place:
        plant = noisy_plant(20, 50)
        config = place.configure(plant)
        teach(config, plant)
        place.animate(plant)
        daemon = place.start(config)
        await_samples(daemon)
        await_scores(daemon)
        first = int(time.time()) + 1
        time.sleep(seconds + 2)
        status = daemon.status()
        daemon.stop()
    offset, late = time.time() - time.monotonic() - first, []
    for device in place.devices.values():
        arrivals = (divmod(asked.time + offset, 1) for asked in device.asked)
        phases = {second: rest for second, rest in arrivals if 0 <= second < seconds}.values()
        late += np.subtract(list(phases), min(phases)).tolist()
    due = seconds * len(place.devices)
    spread = (f"{1000 * value:.1f}" for value in np.percentile(late, [50, 99, 100]))
    yield [due, due - len(late), status["dropped_samples"], *spread]


def among_the_dead(gateway: str, seconds: int) -> list[object]:
    kind, busy, verdict = GATEWAYS[gateway]
    line = threading.Lock()  # behind a gateway there is one serial line, whoever asks

    def script(asked: Asked) -> object:
        with line:
            time.sleep(0.02 if asked.unit == LIVE_UNIT else busy)
        return None if asked.unit == LIVE_UNIT else verdict

    with site() as place:
        pty = None if "tcp" in kind else Pty(place.folder / "tty")
        server = place.own(ScriptedDevice(kind, script, pty))
        devices = {f"u{n}": server.settings | {"unit": n} for n in range(1, LIVE_UNIT + 1)}
        sensors = {name: {"device": name, "address": 0} for name in devices}
        daemon = place.start(
            write_config(place.folder, devices=devices, machines={"m": {"sensors": sensors}})
        )
        eventually(lambda: server.asked, timeout=120)

        def answered() -> int:
            time.sleep(1 - (time.time() + 0.1) % 1)  # just before a poll
            live = daemon.status()["devices"][f"u{LIVE_UNIT}"]
            return live["polls"] - live["failures"]

        eventually(answered, timeout=seconds)
        found = time.monotonic() - server.asked[0].time
        before, began = answered(), time.monotonic()
        time.sleep(seconds - 0.5)
        share, ended = (answered() - before) / seconds, time.monotonic()
    waits = []
    for unit in range(1, LIVE_UNIT):
        tries = [a.time for a in server.asked if a.unit == unit and began < a.time < ended]
        waits += [b - a for a, b in itertools.pairwise([began, *tries, ended])]
    return [gateway, f"{found:.0f} s", f"{share:.1%}", f"{max(waits):.0f} s"]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["thousand", "dead"]))
@click.option("--seconds", default=600, show_default=True)
def main(parts: tuple[str, ...], seconds: int) -> None:
    if "thousand" in parts or not parts:
        header = ["polls due", "missed", "dropped", "median jitter, ms", "p99", "worst"]
        table(header, thousand_sensors(seconds))
    if "dead" in parts or not parts:
        with ThreadPoolExecutor(len(GATEWAYS)) as pool:
            rows = pool.map(among_the_dead, GATEWAYS, itertools.repeat(seconds))
            table(
                [
                    "6 of 7 units dead",
                    "live one found in",
                    "its polls from then on",
                    "longest between retries",
                ],
                rows,
            )


if __name__ == "__main__":
    main()
