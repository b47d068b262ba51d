"""Tests of the agent's notifications to systemd, received on a socket that the test opens."""

import os
import socket

import pytest

from rig.agents import oven_config
from rig.waiting import eventually


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an absolute path could be too long for a Unix socket
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("notify")
        listener.settimeout(60)
        yield listener


def test_status_follows_the_machine_and_watchdog_messages_stop_if_the_main_loop_hangs(
    tmp_path, plc, start, systemd
):
    config = oven_config(tmp_path, plc.port)
    daemon = start(config, NOTIFY_SOCKET="notify", WATCHDOG_USEC="600000")
    assert systemd.recv(999) == b"READY=1"
    eventually(lambda: b"STATUS=oven learning; 0 alarms active" in systemd.recv(999))
    plc.registers = [120]
    eventually(lambda: b"WATCHDOG=1\nSTATUS=oven alarm; 1 alarm active" in systemd.recv(999))

    # A bundle whose manifest is an empty pipe blocks the main loop. The other threads keep
    # running, and the watchdog messages must still stop.
    os.mkfifo(manifest := tmp_path / "manifest.json")
    daemon.reload(config.read_text().replace('step = "1s"', 'step = "1s"\nmodel = "."'))
    with manifest.open("w") as pipe:
        systemd.settimeout(2)
        with pytest.raises(TimeoutError):
            for _ in range(50):
                systemd.recv(999)
        pipe.write("{}")
    systemd.settimeout(60)
    assert systemd.recv(999).startswith(b"WATCHDOG=1")
    daemon.stop()
