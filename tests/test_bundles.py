"""Tests that a damaged or mismatched bundle is refused, with the reason."""

import json
import shutil
from pathlib import Path

import pytest

import forewarn_models
from forewarn.core.monitor import MachineMonitor
from forewarn_models.bundle import Bundle, BundleError
from rig.agents import oven_config
from rig.pipelines import machine
from rig.waiting import eventually


@pytest.fixture
def folder(tmp_path):
    shipped = Path(forewarn_models.__file__).with_name("extruder_bundle")
    return shutil.copytree(shipped, tmp_path / "bundle")


def edit_manifest(folder, **changes):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def machine_for(bundle, **settings):
    return machine(" ".join(bundle.manifest.sensors), **settings)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda f: (f / "forecaster.tflite").write_bytes(b"x"), "forecaster.tflite is damaged"),
        (lambda f: (f / "forecaster.npz").unlink(), "cannot read .*forecaster.npz"),
        (lambda f: (f / "manifest.json").write_text("{"), "manifest.json is damaged"),
        (lambda f: edit_manifest(f, format=3, sensors=None), "newer .* upgrade Forewarn"),
        (lambda f: edit_manifest(f, step="60"), "manifest.json is damaged.*step"),
        (lambda f: edit_manifest(f, known_outputs={}), "does not give its known output"),
    ],
)
def test_the_error_names_the_damage(folder, damage, reason):
    damage(folder)
    with pytest.raises(BundleError, match=reason):
        Bundle.read(folder)


def test_a_bundle_for_another_machine_is_refused(folder):
    bundle = Bundle.read(folder)
    with pytest.raises(BundleError, match="trained on frames of 1 min, and these are of 10 s"):
        MachineMonitor("m", machine_for(bundle, step="10s"), bundle)
    with pytest.raises(BundleError, match="sensors that are not here: zone_1"):
        MachineMonitor("m", machine("melt_temp"), bundle)


@pytest.mark.parametrize(
    "change", [{"hidden": 3}, {"window": 60}, {"errors": [1]}, {"scaling": {}}]
)
def test_a_manifest_that_disagrees_with_its_files_is_refused(folder, change):
    edit_manifest(folder, **change)
    with pytest.raises(BundleError, match="disagree"):
        bundle = Bundle.read(folder)
        MachineMonitor("m", machine_for(bundle), bundle)


def test_writing_replaces_a_bundle_and_nothing_else(folder, tmp_path):
    bundle = Bundle.read(folder)
    (folder / "stale.npz").write_bytes(b"")
    bundle.write(folder)
    assert Bundle.read(folder).files == bundle.files and not (folder / "stale.npz").exists()
    with pytest.raises(BundleError, match="other than a bundle"):
        bundle.write(tmp_path)


def test_the_agent_keeps_running_if_its_bundle_is_damaged(folder, tmp_path, plc, broker, start):
    (folder / "forecaster.tflite").write_bytes(b"x")
    config = oven_config(tmp_path, plc.port, broker.port)
    config.write_text(config.read_text().replace('step = "1s"', 'step = "1s"\nmodel = "bundle"'))
    scada, plc.registers = broker.subscribe(), [150]
    start(config)
    eventually(lambda: {"system", "limit"} <= {event["kind"] for event in scada.events()})
    assert any("forecaster.tflite is damaged" in event["message"] for event in scada.events())
