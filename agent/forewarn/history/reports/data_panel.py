"""The part of a replay's page about the data itself: its problems, and how it was read."""

from collections.abc import Iterator

from forewarn.formatting import format_duration
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.coverage import Activity
from forewarn.history.episodes import frozen_seconds
from forewarn.history.inference.assumptions import MAX_SENTINELS
from forewarn.history.inference.records import ColumnProfile
from forewarn.history.recording import Recording
from forewarn.history.reports.markup import Content, Html, folded, panel, table, tag
from forewarn.history.reports.wording import format_count, format_minute, format_names, format_share

MAX_LISTED_BREAKS = 20
MIN_TOLD_MISSING_SHARE = 0.01
"""A sensor that is missing less often than this is listed only in the table of columns."""


def data_panel(recording: Recording, result: BacktestResult) -> Html:
    problems = [
        tag("li", tag("b", name), " ", text)
        for name, text in (*_time_problems(result), *_value_problems(recording, result))
    ]
    assumptions = [tag("li", e.text, " ", tag("code", e.override)) for e in recording.assumptions]
    notes, columns = recording.history.notes, list(_column_rows(recording, result))
    header = ["column", "looks like", "used as", "missing", "remarks"]
    return panel(
        "The data",
        tag("p", _describe_time(result)),
        tag("h3", "Its problems"),
        tag("ul", problems) if problems else tag("p", "No gaps, and no bad or frozen values."),
        [tag("h3", "What was assumed, and how to change it"), tag("ul", assumptions)]
        if assumptions
        else None,
        [tag("h3", "How the files were read"), tag("ul", (tag("li", note) for note in notes))]
        if notes
        else None,
        folded(
            f"What each of the {len(columns):,} columns was taken for", table([header, *columns])
        ),
        _breaks_table(result),
        id="data-problems",
    )


def _describe_time(result: BacktestResult) -> str:
    coverage = result.coverage
    parts = {
        "learning": coverage.seconds(Activity.LEARNING),
        "judged": coverage.seconds(Activity.JUDGED),
        "stopped": coverage.seconds(Activity.STOPPED),
        "settling after a start or a new set-point": coverage.seconds(Activity.SETTLING),
        "otherwise not judged": coverage.seconds(Activity.UNJUDGED),
    }
    listed = [f"{format_duration(seconds)} {name}" for name, seconds in parts.items() if seconds]
    total = f"{format_duration(coverage.data_s)} of data"
    return f"{total}: {format_names(listed, len(listed))}." if listed else f"{total}."


def _time_problems(result: BacktestResult) -> Iterator[tuple[str, str]]:
    coverage = result.coverage
    if coverage.absent_frames:
        share = format_share(coverage.absent_s / (coverage.absent_s + coverage.data_s))
        text = f"{format_duration(coverage.absent_s)} has no data, which is {share} of the period."
        if gaps := [each for each in coverage.breaks if each.seconds > 0]:
            count = format_count(coverage.gaps, "gap")
            which = "The one gap" if coverage.gaps == 1 else f"The longest of {count}"
            length, start = format_duration(gaps[0].seconds), format_minute(gaps[0].time)
            text += f" {which} is {length}, from {start}."
        yield "Gaps." if coverage.gaps else "Skipped frames.", f"{text} No figure counts that time."
    if coverage.steps_back:
        times = format_count(coverage.steps_back, "time")
        yield "Steps back.", f"The clock goes back {times}. Frames are taken in the order recorded."


def _value_problems(recording: Recording, result: BacktestResult) -> Iterator[tuple[str, str]]:
    shares = sorted(_missing_shares(result).items(), key=lambda each: -each[1])
    if missing := [
        f"{name} ({format_share(s)})" for name, s in shares if s >= MIN_TOLD_MISSING_SHARE
    ]:
        yield "Missing values.", f"{format_names(missing)}."
    if names := [name for name, column in recording.columns.items() if column.invalid]:
        codes = dict.fromkeys(code for name in names for code in recording.columns[name].invalid)
        values = format_names([f"{code:.12g}" for code in codes], MAX_SENTINELS)
        yield "Invalid values.", f'{values} stood for "no reading" in {format_names(names)}.'
    if names := [name for name, column in recording.columns.items() if column.out_of_range]:
        yield "Out of range.", f"Some values of {format_names(names)} count as missing."
    if names := [name for name, column in recording.columns.items() if column.kind == "empty"]:
        yield "No readings.", f"{format_names(names)}."
    if names := [name for name, column in recording.columns.items() if column.kind == "stuck"]:
        yield "Stuck.", f"{format_names(names)} leapt between a few values, like loose inputs."
    if frozen := frozen_seconds(result.log.episodes):
        listed = [f"{name} ({format_duration(seconds)})" for name, seconds in frozen.items()]
        yield "Frozen.", f"{format_names(listed)} repeated one value."


def _missing_shares(result: BacktestResult) -> dict[str, float]:
    shares = result.coverage.missing_by_sensor / max(result.coverage.frames, 1)
    return dict(zip(result.machine.sensors, shares.tolist(), strict=True))


def _column_rows(recording: Recording, result: BacktestResult) -> Iterator[list[str]]:
    history, sensors = recording.history, recording.machine.sensors
    missing, frozen = _missing_shares(result), frozen_seconds(result.log.episodes)
    formulas = recording.machine.formulas
    for name in dict.fromkeys([*history.columns, *sensors, *history.text_columns]):
        profile = recording.columns.get(name)
        remarks = list(_remarks(profile)) if profile else []
        remarks += [f"frozen for {format_duration(frozen[name])}"] if name in frozen else []
        kind: str
        if profile:
            kind = profile.kind
        elif name in history.text_columns:
            kind = "text"
        elif name in formulas and missing[name] < 1:
            kind = "computed"
        else:
            kind = "a number" if name in history.columns else "absent"
        yield [
            name,
            kind,
            sensors[name].role if name in sensors and name not in recording.ignored else "left out",
            format_share(missing[name]) if missing.get(name) else "",
            "; ".join(remarks),
        ]


def _remarks(column: ColumnProfile) -> Iterator[str]:
    if column.original:
        yield f"repeats {column.original}"
    for value, rows in column.invalid.items():
        yield f"{value:.12g} is invalid, in {format_count(rows, 'row')}"
    if column.out_of_range:
        yield f"out of range in {format_count(column.out_of_range, 'row')}"


def _breaks_table(result: BacktestResult) -> Content:
    coverage = result.coverage
    rows = [
        [format_minute(time), "gap" if seconds > 0 else "step back", format_duration(abs(seconds))]
        for _, time, seconds in sorted(coverage.breaks[:MAX_LISTED_BREAKS])
    ]
    which = (
        "The" if len(rows) == coverage.gaps + coverage.steps_back else f"The {len(rows)} longest"
    )
    title = f"{which} gaps{' and steps back' if coverage.steps_back else ''}"
    return folded(title, table([["from", "what", "length"], *rows])) if rows else None
