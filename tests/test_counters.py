"""Tests of the sensor role `counter`."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.signals.framing import FrameBuilder
from forewarn.daemon.machine_monitors import MachineMonitors
from forewarn.history.training_data import frames_from_database
from forewarn.store import learned_state
from forewarn.store.catch_up import CatchUp
from forewarn.store.frame_format import FrameLayout
from forewarn.store.reader import DatabaseReader
from forewarn.store.store import Store
from forewarn_models.bundle import Bundle, BundleError
from rig.agents import write_config
from rig.in_process import forewarn, records, trains
from rig.modbus import ScriptedDevice
from rig.pipelines import assessments_and_events, changes, machine, run, samples, samples_at
from rig.waiting import eventually

COUNTER = {"role": "counter", "unit": "pcs"}
NAN = np.nan
FRAMES = 1500


def rates(totals, times=None, size=2000, **sensor):
    """Returns the rate of each frame of a minute. By default each has one reading."""
    times = 60 * np.arange(len(totals)) if times is None else times
    builder = FrameBuilder("m", machine({"parts": COUNTER | sensor}))
    blocks = [builder.add(each)[0] for each in samples_at(times, totals, size)]
    return [frame.mean.item() for block in (*blocks, builder.flush()) for frame in block or ()]


def line(**settings):
    return machine({"parts": COUNTER, "heat": {}}, **{"learn": "8h"} | settings)


def with_heat(totals):
    return np.column_stack([totals, np.random.default_rng(0).normal(80, 1, len(totals))])


def raised(events):
    return [event.alarm.finding for event in events if event.change == "raised"]


@pytest.mark.parametrize(
    ("totals", "sensor", "expected"),
    [
        ([65530, 18, 42], {}, [24, 24]),
        ([2**32 - 30, 2**32 - 6, 18], {}, [24, 24]),
        ([32760, -32752, -32728], {}, [24, 24]),
        ([2**31 - 8, 16 - 2**31], {}, [24]),
        ([-30, -6, 18], {}, [24, 24]),
        ([32730, 32754, 10], {}, [24, 24]),
        ([9998, 9999, 0, 1], {}, [1, 1, 1]),
        ([99999.6, 99999.9, 0.2], {}, [0.3, 0.3]),
        ([6653.0, 101.8, 104.2], {"scale": 0.1, "offset": 100}, [2.4, 2.4]),
        ([40000 * n % 65536 for n in (0.5, 1.5, 2.5, 3.5, 4.5)], {}, [40000] * 4),
        ([4000, 4024, 0, 24], {}, [24, NAN, 24]),
        ([4000, 4024, 7, 31], {}, [24, NAN, 24]),
        ([4000, 4024, 0, 0, 4096, 4120], {}, [24, NAN, NAN, 24, 24]),
        ([40, 64, 0, 112], {}, [24, NAN, 24]),
        ([4000, 4024, 65535, 4072], {}, [24, NAN, 24]),
        ([0, 0, 812_000, 812_024], {}, [0, NAN, 24]),
        ([100, 124, 900_000, 900_024], {}, [24, NAN, 24]),
        ([100, 101, 1101, 2101, 3101], {}, [1, NAN, 1000, 1000]),
        ([100, 124, NAN, 172], {}, [24, NAN, 24]),
        ([1234.5, 1234.5 - 1e-9, 1234.5, 1234.6, 1234.7], {}, [0, 0, 0.1, 0.1]),
    ],
    ids=[
        "16 bits", "32 bits", "signed 16 bits", "signed 32 bits", "through 0", "15 bits",
        "four digits", "tenths", "scaled", "nearly every frame", "reset", "reset and counted on",
        "glitch to 0", "glitch of a small total", "glitch upwards", "device starting", "preset",
        "far faster", "missing reading", "jitter",
    ],
)  # fmt: skip
def test_a_frame_holds_the_increase(totals, sensor, expected):
    np.testing.assert_equal(rates(totals, **sensor), [NAN, *expected])


def test_a_counter_that_rests_after_a_reset_or_a_long_glitch_has_a_rate_of_0_and_no_spike():
    found = rates([4000, 4024, *[0] * 10, 4288, 4312])
    np.testing.assert_equal(found, [NAN, 24, *[NAN] * 5, *[0] * 5, NAN, 24])


def test_single_counts_add_up_to_the_frame_s_increase_even_if_polls_are_missed():
    seconds = np.setdiff1d(np.arange(600), [119, 238, 239, 400])
    assert rates(seconds // 150, seconds) == [0, 0, 1, 0, 0, 1, 0, 1, 0, 0]
    assert rates(1000 * seconds, seconds) == [60_000] * 10


@pytest.mark.parametrize("interval", [45, 300, 900])
def test_the_rate_is_per_step_whatever_the_time_between_readings(interval):
    times = interval * np.arange(20)
    assert set(rates(times * 0.4, times)[2:]) == {24}


def test_no_rate_spans_a_gap_or_a_clock_that_went_back():
    totals = [0, 24, 48, 5000, 5024, 5048, 5072]
    times = 60 * np.array([0, 1, 2, 500, 501, 440, 441])
    np.testing.assert_equal(rates(totals, times), [NAN, 24, 24, NAN, 24, NAN, 24])


def test_a_clock_that_is_set_forward_causes_no_dip():
    pipeline = Pipeline([MachineMonitor("m", machine({"parts": COUNTER}))])
    results = pipeline.feed(*samples([0, 24], 60))
    pipeline.shift_clock(120)
    results += pipeline.run(samples([48, 72], 60, start=240))
    assert [each.frame.mean for each in assessments_and_events(results)[0][1:]] == [24] * 3


ANY_TOTAL = st.one_of(st.integers(0, 70_000), st.floats(allow_infinity=False), st.just(0))


@given(st.lists(st.tuples(st.integers(-90, 400), ANY_TOTAL), min_size=1), st.integers(1, 5))
def test_any_readings_give_no_negative_rate_and_the_same_in_any_blocks(readings, size):
    intervals, values = zip(*readings, strict=True)
    found = rates(values, np.cumsum(intervals))
    assert not any(rate < 0 for rate in found)
    np.testing.assert_equal(rates(values, np.cumsum(intervals), size), found)


def steady_counters():
    frames, random = np.arange(FRAMES), np.random.default_rng(1)
    glitching = 5000.0 + 24 * frames
    glitching[[700, 900, 901, 902]] = 0
    return {
        "wrapping": (40_000 + 24 * frames) % 65536,
        "reset": 24 * (frames % 700),
        "glitching": glitching,
        "hours": 9980 + frames / 60,
        "hours in float32": (8175 + frames / 60).astype(np.float32),
        "whole hours": frames // 60,
        "one late count": frames - (frames == 1000),
        "one count ever": frames // 1000,
        "59 to 61": random.integers(59, 62, FRAMES).cumsum(),
        "0 or 1": random.integers(0, 2, FRAMES).cumsum(),
    }


@pytest.mark.parametrize("name", steady_counters())
def test_a_steady_counter_raises_nothing(name):
    assessments, events = run(line(), with_heat(steady_counters()[name]), 60)
    assert assessments[-1].score is not None
    assert raised(events) == []


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (24, 12, "low: 12 pcs per minute, where about 24 pcs per minute is normal"),
        (0.4, 0.8, "high: 0.8 pcs per minute, where about 0.4 pcs per minute is normal"),
        (1, 0, "low: 0 pcs per minute, where about 1 pcs per minute is normal"),
    ],
)
def test_a_change_of_rate_is_an_anomaly(before, after, message):
    totals = np.repeat([before, after], [700, 50]).cumsum()
    (finding,) = raised(run(line(), with_heat(totals), 60)[1])
    assert finding.message == f"parts is unusually {message}"


def test_a_rate_that_only_ever_rises_is_wear():
    rate = 60 + np.maximum(np.arange(2500) - 600, 0) // 40
    findings = raised(run(line(step="10m", learn="2d"), with_heat(rate.cumsum()), 600)[1])
    wear = next(each for each in findings if each.key.kind == "wear")
    assert wear.sensors[0].name == "parts"
    assert "pcs per 10 min above its healthy reference" in wear.message


def test_a_limit_is_on_the_rate_of_the_last_frame_and_does_not_chatter():
    totals = np.repeat([0.4, 0.1, 0.4], 180).cumsum().round(6) // 1
    _, events = run(line(alarms={"slow": {"sensor": "parts", "below": 10}}), with_heat(totals))
    assert changes(events) == [(240, "raised"), (420, "cleared")]
    assert raised(events)[0].message == (
        "parts is 6 pcs per minute, below its limit of 10 pcs per minute"
    )


def test_a_machine_can_run_while_its_counter_counts():
    totals = np.repeat([24, 0, 24], [700, 100, 100]).cumsum()
    settings = line(running_when={"sensor": "parts", "above": 0})
    assessments, events = run(settings, with_heat(totals), 60)
    assert [assessments[n].score is None for n in (690, 750, 890)] == [False, True, False]
    assert raised(events) == []


def store_frames(store, settings, rows, start=0):
    """Stores frames as the agent would, and returns the state that was learned from them."""
    monitor = MachineMonitor("m", settings)
    for each in assessments_and_events(Pipeline([monitor]).run(samples(rows, 60, start)))[0]:
        store.add_frame(each, FrameLayout.of("m", settings))
    store.flush()
    return learned_state.snapshot(monitor.learners, store.last_frame_id)


def test_totals_from_before_the_role_was_given_are_not_learned_as_rates(tmp_path, closing):
    rows, store = with_heat(5000 + 24 * np.arange(1200)), closing(Store(tmp_path))
    state = store_frames(store, machine("parts heat", learn="8h"), rows[:600])
    monitor = MachineMonitor("m", line())
    catch_up = CatchUp(store, monitor, state)
    while monitor.catching_up:
        catch_up.learn_next_batch()
    assessments, events = assessments_and_events(
        Pipeline([monitor]).run(samples(rows[600:], 60, 600 * 60))
    )
    assert raised(events) == []
    assert assessments[-1].expected[0] == pytest.approx(24, abs=0.1)
    with DatabaseReader.open(tmp_path) as database:
        trained_on = [frame.mean for frame, _ in frames_from_database(database, "m", line())]
    assert np.isnan(trained_on).all(axis=0).tolist() == [True, False]


def test_an_export_keeps_earlier_totals_apart_from_the_rates(tmp_path):
    rows, store = with_heat(5000 + 24 * np.arange(6)), Store(tmp_path / "var")
    store_frames(store, machine("parts heat"), rows[:3])
    store_frames(store, line(), rows[3:], start=180)
    store.close()
    config = write_config(tmp_path, machines={"m": {"sensors": {"parts": COUNTER, "heat": {}}}})
    frames = records("export", "--config", config)
    assert [each["parts"] for each in frames] == [None] * 4 + [24, 24]
    assert [each["parts:total"] for each in frames] == [5000, 5024, 5048] + [None] * 3
    (hour,) = records("export", "--config", config, "--summary", "hour")
    assert (hour["parts"], hour["parts:max"], hour["parts:total"]) == (24, 24, 5024)


@pytest.mark.parametrize(("change", "expected"), [({}, 24), ({"scale": 10}, NAN)])
def test_a_reload_keeps_the_last_reading_only_if_the_counter_is_the_same(
    tmp_path, closing, change, expected
):
    monitors = MachineMonitors(closing(Store(tmp_path)))
    monitors.configure({"m": machine({"parts": COUNTER})})
    Pipeline(monitors.monitors).feed(*samples([100, 124], 60))
    monitors.configure({"m": machine({"parts": COUNTER | change}, learn="8h")})
    results = Pipeline(monitors.monitors).run(samples([148], 60, start=120))
    np.testing.assert_equal(assessments_and_events(results)[0][-1].frame.mean, [expected])


@trains
def test_import_export_and_train_all_take_the_rate(tmp_path):
    increases = np.random.default_rng(0).integers(20, 29, 800)
    times = pd.date_range("2026-03-01", periods=800, freq="min", name="time")
    table = pd.DataFrame(with_heat((60_000 + increases.cumsum()) % 65536), times, ["parts", "heat"])
    table.to_csv(history := tmp_path / "history.csv")
    config = write_config(tmp_path, machines={"m": {"sensors": {"parts": COUNTER, "heat": {}}}})
    forewarn("import", history, "--config", config)
    exported = [each["parts"] for each in records("export", "--config", config)]
    assert exported == [None, *increases[1:]]

    forewarn("train", "--config", config, "--forecaster", "ridge", "--out", tmp_path / "bundle")
    bundle = Bundle.read(tmp_path / "bundle")
    assert (bundle.manifest.counters, bundle.scaling.centre[0]) == (("parts",), 24)
    MachineMonitor("m", line(), bundle)
    with pytest.raises(BundleError, match='trained with role = "counter" for parts, which lacks'):
        MachineMonitor("m", machine("parts heat"), bundle)


def test_the_agent_publishes_a_rate_and_a_direction(tmp_path, closing, broker, start):
    polls = itertools.count()

    def advance(_):
        poll = next(polls)
        device.registers = {0: (65_000 + 24 * poll) % 65536, 1: (350, 10)[poll % 2]}

    device, scada = closing(ScriptedDevice(script=advance)), broker.subscribe()
    sensors = {
        "parts": {"device": "plc", "address": 0, "type": "uint16", "role": "counter"},
        "vane": {"device": "plc", "address": 1, "role": "angle"},
    }
    config = write_config(
        tmp_path,
        mqtt={"host": "127.0.0.1", "port": broker.port},
        devices={"plc": device.settings | {"interval": "100ms"}},
        machines={"m": {"step": "1s", "sensors": sensors}},
    )
    daemon = start(config)
    eventually(lambda: len(device.asked) > 50 and len(scada.payloads("telemetry/m")) > 4)
    daemon.stop()
    values = [each["values"] for each in scada.payloads("telemetry/m")[1:]]
    # The device counts polls, and a busy computer may miss some, but can never make more.
    assert all(0 < each["parts"] <= 240 for each in values if each["parts"] is not None)
    assert any(each["parts"] for each in values)
    assert all(min(each["vane"], 360 - each["vane"]) <= 10 for each in values)
