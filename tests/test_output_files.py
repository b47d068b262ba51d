"""Tests that --out and --report replace nothing that a command reads or has just written."""

import pytest

from rig.agents import write_config
from rig.in_process import forewarn

REPLAY = ("replay", "log.csv", "--config", "config.toml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*REPLAY, "--out", "result", "--report", "result"), "a name of its own"),
        ((*REPLAY, "--out", "config.toml"), "also an input"),
        (("evaluate", *REPLAY[1:], "--report", "config.toml"), "also an input"),
        (("export", "--out", "config.toml"), "also an input"),
        (("export", "--out", "var/forewarn.db"), "also an input"),
        (("export", "--out", "absent/frames.csv"), "cannot write absent/frames.csv"),
    ],
)
def test_a_path_that_would_lose_data_is_refused(tmp_path, arguments, message):
    write_config(tmp_path, machines={"oven": {"sensors": {"heat": {}}}})
    (tmp_path / "log.csv").write_text("time,heat\n2026-01-01 00:00,20\n2026-01-01 00:01,21\n")
    forewarn("import", "log.csv", cwd=tmp_path)
    assert message in forewarn(*arguments, cwd=tmp_path, code=2).stderr
    assert len(forewarn("export", cwd=tmp_path).stdout.splitlines()) == 3
