"""Tests of how samples are gathered into frames."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from forewarn.core.signals.framing import FrameBuilder
from rig.pipelines import machine, run, samples

values = st.one_of(st.floats(-1e6, 1e6), st.just(np.nan))


@given(st.lists(values, min_size=1, max_size=40), st.integers(1, 9))
def test_a_frame_holds_the_statistics_of_its_step(rows, step):
    assessments, _ = run(machine(step=f"{step}s"), rows)
    assert [a.frame.time for a in assessments] == list(range(0, len(rows), step))
    for frame in (assessment.frame for assessment in assessments):
        own = [value for value in rows[int(frame.time) :][:step] if value == value]
        expected = [np.mean(own), min(own), max(own)] if own else [np.nan] * 3
        np.testing.assert_allclose([*frame.mean, *frame.low, *frame.high], expected, atol=1e-6)
        assert frame.count == len(own)


def test_frames_align_to_the_clock_and_follow_it_backwards():
    framer = FrameBuilder("m", machine())
    stream = [*samples([1, 3], start=1019), *samples([5], start=1018), *samples([7], start=100)]
    blocks = [*(framer.add(each)[0] for each in stream), framer.flush()]
    frames = [frame for block in blocks for frame in block or ()]
    assert [(frame.time, *frame.mean) for frame in frames] == [(960, 1), (1020, 4), (60, 7)]
