"""The options that say which machine history files come from, and the opening of those files."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.shared.column_options import COLUMN_OPTIONS, ColumnOptions
from forewarn.cli.shared.options import EXISTING_PATH, machine_option
from forewarn.cli.shared.output import print_note
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.core.monitor import MachineMonitor
    from forewarn.history.reader import HistoryTable, ReadOptions
    from forewarn.history.recording import Recording

_config_option = click.option(
    "--config",
    "config_path",
    type=EXISTING_PATH,
    metavar="FILE",
    help="Take the machine's sensors, limit alarms and settings from this config file. Columns "
    "are matched to sensors by name. Without it, Forewarn works out what each column is.",
)


@dataclass(frozen=True)
class MachineOptions(ColumnOptions):
    """The options that say which machine history files come from, and what their columns are.

    The files' columns and any bundle supply what they leave open.
    """

    config_path: Path | None = None
    machine: str | None = None

    def open_recording(
        self, files: tuple[Path, ...], read_options: "ReadOptions", for_training: bool = False
    ) -> "Recording":
        """Opens the files as a recording, without loading the bundle that the config names."""
        return self.open_with_monitor(
            files, read_options, use_config_bundle=False, for_training=for_training
        )[0]

    def open_with_monitor(
        self,
        files: tuple[Path, ...],
        read_options: "ReadOptions",
        model: Path | None = None,
        learn_frames: int | None = None,
        use_config_bundle: bool = True,
        for_training: bool = False,
        history: "HistoryTable | None" = None,
    ) -> tuple["Recording", "MachineMonitor"]:
        """Opens the files as a recording, and returns it with a new monitor for its machine.

        `model` is a bundle's folder, which takes precedence over the config's. The step is the
        first that is known of: --step, the config's, the bundle's, and the time between rows.
        `history` is the files, if they have already been read with that step.
        """
        from dataclasses import replace

        from forewarn.config.loading import load_config
        from forewarn.config.schema import AlarmPolicy
        from forewarn.core.monitor import MachineMonitor
        from forewarn.history.declared_machine import declare_machine
        from forewarn.history.inference.recording_inference import Inference
        from forewarn.history.reader import HistoryTable
        from forewarn.history.recording import Recording
        from forewarn_models.bundle import Bundle, BundleError

        overrides = self.overrides(learn_frames)
        config = load_config(self.config_path) if self.config_path else None
        name = config.select_machine(self.machine) if config else self.machine or "machine"
        configured = config.machines[name] if config else None
        model = model or (configured.model if configured and use_config_bundle else None)
        try:
            bundle = Bundle.read(model) if model else None
            bundle_step = bundle.manifest.step if bundle else None
            given_step = read_options.step or (configured.step if configured else bundle_step)
            history = history or HistoryTable(
                files, replace(read_options, step=given_step), print_note
            )
            step = given_step or max(history.period, 1)
            machine = declare_machine(history, step, overrides, configured, bundle, print_note)
            policy = config.alarms if config else AlarmPolicy()
            inference = Inference(
                Recording(history, name, machine, policy, self.ignored), overrides
            )
            if overrides.infer and config:
                inference.compare_with_config()
            elif overrides.infer:
                inference.choose_roles(bundle.manifest.sensors if bundle else (), for_training)
                # A bundle does not record when its machine runs, and may predict faults at rest.
                if not (bundle or for_training):
                    inference.find_stops()
                if not for_training:
                    inference.adapt_to_short_step(is_step_given=bool(given_step))
                    inference.choose_learning()
            recording = inference.recording
            for assumption in recording.assumptions:
                print_note(str(assumption))
            return recording, MachineMonitor(name, recording.machine, bundle)
        except BundleError as error:
            raise InputError(f"the bundle {model} cannot be used: {error}") from error


_Command = Callable[..., None]


def machine_definition_options(command: _Command) -> _Command:
    """Adds --config, --machine and the column options to a command, as its `machine_options`."""
    return _with_options(command, (_config_option, machine_option, *COLUMN_OPTIONS), MachineOptions)


def column_options(command: _Command) -> _Command:
    """Adds only the column options to a command, as its `machine_options`."""
    return _with_options(command, COLUMN_OPTIONS, ColumnOptions)


def _with_options(
    command: _Command, added: Sequence[Callable[[Any], Any]], holder: type[ColumnOptions]
) -> _Command:
    @functools.wraps(command)
    def with_machine_options(**options: Any) -> None:
        values = {field.name: options.pop(field.name) for field in fields(holder)}
        command(machine_options=MachineOptions(**values), **options)

    for option in reversed(added):
        with_machine_options = option(with_machine_options)
    return with_machine_options
