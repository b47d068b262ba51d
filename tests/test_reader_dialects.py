"""A table written in a random dialect reads back as it was."""

import csv
import gzip
import io
import math
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from forewarn.history.reader import History

CLOCKS = ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.000"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y"]
NAMES = ["Temp °C", "Druck, Öl", "flow;rate", "PT-101", "x"]


def written(dice, moments, names, values):
    mark, gap = dice.choice(".,"), dice.choice(["", "Bad", "NaN", "---"])
    pattern = dice.choice(["{:.2f}", "{:,.2f}", "{:.8e}"])
    marks = str.maketrans(".,", ",." if mark == "," else ".,")
    date, clock = dice.choice(DATES), dice.choice(CLOCKS)
    stamps = dice.choice([{"Timestamp": f"{date} {clock}"}, {"Date": date, "Time": clock}])
    times = [[moment.strftime(part) for part in stamps.values()] for moment in moments]
    cells = [
        [gap if math.isnan(value) else pattern.format(value).translate(marks) for value in row]
        for row in values
    ]
    if dice.random() < 0.3:
        header = ["Tag", *stamps, "Value"]
        rows = [
            [name, *time, row[at]]
            for at, name in enumerate(names)
            for time, row in zip(times, cells, strict=True)
        ]
    else:
        header = [*stamps, *names]
        rows = [time + row for time, row in zip(times, cells, strict=True)]
    title = dice.choice([[], [["Plant 7"], ["Exported", "2024-06-01 08:00"], []]])
    footer, end = dice.choice([[], [[], ["End of report"]]]), dice.choice([[], [""]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=dice.choice(",;\t|"),
        lineterminator=dice.choice(["\n", "\r\n", "\r"]),
        quoting=dice.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*title, header, *(row + end for row in rows[:: dice.choice([1, -1])]), *footer])
    data = text.getvalue().encode(dice.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return dice.choice([bytes, gzip.compress])(data)


@pytest.mark.parametrize("seed", range(150))
def test_round_trip(tmp_path, seed):
    dice = random.Random(seed)
    step, count = dice.choice([1, 10, 60, 900]), dice.choice([4, 30, 200])
    midnight = datetime(2023, 1, 1, tzinfo=UTC) + timedelta(days=dice.randrange(700))
    moments = [midnight + timedelta(seconds=step * (at - 2)) for at in range(count)]
    names = dice.sample(NAMES, dice.randint(1, len(NAMES)))
    values = [[round(dice.uniform(-3000, 3000), 2) for _ in names] for _ in moments]
    values[dice.randrange(count)][0] = math.nan
    path = tmp_path / "export.csv"
    path.write_bytes(written(dice, moments, names, values))

    history = History([path])
    times, rows = zip(*history.rows(), strict=True)
    assert sorted(history.columns) == sorted(names)
    assert list(times) == [moment.timestamp() for moment in moments]
    np.testing.assert_array_equal(
        np.array(rows)[:, list(map(history.columns.index, names))], values
    )
