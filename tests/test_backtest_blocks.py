"""What a backtest collects and writes does not depend on the size of its blocks."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forewarn.core.blocks import Assessments, Dates, Frames
from forewarn.formatting import format_time
from forewarn.history.alarm_timeline import AlarmTimeline
from forewarn.history.csv_writing import format_cells, write_rows
from forewarn.history.forecast_errors import ForecastErrorSums
from forewarn.history.reader.rows.disk_storage import SpillFile
from forewarn.history.replay_csv import ReplayCsvWriter
from forewarn.history.reports.metrics import replay_summary
from forewarn_models.scoring import WarningScore, auc, is_true_soon
from history_fixtures import HOT, run_backtest
from rig.pipelines import machine


def test_every_result_is_the_same_for_any_size_of_block():
    oven = machine("a b", learn="1h", alarms=HOT)
    random = np.random.default_rng(0)
    rows = 50 + 0.2 * random.normal(size=(600, 2))
    rows[:, 0] += 30 * np.sin(np.arange(600) / 40).clip(0) * (np.arange(600) > 200)
    rows[random.random(rows.shape) < 0.02] = np.nan
    times = 30.0 * np.arange(600)
    times[170:] += 180
    times[330:] -= 2400
    times[450:] += 86_400

    def results(size):
        errors, writer = ForecastErrorSums(2, 60), ReplayCsvWriter(io.StringIO(), oven, ["hot"])
        result, monitor = run_backtest(oven, times, rows, size, [errors.add, writer.write])
        sums = [
            [each.tolist() for each in sums.values()] for sums in (errors.model, errors.persistence)
        ]
        return replay_summary(result, monitor.wear), sums, writer._file.getvalue().splitlines()

    summary, sums, _ = whole = results(600)
    assert summary["events"][0]["onsets"] >= 2 and np.min(sums[0][0]) > 100
    assert results(1) == results(7) == whole


@pytest.mark.parametrize("size", [1, 2, 100])
def test_an_alarm_is_active_in_its_own_frames_when_the_clock_steps_back(size):
    times = [0, 60, 120, 0, 60, 120, 150, 180, 240]
    values = [0, 0, 0, 99, 0, 99, 0, 0, 0]
    result, _ = run_backtest(machine("a", alarms=HOT), times, values, size)
    # The step back by two frames is padded with one frame.
    assert result.timelines["hot"].active.tolist() == [0, 0, 0, 0, 1, 0, 1, 0, 0]


@settings(max_examples=50)
@given(st.integers(0, 1000), st.integers(1, 6), st.integers(1, 300))
def test_a_timeline_scores_as_if_it_had_kept_every_frame(seed, horizon, size):
    random = np.random.default_rng(seed)
    states = (random.random((40, 3)) < 0.2).repeat(random.integers(1, 20, 40), axis=0)
    active, predicted, anomaly = states.T
    risks = random.choice([np.nan, 0, 0.25, 0.5, 1], len(states))
    timeline = AlarmTimeline(horizon, SpillFile())
    columns = active, predicted, anomaly, risks, np.zeros(len(states))
    for first in range(0, len(states), size):
        timeline.add(*(each[first : first + size] for each in columns))

    def counts(score):
        return len(score.onsets), score.leads.tolist(), score.warnings, score.true_warnings

    whole = WarningScore.from_flags(predicted, active, horizon)
    assert counts(timeline.warning_score()) == counts(whole)
    expected = auc(risks[~active], is_true_soon(active, horizon)[~active])
    assert timeline.auc() == pytest.approx(expected, nan_ok=True)


def test_a_timeline_keeps_only_the_frames_near_an_alarm():
    timeline, frames = AlarmTimeline(15, SpillFile()), np.arange(10_000)
    timeline.add(frames == 5000, frames < 0, frames == 4970, *np.zeros((2, 10_000)))
    assert len(timeline.active) < 100 and timeline.anomaly_delays() == [-30]


def test_forecast_errors_pair_frames_by_their_times():
    times = 60.0 * np.array([0, 1, 2, 5, 6, 20])
    means = times[:, None] / 60
    block = Assessments.unknown(Frames("m", times, means, means, means, means), ["a"])
    block.forecast, block.margin = np.full((6, 15, 1), 4.0), np.full((6, 15, 1), 1.5)
    errors = ForecastErrorSums(1, 60)
    errors.add(block)
    assert errors.model["count"].ravel().tolist() == [2, 0, 1]
    assert errors.model["absolute"].ravel().tolist() == [1 + 2, 0, 16]
    assert errors.model["covered"].ravel().tolist() == [1, 0, 0]
    assert errors.persistence["squared"].ravel().tolist() == [50, 0, 225]


def test_replay_s_cells_have_their_digits_and_are_empty_while_unknown():
    oven, zeros = machine({"a": {}, "=b,c": {"role": "context"}}, alarms=HOT), np.zeros((2, 2))
    frames = Frames("m", np.array([0, 60.25]), zeros, zeros, zeros, zeros)
    block, nan = Assessments.unknown(frames, list(oven.sensors)), np.nan
    block.score[1], block.p_value[1], block.anomaly[1], block.top_sensor[1] = 2 / 3, 1e-5, True, 1
    block.expected[1], block.health[1] = 1 / 3, 99.5
    block.forecast = np.stack([np.full((15, 2), nan), np.arange(30.0).reshape(15, 2)])
    block.risks["hot"], block.predicted["hot"] = np.array([nan, 0.75]), np.array([nan, 0])
    block.due["hot"] = Dates(np.array([[nan] * 3, [12345678.9, 0.4, np.inf]]), [], zeros[0])
    ReplayCsvWriter(file := io.StringIO(), oven, ["hot"]).write(block)
    assert file.getvalue().splitlines()[1:] == [
        "1970-01-01T00:00:00Z" + "," * 18,
        '1970-01-01T00:01:00.250Z,0.666667,1e-05,1,"\'=b,c",8,18,28,9,19,29,0.75,1,0.333333333,'
        "0,99.5,12345679,0,inf",
    ]


def test_no_text_starts_a_formula_or_a_row_of_its_own():
    assert format_cells(["=a", "b\r=1+1", -1.5, None]) == '\'=a,"b\n=1+1",-1.5,'


def test_times_are_written_as_everywhere_else():
    times = [-2e9 - 0.001, -0.0004, 0.0005, 0.0015, 59.9996, 1.8e9 + 0.1, 7e9]
    write_rows(file := io.StringIO(), np.array(times))
    assert file.getvalue().splitlines() == list(map(format_time, times))
