"""Tests of the history reader on Parquet files."""

import gzip
import io
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pytest

from forewarn.errors import InputError
from history_fixtures import read as read

pa = pytest.importorskip("pyarrow", reason="needs the extra `parquet`")
pq = pytest.importorskip("pyarrow.parquet")

MOMENTS = [datetime(2025, 3, 4, 10, minute) for minute in (0, 1)]
TIMES = ["2025-03-04T10:00:00Z", "2025-03-04T10:01:00Z"]


def parquet(table, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(table), file, **options)
    return file.getvalue()


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo"])
def test_only_timestamps_without_a_zone_are_local(read, unit, zone):
    moments = [moment.replace(tzinfo=UTC) for moment in MOMENTS]
    content = parquet({"a": [1, 2], "when": pa.array(moments, pa.timestamp(unit, zone))})
    assert read(content).times == TIMES
    hour = 10 if zone else 9
    assert read(content, timezone="Europe/Berlin").times[0] == f"2025-03-04T{hour:02}:00:00Z"


@pytest.mark.parametrize(
    "columns",
    [
        {"date": [date(2025, 3, 4)] * 2, "time": [time(10, 0), time(10, 1)]},
        {"timestamp": [1_741_082_400_000, 1_741_082_460_000]},
        {"time": TIMES},
    ],
)
def test_other_types_of_time(read, columns):
    assert read(parquet({**columns, "a": [1, 2]})).times == TIMES


def test_durations_are_elapsed_time(read):
    content = parquet({"elapsed": [timedelta(0), timedelta(seconds=90)], "a": [1, 2]})
    assert read(content).times == ["2000-01-01T00:00:00Z", "2000-01-01T00:01:30Z"]


def test_each_type_of_value(read):
    columns = {
        "single": pa.array([21.1, None], pa.float32()),
        "double": [1.234, float("nan")],
        "decimal": [Decimal("1.250"), Decimal("-987.000")],
        "running": [True, False],
        "motor": [{"rpm": 9}, None],
        "state": pa.array(["run", "stop"]).dictionary_encode(),
        "fft": [[1], [2]],
    }
    history = read(gzip.compress(parquet({"time": MOMENTS, **columns})))
    assert history.by_column == {
        "single": [21.1, None],
        "double": [1.234, None],
        "decimal": [1.25, -987],
        "running": [1, 0],
        "motor.rpm": [9, None],
    }
    assert history.text_columns == ["state", "fft"]


def test_the_index_of_pandas_is_the_time_or_is_left_out(read):
    pd = pytest.importorskip("pandas")
    history = read(
        pd.DataFrame({0: [1, 2]}, pd.DatetimeIndex(MOMENTS)).rename(columns=str).to_parquet()
    )
    assert (history.times, history.by_column) == (TIMES, {"0": [1, 2]})
    filtered = pd.DataFrame({"time": MOMENTS, "a": [1, 2]}, [4, 9])
    assert read(filtered.to_parquet()).by_column == {"a": [1, 2]}


def test_a_long_layout_in_many_row_groups(read):
    count = 20_000
    columns = {
        "tag": pa.array(["a"] * count + ["b"] * count).dictionary_encode(),
        "time": pa.array([*range(1_741_082_400, 1_741_082_400 + count)] * 2, pa.timestamp("s")),
        "value": range(2 * count),
    }
    history = read(parquet(columns, row_group_size=3000))
    assert history.by_column == {"a": list(range(count)), "b": list(range(count, 2 * count))}


def test_a_damaged_or_empty_file_is_refused(read):
    with pytest.raises(InputError, match="Parquet file is damaged or cut short"):
        read(parquet({"time": MOMENTS, "a": [1, 2]})[:-20])
    with pytest.raises(InputError, match="is empty"):
        read(parquet({"time": pa.array([], pa.timestamp("s"))}))


def test_only_a_parquet_file_needs_the_extra(read, monkeypatch):
    content = parquet({"time": MOMENTS, "a": [1, 2]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert read(f"PAR1,time\n5,{TIMES[0]}\n").by_column == {"PAR1": [5]}
    with pytest.raises(InputError, match=r"is a Parquet file; this needs pyarrow.*'parquet' extra"):
        read(content)
