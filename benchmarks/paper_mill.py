"""Measures the prediction of sheet breaks in a paper mill."""

import numpy as np

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.predictions import method_for, warnings_and_risks
from benchmarks.workspace import temporary_workspace
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.ridge import OnlineRidge
from forewarn_models.predictors.tabular import TabularPredictor
from forewarn_models.scoring import auc, f1, is_true_soon
from forewarn_models.train import tabular
from forewarn_models.train.context import TrainingContext
from forewarn_models.train.dataset import Dataset, batches
from forewarn_models.train.forecasters import Hindcast
from forewarn_models.train.options import TrainingOptions


def trained() -> None:
    """Predicts each paper break one row ahead. The rows of the breaks are not scored."""
    early, late = recordings.split(recordings.paper_mill(), 0.5)
    on = late["y"].to_numpy() > 0
    due = is_true_soon(on, 1)[~on]
    with temporary_workspace() as api:
        api.train(early, "--event", "y", "--horizon", 1)
        replayed = api.replay(late.drop(columns="y"), "--model", api.bundle)
        method = method_for(api.manifest, "y")
    predicted, risk = (column[~on] for column in warnings_and_risks(replayed, "y"))
    counts = f"{(predicted & due).sum()} of {due.sum()}", predicted.sum()
    scores = f"{f1(predicted, due):.3f}", f"{auc(risk, due):.3f}"
    print_table(
        ["method", "breaks foreseen", "rows warned", "F1", "AUC"], [[method, *counts, *scores]]
    )


def shuffled() -> None:
    """Tests on a random fifth of the rows, as Lee and Seo do (see `predictors.neighbours`).

    Neighbouring rows are alike, so this leaks test data into training.
    """
    rows = recordings.paper_mill()
    breaks = rows.pop("y").to_numpy()[:, None] > 0
    frames = zip((time.timestamp() for time in rows.index), rows.to_numpy(), breaks, strict=True)
    data = Dataset.collect(list(rows), (), ["y"], 120, frames)
    unused = np.zeros((data.series.size, 1, 1))  # these methods use no forecast
    hindcast = Hindcast("none", data, 48, OnlineRidge(1), unused, unused)
    context = TrainingContext(
        data, Scaling.fit(data.series, data.split[0]), hindcast, TrainingOptions(horizon=1)
    )
    scored = np.flatnonzero(~data.events["y"])

    def risks(method: str, training: np.ndarray, scored_rows: np.ndarray) -> np.ndarray:
        arrays = tabular.fit(context, "y", method, np.sort(training))
        predictor = TabularPredictor("y", method, arrays, context.scaling)
        parts = (
            predictor.assess(hindcast.windows_at(part))["y"] for part in batches(scored_rows, 256)
        )
        return np.nan_to_num(np.concatenate([part.probability for part in parts]))

    def one_split(method: str, seed: int) -> float:
        test, *folds = np.array_split(np.random.default_rng(seed).permutation(scored), 5)
        others = (np.concatenate(folds[:n] + folds[n + 1 :]) for n in range(len(folds)))
        held_out = np.concatenate(
            [risks(method, *pair) for pair in zip(others, folds, strict=True)]
        )
        training = np.concatenate(folds)
        due = context.labels("y", training)
        threshold = max(held_out[due], key=lambda cut: f1(held_out >= cut, due))
        return f1(risks(method, training, test) >= threshold, context.labels("y", test))

    def line(method: str) -> list[str]:
        scores = [one_split(method, seed) for seed in range(10)]
        return [method, f"{np.mean(scores):.3f}", f"{min(scores):.2f} to {max(scores):.2f}"]

    print_table(
        ["method", "mean F1 of ten splits", "range"], map(line, ("jump", "cl-lnn", "rd-lnn"))
    )


if __name__ == "__main__":
    run_table_command(__doc__, trained, shuffled)
