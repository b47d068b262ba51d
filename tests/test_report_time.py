"""Time without data is never alarm time, in any figure of a backtest."""

import numpy as np
import pytest

from forewarn.history import episodes
from forewarn.history.alarm_timeline import AlarmTimeline
from forewarn.history.reader.rows.disk_storage import SpillFile
from forewarn.history.reports.metrics import replay_summary
from history_fixtures import HOT, run_backtest
from rig.pipelines import machine

DAY = 86_400
ONLY_LIMITS = {"anomaly": {"enabled": False}, "wear": {"enabled": False}}


def summarise(oven, times, rows, size=2000):
    result, monitor = run_backtest(oven, times, rows, size)
    return replay_summary(result, monitor.wear)


def durations(summary, kind="limit"):
    return [each["duration_s"] for each in summary["episodes"] if each["kind"] == kind]


@pytest.mark.parametrize("size", [1, 7, 2000])
@pytest.mark.parametrize("leap_s", [45 * DAY, 180, -3600, -45 * DAY])
def test_an_episode_lasts_as_long_as_its_frames_whatever_the_clock_does(leap_s, size):
    times, values = 60.0 * np.arange(100), np.full(100, 50.0)
    times[50:] += leap_s
    values[40:70] = 99
    summary = summarise(machine("a", alarms=HOT, **ONLY_LIMITS), times, values, size)
    assert durations(summary) == [30 * 60] and summary["alarm_s_by_kind"]["limit"] == 30 * 60
    assert summary["data_s"] == 100 * 60 and summary["no_data_s"] == max(leap_s, 0)
    assert (summary["gaps"], summary["steps_back"]) == (leap_s > DAY, leap_s < 0)
    assert summary["events"][0]["onsets"] == 1


def test_frames_in_which_every_sensor_is_missing_are_a_gap():
    rows = 50 + 0.2 * np.random.default_rng(0).normal(size=(1400, 2))
    rows[600:1250, 0] += 30
    rows[620:1220] = np.nan
    rows[1230:1240, 1] = np.nan  # one sensor is enough for data
    times, with_data = 60.0 * np.arange(1400), ~np.isnan(rows[:, 0])
    oven = machine("a b", learn="8h", alarms=HOT)
    blank, absent = summarise(oven, times, rows), summarise(oven, times[with_data], rows[with_data])
    assert (blank["frames"], absent["frames"]) == (1400, 800)
    for summary in (blank, absent):
        assert (summary["data_s"], summary["no_data_s"]) == (800 * 60, 600 * 60)
        assert durations(summary) == [50 * 60]
        assert 40 * 60 < sum(durations(summary, "anomaly")) < 100 * 60
        assert summary["judged_s"] <= 320 * 60
        assert summary["alarms_per_day"] == round(sum(summary["raised"].values()) * 1440 / 800, 3)


def test_alarms_that_overlap_count_once_and_a_short_one_keeps_its_seconds():
    alarms = HOT | {"warm": {"sensor": "a", "above": 60}}
    values = np.full(600, 50.0)
    values[100:130], values[110:122], values[590:] = 65, 99, 65
    summary = summarise(machine("a", alarms=alarms, **ONLY_LIMITS), np.arange(600.0), values, 50)
    assert durations(summary) == [30, 12, 10] and summary["alarm_s"] == 40
    assert [each["end"] is None for each in summary["episodes"]] == [False, False, True]


def test_time_that_the_clock_passes_again_is_not_missing_twice():
    times = 60.0 * np.array([0, 1, 100, 101, 2, 3, 102])
    summary = summarise(machine("a"), times, np.zeros(7))
    assert (summary["data_s"], summary["no_data_s"]) == (7 * 60, 98 * 60)


def test_a_lead_time_and_the_scores_count_only_frames_with_data():
    frames = np.arange(100)
    active, early = frames >= 60, (frames >= 50) & (frames < 60)
    timeline = AlarmTimeline(15, SpillFile())
    timeline.add(active, early, frames >= 50, early * 1.0, absent_before=5.0 * (frames == 55))
    score = timeline.warning_score()
    assert (score.leads.tolist(), score.warnings, timeline.anomaly_delays()) == ([10], 1, [-10])
    assert timeline.f1() == timeline.auc() == 1


def test_a_warning_is_not_credited_with_an_onset_after_a_long_gap():
    frames, timeline = np.arange(100), AlarmTimeline(15, SpillFile())
    early = (frames >= 50) & (frames < 60)
    timeline.add(frames >= 60, early, early, early * 1.0, absent_before=5000.0 * (frames == 60))
    score = timeline.warning_score()
    assert (len(score.onsets), len(score.leads), timeline.anomaly_delays()) == (1, 0, [])


def test_only_the_most_serious_episodes_are_kept_but_all_are_counted(monkeypatch):
    monkeypatch.setattr(episodes, "MAX_KEPT_EPISODES", 3)
    lengths = [1, 9, 1, 1, 2, 1, 1, 1, 1, 8, 1, 1, 1, 1, 7, 1]
    values = np.concatenate([[99] * length + [50] for length in lengths])
    oven = machine("a", alarms=HOT, **ONLY_LIMITS)
    summary = summarise(oven, 60.0 * np.arange(len(values)), values)
    assert durations(summary) == [9 * 60, 8 * 60, 7 * 60]
    assert summary["raised"]["limit"] == 16
    assert summary["alarm_s_by_kind"]["limit"] == 60 * sum(lengths)
