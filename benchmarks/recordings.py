"""The public recordings, as tables indexed by time. docs/benchmarks.md says where they are from."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.workspace import forewarn
from forewarn.config.schema import Machine
from forewarn.config.tables import convert_table
from forewarn.core.blocks import Samples, block_frames
from forewarn.history.reader import HistoryTable, ReadOptions
from forewarn_models.forecast.series import Series

DATA = Path(os.environ.get("FOREWARN_DATA", Path(__file__).parents[2] / "shared" / "data"))
SOLAR_SENTINELS = (888.8, -88.8)


def read(paths: Iterable[Path], read_options: ReadOptions = ReadOptions()) -> pd.DataFrame:  # noqa: B008 (frozen)
    if not DATA.is_dir():
        raise SystemExit(f"{DATA} is absent; set FOREWARN_DATA to the folder of recordings")
    history = HistoryTable(list(paths), read_options)
    times, rows = zip(*history.rows(), strict=True)
    return pd.DataFrame(rows, pd.to_datetime(times, unit="s").rename("time"), history.columns)


def step_of(rows: pd.DataFrame) -> float:
    return rows.index.to_series().diff().median().total_seconds()


def machine_for(rows: pd.DataFrame, **keys: object) -> Machine:
    """Returns a machine with the rows' step and sensors, and with any other config keys."""
    defaults = {"step": f"{step_of(rows):g}s", "sensors": {str(name): {} for name in rows}}
    return convert_table(Machine, defaults | keys, "machine", Path())


def with_regular_times(rows: pd.DataFrame, step: str) -> pd.DataFrame:
    """Returns the rows with their times replaced by evenly spaced ones."""
    return rows.set_index(pd.date_range("2020", periods=len(rows), freq=step, name="time"))


def machine_files() -> pd.DataFrame:
    """Returns the list of files in `machines`, each with its set and its rows to learn on."""
    return pd.read_csv(DATA / "machines" / "recordings.csv")


def machine(name: str, file: str) -> pd.DataFrame:
    return pd.read_csv(DATA / "machines" / name / file, index_col="time", parse_dates=True)


def skab() -> list[pd.DataFrame]:
    files = sorted(path for path in DATA.glob("skab/*/*") if path.parent.name != "anomaly-free")
    return [with_regular_times(read([file]).drop(columns="changepoint"), "1s") for file in files]


def waterworks() -> pd.DataFrame:
    return read([DATA / "waterworks"])


def pump(name: str) -> pd.DataFrame:
    return read([DATA / "pump" / f"{name}.csv.gz"]).filter(like="sensor_")


def solar() -> pd.DataFrame:
    """Returns the solar plant's four working temperature sensors."""
    rows = read([DATA / "solar"]).iloc[:, :4].set_axis(["s1", "s2", "s3", "s4"], axis=1)
    return rows.mask(rows.isin(SOLAR_SENTINELS))


def extruder() -> pd.DataFrame:
    """Returns the measured temperatures as minute means, without impossible values."""
    rows = read([DATA / "extruder"]).filter(like="mesure_temperature_")
    return rows.where(rows.abs() < 1000).resample("1min").mean().dropna(how="all")


def paper_mill() -> pd.DataFrame:
    return read([DATA / "paper_mill"])


def pronto() -> list[pd.DataFrame]:
    return [read([file], ReadOptions(step=1)) for file in sorted(DATA.glob("pronto/*"))]


def simulated(seed: int, days: int) -> pd.DataFrame:
    """Returns a simulated recording. A month takes minutes to make, so it is cached in build/."""
    file = Path(__file__).parents[1] / "build" / f"extruder-{seed}-{days}.csv"
    if not file.exists():
        file.parent.mkdir(exist_ok=True)
        forewarn("simulate", "--record", file, "--seed", seed, "--days", days)
    return pd.read_csv(file, index_col="time", parse_dates=True).tz_localize(None)


def split(rows: pd.DataFrame, share: float = 0.7) -> tuple[pd.DataFrame, pd.DataFrame]:
    cut = int(share * len(rows))
    return rows[:cut], rows[cut:]


def seconds_of(rows: pd.DataFrame) -> np.ndarray:
    return rows.index.as_unit("ns").asi8 / 1e9


def as_series(rows: pd.DataFrame) -> tuple[Series, int]:
    """Returns the rows as the forecaster holds them, and the row at which the last 30% starts."""
    series = Series(rows.shape[1], step_of(rows))
    positions, _ = series.append(seconds_of(rows), rows.to_numpy(float))
    return series, int(positions[len(split(rows)[0]) - 1]) + 1


def samples_of(rows: pd.DataFrame, machine: str) -> Iterator[Samples]:
    """Yields the rows in blocks, as the pipeline takes them."""
    times, values = seconds_of(rows), rows.to_numpy(float)
    size = block_frames(rows.shape[1])
    for first in range(0, len(rows), size):
        yield Samples(
            machine, times[first : first + size], slice(None), values[first : first + size]
        )
