"""Measures the prediction of a paper mill's sheet breaks, one row ahead.

The rows of the breaks themselves are never scored.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks import lee_seo, recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.predictions import method_for, warnings_and_risks
from benchmarks.workspace import temporary_workspace
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.forecast.series import Series
from forewarn_models.predictors import neighbours
from forewarn_models.predictors.tabular import TabularPredictor
from forewarn_models.scoring import auc, f1, is_true_soon
from forewarn_models.train import tabular
from forewarn_models.train.dataset import batches
from forewarn_models.train.options import TrainingOptions

METHODS = ("cl-lnn", "rd-lnn")
DRAWS = 20
STEP_S = 120
PAST_ROWS = lee_seo.WINDOW_ROWS + 2
BATCH_ROWS = 128
TRUE_NORMAL_ROWS = 3660
"""The recording has this many normal rows for every 25 breaks."""


@dataclass(frozen=True)
class Mill:
    """The recording as a series, with the rows that are scored and those that precede a break."""

    series: Series
    scaling: Scaling
    scored: np.ndarray
    due: np.ndarray
    """For each row of the series, whether the next one is a break."""

    def windows(self, rows: np.ndarray) -> ForecastWindow:
        past = self.series.past(rows, PAST_ROWS)
        unused = past[:, :0]  # these methods need no forecast
        return ForecastWindow(past, unused, unused, self.series.ready(rows))


@cache
def load_mill(keeps_gaps: bool) -> Mill:
    """Without `keeps_gaps`, the break rows are cut out and the rest joined, as Lee and Seo do."""
    rows = recordings.paper_mill()
    breaks = rows.pop("y").to_numpy() > 0
    due = is_true_soon(breaks, 1)[~breaks]
    if not keeps_gaps:
        rows, breaks = recordings.with_regular_times(rows[~breaks], f"{STEP_S}s"), breaks[~breaks]
    series = Series(rows.shape[1], STEP_S)
    positions, _ = series.append(recordings.seconds_of(rows), rows.to_numpy(float))
    scored = positions[~breaks]
    # Both methods judge each sensor by itself, so its scale carries nothing from the test rows.
    scaling = Scaling.fit(series, scored)
    return Mill(series, scaling, scored, np.isin(np.arange(series.size), scored[due]))


@dataclass(frozen=True)
class Procedure:
    """A way to train and test. The defaults are Lee and Seo's."""

    window_rows: int = lee_seo.WINDOW_ROWS
    normal_examples: int = lee_seo.NORMAL_EXAMPLES
    cross_validates: bool = False
    """Whether the threshold has the best F1 in cross-validation, or is the classifier's own."""
    uses_forewarn: bool = False
    keeps_gaps: bool = False
    test_normal_rows: int = lee_seo.TEST_NORMAL_ROWS

    @property
    def mill(self) -> Mill:
        return load_mill(self.keeps_gaps)

    def fit(self, method: str, rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Fits the method on `rows`, which are shuffled, and returns a function to score rows."""
        mill = self.mill
        rows = rows[mill.series.ready(rows).all(axis=1)]
        if method in METHODS:
            rows = np.r_[rows[mill.due[rows]], rows[~mill.due[rows]][: self.normal_examples]]
        window, labels = mill.windows(rows), mill.due[rows]
        if self.uses_forewarn:
            arrays = tabular.fit_windows(method, window, labels, mill.scaling, TrainingOptions(1))
            predictor = TabularPredictor("y", method, arrays, mill.scaling)
            return lambda rows: np.nan_to_num(predictor.assess(mill.windows(rows))["y"].probability)
        decide = lee_seo.fit(method, window.past, labels, mill.scaling.spread, self.window_rows)
        return lambda rows: decide(mill.windows(rows).past)

    def scores(self, method: str, training: np.ndarray, test: np.ndarray) -> np.ndarray:
        return np.concatenate([*map(self.fit(method, training), batches(test, BATCH_ROWS))])

    def threshold(self, method: str, training: np.ndarray) -> float:
        if not self.cross_validates:
            return 0
        folds = np.array_split(training, tabular.TUNING.folds)
        others = (training[~np.isin(training, fold)] for fold in folds)
        held_out = np.concatenate(
            [self.scores(method, *pair) for pair in zip(others, folds, strict=True)]
        )
        due = self.mill.due[training]
        return max(held_out[due], key=lambda cut: f1(held_out >= cut, due))

    def measure(self, method: str, training: np.ndarray, test: np.ndarray) -> list[float]:
        """Returns the F1, the AUC and the share of normal rows flagged."""
        scores, due = self.scores(method, training, test), self.mill.due[test]
        flagged = scores >= self.threshold(method, training)
        return [f1(flagged, due), auc(scores, due), flagged[~due].mean()]

    def random_split(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns shuffled training rows, and test rows. Both have the same share of breaks."""
        mill, rng = self.mill, np.random.default_rng(seed)
        rows = rng.permutation(mill.scored)
        breaks, normal = rows[mill.due[rows]], rows[~mill.due[rows]]
        normal = normal[: len(breaks) * self.test_normal_rows // lee_seo.TEST_BREAKS]
        test = np.r_[breaks[: lee_seo.TEST_BREAKS], normal[: self.test_normal_rows]]
        training = np.r_[breaks[lee_seo.TEST_BREAKS :], normal[self.test_normal_rows :]]
        return rng.permutation(training), test

    def cells(self, method: str) -> list[str]:
        """Returns the mean F1 of `DRAWS` random splits with its range, and two more means."""
        draws = [self.measure(method, *self.random_split(seed)) for seed in range(DRAWS)]
        f1s, aucs, flagged = np.transpose(draws)
        spread = f"{f1s.min():.2f} to {f1s.max():.2f}"
        return [f"{f1s.mean():.3f} ({spread})", f"{aucs.mean():.2f}", f"{flagged.mean():.1%}"]


STEPS = {
    "Lee and Seo's procedure": {},
    "a window of 5 rows": {"window_rows": neighbours.WINDOW_FRAMES},
    "400 normal examples": {"normal_examples": tabular.TUNING.lnn_positives_and_negatives[1]},
    "a threshold from cross-validation": {"cross_validates": True},
    "Forewarn's features and classifiers": {"uses_forewarn": True},
    "no window spans a gap": {"keeps_gaps": True},
    "breaks as rare as they really are": {"test_normal_rows": TRUE_NORMAL_ROWS},
}
"""The changes that lead from Lee and Seo's procedure to Forewarn's. Each adds to those before."""


def steps() -> None:
    def table_rows() -> Iterator[list[str]]:
        procedure = Procedure()
        for name, change in STEPS.items():
            procedure = replace(procedure, **change)
            yield [name, *(cell for method in METHODS for cell in procedure.cells(method))]

    header = (cell for name in METHODS for cell in (f"{name}: F1 (range)", "AUC", "flagged"))
    print_table(["step", *header], table_rows())


def jump() -> None:
    """Measures `jump` on the splits of two of the steps."""
    on_their_rows = Procedure(cross_validates=True, uses_forewarn=True)
    in_use = replace(on_their_rows, keeps_gaps=True, test_normal_rows=TRUE_NORMAL_ROWS)
    cases = {"Lee and Seo's": on_their_rows, "with gaps, and breaks as rare as they are": in_use}
    table_rows = ([name, *procedure.cells("jump")] for name, procedure in cases.items())
    print_table(["rows", "F1 (range)", "AUC", "flagged"], table_rows)


def tenths() -> None:
    """Tests Lee and Seo's procedure on each tenth of the recording, after training on the rest."""
    procedure = Procedure()
    mill = procedure.mill

    def table_row(number: int, test: np.ndarray) -> list[object]:
        rest = np.setdiff1d(mill.scored, test)
        orders = [np.random.default_rng(seed).permutation(rest) for seed in range(DRAWS // 4)]
        f1s = ([procedure.measure(name, rows, test)[0] for rows in orders] for name in METHODS)
        cells = (f"{np.mean(each):.3f} ({min(each):.2f} to {max(each):.2f})" for each in f1s)
        return [number, mill.due[test].sum(), *cells]

    parts = enumerate(np.array_split(mill.scored, 10), 1)
    header = ["tenth", "breaks", *(f"{name}: F1 (range)" for name in METHODS)]
    print_table(header, (table_row(*part) for part in parts))


def trained() -> None:
    """Runs `train` on the first half of the recording, and `replay` on the second."""
    early, late = recordings.split(recordings.paper_mill(), 0.5)
    on = late["y"].to_numpy() > 0
    due = is_true_soon(on, 1)[~on]

    def table_row(label: str, *options: str) -> list[object]:
        with temporary_workspace() as workspace:
            workspace.train(early, "--event", "y", "--horizon", 1, *options)
            replayed = workspace.replay(late.drop(columns="y"), "--model", workspace.bundle)
            method = method_for(workspace.manifest, "y")
        predicted, risk = (column[~on] for column in warnings_and_risks(replayed, "y"))
        counts = f"{(predicted & due).sum()} of {due.sum()}", predicted.sum()
        return [f"{method}, {label}", *counts, f"{f1(predicted, due):.3f}", f"{auc(risk, due):.3f}"]

    forced = (("asked for", "--method", name, "--forecaster", "ridge") for name in METHODS)
    table_rows = (table_row(*case) for case in [("chosen by `train`",), *forced])
    print_table(["method", "breaks foreseen", "rows warned", "F1", "AUC"], table_rows)


if __name__ == "__main__":
    run_table_command(__doc__, trained, steps, tenths, jump)
