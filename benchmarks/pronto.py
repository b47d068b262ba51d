"""Measures the multi-label network on the alarms of the PRONTO flow rig."""

from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.metrics import f1_score

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.workspace import temporary_workspace
from forewarn_models.scoring import is_true_soon


def pronto() -> None:
    """Trains on one day, and tests on the other whether each alarm is on within the horizon."""
    first, second = recordings.pronto()
    flags = list(first)[:12]
    alarms = [name for name in flags if first[name].any()]
    ignored = [name for name in first if name not in alarms and name in (*flags, "Fault")]
    first, second = (day.drop(columns=ignored) for day in (first, second))
    on = second[alarms].to_numpy() > 0
    network = ("--method", "multilabel", "--forecaster", "ridge")  # the network uses no forecast

    def scores(predicted: np.ndarray, due: np.ndarray) -> Sequence[str]:
        return [f"{f1_score(due, predicted, average=mean):.3f}" for mean in ("micro", "macro")]

    def table_rows() -> Iterator[list[object]]:
        for horizon in (15, 60):
            due = np.column_stack([is_true_soon(column, horizon) for column in on.T])
            with temporary_workspace() as api:
                events = [f"--event={name}" for name in alarms]
                api.train(first, *events, "--horizon", horizon, *network)
                replayed = api.replay(second.drop(columns=alarms), "--model", api.bundle)
            risks = replayed.reindex(columns=[f"risk:{name}" for name in alarms]).to_numpy()
            yield [f"{horizon} s", "the network, risk ≥ 0.5", *scores(risks >= 0.5, due)]
            yield [f"{horizon} s", "the alarms stay as they are", *scores(on, due)]

    print_table(["horizon", "method", "micro F1", "macro F1"], table_rows())


if __name__ == "__main__":
    run_table_command(__doc__, pronto)
