"""What a config does not use is not imported, and so costs the agent no memory."""

import re

from rig.agents import oven_config
from rig.waiting import eventually

UNUSED = {"asyncio", "google.protobuf", "http.server", "prometheus_client", "pymodbus"}
"""Modules that an agent with Modbus TCP and the JSON topics has no use for."""


def test_an_agent_imports_only_what_its_config_uses(tmp_path, plc, broker, start):
    daemon = start(oven_config(tmp_path, plc.port, broker.port), PYTHONPROFILEIMPORTTIME="1")
    eventually(lambda: daemon.latest("oven", "heat") and "connected to the broker" in daemon.log)
    imported = set(re.findall(r"^import time:.*\| +(\S+)$", daemon.log, re.M))
    assert "paho.mqtt.client" in imported
    assert imported & UNUSED == set()
