"""Decides what each column is, from how its values move and from its name.

In doubt a column stays a measurement, since a fault in any other kind goes unreported.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import DEFAULT_LEARN_FRAMES
from forewarn.history.inference import clocks, names
from forewarn.history.inference.records import ColumnKind, ColumnProfile, Derivation
from forewarn.history.inference.sample import RowSample
from forewarn.history.inference.statistics import ColumnStatistics


@dataclass(frozen=True)
class KindTuning:
    """The numbers that tell the kinds of column apart."""

    min_readings: int = 50
    """A shorter column can look like anything, so only its name makes it a counter or the like."""
    nearly_all: float = 0.95
    """A rule holds if this share of values obeys it. A mean across a switch lies in between."""
    min_unchanged_start: float = 0.25
    """A flag first changes after this share of the rows, or after the usual learning period."""
    max_flag_share: float = 0.5
    """The share of the time for which a flag is set. A fault is the exception."""
    max_named_flag_share: float = 0.1
    """The same if its name is that of a motor or the like, which is more likely a state."""
    leaps_per_range: int = 3
    """A switch or a loose input crosses its whole range in this many steps or fewer."""
    counter_rises_per_fall: int = 100
    """A counter falls by a little only when its device restarts from a saved total."""
    counter_rises_per_reset: int = 5
    """A counter wraps or is reset at most once in this many rises."""
    min_counter_rises: int = 10
    """Fewer rises may be the steps of a set-point."""
    max_setpoint_changes: float = 0.02
    """The share of its readings in which a set-point changes, unless its name says what it is."""
    max_named_setpoint_changes: float = 0.25
    """The same if its name hints at a set-point or a code. A measurement changes more often."""
    max_setpoint_values: int = 50
    """The distinct values of a set-point. People choose them from a few recipes."""
    min_jump_digits: float = 1.5
    """A set-point's usual jump in units of its last digit. A coarse sensor moves by one."""
    min_setpoint_changes: int = 4
    """Fewer jumps may be a failure and a repair, unless a measurement follows them."""
    following_correlation: float = 0.7
    """A measurement follows a column that explains about half of its variance."""
    flicker_rows: int = 30
    """A coarse sensor near the edge of a digit changes back within this many rows."""
    max_flicker_share: float = 0.25
    """At most this share of a set-point's changes is taken back so soon."""
    min_angle_wrap: float = 270
    """A step of this many degrees shows that an angle has wrapped."""
    held_values: int = 5
    held_share: float = 0.85
    """A stuck column spends this share of its rows at its `held_values` most common values."""
    min_held_share: float = 0.02
    """At least two of those have this share. A sensor that rests and then responds has one."""
    parts: int = 20
    """The history is cut into this many equal parts, to see when a column moves."""
    max_moving_parts: int = 6
    """A stuck column changes in at most this many of the `parts`, and a counter in more."""


TUNING = KindTuning()


def profile_columns(
    statistics: dict[str, ColumnStatistics],
    sample: RowSample,
    units: dict[str, str],
    given: Collection[str],
) -> dict[str, ColumnProfile]:
    """Returns a profile of each column. One that the user has `given` a role is never a copy."""
    copies = _find_copies(statistics, given)
    labels = {name: f"{name} {units.get(name, '')}" for name in statistics}
    for name, derivation in copies.items():
        labels[derivation.source] += f" {name}" if derivation.scale == 1 else ""
    kinds: dict[str, ColumnKind] = {
        name: "copy" if name in copies else _kind_of(column, name, labels[name])
        for name, column in statistics.items()
    }
    # A column with only a few jumps is a set-point if a measurement follows it.
    jumping = [n for n, kind in kinds.items() if kind == "measurement" and _jumps(statistics[n])]
    others = [kind == "measurement" and name not in jumping for name, kind in kinds.items()]
    for name in jumping:
        column = statistics[name]
        if (
            column.changes >= TUNING.min_setpoint_changes
            or column.first_changes["at_gap"].all()
            or _is_followed(column, sample.values[:, others])
        ):
            is_flag = column.lowest == 0 and _may_mark_faults(column, labels[name])
            kinds[name] = "alarm flag" if is_flag else "setpoint"
    return {
        name: ColumnProfile(
            kinds[name],
            column.readings,
            column.invalid,
            column.out_of_range,
            copies.get(name),
            column.lowest if kinds[name] == "constant" else None,
        )
        for name, column in statistics.items()
    }


def _kind_of(column: ColumnStatistics, name: str, label: str) -> ColumnKind:
    """`label` is the name, with the unit and the names of any copies."""
    if not column.readings:
        return "empty"
    if not column.changes:
        return "constant"
    if names.SETPOINT.occur_in(label):
        return "setpoint"
    is_on_off, is_long = _is_on_off(column), column.readings >= TUNING.min_readings
    is_steady = column.changes <= TUNING.max_named_setpoint_changes * column.readings
    is_code = is_steady and column.lowest == 0 and not (column.sample % 1).any()
    if (is_on_off or is_code) and names.ALARM.occur_in(label):
        return "alarm flag"
    if is_steady and names.SETPOINT_IF_STEADY.occur_in(label):
        return "setpoint"
    if is_on_off and (column.highest in (1, 100) or column.changes >= TUNING.min_setpoint_changes):
        return "alarm flag" if _may_mark_faults(column, label) else "state"
    if not len(column.sample):
        return "measurement"
    if is_long and clocks.is_calendar_field(column.sample_times, column.sample):
        return "clock"
    if _only_rises(column) and (kind := _kind_of_rising(column, name, label)):
        return kind
    is_circle = -180 <= column.lowest <= column.highest <= min(360, column.lowest + 360)
    if is_circle and column.largest_step > TUNING.min_angle_wrap and names.ANGLE.occur_in(label):
        return "angle"
    return "stuck" if is_long and _is_stuck(column) else "measurement"


def _is_on_off(column: ColumnStatistics) -> bool:
    """Values in between are allowed only as the means of rows in which it switched."""
    between = (column.sample > 0) & (column.sample < column.highest)
    return bool(
        column.lowest == 0
        and between.sum() <= (1 - TUNING.nearly_all) * len(between)
        and np.median(abs(column.first_changes["step"])) >= column.highest / TUNING.leaps_per_range
    )


def _may_mark_faults(column: ColumnStatistics, label: str) -> bool:
    """Returns whether it keeps its first value through learning, and for most of the time after.

    As context, such a column would teach the detector nothing, and excuse whatever comes with it.
    """
    if not len(column.sample) or names.RUNNING.occur_in(label):
        return False
    learning_rows = min(DEFAULT_LEARN_FRAMES, TUNING.min_unchanged_start * column.readings)
    changed_share = (column.sample != column.sample[0]).mean()
    most = TUNING.max_named_flag_share if names.MOTION.occur_in(label) else TUNING.max_flag_share
    return bool(column.first_changes["row"][0] >= learning_rows and changed_share < most)


def _only_rises(column: ColumnStatistics) -> bool:
    return (
        column.rises >= TUNING.counter_rises_per_fall * (column.falls - column.resets)
        and column.rises >= TUNING.counter_rises_per_reset * column.resets
        and column.rises >= TUNING.min_counter_rises
    )


def _kind_of_rising(column: ColumnStatistics, name: str, label: str) -> ColumnKind | None:
    is_long = column.readings >= TUNING.min_readings
    counts_rows = column.rises_by_one >= TUNING.nearly_all * (column.readings - 1 - column.resets)
    if counts_rows and names.ROW_NUMBER.make_up(name):
        return "row number"
    is_clock = is_long and clocks.is_elapsed_time(column.sample_times, column.sample)
    if names.HOURS.occur_in(label):
        return "clock" if is_clock else "hour counter"
    if names.COUNTER.occur_in(label):
        return "counter"
    if names.PHYSICAL.occur_in(label):
        return None
    if is_long and counts_rows:
        return "row number"
    if is_clock:
        return "clock"
    # A value that rests for most of the history, and then climbs, is more likely a fault.
    rises_early = column.first_changes["row"][0] < column.readings / 2
    return "counter" if is_long and rises_early and not _moves_seldom(column) else None


def _moves_seldom(column: ColumnStatistics) -> bool:
    parts = np.array_split(np.diff(column.sample), TUNING.parts)
    return sum(bool(part.any()) for part in parts) <= TUNING.max_moving_parts


def _jumps(column: ColumnStatistics) -> bool:
    """Returns whether it rests at a few values and jumps between them, as a setting does."""
    if column.changes > TUNING.max_setpoint_changes * column.readings:
        return False
    values, changes = np.unique(column.sample), column.first_changes
    reverses = np.diff(np.sign(changes["step"])) != 0
    flickers = reverses & (np.diff(changes["row"]) <= TUNING.flicker_rows)
    return bool(
        len(values) <= TUNING.max_setpoint_values
        and flickers.sum() <= TUNING.max_flicker_share * len(changes)
        and np.median(abs(changes["step"])) > TUNING.min_jump_digits * _last_digit(column.sample)
    )


def _last_digit(values: np.ndarray) -> float:
    """Returns the unit of the values' last digit, or 0 if they have more than three decimals."""
    for decimals in range(4):
        are_round = np.isclose(values, values.round(decimals), rtol=1e-7)
        if are_round.sum() >= TUNING.nearly_all * len(values):
            return 10.0**-decimals
    return 0


def _is_followed(column: ColumnStatistics, measurements: np.ndarray) -> bool:
    if len(column.sample) == 0:
        return False
    followers = abs(correlations(column.sample, measurements[-len(column.sample) :]))
    return bool((followers >= TUNING.following_correlation).any())


def correlations(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Returns the correlation of the values with each other column, over the rows that it has."""
    known = ~np.isnan(others)
    counts = np.maximum(known.sum(axis=0), 1)
    pair = [np.where(known, each, 0) for each in (values[:, None], others)]
    first, second = (np.where(known, each - each.sum(axis=0) / counts, 0) for each in pair)
    with np.errstate(all="ignore"):
        scales = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
        return np.asarray(np.nan_to_num((first * second).sum(axis=0) / scales))


def _is_stuck(column: ColumnStatistics) -> bool:
    """Recognises an input with nothing connected. It leaps between values that it then holds."""
    counts = np.sort(np.unique(column.sample, return_counts=True)[1])[::-1] / len(column.sample)
    return bool(
        column.changes > TUNING.max_setpoint_values
        and not 0 <= column.lowest < column.highest <= 100  # a valve rests shut or open
        and len(counts) > TUNING.held_values
        and counts[: TUNING.held_values].sum() >= TUNING.held_share
        and counts[1] >= TUNING.min_held_share
        and column.largest_step >= column.span / TUNING.leaps_per_range
        and _moves_seldom(column)
    )


def _find_copies(
    statistics: dict[str, ColumnStatistics], given: Collection[str]
) -> dict[str, Derivation]:
    """Finds the columns that repeat an earlier one, in the same unit or in another."""
    originals: dict[tuple[int, int], list[str]] = {}
    copies: dict[str, Derivation] = {}
    for name in sorted(statistics, key=lambda name: name not in given):
        column = statistics[name]
        if column.readings < TUNING.min_readings or not column.changes:
            continue
        alike = originals.setdefault((column.readings, column.pattern), [])
        derivations = (_derivation(column, each, statistics[each]) for each in alike)
        if name not in given and (derivation := next(filter(None, derivations), None)):
            copies[name] = derivation
        else:
            alike.append(name)
    return copies


def _derivation(copy: ColumnStatistics, name: str, original: ColumnStatistics) -> Derivation | None:
    scale = copy.span / original.span
    offset = copy.lowest - scale * original.lowest
    # Any two columns that switch together are proportional, such as a fan and its damper.
    is_meaningful = (scale, offset) == (1, 0) or len(np.unique(copy.sample)) > TUNING.min_readings
    matches = len(copy.sample) == len(original.sample) and np.allclose(
        copy.sample, scale * original.sample + offset, rtol=0, atol=1e-4 * copy.span
    )
    return Derivation(name, scale, offset) if is_meaningful and matches else None
