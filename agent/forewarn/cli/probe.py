"""The `probe` command."""

import contextlib
import shlex
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from forewarn.cli.run import load_config_with_devices
from forewarn.cli.shared.commissioning_output import print_records
from forewarn.cli.shared.options import config_option, json_option
from forewarn.errors import InputError, suggest_name

if TYPE_CHECKING:
    from forewarn.config.schema import Config
    from forewarn_bridge.settings import ModbusTable


@click.command()
@click.argument("sensor", required=False)
@config_option
@click.option(
    "--device",
    metavar="NAME",
    help="Read only this device, and do not test the outputs. The config then needs "
    "only the device's table.",
)
@click.option(
    "--address",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="Read this Modbus address, counted from 0 as in the protocol.",
)
@click.option(
    "--table",
    type=click.Choice(["holding", "input", "coil", "discrete"]),
    default="holding",
    help="The Modbus table that --address is in. By default holding.",
)
@click.option(
    "--register",
    metavar="NUMBER",
    help="Read this Modbus register, numbered as in the device's manual, such as 40001.",
)
@click.option(
    "--node",
    metavar="ID",
    help="List the OPC UA variables under this node, such as i=85, in place of the sensors.",
)
@click.option(
    "--topic",
    metavar="FILTER",
    help="List the MQTT messages that match this filter, such as 'plant/#', in place of the "
    "sensors.",
)
@click.option(
    "--notify",
    "destination",
    metavar="NAME",
    help="Only send a test message to this destination, the config's `[notify.NAME]`.",
)
@json_option
def probe(
    sensor: str | None,
    config_path: Path,
    device: str | None,
    address: int | None,
    table: "ModbusTable",
    register: str | None,
    node: str | None,
    topic: str | None,
    destination: str | None,
    as_json: bool,
) -> None:
    """Read each sensor once, and test the connection to the broker.

    It also tests the addresses that the operator page and the Modbus server listen on, and checks
    the URLs of notifications. It sends one only with --notify. The exit code is 1 if anything
    fails.

    With a Modbus SENSOR, --address or --register, it reads that address and the three on each
    side. It shows the value in every data type and byte order, so that you can pick the right one.

    With a --device that has no sensors yet, it shows the first Modbus registers, the lines that a
    serial-lines device sends, an OPC UA server's variables, or a broker's topics.
    """
    from forewarn.commissioning.devices import probe_device, probe_sensors
    from forewarn.commissioning.outputs import probe_outputs
    from forewarn.config.devices import check_device_files
    from forewarn_bridge.modbus.decoding import parse_register_number

    place = {key: text for key, text in (("node", node), ("topic", topic)) if text is not None}
    if len(place) + bool(sensor or register or address is not None) > 1:
        raise click.UsageError("--node and --topic go with no sensor, address or each other")
    warnings: list[str] = []
    is_for_one_device = bool(device or register or place or address is not None)
    if destination is not None:
        if sensor or is_for_one_device:
            raise click.UsageError("--notify goes with no sensor, device or address")
        _send_trial_message(config_path, destination, as_json)
    config = _load_config(config_path, warnings.append, is_for_one_device)
    check_device_files(config)
    if device and device not in config.devices:
        raise InputError(
            f"--device: there is no '{device}'; {suggest_name(device, config.devices)}"
        )
    if register:
        try:
            table, address = parse_register_number(register)
        except ValueError as error:
            raise InputError(f"--register: {error}") from error
    sensors = {
        (machine, name): source
        for machine, settings in config.machines.items()
        for name, source in settings.sensors.items()
    }
    if place:
        device = _choose_device(config, device, *place)
        records = probe_device(device, config.devices[device], **place)
    elif sensor:
        if address is not None:
            warnings.append(f"--address and --register are ignored, because '{sensor}' is named")
        source = sensors[key := _find_sensor(sensor, sensors)]
        records = probe_sensors(config, [key])
        if (address := source.address) is not None:
            records += _probe_modbus_address(config, source.device, source.table, address)
    elif address is not None:
        records = _probe_modbus_address(config, device, table, address)
    elif not device:
        records = [*probe_sensors(config, sensors), *probe_outputs(config)]
    elif on_device := [key for key, each in sensors.items() if each.device == device]:
        records = probe_sensors(config, on_device)
    else:
        records = probe_device(device, config.devices[device])
    records += [{"record": "warning", "message": message} for message in warnings]
    print_records(records, as_json)
    sys.exit(any(_is_failure(record, address) for record in records))


def _send_trial_message(config_path: Path, destination: str, as_json: bool) -> NoReturn:
    from forewarn.commissioning.notifications import send_trial_message
    from forewarn.config.loading import load_config

    record = send_trial_message(load_config(config_path), destination)
    print_records([record], as_json)
    sys.exit(bool(record["problem"]))


def _is_failure(record: dict[str, Any], address: int | None) -> bool:
    """A problem with a neighbouring address or a browsed node is shown, but is no failure."""
    is_neighbour = record["record"] == "address" and record["address"] != address
    return bool(record.get("problem")) and not is_neighbour and record["record"] != "node"


def _load_config(path: Path, warn: Callable[[str], object], is_for_one_device: bool) -> "Config":
    """Loads the config, which need not have a machine yet if only one device is to be read."""
    if is_for_one_device:
        return load_config_with_devices(path, warn, may_be_unfinished=True)
    try:
        return load_config_with_devices(path, warn)
    except InputError as error:
        with contextlib.suppress(InputError):
            config = load_config_with_devices(path, warn, may_be_unfinished=True)
            if not config.machines:
                device = shlex.quote(next(iter(config.devices)))
                error = InputError(f"{error}. To test only a device, give --device {device}")
        raise error from None


def _find_sensor(text: str, sensors: Collection[tuple[str, str]]) -> tuple[str, str]:
    """Returns the machine and the name of the sensor that is given as SENSOR or MACHINE/SENSOR."""
    matches = [(machine, name) for machine, name in sensors if text in (name, f"{machine}/{name}")]
    if not matches:
        raise InputError(f"no sensor '{text}'; {suggest_name(text, [name for _, name in sensors])}")
    if len(matches) > 1:
        raise InputError(f"several machines have a '{text}'; write {matches[0][0]}/{text}")
    return matches[0]


def _choose_device(config: "Config", device: str | None, key: str) -> str:
    """Returns the name of a device whose sensors take `key`: `device`, or else the only one."""
    suitable = [name for name, each in config.devices.items() if key in each.driver.sensor_keys]
    name = device or (suitable[0] if len(suitable) == 1 else "")
    if name not in suitable:
        kind = {"address": "a Modbus", "node": "an OPC UA", "topic": "an MQTT"}[key]
        raise InputError(f"--device: name {kind} device; {suggest_name('', suitable)}")
    return name


def _probe_modbus_address(
    config: "Config", device: str | None, table: "ModbusTable", address: int
) -> list[dict[str, Any]]:
    """Probes an address of `device`, which may be None if there is only one Modbus device."""
    from forewarn.commissioning.register_probe import probe_address

    name = _choose_device(config, device, "address")
    try:
        return list(probe_address(config.devices[name], table, address))
    except OSError as error:
        return [{"record": "device", "address": name, "problem": str(error)}]
