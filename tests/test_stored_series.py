"""The history that the page draws, read from real SQLite files."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forewarn.config.schema import StorageSettings
from forewarn.core.records import Assessment, Frame
from forewarn.errors import InputError
from forewarn.history.exporting import frame_records
from forewarn.store import series as series_module
from forewarn.store import summarising
from forewarn.store.frame_format import FrameLayout
from forewarn.store.reader import DatabaseReader
from forewarn.store.series import MAX_POINTS, read_series
from forewarn.store.store import Store
from forewarn.web.messages import HttpError
from forewarn.web.queries.database import MAX_WAITING_QUERIES, BoundedDatabase
from rig.agents import ROOT

HOUR, DAY, START = 3600, 86_400, 1_767_225_600
LAYOUT = FrameLayout("m", 600, ("a", 'b"\\'))


def frame(time, *means, machine="m", peak=1):
    mean = np.array(means, float)
    return Frame(machine, float(time), mean, mean - 1, mean + peak, np.where(np.isnan(mean), 0, 9))


def read(store, since, until, layout=LAYOUT, sensors=None):
    unwritten = store.unwritten_frames("m")
    with DatabaseReader.open(store.folder.path) as reader:
        sensors = layout.sensors if sensors is None else sensors
        return read_series(reader, layout, sensors, (since, until), unwritten)


@pytest.fixture
def store(tmp_path, closing):
    return closing(Store(tmp_path))


RUNS = st.lists(
    st.tuples(st.sampled_from("mn"), st.integers(0, 40), st.integers(1, 15)), max_size=8
)


@given(RUNS, st.integers(-600, 30_000), st.integers(1, 30_000))
@settings(max_examples=40)
def test_frames_are_found_by_time_in_whatever_order_they_came(tmp_path_factory, runs, since, span):
    """Each run of frames starts at any time, as after an import or a clock that was set."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(summarising, "BATCH_FRAMES", 7)
        store, stored = Store(tmp_path_factory.mktemp("store")), []
        for number, (machine, first, count) in enumerate(runs):
            for time in range(600 * first + number, 600 * (first + count), 600):
                made = frame(START + time, 1, 2, machine=machine)
                store.add_frame(Assessment(made), LAYOUT._replace(machine=machine))
                stored += [time] * (machine == "m")
        store.close()
    with DatabaseReader.open(store.folder.path) as reader:
        found = reader.frames_between("m", START + since, START + since + span)
        times = sorted(row.time - START for _, row in found)
    assert times == sorted(time for time in stored if since <= time < since + span)


def test_every_period_keeps_the_peak_within_the_limit_on_points(store, monkeypatch):
    monkeypatch.setitem(series_module.MAX_ROWS, "frame", 2000)
    for time in range(START, START + 40 * DAY, 600):
        store.import_frame(frame(time, 50, np.nan, peak=49 * (time == START + 3 * DAY)), LAYOUT)
    store.flush()
    for days, source, step in [
        (4, "frame", 600),
        (13, "frame", 1200),
        (90, "hour", 7200),
        (3650, "day", 4 * DAY),
    ]:
        found = read(store, START, START + days * DAY)
        assert (found.source, found.step) == (source, step) and len(found.times) <= MAX_POINTS + 1
        assert (found.low[:, 0] == 49).all() and (found.mean[:, 0] == 50).all()
        assert found.high[:, 0].max() == 99
        assert 0 <= START + 3 * DAY - found.times[found.high[:, 0].argmax()] < step
        assert np.isnan([found.mean[:, 1], found.low[:, 1], found.expected[:, 0]]).all()


def test_frames_of_an_earlier_step_are_combined_and_their_number_is_bounded(store, monkeypatch):
    for time in range(START, START + 2 * HOUR, 60):
        store.import_frame(frame(time, 50, 60), LAYOUT._replace(step=60))
    store.flush()
    found = read(store, START, START + 2 * HOUR)
    assert (found.source, found.step, len(found.times)) == ("frame", 60, 120)

    store.import_frame(frame(START + 2 * HOUR, 1, 2), LAYOUT)
    store.flush()
    found = read(store, START, START + 3 * HOUR)
    assert found.step == 600 and set(np.diff(found.times)) == {600}

    monkeypatch.setitem(series_module.MAX_ROWS, "frame", 20)
    found = read(store, START, START + 3 * HOUR)
    assert found.source == "hour" and found.mean[:, 0].tolist() == [50, 50, 1]


def test_summaries_stand_in_for_frames_that_were_deleted(store):
    for time in range(START, START + 2 * DAY, 600):
        store.import_frame(frame(time, 50, 60), LAYOUT)
    store.flush()
    store.tick(10 * DAY)
    store.add_frame(Assessment(frame(START + 10 * DAY, 1, 2)), LAYOUT)
    store.flush()
    while store.apply_retention(StorageSettings(keep_frames=DAY)):
        pass
    found = read(store, START + HOUR, START + 3 * HOUR)
    assert found.source == "hour" and found.mean.tolist() == [[50, 60]] * len(found.times)
    assert {START + HOUR, START + 2 * HOUR} <= set(found.times)
    with sqlite3.connect(store.database.path) as connection:  # as the size limit would
        connection.execute("DELETE FROM hourly_summaries WHERE time < ?", [START + DAY])
    assert read(store, START + HOUR, START + 3 * HOUR).source == "day"
    assert read(store, START + 10 * DAY, START + 11 * DAY).source == "frame"


def test_the_newest_frames_have_their_expected_values_before_they_are_written(store):
    for n in range(7):
        made = Assessment(
            frame(START + 600 * n, n, 0),
            n,
            0.5,
            n == 6,
            expected=np.array([np.nan, 2 * n]),
            health=90,
        )
        store.add_frame(made, LAYOUT)
    assert len(store.unwritten_frames("m")) == 2
    found = read(store, START, START + DAY, sensors=LAYOUT.sensors[::-1])
    assert found.mean[:, 1].tolist() == found.score.tolist() == [*range(7)]
    assert (
        found.expected[:, 0].tolist() == [*range(0, 14, 2)] and np.isnan(found.expected[:, 1]).all()
    )
    assert found.anomalous.tolist() == [0] * 6 + [1]
    assert read(store, START, START + DAY, sensors=[]).health.tolist() == [90] * 7
    assert not len(read(store, 0, HOUR).times)
    year = read(store, START, START + 365 * DAY)
    assert (year.mean[0, 0], year.high[0, 0]) == (3, 7) and np.isnan(year.score).all()


def test_a_changed_config_mixes_neither_sensors_nor_roles_and_angles_keep_their_direction(store):
    old = FrameLayout("m", 60, ("wind", "parts"), angles=("wind",))
    new = FrameLayout("m", 60, ("parts", "heat", "wind"), counters=("parts",), angles=("wind",))
    store.import_frame(frame(START, 350, 1e6), old)
    store.import_frame(frame(START + 60, 4, 80, 20), new)
    (means,) = read(store, START, START + DAY, new).mean
    assert means == pytest.approx([4, 80, 5])


def test_a_counter_s_rates_of_different_steps_are_kept_apart(store):
    old = FrameLayout("m", 60, ("parts", "heat"), counters=("parts",))
    new = old._replace(step=300)
    store.import_frame(frame(START, 24, 70), old)
    store.import_frame(frame(START + 300, 120, 80), new)
    store.flush()
    np.testing.assert_equal(read(store, START, START + HOUR, new).mean, [[np.nan, 70], [120, 80]])
    assert read(store, START, START + 90 * DAY, new).mean.tolist() == [[120, 75]]
    with DatabaseReader.open(store.folder.path) as reader:
        exported = list(frame_records(reader, "m", START, statistics=False)[1])
    assert [(each["parts:per_60s"], each["parts"]) for each in exported] == [
        (24, None),
        (None, 120),
    ]


def test_the_frames_of_release_1_0_are_read_before_they_are_migrated(tmp_path):
    shutil.copytree(ROOT / "tests/released/1.0/data", tmp_path, dirs_exist_ok=True)
    with DatabaseReader.open(tmp_path) as reader:
        layout = next(iter(reader.layouts.values()))
        times = [row.time for _, row in reader.frames(layout.machine)][-50:]
        found = read_series(reader, layout, layout.sensors[:1], (times[0] + 0.5, times[-1] + 1))
    assert found.times.tolist() == times and np.isfinite(found.mean).any()


def test_queries_are_limited_in_time_and_in_number(store):
    for time in range(START, START + 2 * DAY, 600):
        store.import_frame(frame(time, 50, 60), LAYOUT)
    store.flush()
    with (
        pytest.raises(InputError, match="the query took over 0 s; choose a shorter period"),
        DatabaseReader.open(store.folder.path, time_limit_s=0) as reader,
    ):
        read_series(reader, LAYOUT, ["a"], (START, START + 2 * DAY))

    def query():
        with database.reader() as reader:
            return reader.backlog()

    database = BoundedDatabase(store.folder.path)
    with ThreadPoolExecutor(MAX_WAITING_QUERIES + 1) as pool, database.reader():
        queries = [pool.submit(query) for _ in range(MAX_WAITING_QUERIES + 1)]
        refused = next(as_completed(queries, timeout=30))
        assert isinstance(refused.exception(), HttpError)
        assert store.flush()  # a query does not hold up the agent's writes
    assert [each.result() for each in queries if each is not refused] == [0] * MAX_WAITING_QUERIES
