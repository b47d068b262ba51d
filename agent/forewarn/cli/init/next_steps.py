"""The closing message of `init`: what it wrote, and which commands to run next."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from forewarn.cli.init.drafting import Sources
from forewarn.commissioning.new_config.draft import ConfigDraft
from forewarn.commissioning.new_config.toml_text import with_note
from forewarn.config.names import printable

DEFAULT_CONFIG = Path("config.toml")


def describe_result(draft: ConfigDraft, sources: Sources, path: Path | None) -> Iterator[str]:
    """Yields lines for the user. `path` is None if the config went to stdout."""
    watched = len(draft.machine.watched)
    counts = f"Sensors: {watched}; left out: {len(draft.machine.sensors) - watched}."
    yield f"Wrote {path}. {counts}" if path else f"Save this as {DEFAULT_CONFIG}. {counts}"
    for device in draft.devices if draft.is_live else ():
        if device.is_placeholder:
            yield f"The address of '{device.name}' is a placeholder. Set `host` under [devices]."
        elif device.failure:
            yield f"'{device.name}' gave no readings. Your answers are kept: correct [devices]."
    if not draft.is_live:
        yield "Its sensors have no addresses yet. Its comments say how to add them and the device."
    yield "Read it through, and then run:"
    commands = list(_commands(draft, sources, path or DEFAULT_CONFIG))
    column = len(f"  {commands[0][0]}  ")  # only a replay's line is longer than the first
    for command, purpose in commands:
        yield with_note(f"  {printable(command)}", purpose, column)


def _commands(draft: ConfigDraft, sources: Sources, path: Path) -> Iterator[tuple[str, str]]:
    config = ["--config", str(path)]
    is_default = path == Path(os.environ.get("FOREWARN_CONFIG") or DEFAULT_CONFIG)

    def command(name: str) -> str:
        return shlex.join(["forewarn", name, *([] if is_default else config)])

    yield command("check"), "validates it, after any edit"
    if sources.history_files:
        # The config has the step, but cannot say how the files are to be read.
        given = asdict(sources.read_options) | {
            "step": None,
            "learn": draft.machine.replay_learn_frames,
        }
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in given.items() if value]
        words = ["forewarn", "replay", *map(str, sources.history_files), *flags, *config]
        yield shlex.join(words), "shows the alarms that it would have raised"
    if draft.is_live:
        yield command("probe"), "reads each sensor; compare with the machine's own display"
        yield command("run"), "starts watching"
