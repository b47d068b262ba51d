"""The options that say which machine history files come from, and the opening of those files."""

import functools
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.shared.column_options import COLUMN_OPTIONS, ColumnOptions
from forewarn.cli.shared.options import EXISTING_PATH, Command, combine_options, machine_option
from forewarn.cli.shared.output import print_note
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.config.schema import Config
    from forewarn.core.monitor import MachineMonitor
    from forewarn.history.reader import HistoryTable, ReadOptions
    from forewarn.history.recording import Recording
    from forewarn_models.bundle import Bundle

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
        return self._open(files, read_options, self._load_config(), for_training=for_training)

    def open_with_monitor(
        self,
        files: tuple[Path, ...],
        read_options: "ReadOptions",
        model: Path | None = None,
        learn_frames: int | None = None,
        history: "HistoryTable | None" = None,
    ) -> tuple["Recording", "MachineMonitor"]:
        """Opens the files as a recording, and returns it with a new monitor for its machine.

        `model` is a bundle's folder, which takes precedence over the config's. `history` is the
        files, if they have already been read.
        """
        from forewarn.core.monitor import MachineMonitor
        from forewarn_models.bundle import Bundle, BundleError

        if (config := self._load_config()) and not model:
            model = config.machines[config.select_machine(self.machine)].model
        try:
            bundle = Bundle.read(model) if model else None
            recording = self._open(files, read_options, config, bundle, learn_frames, history)
            return recording, MachineMonitor(recording.name, recording.machine, bundle)
        except BundleError as error:
            raise InputError(f"the bundle {model} cannot be used: {error}") from error

    def _load_config(self) -> "Config | None":
        from forewarn.config.loading import load_config

        return load_config(self.config_path) if self.config_path else None

    def _open(
        self,
        files: tuple[Path, ...],
        read_options: "ReadOptions",
        config: "Config | None",
        bundle: "Bundle | None" = None,
        learn_frames: int | None = None,
        history: "HistoryTable | None" = None,
        for_training: bool = False,
    ) -> "Recording":
        """The step is that of --step, or else the config's, the bundle's, or that of the rows."""
        from forewarn.config.schema import AlarmPolicy
        from forewarn.history.declared_machine import declare_machine
        from forewarn.history.inference.recording_inference import Inference
        from forewarn.history.reader import HistoryTable
        from forewarn.history.recording import Recording

        overrides = self.overrides(learn_frames)
        name = config.select_machine(self.machine) if config else self.machine or "machine"
        configured = config.machines[name] if config else None
        bundle_step = bundle.manifest.step if bundle else None
        given_step = read_options.step or (configured.step if configured else bundle_step)
        history = history or HistoryTable(files, replace(read_options, step=given_step), print_note)
        step = given_step or max(history.period, 1)
        machine = declare_machine(history, step, overrides, configured, bundle, print_note)
        policy = config.alarms if config else AlarmPolicy()
        inference = Inference(Recording(history, name, machine, policy, self.ignored), overrides)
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
        return recording


def machine_definition_options(command: Command) -> Command:
    """Adds --config, --machine and the column options to a command, as its `machine_options`."""
    add_options = combine_options(_config_option, machine_option, *COLUMN_OPTIONS)
    return add_options(_with_machine_options(command, MachineOptions))


def column_options(command: Command) -> Command:
    """Adds only the column options to a command, as its `machine_options`."""
    return combine_options(*COLUMN_OPTIONS)(_with_machine_options(command, ColumnOptions))


def _with_machine_options(command: Command, holder: type[ColumnOptions]) -> Command:
    @functools.wraps(command)
    def with_machine_options(**options: Any) -> None:
        values = {field.name: options.pop(field.name) for field in fields(holder)}
        command(machine_options=MachineOptions(**values), **options)

    return with_machine_options
