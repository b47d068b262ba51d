"""The frames that a report plots: their storage, and their reduction to points."""

from itertools import pairwise

import numpy as np
import pytest

from forewarn.core.blocks import Assessments, Frames
from forewarn.history.reports.downsampling import Downsampler, bucket_edges
from forewarn.history.reports.frame_store import FrameStore
from rig.pipelines import machine


@pytest.mark.parametrize("size", [1, 3, 16, 200])
def test_peaks_survive_and_no_bucket_spans_a_gap(size):
    values = np.random.default_rng(0).normal(size=(105, 2))
    values[::5] = np.nan
    edges = bucket_edges(0, 105, 14, cuts=[37, 500])
    assert edges.tolist() == [0, 15, 30, 37, 45, 60, 75, 90, 105]
    series = Downsampler(edges, 2)
    for first in range(0, 105, size):
        series.add(first, values[first : first + size])
    for points, (start, stop) in zip(
        series.extremes.reshape(8, 2, 2), pairwise(edges), strict=True
    ):
        bucket = values[start:stop]
        assert (np.sort(points, 0) == [np.nanmin(bucket, 0), np.nanmax(bucket, 0)]).all()
    assert {36, 37} <= set(series.frames.tolist())
    np.testing.assert_array_equal(series.samples, values[series.frames])


def test_a_short_series_keeps_every_frame_and_a_falling_one_falls():
    values = -np.arange(50.0)[:, None]
    whole, reduced = (Downsampler(bucket_edges(10, 60, points), 1) for points in (50, 10))
    for series in (whole, reduced):
        series.add(10, values)
    assert (whole.extremes == values).all() and whole.frames.tolist() == list(range(10, 60))
    assert len(reduced.extremes) == 10 and (np.diff(reduced.extremes[:, 0]) < 0).all()


def test_the_store_returns_any_range_of_the_frames_with_data():
    store, means = FrameStore(machine("a b c")), np.arange(30.0).reshape(10, 3)
    means[4], means[8, 2] = np.nan, 1e300
    for rows, spread in ((slice(0, 3), 0), (slice(3, 10), 1)):
        mean, times = means[rows], 60.0 * np.arange(10)[rows]
        frames = Frames("m", times, mean, mean - spread, mean + spread, np.ones_like(mean))
        store.add(Assessments.unknown(frames, ["a", "b", "c"]))
    first, second = store.read(2, 5, [2, 0])
    assert len(store) == 9 and (first.first, second.first) == (2, 3)
    assert (first.high.tolist(), second.high.tolist()) == ([[8, 6]], [[12, 10], [18, 16]])
    assert second.times.tolist() == [180, 300]
    assert np.isfinite(next(store.read(7, 8, [2])).mean).all()
