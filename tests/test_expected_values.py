"""Tests that an assessment's expected values reach each output."""

import csv
import io
import json
from dataclasses import replace

import numpy as np

from forewarn.core.blocks import Assessments, Frames
from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import telemetry_payload
from forewarn.core.records import Assessment, Frame
from forewarn.daemon.control.trends import Trend
from forewarn.history.replay_csv import ReplayCsvWriter
from forewarn.store.frame_format import FrameLayout
from forewarn.store.store import Store
from forewarn.uplink.short_payloads import shorter_frames
from forewarn.uplink.sparkplug.metrics import frame_metrics
from forewarn.uplink.sparkplug.payload import Quality
from rig.pipelines import machine

MACHINE = machine({"load": {"role": "context"}, "heat": {"unit": "°C"}, "flow": {}}, learn="1h")
SENSORS = tuple(MACHINE.sensors)
MEANS = np.array([40.0, 78.0, 5.0])
FRAME = Frame("m", 1_800_000_000, MEANS, MEANS, MEANS, np.ones(3, int))
LEARNING = Assessment(FRAME)
ASSESSED = Assessment(FRAME, expected=np.array([np.nan, 64.25, np.nan]))


def test_telemetry_has_expected_values_by_sensor_name():
    assert telemetry_payload(LEARNING, SENSORS)["expected"] is None
    expected = telemetry_payload(ASSESSED, SENSORS)["expected"]
    assert expected == {"load": None, "heat": 64.25, "flow": None}


def test_shortened_telemetry_loses_expected_values_after_the_forecasts():
    full = telemetry_payload(replace(ASSESSED, forecast=np.ones((15, 3))), SENSORS)
    shorter, shortest = shorter_frames(full)
    assert (shorter["forecast"], shorter["expected"]) == (None, full["expected"])
    assert shortest == shorter | {"expected": None}


def test_a_stored_frame_keeps_expected_values_for_sparkplug_s_backfill(tmp_path, closing):
    store = closing(Store(tmp_path))
    store.add_frame(ASSESSED, FrameLayout("m", 60, SENSORS))
    store.flush()
    (row,), _ = store.frames_to_publish("m", 0, 1)
    metrics = frame_metrics(MACHINE, json.loads(row.payload()), row.time, Quality.GOOD, True)
    assert {m.name: (m.value, m.quality, m.unit) for m in metrics if "Expected" in m.name} == {
        "Expected/heat": (64.25, Quality.GOOD, "°C"),
        "Expected/flow": (None, Quality.BAD, ""),
    }


def test_a_sparkplug_birth_declares_expected_values_before_they_are_known():
    names = {metric.name for metric in frame_metrics(MACHINE, {}, None, Quality.STALE)}
    assert {"Expected/heat", "Sensors/load", "Forecast/load/5"} <= names
    assert "Expected/load" not in names


def test_replay_s_columns_have_expected_values():
    writer = ReplayCsvWriter(file := io.StringIO(), MACHINE, ["hot"])
    block = Assessments.unknown(Frames.stack([FRAME, FRAME]), SENSORS)
    block.expected[1] = ASSESSED.expected
    writer.write(block)
    assert [row[-5:-2] for row in csv.reader(file.getvalue().splitlines())] == [
        ["predicted:hot", "expected:heat", "expected:flow"],
        ["", "", ""],
        ["", "64.25", ""],
    ]


def test_the_page_s_trend_has_expected_values_beside_the_values():
    trend = Trend(monitor := MachineMonitor("m", MACHINE))
    trend.add(LEARNING)
    trend.add(ASSESSED)
    heat = trend.payload(monitor)["sensors"][1]
    np.testing.assert_equal([heat["values"], heat["expected"]], [[78, 78], [np.nan, 64.25]])
