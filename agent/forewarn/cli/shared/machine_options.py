"""The options that say which machine history files come from, and what their columns are."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.shared.options import EXISTING_PATH, machine_option
from forewarn.cli.shared.output import print_note
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.core.monitor import MachineMonitor
    from forewarn.history.reader import HistoryTable, ReadOptions
    from forewarn.history.recording import Recording

ignore_option = click.option(
    "--ignore", "ignored", multiple=True, metavar="COL", help="A column to leave out. Repeatable."
)
_OPTIONS = (
    click.option(
        "--config",
        "config_path",
        type=EXISTING_PATH,
        metavar="FILE",
        help="Take the machine's sensors, limit alarms and settings from this config file. "
        "Columns are matched to sensors by name. Without it, every numeric column is a sensor.",
    ),
    machine_option,
    click.option(
        "--event",
        "events",
        multiple=True,
        metavar="COL",
        help="A column that is 1 during an alarm or fault, and otherwise 0. It is something to "
        "predict, and not a sensor to forecast. Repeatable.",
    ),
    click.option(
        "--setpoint",
        "setpoints",
        multiple=True,
        metavar="COL",
        help="A column that holds a controller's set-point, and not a measurement. Repeatable.",
    ),
    click.option(
        "--context",
        multiple=True,
        metavar="COL",
        help="A column, such as the weather or the load, that explains the measurements and is "
        "never blamed for an anomaly. Repeatable.",
    ),
    ignore_option,
)


@dataclass(frozen=True)
class MachineOptions:
    """The options that say which machine history files come from, and what their columns are.

    --config and --machine select a configured machine. --event marks a 0/1 fault column, --setpoint
    marks a set-point, --context marks weather or load, and --ignore drops a column. The files'
    columns and any bundle supply the rest.
    """

    config_path: Path | None
    machine: str | None
    events: tuple[str, ...] = ()
    setpoints: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()

    def open_recording(self, files: tuple[Path, ...], read_options: "ReadOptions") -> "Recording":
        """Opens the files as a recording, without loading the bundle that the config names."""
        return self.open_with_monitor(files, read_options, use_config_bundle=False)[0]

    def open_with_monitor(
        self,
        files: tuple[Path, ...],
        read_options: "ReadOptions",
        model: Path | None = None,
        learn_frames: int | None = None,
        use_config_bundle: bool = True,
        history: "HistoryTable | None" = None,
    ) -> tuple["Recording", "MachineMonitor"]:
        """Opens the files as a recording, and returns it with a new monitor for its machine.

        `model` is a bundle's folder, which takes precedence over the config's. The step is the
        first that is known of: --step, the config's, the bundle's, and the time between rows.
        `history` is the files, if they have already been read with that step.
        """
        from dataclasses import replace

        from msgspec import structs

        from forewarn.config.loading import load_config
        from forewarn.config.schema import AlarmPolicy
        from forewarn.core.monitor import MachineMonitor
        from forewarn.history.reader import HistoryTable
        from forewarn.history.recording import (
            Recording,
            infer_machine,
            merge_with_bundle,
            merge_with_config,
        )
        from forewarn_models.bundle import Bundle, BundleError

        config = load_config(self.config_path) if self.config_path else None
        name = config.select_machine(self.machine) if config else self.machine or "machine"
        model = model or (config.machines[name].model if config and use_config_bundle else None)
        try:
            bundle = Bundle.read(model) if model else None
            bundle_step = bundle.manifest.step if bundle else None
            default_step = config.machines[name].step if config else bundle_step
            history = history or HistoryTable(
                files, replace(read_options, step=read_options.step or default_step), print_note
            )
            step = read_options.step or default_step or max(history.period, 1)
            machine = infer_machine(
                history, step, self.events, self.setpoints, self.ignored, self.context
            )
            if config:
                machine = merge_with_config(
                    config.machines[name], machine, self.ignored, print_note
                )
            if bundle:
                machine = merge_with_bundle(machine, bundle, history.columns)
            if learn_frames:
                machine = structs.replace(machine, learn=learn_frames * machine.step)
            policy = config.alarms if config else AlarmPolicy()
            recording = Recording(history, name, machine, policy, self.ignored)
            return recording, MachineMonitor(name, machine, bundle)
        except BundleError as error:
            raise InputError(f"the bundle {model} cannot be used: {error}") from error


def machine_definition_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds these options to a command, which receives them together as `machine_options`."""

    @functools.wraps(command)
    def with_machine_options(**options: Any) -> None:
        values = {field.name: options.pop(field.name) for field in fields(MachineOptions)}
        command(machine_options=MachineOptions(**values), **options)

    for option in reversed(_OPTIONS):
        with_machine_options = option(with_machine_options)
    return with_machine_options
