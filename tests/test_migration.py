"""The first start on release 1.0's data loses nothing, if it is killed or the disk is full."""

import contextlib
import itertools
import math
import multiprocessing
import os
import shutil
import signal
import sqlite3
import sys
from unittest import mock

import numpy as np
import pytest

from forewarn.config.loading import load_config
from forewarn.core.monitor import MachineMonitor
from forewarn.store import learned_state, schema, summarising
from forewarn.store.catch_up import CatchUp
from forewarn.store.store import Store
from forewarn_models.bundle import Bundle
from rig.agents import ROOT
from rig.disks import FILLER_FILE, fill, small_disk

RELEASED = ROOT / "tests/released/1.0"
TABLES = ("events", "outbox", "alarms", "layouts", "frames", "hourly_summaries", "daily_summaries")


def copy_data(folder):
    return shutil.copytree(RELEASED / "data", folder, dirs_exist_ok=True)


@mock.patch.multiple(summarising, BATCH_FRAMES=200, BACKLOG_FRAMES=200)
def migrate_database(folder):
    """Returns the rows of each table. The batches are small, so that there are several."""
    with contextlib.closing(Store(folder)) as store:
        store.flush()
        store.summarise_backlog(math.inf)
        assert not store.damage_report
    with contextlib.closing(sqlite3.connect(folder / schema.DATABASE_FILE)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return {table: connection.execute(f"SELECT * FROM {table}").fetchall() for table in TABLES}


def migrate_learned_state(folder):
    """Returns what the boiler has learned, after its new detector has caught up."""
    machine = load_config(RELEASED / "config.toml").machines["boiler"]
    with contextlib.closing(Store(folder)) as store:
        catch_up = CatchUp(store, MachineMonitor("boiler", machine, Bundle.read(machine.model)))
        while catch_up.monitor.catching_up:
            catch_up.learn_next_batch()
        catch_up.save()
        assert catch_up.monitor.progress == 1
        return catch_up.snapshot()


def migrate_until_killed(migrate, folder, kinds, number):
    """Sends this process SIGKILL at the `number`th step that starts with one of `kinds`.

    A step is an SQL statement, or a line such as `open PATH` for what Python does with a file.
    """
    seen = itertools.count(1)

    def take_step(*words):
        if " ".join(map(str, words)).strip().startswith(kinds) and next(seen) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    def connect(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(None if ":memory:" in arguments else take_step)
        return connection

    sqlite3.connect = connect
    file_events = ("open", "os.rename", "os.remove")
    sys.addaudithook(lambda name, values: name in file_events and take_step(name, values[0]))
    migrate(folder)


def is_killed(*arguments):
    """Runs `migrate_until_killed` in another process, and returns whether it was killed."""
    # A plain fork could deadlock, since earlier tests may have left threads in this process.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["pytest", CatchUp.__module__, load_config.__module__])
    child = processes.Process(target=migrate_until_killed, args=arguments)
    child.start()
    child.join()
    assert child.exitcode in (0, -signal.SIGKILL)
    return bool(child.exitcode)


def test_a_kill_at_any_step_of_the_database_s_migration_changes_no_row(tmp_path):
    whole = migrate_database(copy_data(tmp_path / "whole"))
    assert len(whole["frames"]) == 646 and whole["hourly_summaries"]
    kinds = ("BEGIN", "COMMIT", "ALTER", "CREATE", "INSERT INTO", "UPDATE", "PRAGMA user_version =")
    for number in itertools.count(1):
        folder = copy_data(tmp_path / str(number))
        if not is_killed(migrate_database, folder, kinds, number):
            break
        assert migrate_database(folder) == whole
        shutil.rmtree(folder)
    assert number > 20


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    return migrate_learned_state(copy_data(tmp_path_factory.mktemp("whole")))


@pytest.mark.parametrize(
    ("step", "number", "saved_format"),
    [
        ("SELECT * FROM frames WHERE id >", 2, 1),  # halfway through the catch-up
        ("os.rename {folder}/learned", 1, 1),
        ("os.remove {folder}/learned", 1, 2),
    ],
)
def test_a_kill_in_the_learned_state_s_migration_changes_nothing_learned(
    tmp_path, learned, step, number, saved_format
):
    step = step.format(folder=tmp_path)
    assert is_killed(migrate_learned_state, copy_data(tmp_path), step, number)
    saved = learned_state.read(learned_state.learned_path(tmp_path, "boiler"))
    assert saved["format"] == saved_format
    np.testing.assert_equal(migrate_learned_state(tmp_path), learned)


def test_on_a_full_disk_the_learned_state_is_migrated_in_memory_and_its_file_kept(
    tmp_path, learned
):
    with small_disk(disk := tmp_path / "var", megabytes=4) as mounted:
        if not mounted:
            pytest.skip("mounting a small tmpfs is not permitted here")
        path = learned_state.learned_path(copy_data(disk), "boiler")
        before = path.read_bytes()
        fill(disk)
        np.testing.assert_equal(migrate_learned_state(disk), learned)
        assert path.read_bytes() == before
        (disk / FILLER_FILE).unlink()
        assert migrate_database(disk) == migrate_database(copy_data(tmp_path / "whole"))
