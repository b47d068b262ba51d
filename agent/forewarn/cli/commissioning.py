"""`check` and `probe`."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.options import config_option, json_option, print_json
from forewarn.cli.running import config_with_devices
from forewarn.errors import InputError, suggestion
from forewarn.formats import columns

if TYPE_CHECKING:
    from forewarn.config.schema import Config
    from forewarn.daemon.wiring import Terminal
    from forewarn_bridge.settings import Table

_TABLES = {
    "request": ("device", "unit", "table", "address", "count", "wire_ms", "sensors"),
    "lines": ("device", "bus", "sensors"),
    "sensor": ("machine", "sensor", "raw", "value", "unit", "latency_ms", "problem"),
    "address": ("address", "register", "raw", "problem"),
    "decoding": ("type", "ABCD", "CDAB", "BADC", "DCBA"),
}


@click.command()
@config_option
@json_option
def check(config_path: Path, as_json: bool) -> None:
    """Validate the config and its bundles, and print the request plan. Nothing is contacted."""
    from forewarn.commissioning.plan import request_plan
    from forewarn.config.loading import load_config
    from forewarn.config.secrets import password
    from forewarn.core.watch import Watch
    from forewarn.uplink.access import Access
    from forewarn_models.bundle import Bundle, BundleError

    config = load_config(config_path)
    for name, machine in config.machines.items():
        try:
            if machine.model:
                Watch(name, machine, Bundle.read(machine.model))
        except BundleError as error:
            raise InputError(f"{config_path}: machines.{name}.model: {error}") from error
    # Only the service is given its credentials.
    if config.mqtt and not config.mqtt.password_credential:
        Access.load(config.mqtt)
    if config.web and not config.web.password_credential:
        password(config.web, "web")
    _show(request_plan(config) if config.devices else [], as_json)
    if not as_json:
        sensors = sum(len(machine.sensors) for machine in config.machines.values())
        click.echo(f"{config_path} is valid. Sensors: {sensors}; machines: {len(config.machines)}.")


@click.command()
@click.argument("sensor", required=False)
@config_option
@click.option("--device", metavar="NAME", help="Only this device.")
@click.option("--address", type=click.IntRange(0, 65535), help="One address, as on the wire.")
@click.option(
    "--table",
    type=click.Choice(["holding", "input", "coil", "discrete"]),
    default="holding",
    help="That address's table.",
)
@click.option(
    "--register", metavar="NUMBER", help="One address as the manual gives it, like 40001."
)
@json_option
def probe(
    sensor: str | None,
    config_path: Path,
    device: str | None,
    address: int | None,
    table: "Table",
    register: str | None,
    as_json: bool,
) -> None:
    """Read each sensor once, and test the broker and the page's address. Exits 1 if anything fails.

    For one SENSOR or address, it shows the neighbours and every decoding.
    """
    from forewarn.commissioning import probing
    from forewarn.commissioning.outputs import probe_outputs
    from forewarn.daemon.wiring import Wiring
    from forewarn_bridge.modbus.decoding import from_manual

    config = config_with_devices(config_path)
    if device and device not in config.devices:
        raise InputError(f"--device: there is no '{device}'; {suggestion(device, config.devices)}")
    if register:
        try:
            table, address = from_manual(register)
        except ValueError as error:
            raise InputError(f"--register: {error}") from error
    terminals, records = Wiring(config).terminals, []
    if sensor:
        terminal = _find(sensor, [terminal for each in terminals.values() for terminal in each])
        source = terminal.sensor
        device, table, address = source.device, source.table, source.address
        records += probing.probe_sensors(device, config.devices[device], [terminal])
    elif address is None:
        for name, own in terminals.items():
            if device in (None, name):
                records += probing.probe_sensors(name, config.devices[name], own)
    if address is not None:
        records += _one_address(config, device, table, address)
    elif not device:
        records += probe_outputs(config)
    _show(records, as_json)
    asked = [r for r in records if r["record"] != "address" or r["address"] == address]
    sys.exit(any(record.get("problem") for record in asked))


def _find(sensor: str, terminals: "list[Terminal]") -> "Terminal":
    named = [t for t in terminals if sensor in (t.name, f"{t.machine}/{t.name}")]
    if not named:
        raise InputError(f"no sensor '{sensor}'; {suggestion(sensor, [t.name for t in terminals])}")
    if len(named) > 1:
        raise InputError(f"several machines have a '{sensor}'; write {named[0].machine}/{sensor}")
    return named[0]


def _one_address(
    config: "Config", device: str | None, table: "Table", address: int
) -> list[dict[str, Any]]:
    from forewarn.commissioning.probing import probe_address

    modbus = [name for name, each in config.devices.items() if each.type != "serial-lines"]
    if (name := device or (modbus[0] if len(modbus) == 1 else None)) not in modbus:
        raise InputError(f"--device: name a Modbus device; {suggestion('', modbus)}")
    try:
        return list(probe_address(config.devices[name], table, address))
    except OSError as error:
        return [{"record": "device", "address": name, "problem": str(error)}]


def _show(records: Iterable[dict[str, Any]], as_json: bool) -> None:
    records = list(records)
    if as_json:
        for record in records:
            print_json(record)
        return
    for kind, header in _TABLES.items():
        if rows := [[_cell(r[key]) for key in header] for r in records if r["record"] == kind]:
            click.echo("\n".join(columns([header, *rows])) + "\n")
    for record in records:
        if record["record"] == "warning":
            click.echo(f"Warning: {record['message']}")
        elif record["record"] not in _TABLES:
            latency = record.get("latency_ms")
            working = f"accepted a message in {latency} ms" if latency else "no problem found"
            verdict = record["problem"] or working
            click.echo(f"{record['record']} {record['address']}: {verdict}")


def _cell(value: object) -> str:
    if isinstance(value, Sequence) and not isinstance(value, str):
        return ", ".join(value) if len(value) < 5 else f"{value[0]} … {value[-1]} ({len(value)})"
    return "" if value is None else f"{value:.9g}" if isinstance(value, float) else str(value)
