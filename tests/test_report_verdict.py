"""The verdict of a replay says what the data shows, and no more."""

import re

import numpy as np
import pytest

from forewarn.history.reports.metrics import replay_summary
from forewarn.history.reports.verdict import reach_verdict
from history_fixtures import HOT, run_backtest
from rig.pipelines import machine

START = 1_772_323_200
"""1 March 2026."""
DAY_FRAMES = 144


def noise(days):
    return 50 + 0.2 * np.random.default_rng(0).normal(size=(round(days * DAY_FRAMES), 3))


def judge(rows, **settings):
    """Returns the verdict on frames of ten minutes, its text, and the summary record."""
    oven = machine("a b c", **{"step": "10m", "learn": "2d"} | settings)
    result, monitor = run_backtest(oven, START + 600.0 * np.arange(len(rows)), rows)
    summary = replay_summary(result, monitor.wear)
    verdict = reach_verdict(result, monitor, summary)
    return verdict, verdict.as_text(), summary


def test_a_healthy_machine_has_no_fault_and_no_wear():
    verdict, text, summary = judge(noise(9))
    assert verdict.headline == "No fault was found in the 7 d that was judged."
    assert "What is wearing: Nothing" in text and "no fault labels" in text
    assert "None in 7 d, so probably under 3 a week" in text and summary["alarms_per_week"] == 0


def test_the_headline_does_not_pass_over_a_frozen_sensor():
    rows = noise(5)
    rows[500:, 2] = 50
    assert judge(rows)[0].headline.endswith("that was judged, but c froze.")


@pytest.mark.parametrize("rows", [noise(1), noise(1)[:1], np.full((300, 3), np.nan)])
def test_too_little_data_is_not_called_healthy(rows):
    verdict, text, summary = judge(rows)
    assert verdict.headline == "There is too little data to judge this machine."
    assert {answer.tone for answer in verdict.answers} == {"unknown"}
    assert "Wear could not be judged" in text and summary["alarms_per_week"] is None


def test_a_few_hours_give_no_weekly_figure_and_no_health():
    rows = noise(2.5)
    rows[310:330, 1] += 10
    verdict, text, summary = judge(rows)
    assert verdict.headline.startswith("There was one incident, in b on 3 Mar 2026")
    assert summary["alarms_per_week"] is None and "Too little data to tell" in text
    assert summary["health"] == 100 and "Health at the end" not in text
    assert "Less than a day was judged" in text


def test_one_worsening_wear_is_one_incident_and_no_steady_rate():
    rows = noise(30)
    rows[9 * DAY_FRAMES :, 0] += np.linspace(0, 3.6, 21 * DAY_FRAMES) ** 2
    verdict, text, summary = judge(rows, alarms=HOT)
    assert summary["raised"]["wear"] >= 2 and summary["alarms_per_week"] == 0
    assert re.match(r"a has been drifting from its healthy state since 1\d Mar", verdict.headline)
    assert "1 incident, in alarm at the end" in text
    assert text.count("a will reach 70 in about") == 1


def test_recurring_faults_give_a_rate_and_the_most_serious_comes_first():
    rows = noise(16)
    for day in range(3, 16, 2):
        rows[day * DAY_FRAMES : day * DAY_FRAMES + (20 if day == 9 else 3), 0] = 99
    verdict, text, summary = judge(rows, alarms=HOT, anomaly={"enabled": False})
    assert "The most serious was in a on 10 Mar 2026" in verdict.headline
    assert "7 incidents, none in alarm" in text and "sensor led 6 lesser incidents" in text
    assert summary["alarms_per_week"] == pytest.approx(
        sum(summary["raised"].values()) * 7 / 16, 0.01
    )


def test_a_fault_during_learning_and_missing_values_are_reasons_for_doubt():
    rows = noise(5)
    rows[100:103, 0], rows[300:, 2] = 99, np.nan
    _, text, _ = judge(rows, alarms=HOT)
    assert "A limit alarm stood while it learned" in text
    assert "19% are missing" in text and "Of 1 onset of limits and events, 0 showed" in text


def test_stopped_time_is_neither_learned_nor_judged():
    rows = noise(8)
    rows[np.arange(len(rows)) // DAY_FRAMES % 2 == 1, 2] = 0
    _, text, summary = judge(rows, running_when={"sensor": "c", "above": 10}, settle="0s")
    assert summary["stopped_s"] == 4 * 86_400
    assert summary["learning_s"] == pytest.approx(2 * 86_400, rel=0.02)
    assert summary["judged_s"] <= 2 * 86_400 and "stops included" in text


def test_an_anomaly_that_is_taken_as_normal_is_not_told_as_a_recovery():
    rows = noise(5)
    rows[400:, 1] += 10
    _, text, _ = judge(rows, anomaly={"accept_after": "5h"}, wear={"enabled": False})
    assert "Accepted as normal after 5 h. The cause may still be there" in text
    assert "Wear detection is off" in text


def test_a_burst_of_alarms_gives_a_wider_range_than_as_many_spread_evenly():
    def highest_rate(frames):
        rows = noise(16)
        rows[frames, 0] = 99
        _, text, _ = judge(rows, alarms=HOT, anomaly={"enabled": False})
        return float(re.search(r"likely \S+ to (\S+)\)", text)[1]), "unevenly" in text

    (even, told_even), (burst, told_burst) = (highest_rate(np.arange(20) * n) for n in (115, 50))
    assert burst > 1.15 * even and (told_even, told_burst) == (False, True)
