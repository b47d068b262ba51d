"""Memory and CPU at 1 Hz, beside collectd and a bare pymodbus loop on the same servers."""

import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator

import click

from benchmarks.markdown import print_table
from benchmarks.plant import (
    Plant,
    Site,
    await_samples,
    await_scores,
    cpu_seconds,
    extruder_plant,
    noisy_plant,
    open_site,
    prepare_learned_state,
    resident_megabytes,
)
from tests.rig.waiting import free_port

PLANTS = {
    "11": extruder_plant,
    "100": lambda: noisy_plant(1, 100),
    "1000": lambda: noisy_plant(20, 50),
}
SETTLING_S = 5
"""The wait before measuring, which keeps a program's start-up out of its CPU figure."""
MAX_COMPARISON_S = 60
"""The other programs do the same work every second, so a short measurement is enough."""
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
COLLECTD_CONFIG = """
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
COLLECTD_REGISTER = (
    '<Data "s{0}">\nRegisterBase {0}\nRegisterType Int16\nType gauge\nInstance "s{0}"\n</Data>\n'
)
COLLECTD_HOST = (
    '<Host "{}">\nAddress "127.0.0.1"\nPort "{}"\nInterval 1\n<Slave 1>\n{}</Slave>\n</Host>\n'
)


def comparison_programs(site: Site, sensors: int) -> Iterator[tuple[str, list]]:
    """Yields the name and command line of each program that Forewarn is compared with."""
    collect_lines = "".join(f'Collect "s{n}"\n' for n in range(sensors))
    registers = "".join(map(COLLECTD_REGISTER.format, range(sensors)))
    registers += "".join(
        COLLECTD_HOST.format(name, d.port, collect_lines) for name, d in site.devices.items()
    )
    config = site.folder / "collectd.conf"
    config.write_text(
        COLLECTD_CONFIG.format(folder=site.folder, port=site.broker.port, registers=registers)
    )
    yield "collectd", ["/usr/sbin/collectd", "-f", "-C", config]
    ports = [device.port for device in site.devices.values()]
    yield "pymodbus loop", [sys.executable, "-c", BARE_LOOP, *map(str, (sensors, *ports))]


def measure(site: Site, pid: int, seconds: int) -> list[str]:
    """Returns the table cells for a process: registers read a second, peak memory, and CPU."""
    time.sleep(SETTLING_S)
    for device in site.devices.values():
        device.asked.clear()
    before = cpu_seconds(pid)
    time.sleep(seconds)
    share = (cpu_seconds(pid) - before) / seconds
    read = sum(request.count for device in site.devices.values() for request in device.asked)
    return [f"{read / seconds:.0f}", f"{resident_megabytes(pid, 'VmHWM'):.0f}", f"{share:.2%}"]


def table_rows(size: str, plant: Plant, seconds: int) -> Iterator[list[str]]:
    """Yields a row for Forewarn and for each other program, running one program at a time."""
    with open_site() as site:
        page = f"127.0.0.1:{free_port()}"
        config = site.configure(plant, web={"listen": page})
        prepare_learned_state(config, plant)
        site.start_updating_registers(plant)
        started = time.monotonic()
        daemon = site.start(config)
        await_samples(daemon)
        first_sample = f"{time.monotonic() - started:.1f} s"
        await_scores(daemon)
        for path in ("", "api/status", "metrics"):
            urllib.request.urlopen(f"http://{page}/{path}").close()
        time.sleep(len(plant.machines))  # The saves that follow a restart take a second each.
        yield [size, "Forewarn", *measure(site, daemon.process.pid, seconds), first_sample]
        daemon.stop()

        sensors = len(next(iter(plant.machines.values()))["sensors"])
        for name, command in comparison_programs(site, sensors):
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
                try:
                    cells = measure(site, process.pid, min(seconds, MAX_COMPARISON_S))
                    yield [size, name, *cells, ""]
                finally:
                    process.kill()


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=click.Choice(list(PLANTS)))
@click.option("--seconds", default=300, show_default=True)
def main(sizes: tuple[str, ...], seconds: int) -> None:
    print_table(
        ["sensors", "program", "registers a second", "peak MB", "of a core", "first sample"],
        (row for size in sizes or PLANTS for row in table_rows(size, PLANTS[size](), seconds)),
    )


if __name__ == "__main__":
    main()
