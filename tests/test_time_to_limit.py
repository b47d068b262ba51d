"""The date on which a slow trend reaches a limit."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forewarn.core.payloads import alarm_payload
from forewarn_models.quantiles import median
from forewarn_models.wear.history import History
from forewarn_models.wear.time_to_limit import LimitTrends
from rig.fans import BLOCKED, DAY, days_of, fan, fan_pipeline, fan_rows, follow, ramp

SHAPES = {
    "line": lambda t: t,
    "late line": lambda t: np.maximum(t - 0.3, 0) / 0.7,
    "square": lambda t: t**2,
    "exponential": lambda t: np.expm1(3 * t) / np.expm1(3),
}


def days_left(values, limit=600.0):
    """Returns a row for each hourly value: the likely, low and high days until the limit."""
    trends, rows = LimitTrends([0], bin_frames=3), []
    for excess in (values - limit)[:, None, None]:
        trends.update(excess, excess)
        rows.append(trends.frames_left(np.array([0]))[0, 0] / 24)
    return np.array(rows)


def noise(days, seed=0, size=4):
    return np.random.default_rng(seed).normal(0, size, len(days))


def due_days(assessments, alarm="blocked"):
    return np.array([a.due[alarm].due_s / DAY if alarm in a.due else np.nan for a in assessments])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("life", [20, 50])
def test_growth_is_dated_whether_or_not_it_speeds_up_and_the_date_is_steady(shape, life):
    days = days_of(0.9 * life, 3600)
    left = days_left(100 + 500 * SHAPES[shape](days / life) + noise(days))
    later = days >= 0.55 * life
    likely, low, high = left[later].T
    truth = life - days[later]
    assert likely == pytest.approx(truth, rel=0.3)
    assert (low < truth).all() and (truth < high).all()
    assert abs(np.diff(np.log(likely))).max() < 0.15


@pytest.mark.parametrize(
    "values",
    [
        lambda days: 0 * days + 500,
        lambda days: 500 + noise(days),
        lambda days: 500 + 80 * np.sin(2 * np.pi * days) + noise(days),
        lambda days: 500 - 100 * (days % 7 > 5) + noise(days),
        lambda days: 500 - 3 * days + noise(days),
        lambda days: 300 + 200 * (days > 20) + noise(days),
        lambda days: 300 + 400 * (abs(days % 9 - 5) < 0.1) + noise(days),
        lambda days: 100 + 0.05 * days + noise(days, size=0.01),
        lambda days: np.nan * days,
    ],
    ids="constant noise daily weekly falling step faults centuries missing".split(),  # noqa: SIM905
)
def test_there_is_no_date_without_a_trend(values):
    assert np.isnan(days_left(values(days_of(60, 3600)))).all()


def test_the_date_goes_when_the_growth_ends():
    days = days_of(60, 3600)
    left = days_left(100 + np.minimum(15 * days, 300) + noise(days))[:, 0]
    assert np.isfinite(left[(days > 10) & (days < 20)]).all() and np.isnan(left[days > 28]).all()


def test_a_repair_starts_a_new_trend():
    days = days_of(70, 3600)
    left = days_left(100 + 15 * (days % 30) + noise(days))[:, 0]
    assert np.isnan(left[(days > 31) & (days < 31.2)]).all()
    for day in (25, 45, 68):
        assert left[24 * day] == pytest.approx(33 - day % 30, rel=0.2)


def test_weekends_at_zero_are_no_repair():
    days = days_of(60, 3600)
    left = days_left((100 + 6 * days + noise(days)) * (days % 7 < 5))[:, 0]
    assert left[24 * 52] == pytest.approx(83 - 52, rel=0.3)


def test_the_limit_is_reached_at_full_load_and_the_wear_alarm_gives_the_date():
    days, pipeline = days_of(30), fan_pipeline(fan(alarms=BLOCKED))
    assessments, _ = follow(pipeline, days, fan_rows(days, filter_dp=ramp(days, 5, 10)))
    reached = 5 + (600 - 200 * 1.1**2 - 5) / 10
    assert due_days(assessments)[-1] == pytest.approx(reached - 30, rel=0.2)
    (alarm,) = (each for each in pipeline.board.alarms.values() if each.finding.key.kind == "wear")
    payload = alarm_payload(alarm)
    assert payload["due_alarm"] == "blocked"
    assert payload["due_low_s"] < payload["due_s"] < payload["due_high_s"]
    assert payload["due_s"] / DAY == pytest.approx(reached - 30, rel=0.2)
    assert re.search(
        r"filter_dp will reach 600 Pa in about \d+ days \(\d+ to \d+\)$", payload["message"]
    )


def test_a_trend_that_the_weather_explains_gets_no_date():
    days, hot = days_of(40, 3600), {"hot": {"sensor": "bearing_temp", "above": 80}}
    rows = fan_rows(days, season=days / 4)
    with_context, without = (
        due_days(follow(fan_pipeline(fan(context, 3600, alarms=hot)), days, rows)[0], "hot")
        for context in (("speed", "ambient"), ())
    )
    assert np.isnan(with_context).all() and np.isfinite(without[-1])


@pytest.mark.parametrize("period", [1, 7])
def test_a_machine_that_runs_a_third_of_the_time_gets_a_date_by_the_calendar(period):
    days = days_of(51)
    running = days % period < period / 3
    rows = fan_rows(days, load=1.0 * running, filter_dp=running * ramp(days, 0, 5))
    settings = fan(alarms=BLOCKED, running_when={"sensor": "speed", "above": 100}, settle="0s")
    assessments, _ = follow(fan_pipeline(settings), days, rows)
    assert due_days(assessments)[-1] == pytest.approx((600 - 247) / 5 - 51, rel=0.3)


@pytest.mark.parametrize("leap", [-20, 20_000])
def test_a_leap_of_the_clock_does_not_move_the_date(leap):
    days = days_of(20)
    rows = fan_rows(days, filter_dp=ramp(days, 0, 10))
    steady, leapt = (
        due_days(follow(fan_pipeline(fan(alarms=BLOCKED)), times, rows)[0])[-1]
        for times in (days + 100, days + 100 + leap * (days > 10))
    )
    assert leapt == pytest.approx(steady, rel=0.01)


def test_lower_limits_set_points_and_suppression_are_followed():
    days = days_of(20)
    target = 50 + 10 * (days % 2 > 1)
    off = days % 1 > 0.7
    rows = np.column_stack(
        [target + noise(days, 1, 0.05), target - 0.2 * days, target, (40 - days) * ~off, 1.0 * off]
    )
    alarms = {
        "band": {"sensors": ["a", "b"], "setpoint": "target", "margin": 6},
        "low": {"sensor": "oil", "below": 5, "suppress_when": {"sensor": "off", "above": 0.5}},
    }
    sensors = {"a": {}, "b": {"unit": "°C"}, "target": {}, "oil": {}, "off": {}}
    pipeline = fan_pipeline(fan(sensors=sensors, alarms=alarms))
    follow(pipeline, days, rows)
    dates = pipeline.monitors["m"].wear.described_dates()
    assert dates["band"]["message"].startswith("b will reach 6 °C below target in about 10 days")
    assert dates["low"]["due_s"] / DAY == pytest.approx(15, rel=0.1)


@settings(max_examples=40)
@given(
    st.lists(
        st.one_of(st.floats(-1e29, 1e29), st.sampled_from([0, 1e-30, np.nan])),
        min_size=2,
        max_size=6,
    ),
    st.sampled_from([0, 1e-9, 1]),
)
def test_any_values_give_an_ordered_interval_or_no_date(knots, noise_size):
    days = days_of(8, 3600)
    values = np.interp(days, np.linspace(0, 8, len(knots)), knots) + noise(days, 0, noise_size)
    left = days_left(values, limit=1.0)
    likely, low, high = left[np.isfinite(left[:, 0])].T
    assert ((low >= 0) & (low <= likely) & (likely <= high) & np.isfinite(high)).all()


@given(st.integers(1, 3000))
@settings(max_examples=15)
def test_a_history_knows_the_age_of_every_point(bins):
    history = History(1, median)
    for number in range(bins):
        history.add(np.array([number + 0.5]))
    ages, values = history.series(0)
    assert ages + values == pytest.approx(bins)
    assert (np.diff(ages) > 0).all() and ages[-1] >= 0.95 * bins - 1
