"""The recordings on which anomaly detectors are tried, and which of them were used for tuning."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks import recordings

DAY = 1440
SETS = (
    "chemical_plant",
    "flow_rig",
    "air_handler",
    "skab",
    "waterworks",
    "gas_turbine",
    "chiller",
    "pump",
    "solar",
)
TUNING_ROWS = {"chiller": 0, "solar": 40_000} | dict.fromkeys(
    ("air_handler", "skab", "waterworks", "gas_turbine", "pump"), np.inf
)
"""The constants were chosen on this many first rows. Of the other sets, they were chosen on every
second file."""
PUMP_RUNS = ("0_0_3", "0_0_1", "prediction_slice2", "prediction_slice0")
PUMP_LEARN_ROWS = 3000


@dataclass(frozen=True)
class Trial:
    """A recording, of which a detector learns the first `learn` rows and judges the rest."""

    rows: pd.DataFrame
    learn: int
    faulty: np.ndarray
    tuned_on: np.ndarray
    """Whether each row was used to choose the default detector's constants."""


@cache
def trials(name: str) -> list[Trial]:
    files = list(_files(name))
    return [
        Trial(
            rows.drop(columns="label", errors="ignore"),
            learn,
            rows["label"].to_numpy() > 0 if "label" in rows else np.zeros(len(rows), bool),
            np.arange(len(rows)) < TUNING_ROWS.get(name, np.inf if number % 2 else 0),
        )
        for number, (rows, learn) in enumerate(files)
    ]


def _files(name: str) -> Iterator[tuple[pd.DataFrame, int]]:
    """Yields each recording of a set, with the number of rows to learn on."""
    if name == "skab":
        yield from ((rows.rename(columns={"anomaly": "label"}), 400) for rows in recordings.skab())
    elif name == "waterworks":
        yield recordings.waterworks().rename(columns={"EVENT": "label"}), 7 * DAY
    elif name == "solar":
        yield recordings.solar(), DAY
    elif name == "pump":
        for rows in map(recordings.pump, PUMP_RUNS):
            yield rows, min(PUMP_LEARN_ROWS, len(rows) // 2)
    else:
        for file in recordings.machine_files().query("set == @name").itertuples():
            yield recordings.machine(name, file.file), file.learn
