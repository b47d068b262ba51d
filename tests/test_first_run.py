"""Follows docs/first-run.md as a reader does, with a real Mosquitto and the real simulator.

Each `sh` block is typed into a shell, the `toml` block is added to the config, and each `text`
block must appear. There are two departures from the page: the install step is skipped, and its
ports are replaced by free ones. The reader's home folder is a temporary one.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from rig.agents import ROOT
from rig.waiting import eventually, free_port, is_listening

PAGE = (ROOT / "docs/first-run.md").read_text()
PORTS = ("1884", "5020", "8080")
BLOCK = re.compile(r"(.*?)^```(\w*)\n(.*?)^```", re.M | re.S)
"""The prose before a block, the block's language, and its text."""
VARYING = {
    '"..."': '"[^"]*"',
    "...": ".*?",
    '"seq":1': r'"seq":\d+',
    **dict.fromkeys(["188.2", "168.3", "3.9", "1.6"], r"[\d.]+"),
}
"""What differs from run to run, as the page shows it and as a regular expression."""
READ_ONLY = ("forewarn status\n", "forewarn alarms\n")
"""A reader who is too early sees these fail or say something else, and types them again."""


class Terminal:
    """A shell that ends at the first command that fails."""

    def __init__(self, home, name):
        self._screen = home / f"{name}.txt"
        self._finished = home / f"{name}.finished"
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        environment = os.environ | {"HOME": str(home), "PATH": path}
        environment.pop("FOREWARN_CONFIG", None)
        with self._screen.open("w") as screen:
            self._shell = subprocess.Popen(
                ["bash", "-e"],
                stdin=subprocess.PIPE,
                stdout=screen,
                stderr=screen,
                text=True,
                cwd=home,
                env=environment,
                start_new_session=True,
            )

    @property
    def screen(self):
        return self._screen.read_text(errors="replace")

    @property
    def folder(self):
        return Path(f"/proc/{self._shell.pid}/cwd").resolve()

    def start(self, commands):
        self._shell.stdin.write(commands)
        self._shell.stdin.flush()

    def run(self, commands):
        if commands in READ_ONLY:
            commands = f"set +e\n{commands}set -e\n"
        self.start(f"{commands}touch '{self._finished}'\n")
        eventually(lambda: self._finished.exists() or self._shell.poll() is not None, 60)
        assert self._finished.exists(), f"{commands}failed:\n{self.screen}"
        self._finished.unlink()

    def close(self):
        """The shell's background jobs are in its process group."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()


def pattern(shown):
    """Matches a screen from which the white space has been removed."""
    parts = re.split(f"({'|'.join(map(re.escape, VARYING))})", shown)
    return "".join(VARYING.get(part) or re.escape("".join(part.split())) for part in parts)


def wait_for(shown, terminal, typed=""):
    def appeared():
        if re.search(pattern(shown), "".join(terminal.screen.split())):
            return True
        if typed in READ_ONLY:
            terminal.run(typed)
        return False

    try:
        eventually(appeared, 60)
    except AssertionError as error:
        error.add_note(f"The page shows:\n{shown}The terminal shows:\n{terminal.screen}")
        raise


def test_the_page_leads_to_an_alarm_in_the_broker(tmp_path, closing):
    ports = {port: free_port() for port in PORTS}
    page = re.sub("|".join(PORTS), lambda port: str(ports[port[0]]), PAGE)
    install, *blocks = BLOCK.findall(page)
    assert "pip install" in install[2]
    first, second = (closing(Terminal(tmp_path, name)) for name in ("first", "second"))

    typed, events = "", []
    for prose, language, text in blocks:
        if language == "toml":
            with (first.folder / re.search(r"Open `(.+?)`", prose)[1]).open("a") as config:
                config.write(text)
        elif language == "sh" and "In a second terminal" in prose:
            second.start(text)
        elif language == "sh":
            first.run(typed := text)
        elif text.startswith("forewarn/"):
            wait_for(text, second)
            events += re.findall(r'"change":"(\w+)"', text)
        else:
            wait_for(text, first, typed)

    assert events == ["raised", "acknowledged"]
    assert '"change":"cleared"' in second.screen
    eventually(lambda: not any(map(is_listening, ports.values())))
    assert "Traceback" not in (first.folder / "agent.log").read_text()
