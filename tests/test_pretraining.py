"""Tests of the command that makes the packaged networks."""

import numpy as np
import pytest

from forewarn_models.forecast.pretrained import AT_15_FRAMES, PretrainedForecaster
from forewarn_models.network import BatchedTfliteNetwork
from forewarn_models.pretrain import signals, windows


def test_the_same_seed_gives_the_same_signals():
    first, again = (signals.generate(np.random.default_rng(3), 100) for _ in range(2))
    assert (first == again).all() and np.isfinite(first).all()
    assert np.mean(first.std(axis=0) > 0) > 0.9


@pytest.mark.xdist_group("predictors")  # which has TensorFlow loaded
def test_a_short_pretraining_gives_networks_that_run_and_have_learned(monkeypatch):
    from forewarn_models.pretrain.__main__ import pretrain

    monkeypatch.setattr(windows, "SIGNALS_AT_ONCE", 200)
    files = pretrain(forecaster_batches=40, analyzer_batches=2, seed=0)
    assert len(files["analyzer.tflite"]) < len(files["analyzer.float.tflite"]) / 2
    past = np.random.default_rng(0).normal(size=(200, 512))
    forecaster = PretrainedForecaster(BatchedTfliteNetwork(files["forecaster.tflite"]))
    changes = forecaster.forecast(past, np.full(200, 512))[:, 0, AT_15_FRAMES]
    assert np.std(past[:, -1] + changes) < 0.6, "white noise is forecast to return to its mean"
