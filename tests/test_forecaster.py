"""Tests of the pretrained forecaster, and of what the ridge learns on top of it."""

import subprocess
import sys

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter
from hypothesis import given, settings
from hypothesis import strategies as st

from forewarn_models.arrays import pack, unpack
from forewarn_models.forecast.corrected import CorrectedForecast
from forewarn_models.forecast.forecaster import Forecaster
from forewarn_models.forecast.pretrained import AT_15_FRAMES, CONTEXT_FRAMES, PretrainedForecaster
from forewarn_models.forecast.series import Series
from forewarn_models.network import BatchedTfliteNetwork, packaged_network
from forewarn_models.scoring import rmse
from forewarn_models.train.hindcast import forecast_every_row
from rig.agents import ROOT

FRAMES = np.arange(CONTEXT_FRAMES)
PACKAGED = ROOT / "models/forewarn_models/pretrained"


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def at_15_frames(*pasts):
    """The network's changes and margins, for windows of 512 frames."""
    past = np.array(pasts, float)
    outputs = PretrainedForecaster().forecast(past, np.full(len(past), CONTEXT_FRAMES))
    return outputs[:, :, AT_15_FRAMES].T


def series_of(rows):
    series = Series(rows.shape[1], 60)
    series.append(60.0 * np.arange(len(rows)), rows)
    return series


def hindcast(rows, stride=1):
    """The errors and margins at the end of the forecast, and the changes that were forecast."""
    part, ahead = CorrectedForecast(rows.shape[1], stride), 15 * stride
    forecasts = forecast_every_row(part, series_of(rows))
    changes, margins = forecasts[:, :-ahead, -1]
    actual = rows[ahead:] - rows[:-ahead]
    return changes - actual, margins, actual


def follow(forecaster, rows, first=0):
    forecaster.start(60.0 * np.arange(first, first + len(rows)), rows)
    return forecaster.finish(np.ones(len(rows), bool)).latest


def test_the_packaged_networks_are_small():
    sizes = {path.name: path.stat().st_size for path in PACKAGED.iterdir()}
    assert sizes.keys() == {"forecaster.tflite", "analyzer.tflite"}
    assert sum(sizes.values()) <= 500_000


@pytest.mark.parametrize("name", ["forecaster", "analyzer"])
def test_weights_are_int8_with_the_single_scale_that_tflite_runtime_2_14_needs(name):
    tensors = Interpreter(str(PACKAGED / f"{name}.tflite")).get_tensor_details()
    weights = [each for each in tensors if each["shape_signature"].min() > 1 < len(each["shape"])]
    assert weights and {each["dtype"] for each in weights} == {np.int8}
    assert {len(each["quantization_parameters"]["scales"]) for each in weights} == {1}


def test_the_network_continues_a_ramp_and_a_cycle_and_sees_through_noise():
    wave, spike = 10 * np.sin(np.arange(527) / 8), noise(512)
    spike[-1] = 3
    changes, margins = at_15_frames(0.1 * FRAMES + 0.05 * noise(512), wave[:512], spike)
    assert changes == pytest.approx([1.5, wave[-1] - wave[511], -3], rel=0.2)
    assert margins[2] == pytest.approx(1.645, rel=0.25)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.floats(-9, 9), st.sampled_from([1, -1]), st.floats(-1e4, 1e4))
def test_the_forecast_does_not_depend_on_unit_offset_or_sign(seed, exponent, sign, offset):
    past, gain = noise(512, seed=seed).cumsum(), sign * 10**exponent
    changes, margins = at_15_frames(past, gain * (past + offset))
    assert changes[1] / gain == pytest.approx(changes[0], abs=0.02 * margins[0])
    assert margins[1] / abs(gain) == pytest.approx(margins[0], rel=0.02)


def test_a_sensor_s_forecast_does_not_depend_on_the_rest_of_the_batch():
    quiet, wild = noise(512), noise(512, seed=1) ** 9
    assert (at_15_frames(quiet)[:, 0] == at_15_frames(quiet, wild)[:, 0]).all()


@pytest.mark.parametrize("frames", [slice(-3, -2), slice(-100, -40)], ids=["brief", "lasting"])
def test_an_error_code_in_the_past_does_not_spoil_the_forecast(frames):
    past = 50 + noise(512)
    past[frames] = 65535
    changes, margins = at_15_frames(past)
    assert abs(changes) < 15 and margins < 100


def test_constant_coarse_and_interrupted_sensors_get_sensible_forecasts():
    rows = np.column_stack([np.full(400, 7.0), np.round(20 + 0.4 * noise(400)), 90 + noise(400)])
    rows[::7, 2] = rows[200:230, 2] = np.nan
    windows = follow(Forecaster(3, 60), rows)
    assert not windows.ready[30].any() and windows.ready[31].all()
    assert not windows.ready[233, 2] and windows.ready[236].all()
    forecasts = windows.forecast[windows.ready.all(axis=1)]
    assert (forecasts[..., 0] == 7).all()
    assert (abs(forecasts - [7, 20, 90]) < [1e-9, 1.5, 4]).all()


def test_the_windows_of_a_block_share_one_network_call_and_constant_ones_need_none(monkeypatch):
    batches, call = [], BatchedTfliteNetwork.__call__
    monkeypatch.setattr(
        BatchedTfliteNetwork, "__call__", lambda self, x: batches.append(len(x)) or call(self, x)
    )
    follow(Forecaster(5, 60, horizon=30), noise(120, 5) * [1, 1, 1, 1, 0])
    assert batches == [4 * 119]


def test_the_first_day_beats_persistence_and_its_intervals_hold_nine_values_in_ten():
    rows = np.sin(np.arange(1455)[:, None] / np.arange(8, 28, 2)) + 0.3 * noise(1455, 10)
    errors, margins, actual = (each[64:] for each in hindcast(rows))
    assert (rmse(errors) < 0.7 * rmse(actual)).all()
    assert 0.87 <= np.mean(abs(errors) <= margins) <= 0.93


def test_intervals_are_right_after_a_long_constant_period():
    rows = np.concatenate([np.zeros((2200, 5)), noise(315, 5)])
    errors, margins, _ = (each[2230:] for each in hindcast(rows))
    assert np.mean(abs(errors) <= margins) > 0.8


def test_xnnpack_s_notice_is_kept_from_stderr_and_nothing_else_is():
    code = (
        "import os; from forewarn_models import network\n"
        "network.packaged_network('analyzer')\n"
        "with network._without_xnnpack_notice(): os.write(2, b'a log line')"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr == b"a log line"


def test_a_network_refuses_inputs_of_another_size():
    with pytest.raises(RuntimeError):
        packaged_network("analyzer")(np.zeros((1, 70)))


def test_the_ridge_learns_that_one_sensor_follows_another():
    walk = noise(4015).cumsum()
    errors, _, actual = (each[2500:] for each in hindcast(np.column_stack([walk[15:], walk[:-15]])))
    leader, follower = rmse(errors) / rmse(actual)
    assert 0.95 < leader < 1.1 and follower < 0.55


def test_the_ridge_learns_the_time_of_day_two_hours_ahead():
    frames = np.arange(10 * 1440)
    rows = np.maximum(np.sin(2 * np.pi * frames / 1440), 0)[:, None] + 0.02 * noise(len(frames), 1)
    errors, _, actual = hindcast(rows, stride=8)
    before_sunrise = np.flatnonzero(frames[:-120] % 1440 > 1380)[-180:]
    assert rmse(errors[before_sunrise]) < 0.5 * rmse(actual[before_sunrise])


def test_a_long_horizon_leaves_the_first_15_frames_alone_and_may_change_at_a_restart():
    rows = noise(400, 2).cumsum(axis=0)
    short, long = Forecaster(2, 60), Forecaster(2, 60, horizon=50)
    near, far = (follow(each, rows[:200]).forecast for each in (short, long))
    assert far.shape == (200, 50, 2) and (far[:, :15] == near).all()
    restarted, lengthened = Forecaster(2, 60, horizon=50), Forecaster(2, 60, horizon=50)
    restarted.restore(unpack(pack(long.state())))
    lengthened.restore(unpack(pack(short.state())))
    last = [follow(each, rows[200:], 200).forecast for each in (long, restarted, lengthened)]
    assert (last[1] == last[0]).all() and (last[2][:, :15] == last[0][:, :15]).all()


def test_the_hindcast_of_training_gives_the_agent_s_forecasts():
    rows = noise(300, 2).cumsum(axis=0)
    live = follow(Forecaster(2, 60), rows)
    changes, margins = forecast_every_row(CorrectedForecast(2), series_of(rows))
    np.testing.assert_allclose(live.forecast, rows[:, None] + changes, atol=1e-5)
    np.testing.assert_allclose(live.margin, margins, rtol=1e-6)
