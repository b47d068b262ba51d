"""Tests of the gap filling and filtering that training and the agent share."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from forewarn_models.forecast.encoding import low_pass_matrix
from forewarn_models.forecast.series import Series


@given(st.integers(0, 10_000))
def test_a_window_is_the_same_in_the_agent_as_in_training(seed):
    rng = np.random.default_rng(seed)
    whole, live, live_windows = Series(2, 1), Series(2, 1, capacity=20), []
    values = rng.normal(size=(300, 2))
    values[rng.random((300, 2)) < 0.1] = np.nan
    values[100:120, 0] = np.nan
    times = np.cumsum(rng.choice([1.0] * 30 + [3, 50], 300))
    rows, _ = whole.append(times, values)
    for block in np.array_split(np.arange(300), rng.integers(2, 60)):
        live_windows += list(live.past(live.append(times[block], values[block])[0], 12))
    np.testing.assert_array_equal(whole.past(rows, 12), live_windows)


def test_a_short_gap_is_filled_with_rows_that_are_not_seen():
    series = Series(1, 60)
    rows, added = series.append(np.array([0.0, 180, 600]), np.array([[1.0], [2], [3]]))
    assert (rows.tolist(), added.tolist()) == ([0, 3, 4], [1, 3, 1])
    state = series.state()
    assert state["times"].tolist() == [0, 60, 120, 180, 600]
    assert state["values"].ravel().tolist() == [1, 1, 1, 2, 3]
    assert state["seen"].ravel().tolist() == [True, False, False, True, True]


def test_the_rows_of_a_large_block_are_freed_at_the_next_frame():
    series = Series(1, 1, capacity=20)
    series.append(np.arange(5000.0), np.ones((5000, 1)))
    series.append(np.array([5000.0]), np.ones((1, 1)))
    assert len(series.values) < 100


def test_no_window_and_no_target_spans_a_break():
    series = Series(1, 1)
    times = np.array([*range(20), *range(100, 120)], float)
    series.append(times, times[:, None])
    assert series.past(np.array([22]), 5).ravel().tolist() == [100, 100, 100, 101, 102]
    np.testing.assert_array_equal(
        series.future(np.array([17]), 4).ravel(), [18, 19, np.nan, np.nan]
    )
    assert series.ready(np.array([19, 22, 30])).ravel().tolist() == [True, False, True]


def test_the_filter_keeps_a_trend_and_removes_fast_noise():
    trend, fast_noise = np.linspace(0, 9, 48), np.sin(np.arange(48) * np.pi * 40 / 47)
    np.testing.assert_allclose(low_pass_matrix(48) @ (trend + fast_noise), trend, atol=1e-9)
