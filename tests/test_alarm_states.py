"""The alarms' past states as a predictor's input, and the scores of their starts and ends."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from forewarn.core.blocks import Frames
from forewarn.core.conditions.predictions import PredictionAlarms
from forewarn.core.records import Frame
from forewarn.core.signals.run_state import Phase
from forewarn.history.training_data import build_dataset
from forewarn_models import prediction_engine
from forewarn_models.bundle import Bundle, Model
from forewarn_models.predictors.alarm_history import AlarmHistory
from forewarn_models.predictors.base import Risk
from forewarn_models.scoring import FrameScore
from forewarn_models.settings import Limit
from forewarn_models.train.dataset import Dataset
from rig.pipelines import machine

NAN = np.nan


class ConstantPredictor:
    """Gives a risk of 0.4, and keeps the states that it was last given."""

    def assess(self, window):
        self.states = {name: states[0, -4:] for name, states in window.alarm_states.items()}
        return {"trip": Risk(np.array([0.4]), np.ones(1), lambda _: np.ones(3))}


@pytest.fixture
def predictor(monkeypatch):
    constant = ConstantPredictor()
    monkeypatch.setattr(prediction_engine, "load_predictor", lambda *_: constant)
    return constant


def prediction_alarms(hot_above=60):
    """Returns the predictions of a machine whose bundle reads the states of `trip` and `hot`."""
    released = Bundle.read(Path(__file__).with_name("released") / "1.0" / "bundle")
    model = Model(
        name="multilabel",
        method="multilabel",
        outputs=("trip", "hot"),
        thresholds={"trip": 0.3},
        reads_alarm_states=True,
        unknown_state_thresholds={"trip": 0.9},
    )
    limits = {"hot": Limit(("heat",), high=60)}
    manifest = replace(released.manifest, predictors=(model,), limits=limits)
    sensors = {"heat": {}, "flow": {}, "speed": {}, "trip": {"role": "event"}}
    settings = machine(sensors, alarms={"hot": {"sensor": "heat", "above": hot_above}})
    return PredictionAlarms("m", settings, Bundle(manifest, released.files))


def feed(alarms, heats, trips, start=0):
    """Returns the last prediction."""
    for count, (heat, trip) in enumerate(zip(heats, trips, strict=True), start):
        values = np.array([heat, 20, 900, trip], float)
        frames = Frames.stack([Frame("m", 60.0 * count, values, values, values, np.ones(4, int))])
        phases = np.array([Phase.STEADY])
        alarms.start(frames, phases)
        prediction = alarms.finish(frames, phases, healthy=np.array([True]))
    return prediction


def test_the_states_of_event_sensors_and_limits_reach_the_predictor_across_a_restart(predictor):
    before, after = prediction_alarms(), prediction_alarms()
    feed(before, [50, 61], [1, NAN])
    after.restore(before.state())
    feed(after, [NAN, 50], [0, 1], start=2)
    np.testing.assert_equal(predictor.states, {"trip": [1, NAN, 0, 1], "hot": [0, 1, NAN, 0]})


def test_the_state_of_a_limit_that_has_changed_since_training_is_withheld(predictor):
    feed(prediction_alarms(hot_above=70), [50], [0])
    assert list(predictor.states) == ["trip"]


@pytest.mark.parametrize(("trip", "is_warned"), [(0, True), (NAN, False)])
def test_an_unknown_state_has_a_threshold_of_its_own(predictor, trip, is_warned):
    prediction = feed(prediction_alarms(), [50], [trip])
    assert prediction.warned["trip"].tolist() == [is_warned]
    assert prediction.risks["trip"].probability == 0.4


@given(st.lists(st.tuples(st.sampled_from([1, 1, 2, 6, 7, 50]), st.booleans()), min_size=1))
def test_training_and_the_agent_see_the_same_states_across_gaps(frames):
    steps, states = zip(*frames, strict=True)
    times, history = 60.0 * np.cumsum(steps), AlarmHistory(["trip"], 12, 60)
    recorded = list(zip(times, states, strict=True))
    live = history.update(times, np.array(states, float)[:, None])
    data = Dataset.collect(["a"], (), ["trip"], 60, ((t, np.ones(1), [on]) for t, on in recorded))
    in_training = data.past_states("trip", np.array([data.series.size - 1]), 12)
    np.testing.assert_equal(live["trip"][-1:], in_training)


def test_training_leaves_out_a_stopped_machine_but_not_one_whose_state_is_missing():
    settings = machine("heat speed", running_when={"sensor": "speed", "above": 1, "below": 9})
    rows = np.array([[10, 5], [11, 1], [12, NAN], [13, 9], [14, 8]])
    frames = [(Frame("m", 600.0 * n, row, row, row, row), []) for n, row in enumerate(rows)]
    series = build_dataset(settings, frames, optional_events=True).series
    assert series.values[: series.size, 0].tolist() == [10, 12, 14]


def flags(text):
    return np.array([character == "#" for character in text])


def test_starts_and_ends_are_scored_apart_from_the_frames_in_which_nothing_changes():
    on = flags("....######....")
    predicted = flags("#..#..........")
    predicted_end = flags("#......###....")
    score = FrameScore.from_flags(predicted, predicted_end, on, horizon=2)
    assert score == FrameScore(overall=12 / 15, baseline=10 / 13, starts=2 / 4, ends=4 / 5)
