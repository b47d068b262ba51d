"""The `train` command."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.history_options import optional_history_file_options
from forewarn.cli.shared.machine_options import MachineOptions, machine_definition_options
from forewarn.cli.shared.options import PATH
from forewarn.cli.shared.output import print_note
from forewarn.errors import InputError, suggest_name
from forewarn.extras import require
from forewarn_models.train.options import FORECASTERS, METHODS, TrainingOptions

if TYPE_CHECKING:
    from forewarn.history.reader import ReadOptions
    from forewarn_models.arrays import Floats
    from forewarn_models.train.dataset import Dataset


def _integer_option(name: str, minimum: int, maximum: int, text: str) -> click.Option:
    """Returns the option for an integer field of `TrainingOptions`, with that field's default."""
    default, bounds = getattr(TrainingOptions, name), click.IntRange(minimum, maximum)
    return click.Option(
        [f"--{name}"], type=bounds, metavar="N", default=default, show_default=True, help=text
    )


@click.command(
    params=[
        _integer_option(
            "horizon",
            1,
            240,
            "How many frames ahead to predict alarms and faults. A machine that sets another "
            "`horizon` does not use the bundle for its limit alarms.",
        ),
        _integer_option(
            "window", 48, 600, "How many of the latest frames a neural network takes as input."
        ),
        _integer_option(
            "units",
            4,
            256,
            "The size of the hidden layers in the LSTM and CNN forecasters and in the `multilabel` "
            "method. A larger network is slower, and needs more data.",
        ),
        _integer_option(
            "filters",
            4,
            128,
            "The size of the `resnet` method's network: the number of convolution filters in its "
            "first block.",
        ),
        _integer_option(
            "epochs",
            1,
            1000,
            "The most passes over the data in training a network (twice this for `multilabel`). "
            "Training stops earlier when the network no longer improves.",
        ),
        _integer_option(
            "seed",
            0,
            2**31 - 1,
            "The random seed. On one computer, the same seed and data give the same bundle.",
        ),
    ]
)
@optional_history_file_options
@machine_definition_options
@click.option(
    "--method",
    "methods",
    multiple=True,
    type=click.Choice(METHODS),
    help="Try only this method of predicting alarms and faults. Repeatable. By default the "
    "suitable methods are compared, and one is chosen for each alarm or fault.",
)
@click.option(
    "--forecaster",
    type=click.Choice(FORECASTERS),
    help="Use this model to forecast the sensors, even if another is more accurate. `ridge` is the "
    "agent's own: the pretrained network with a ridge regression. By default it is used, unless "
    "adding a network trained on this data does better.",
)
@click.option(
    "--spread",
    multiple=True,
    metavar="COL",
    help="Also train the `spread_lstm` detector, which finds unusual fluctuation, on this column. "
    "Give one file for each machine of the same type. Repeatable.",
)
@click.option(
    "--out",
    type=PATH,
    required=True,
    metavar="DIR",
    help="The folder to write the bundle to. An earlier bundle there is replaced.",
)
def train(
    files: tuple[Path, ...],
    read_options: "ReadOptions",
    machine_options: MachineOptions,
    methods: tuple[str, ...],
    forecaster: str | None,
    spread: tuple[str, ...],
    out: Path,
    **integer_options: int,
) -> None:
    """Train models on history, to forecast sensors and predict faults.

    The result is a bundle: a folder that the agent uses if a machine's `model` key names it.
    Training is optional, and needs the `train` extra.

    The faults to predict are the --event columns, and with --config the machine's limit alarms and
    event sensors. With --config and no FILES, it trains on the agent's own database.
    """
    require("tensorflow", "train")
    from forewarn_models.bundle import BundleError, check_destination
    from forewarn_models.train.dataset import TooLittleDataError

    try:
        check_destination(out)
        data = _load_dataset(files, read_options, machine_options)
        print_note(
            "Fitting on {:,} frames, and judging on the {:,} after.".format(*map(len, data.split))
        )
        per_machine = (
            [_load_dataset((file,), read_options, machine_options) for file in files]
            if spread and files[1:]
            else [data]
        )
        spread_values = [_sensor_values(each, name) for each in per_machine for name in spread]

        from forewarn_models.train import bundling

        chosen = tuple(method for method in METHODS if method in methods) or METHODS
        options = TrainingOptions(
            forecaster=forecaster, methods=chosen, report=click.echo, **integer_options
        )
        bundling.train(data, options, spread_values).write(out)
    except (TooLittleDataError, BundleError) as error:
        raise InputError(str(error)) from error
    print_note(f"Wrote {out}")


def _load_dataset(
    files: tuple[Path, ...], read_options: "ReadOptions", machine_options: MachineOptions
) -> "Dataset":
    """Returns the training data from the files, or with no files from the agent's database."""
    from forewarn.config.loading import load_config
    from forewarn.history.training_data import build_dataset, frames_from_database, limit_labeller
    from forewarn.store.reader import DatabaseReader

    if files:
        recording = machine_options.open_recording(files, read_options, for_training=True)
        frames = map(limit_labeller(recording.machine), recording.frames())
        return build_dataset(recording.machine, frames, optional_events=not machine_options.events)
    if not machine_options.config_path:
        raise InputError("name history files, or give --config to train on the agent's database")
    only_config = MachineOptions(machine_options.config_path, machine_options.machine)
    if read_options.step or machine_options != only_config:
        raise InputError("--step and the options about columns are for files; edit the config")
    config = load_config(machine_options.config_path)
    name = config.select_machine(machine_options.machine)
    with DatabaseReader.open(config.agent.data_dir) as database:
        machine = config.machines[name]
        return build_dataset(
            machine, frames_from_database(database, name, machine), optional_events=True
        )


def _sensor_values(data: "Dataset", name: str) -> "Floats":
    """Returns one sensor's values, without the frames in which it was missing."""
    if name not in data.sensors:
        raise InputError(f"--spread: no sensor '{name}'; {suggest_name(name, data.sensors)}")
    column, series = data.sensors.index(name), data.series
    return series.values[: series.size, column][series.seen[: series.size, column]]
