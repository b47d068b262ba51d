"""The `check` command."""

from pathlib import Path

import click

from forewarn.cli.shared.commissioning_output import print_records
from forewarn.cli.shared.options import config_option, json_option
from forewarn.errors import InputError


@click.command()
@config_option
@json_option
def check(config_path: Path, as_json: bool) -> None:
    """Validate the config, without contacting any device or broker.

    It also loads any bundles of trained models that the config names. It prints each sensor's
    type, scale and unit, and the requests that the agent would send to each device. With
    `[modbus_server]`, it prints the addresses that the agent serves.
    """
    from forewarn.commissioning.plan import request_plan
    from forewarn.config.devices import check_device_files
    from forewarn.config.loading import load_config
    from forewarn.core.monitor import MachineMonitor
    from forewarn.daemon.outputs.registry import check_output_files
    from forewarn_models.bundle import Bundle, BundleError

    warnings: list[str] = []
    config = load_config(config_path, warnings.append)
    for name, machine in config.machines.items():
        try:
            if machine.model:
                # Building a monitor raises BundleError if the bundle does not suit the machine.
                MachineMonitor(name, machine, Bundle.read(machine.model))
        except BundleError as error:
            raise InputError(f"{config_path}: machines.{name}.model: {error}") from error
    check_output_files(config, with_credentials=False)
    check_device_files(config)
    records = list(request_plan(config)) if config.devices else []
    for name, machine in config.machines.items():
        if machine.formulas:
            from forewarn.commissioning.computed import describe_formulas

            records += describe_formulas(name, machine)
    if config.modbus_server:
        from forewarn.daemon.own_alarms import own_alarms
        from forewarn.modbus_server.records import map_records

        records += map_records(config, own_alarms(config))
    records += [{"record": "warning", "message": message} for message in warnings]
    print_records(records, as_json)
    if not as_json:
        sensors = sum(len(machine.sensors) for machine in config.machines.values())
        click.echo(f"{config_path} is valid. Sensors: {sensors}; machines: {len(config.machines)}.")
