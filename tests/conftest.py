import contextlib
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from forewarn_bridge.simulator.server import RegisterServer
from rig.agents import Daemon
from rig.modbus import Pty
from rig.mqtt import Mosquitto

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def broker(tmp_path):
    mosquitto = Mosquitto(tmp_path).start()
    yield mosquitto
    mosquitto.close()


@pytest.fixture
def plc():
    with RegisterServer("127.0.0.1", 0, [20, 30]) as server:
        yield server


@pytest.fixture
def start():
    """Starts `forewarn run`, and kills whatever is still running after the test."""
    daemons = []

    def start(config, **options):
        daemons.append(Daemon(config, **options))
        return daemons[-1]

    yield start
    for daemon in daemons:
        daemon.kill()


@pytest.fixture
def closing():
    """Gives back what it is given, and closes that after the test."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def pty(tmp_path):
    port = Pty(tmp_path / "ttyUSB0")
    yield port
    port.unplug()
