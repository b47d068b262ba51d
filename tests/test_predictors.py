"""Tests that every predictor must pass, each after real training on a small machine."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forewarn_models.arrays import pack, unpack
from forewarn_models.bundle import Bundle, Manifest
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.network import TfliteNetwork, known_input
from forewarn_models.predictors.classifiers import boosted_tree_logits, svm_decision_values
from forewarn_models.predictors.latch import WarningLatch
from forewarn_models.predictors.loading import load_predictor
from forewarn_models.scoring import auc, ends_soon, is_true_soon
from forewarn_models.settings import Limit
from forewarn_models.train.dataset import Dataset
from forewarn_models.train.options import METHODS, TrainingOptions

pytestmark = pytest.mark.xdist_group("predictors")
SENSORS = ("flow", "heat", "speed")
SUDDEN_EVENT_METHODS = ("jump", "cl-lnn", "rd-lnn")
FRAMES = 4000


def recording():
    """Returns rows and events. `heat` ramps past its limit, and `speed` dips before a snap."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(FRAMES, 3)) * [1, 0.3, 1] + [20, 50, 900]
    snap = np.zeros(FRAMES, bool)
    for start in range(100, FRAMES - 100, 110):
        start += rng.integers(30)
        rows[start : start + 30, 1] += np.linspace(0, 14, 30)
        rows[start + 50, 2] -= 14
        snap[start + 51] = True
    return rows, np.column_stack([rows[:, 1] > 60, snap])


@pytest.fixture(scope="module")
def base_context():
    from forewarn_models.train import forecasters
    from forewarn_models.train.context import TrainingContext

    rows, flags = recording()
    frames = zip(60.0 * np.arange(FRAMES), rows, flags, strict=True)
    data = Dataset.collect(SENSORS, (), ["hot", "snap"], 60, frames)
    data = replace(data, limits={"hot": Limit(("heat",), high=60)})
    scaling = Scaling.fit(data.series, data.split[0])
    hindcast, _ = forecasters.choose_forecaster(data, scaling, TrainingOptions(forecaster="ridge"))
    return TrainingContext(data, scaling, hindcast, TrainingOptions(units=4, filters=4))


@pytest.fixture(scope="module")
def trained(base_context):
    """Returns, by method: the loaded predictor, its event, held-out windows and their labels."""
    from forewarn_models.train import multilabel, selection

    data, scaling, hindcast = base_context.data, base_context.scaling, base_context.hindcast
    results = {}
    for method in METHODS:
        event, horizon = ("snap", 1) if method in SUDDEN_EVENT_METHODS else ("hot", 15)
        options = TrainingOptions(horizon, methods=(method,), units=12, filters=4, epochs=6)
        context = replace(base_context, options=options)
        shared = (
            multilabel.train_candidates(context, ["hot", "snap"]) if method == "multilabel" else {}
        )
        (candidate,) = selection.train_candidates(context, event, "event", shared.get(event))
        manifest = Manifest(
            sensors=SENSORS,
            setpoints=(),
            step=60,
            window=48,
            horizon=horizon,
            scaling=scaling.to_manifest(),
            period=("", ""),
            forecaster="ridge",
            errors=[],
        )
        predictor = load_predictor(Bundle(manifest, candidate.files()), candidate.model)
        on = data.events[event]
        later = data.split[1][~on[data.split[1]]]
        results[method] = (
            predictor,
            event,
            hindcast.windows_at(later),
            is_true_soon(on, horizon)[later],
        )
    return results


@pytest.fixture(params=METHODS)
def case(request, trained):
    return trained[request.param]


def all_contributions(risk):
    return np.array([risk.contributions(n) for n in range(len(risk.probability))])


def select_windows(window, chosen):
    fields = ("past", "forecast", "margin", "ready")
    return replace(window, **{name: getattr(window, name)[chosen].copy() for name in fields})


def test_a_predictor_predicts_its_event_on_later_data(case):
    predictor, event, window, due = case
    risk = predictor.assess(window)[event]
    assert auc(risk.probability, due) > 0.9
    assert 0 <= np.nanmin(risk.probability) < np.nanmax(risk.probability) <= 1
    assert risk.frames_until_alarm.min() >= 1 and risk.frames_until_alarm.max() <= 15


def test_a_predictor_names_the_causing_sensor(case):
    predictor, event, window, due = case
    contributions = all_contributions(predictor.assess(select_windows(window, due))[event])
    cause = SENSORS.index("heat" if event == "hot" else "speed")
    assert (contributions >= 0).all() and np.mean(contributions.argmax(axis=1) == cause) > 0.7


def test_one_window_gets_the_same_risk_as_in_a_batch(case):
    predictor, event, window, _ = case
    together = predictor.assess(select_windows(window, np.s_[:120]))[event].probability
    for n in (119, 3, 60):
        alone = predictor.assess(select_windows(window, [n]))[event].probability
        np.testing.assert_allclose(alone, together[n], atol=2e-3)


def test_a_missing_input_gives_no_prediction(case):
    predictor, event, window, due = case
    stale = select_windows(window, due)
    stale.ready[:, 1] = False
    assert np.isnan(predictor.assess(stale)[event].probability).all()


def test_a_sentinel_gives_a_finite_risk_or_none(case):
    predictor, event, window, _ = case
    with_sentinel = select_windows(window, np.s_[:5])
    with_sentinel.past[:, -2] = 1e14
    risk = predictor.assess(with_sentinel)[event]
    assert not np.isinf(risk.probability).any() and np.isfinite(all_contributions(risk)).all()


def test_openmax_calls_a_strange_window_unknown(trained):
    predictor, event, window, _ = trained["resnet"]
    assert predictor.assess(window)[event].unfamiliar.mean() < 0.01
    strange = select_windows(window, np.s_[:20])
    strange.past[:] += 300 * np.sin(np.arange(48) / 3)[:, None]
    risk = predictor.assess(strange)[event]
    assert risk.unfamiliar.all() and np.isnan(risk.probability).all()


@pytest.mark.parametrize("method", ["rule", "multilabel"])
def test_a_predictor_estimates_when_the_alarm_is_due(trained, method):
    predictor, event, window, due = trained[method]
    frames_left = np.array([due[n:].argmin() for n in np.flatnonzero(due)])
    frames = predictor.assess(select_windows(window, due))[event].frames_until_alarm
    assert np.corrcoef(frames, frames_left)[0, 1] > 0.6


def test_the_multilabel_network_reads_the_alarm_s_state_and_foresees_its_end(trained, base_context):
    predictor, data = trained["multilabel"][0], base_context.data
    rows, on = data.split[1], data.events["hot"]
    window, states = base_context.hindcast.windows_at(rows), data.past_states("hot", rows, 48)
    as_it_was, if_on = (
        predictor.assess(replace(window, alarm_states={"hot": each}))["hot"]
        for each in (states, np.ones_like(states))
    )
    due = is_true_soon(on, 15)[rows]
    assert auc(as_it_was.probability, due) > 0.95
    assert np.median(if_on.probability[~due]) > 5 * np.median(as_it_was.probability[~due])
    on_later = on[np.minimum(rows + 15, FRAMES - 1)]
    assert auc(as_it_was.end_probability[due], ~on_later[due]) > 0.75
    assert (as_it_was.end_probability[ends_soon(on, 15)[rows]] > 0.5).mean() > 0.9


@pytest.mark.parametrize("method", ["resnet", "multilabel"])
def test_a_network_is_not_stopped_by_the_rows_that_judge_it(base_context, method, monkeypatch):
    from forewarn_models.train import multilabel, networks, resnet

    parts, windows_at = [], base_context.hindcast.windows_at
    monkeypatch.setattr(
        base_context.hindcast, "windows_at", lambda rows: parts.append(rows) or windows_at(rows)
    )
    monkeypatch.setattr(networks, "fit", Mock(side_effect=InterruptedError))
    with pytest.raises(InterruptedError):
        if method == "resnet":
            resnet.train_candidate(base_context, "hot", "event")
        else:
            multilabel.train_candidates(base_context, ["hot"])
    fitting, stopping = parts
    assert fitting.max() + 15 < stopping.min() < stopping.max() + 15 < base_context.data.split[1][0]
    assert base_context.labels("hot", stopping).any()


def test_plain_arrays_give_what_scikit_learn_gives(monkeypatch):
    from forewarn_models.train import tabular

    fitted = []
    for kind in (tabular.GradientBoostingClassifier, tabular.SVC):
        monkeypatch.setattr(
            kind, "fit", lambda *a, fit=kind.fit, **k: fitted.append(fit(*a, **k)) or a[0]
        )
    features = np.random.default_rng(0).normal(size=(400, 5)).astype(np.float32)
    training, held_out = features[:300], features[300:]
    labels = training[:, 0] * training[:, 1] > 0.3
    trees = unpack(pack(tabular.fit_trees(training, labels, 5, seed=0)))
    np.testing.assert_allclose(
        boosted_tree_logits(trees, held_out)[0], fitted[0].decision_function(held_out)
    )
    svm = tabular.fit_svm(training, labels)
    expected = fitted[1].decision_function((held_out - svm["usual"]) / svm["spread"])
    assert np.corrcoef(svm_decision_values(svm, held_out), expected)[0, 1] > 0.99999


@given(
    st.lists(st.sampled_from([0, 0.2, 0.3, 0.5, 1, np.nan]), max_size=40),
    st.sampled_from([1, 3, 15]),
)
def test_the_latch_gives_the_same_warnings_in_training_as_in_the_agent(probabilities, horizon):
    live, risks = WarningLatch(0.5, horizon), np.array(probabilities)
    in_training = WarningLatch(0.5, horizon).update(risks)
    assert [live.update(risk)[0] for risk in risks[:, None]] == list(in_training)


def test_a_warning_ends_when_its_risk_has_been_low_or_unknown_for_a_third_of_the_horizon():
    risks = np.array([0.4, 0.5, 0.1, 0.3, 0.1, np.nan, 0.4])
    assert WarningLatch(0.5, 6).update(risks).tolist() == [0, 1, 1, 1, 1, 0, 0]


def test_the_multilabel_network_converts_with_a_single_event():
    from forewarn_models.train import multilabel_network, networks

    base_logits = np.random.default_rng(0).normal(size=(3, 16, 1)).astype(np.float32)
    model = multilabel_network._build_network((63, 5), [], base_logits, 4)
    converted = TfliteNetwork(networks.convert_to_tflite("m", model)["m.tflite"])
    window = known_input((1, 63, 5))
    assert converted(window) == pytest.approx(networks.as_network(model)(window), abs=0.01)
