"""Hourly and daily summaries, on real SQLite files, against a reference computed with numpy."""

import contextlib
import json
import math
import os
import shutil
import sqlite3
from collections import defaultdict

import numpy as np
import pytest

from forewarn.config.schema import StorageSettings
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Finding, Frame
from forewarn.daemon.storage_maintenance import StorageMaintenance
from forewarn.store import retention, schema, summarising, summary_tables
from forewarn.store import store as store_module
from forewarn.store.frame_format import FrameLayout
from forewarn.store.reader import DatabaseReader
from forewarn.store.store import Store
from rig.agents import ROOT, write_config
from rig.damage import damage_page, pages_by_kind
from rig.disks import FILLER_FILE, fill, small_disk
from rig.in_process import forewarn

HOUR, DAY, START = 3600, 86_400, 1_767_225_600
PERIODS = {"hour": HOUR, "day": DAY}
LAYOUT = FrameLayout("m", 60, tuple("abc"))
WIDE = FrameLayout("m", 60, tuple(map(str, range(60))))
RELEASED = ROOT / "tests/released"


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "var", megabytes=24) as mounted:
        if not mounted:
            pytest.skip("mounting a small tmpfs is not permitted here")
        yield tmp_path / "var"


class History:
    """A record of the frames given to a store, from which the expected summaries are computed."""

    def __init__(self, seed=0):
        self.rng = np.random.default_rng(seed)
        self.frames = []

    def new_frame(self, layout, time, health=None):
        """Records and returns a random frame, in which a quarter of the sensors are missing."""
        count = self.rng.integers(0, 4, len(layout.sensors)) * 20
        mean = np.where(count > 0, self.rng.normal(50, 10, len(count)), np.nan)
        frame = Frame(layout.machine, float(time), mean, mean - 1, mean + 2, count)
        self.frames.append((layout, frame, health))
        return frame

    def add_live(self, store, times, layout=LAYOUT):
        for time in times:
            health = self.rng.uniform(0, 100) if self.rng.random() < 0.7 else None
            store.add_frame(Assessment(self.new_frame(layout, time, health), health=health), layout)

    def add_imported(self, store, times, layout=LAYOUT):
        for time in times:
            store.import_frame(self.new_frame(layout, time), layout)
        assert store.flush()

    def expected(self, machine, period, sensors):
        """Returns, by start time, each sensor's mean, low, high and count, and then the health."""
        groups = defaultdict(list)
        for layout, frame, health in self.frames:
            if layout.machine == machine:
                start = math.floor(frame.time / PERIODS[period]) * PERIODS[period]
                groups[start].append((layout, frame, health))
        return {start: summarise(groups[start], sensors) for start in sorted(groups)}

    def assert_matches(self, folder):
        for machine in {layout.machine for layout, _, _ in self.frames}:
            layouts = {layout for layout, _, _ in self.frames if layout.machine == machine}
            sensors = sorted({name for layout in layouts for name in layout.sensors})
            for period in PERIODS:
                found = read(folder, period, machine, sensors)
                expected = self.expected(machine, period, sensors)
                assert list(found) == list(expected)
                np.testing.assert_allclose(list(found.values()), list(expected.values()), 1e-6)


def summarise(group, sensors):
    readings = defaultdict(list)
    for layout, frame, _ in group:
        columns = zip(layout.sensors, frame.mean, frame.low, frame.high, frame.count, strict=True)
        for name, *statistics in columns:
            if statistics[-1]:
                readings[name].append(statistics)
    cells = []
    for name in sensors:
        if readings[name]:
            mean, low, high, count = np.array(readings[name]).T
            cells += [mean @ count / count.sum(), low.min(), high.max(), count.sum()]
        else:
            cells += [np.nan, np.nan, np.nan, 0]
    healths = [health for _, _, health in group if health is not None]
    return [*cells, np.mean(healths) if healths else np.nan]


def read(folder, period, machine="m", sensors=LAYOUT.sensors, **times):
    """Returns the summaries in the form of `History.expected`."""
    with DatabaseReader.open(folder) as reader:
        return {
            each.frame.time: [
                *np.ravel(
                    [each.frame.mean, each.frame.low, each.frame.high, each.frame.count], "F"
                ),
                np.nan if each.health is None else each.health,
            ]
            for each in reader.summaries(machine, period, sensors, **times)
        }


def query(folder, sql):
    with contextlib.closing(sqlite3.connect(folder / schema.DATABASE_FILE)) as connection:
        return connection.execute(sql).fetchone()[0]


def count(folder, table):
    return query(folder, f"SELECT count(*) FROM {table}")


def steps(number, step=60, start=START):
    return range(start, start + number * step, step)


def retain(store, **settings):
    while store.apply_retention(StorageSettings(**settings)):
        pass


def expire_frames(store):
    """Lets retention delete every frame, so that only the stored summaries are left."""
    assert store.flush()
    store.tick(2)
    retain(store, keep_frames=1)
    assert count(store.folder.path, "frames") == 0


def crash(store, folder):
    """Returns a store on a copy of the files as they are now, as a kill would leave them."""
    shutil.copytree(store.folder.path, folder, ignore=shutil.ignore_patterns("ballast"))
    store.close()
    return Store(folder)


def write_format_1(folder, frame_count):
    """Writes a format 1 database that has no free pages, and returns its history."""
    history = History()
    with contextlib.closing(Store(folder)) as store:
        history.add_imported(store, steps(frame_count))
    path = folder / schema.DATABASE_FILE
    with contextlib.closing(sqlite3.connect(path.rename(folder / "source.db"))) as connection:
        frames = [row[:-1] for row in connection.execute("SELECT * FROM frames")]
    (folder / "source.db").unlink()
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        pragmas = "PRAGMA user_version = 1; PRAGMA journal_mode = WAL;"
        connection.executescript(schema.MIGRATIONS[0] + pragmas)
        connection.execute("""INSERT INTO layouts VALUES (1, 'm', 60, '["a", "b", "c"]')""")
        connection.executemany("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?)", frames)
    return history


@pytest.mark.parametrize("seed", range(3))
def test_random_frames_layouts_clock_leaps_and_crashes_match_the_reference(
    tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(summarising, "BATCH_FRAMES", 7)
    monkeypatch.setattr(summary_tables, "READ_BATCH_ROWS", 3)
    history, store = History(seed), Store(tmp_path / "var")
    rng, time = history.rng, START
    for turn in range(25):
        sensors = tuple(rng.permutation(list("abcd"))[: rng.integers(1, 5)].tolist())
        step = int(rng.choice([1, 60, 60, 420, 2 * HOUR, 2 * DAY]))
        layout = FrameLayout(str(rng.choice(["m", "n"])), step, sensors)
        time = int(rng.choice([time, time, time - 600, START + rng.integers(-DAY, DAY), -HOUR]))
        times = steps(rng.integers(1, 25), step, time)
        time = times.stop
        if rng.random() < 0.3:
            known = {f.time for _, f, _ in history.frames if f.machine == layout.machine}
            history.add_imported(store, rng.permutation(sorted(set(times) - known)), layout)
        else:
            history.add_live(store, times, layout)
        if rng.random() < 0.2:
            store = crash(store, tmp_path / str(turn))
            del history.frames[store.last_frame_id :]  # the batch that was still in memory
        elif rng.random() < 0.2:
            expire_frames(store)
    with contextlib.closing(store):
        assert store.flush()
        history.assert_matches(store.folder.path)
        expire_frames(store)
        history.assert_matches(store.folder.path)


def test_a_constant_is_exact_and_extreme_values_do_not_overflow(tmp_path, closing):
    store, values = closing(Store(tmp_path)), np.array([0.1, 1e308, 1])
    for time in steps(60):
        store.import_frame(
            Frame("m", time, values, values, values, np.array([7, 7, 2**30])), LAYOUT
        )
    expire_frames(store)
    cells = read(tmp_path, "day")[START]
    assert cells[0:12:4] == [0.1, 1e308, 1] and cells[3::4] == [420, 420, 2**31 - 1]


def test_a_range_holds_the_periods_that_start_in_it(tmp_path, closing):
    store, times = closing(Store(tmp_path)), {"since": START + HOUR, "until": START + 3 * HOUR}
    History().add_imported(store, steps(300))
    waiting = read(tmp_path, "hour", **times)
    assert list(waiting) == [START + HOUR, START + 2 * HOUR]
    expire_frames(store)
    np.testing.assert_equal(read(tmp_path, "hour", **times), waiting)


def test_an_import_repeated_after_its_frames_expired_only_fills_gaps(tmp_path, closing):
    store, history, times = closing(Store(tmp_path)), History(), steps(200)
    history.add_live(store, times[:20])
    history.add_imported(store, times[40:])
    expire_frames(store)
    wider = FrameLayout("m", 60, tuple("dcba"))
    History().add_imported(store, [*times[:20], *times[40:]], wider)
    history.add_imported(store, times[20:40], wider)
    history.assert_matches(tmp_path)
    expire_frames(store)
    history.assert_matches(tmp_path)


def test_live_frames_are_summarised_without_a_commit_of_their_own(tmp_path, closing):
    store, history = closing(Store(tmp_path)), History()
    maintenance = closing(StorageMaintenance(store, 0))
    observer = closing(sqlite3.connect(tmp_path / schema.DATABASE_FILE))
    versions = set()
    for time in steps(summarising.BATCH_FRAMES):
        history.add_live(store, [time])
        list(maintenance.run(time - START, StorageSettings()))
        versions.add(observer.execute("PRAGMA data_version").fetchone())
    assert len(versions) == 1 + summarising.BATCH_FRAMES / store_module.WRITE_BATCH_FRAMES
    assert count(tmp_path, "hourly_summaries") == 9


def test_a_batch_that_fails_halfway_is_counted_once(tmp_path, closing):
    store, history = closing(Store(tmp_path)), History()
    other = closing(sqlite3.connect(tmp_path / schema.DATABASE_FILE))
    other.execute(
        "CREATE TRIGGER t BEFORE INSERT ON daily_summaries BEGIN SELECT RAISE(ABORT, 'no'); END"
    )
    history.add_live(store, steps(summarising.BATCH_FRAMES + 10))
    assert not store.flush() and count(tmp_path, "hourly_summaries") == 0
    other.execute("DROP TRIGGER t")
    expire_frames(store)
    history.assert_matches(tmp_path)


def test_summaries_expire_by_running_time(tmp_path, closing):
    store, history = closing(Store(tmp_path)), History()
    history.add_live(store, steps(10))
    store.tick(1000)
    history.add_live(store, steps(10, start=0))  # the clock has been set back
    expire_frames(store)
    retain(store, keep_summaries=1000)
    assert list(read(tmp_path, "hour")) == [0, START]
    retain(store, keep_summaries=500)
    assert list(read(tmp_path, "hour")) == list(read(tmp_path, "day")) == [0]


@pytest.mark.parametrize(("step", "days_kept"), [(HOUR, "all"), (DAY, "some")])
def test_at_the_size_limit_hours_go_before_days_and_frames_keep_most_space(
    tmp_path, closing, step, days_kept
):
    store, history = closing(Store(tmp_path)), History()
    history.add_imported(store, steps(1200, step), WIDE._replace(step=step))
    retain(store, max_megabytes=1)
    sizes = "SELECT sum(pgsize) FROM dbstat WHERE name LIKE "
    summary_bytes = query(tmp_path, sizes + "'%summaries%'")
    assert store.used_bytes() <= 1e6 and query(tmp_path, sizes + "'frames'") > 0.5e6
    assert 0.15e6 < summary_bytes < retention.SUMMARY_SHARE * 1e6 + 4 * schema.PAGE_SIZE
    found, expected = read(tmp_path, "day", sensors=["0"]), history.expected("m", "day", ["0"])
    assert (len(found) == len(expected)) == (days_kept == "all")
    assert bool(count(tmp_path, "hourly_summaries")) == (days_kept == "all")
    np.testing.assert_allclose(list(found.values()), list(expected.values())[-len(found) :], 1e-6)


def test_a_migration_runs_in_the_background_and_survives_a_crash(tmp_path, closing):
    history = write_format_1(tmp_path / "var", 3000)
    store = Store(tmp_path / "var")
    history.add_live(store, steps(5, start=START + 3000 * 60))
    assert query(store.folder.path, "SELECT last_frame_id FROM summary_progress") == 500
    store = closing(crash(store, tmp_path / "crashed"))
    history.assert_matches(store.folder.path)
    maintenance = closing(StorageMaintenance(store, 0))
    for second in range(10):
        list(maintenance.run(second, StorageSettings()))
    assert store.database.read(summarising.count_waiting_frames) < summarising.BACKLOG_FRAMES
    expire_frames(store)
    history.assert_matches(store.folder.path)


def test_a_migration_on_a_full_disk_costs_only_the_oldest_frames(disk):
    history = write_format_1(disk, 12_000)
    (disk / "ballast").unlink()
    fill(disk)
    with contextlib.closing(Store(disk)) as store:
        assert store.last_frame_id == 12_000 and not store.damage_report
        with (disk / FILLER_FILE).open("r+b") as filler:
            filler.truncate(filler.seek(-(2**19), os.SEEK_END))  # space for the journal
        for _ in range(3):
            store.summarise_backlog(math.inf)
        assert store.database.read(summarising.count_waiting_frames) < summarising.BACKLOG_FRAMES
    (disk / FILLER_FILE).unlink()
    found, expected = read(disk, "day"), history.expected("m", "day", LAYOUT.sensors)
    assert count(disk, "frames") > 10_000
    np.testing.assert_allclose(list(found.values())[1:], list(expected.values())[1:], 1e-6)


def test_on_a_full_disk_with_no_frames_hours_give_way_to_events(disk, closing):
    store = closing(Store(disk))
    History().add_imported(store, steps(480, HOUR), WIDE._replace(step=HOUR))
    expire_frames(store)
    store.folder.release_reserve()
    fill(disk)
    event = Event("raised", Alarm(Finding(AlarmKey("m", "hot", "limit"), True, "x" * 20_000)))
    for _ in range(40):
        store.record([event])
    assert (count(disk, "events"), count(disk, "daily_summaries")) == (40, 20)
    assert 0 < count(disk, "hourly_summaries") < 480


@pytest.fixture(scope="module")
def half_expired(tmp_path_factory):
    """A data folder with 300 hours of summaries, and the frames of the last 100."""
    folder, history = tmp_path_factory.mktemp("half_expired"), History()
    with contextlib.closing(Store(folder)) as store:
        history.add_imported(store, steps(400, HOUR // 2))
        expire_frames(store)
        history.add_imported(store, steps(1200, HOUR // 12, START + 200 * HOUR))
        store.summarise_backlog(math.inf)
    (folder / "ballast").unlink()
    return folder, history, pages_by_kind(folder / schema.DATABASE_FILE)


def salvage(folder, damaged_page):
    """Damages a page, and salvages the database in two starts. Then lets its frames expire."""
    damage_page(folder / schema.DATABASE_FILE, damaged_page)
    with pytest.MonkeyPatch.context() as slow:
        slow.setattr(store_module, "INITIAL_SALVAGE_S", 0)
        with contextlib.closing(Store(folder)) as store:
            if not store.damage_report:
                store.replace_damaged_database("the check failed")
            assert store.continue_salvage(0)
    with contextlib.closing(Store(folder)) as store:
        assert not store.continue_salvage(600)
        expire_frames(store)


@pytest.mark.parametrize(
    "kind",
    ["header", "summary_progress leaf", "hourly_summaries internal", "daily_summaries index leaf"],
)
def test_salvage_keeps_every_summary_and_counts_no_frame_twice(half_expired, tmp_path, kind):
    original, history, kinds = half_expired
    folder = shutil.copytree(original, tmp_path / "var")
    salvage(folder, kinds[kind][0])
    history.assert_matches(folder)


@pytest.mark.parametrize("has_frames", [True, False])
def test_salvage_rebuilds_lost_summaries_that_still_have_frames(half_expired, tmp_path, has_frames):
    original, history, _ = half_expired
    folder = shutil.copytree(original, tmp_path / "var")
    leaf = f"""FROM dbstat WHERE name = 'hourly_summaries' AND pagetype = 'leaf'
        ORDER BY path {"DESC" if has_frames else "ASC"}"""
    lost = 0 if has_frames else query(folder, f"SELECT ncell {leaf}")
    salvage(folder, query(folder, f"SELECT pageno {leaf}"))
    expected = list(history.expected("m", "hour", LAYOUT.sensors).values())
    np.testing.assert_allclose(list(read(folder, "hour").values()), expected[lost:], 1e-6)


def release_1_0(tmp_path):
    """Returns a copy of that release's data folder, and the history in its frames."""
    folder, history = shutil.copytree(RELEASED / "1.0", tmp_path / "1.0") / "data", History()
    record = np.dtype([("mean", "<f8"), ("low", "<f4"), ("high", "<f4"), ("count", "<i4")])
    sql = """SELECT machine, step, sensors, time, statistics
        FROM frames JOIN layouts ON layout = layouts.id"""
    with contextlib.closing(sqlite3.connect(folder / schema.DATABASE_FILE)) as connection:
        for machine, step, sensors, time, statistics in connection.execute(sql):
            table = np.frombuffer(statistics, record)
            frame = Frame(machine, time, *(table[name] for name in record.names))
            layout = FrameLayout(machine, step, tuple(json.loads(sensors)))
            history.frames.append((layout, frame, None))
    assert len(history.frames) == 646
    return folder, history


def test_the_database_of_release_1_0_has_summaries_before_and_after_it_is_migrated(tmp_path):
    folder, history = release_1_0(tmp_path)
    history.assert_matches(folder)
    assert query(folder, "PRAGMA user_version") == 1
    with contextlib.closing(Store(folder)) as store:
        expire_frames(store)
    assert query(folder, "PRAGMA user_version") == 2
    history.assert_matches(folder)


def test_a_damaged_database_of_release_1_0_gets_its_summaries(tmp_path):
    folder, history = release_1_0(tmp_path)
    salvage(folder, 1)
    history.assert_matches(folder)


def test_export_writes_summaries_as_csv_with_empty_cells_for_what_is_missing(tmp_path):
    config = ("--config", write_config(tmp_path, machines={"pump": {"sensors": {"health": {}}}}))
    layout = FrameLayout("pump", 60, ("health", "dead"))
    with contextlib.closing(Store(tmp_path / "var")) as store:
        for hour, value, health in [(0, 9, 9.0), (1, 1, 90.0), (1.5, 4, 80.0), (2, 5, None)]:
            mean = np.array([value, np.nan])
            frame = Frame("pump", START + hour * HOUR, mean, mean - 1, mean + 1, np.array([2, 0]))
            store.add_frame(Assessment(frame, health=health), layout)
    result = forewarn("export", "--summary", "hour", "--since", "2026-01-01T01:00", *config)
    assert result.stdout.splitlines() == [
        "time,health,health:min,health:max,health:count,"
        "dead,dead:min,dead:max,dead:count,health:mean",
        "2026-01-01T01:00:00Z,2.5,0.0,5.0,4.0,,,,0.0,85.0",
        "2026-01-01T02:00:00Z,5.0,4.0,6.0,2.0,,,,0.0,",
    ]
    assert (
        "no summaries" in forewarn("export", "events", "--summary", "day", *config, code=2).stderr
    )
