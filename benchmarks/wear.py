"""Measures the wear alarm and the time to a limit, on recordings, with the default settings."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.detection.trials import Trial, trials
from benchmarks.markdown import print_table, run_table_command
from forewarn.core.blocks import Assessments, Dates
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Event

WEAR_SETS = ("turbofans", "bearings_fast", "bearing_slow")
HEALTHY_SETS = (
    ("chiller", ()),
    ("solar", ()),
    ("gas_turbine", ()),
    ("gas_turbine", ("AT", "AP", "AH")),
    ("waterworks", ()),
    ("waterworks", ("Tp",)),
)
"""Each is a set, and the sensors that are given the role `context`."""
STANDING_SHARE, MIN_LEAD = 0.8, 0.05
FILTER_ALARMS = {"blocked": {"sensor": "differential_pressure", "above": 600}}
LIFE_SHARES = (0.5, 0.75)
DATE_CHANGE_ROWS = 18
"""The change of a date is measured over this many rows, which is three hours of a filter."""


class Replay(NamedTuple):
    """The results for each row of a recording, and how often the wear alarm was raised."""

    anomaly: np.ndarray
    wear: np.ndarray
    due_s: np.ndarray
    """A row of the likely, low and high time until the first limit, or NaN."""
    raised: int


def replay(trial: Trial, context: tuple[str, ...] = (), **keys: object) -> Replay:
    rows, step = trial.rows, recordings.step_of(trial.rows)
    sensors = {name: {"role": "context"} if name in context else {} for name in rows}
    machine = recordings.machine_for(
        rows, learn=f"{trial.learn * step:.0f}s", sensors=sensors, **keys
    )
    monitor = MachineMonitor("machine", machine)
    results, raised = [], 0
    for each in Pipeline([monitor]).run(recordings.samples_of(rows, "machine")):
        if isinstance(each, Assessments):
            dates = next(iter(each.due.values()), Dates.unknown(len(each), ()))
            results.append(np.column_stack([each.anomaly, each.wear, dates.seconds]))
        elif isinstance(each, Event):
            raised += (each.key.kind, each.change) == ("wear", "raised")
    table = np.concatenate(results)
    return Replay(table[:, 0] > 0, table[:, 1] > 0, table[:, 2:], raised)


def _replay_all(chosen: list[Trial], **keys: object) -> list[Replay]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(replay, **keys), chosen))


def _file_choices(count: int) -> Iterator[tuple[str, slice]]:
    """The constants were chosen on the first, third, fifth... file of each set."""
    yield "all", slice(None)
    if count > 1:
        yield "held out", slice(1, None, 2)


def standing_lead(on: np.ndarray) -> float:
    """Returns the share of life left at the first flag after which most rows are flagged."""
    flagged_after = np.cumsum(on[::-1])[::-1] / np.arange(len(on), 0, -1)
    starts = np.flatnonzero(on & (flagged_after >= STANDING_SHARE))
    return 1 - starts[0] / len(on) if len(starts) else 0.0


def lives() -> None:
    """Measures the warnings in runs to failure, of both alarms together and of wear alone."""

    def cells(chosen: list[Trial], flags: list[np.ndarray]) -> list[str]:
        leads = np.array([standing_lead(on) for on in flags])
        healthy = [on[trial.learn : len(on) // 2] for trial, on in zip(chosen, flags, strict=True)]
        warned = f"{(leads >= MIN_LEAD).sum()} of {len(leads)}"
        return [warned, f"{np.median(leads):.0%}", f"{np.concatenate(healthy).mean():.1%}"]

    def table_rows() -> Iterator[list[str]]:
        for name in WEAR_SETS:
            results = _replay_all(trials(name))
            for files, part in _file_choices(len(results)):
                either = [each.anomaly | each.wear for each in results[part]]
                yield [name, files, "either", *cells(trials(name)[part], either)]
            yield [name, "all", "wear", *cells(trials(name), [each.wear for each in results])]

    print_table(["set", "files", "alarm", "warned", "median lead", "of healthy time"], table_rows())


def healthy() -> None:
    """Measures how long the wear alarm stands on machines with no known wear."""

    def table_row(name: str, context: tuple[str, ...]) -> list[object]:
        (trial,) = trials(name)
        result = replay(trial, context, anomaly={"enabled": False})
        share = result.wear[trial.learn :].mean()
        return [name, ", ".join(context) or "none", f"{share:.1%}", result.raised]

    print_table(
        ["set", "context", "wear on", "raised"], (table_row(*each) for each in HEALTHY_SETS)
    )


def _filters() -> list[Trial]:
    paths = sorted(recordings.DATA.glob("machines/filters/*"))
    tables = (recordings.machine("filters", path.name) for path in paths)
    return [Trial(rows, len(rows) // 4, np.zeros(0), np.zeros(0)) for rows in tables]


def _rival_rows_left(pressures: pd.Series, logarithmic: bool) -> float:
    """Extends a line through the last quarter of the values, or of their logarithms."""
    values = np.append(pressures.to_numpy()[-(len(pressures) // 4) :], 600)
    values = np.log(np.maximum(values, 1)) if logarithmic else values
    slope, now = np.polyfit(np.arange(2 - len(values), 1), values[:-1], 1)
    return (values[-1] - now) / slope if slope > 0 else np.nan


def filters() -> None:
    """Measures the time to a limit at half and at three quarters of each filter's life."""
    chosen = _filters()
    results = _replay_all(chosen, alarms=FILTER_ALARMS, anomaly={"enabled": False})
    step = recordings.step_of(chosen[0].rows)
    ends = np.array([len(trial.rows) - 1 for trial in chosen])
    asked = np.outer(ends + 1, LIFE_SHARES).astype(int)
    left = (ends[:, None] - asked)[..., None]
    ratios = (
        np.array([each.due_s[at] for each, at in zip(results, asked, strict=True)]) / step / left
    )

    def error(ratio: np.ndarray) -> str:
        return f"{np.median(np.nan_to_num(abs(ratio - 1), nan=np.inf)):.0%}"

    def table_rows() -> Iterator[list[str]]:
        likely, low, high = ratios.reshape(-1, 3).T
        answered, holds = np.isfinite(likely).sum(), ((low <= 1) & (high >= 1)).sum()
        interval = [f"{holds} of {answered}", f"{np.nanmedian(high / low):.1f}"]
        yield ["Forewarn", error(likely), f"{answered} of {asked.size}", *interval]
        for name, logarithmic in (("line", False), ("exponential", True)):
            answers = [
                [_rival_rows_left(trial.rows.iloc[: row + 1, 0], logarithmic) for row in rows]
                for trial, rows in zip(chosen, asked, strict=True)
            ]
            given = f"{np.isfinite(answers).sum()} of {asked.size}"
            yield [name, error(answers / left[..., 0]), given, "", ""]

    header = ["method", "median error", "answers", "truth in interval", "high over low"]
    print_table(header, table_rows())
    dates = [each.due_s[: int(0.9 * len(each.due_s)) : DATE_CHANGE_ROWS, 0] for each in results]
    moves = [
        abs(each[1:] + DATE_CHANGE_ROWS * step - each[:-1]) / (each[:-1] + step) for each in dates
    ]
    median, rare = np.nanquantile(np.concatenate(moves), [0.5, 0.95])
    print(f"In three hours the date moves by {median:.0%} of the time left; 1 in 20 by {rare:.0%}.")


def false_dates() -> None:
    """Counts the time with a date, for a limit a tenth of each sensor's range above its peak."""

    def table_row(name: str) -> list[str]:
        (trial,) = trials(name)
        shares = []
        for sensor, values in trial.rows.items():
            limit = float(values.max() + np.ptp(values.dropna()) / 10)
            alarms = {"high": {"sensor": sensor, "above": limit}}
            result = replay(trial, alarms=alarms, anomaly={"enabled": False})
            shares.append(np.isfinite(result.due_s[:, 0]).mean())
        return [name, f"{np.mean(shares):.1%}", f"{max(shares):.1%}"]

    print_table(["set", "mean of sensors", "worst sensor"], map(table_row, ("chiller", "solar")))


if __name__ == "__main__":
    run_table_command(__doc__, lives, healthy, filters, false_dates)
