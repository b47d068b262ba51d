"""Tests of `forewarn demo`, run as a process."""

import json
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from datetime import datetime

import pytest
from msgspec.structs import replace

from forewarn.config.loading import load_config
from forewarn.demo.broker import HOST, free_port
from forewarn.demo.scenario import SCRIPTED_FAULTS, extruder_config, scripted_extruder
from forewarn_bridge.simulator.screw import SCREW_COLUMNS
from forewarn_models.bundle import Bundle
from rig.agents import ROOT, forewarn
from rig.waiting import eventually, is_listening


def event_time(event):
    return datetime.fromisoformat(event["time"]).timestamp()


def test_the_demo_predicts_an_alarm_that_follows_and_names_the_anomalous_sensor(tmp_path):
    result = forewarn("demo", "--once", "--json", cwd=tmp_path)
    events = [json.loads(line) for line in result.stdout.splitlines()]
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    raised = [event for event in events if event["change"] == "raised"]
    prediction, anomaly, alarm = (
        next(event for event in raised if event["kind"] == kind)
        for kind in ("predicted", "anomaly", "limit")
    )
    assert prediction["alarm"] == alarm["alarm"] == "melt_cold"
    assert event_time(alarm) - event_time(prediction) >= 300
    assert prediction["horizon_s"] >= 300
    assert anomaly["sensors"][0]["name"] == "melt_temp"
    assert max(alarm["seq"], anomaly["seq"]) <= 5
    assert not [event for event in raised if event["kind"] == "system"]
    assert not list(tmp_path.iterdir())

    (wear,) = (event for event in events if event["kind"] == "wear")
    assert (wear["sensors"][0]["name"], wear["due_alarm"]) == ("filter_dp", "filter_blocked")
    assert wear["due_s"] / 86_400 == pytest.approx(9, abs=2)
    assert "filter_dp will reach 600 Pa in about" in wear["message"]

    # The change of load raises nothing. The drag after it keeps every sensor within its range.
    *_, heater, drag = (event for event in raised if event["kind"] == "anomaly")
    melt_fault, heater_fault, drag_fault = SCRIPTED_FAULTS
    assert heater["sensors"][0]["name"] == "die_2"
    assert re.match(r"motor_current is \S+ A; at this screw_speed", drag["message"])
    since_melt_s = event_time(drag) - event_time(anomaly)
    assert since_melt_s == pytest.approx(drag_fault.start_s - melt_fault.start_s, abs=600)
    assert event_time(heater) - event_time(anomaly) < heater_fault.end_s - melt_fault.start_s


def test_the_demo_avoids_a_busy_port_says_which_it_took_and_exits_on_ctrl_c(closing):
    busy_port = closing(socket.create_server((HOST, 0))).getsockname()[1]
    program = (
        f"from forewarn.demo import scenario; scenario.PAGE_PORT = {busy_port}\n"
        "from forewarn.cli import main; main()"
    )
    command = [sys.executable, "-c", program, "demo"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo:
        try:
            said = demo.stderr.readline() + demo.stderr.readline()
            page, broker, simulator = map(int, re.findall(rf"{HOST}:(\d+)", said))
            assert page != busy_port
            eventually(lambda: all(map(is_listening, (page, broker, simulator))))
            with urllib.request.urlopen(f"http://{HOST}:{page}/api/status", timeout=30) as reply:
                assert list(json.load(reply)["machines"]) == ["extruder", "dryer"]
            demo.send_signal(signal.SIGINT)
            assert "Traceback" not in demo.communicate(timeout=30)[1]
            assert demo.returncode == 0
        finally:
            demo.kill()


def test_a_preferred_port_is_taken_if_it_is_free():
    port = free_port()
    assert free_port(port) == port


def test_the_demo_uses_the_sample_machine_and_a_bundle_with_an_lstm_and_a_resnet():
    sample = load_config(ROOT / "config.toml").machines["extruder"]
    machine = extruder_config().machines["extruder"]
    sensors = {name: each for name, each in machine.sensors.items() if name not in SCREW_COLUMNS}
    assert replace(machine, model=None, learn=sample.learn, sensors=sensors) == sample
    addresses = {name: sensor.address for name, sensor in machine.sensors.items()}
    assert addresses == {name: scripted_extruder().columns.index(name) for name in addresses}
    manifest = Bundle.read(machine.model).manifest
    assert manifest.forecaster == "lstm"
    assert "resnet" in [predictor.method for predictor in manifest.predictors]
