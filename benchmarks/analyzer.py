"""Compares the pretrained analyzer with the rule, on many limits of real recordings.

Limits are set at quantiles of the first 70% of a recording, and the rest is judged.
"""

from collections.abc import Iterator

import click
import numpy as np
import pandas as pd

from benchmarks import forecasts, recordings
from benchmarks.markdown import print_table
from forewarn_models.forecast.corrected import CorrectedForecast, stride_for
from forewarn_models.forecast.forecaster import ForecastWindow, join_spans
from forewarn_models.forecast.linear import WINDOW_FRAMES
from forewarn_models.forecast.series import Series
from forewarn_models.predictors.analyzer import WARNING_THRESHOLD, PretrainedAnalyzer
from forewarn_models.predictors.calibration import RiskCalibration
from forewarn_models.predictors.loading import create_latch
from forewarn_models.predictors.rule import BoundLimit, RuleAnalyzer
from forewarn_models.scoring import WarningScore, auc, is_true_soon, skill
from forewarn_models.settings import Limit
from forewarn_models.train.hindcast import forecast_every_row

RECORDINGS = forecasts.RECORDINGS | {
    "waterworks": lambda: recordings.waterworks().drop(columns="EVENT"),
    "chiller": lambda: recordings.machine("chiller", "singapore.csv.gz"),
    "gas_turbine": lambda: recordings.machine("gas_turbine", "2011_2015.csv.gz"),
    "air_handler": lambda: recordings.machine("air_handler", "multizone.csv.gz").iloc[:, :-1],
    "paper_mill": lambda: recordings.paper_mill().drop(columns="y"),
}
QUANTILES = (0.02, 0.1, 0.9, 0.98)
RULE_THRESHOLD = 0.5

# These two bound the time taken. A recording's last rows are used, and evenly spaced sensors.
MAX_ROWS, MAX_SENSORS = 40_000, 12


def sensor_windows(series: Series, horizon: int) -> Iterator[ForecastWindow]:
    """Yields each sensor's windows at every row."""
    stride = stride_for(horizon)
    parts = [CorrectedForecast(series.sensors, each) for each in sorted({1, stride})]
    spans = [forecast_every_row(part, series).swapaxes(1, 2) for part in parts]
    every_row = np.arange(series.size)
    past, ready = series.past(every_row, stride * WINDOW_FRAMES), series.ready(every_row)
    for sensor in range(series.sensors):
        near, far = (each[..., [sensor]].astype(float) for each in (spans[0], spans[-1]))
        changes, margin = join_spans(near, far, horizon).swapaxes(1, 2)
        own_past = past[..., [sensor]]
        yield ForecastWindow(own_past, own_past[:, -1:] + changes, margin, ready[:, [sensor]])


def score_limit(
    window: ForecastWindow, limit: Limit, horizon: int, first: int
) -> Iterator[dict[str, object]]:
    """Yields each method's counts for one limit, unless it is never or mostly broken."""
    bound = BoundLimit(limit, limit.sensors)
    on = bound.excess(window.past[:, -1])[:, 0] > 0
    if not 0 < on[first:].mean() < 0.5:
        return
    rule, raw = (
        predictor("a", bound, horizon).assess(window)["a"].probability
        for predictor in (RuleAnalyzer, PretrainedAnalyzer)
    )
    calibrated = RiskCalibration(horizon).update(raw, on)
    for method, risk, threshold in (
        ("rule", rule, RULE_THRESHOLD),
        ("analyzer", calibrated, WARNING_THRESHOLD),
    ):
        latch = create_latch(method, threshold, horizon)
        warned, risk = latch.update(risk)[first:], risk[first:]
        score = WarningScore.from_flags(warned, on[first:], horizon)
        off, due = ~on[first:], is_true_soon(on[first:], horizon)
        quiet = off & ~is_true_soon(on[first:], 2 * horizon)
        yield {
            "method": method,
            "onsets": len(score.onsets),
            "warned": len(score.leads),
            "warnings": score.warnings,
            "true": score.true_warnings,
            "quiet": quiet.sum(),
            "flagged": (quiet & warned).sum(),
            "auc": auc(risk[off], due[off]),
            "brier": np.nanmean((risk - due)[off] ** 2),
        }


def score_recording(rows: pd.DataFrame, horizon: int) -> tuple[pd.DataFrame, float]:
    """Returns each method's scores over all limits, and the RMSE ratio at the horizon."""
    rows = rows.iloc[-MAX_ROWS:, :: -(-rows.shape[1] // MAX_SENSORS)]
    series, first = recordings.as_series(rows)
    counts, forecast = [], []
    for window in sensor_windows(series, horizon):
        values = np.where(window.ready[:, 0], window.past[:, -1, 0], np.nan)
        for quantile in QUANTILES:
            end = {"high" if quantile > 0.5 else "low": np.nanquantile(values[:first], quantile)}
            counts += score_limit(window, Limit(("x",), **end), horizon, first)
        forecast.append(window.forecast[first:, -1, 0])
    judged = np.arange(first, series.size)
    later = np.where(series.ready(judged), series.future(judged, 1, horizon)[:, 0], np.nan)
    by_method = pd.DataFrame(counts).groupby("method", sort=False)
    total = by_method.sum()
    scores = (
        by_method[["auc", "brier"]]
        .mean()
        .assign(
            onsets=total.onsets,
            warned=total.warned / total.onsets,
            true=total.true / total.warnings,
            flagged=total.flagged / total.quiet,
        )
    )
    return scores, skill(np.transpose(forecast) - later, later - series.values[judged])


def cells(scores: pd.DataFrame) -> list[str]:
    """Returns the rule's and the analyzer's figure, side by side, for each measure."""
    formats = {"warned": ".0%", "true": ".0%", "flagged": ".1%", "auc": ".3f", "brier": ".3f"}
    return [" / ".join(f"{x:{form}}" for x in scores[name]) for name, form in formats.items()]


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(RECORDINGS)))
@click.option("--horizon", type=click.IntRange(15, 120), default=15, show_default=True)
def main(names: tuple[str, ...], horizon: int) -> None:
    def table_rows() -> Iterator[list[str]]:
        results = []
        for name in names or RECORDINGS:
            scores, ratio = score_recording(RECORDINGS[name](), horizon)
            results.append(scores)
            yield [name, f"{ratio:.2f}", str(scores.onsets.iloc[0]), *cells(scores)]
        yield ["mean", "", "", *cells(pd.concat(results).groupby("method", sort=False).mean())]

    header = ["warned", "came true", "quiet time warned", "AUC", "Brier score"]
    print_table(["data", "RMSE ratio", "onsets", *header], table_rows())


if __name__ == "__main__":
    main()
