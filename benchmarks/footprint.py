"""Memory and CPU at 1 Hz, beside collectd and a bare pymodbus loop on the same servers."""

import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator

import click

from benchmarks.markdown import table
from benchmarks.plant import (
    Plant,
    Site,
    await_samples,
    await_scores,
    cpu_seconds,
    extruder_plant,
    megabytes,
    noisy_plant,
    site,
    teach,
)
from tests.rig.waiting import free_port

PLANTS = {
    "11": extruder_plant,
    "100": lambda: noisy_plant(1, 100),
    "1000": lambda: noisy_plant(20, 50),
}
BARE_LOOP = """
import sys, time
from pymodbus.client import ModbusTcpClient
count, *ports = map(int, sys.argv[1:])
clients = [ModbusTcpClient("127.0.0.1", port=port) for port in ports]
while True:
    time.sleep(1 - time.time() % 1)
    for client in clients:
        values = [word / 10 for word in client.read_holding_registers(0, count=count).registers]
"""
COLLECTD = """
Interval 1
BaseDir "{folder}"
LoadPlugin modbus
LoadPlugin mqtt
<Plugin mqtt>
<Publish "broker">
Host "127.0.0.1"
Port {port}
</Publish>
</Plugin>
<Plugin modbus>
{registers}
</Plugin>
"""
REGISTER = (
    '<Data "s{0}">\nRegisterBase {0}\nRegisterType Int16\nType gauge\nInstance "s{0}"\n</Data>\n'
)
HOST = '<Host "{}">\nAddress "127.0.0.1"\nPort "{}"\nInterval 1\n<Slave 1>\n{}</Slave>\n</Host>\n'


def rivals(place: Site, sensors: int) -> Iterator[tuple[str, list]]:
    wanted = "".join(f'Collect "s{n}"\n' for n in range(sensors))
    registers = "".join(map(REGISTER.format, range(sensors)))
    registers += "".join(HOST.format(name, d.port, wanted) for name, d in place.devices.items())
    config = place.folder / "collectd.conf"
    config.write_text(
        COLLECTD.format(folder=place.folder, port=place.broker.port, registers=registers)
    )
    yield "collectd", ["/usr/sbin/collectd", "-f", "-C", config]
    ports = [device.port for device in place.devices.values()]
    yield "pymodbus loop", [sys.executable, "-c", BARE_LOOP, *map(str, (sensors, *ports))]


def measure(place: Site, pid: int, seconds: int) -> list[str]:
    time.sleep(5)
    for device in place.devices.values():
        device.asked.clear()
    before = cpu_seconds(pid)
    time.sleep(seconds)
    share = (cpu_seconds(pid) - before) / seconds
    read = sum(asked.count for device in place.devices.values() for asked in device.asked)
    return [f"{read / seconds:.0f}", f"{megabytes(pid, 'VmHWM'):.0f}", f"{share:.2%}"]


def lines(size: str, plant: Plant, seconds: int) -> Iterator[list[str]]:
    """One program at a time. The rivals do the same each second, so they need less of it."""
    with site() as place:
        page = f"127.0.0.1:{free_port()}"
        config = place.configure(plant, web={"listen": page})
        teach(config, plant)
        place.animate(plant)
        began = time.monotonic()
        daemon = place.start(config)
        await_samples(daemon)
        first = f"{time.monotonic() - began:.1f} s"
        await_scores(daemon)
        for path in ("", "api/status", "metrics"):
            urllib.request.urlopen(f"http://{page}/{path}").close()
        yield [size, "Forewarn", *measure(place, daemon.process.pid, seconds), first]
        daemon.stop()

        sensors = len(next(iter(plant.machines.values()))["sensors"])
        for name, command in rivals(place, sensors):
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
                try:
                    yield [size, name, *measure(place, process.pid, min(seconds, 60)), ""]
                finally:
                    process.kill()


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=click.Choice(list(PLANTS)))
@click.option("--seconds", default=300, show_default=True)
def main(sizes: tuple[str, ...], seconds: int) -> None:
    table(
        ["sensors", "program", "registers a second", "peak MB", "of a core", "first sample"],
        (line for size in sizes or PLANTS for line in lines(size, PLANTS[size](), seconds)),
    )


if __name__ == "__main__":
    main()
