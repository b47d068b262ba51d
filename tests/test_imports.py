"""What a config does not use is not imported, and so costs the agent no memory."""

import re

from rig.agents import ROOT, oven_config
from rig.waiting import eventually

UNUSED = {"asyncio", "google.protobuf", "http.server", "prometheus_client", "pymodbus", "serial"}
"""Modules that an agent with Modbus TCP and the JSON topics has no use for."""
DEFAULT_MODELS = ("detectors/residual/*.py", "wear/*.py", "forecast/[cfilprs]*.py")
IMPORTS_MASKED_ARRAYS = re.compile(r"np\.(?:unique|(?:nan)?(?:median|quantile|percentile))\(")


def test_an_agent_imports_only_what_its_config_uses(tmp_path, plc, broker, start):
    daemon = start(oven_config(tmp_path, plc.port, broker.port), PYTHONPROFILEIMPORTTIME="1")
    eventually(lambda: daemon.latest("oven", "heat") and "connected to the broker" in daemon.log)
    imported = set(re.findall(r"^import time:.*\| +(\S+)$", daemon.log, re.M))
    assert "paho.mqtt.client" in imported
    assert imported & UNUSED == set()


def test_the_default_models_call_nothing_that_imports_masked_arrays():
    """`forewarn_models.quantiles` says why, and has a substitute."""
    for pattern in DEFAULT_MODELS:
        paths = list((ROOT / "models/forewarn_models").glob(pattern))
        assert paths
        assert [path for path in paths if IMPORTS_MASKED_ARRAYS.search(path.read_text())] == []
