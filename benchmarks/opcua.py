"""Missed polls, memory and CPU with 1,000 OPC UA nodes at 1 Hz, signed and encrypted.

The server is asyncua's, in this process. It counts the polls, and the agent does not.
"""

import time

import click

from benchmarks.markdown import print_table
from benchmarks.plant import (
    Plant,
    Site,
    await_samples,
    await_scores,
    cpu_seconds,
    noisy_plant,
    open_site,
    prepare_learned_state,
    resident_megabytes,
)
from tests.rig.agents import write_config
from tests.rig.opcua import PASSWORD, USERNAME, OpcUaServer, node

MACHINES, SENSORS = 20, 50
NODES = MACHINES * SENSORS


def serve(site: Site, plant: Plant) -> tuple[OpcUaServer, dict[str, dict]]:
    """Starts a server with a changing variable for each sensor. Returns the machines' tables."""
    server, names, machines = site.close_at_end(OpcUaServer(site.folder)), [], {}
    for machine, table in plant.machines.items():
        server.add_folder(machine)
        sensors = {}
        for sensor in table["sensors"]:
            names.append(name := f"{machine}.{sensor}")
            server.add_variable(name, 100.0, "Float")
            sensors[sensor] = {"device": "plc", "node": node(name)}
        machines[machine] = table | {"sensors": sensors}

    def update() -> None:
        for name, value in zip(names, next(plant.samples).ravel().tolist(), strict=True):
            server.set(name, value, "Float")

    site.repeat_between_polls(update)
    return server, machines


def measure(nodes_per_read: int, seconds: int) -> list[object]:
    """Returns the table row for a server that takes this many nodes in a read."""
    with open_site() as site:
        server, machines = serve(site, noisy_plant(MACHINES, SENSORS))
        server.limit_reads(nodes_per_read)
        (site.folder / "password").write_text(PASSWORD)
        config = write_config(
            site.folder,
            mqtt={"host": "127.0.0.1", "port": site.broker.port},
            devices={"plc": server.settings | {"username": USERNAME, "password_file": "password"}},
            machines=machines,
        )
        prepare_learned_state(config, noisy_plant(MACHINES, SENSORS))
        daemon = site.start(config)
        await_samples(daemon)
        await_scores(daemon)
        time.sleep(MACHINES)  # The saves that follow a restart take a second each.
        pid, before = daemon.process.pid, daemon.status()
        time.sleep(1 - (time.time() + 0.1) % 1)  # just before a poll
        server.read_sizes.clear()
        cpu_before = cpu_seconds(pid)
        time.sleep(seconds)
        polls = server.read_sizes.count(nodes_per_read) * nodes_per_read // NODES
        share, after = (cpu_seconds(pid) - cpu_before) / seconds, daemon.status()
        peak = resident_megabytes(pid, "VmHWM")
        daemon.stop()
    failed = after["devices"]["plc"]["failures"] - before["devices"]["plc"]["failures"]
    counts = [seconds, seconds - polls, failed, after["dropped_samples"]]
    return [nodes_per_read, *counts, f"{peak:.0f}", f"{share:.2%}"]


@click.command(help=__doc__)
@click.argument("limits", nargs=-1, type=click.Choice(["1000", "100"]))
@click.option("--seconds", default=300, show_default=True)
def main(limits: tuple[str, ...], seconds: int) -> None:
    print_table(
        ["nodes a read", "polls due", "missed", "failed", "dropped", "peak MB", "of a core"],
        (measure(int(limit), seconds) for limit in limits or ("1000", "100")),
    )


if __name__ == "__main__":
    main()
