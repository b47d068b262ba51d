"""Finding the frames of a period of time.

The table of frames is in order of id, and a clock that was set or an import makes that differ from
the order of time. An index would take minutes to build on a full database, and add a write to each
commit. The hourly summaries serve instead: each has its number of frames and the id of the last.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from itertools import starmap

from forewarn.store import summary_tables
from forewarn.store.frame_format import FrameLayout, FrameRow, StoredFrame
from forewarn.store.summary_format import period_start

_IN_PERIOD = "time >= :since AND time < :until"
_OF_ONE_HOUR = f"""SELECT * FROM frames WHERE {_IN_PERIOD} AND id IN (
    SELECT id FROM frames WHERE id <= :last_id AND layout = :layout
    AND time >= :hour AND time < :hour + 3600 ORDER BY id DESC LIMIT :count) ORDER BY id"""
_NOT_YET_SUMMARISED = f"SELECT * FROM frames WHERE id > :last_id AND {_IN_PERIOD} ORDER BY id"


def read_frames_between(
    connection: sqlite3.Connection, layouts: dict[int, FrameLayout], since: float, until: float
) -> Iterator[StoredFrame]:
    """Yields the frames of these layouts with `since <= time < until`.

    They come in order of time, unless the clock was set back or history was imported.
    """

    def select(query: str, **values: float) -> Iterator[StoredFrame]:
        rows = connection.execute(query, {"since": since, "until": until, **values})
        for row in starmap(FrameRow, rows):
            if row.layout in layouts and layouts[row.layout].fits(row.statistics):
                yield layouts[row.layout], row

    # The agent may summarise more frames meanwhile. Those are yielded once, at the end.
    summarised_id = summary_tables.read_progress(connection).last_frame_id
    first_hour = period_start(since, "hour")
    for hour in summary_tables.read_rows(connection, "hour", layouts, first_hour, until):
        count = int.from_bytes(zlib.decompress(hour.frame_starts)).bit_count()
        found = select(
            _OF_ONE_HOUR, last_id=hour.id, layout=hour.layout, hour=hour.time, count=count
        )
        yield from ((layout, row) for layout, row in found if row.id <= summarised_id)
    yield from select(_NOT_YET_SUMMARISED, last_id=summarised_id)
