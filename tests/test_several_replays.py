"""Tests of `replay --each`, and of `replay` with a config of several machines."""

import json
import os
import signal
import subprocess

import numpy as np
import pytest

from forewarn.cli.replay.output_names import check_output_patterns, unique_name_parts
from forewarn.errors import InputError
from forewarn.history.reader.rows.disk_storage import SpillFile
from rig.agents import command, forewarn, write_config
from rig.waiting import eventually


def write_history(path, rows=120, columns=("heat", "flow")):
    """Writes rows a minute apart, in which the first column rises from 50 to 80 near the end."""
    values = 50 + 0.2 * np.random.default_rng(rows).normal(size=(rows, len(columns)))
    values[-20:, 0] += 30
    path.parent.mkdir(exist_ok=True)
    table = np.column_stack([1.8e9 + 60 * np.arange(rows), values])
    np.savetxt(path, table, "%.3f", ",", header=",".join(["time", *columns]), comments="")


def replay(folder, *arguments, code=0):
    """Returns the records and the notes of a replay."""
    result = forewarn("replay", *arguments, "--learn", 50, "--json", cwd=folder, code=code)
    return list(map(json.loads, result.stdout.splitlines())), result.stderr


def write_plant_config(folder):
    oven = {"sensors": {"heat": {}}, "alarms": {"hot": {"sensor": "heat", "above": 70}}}
    pump = {"step": "2m", "sensors": {"flow": {}}}
    write_config(folder, machines={"oven": oven, "fan": {"sensors": {"rpm": {}}}, "..": pump})


def test_each_file_gives_the_results_of_a_separate_run_in_order_despite_a_bad_one(tmp_path):
    write_history(tmp_path / "a/log.csv", 600)
    write_history(tmp_path / "b/log.csv")
    (tmp_path / "bad.csv").write_text("")
    files = ["a/log.csv", "bad.csv", "b/log.csv"]
    together, notes = replay(tmp_path, "--each", *files, "--jobs", 2, "--out", "out.csv", code=2)
    assert "Error: bad.csv: is empty" in notes and "b/log.csv: rows: 120" in notes

    expected = []
    for file, written in (("a/log.csv", "out.log.csv"), ("b/log.csv", "out.log-2.csv")):
        alone, _ = replay(tmp_path, file, "--out", "alone.csv")
        expected += [record | {"recording": file} for record in alone]
        assert (tmp_path / written).read_bytes() == (tmp_path / "alone.csv").read_bytes()
    assert together == expected and len(together) > 2
    assert len(list(tmp_path.glob("*out*"))) == 2


def test_every_machine_with_columns_gives_the_results_of_a_separate_run(tmp_path):
    write_history(tmp_path / "log.csv")
    write_plant_config(tmp_path)
    arguments = ["log.csv", "--config", "config.toml"]
    together, notes = replay(tmp_path, *arguments, "--out", "out.csv")
    assert "sensors: fan." in notes and notes.count("rows: 120") == 1

    expected = []
    for name, written in (("oven", "out.oven.csv"), ("..", "out.__.csv")):
        alone, _ = replay(tmp_path, *arguments, "--machine", name, "--out", "alone.csv")
        expected += [record | {"machine": name} for record in alone]
        assert (tmp_path / written).read_bytes() == (tmp_path / "alone.csv").read_bytes()
    assert together == expected and len(together) > 2


def test_each_file_is_replayed_for_its_own_machines(tmp_path):
    for name, column in (("a", "flow"), ("b", "other"), ("c", "heat")):
        write_history(tmp_path / f"{name}.csv", 40, [column])
    write_plant_config(tmp_path)
    arguments = ["--each", "a.csv", "b.csv", "c.csv", "--config", "config.toml", "--out", "out.csv"]
    result = forewarn("replay", *arguments, cwd=tmp_path, code=2)
    headings = [line for line in result.stdout.splitlines() if line.startswith("==")]
    assert headings == ["== a.csv: .. ==", "== c.csv: oven =="]
    assert "Error: b.csv: no column has the name of a sensor of any machine" in result.stderr
    assert {path.name for path in tmp_path.glob("out*")} == {"out.a.__.csv", "out.c.oven.csv"}


def test_no_input_is_overwritten_by_another_s_results(tmp_path):
    for name in ("a.csv", "out.a.csv"):
        write_history(tmp_path / name)
    _, notes = replay(tmp_path, "--each", "a.csv", "out.a.csv", "--out", "out.csv", code=2)
    assert "out.a.csv is also an input" in notes
    assert (tmp_path / "out.a.csv").read_bytes() == (tmp_path / "a.csv").read_bytes()


@pytest.mark.parametrize(
    ("out", "report", "message"),
    [
        ("logs/out.csv", None, "which is an input"),
        ("out", "out", "a name of its own"),
        ("link.csv", None, "name a plain file"),
    ],
)
def test_a_name_that_cannot_serve_several_replays_is_refused(tmp_path, out, report, message):
    (tmp_path / "logs").mkdir()
    (tmp_path / "link.csv").symlink_to("elsewhere.csv")
    with pytest.raises(InputError, match=message):
        check_output_patterns([tmp_path / "logs"], tmp_path / out, report and tmp_path / report)


def test_the_added_names_are_distinct_and_stay_in_the_folder():
    names = ["Ofen", "ofen", "ofen-2", "../x", "a\\b", "", "ü" * 99, "ü" * 100]
    parts = ["Ofen", "ofen-2", "ofen-2-2", "___x", "a_b", "_", "ü" * 40, "ü" * 40 + "-2"]
    assert unique_name_parts(names) == parts


def test_reading_parsed_rows_does_not_move_the_position_that_processes_share():
    spill, block = SpillFile(), np.arange(1e6).reshape(-1, 10)
    spill.write(block)
    assert (spill.read(80, 2, 10) == block[1:3]).all()
    assert os.lseek(spill._file.fileno(), 0, os.SEEK_CUR) == block.nbytes


@pytest.mark.parametrize(
    ("send", "number", "code"), [(os.killpg, signal.SIGINT, 1), (os.kill, signal.SIGTERM, 143)]
)
def test_an_interrupt_leaves_no_process_and_no_partial_file(tmp_path, send, number, code):
    write_history(tmp_path / "a.csv", 20_000)
    os.mkfifo(tmp_path / "b.csv")  # nothing writes to it, so its replay never ends by itself
    write_plant_config(tmp_path)
    (out := tmp_path / "out").mkdir()
    arguments = ["--each", "a.csv", "b.csv", "--config", "config.toml", "--out", out / "x.csv"]
    process = subprocess.Popen(
        command("replay", *arguments, "--jobs", 2),
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(out)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell has its background jobs ignore SIGINT, and the tests may be such a job.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    eventually(lambda: list(out.glob("*x.a.*")))
    send(process.pid, number)
    assert "Traceback" not in process.communicate(timeout=20)[1]
    assert process.returncode == code
    assert {path.name for path in out.iterdir()} <= {"x.a.oven.csv", "x.a.__.csv"}
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
