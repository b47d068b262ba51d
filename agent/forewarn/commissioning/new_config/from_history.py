"""A machine's draft from what a history shows, and its union with sensors that have addresses."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from msgspec import structs

from forewarn.commissioning.new_config.draft import MachineDraft, ProposedLimit, SensorDraft
from forewarn.commissioning.new_config.limits import propose_limits
from forewarn.config.names import usable_name
from forewarn.config.schema import Condition, Role, Sensor
from forewarn.formatting import format_duration
from forewarn.history.recording import Recording

_REASONS_BY_KIND = {
    "row number": "it numbers the rows",
    "clock": "it is a clock or a date",
    "hour counter": "it counts running time",
    "alarm flag": "it seems to be an alarm bit",
    "stuck": "it seems to be stuck",
    "empty": "it has no valid reading",
}
_ROLES_BY_KIND: dict[str, Role] = {"alarm flag": "event", "hour counter": "counter"}
"""The role that a left-out column needs if the user takes it in after all."""


def machine_from_history(recording: Recording) -> MachineDraft:
    """Returns the machine as a replay sees it, with any step that the replay suggests."""
    machine, history = recording.machine, recording.history
    sensors = [SensorDraft(name, sensor) for name, sensor in machine.sensors.items()]
    sensors += [_left_out(n, recording) for n in history.columns if n not in machine.sensors]
    period = format_duration(history.period)
    text_columns = ", ".join(map(repr, history.text_columns))
    return MachineDraft(
        tuple(sensors),
        step=recording.suggested_step or machine.step,
        step_note=f"samples are averaged over this time; the history's are {period} apart",
        running_when=machine.running_when,
        settle=machine.settle,
        replay_learn_frames=machine.learn_frames if machine.learn else None,
        limits=tuple(propose_limits(recording)),
        remarks=(f"Left out because they hold text: {text_columns}.",) if text_columns else (),
    )


def _left_out(name: str, recording: Recording) -> SensorDraft:
    sensor, profile = (
        Sensor(unit=recording.history.units.get(name, "")),
        recording.columns.get(name),
    )
    if name in recording.ignored or not profile:
        return SensorDraft(name, sensor, "named with --ignore", is_left_out=True)
    sensor = structs.replace(
        sensor, role=_ROLES_BY_KIND.get(profile.kind, sensor.role), invalid=tuple(profile.invalid)
    )
    if profile.original:
        reason = f"it repeats {profile.original!r}"
    elif profile.value is not None and profile.kind == "constant":
        reason = f"it is {profile.value:.10g} throughout the history"
    else:
        reason = _REASONS_BY_KIND.get(profile.kind, f"its kind is: {profile.kind}")
    return SensorDraft(name, sensor, reason, True, is_constant=profile.kind == "constant")


def match_names(sensors: Iterable[str], columns: Iterable[str]) -> dict[str, str]:
    """Returns the column of each sensor that has one.

    Case, spaces and punctuation may differ, unless that leaves a choice.
    """
    sensors, columns = list(sensors), list(columns)
    matches = {name: name for name in sensors if name in columns}
    by_letters = {_letters(name): name for name in columns if name not in matches}
    uses = Counter(_letters(name) for name in (*sensors, *columns) if name not in matches)
    for name in sensors:
        letters = _letters(name)
        if name not in matches and letters in by_letters and uses[letters] == 2:
            matches[name] = by_letters[letters]
    return matches


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def join_with_history(located: Sequence[SensorDraft], history: MachineDraft) -> MachineDraft:
    """Returns the history's machine, with the sensors that have a place in a device."""
    columns = {each.name: each for each in history.sensors}
    matches = match_names((each.name for each in located), columns)
    sensors, new_names = [], {}
    for sensor in located:
        if sensor.name in matches:
            sensors.append(_join_sensor(sensor, columns[matches[sensor.name]]))
            new_names[matches[sensor.name]] = sensors[-1].name
        else:
            sensors.append(replace(sensor, note=_join_notes(sensor.note, "not in the history")))
    unplaced = ", ".join(repr(name) for name in history.watched if name not in new_names)
    remarks = [f"In the history, but left out since they have no address: {unplaced}."]
    return replace(
        history,
        sensors=tuple(sensors),
        running_when=_renamed(history.running_when, new_names),
        limits=tuple(
            _renamed_limit(each, new_names)
            for each in history.limits
            if each.alarm.sensor in new_names
        ),
        remarks=(*(remarks if unplaced else ()), *history.remarks),
    )


def _join_sensor(located: SensorDraft, column: SensorDraft) -> SensorDraft:
    """What the map or the user says about a sensor wins over what its history suggests."""
    sensor, seen = located.settings, column.settings
    has_role = sensor.role != "measurement"
    sentinels = [_raw_number(value, sensor) for value in seen.invalid]
    settings = structs.replace(
        sensor,
        unit=sensor.unit or seen.unit,
        role=sensor.role if has_role else seen.role,
        valid=sensor.valid or seen.valid,
        invalid=tuple(dict.fromkeys([*sensor.invalid, *sentinels])),
    )
    # `replay` and `import` find a column only by its exact name.
    is_usable = usable_name(column.name) == column.name
    name = column.name if is_usable else located.name
    spelling = "" if is_usable else f"to replay it, give the column {column.name!r} this name"
    # The user has given it an address, and a good sensor may well be constant in a short history.
    is_unfit = column.is_left_out and not has_role and not column.is_constant
    note = _join_notes(located.note, column.note, spelling)
    return SensorDraft(name, settings, note, located.is_left_out or is_unfit)


def _raw_number(value: float, sensor: Sensor) -> float:
    """Returns what the device sends for a value in the history, which has been scaled."""
    raw = (value - sensor.offset) / (sensor.scale or 1)
    return round(raw) if math.isclose(raw, round(raw)) else float(f"{raw:.12g}")


def _join_notes(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def _renamed(condition: Condition | None, new_names: dict[str, str]) -> Condition | None:
    if condition is None:
        return None
    return structs.replace(condition, sensor=new_names.get(condition.sensor, condition.sensor))


def _renamed_limit(limit: ProposedLimit, new_names: dict[str, str]) -> ProposedLimit:
    alarm = structs.replace(
        limit.alarm,
        sensor=new_names[str(limit.alarm.sensor)],
        suppress_when=_renamed(limit.alarm.suppress_when, new_names),
    )
    return replace(limit, alarm=alarm)
