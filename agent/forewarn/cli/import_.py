"""The `import` command."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.history_options import history_file_options
from forewarn.cli.shared.machine_options import MachineOptions
from forewarn.cli.shared.options import config_option, machine_option
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.history.reader import ReadOptions


@click.command("import")
@history_file_options
@config_option
@machine_option
def import_(
    files: tuple[Path, ...], read_options: "ReadOptions", config_path: Path, machine: str | None
) -> None:
    """Store history files in the database, and learn from them.

    With enough history, the agent then detects anomalies without first waiting through its
    learning period. Wear is measured against the start of the history. Stop the agent before
    importing. Columns are matched to the machine's sensors by name. Frames that are already stored
    are skipped, and nothing is published.
    """
    from forewarn.config.loading import load_config
    from forewarn.history.importing import import_frames
    from forewarn.history.reports.sections import wear_sentences
    from forewarn.store.frame_format import FrameLayout

    config = load_config(config_path)
    if read_options.step not in (None, config.machines[config.select_machine(machine)].step):
        raise InputError("--step differs from the machine's step in the config; leave it out")
    recording, _ = MachineOptions(config_path, machine).open_with_monitor(files, read_options)
    layout = FrameLayout(recording.name, recording.machine.step, tuple(recording.machine.sensors))
    result = import_frames(config, layout, recording.frames())
    duplicates = f"; {result.skipped:,} were there already" if result.skipped else ""
    progress, wear = result.monitor.progress, result.monitor.wear
    learning = "Learning is complete" if progress == 1 else f"Learning is {progress:.0%} done"
    click.echo(f"Stored {result.stored:,} frames of {recording.name}{duplicates}. {learning}.")
    for sentence in wear_sentences(wear.health, wear.described_dates()):
        click.echo(sentence)
