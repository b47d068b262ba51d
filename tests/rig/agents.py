import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the recordings in ../shared are absent")


def command(*arguments):
    return [sys.executable, "-m", "forewarn", *map(str, arguments)]


def forewarn(*arguments, code=0, **options):
    result = subprocess.run(command(*arguments), capture_output=True, text=True, **options)
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def records(*arguments):
    return [json.loads(line) for line in forewarn(*arguments, "--json").stdout.splitlines()]


def oven_config(folder, device_port, broker_port=None, *, mqtt="", alarm="", more=""):
    """One machine with one sensor, polled ten times a second, and an alarm above 100."""
    broker = f'[mqtt]\nhost = "127.0.0.1"\nport = {broker_port}\n{mqtt}' if broker_port else ""
    path = folder / "config.toml"
    path.write_text(f"""
[agent]
id = "test"
{broker}
[devices.plc]
type = "modbus-tcp"
host = "127.0.0.1"
port = {device_port}
interval = "100ms"
stale_after = "2s"
[machines.oven]
step = "1s"
[machines.oven.sensors.heat]
device = "plc"
address = 0
invalid = [32767]
[machines.oven.alarms.hot]
sensor = "heat"
above = 100
{alarm}
{more}
""")
    return path


class Daemon:
    def __init__(self, config, prefix=(), **environment):
        self._log = config.with_suffix(".log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*prefix, *command("run", "--config", config)],
                stderr=log,
                env=os.environ | environment,
            )

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(20) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
