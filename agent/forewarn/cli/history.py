"""`replay` and `train`."""

from pathlib import Path

import click

from forewarn.cli.options import EXISTING, PATH, Duration, json_option, note, print_event
from forewarn.errors import InputError, require


@click.command()
@click.argument("files", nargs=-1, required=True, type=EXISTING)
@click.option("--config", "config_path", type=EXISTING, help="Take the machine from this config.")
@click.option("--step", type=Duration(), help="Frame length. By default the file's own period.")
@click.option("--event", "events", multiple=True, help="A 0/1 alarm or fault column.")
@click.option("--ignore", "ignored", multiple=True, help="A column to leave out.")
@click.option("--learn", type=click.IntRange(50), help="Frames to learn on.")
@click.option("--model", type=EXISTING, help="A bundle from `train`.")
@click.option("--out", type=PATH, required=True, help="Write one row a frame to this CSV.")
@json_option
def replay(
    files: tuple[Path, ...],
    config_path: Path | None,
    step: float | None,
    events: tuple[str, ...],
    ignored: tuple[str, ...],
    learn: int | None,
    model: Path | None,
    out: Path,
    as_json: bool,
) -> None:
    """Show what the agent would have said about history files."""
    from msgspec.structs import replace

    from forewarn.config.loading import load_config
    from forewarn.core.payloads import event_payload
    from forewarn.core.pipeline import Pipeline
    from forewarn.core.records import Event
    from forewarn.history.reader import History
    from forewarn.history.recording import Recording, describe
    from forewarn.history.tables import ReplayTable
    from forewarn_models.bundle import Bundle

    history = History(files)
    if config_path:
        name, machine = next(iter(load_config(config_path).machines.items()))
    else:
        name, machine = "machine", describe(history, step or history.period, events, (), ignored)
    if learn:
        machine = replace(machine, learn=learn * machine.step)
    model = model or machine.model
    pipeline = Pipeline({name: machine}, {name: Bundle.read(model)} if model else {})
    predictions = pipeline.watches[name].predictions
    inputs = machine.named("measurement", "setpoint")
    with out.open("w", encoding="utf-8", newline="") as file:
        alarms = predictions.alarms if predictions else []
        table = ReplayTable(file, list(machine.sensors), inputs, alarms)
        for item in pipeline.run(Recording(history, name, machine).samples()):
            if isinstance(item, Event):
                print_event(event_payload(item), as_json)
            else:
                table.write(item)


@click.command()
@click.argument("files", nargs=-1, required=True, type=EXISTING)
@click.option("--step", type=Duration(), help="Frame length. By default the file's own period.")
@click.option("--event", "events", multiple=True, help="A 0/1 alarm or fault column.")
@click.option("--setpoint", "setpoints", multiple=True, help="A set-point column.")
@click.option("--ignore", "ignored", multiple=True, help="A column to leave out.")
@click.option("--horizon", type=click.IntRange(1, 240), default=15, help="Frames to foresee.")
@click.option("--epochs", type=click.IntRange(1), default=20, help="The most passes.")
@click.option("--out", type=PATH, required=True, help="The bundle's folder.")
def train(
    files: tuple[Path, ...],
    step: float | None,
    events: tuple[str, ...],
    setpoints: tuple[str, ...],
    ignored: tuple[str, ...],
    horizon: int,
    epochs: int,
    out: Path,
) -> None:
    """Train a bundle of quantised models."""
    require("tensorflow", "train")
    from forewarn.history.examples import dataset
    from forewarn.history.reader import History
    from forewarn.history.recording import Recording, describe
    from forewarn_models.train import bundling
    from forewarn_models.train.dataset import TooLittleData

    history = History(files)
    machine = describe(history, step or history.period, events, setpoints, ignored)
    data = dataset(machine, Recording(history, "machine", machine).frames())
    try:
        bundling.train(data, bundling.Options(horizon=horizon, epochs=epochs)).write(out)
    except TooLittleData as error:
        raise InputError(str(error)) from error
    note(f"Wrote {out}")
