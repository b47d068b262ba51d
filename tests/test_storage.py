"""The data folder, on real SQLite files."""

import json
import shutil
import sqlite3
from dataclasses import replace

import numpy as np
import pytest

from forewarn.config.schema import StorageSettings
from forewarn.core.alarms.lifecycle import AlarmState
from forewarn.core.blocks import Frames
from forewarn.core.monitor import MachineMonitor
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Finding, Frame
from forewarn.daemon.storage_maintenance import DATABASE, DISK, StorageMaintenance
from forewarn.errors import InputError
from forewarn.store import learned_state, schema
from forewarn.store.catch_up import CatchUp
from forewarn.store.frame_format import FrameLayout
from forewarn.store.reader import DatabaseReader
from forewarn.store.store import Store
from rig.agents import oven_config
from rig.damage import overwrite
from rig.disks import FILLER_FILE, fill, small_disk
from rig.pipelines import machine
from rig.waiting import eventually

HOT = AlarmKey("m", "hot", "limit")
LAYOUT = FrameLayout("m", 60, tuple("abc"))


def event(number=0):
    return Event("raised", Alarm(Finding(HOT, True, f"event {number}"), AlarmState.UNACKNOWLEDGED))


def frame(number):
    values = np.random.default_rng(number).normal(size=3)
    return Frame("m", 60.0 * number, values, values, values, np.ones(3, int))


def add_frames(store, numbers):
    for number in numbers:
        store.add_frame(Assessment(frame(number)), LAYOUT)


def drain(store):
    """Confirms every queued event, as a broker would, and returns their seqs."""
    seqs = []
    while waiting := store.next_events(2):
        seqs += [seq for seq, _ in waiting]
        store.mark_event_delivered(seqs[-1])
    return seqs


def counts(folder):
    """Returns the numbers of events and frames in the database."""
    with DatabaseReader.open(folder) as reader:
        return len(list(reader.events())), len(list(reader.frames("m")))


def test_a_state_and_its_outbox_row_commit_together_or_not_at_all(tmp_path, closing):
    store = closing(Store(tmp_path))
    other = closing(sqlite3.connect(tmp_path / schema.DATABASE_FILE))
    other.execute("CREATE TRIGGER t BEFORE INSERT ON alarms BEGIN SELECT RAISE(ABORT, 'no'); END")
    store.record([event()])
    stored = "SELECT (SELECT count(*) FROM outbox), (SELECT count(*) FROM alarms)"
    assert other.execute(stored).fetchone() == (0, 0)
    assert store.next_events(1)[0][0] == 1  # it is still published
    other.execute("DROP TRIGGER t")
    store.tick(1)
    assert other.execute(stored).fetchone() == (1, 1)


def test_frames_are_written_in_batches_and_published_at_once(tmp_path, closing):
    store = closing(Store(tmp_path))
    add_frames(store, range(7))
    assert counts(tmp_path) == (0, 5)
    assert [row.time for _, row in store.frames_after(3, 9)] == [180, 240, 300, 360]


def test_retention_by_age_keeps_events_that_the_broker_has_not_confirmed(tmp_path, closing):
    store, settings = closing(Store(tmp_path)), StorageSettings(keep_frames=100, keep_events=100)
    store.record([event(n) for n in range(3)])
    add_frames(store, range(250))
    store.mark_event_delivered(1)
    store.tick(101)
    # The rows have expired, but are still within the grace period.
    assert not store.apply_retention(settings) and counts(tmp_path) == (3, 250)
    store.tick(10)
    add_frames(store, range(250, 260))
    while store.apply_retention(settings):
        pass
    assert counts(tmp_path) == (2, 10) and drain(store) == [2, 3]


def test_the_size_limit_deletes_frames_before_events(tmp_path, closing):
    store = closing(Store(tmp_path, publishing=False))
    store.record([event()])
    for number in range(20_000):
        store.import_frame(frame(number), LAYOUT)
    while store.apply_retention(StorageSettings(max_megabytes=1)):
        pass
    assert 0.85e6 < store.used_bytes() <= 0.95e6 and counts(tmp_path)[0] == 1
    assert store.frames_after(19_999, 1)[0][1].time == 60 * 19_999


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "var") as mounted:
        if not mounted:
            pytest.skip("mounting a small tmpfs is not permitted here")
        yield tmp_path / "var"


def test_a_full_disk_stops_no_alarm(tmp_path, disk, plc, broker, start):
    scada = broker.subscribe()
    daemon = start(oven_config(tmp_path, plc.port, broker.port, more="[alarms]\nflood_count = 99"))
    eventually(lambda: scada.payloads("telemetry"))
    for count in range(1, 13):
        fill(disk)
        plc.registers = [140 - plc.registers[0]]
        eventually(lambda count=count: len(scada.events(alarm="hot")) == count)
    eventually(lambda: scada.events(alarm="disk"))
    daemon.stop()
    (disk / FILLER_FILE).unlink()
    with DatabaseReader.open(disk) as reader:
        assert list(reader.events()) == eventually(scada.events)


def test_on_a_full_disk_old_frames_are_deleted_and_every_event_is_stored(disk, closing):
    store = closing(Store(disk))
    store.folder.release_reserve()  # another program may take the reserve's space first
    maintenance = closing(StorageMaintenance(store, 0))
    for hundred in range(80):
        fill(disk)  # like a runaway log, this takes any space that has been freed
        add_frames(store, range(100 * hundred, 100 * hundred + 100))
        store.record([event()])
    events, frames = counts(disk)
    assert events == 80 and 1000 < frames < 8000
    assert store.last_frames("m", 1)[0][1].time == 60 * 7999

    def disk_alarm(now):
        return [each.holds for each in maintenance.run(now, StorageSettings()) if each.key == DISK]

    assert disk_alarm(1) == disk_alarm(1000) == [True]
    (disk / FILLER_FILE).unlink()
    assert disk_alarm(2000) == [False]


@pytest.fixture
def store_of_only_events(disk, closing):
    """A store on a full disk. The broker has confirmed its events, and it has no frames."""
    store = closing(Store(disk))
    store.record([event(n) for n in range(5000)])
    store.mark_event_delivered(5000)
    store.flush()
    store.folder.release_reserve()
    fill(disk)
    return store


def stored_seqs(folder):
    with DatabaseReader.open(folder) as reader:
        return [each["seq"] for each in reader.events()]


def test_on_a_full_disk_delivered_events_make_room_for_new_events_but_not_for_frames(
    disk, store_of_only_events
):
    add_frames(store_of_only_events, range(2000))
    assert len(stored_seqs(disk)) == 5000
    for number in range(500):
        store_of_only_events.record([event(number)])
    seqs = stored_seqs(disk)
    assert 1 < seqs[0] < 1000 and seqs == list(range(seqs[0], 5501))


def test_a_full_disk_deletes_no_event_that_the_broker_or_a_reader_needs(disk, store_of_only_events):
    store = store_of_only_events
    store.configure_readers(["mail"])
    store.set_reader_position("mail", 150)
    for _ in range(5):
        store.record([event(n) for n in range(100)])
    assert stored_seqs(disk)[0] == 151
    store.configure_readers([])
    for _ in range(60):
        store.record([event(n) for n in range(100)])
    assert stored_seqs(disk)[0] == 5001
    assert [seq for seq, _ in store.next_events(10_000)] == list(range(5001, 11_501))


def test_a_start_on_a_full_disk_loses_nothing(disk, closing):
    store = Store(disk)
    add_frames(store, range(10))
    store.record([event()])
    store.close()
    store.folder.release_reserve()
    fill(disk)

    store = closing(Store(disk))
    assert HOT in store.alarms()
    store.record([event()])
    add_frames(store, range(10, 20))
    assert drain(store) == [1, 2]
    (disk / FILLER_FILE).unlink()
    store.apply_retention(StorageSettings())
    assert store.flush() and counts(disk) == (2, 20)


def test_an_event_sent_while_the_outbox_is_unreadable_confirms_no_earlier_one(tmp_path, closing):
    store, path = closing(Store(tmp_path)), tmp_path / schema.DATABASE_FILE
    store.record([event()])
    store.database.close()
    path.rename(tmp_path / "away")
    path.mkdir()
    store.record([event()])
    assert drain(store) == [2]
    path.rmdir()
    (tmp_path / "away").rename(path)
    store.tick(1)
    assert drain(store) == [1, 2]


def test_frames_that_are_briefly_unreadable_are_not_skipped(tmp_path, closing):
    store, path = closing(Store(tmp_path)), tmp_path / schema.DATABASE_FILE
    add_frames(store, range(7))
    store.database.close()
    path.rename(tmp_path / "away")
    path.mkdir()
    assert store.frames_to_publish("m", 0, 9) == ([], 0)
    path.rmdir()
    (tmp_path / "away").rename(path)
    assert store.frames_to_publish("m", 0, 9)[1] == 5


def delete_database(folder):
    (folder / schema.DATABASE_FILE).unlink()


def move_database(folder):
    (folder / schema.DATABASE_FILE).rename(folder / "moved.db")


def replace_database(folder):
    Store(folder / "backup").close()
    (folder / "backup" / schema.DATABASE_FILE).replace(folder / schema.DATABASE_FILE)


@pytest.mark.parametrize("lose", [delete_database, move_database, replace_database, shutil.rmtree])
def test_a_database_that_is_lost_while_in_use_costs_only_the_history(tmp_path, closing, lose):
    folder = tmp_path / "var"
    store = closing(Store(folder))
    maintenance = closing(StorageMaintenance(store, 0))
    store.configure_readers(["mail"])
    store.record([event(n) for n in range(4)])
    store.set_reader_position("mail", 1)
    store.mark_event_delivered(2)
    add_frames(store, range(7))
    assert not list(maintenance.run(1, StorageSettings()))
    with DatabaseReader.open(folder):  # an export that is still running
        lose(folder)
        store.record([event(4)])
        (found,) = maintenance.run(2, StorageSettings())
    assert (found.key, found.holds) == (DATABASE, True) and "deleted or replaced" in found.message
    with pytest.raises(InputError, match="already using"):
        Store(folder)
    after_a_kill = closing(Store(shutil.copytree(folder, tmp_path / "copy")))
    assert drain(after_a_kill) == [3, 4, 5] and not after_a_kill.damage_report
    assert [row.seq for row in after_a_kill.events_after(0, 9)] == [2, 3, 4, 5]
    assert after_a_kill.alarms() == store.alarms()
    assert [row.id for _, row in after_a_kill.last_frames("m", 9)] == [6, 7]


def test_a_database_that_is_deleted_just_before_a_stop_keeps_its_unsent_events(tmp_path, closing):
    store = Store(tmp_path)
    store.record([event()])
    delete_database(tmp_path)
    store.close()
    assert drain(closing(Store(tmp_path))) == [1]


def caught_up(store, sensors="a b c"):
    """Returns a `CatchUp` that has replayed all the stored frames."""
    catch_up = CatchUp(store, MachineMonitor("m", machine(sensors, learn="100m")))
    while catch_up.monitor.catching_up:
        catch_up.learn_next_batch()
    return catch_up


@pytest.mark.parametrize("fault", ["crash", "damaged state"])
def test_catch_up_after_a_fault_reaches_the_same_learned_state(tmp_path, fault, closing):
    store = closing(Store(tmp_path))
    add_frames(store, range(300))
    live = caught_up(store)
    live.save()
    for number in range(300, 420):
        add_frames(store, [number])
        live.monitor.learn_from(Frames.stack([frame(number)]), live.monitor.learners)
    if fault == "damaged state":
        overwrite(learned_state.learned_path(tmp_path, "m"), 500, b"\xa5" * 4096)
    assert live.monitor.progress == 1
    np.testing.assert_equal(caught_up(store).snapshot(), live.snapshot())


@pytest.mark.parametrize("others", [3, 100])
def test_catch_up_takes_each_of_a_machine_s_frames_once_from_among_others(
    tmp_path, closing, others
):
    store, sensors = closing(Store(tmp_path)), " ".join(f"s{n}" for n in range(61)) + " a b c"
    for number in range(40):
        add_frames(store, [number])
        for _ in range(others):
            other = replace(frame(number), machine="other")
            store.add_frame(Assessment(other), FrameLayout("other", 60, LAYOUT.sensors))
    catch_up, batches = CatchUp(store, MachineMonitor("m", machine(sensors))), []
    while catch_up.monitor.catching_up:
        batches.append(catch_up.learn_next_batch())
    assert sum(batches) == 40 and batches[0] == (16 if others == 3 else 6)


def test_after_a_sensor_is_added_the_machine_relearns_from_stored_frames(tmp_path, closing):
    store = closing(Store(tmp_path))
    add_frames(store, range(300))
    caught_up(store).save()
    assert caught_up(store, "c new a").monitor.progress == 1


def test_events_keep_their_ids_across_a_restart(tmp_path):
    ids = []
    for _ in range(2):
        store = Store(tmp_path)
        store.record([event()])
        ids.append(json.loads(store.next_events(1)[0][1])["id"])
        store.close()
    assert ids[0] == ids[1]
