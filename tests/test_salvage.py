"""Salvage of damaged databases: only the rows on a damaged page are lost."""

import contextlib
import json
import os
import random
import shutil
import sqlite3
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.json import decode

from forewarn.config.schema import StorageSettings
from forewarn.core.alarms.lifecycle import AlarmState
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Finding, Frame, SensorEvidence
from forewarn.store import schema
from forewarn.store import store as store_module
from forewarn.store.frame_format import FrameLayout
from forewarn.store.metadata import BACKUP_FILE
from forewarn.store.sqlite_pages import SqlitePageReader
from forewarn.store.store import Store
from rig.agents import ROOT, oven_config, records
from rig.damage import PAGE_BYTES, damage_page, overwrite, pages_by_kind, read_page
from rig.disks import FILLER_FILE, fill, small_disk
from rig.waiting import eventually

FRAMES, EVENTS, DELIVERED, EXPIRED = 8640, 7200, 6100, 3000
"""Six days of one-minute frames, after `EXPIRED` older ones have been deleted. The last 1,100
events are unsent. That is enough for every kind of page, and for several batches of each table.
"""
LAST_EXPIRED_ID = EXPIRED + EXPIRED // 60 + 1
"""The expired frames include a wide one for each hour."""
PUBLISHED = 9000
"""The id of the last frame that was sent as telemetry."""
NARROW = FrameLayout("m", 60, tuple("abc"))
WIDE = FrameLayout("wide", 60, tuple(f"s{n}" for n in range(300)))
"""A layout whose rows spill onto overflow pages."""
PAGE_KINDS = [
    "header", "counters leaf", "counters index leaf", "layouts leaf", "free list",
    "alarms internal", "alarms leaf", "alarms index leaf", "outbox internal", "outbox leaf",
    "events internal", "events leaf", "frames internal", "frames leaf", "frames overflow",
    "hourly_summaries internal", "hourly_summaries leaf", "hourly_summaries overflow",
    "hourly_summaries index internal", "hourly_summaries index leaf",
    "daily_summaries internal", "daily_summaries leaf", "daily_summaries overflow",
    "daily_summaries index leaf", "summary_progress leaf",
]  # fmt: skip


def frame(number, layout):
    values = np.full(len(layout.sensors), number / 7)
    return Frame(layout.machine, 60.0 * number, values, values, values, np.ones(len(values), int))


def event(number):
    """Returns the nth event of a series in which sixty alarms are raised in turn."""
    key, sensors = AlarmKey("m", f"a{number % 60}", "limit"), (SensorEvidence("a", number, 0, 1),)
    finding = Finding(key, True, f"event {number}", "high", sensors)
    return Event(
        "raised", Alarm(finding, AlarmState.UNACKNOWLEDGED, number, number // 60 + 1, number)
    )


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """An undamaged data folder, with the rows of its tables and its pages by kind."""
    folder = tmp_path_factory.mktemp("original")
    with contextlib.closing(Store(folder)) as store:
        for number in range(FRAMES + EXPIRED):
            store.import_frame(frame(number, NARROW), NARROW)
            if number % 60 == 59:
                store.add_frame(Assessment(frame(number, WIDE)), WIDE)
            if number == EXPIRED:
                store.tick(1000)
        store.record([event(number) for number in range(EVENTS)])
        store.mark_event_delivered(DELIVERED)
        store.mark_published("telemetry", "wide", PUBLISHED)
        store.flush()
        store.summarise_backlog(600)
        while store.apply_retention(StorageSettings(keep_frames=500)):
            pass
    return folder, read_tables(folder), pages_by_kind(folder / schema.DATABASE_FILE)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "var")


def read_tables(folder):
    with contextlib.closing(sqlite3.connect(folder / schema.DATABASE_FILE)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        rows = {
            table: set(connection.execute(f"SELECT * FROM {table}"))
            for table in ("events", "frames", "layouts", "outbox")
        }
        states = connection.execute(
            "SELECT machine || '/' || alarm || '/' || kind, state FROM alarms"
        )
        return rows | {"alarms": {name: decode(state, type=Alarm) for name, state in states}}


def salvage_and_read(folder):
    """Salvages the database as the agent's start and integrity check would. Returns its tables."""
    with contextlib.closing(Store(folder)) as store:
        if not store.damage_report:
            store.replace_damaged_database("the check failed")
        assert not store.continue_salvage(600)
        assert "forewarn.db.corrupt-1" in store.damage_report
    return read_tables(folder)


def is_on_page(page, table, row):
    """Returns whether the page holds bytes that are unique to this row."""
    return (json.loads(row[3])["id"].encode() if table == "events" else row[4][:20]) in page


def test_the_sample_has_every_kind_of_page(original):
    assert original[2].keys() - {"free"} == set(PAGE_KINDS)


@pytest.mark.parametrize(
    ("kind", "filling"),
    # test_summaries.py damages the pages of summaries.
    [each for each in zip(PAGE_KINDS, cycle(["noise", "zeros"])) if "summar" not in each[0]],
)
def test_a_bad_page_of_any_kind_costs_only_its_own_rows(original, folder, kind, filling):
    _, before, kinds = original
    number = kinds[kind][0 if "internal" in kind else len(kinds[kind]) // 2]
    page = read_page(folder / schema.DATABASE_FILE, number)
    damage_page(folder / schema.DATABASE_FILE, number, filling)
    after = salvage_and_read(folder)

    for table in ("events", "frames"):
        lost = before[table] - after[table]
        assert bool(lost) == (kind in (f"{table} leaf", f"{table} overflow"))
        assert all(is_on_page(page, table, row) for row in lost) or len(lost) == 1
        # If the damage hides which rows had been deleted, some return until retention next runs.
        assert all(row[0] <= LAST_EXPIRED_ID for row in after[table] - before[table])
    assert (after["layouts"], after["alarms"]) == (before["layouts"], before["alarms"])
    assert after["outbox"] == {(row[0],) for row in after["events"] if row[0] > DELIVERED}
    with contextlib.closing(Store(folder)) as store:
        assert store.last_frame_id == max(before["frames"])[0] and store.counter("seq") == EVENTS
        assert store.published_up_to("telemetry", "wide") == PUBLISHED
        assert store.counter("odometer") == 1000


@pytest.mark.parametrize("kind", ["counters leaf", "outbox leaf", "header"])
def test_without_the_backup_or_lock_file_every_event_that_may_be_unsent_is_sent(
    original, folder, kind
):
    _, before, kinds = original
    (folder / BACKUP_FILE).unlink()
    (folder / "forewarn.lock").unlink()
    damage_page(folder / schema.DATABASE_FILE, kinds[kind][-1])
    after = salvage_and_read(folder)
    assert after["outbox"] == before["outbox"] and after["events"] == before["events"]
    assert after["frames"] >= before["frames"]


def test_a_database_of_release_1_0_sends_again_what_its_lost_outbox_may_have_held(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/1.0/data", tmp_path / "var")
    before = read_tables(folder)
    damage_page(
        folder / schema.DATABASE_FILE,
        pages_by_kind(folder / schema.DATABASE_FILE)["outbox leaf"][0],
    )
    after = salvage_and_read(folder)
    assert after["outbox"] == {row[:1] for row in before["events"]} != set()
    assert after["frames"] >= {(*row, None) for row in before["frames"]}  # with no health figure
    assert after["alarms"] == before["alarms"]


def test_the_events_of_release_1_0_restore_the_counts_of_its_alarms(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/1.0/data", tmp_path / "var")
    path, before = folder / schema.DATABASE_FILE, read_tables(folder)["alarms"]
    for number in pages_by_kind(path)["alarms leaf"]:
        damage_page(path, number)
    counts = {name: alarm.count for name, alarm in salvage_and_read(folder)["alarms"].items()}
    assert counts == {name: alarm.count for name, alarm in before.items() if alarm.count} != {}


@pytest.mark.parametrize("share", [0.9999, 0.6, 0.05, 0])
def test_a_file_cut_short_keeps_every_row_before_the_cut(original, folder, share):
    path, before = folder / schema.DATABASE_FILE, original[1]
    os.truncate(path, int(path.stat().st_size * share))
    with contextlib.closing(sqlite3.connect(original[0] / schema.DATABASE_FILE)) as connection:
        query = """SELECT total(ncell) FROM dbstat WHERE name = ? AND pagetype = 'leaf'
            AND pageno <= ?"""
        whole = path.stat().st_size // PAGE_BYTES
        kept = {t: connection.execute(query, (t, whole)).fetchone()[0] for t in before}
    after = salvage_and_read(folder)
    assert len(after["events"] & before["events"]) >= kept["events"]
    spilled = sum(len(row[4]) > PAGE_BYTES for row in before["frames"] - after["frames"])
    assert len(after["frames"] & before["frames"]) >= kept["frames"] - spilled
    assert after["outbox"] == {(row[0],) for row in after["events"] if row[0] > DELIVERED}
    with contextlib.closing(Store(folder)) as store:
        assert store.counter("seq") == EVENTS


def test_commits_that_are_still_in_the_journal_are_salvaged(folder, tmp_path):
    with contextlib.closing(Store(folder)) as store:
        store.record([event(EVENTS)])
        crashed = shutil.copytree(folder, tmp_path / "crashed")
    os.truncate(crashed / schema.DATABASE_FILE, 50 * PAGE_BYTES)
    assert f"event {EVENTS}" in max(salvage_and_read(crashed)["events"])[3]


def test_an_interrupted_salvage_resumes_and_telemetry_waits_for_it(original, folder, monkeypatch):
    damage_page(folder / schema.DATABASE_FILE, 1)
    with monkeypatch.context() as slow:
        slow.setattr(store_module, "INITIAL_SALVAGE_S", 0)
        with contextlib.closing(Store(folder)) as store:
            assert store.continue_salvage(0)
            assert store.frames_to_publish("wide", PUBLISHED, 9) == ([], PUBLISHED)
            store.mark_event_delivered(store.next_events(5)[-1][0])
            store.record([replace(event(EVENTS), change="acknowledged")])
    after = salvage_and_read(folder)
    assert after["frames"] >= original[1]["frames"] and after["events"] > original[1]["events"]
    assert after["outbox"] == {(seq,) for seq in range(DELIVERED + 6, EVENTS + 2)}
    assert after["alarms"]["m/a0/limit"].finding.message == f"event {EVENTS}"
    assert not list(folder.glob("*.unfinished"))


def test_on_a_full_disk_unsent_events_go_out_and_the_rest_waits_for_room(original, tmp_path):
    with small_disk(tmp_path / "var", megabytes=80) as mounted:
        if not mounted:
            pytest.skip("mounting a small tmpfs is not permitted here")
        folder = shutil.copytree(original[0], tmp_path / "var", dirs_exist_ok=True)
        damage_page(folder / schema.DATABASE_FILE, 1)
        (folder / "ballast").unlink()
        fill(folder)
        with contextlib.closing(Store(folder)) as store:
            assert [seq for seq, _ in store.next_events(9999)] == [
                *range(DELIVERED + 1, EVENTS + 1)
            ]
            assert len(store.alarms()) == 60 and store.continue_salvage(1)
            (folder / FILLER_FILE).unlink()
            assert not store.continue_salvage(600)
        after = read_tables(folder)
    assert after["events"] == original[1]["events"] and after["frames"] >= original[1]["frames"]


def test_garbled_text_on_a_valid_page_is_not_published(tmp_path):
    with contextlib.closing(Store(tmp_path)) as store:
        store.record([event(number) for number in range(3)])
    path = tmp_path / schema.DATABASE_FILE
    overwrite(path, path.read_bytes().index(b'"seq":2'), b"\0\0")
    with contextlib.closing(Store(tmp_path)) as store:
        assert [seq for seq, _ in store.next_events(9)] == [1, 3]
        assert "lost before they were sent: 1" in store.damage_report


@pytest.mark.parametrize(
    ("intact", "garbled"),
    [(b"CREATE TABLE events", b"CREATE \xff\xfe"), (b"INTEGER PRIMARY KEY)", b"INTEGER PRIMARZ")],
)
def test_a_garbled_schema_costs_no_row(tmp_path, intact, garbled):
    with contextlib.closing(Store(tmp_path)) as store:
        store.record([event(number) for number in range(3)])
    path = tmp_path / schema.DATABASE_FILE
    overwrite(path, path.read_bytes().index(intact), garbled)
    with contextlib.closing(Store(tmp_path)) as store:
        assert store.damage_report and [seq for seq, _ in store.next_events(9)] == [1, 2, 3]


@pytest.mark.parametrize("seed", range(4))
def test_scattered_damage_never_stops_a_start(tmp_path, seed):
    with contextlib.closing(Store(tmp_path / "var")) as store:
        store.record([event(number) for number in range(100)])
        for number in range(200):
            store.add_frame(Assessment(frame(number, NARROW)), NARROW)
    rng = random.Random(seed)
    used = [
        n
        for kind, ns in pages_by_kind(tmp_path / "var" / schema.DATABASE_FILE).items()
        for n in ns[:9]
    ]
    for trial in range(15):
        folder = shutil.copytree(tmp_path / "var", tmp_path / str(trial))
        for number in rng.sample(used, 8):
            offset = (number - 1) * PAGE_BYTES + rng.choice([0, 8, rng.randrange(PAGE_BYTES)])
            overwrite(folder / schema.DATABASE_FILE, offset, rng.randbytes(rng.choice([1, 4, 64])))
        assert len(salvage_and_read(folder)["events"]) > 20


VALUES = st.one_of(
    st.none(),
    st.integers(-(2**63), 2**63 - 1),
    st.floats(allow_nan=False),
    st.text(),
    st.integers(0, 3 * PAGE_BYTES).map(lambda size: random.Random(size).randbytes(size)),
)


@settings(max_examples=50)
@given(
    st.dictionaries(st.integers(1, 2**47), st.tuples(VALUES, VALUES), max_size=30), st.booleans()
)
def test_pages_are_read_as_sqlite_reads_them(tmp_path_factory, rows, in_journal):
    path = tmp_path_factory.mktemp("pages") / "t.db"
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=0; CREATE TABLE t(a, b)"
        )
        with connection:
            insert = "INSERT INTO t (rowid, a, b) VALUES (?, ?, ?)"
            connection.executemany(insert, [(rowid, *row) for rowid, row in sorted(rows.items())])
        if not in_journal:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with contextlib.closing(SqlitePageReader(path)) as pages:
            found = {
                n: tuple(row) for p in range(2, pages.page_count + 1) for n, row in pages.rows(p)
            }
    assert found == rows


def test_the_agent_finds_damage_announces_it_and_delivers_the_backlog(
    original, folder, tmp_path, plc, broker, start
):
    """No query reads the damaged page, so only the check of the whole file can find it."""
    damage_page(folder / schema.DATABASE_FILE, original[2]["events internal"][1])
    scada = broker.subscribe("forewarn/test/events")
    config = oven_config(tmp_path, plc.port, broker.port)
    daemon = start(config)
    eventually(lambda: scada.events(alarm="database") and not list(folder.glob("*.unfinished")), 90)
    daemon.stop()
    seqs = [each["seq"] for each in scada.events()]
    assert seqs == list(range(DELIVERED + 1, seqs[-1] + 1)) and seqs[-1] > EVENTS
    assert len(records("export", "events", "--config", config)) >= seqs[-1]


def test_an_alarm_keeps_its_count_if_its_state_and_its_older_events_are_gone(folder):
    before = read_tables(folder)["alarms"]
    with contextlib.closing(Store(folder)) as store:
        store.tick(1000)
        while store.apply_retention(StorageSettings(keep_events=500)):
            pass
    path = folder / schema.DATABASE_FILE
    for number in pages_by_kind(path)["alarms leaf"]:
        damage_page(path, number)
    after = salvage_and_read(folder)
    assert len(after["events"]) == EVENTS - DELIVERED
    assert after["alarms"] == before


def test_an_old_copy_of_a_state_does_not_win_because_the_clock_was_set_back(tmp_path):
    path, first, second = tmp_path / schema.DATABASE_FILE, event(0), event(60)
    first = replace(first, alarm=replace(first.alarm, since=86_400))
    with contextlib.closing(Store(tmp_path)) as store:
        store.record([first])
    (number,) = pages_by_kind(path)["alarms leaf"]
    old_page = read_page(path, number)
    with contextlib.closing(Store(tmp_path)) as store:
        store.record([second])
    overwrite(path, (pages_by_kind(path)["free"][0] - 1) * PAGE_BYTES, old_page)
    damage_page(path, number)
    assert salvage_and_read(tmp_path)["alarms"] == {"m/a0/limit": second.alarm}
