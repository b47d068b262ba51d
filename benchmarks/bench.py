"""Trains and replays through the command line, as a user would."""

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
    command = [sys.executable, "-m", "forewarn", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SystemExit(result.stderr)
    return result.stdout


@dataclass(frozen=True)
class Bench:
    folder: Path

    @property
    def bundle(self) -> Path:
        return self.folder / "bundle"

    @property
    def manifest(self) -> dict:
        return json.loads((self.bundle / "manifest.json").read_text())

    def file(self, rows: pd.DataFrame) -> Path:
        rows.to_csv(self.folder / "history.csv")
        return self.folder / "history.csv"

    def train(self, rows: pd.DataFrame, *options: object) -> None:
        began = time.monotonic()
        told = forewarn("train", self.file(rows), "--out", self.bundle, *options)
        print(f"{told}Trained in {time.monotonic() - began:.0f} s.", file=sys.stderr)

    def replay(self, rows: pd.DataFrame, *options: object) -> pd.DataFrame:
        """What `replay --out` wrote, row for row."""
        forewarn("replay", self.file(rows), "--out", self.folder / "out.csv", *options)
        table = pd.read_csv(self.folder / "out.csv", index_col="time", parse_dates=True)
        return table.tz_localize(None).reindex(rows.index)

    def evaluate(self, rows: pd.DataFrame, *options: object) -> list[dict]:
        told = forewarn("evaluate", self.file(rows), "--model", self.bundle, "--json", *options)
        return [json.loads(line) for line in told.splitlines()]


@contextmanager
def bench() -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as folder:
        yield Bench(Path(folder))
