"""Measures whether polling holds 1 Hz with 1,000 sensors, and when most units do not answer.

The timing of the polls is recorded by the Modbus servers, and not by the agent.
"""

import itertools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import click
import numpy as np

from benchmarks.markdown import print_table
from benchmarks.plant import (
    await_samples,
    await_scores,
    noisy_plant,
    open_site,
    prepare_learned_state,
)
from tests.rig.agents import write_config
from tests.rig.modbus import Pty, ReceivedRequest, ScriptedDevice
from tests.rig.waiting import eventually

ANSWERING_UNIT = 7
RESPONSE_TIME_S = 0.02
# For each case: the device type, the seconds for which a request to a missing unit blocks the
# gateway, and the response that follows (an exception code, or none).
GATEWAYS = {
    "TCP gateway that stays silent": ("modbus-tcp", 0, "silence"),
    "TCP gateway, busy for 1 s, then exception 11": ("modbus-tcp", 1, 11),
    "TCP gateway, busy for 3 s, then exception 11": ("modbus-tcp", 3, 11),
    "RTU over TCP": ("modbus-rtu-over-tcp", 0, "silence"),
    "RTU on a pty": ("modbus-rtu", 0, "silence"),
}


def measure_thousand_sensors(seconds: int) -> Iterator[list[object]]:
    """Yields the table row for 20 devices of 50 sensors: missed polls, dropped samples and jitter.

    A request's phase is how far into its second it arrives. Its jitter is its phase minus the
    smallest phase of any request to the same device.
    """
    with open_site() as site:
        plant = noisy_plant(20, 50)
        config = site.configure(plant)
        prepare_learned_state(config, plant)
        site.start_updating_registers(plant)
        daemon = site.start(config)
        await_samples(daemon)
        await_scores(daemon)
        first = int(time.time()) + 1
        time.sleep(seconds + 2)
        status = daemon.status()
        daemon.stop()
    offset, jitters = time.time() - time.monotonic() - first, []
    for device in site.devices.values():
        arrivals = (divmod(request.time + offset, 1) for request in device.asked)
        phases = {second: rest for second, rest in arrivals if 0 <= second < seconds}.values()
        jitters += np.subtract(list(phases), min(phases)).tolist()
    due = seconds * len(site.devices)
    spread = (f"{1000 * value:.1f}" for value in np.percentile(jitters, [50, 99, 100]))
    yield [due, due - len(jitters), status["dropped_samples"], *spread]


def measure_missing_units(gateway: str, seconds: int) -> list[object]:
    """Returns the table row for a bus on which only the last of seven units answers."""
    device_type, busy_s, response = GATEWAYS[gateway]
    line = threading.Lock()  # all of a gateway's connections share one serial line

    def script(request: ReceivedRequest) -> object:
        with line:
            time.sleep(RESPONSE_TIME_S if request.unit == ANSWERING_UNIT else busy_s)
        return None if request.unit == ANSWERING_UNIT else response

    with open_site() as site:
        pty = None if "tcp" in device_type else Pty(site.folder / "tty")
        server = site.close_at_end(ScriptedDevice(device_type, script, pty))
        devices = {f"u{n}": server.settings | {"unit": n} for n in range(1, ANSWERING_UNIT + 1)}
        sensors = {name: {"device": name, "address": 0} for name in devices}
        daemon = site.start(
            write_config(site.folder, devices=devices, machines={"m": {"sensors": sensors}})
        )
        eventually(lambda: server.asked, timeout=120)

        def successful_polls() -> int:
            time.sleep(1 - (time.time() + 0.1) % 1)  # just before a poll
            counts = daemon.status()["devices"][f"u{ANSWERING_UNIT}"]
            return counts["polls"] - counts["failures"]

        eventually(successful_polls, timeout=seconds)
        found_after_s = time.monotonic() - server.asked[0].time
        before, began = successful_polls(), time.monotonic()
        time.sleep(seconds - 0.5)
        share, ended = (successful_polls() - before) / seconds, time.monotonic()
    waits = []
    for unit in range(1, ANSWERING_UNIT):
        tries = [a.time for a in server.asked if a.unit == unit and began < a.time < ended]
        waits += [b - a for a, b in itertools.pairwise([began, *tries, ended])]
    return [gateway, f"{found_after_s:.0f} s", f"{share:.1%}", f"{max(waits):.0f} s"]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["thousand", "dead"]))
@click.option("--seconds", default=600, show_default=True)
def main(parts: tuple[str, ...], seconds: int) -> None:
    if "thousand" in parts or not parts:
        header = ["polls due", "missed", "dropped", "median jitter, ms", "p99", "worst"]
        print_table(header, measure_thousand_sensors(seconds))
    if "dead" in parts or not parts:
        with ThreadPoolExecutor(len(GATEWAYS)) as pool:
            rows = pool.map(measure_missing_units, GATEWAYS, itertools.repeat(seconds))
            print_table(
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
