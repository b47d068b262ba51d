"""Runs `train` and `replay` on data frames, through the command line."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd


def forewarn(*arguments: object) -> str:
    """Runs a command and returns its stdout. Exits with its stderr if it fails."""
    command = [sys.executable, "-m", "forewarn", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SystemExit(result.stderr)
    return result.stdout


@dataclass(frozen=True)
class Workspace:
    """A folder in which data frames are written as CSV, trained on and replayed.

    Nothing is inferred, so that the methods are compared on the same columns.
    """

    folder: Path

    @property
    def bundle(self) -> Path:
        return self.folder / "bundle"

    @property
    def manifest(self) -> dict:
        return json.loads((self.bundle / "manifest.json").read_text())

    def write_history(self, rows: pd.DataFrame) -> Path:
        """Writes the rows as a history file, replacing the previous one, and returns its path."""
        rows.to_csv(self.folder / "history.csv")
        return self.folder / "history.csv"

    def train(self, rows: pd.DataFrame, *options: object) -> None:
        started = time.monotonic()
        output = forewarn(
            "train", self.write_history(rows), "--out", self.bundle, "--no-infer", *options
        )
        print(f"{output}Trained in {time.monotonic() - started:.0f} s.", file=sys.stderr)

    def replay(self, rows: pd.DataFrame, *options: object) -> pd.DataFrame:
        """Replays the rows, and returns the table of `replay --out` with the same index."""
        out = self.folder / "out.csv"
        forewarn("replay", self.write_history(rows), "--out", out, "--no-infer", *options)
        table = pd.read_csv(out, index_col="time", parse_dates=True)
        return table.tz_localize(None).reindex(rows.index)


@contextmanager
def temporary_workspace() -> Iterator[Workspace]:
    """Yields a `Workspace` in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        yield Workspace(Path(folder))
